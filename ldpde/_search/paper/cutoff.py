"""The cutoff distance d_c, from the width that gives the data field its least entropy.

With d_ij the distances between individuals, the potentials and their entropy are

    psi_i = sum_j exp(-(d_ij / sigma)^2)                            (eq. 3)
    H(sigma) = -sum_i (psi_i / Z) log(psi_i / Z),  Z = sum_i psi_i  (eq. 4, 5)

H is greatest where all potentials are equal, as for a very small or very large sigma. A golden-
section search between the least and the greatest distance finds the sigma at which they differ
most, and d_c = 3 sigma / sqrt(2). `_core.Field` computes H.
"""

import math
from collections.abc import Callable

from ldpde._core import Field

TOLERANCE = 1e-4  # the last bracket's length, as a share of the first's, to the nearest step
_GOLDEN = (math.sqrt(5) - 1) / 2
_STEPS = round(math.log(TOLERANCE, _GOLDEN))


def golden_section(f: Callable[[float], float], low: float, high: float) -> float:
    """A minimum of f between `low` and `high`."""
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = f(left), f(right)
    for _ in range(_STEPS - 1):
        if at_left < at_right:
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = f(left)
        else:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = f(right)
    # The last step needs no new value.
    return (low + right) / 2 if at_left < at_right else (left + high) / 2


def cutoff(field: Field) -> float:
    least, greatest = field.extent()
    if greatest == 0:
        return 1.0  # all individuals coincide, and any cutoff gives them the same density
    return 3 / math.sqrt(2) * golden_section(field.entropy, least, greatest)
