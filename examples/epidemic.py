"""The rates of an epidemic from the number of the sick, each known only to within decades.

The model is three differential equations: the susceptible are exposed, fall sick, and recover.
"""

import numpy as np

import ldpde

PEOPLE = 760
SICK = np.array(
    [1, 4, 11, 37, 104, 209, 286, 279, 226, 160, 111, 72, 47, 28]
)  # made up, day by day
DAYS = np.arange(1, len(SICK) + 1)
STEPS_PER_DAY = 8


def sick(days, contact, onset, recovery):
    def change(susceptible, exposed, ill):
        new = contact * susceptible * ill / PEOPLE
        return -new, new - onset * exposed, onset * exposed - recovery * ill

    state, course, h = (PEOPLE - 1.0, 1.0, 0.0), [], 1 / STEPS_PER_DAY
    for _ in range(STEPS_PER_DAY * int(days[-1])):  # by the midpoint rule
        middle = [value + h / 2 * rate for value, rate in zip(state, change(*state), strict=True)]
        state = [value + h * rate for value, rate in zip(state, change(*middle), strict=True)]
        course.append(state[2])
    return np.array(course)[STEPS_PER_DAY * days.astype(int) - 1]


rates = dict.fromkeys(["contact", "onset", "recovery"], ldpde.Real(0.001, 10, log=True))  # per day
result = ldpde.curve_fit(sick, DAYS, SICK, rates, smallest_basin=0.1, random_state=0)
for name, value, error in zip(result.names, result.x, result.std_errors[0], strict=True):
    print(f"{name:8} {value:.3f} ± {error:.3f} per day")
