"""From a search's question to the evaluations that it needs, and from those to its answer.

A plain question needs one batch of values. Details take more. Residuals are reduced to their sums
of squares a few rows at a time, and only the wanted rows are kept. A gradient is asked for after
the value, where that is finite, and is taken to the unit box by the chain rule.
"""

from collections.abc import Callable, Generator
from typing import TypeAlias, TypeVar

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.protocol import Answer, Detailed, Question
from ldpde._problem._values import sums_of_squares
from ldpde._problem.constraints.outputs import ONLY_MINIMIZE
from ldpde._problem.derivatives.gradient_check import GradientCheck
from ldpde._problem.memo import Recent, keys_of
from ldpde._problem.problem import Placed, Problem
from ldpde._problem.variables._scaling import all_finite

T = TypeVar("T")

_MAX_RESIDUALS = 2**22  # in one request, unless the workers need more points than that allows
_FIRST_REQUEST = 32  # points, while the number of residuals is unknown


# Points in the user's coordinates, and whether they are for a `jac` of its own in place of f.
Need: TypeAlias = tuple[Floats, bool]
# Yields what it needs and is sent what the function returned. None asks to be resumed once another
# question has had its values.
Needs: TypeAlias = Generator[Need | None, Floats, T]
Answering: TypeAlias = Needs[Answer]


class Answerer:
    """Answers the questions of a run in which f returns only what the search is told."""

    def __init__(self, problem: Problem, asynchronous: bool) -> None:
        self.problem = problem
        # Where many of a search's points stand for one, it must not go to two workers at once.
        self._in_flight: set[bytes] | None = set() if asynchronous and problem.has_memo else None

    def answer(self, question: Question) -> Answering:
        assert not isinstance(question, Detailed), "this run has no details"
        return self._values(self.problem.place(question))

    def reduce(self, returned: Floats) -> Floats:
        """What the problem is told of what f returned."""
        return returned

    def eligible_values(self, returned: Floats) -> Floats:
        """The same, but NaN where a point must not be reported as the best."""
        return self.reduce(returned)

    def warning(self) -> str | None:
        return None

    def _values(self, placed: Placed) -> Needs[Floats]:
        in_flight = self._in_flight
        if in_flight and (keys := keys_of(placed.points)):
            while not in_flight.isdisjoint(keys):
                yield None
        batch = self.problem.batch(placed)
        if in_flight is None:
            return batch.search_values((yield from self._evaluate(batch.points, placed)))
        keys = keys_of(batch.points)
        in_flight.update(keys)
        values = yield from self._evaluate(batch.points, placed)
        in_flight.difference_update(keys)
        return batch.search_values(values)

    def _evaluate(self, points: Floats, placed: Placed) -> Needs[Floats]:
        return (yield points, False)


class OutputsAnswerer(Answerer):
    """f returns its value and then its outputs, in one row.

    The search's value is +inf where the outputs miss their limits. The details are f's value and
    the outputs' excesses, whether they do or not.
    """

    def __init__(self, problem: Problem, asynchronous: bool) -> None:
        super().__init__(problem, asynchronous)
        assert problem.simulated is not None
        self._simulated = problem.simulated

    def answer(self, question: Question) -> Answering:
        if isinstance(question, Detailed):
            return self._answer(self.problem.place(question.points), question.wanted)
        return self._answer(self.problem.place(question), None)

    def reduce(self, returned: Floats) -> Floats:
        values = returned[:, 0].copy()
        values[np.isinf(values) & ~self._simulated.are_met(returned)] = np.nan  # not unbounded
        return values

    def eligible_values(self, returned: Floats) -> Floats:
        return np.where(self._simulated.are_met(returned), returned[:, 0], np.nan)

    def _answer(self, placed: Placed, wanted: Mask | None) -> Answering:
        values, simulated = (yield from self._values(placed)), self._simulated
        usable = values < np.inf
        while len(forgotten := simulated.unknown(placed.points[usable])):
            self.problem.tally(forgotten, (yield from self._evaluate(forgotten, placed)))
        own_values, excess, is_met = simulated.look_up(placed.points[usable])
        values[np.flatnonzero(usable)[~is_met]] = np.inf
        if wanted is None:
            return values
        details = np.full((len(values), 1 + excess.shape[1]), np.nan)
        details[usable] = np.column_stack([self.problem.sign * own_values, excess])
        return values, details[wanted]

    def _evaluate(self, points: Floats, placed: Placed) -> Needs[Floats]:
        if not len(points):
            return np.empty(0)
        returned = yield points, False
        self._simulated.note(points, returned)
        return self.reduce(returned)


class ResidualAnswerer(Answerer):
    """`reduce` takes rows of residuals to values, by default their sums of squares."""

    def __init__(
        self,
        problem: Problem,
        asynchronous: bool,
        batch_size: int | None,
        reduce: Callable[[Floats], Floats] | None = None,
    ) -> None:
        super().__init__(problem, asynchronous)
        if problem.simulated:
            raise TypeError(ONLY_MINIMIZE)
        self._reduce = reduce or sums_of_squares
        self._least_request = batch_size or 1
        self._request_size = max(_FIRST_REQUEST, self._least_request)
        self._width, self._is_width_known = 1, False
        self._recent = Recent()

    def answer(self, question: Question) -> Answering:
        if not isinstance(question, Detailed):
            return super().answer(question)
        placed = self.problem.place(question.points)
        if self.problem.points_coincide:
            return self._by_point(placed, question.wanted)
        return self._by_row(placed, question.wanted)

    def reduce(self, returned: Floats) -> Floats:
        return self._reduce(returned)

    def _by_row(self, placed: Placed, wanted: Mask) -> Answering:
        batch = self.problem.batch(placed)
        sums, residuals = yield from self._residuals(batch.points, wanted)
        values = batch.search_values(sums)
        if not all_finite(values):
            residuals[values[wanted] == np.inf] = np.nan
        return values, residuals

    def _by_point(self, placed: Placed, wanted: Mask) -> Answering:
        """Points that the problem knows already have their residuals looked up, if still kept."""
        placed.details.update(dict.fromkeys(keys_of(placed.points[wanted])))
        self._recent.fill(placed.details)
        values = yield from self._values(placed)
        usable = wanted & (values < np.inf)
        self._recent.fill(placed.details)
        if len(missing := placed.without_details(usable)):
            self.problem.tally(missing, (yield from self._evaluate(missing, placed)))
        residuals = placed.detail_rows(usable, self._width)
        if self.problem.has_constraints:
            residuals = np.column_stack([residuals, np.sqrt(self.problem.penalties(placed))])
        residuals[~(usable & np.isfinite(residuals).all(axis=1))] = np.nan
        return values, residuals[wanted]

    def _evaluate(self, points: Floats, placed: Placed) -> Needs[Floats]:
        keys = keys_of(points) if placed.details else []
        wanted = np.zeros(len(points), dtype=bool)
        wanted[: len(keys)] = [key in placed.details for key in keys]
        sums, residuals = yield from self._residuals(points, wanted)
        if keys:
            found = dict(zip(keys_of(points[wanted]), residuals, strict=True))
            placed.details.update(found)
            self._recent.update(found)
        return sums

    def _residuals(self, points: Floats, wanted: Mask) -> Needs[tuple[Floats, Floats]]:
        """The sums of squares at all points, and the residuals at the wanted ones."""
        sums, blocks, start = [], [], 0
        while start < len(points):
            span = slice(start, min(start + self._request_size, len(points)))
            returned = yield points[span], False
            sums.append(self._reduce(returned))
            if not self._is_width_known and not np.isnan(sums[-1]).all():
                self._width, self._is_width_known = returned.shape[1], True
                self._request_size = max(_MAX_RESIDUALS // self._width, self._least_request)
            blocks.append(returned.compress(wanted[span], axis=0))
            start = span.stop
        if len(blocks) == 1 and blocks[0].shape[1] == self._width:
            return sums[0], blocks[0]
        residuals, start = np.full((sum(map(len, blocks)), self._width), np.nan), 0
        for block in blocks:
            if block.shape[1] == self._width:  # else all of it failed
                residuals[start : start + len(block)] = block
            start += len(block)
        return np.concatenate([[], *sums]), residuals


class GradientAnswerer(Answerer):
    """With `is_paired`, f returns its value and then its gradient, in one row."""

    def __init__(self, problem: Problem, asynchronous: bool, is_paired: bool) -> None:
        super().__init__(problem, asynchronous)
        self._is_paired = is_paired
        self._recent = Recent()  # what f returned
        self._check = GradientCheck(problem.box, self._own_values)

    def answer(self, question: Question) -> Answering:
        if not isinstance(question, Detailed):
            return super().answer(question)
        return self._with_gradients(question.points.copy(), question.wanted)

    def reduce(self, returned: Floats) -> Floats:
        return returned[:, 0].copy() if self._is_paired else returned

    def warning(self) -> str | None:
        return self._check.warning

    def _with_gradients(self, unit: Floats, wanted: Mask) -> Answering:
        problem, placed = self.problem, self.problem.place(unit)
        placed.details.update(dict.fromkeys(keys_of(placed.points[wanted])))
        self._recent.fill(placed.details)
        values = yield from self._values(placed)
        usable = wanted & (values < np.inf)
        gradients = np.full(unit.shape, np.nan)
        if usable.any() and not self._check.warning:
            returned = yield from self._gradients(placed, usable)
            gradients[usable] = problem.unit_gradients(unit[usable], placed.take(usable), returned)
            own = problem.own_gradients(placed.points[usable], returned)
            if self._check.is_due and (is_finite := np.isfinite(own).all(axis=1)).any():
                first = is_finite.argmax()
                value = problem.own_values(placed, values)[usable][first]
                yield from self._check.run(placed.points[usable][first], float(value), own[first])
            usable &= np.isfinite(gradients).all(axis=1)
            gradients[~usable | bool(self._check.warning)] = np.nan
        return values, gradients[wanted]

    def _own_values(self, unit: Floats) -> Needs[tuple[Floats, Floats]]:
        placed = self.problem.place(unit)
        return placed.points, self.problem.own_values(placed, (yield from self._values(placed)))

    def _gradients(self, placed: Placed, usable: Mask) -> Needs[Floats]:
        if not self._is_paired:
            points = placed.points[usable]
            rows = {key: row for row, key in enumerate(keys_of(points))}
            returned = yield points[list(rows.values())], True
            places = {key: place for place, key in enumerate(rows)}
            return returned[[places[key] for key in keys_of(points)]]
        self._recent.fill(placed.details)
        if len(missing := placed.without_details(usable)):
            self.problem.tally(missing, (yield from self._evaluate(missing, placed)))
        return placed.detail_rows(usable, 1 + self.problem.n_variables)[usable, 1:]

    def _evaluate(self, points: Floats, placed: Placed) -> Needs[Floats]:
        """f is not called for the details of a point whose value has just been obtained."""
        values, rows, keys = np.empty(len(points)), [], keys_of(points)
        known = {key: row for key, row in placed.details.items() if row is not None}
        for index, key in enumerate(keys):
            if key in known:  # once only, since the check for noise repeats a point on purpose
                values[index] = known.pop(key)[0]
            else:
                rows.append(index)
        if rows:
            returned = (yield points[rows], False).reshape(len(rows), -1)
            values[rows] = returned[:, 0]
            found = {keys[index]: row for index, row in zip(rows, returned, strict=True)}
            self._recent.update(found)
            placed.details.update((key, found[key]) for key in placed.details.keys() & found.keys())
        return values
