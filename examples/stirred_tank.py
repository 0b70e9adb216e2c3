"""The steady states of a stirred tank, as the time that the fluid spends in it changes.

B catalyses its own making from A, and decays. Whatever the flow, an empty tank stays all but empty
of B. Yet over a wide range there is a second stable state, on a closed curve that no continuation
from the first would reach.
"""

import ldpde

FEED_B, DECAY = 0.005, 0.05


def rates(a, b, time):
    """How fast the two concentrations change."""
    reaction = a * b**2
    return (1 - a) / time - reaction, (FEED_B - b) / time + reaction - DECAY * b


bounds = {"a": (0, None), "b": (0, None), "time": ldpde.Real(1, 1000, log=True)}
result = ldpde.find_branches(rates, bounds, along="time", random_state=0)
print(result, end="\n\n")

for a, b, time in result.at(20):
    print(f"At a time of {time:g}, a = {a:.4f} and b = {b:.4f} is steady.")
