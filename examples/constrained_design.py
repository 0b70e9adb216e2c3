"""Choose the teeth of the smallest two-stage gearbox that slows a motor down six times.

Input and output lie on one axis, so both pairs of gears span the same distance. Several sets of
gears are equally small, and the designer can choose among them by what no formula holds.
"""

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import ldpde

MODULE = 2  # mm of diameter for each tooth


def centre_distance(teeth):
    return MODULE * (teeth[0] + teeth[1]) / 2


def reduction(teeth):
    pinion_1, wheel_1, pinion_2, wheel_2 = teeth
    return wheel_1 / pinion_1 * wheel_2 / pinion_2


constraints = [
    LinearConstraint([1, 1, -1, -1], 0, 0),
    NonlinearConstraint(reduction, 6 * 0.99, 6 * 1.01),
]
bounds = [(17, 30), (17, 80)] * 2  # a pinion of fewer than 17 teeth is undercut
fit = ldpde.LDPDE(smallest_basin=0.1, random_state=0).fit(
    centre_distance, bounds, constraints=constraints, integrality=True
)

print("first stage  second stage  reduction  centre distance (mm)")
for teeth, distance in zip(fit.optima_.astype(np.int64), fit.values_, strict=True):
    print("{:6}:{:<4} {:8}:{:<4}".format(*teeth), f"{reduction(teeth):10.3f} {distance:21.0f}")
print(f"{fit.n_evals_} evaluations")
