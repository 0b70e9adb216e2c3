"""The map on to the feasible set.

Where a point ends depends on that point alone, so its image can be worked out again later; the
latest ones are remembered.
Newton's method moves it, with slopes measured at each step. Where those would cost many calls and
the constraints' normals can be predicted, the secant method along them is tried first.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ldpde._common.random import Random
from ldpde._common.typing import Floats, Mask
from ldpde._problem.constraints._newton import Newton
from ldpde._problem.constraints._secant import Secant
from ldpde._problem.constraints.forms import Constraints
from ldpde._problem.constraints.normals import fit_normals, sample_size
from ldpde._problem.constraints.slopes import ConstraintSlopes
from ldpde._problem.memo import Rows, keys_of
from ldpde._problem.variables.box import Box
from ldpde._problem.variables.space import EPSILON, wrap

_MAX_NUMBERS = 2**21  # in one array of slopes or of shifted points
# Newton's method gives up on a point when a step removes less than this share of its violation.
_LEAST_GAIN = 0.01
_LEAST_GAIN_IF_PERSISTENT = 1e-12  # the same, in the search for the least violation
_LEFT_BY_DRAWING_IN = 0.01  # of a far point's violation, at most
# With fewer variables differences are cheap; with more, the fit takes too many calls at the start.
_PREDICTED_DIMS = range(4, 101)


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
        self._spans = self.slopes.spans
        self._period = np.isin(np.arange(len(bounds)), box.kinds["periodic"]).astype(float)
        self._reach = bounds + np.outer(self._period * self._width, [-1, 1])
        self._newton = Newton(
            bounds, self._reach, box.is_integer, constraints.is_equality, self.slopes
        )
        size = len(bounds) + len(constraints.is_equality)
        self._chunk = max(1, _MAX_NUMBERS // size**2)
        self._images = Rows()  # by a point: its projection, the excess there, and whether it is met
        self._excesses = Rows()  # by a projection

    def __call__(self, points: Floats) -> Projected:
        keys, n_variables = keys_of(points), points.shape[1]
        if missing := self._images.missing(keys):
            new = points[missing]
            self._remember(new, self._project(new, True, _LEAST_GAIN))
        table = self._images.table(keys, n_variables + len(self._constraints.is_equality) + 1)
        return Projected(table[:, :n_variables].copy(), table[:, n_variables:-1], table[:, -1] > 0)

    def admit(self, points: Floats, excess: Floats) -> None:
        """Take points that a descent has found feasible as their own projections."""
        self._remember(points, Projected(points, excess, np.ones(len(points), dtype=bool)))

    def pin(self, point: Floats) -> None:
        """Never forget this point's projection."""
        end = self(point[None]).points
        self._images.pin(*keys_of(point[None]))
        self._excesses.pin(*keys_of(end))

    def excess_at(self, ends: Floats) -> Floats:
        """At points that are projections already."""
        keys = keys_of(ends)
        if missing := self._excesses.missing(keys):
            self._excesses.store(keys_of(ends[missing]), self._constraints(ends[missing]))
        return self._excesses.table(keys, len(self._constraints.is_equality))

    def persistently(self, points: Floats) -> Projected:
        """Come as near to the feasible set as can be, where there is none to reach."""
        return self._project(points, False, _LEAST_GAIN_IF_PERSISTENT)

    def squared_distances(self, starts: Floats, ends: Floats) -> Floats:
        """In shares of each span, and the short way round a period."""
        ends = self._box.to_linear(ends)
        steps = (ends - self._box.to_linear(starts)) / self._width
        if (is_wide := self._spans.is_wide).any():
            # Far beyond the spans, the logarithm keeps the square finite.
            stretch = self._width[is_wide] / self._spans(ends)[:, is_wide[self._box.is_free]]
            steps[:, is_wide] = np.arcsinh(steps[:, is_wide] * stretch)
        squares: Floats = ((wrap(steps, self._period) if self._period.any() else steps) ** 2).sum(1)
        return squares

    def _remember(self, points: Floats, projected: Projected) -> None:
        self._images.store(keys_of(points), np.column_stack(projected))
        self._excesses.make_room()
        self._excesses.store(keys_of(projected.points), projected.excess)

    def _project(self, points: Floats, is_predicted: bool, least_gain: float) -> Projected:
        if len(points) > self._chunk:
            halves = np.array_split(points, 2)
            return _joined([self._project(half, is_predicted, least_gain) for half in halves])
        starts = self._box.to_linear(points)
        ends, excess = np.array(starts, order="C"), np.ascontiguousarray(self._constraints(points))
        if self._spans.is_wide.any():
            self._draw_in(ends, excess)
        is_predicted = is_predicted and bool(self._constraints.violations(excess).any())
        if (secant := self._secant if is_predicted else None) is None:
            feasible = self._newton.project(self.slopes, ends, excess, least_gain)
        else:
            feasible = secant.project(self.slopes, ends, excess)
            left, left_excess = ends[rest := ~feasible], excess[rest]
            feasible[rest] = self._newton.project(self.slopes, left, left_excess, least_gain)
            ends[rest], excess[rest] = left, left_excess
        # A point that has not moved keeps its last bit, which a logarithm would lose.
        has_moved = (ends != starts).any(axis=1, keepdims=True)
        return Projected(np.where(has_moved, self.slopes.to_user(ends), points), excess, feasible)

    def _draw_in(self, points: Floats, excess: Floats) -> None:
        """Bring far points to the usual size, if that removes nearly all of their violation.

        Newton's method would only halve their distance with each step.
        """
        violations = self._constraints.violations(excess).max(axis=1, initial=0)
        nearer = self._spans.drawn_in(points)
        (rows,) = np.nonzero((violations > 0) & (nearer != points).any(axis=1))
        there = self.slopes.excess(nearer[rows])
        left = self._constraints.violations(there).max(axis=1, initial=0)
        is_better = left < _LEFT_BY_DRAWING_IN * violations[rows]
        points[rows[is_better]], excess[rows[is_better]] = nearer[rows[is_better]], there[is_better]

    @cached_property
    def _secant(self) -> Secant | None:
        """It depends on the constraints alone, and not on the run or its seed."""
        box, is_equality = self._box, self._constraints.is_equality
        n_points = sample_size(box.dim)
        is_small = 0 < n_points * len(is_equality) * box.dim <= _MAX_NUMBERS
        is_worthwhile = self.slopes.needs_differences and box.dim in _PREDICTED_DIMS and is_small
        is_plain = not (self._spans.is_wide.any() or (self.slopes.epsilon > EPSILON).any())
        if not (is_worthwhile and is_plain) or box.is_integer.any():
            return None
        starts = box.to_user(box.space.corner + Random(0).uniform((n_points, box.dim)))
        ends = self._project(starts, False, _LEAST_GAIN).points
        coefficients = fit_normals(*self._with_slopes(ends), *self._with_slopes(starts))
        if coefficients is None:
            return None
        return Secant(box.linear_bounds, self._reach, is_equality, coefficients)

    def _with_slopes(self, points: Floats) -> tuple[Floats, Floats]:
        """The free variables as shares of their ranges, and the slopes there."""
        linear, box = self._box.to_linear(points), self._box
        slopes = self.slopes(
            linear, self._constraints(points), np.full(len(points), self.slopes.difference)
        )
        return ((linear - box.linear_bounds[:, 0]) / self._width)[:, box.is_free], slopes


def _joined(parts: list[Projected]) -> Projected:
    return Projected(*map(np.concatenate, zip(*parts, strict=True)))
