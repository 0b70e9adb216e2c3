"""The map on to the feasible set.

Where a point ends depends on that point alone, so its image can be worked out again later.
Newton's method moves it, with slopes measured at each step. Where those would cost many calls and
the constraints' normals can be predicted, the secant method along them is tried first.
"""

from collections import OrderedDict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ldpde._common.random import Random
from ldpde._common.typing import Floats, Mask
from ldpde._problem.constraints._newton import Newton
from ldpde._problem.constraints._secant import Secant
from ldpde._problem.constraints.forms import Constraints
from ldpde._problem.constraints.normals import fit_normals, sample_size
from ldpde._problem.constraints.slopes import DIFFERENCE, ConstraintSlopes
from ldpde._problem.memo import keys_of
from ldpde._problem.variables.box import Box, wrap

_MAX_NUMBERS = 2**21  # in one array of slopes or of shifted points, and among the points recalled
# Newton's method gives up on a point when a step removes less than this share of its violation.
_LEAST_GAIN, _LEAST_GAIN_IF_PERSISTENT = 0.01, 1e-12
# With fewer variables differences are cheap; with more, the fit takes too many calls at the start.
_PREDICTED_DIMS = range(4, 101)
# With this many, a result could not project its population again in the time that is left.
_RECALLED_FROM_DIM = _PREDICTED_DIMS.stop


class Projected(NamedTuple):
    points: Floats
    excess: Floats
    feasible: Mask


class Projection:
    def __init__(self, constraints: Constraints, box: Box) -> None:
        self._constraints, self._box = constraints, box
        self.slopes = ConstraintSlopes(constraints, box)
        bounds = box.linear_bounds
        self._width = np.where(box.is_free, np.ptp(bounds, axis=1), 1)
        self._period = np.isin(np.arange(len(bounds)), box.kinds["periodic"]).astype(float)
        self._reach = bounds + np.outer(self._period * self._width, [-1, 1])
        self._newton = Newton(bounds, self._reach, box.is_integer, constraints.is_equality)
        size = len(bounds) + len(constraints.is_equality)
        self._chunk = max(1, _MAX_NUMBERS // size**2)
        self._recent: OrderedDict[bytes, Projected] = OrderedDict()
        self._n_recalled = _MAX_NUMBERS // size

    def __call__(self, points: Floats) -> Projected:
        if self._box.dim < _RECALLED_FROM_DIM or not len(points):
            return self._project(points, self._secant, _LEAST_GAIN)
        return _joined([self._recall(point[None]) for point in points])

    def persistently(self, points: Floats) -> Projected:
        """Come as near to the feasible set as can be, where there is none to reach."""
        return self._project(points, None, _LEAST_GAIN_IF_PERSISTENT)

    def squared_distances(self, starts: Floats, ends: Floats) -> Floats:
        """In shares of each range, and the short way round a period."""
        steps = (self._box.to_linear(ends) - self._box.to_linear(starts)) / self._width
        squares: Floats = ((wrap(steps, self._period) if self._period.any() else steps) ** 2).sum(1)
        return squares

    def _recall(self, point: Floats) -> Projected:
        (key,) = keys_of(point)
        if key not in self._recent:
            if len(self._recent) > self._n_recalled:
                self._recent.popitem(last=False)
            self._recent[key] = self._project(point, None, _LEAST_GAIN)
        return self._recent[key]

    def _project(self, points: Floats, secant: Secant | None, least_gain: float) -> Projected:
        if len(points) > self._chunk:
            halves = np.array_split(points, 2)
            return _joined([self._project(half, secant, least_gain) for half in halves])
        starts = self._box.to_linear(points)
        ends, excess = np.array(starts, order="C"), np.ascontiguousarray(self._constraints(points))
        if secant is None:
            feasible = self._newton.project(self.slopes, ends, excess, least_gain)
        else:
            feasible = secant.project(self.slopes, ends, excess)
            left, left_excess = ends[rest := ~feasible], excess[rest]
            feasible[rest] = self._newton.project(self.slopes, left, left_excess, least_gain)
            ends[rest], excess[rest] = left, left_excess
        # A point that has not moved keeps its last bit, which a logarithm would lose.
        has_moved = (ends != starts).any(axis=1, keepdims=True)
        return Projected(np.where(has_moved, self.slopes.to_user(ends), points), excess, feasible)

    @cached_property
    def _secant(self) -> Secant | None:
        """It depends on the constraints alone, and not on the run or its seed."""
        box, is_equality = self._box, self._constraints.is_equality
        n_points = sample_size(box.dim)
        is_small = 0 < n_points * len(is_equality) * box.dim <= _MAX_NUMBERS
        is_worthwhile = self.slopes.needs_differences and box.dim in _PREDICTED_DIMS and is_small
        if not is_worthwhile or box.is_integer.any():
            return None
        starts = box.to_user(Random(0).uniform((n_points, box.dim)))
        ends = self._project(starts, None, _LEAST_GAIN).points
        coefficients = fit_normals(*self._with_slopes(ends), *self._with_slopes(starts))
        if coefficients is None:
            return None
        return Secant(box.linear_bounds, self._reach, is_equality, coefficients)

    def _with_slopes(self, points: Floats) -> tuple[Floats, Floats]:
        """The free variables as shares of their ranges, and the slopes there."""
        linear, box = self._box.to_linear(points), self._box
        slopes = self.slopes(linear, self._constraints(points), np.full(len(points), DIFFERENCE))
        return ((linear - box.linear_bounds[:, 0]) / self._width)[:, box.is_free], slopes


def _joined(parts: list[Projected]) -> Projected:
    return Projected(*map(np.concatenate, zip(*parts, strict=True)))
