"""Answering a run's batches from the evaluations that its journal holds."""

from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from ldpde._common.typing import Floats, Indices
from ldpde._run.budget import Budget
from ldpde._run.evaluation.request import Part, Request
from ldpde._run.journal.format import FIRST_GRADIENT, WAKING, Contents, point_keys
from ldpde._run.open_questions import OpenQuestions
from ldpde._run.stored import Departure

_ENDING = 0.25  # of a budget may go to an ending, which a run with a larger budget passes over


class Replay:
    """Evaluations before the last warm start are looked up by point; later ones come in order.

    With `is_paired`, each value is followed by its gradient, as f returns them with `jac=True`.
    `jac` is the digest of a `jac` of its own: what another one returned is passed over.
    """

    def __init__(self, contents: Contents, is_paired: bool, jac: bytes) -> None:
        self._keys_of = partial(point_keys, jac=jac)
        self._contents, self._rows, self._marks = contents, contents.labels, contents.marks
        self.points, self._values = contents.points, contents.values
        # How many stored evaluations have been counted against the budget.
        self.position = max((m.position for m in self._marks if m.is_warm_start), default=0)
        self._warm: dict[bytes, deque[int]] = {}
        self._gradient_at = {key: row for row, key in enumerate(contents.gradient_keys.tolist())}
        if is_paired:
            gradients = np.full(self.points.shape, np.nan)
            for rows, stored in self.gradients(self.points)[0]:
                gradients[rows] = stored
            self._values = np.column_stack([self._values[:], gradients])
        self._is_paired = is_paired

    @property
    def is_spent(self) -> bool:
        return self.position == len(self._rows) and not self._warm

    def begin_warm_start(self, n_warm: int) -> None:
        """The leading evaluations are paid for. Each answers for its own point, to the last bit."""
        self.position, self._warm = n_warm, {}
        for index, point in enumerate(self.points[:n_warm]):
            self._warm.setdefault(point.tobytes(), deque()).append(index)

    def gradients(self, points: Floats) -> tuple[list[Part], Indices]:
        """Those that are stored, and the rows left for `jac`."""
        stored = np.array(
            [self._gradient_at.get(key, -1) for key in self._keys_of(points).tolist()]
        )
        (rows,) = np.nonzero(stored >= 0)
        known = [(rows, self._contents.gradients[stored[rows]])] if len(rows) else []
        return known, np.flatnonzero(stored < 0)

    def repeat_arrivals(
        self, questions: OpenQuestions, wake: Callable[[int], None], ending: Callable[[], object]
    ) -> None:
        """Wake an asynchronous search, and deliver its values, in the order of the records."""
        contents, first = self._contents, self._contents.since_warm_start
        rooms = iter(contents.rooms[np.count_nonzero(contents.kinds[:first] == WAKING) :])
        gradient = int(np.count_nonzero(contents.kinds[:first] <= FIRST_GRADIENT))
        awaited: dict[int, tuple[Request, int]] = {}
        for kind in contents.kinds[first:].tolist():
            if kind == WAKING:
                if ending():
                    break
                wake(next(rooms))
            is_gradient = kind <= FIRST_GRADIENT
            gradient += is_gradient
            if kind < 0 and (self._is_paired or not is_gradient):
                continue
            label = FIRST_GRADIENT - kind if is_gradient else kind
            while label not in awaited and (request := questions.next_request()):
                request.take(len(request.points))
                awaited.update((key, (request, i)) for i, key in enumerate(request.labels.tolist()))
            request, index = awaited.pop(label, (None, 0))
            if request is None or request.is_gradient != is_gradient:
                raise Departure
            point, span = request.points[index : index + 1], slice(self.position, self.position + 1)
            if is_gradient and self._keys_of(point)[0] == contents.gradient_keys[gradient - 1]:
                request.keep(index, contents.gradients[gradient - 1 : gradient])
            elif not is_gradient and point.tobytes() == self.points[span].tobytes():
                request.keep(index, self._values[span])
                self.position += 1
            else:
                raise Departure
            questions.settle(request)
        questions.hand_out_again()

    def answer(
        self, points: Floats, budget: Budget, *, in_order: bool
    ) -> tuple[list[Part], Indices] | None:
        """What is stored of a batch, and the rows left for f. None: the run has diverged."""
        known, wanted = [], np.arange(len(points), dtype=np.intp)
        if self._warm and (free := self._look_up(points)):
            known.append(free)
            wanted = np.delete(wanted, free[0])
        while in_order and len(wanted) and budget.remaining() and self.position < len(self._rows):
            if recalled := self._next_records(points, wanted):
                rows, values = recalled
                self.position += len(rows)
                if len(wanted) > budget.remaining():
                    wanted = wanted[: budget.remaining()]
                    rows, values = rows[rows <= wanted[-1]], values[rows <= wanted[-1]]
                budget.spent += len(rows)
                known += [(rows, values)] if len(rows) else []
                return known, wanted[:0] if len(rows) == len(wanted) else np.setdiff1d(wanted, rows)
            end = self._end_of_shorter_run(budget.limit)
            if end is None:
                return None
            budget.spent += end - self.position
            self.position = end
        return known, wanted[: budget.remaining()]

    def _look_up(self, points: Floats) -> Part | None:
        """Each stored evaluation answers once, so that repeats under noise stay independent."""
        rows, stored = [], []
        for row, point in enumerate(points):
            key = point.tobytes()
            if key in self._warm:
                rows.append(row)
                stored.append(self._warm[key].popleft())
                if not self._warm[key]:
                    del self._warm[key]
        return (np.array(rows, np.intp), self._values[stored]) if rows else None

    def _next_records(self, points: Floats, wanted: Indices) -> Part | None:
        """The next records, if they are some or all of the `wanted` rows."""
        span = slice(self.position, self.position + len(wanted))
        rows, stored, values = self._rows[span], self.points[span], self._values[span]
        if rows.tobytes() != wanted.tobytes():  # workers finish in any order, and runs get killed
            order = np.argsort(rows)
            rows, stored, values = rows[order], stored[order], values[order]
            if np.count_nonzero(np.isin(wanted, rows)) < len(rows):
                return None
        if (points if len(rows) == len(points) else points[rows]).tobytes() != stored.tobytes():
            return None
        return rows, values

    def _end_of_shorter_run(self, max_evals: int) -> int | None:
        """Where the records end, if those from `position` on are a smaller budget's ending."""
        earlier = [mark for mark in self._marks if mark.position <= self.position]
        if not earlier or earlier[-1].max_evals >= max_evals:
            return None
        if self.position < (1 - _ENDING) * earlier[-1].max_evals:
            return None
        later = self._marks[len(earlier) :]
        return later[0].position if later else len(self._rows)
