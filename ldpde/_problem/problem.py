"""What f must see for a search's batch, and what the search is told in return."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ldpde import _core
from ldpde._common.typing import Floats, Mask
from ldpde._problem.constraints.feasible_set import FeasibleSet
from ldpde._problem.constraints.forms import as_list
from ldpde._problem.constraints.limits import Miss
from ldpde._problem.constraints.outputs import find_outputs, n_outputs
from ldpde._problem.constraints.simulated import Simulated
from ldpde._problem.constraints.view import SearchConstraints
from ldpde._problem.memo import Memo, keys_of
from ldpde._problem.noise_check import NoiseCheck
from ldpde._problem.variables._scaling import all_finite
from ldpde._problem.variables.box import Box
from ldpde._problem.variables.space import TINY

# Known and infeasible points cost no evaluation, so the budget alone would never end a search that
# proposes nothing else. It may propose this many, and so many more for each evaluation.
_FREE_PROPOSALS = 50_000
_FREE_PROPOSALS_PER_EVALUATION = 50
_SAME_POINT = 1e-6  # of the box or of a variable's own size, between two projections
_PROJECTION_STEP = 1e-7  # of the spans, for the projection's slopes
_SLICE = 2**16  # points times variables squared, projected between two looks at the clock


class TimeIsUp(Exception):
    """`max_time` passed while points were being projected."""


class Placed:
    """A search's points in the user's coordinates, before and after their projection."""

    __slots__ = ("details", "feasible", "points", "proposed")

    def __init__(self, proposed: Floats, points: Floats, feasible: Mask | None) -> None:
        self.proposed, self.points, self.feasible = proposed, points, feasible
        # What f returned at the points whose details are wanted, by their keys, once it is known.
        self.details: dict[bytes, Floats | None] = {}

    def take(self, rows: Mask) -> "Placed":
        return Placed(self.proposed[rows], self.points[rows], None)

    def without_details(self, rows: Mask) -> Floats:
        """Those of the marked points whose details are not known, each once."""
        points = self.points[rows]
        missing = {key: row for row, key in enumerate(keys_of(points)) if self.details[key] is None}
        return points[list(missing.values())]

    def detail_rows(self, rows: Mask, width: int) -> Floats:
        """A row for each point, which is NaN unless it is marked."""
        table = np.full((len(self.points), width), np.nan)
        for row, key in zip(np.flatnonzero(rows), keys_of(self.points[rows]), strict=True):
            table[row] = self.details[key]
        return table


@dataclass(slots=True)
class Batch:
    points: Floats  # (m, n_variables): what f must see
    # From f's values to the search's. Call it once.
    search_values: Callable[[Floats], Floats]


class Problem:
    """One run's translation; it keeps count of what f has returned."""

    def __init__(
        self,
        bounds: Any,
        *,
        maximize: bool = False,
        constraints: Any = (),
        integrality: Any = None,
        x0: Any = None,
        noisy: bool = False,
        check_noise: bool = False,
        vectorized: bool = False,
        centred: bool = False,
    ) -> None:
        self.box = box = Box(bounds, integrality, centred=centred)
        self.bounds, self.is_free, self.dim, self.grid = box.bounds, box.is_free, box.dim, box.grid
        self.n_variables = len(box.bounds)
        self._is_real = box.is_free & ~box.is_integer
        self.x0 = box.adopt_x0(x0)
        self.sign = -1.0 if maximize else 1.0
        self.n_failed = 0
        self.stop_reason: str | None = None  # "unbounded", "infeasible" or "exhausted"

        constraints = as_list(constraints)
        outputs = find_outputs(constraints)
        self.n_outputs = None if outputs is None else n_outputs(outputs)
        self.simulated = None if outputs is None else Simulated(outputs)
        self._feasible_set: FeasibleSet | None = None
        if any(constraint is not outputs or outputs is None for constraint in constraints):
            self._feasible_set = FeasibleSet(constraints, box, vectorized, outputs or ...)
        self.for_search: SearchConstraints | None = None
        if constraints:
            self.for_search = SearchConstraints(box, self._feasible_set, self.simulated)
        self.points_coincide = bool(constraints or box.grid.any())
        self._memo = Memo(self.n_variables) if self.points_coincide and not noisy else None
        self.has_constraints, self.has_memo = bool(constraints), self._memo is not None
        self.is_late: Callable[[], bool] | None = None  # whether `max_time` has passed
        self._noise_check = NoiseCheck()
        self._is_checking_noise = check_noise and not noisy and outputs is None
        self._n_proposed = self._n_evaluated = 0
        self._value_shape: tuple[int, ...] = ()
        self._failed_at: Floats | None = None
        self._unbounded_at: Floats | None = None

    def place(self, unit_points: Floats) -> Placed:
        """The user's points that stand for a search's."""
        proposed = self.box.to_user(unit_points)
        self._n_proposed += len(proposed)
        if self._feasible_set is None:
            return Placed(proposed, proposed, None)
        # Projection can be slow, so the clock is read between slices.
        size = max(_SLICE // self.n_variables**2, 1) if self.is_late else len(proposed)
        slices, start = [], 0
        while start < len(proposed):
            if start and self.is_late and self.is_late():
                raise TimeIsUp
            slices.append(self._feasible_set.place(proposed[start : start + size]))
            start += size
        if self._feasible_set.seems_empty:
            self.stop_reason = "infeasible"
        points, _, feasible = (
            slices[0] if len(slices) == 1 else map(np.concatenate, zip(*slices, strict=True))
        )
        return Placed(proposed, points, feasible)

    def batch(self, placed: Placed) -> Batch:
        proposed, points, feasible = placed.proposed, placed.points, placed.feasible
        if not self.points_coincide:
            return self._evaluation(points)
        if (feasible_set := self._feasible_set) is None:
            return self._recall(points)
        batch = self._recall(points[feasible])

        def search_values(raw: Floats) -> Floats:
            known = batch.search_values(raw)
            values = np.full((len(points), *self._value_shape), np.inf)
            values[feasible] = known.reshape(-1, *self._value_shape)
            return values if self._value_shape else feasible_set.penalised(values, proposed, points)

        return Batch(batch.points, search_values)

    def tally(self, points: Floats, raw: Floats) -> Floats:
        """Count what f returned, and rank it: smaller is better, and +inf is a failure."""
        values = raw.copy() if self.sign > 0 else -raw
        self._n_evaluated += len(raw)
        if len(raw):
            self._value_shape = raw.shape[1:]
        if not all_finite(values.ravel()):
            if values.ndim == 1 and (values == -np.inf).any():
                self._unbounded_at = points[(values == -np.inf).argmax()].copy()
                self.stop_reason = "unbounded"
            failed = ~np.isfinite(values).reshape(len(raw), -1).all(axis=1)
            if self._failed_at is None:
                # Many a function has no value on a bound, at a width of 0 say, and that is no news.
                on_bound = (points[:, :, None] == self.bounds).any(axis=2)[:, self._is_real]
                for point in points[failed & ~on_bound.any(axis=1)][:1]:
                    self._failed_at = point.copy()
            self.n_failed += int(failed.sum())
            values[failed] = np.inf
        return values

    def penalties(self, placed: Placed) -> Floats:
        """What the search's values exceed f's by, for the distance to the feasible set."""
        assert self._feasible_set is not None
        return self._feasible_set.penalties(placed.proposed, placed.points)

    def own_values(self, placed: Placed, search_values: Floats) -> Floats:
        """Without the penalties, but still with the search's sign."""
        if (feasible_set := self._feasible_set) is None:
            return search_values
        values = feasible_set.unpenalised(search_values, placed.proposed, placed.points)
        # The memo's are free of the subtraction's rounding.
        return self._memo.look_up(placed.points, values) if self._memo else values

    def own_gradients(self, points: Floats, gradients: Floats) -> Floats:
        """f's gradients at the user's points, in the search's coordinates and with its sign."""
        with np.errstate(all="ignore"):
            slopes: Floats = self.sign * gradients[:, self.is_free] * self.box.stretch(points)
        slopes[:, self.grid > 0] = 0
        return slopes

    def unit_gradients(self, unit_points: Floats, placed: Placed, gradients: Floats) -> Floats:
        """The gradients of the search's values, from those of f at the placed points."""
        box, is_real = self.box, self.grid == 0
        slopes = self.own_gradients(placed.points, gradients)
        with np.errstate(all="ignore"):
            # A point that was projected has the value f(projection) + penalty. With f taken as
            # linear, differences of that cost no evaluation.
            for row in np.flatnonzero((placed.points != placed.proposed).any(axis=1)):
                assert self._feasible_set is not None
                x = unit_points[row]
                linear = box.to_linear(placed.proposed[row : row + 1])
                spans = self._feasible_set.project.slopes.spans(linear)[0] / box.width[self.is_free]
                steps = _PROJECTION_STEP * box.space.inward(x) * spans
                starts = box.to_user(np.vstack([x, x + np.diag(steps)[is_real]]))
                ends, _, feasible = self._feasible_set.project(starts)
                model = box.differences(ends, placed.points[row]) @ slopes[row]
                model += np.where(feasible, self._feasible_set.penalties(starts, ends), np.nan)
                slopes[row, is_real] = (model[1:] - model[0]) / steps[is_real]
        return slopes

    def to_user(self, unit_points: Floats, search_values: Floats) -> tuple[Floats, Floats]:
        """The points that f saw for these, and what it returned."""
        points, values = self.box.to_user(unit_points), search_values
        if self._feasible_set is not None:
            proposed, points = points, self._feasible_set.project(points).points
            if values.ndim == 1:
                values = self.own_values(Placed(proposed, points, None), values)
        return points, values * self.sign

    def distinct(self, points: Floats) -> Mask:
        """Marks the first of each set of the user's points that are one and the same."""
        if not (self.points_coincide and self.dim and len(points)):
            return np.ones(len(points), dtype=bool)
        cells, unit = np.where(self.grid, self.grid / 2, _SAME_POINT), self.box.to_unit(points)
        if self.box.is_centred:
            unit = np.where(self.box.space.has_zero, np.arcsinh(unit / TINY), unit)
        return _core.nearest_earlier(unit / cells)[1] > 1

    def difference(self, unit_point: Floats, other: Floats) -> Floats:
        """One of a search's points less another, once both are projected."""
        if self._feasible_set is None:
            return unit_point - other
        ends = self._feasible_set.project(self.box.to_user(np.array([unit_point, other]))).points
        difference: Floats = self.box.differences(ends[:1], ends[1])[0]
        return difference

    def is_displaced(self, unit_points: Floats, points: Floats) -> Mask:
        """Which of a search's points lie well away from the projections that stand for them."""
        if self._feasible_set is None:
            return np.zeros(len(points), dtype=bool)
        return self._feasible_set.is_displaced(self.box.to_user(unit_points), points)

    def stand_in(self, unit_point: Floats) -> Floats | None:
        """The projection of a search's point, in the unit box, if it lies well away from it."""
        if self._feasible_set is None:
            return None
        proposed = self.box.to_user(unit_point[None])
        points = self._feasible_set.project(proposed).points
        is_displaced = self._feasible_set.is_displaced(proposed, points)[0]
        return self.box.to_unit(points)[0] if is_displaced else None

    def is_feasible(self, points: Floats) -> Mask:
        """Which of the user's points meet the constraints, or lie within 1e-9 of the box of it."""
        if self._feasible_set is None:
            return np.ones(len(points), dtype=bool)
        project = self._feasible_set.project
        projected = project(points)
        return projected.feasible & (project.squared_distances(points, projected.points) <= 1e-18)

    def satisfies(self, points: Floats) -> Mask:
        """Which of the user's points meet the constraints as they are. Nothing is projected."""
        if self._feasible_set is None:
            return np.ones(len(points), dtype=bool)
        constraints = self._feasible_set.constraints
        return np.asarray(~constraints.violations(constraints(points)).any(axis=1))

    def nearest_miss(self) -> Miss | None:
        """While no point has been feasible."""
        miss = self._feasible_set.least_violating() if self._feasible_set else None
        return miss or (self.simulated.least_violating() if self.simulated else None)

    def failure(self) -> str | None:
        """Why the evaluations so far hold no optimum, if that is so."""
        if self._unbounded_at is not None:
            return "unbounded"
        if self._feasible_set and self._n_proposed and not self._feasible_set.was_reached:
            return "infeasible"
        if self.simulated and self.simulated.least_violating():
            return "infeasible"
        return "no_finite_value" if 0 < self._n_evaluated == self.n_failed else None

    def warnings(self) -> list[str]:
        worst, best = ("+inf", "-inf") if self.sign > 0 else ("-inf", "+inf")
        show: Callable[[Any], str] = self.box.variables.show
        texts = [self._noise_check.warning(show)]
        if self._unbounded_at is not None:
            texts.append(
                f"f is unbounded: it returned {best} at {show(self._unbounded_at)}, so has no "
                "optimum. To mark a failed evaluation, return NaN."
            )
        elif self.failure() == "no_finite_value":
            texts.append(
                f"f returned no finite value: all {self.n_failed} were NaN or {worst}. "
                "If it is defined in a small part of the box only, give a point there as x0."
            )
        elif self._failed_at is not None and not self._are_failures_expected():
            texts.append(
                f"f returned NaN or {worst} in {self.n_failed} of {self._n_evaluated} evaluations, "
                f"first at {show(self._failed_at)}. Those points were ranked worst."
            )
        if miss := self.nearest_miss():
            never = "" if self._n_evaluated else ", so f was never called"
            texts.append(
                f"No feasible point was found{never}. The least violating point, "
                f"{show(miss.point)}, misses {miss.unmet}."
            )
        return [text for text in texts if text]

    def _are_failures_expected(self) -> bool:
        """In an infinite box, the search tries absurd sizes on purpose."""
        return not self.box.space.is_bounded and 2 * self.n_failed < self._n_evaluated

    def _recall(self, points: Floats) -> Batch:
        """Evaluate only those points whose values are not yet known."""
        allowance = _FREE_PROPOSALS + _FREE_PROPOSALS_PER_EVALUATION * self._n_evaluated
        if self._n_proposed - len(points) > allowance and self._n_evaluated:
            self.stop_reason = "exhausted"
        if self._memo is None:
            return self._evaluation(points)
        new, complete = self._memo.split(points)
        batch = self._evaluation(new)
        return Batch(batch.points, lambda raw: complete(batch.search_values(raw)))

    def _evaluation(self, points: Floats) -> Batch:
        if not self._is_checking_noise or not len(points):
            return Batch(points, partial(self.tally, points))
        check = self._noise_check
        is_repeated = check.point is not None
        self._is_checking_noise = not is_repeated
        asked = points if check.point is None else np.vstack([points, check.point])

        def search_values(raw: Floats) -> Floats:
            if is_repeated:
                check.values.extend(raw[len(points) :].tolist())
            elif check.point is None:
                check.pick(points, raw, self.sign)
            return self.tally(asked, raw)[: len(points)]

        return Batch(asked, search_values)


def problem_factory(bounds: Any, **options: Any) -> Callable[..., Problem]:
    """Makes the same problem again and again, even from iterators such as zip(lows, highs)."""
    arguments: dict[str, Any] = {
        name: list(value) if isinstance(value, Iterator) else value
        for name, value in {"bounds": bounds, **options}.items()
    }
    return partial(Problem, **arguments)
