"""The questions of a search that are open, and the requests that they wait for.

Each question is worked out by a generator (`answering.py`), which needs evaluations, in one
request after another, and then returns the answer. A run in lockstep has one question open at a
time, and an asynchronous run has many.
"""

from collections import deque
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Answer
from ldpde._run.answering import Answering, Need
from ldpde._run.budget import Budget
from ldpde._run.evaluation.request import N_LABELS, Part, Request, gather
from ldpde._run.stored import Departure, Stored

if TYPE_CHECKING:
    from ldpde._run.journal.file import JournalFile


@dataclass(slots=True)
class _Open:
    key: Hashable
    answering: Answering
    batch: Floats  # all the points needed, of which the journal may have answered some
    is_cut: bool  # whether the budget ends inside it, so that it is never answered


class OpenQuestions:
    """`note` is shown the points and values of each request as it is settled."""

    def __init__(
        self,
        budget: Budget,
        note: Callable[[Floats, Part], None],
        *,
        asynchronous: bool,
        journal: "JournalFile | None",
        replay: Stored | None,
        tick: Callable[[int], bool] | None,
    ) -> None:
        self._budget, self._note, self._asynchronous = budget, note, asynchronous
        self._journal, self.replay, self._tick = journal, replay, tick
        self.open: dict[Request, _Open] = {}
        self.answers: dict[Hashable, Answer] = {}
        self.is_cut = False
        self.n_changes = 0  # requests opened or settled
        self._queue: deque[Request] = deque()
        self._waiting: list[tuple[Hashable, Answering]] = []  # for points that are in flight
        self._next_label = 0
        self._n_promised = self._n_gradients = 0

    @property
    def n_settled(self) -> int:
        """The evaluations of f that have been counted; the budget also counts those promised."""
        return self._budget.spent - self._n_promised

    @property
    def n_evals(self) -> int:
        return self.n_settled + sum(r.n_delivered for r in self.open if not r.is_gradient)

    @property
    def n_gradients(self) -> int:
        """The calls of a `jac` that is a function of its own."""
        waiting = (len(rows) for r in self.open if r.is_gradient for rows, _ in r.parts)
        return self._n_gradients + sum(waiting)

    @property
    def is_busy(self) -> bool:
        """Whether more values are to come."""
        return any(request.n_delivered < len(request.points) for request in self.open)

    def next_request(self) -> Request | None:
        """The oldest with points that nobody has taken."""
        queue = self._queue
        while queue and queue[0].n_taken == len(queue[0].points):
            queue.popleft()
        return queue[0] if queue else None

    def settle(self, request: Request) -> None:
        """If the request has all its values, go on with its question."""
        if request.n_delivered < len(request.points) or self.open[request].is_cut:
            return
        opened = self.open.pop(request)
        self.n_changes += 1
        self._n_promised -= 0 if request.is_gradient else len(request.points)
        request.n_taken = len(request.points)
        self.advance(opened.key, opened.answering, self._book(request, opened.batch))
        if self._waiting:
            waiting, self._waiting = self._waiting, []
            for key, answering in waiting:
                self.advance(key, answering)

    def hand_out_again(self) -> None:
        """After a replay: what was in flight when the run broke off is to be taken again."""
        for request in self.open:
            self._n_promised -= 0 if request.is_gradient else request.n_delivered
            request.drop_delivered()
        self._queue = deque(self.open)

    def unsettled(self) -> Iterator[tuple[Floats, Part]]:
        """What `note` has not been shown."""
        for request, opened in self.open.items():
            if request.parts and not request.is_gradient:
                yield opened.batch, gather(request.parts)

    def close(self) -> None:
        """Give up the open questions, and count only the values that came."""
        self._budget.spent, self._n_gradients = self.n_evals, self.n_gradients
        self._n_promised = 0
        self.open.clear()
        self._queue.clear()

    def advance(self, key: Hashable, answering: Answering, values: Any = None) -> None:
        """Work on a question until it is answered, or needs an evaluation."""
        while True:
            try:
                need = answering.send(values)
            except StopIteration as end:
                self.answers[key] = end.value
                return
            if need is None:
                self._waiting.append((key, answering))
                return
            request, batch = self._request(need), need[0]
            n_covered = len(request.rows)
            for rows, _ in request.parts:
                n_covered += len(rows)
            is_cut = n_covered < len(batch)
            if len(request.rows) or is_cut:
                self.open[request] = _Open(key, answering, batch, is_cut)
                self.is_cut |= is_cut
                self.n_changes += 1
                self._queue.append(request)
                return
            values = self._book(request, batch)

    def _request(self, need: Need) -> Request:
        """For the points that the journal does not hold, and the budget allows."""
        (points, is_gradient), replay, budget = need, self.replay, self._budget
        if replay is None or (is_gradient and self._asynchronous):
            n_rows = len(points) if is_gradient else min(len(points), budget.remaining())
            rows = np.arange(n_rows, dtype=np.intp)
            request = Request(points[:n_rows], rows, is_gradient)
        else:
            if is_gradient:
                known, rows = replay.gradients(points)
            elif recalled := replay.answer(points, budget, in_order=not self._asynchronous):
                known, rows = recalled
                if len(rows) and replay.is_spent and not self._asynchronous:
                    self.replay = None
            else:
                raise Departure
            request = Request(points.take(rows, axis=0), rows, is_gradient)
            request.parts += known
        if not is_gradient:
            budget.spent += len(rows)
            self._n_promised += len(rows)
        request.tick = self._tick_for_gradients if is_gradient and self._tick else self._tick
        if self._asynchronous:
            request.first_label = self._next_label
            self._next_label = (self._next_label + len(points)) % N_LABELS
        if self._journal:
            request.log = self._journal.log(is_gradient)
        return request

    def _tick_for_gradients(self, n_finished: int) -> bool:
        return self._tick is not None and self._tick(0)

    def _book(self, request: Request, batch: Floats) -> Floats:
        part = gather(request.parts)
        if request.is_gradient:
            self._n_gradients += len(batch)
        elif len(batch):
            self._note(batch, part)
        return part[1]
