"""Constraints as the search feels them.

An infeasible point stands for its projection, and is told f there plus a penalty on the distance
between the two. No point is then better than its projection, so the global optima are those of the
constrained problem, whatever the penalty's weight.
"""

from typing import Any

import numpy as np

from ldpde import _core
from ldpde._common.typing import Floats, Mask
from ldpde._problem.constraints.forms import Constraints, probe_point
from ldpde._problem.constraints.limits import Miss
from ldpde._problem.constraints.projection import Projected, Projection
from ldpde._problem.variables.box import Box

# The search for a first feasible point ends when both of these are spent.
_MAX_FRUITLESS_STARTS = 1_000
_MAX_FRUITLESS_CALLS = 50_000  # of the constraints
# Moves this short go unpenalised. There is a kink at the border, and a descent can then come to
# rest beside it, where differences still give true slopes.
_GRACE = 1e-4
_WEIGHT = 10.0  # of the squared distance in spans, in spreads of f
# Where projection crowds points together, the feasible set is small. All of f's variation then lies
# in a narrow cone around it, and only a steeper penalty leads a descent in.
_USUAL_CROWDING = 3
_MAX_STEEPENING = 300  # of the penalty, where the crowding is greater


class FeasibleSet:
    def __init__(
        self, constraints: list[Any], box: Box, vectorized: bool, left_out: Any = ...
    ) -> None:
        self.constraints = Constraints(constraints, probe_point(box), vectorized, left_out)
        self.project = Projection(self.constraints, box)
        self._box = box
        self.was_reached = False
        self._n_starts = 0
        self._nearest: Projected | None = None
        self._least_violation = np.inf
        self._first_value: float | None = None
        self._weight = 0.0

    def place(self, points: Floats) -> Projected:
        """Project a search's points, and remember how near to feasible they have come."""
        projected = self.project(points)
        if not self.was_reached:
            self._n_starts += len(points)
            self.was_reached = bool(projected.feasible.any())
            violations = self._violations(projected)
            best = violations.argmin()
            if self._nearest is None or violations[best] < self._least_violation:
                self._nearest = Projected._make(part[best : best + 1] for part in projected)
                self._least_violation = violations[best]
        return projected

    @property
    def seems_empty(self) -> bool:
        return (
            not self.was_reached
            and self._n_starts >= _MAX_FRUITLESS_STARTS
            and self.constraints.n_points_tried >= _MAX_FRUITLESS_CALLS
        )

    def least_violating(self) -> Miss | None:
        """While no point was feasible: the nearest miss."""
        if self.was_reached or (nearest := self._nearest) is None:
            return None
        refined = self.project.persistently(nearest.points)
        if self._violations(refined)[0] < self._least_violation:
            nearest = refined
        return Miss(nearest.points[0].copy(), self.constraints.limits.unmet(nearest.excess[0]))

    def penalised(self, values: Floats, starts: Floats, ends: Floats) -> Floats:
        if not self._weight:
            finite = values < np.inf
            self._choose_weight(values[finite], starts[finite], ends[finite])
        return values + self.penalties(starts, ends)

    def unpenalised(self, values: Floats, starts: Floats, ends: Floats) -> Floats:
        penalties = self.penalties(starts, ends)
        return np.where(values == self._first_value, values, values - penalties)

    def is_displaced(self, starts: Floats, ends: Floats) -> Mask:
        return self.project.squared_distances(starts, ends) > (10 * _GRACE) ** 2

    def penalties(self, starts: Floats, ends: Floats) -> Floats:
        distances = np.sqrt(self.project.squared_distances(starts, ends))
        penalties: Floats = self._weight * np.maximum(distances - _GRACE, 0) ** 2
        return penalties

    def _choose_weight(self, values: Floats, starts: Floats, ends: Floats) -> None:
        """Once and for all, as soon as f has shown two values; until then there is no penalty."""
        if not values.size:
            return
        if self._first_value is None:
            self._first_value = float(values[0])
        levels = np.unique(np.r_[values, self._first_value])
        self._weight = _WEIGHT * float(levels[len(levels) // 2] - levels[0])
        if (spacing := self._spacing(ends)) > 0:
            crowding = self._spacing(starts) / spacing
            self._weight *= min(max(crowding / _USUAL_CROWDING, 1), _MAX_STEEPENING)

    def _spacing(self, points: Floats) -> float:
        """The usual distance between neighbours that do not coincide; 0 if there are too few."""
        if not self._box.dim:
            return 0.0
        _, squares = _core.nearest_earlier(self._box.to_unit(points[:256]))
        apart = squares[(squares > 1e-18) & (squares < np.inf)]
        return float(np.sqrt(np.median(apart))) if len(apart) >= 5 else 0.0

    def _violations(self, projected: Projected) -> Floats:
        violations = self.constraints.violations(projected.excess)
        norms: Floats = np.hypot.reduce(violations, axis=1, initial=0)
        return norms
