"""A drug's concentration after one oral dose is fitted equally well by two sets of parameters.

Fast absorption with slow elimination draws the same curve as the reverse with a smaller volume
("flip-flop" kinetics). A local fit returns one of them, and gives no hint of the other.
"""

import numpy as np

import ldpde

DOSE = 320  # mg
# Made-up measurements, in hours and mg/L.
HOURS = np.array([0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])
MEASURED = np.array([2.9, 4.6, 7.3, 8.6, 8.4, 7.1, 6.2, 5.0, 3.9, 1.3])


def concentration(hours, absorption, elimination, volume):
    slower, gap = min(absorption, elimination), abs(absorption - elimination)
    absorbed = -np.expm1(-gap * hours) / gap if gap else hours
    return DOSE / volume * absorption * absorbed * np.exp(-slower * hours)


# Rates per hour and a volume in litres. There is no starting guess, and the bounds are generous.
bounds = {"absorption": (0, 100), "elimination": (0, 100), "volume": (0.01, 10_000)}
result = ldpde.curve_fit(concentration, HOURS, MEASURED, bounds, random_state=0)
print(result)
