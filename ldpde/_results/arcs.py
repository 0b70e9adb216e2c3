"""Interpolation along a branch, in the user's coordinates."""

from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._problem.variables.space import wrap

_BISECTIONS = 60


class Axes(NamedTuple):
    """The ranges and the kinds of the variables. A logarithmic one is *linear* in its logarithm."""

    bounds: Floats
    is_log: Mask
    is_periodic: Mask

    @property
    def periods(self) -> Floats:
        return np.where(self.is_periodic, np.diff(self.bounds).ravel(), 0)

    def to_linear(self, points: Floats) -> Floats:
        return np.where(self.is_log, np.log(np.where(self.is_log, points, 1)), points)

    def from_linear(self, linear: Floats) -> Floats:
        points = np.where(self.is_log, np.exp(np.where(self.is_log, linear, 0)), linear)
        low, high = self.bounds.T
        kept = self.is_periodic
        points[:, kept] = low[kept] + (points[:, kept] - low[kept]) % self.periods[kept]
        return points.clip(low, high)


def crossings(axes: Axes, points: Floats, cubics: Floats, along: int, value: float) -> Floats:
    """Where a branch has this value of the parameter.

    `cubics[i]` holds the coefficients of s, s^2 and s^3 of the arc from point i to the next, in
    linear coordinates. Folds are among the points, so no arc passes the value twice.
    """
    linear, period = axes.to_linear(points), axes.periods[along]
    target = np.log(value) if axes.is_log[along] else value
    gaps = wrap(linear[:, along] - target, period)
    is_passed = np.sign(gaps[:-1]) * np.sign(gaps[1:]) < 0
    (arcs,) = np.nonzero(is_passed & (np.abs(np.diff(gaps)) < (period / 2 or np.inf)))

    def moves(s: Floats) -> Floats:
        shifts: Floats = np.einsum("ij,ijk->ik", s[:, None] ** [1, 2, 3], cubics[arcs])
        return shifts

    low, high = np.zeros(len(arcs)), np.ones(len(arcs))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_short = np.sign(gaps[arcs] + moves(middle)[:, along]) == np.sign(gaps[arcs])
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    roots = np.vstack([points[gaps == 0], axes.from_linear(linear[arcs] + moves(low))])
    roots[:, along] = value
    return roots
