"""Five overlapping lines of a spectrum, with no guess at where they are or how high.

The lines can be numbered in 120 ways, which are one answer. `twins=False` returns it once, with the
lines in the order of their centres.
"""

import numpy as np

import ldpde


def spectrum(shift, background, *lines):
    height, centre, width = np.reshape(lines, (-1, 3)).T[:, :, None]
    return background + np.sum(height / (1 + ((shift - centre) / width) ** 2), axis=0)


# Made-up counts, against the Raman shift in 1/cm.
SHIFT = np.linspace(900, 1700, 300)
TRUTH = [40, 300, 1003, 5, 90, 1032, 9, 150, 1340, 45, 420, 1585, 14, 200, 1618, 10]
COUNTS = np.random.RandomState(0).poisson(spectrum(SHIFT, *TRUTH))

bounds = [(0, 1000)] + [(0, 10_000), (900, 1700), (1, 200)] * 5
result = ldpde.curve_fit(
    spectrum,
    SHIFT,
    COUNTS,
    bounds,
    sigma=COUNTS**0.5,
    twins=False,
    smallest_basin=0.2,
    random_state=0,
)
print(f"One of {result.n_twins[0]} twins:")
for height, centre, width in result.x[1:].reshape(-1, 3):
    print(f"a line at {centre:4.0f}, {height:3.0f} high and {2 * width:2.0f} wide")
