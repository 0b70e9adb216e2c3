"""The one way to advance many jobs together.

A job is a generator that yields points and is sent their values. A pool joins the points of its
jobs into one batch, and hands each job its own part of the answer. So the cost of calling f, or of
reaching a worker, is paid for a batch and not for each job.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, Generic, cast

import numpy as np

from ldpde._search.protocol import Answer, Detailed, Question, Steps, T
from ldpde._typing import Floats

_NOTHING = np.empty(0)


def ask(question: Any) -> Steps[Any]:
    """Yield what is not a plain batch, and return the reply."""
    return (yield question)


def with_details(points: Floats) -> Steps[tuple[Floats, Floats]]:
    """The values of the points, and a row of `Task.details` for each.

    A row is the residuals, or the gradient in the unit box. It is NaN where the evaluation failed
    and where no gradient is to be had.
    """
    values, details = yield from ask(Detailed(points, np.ones(len(points), dtype=bool)))
    return values, details


def points_of(question: Question) -> Floats:
    return question.points if isinstance(question, Detailed) else question


def values_of(answer: Answer) -> Floats:
    return answer[0] if isinstance(answer, tuple) else answer


class Job:
    __slots__ = ("answered", "question", "steps")

    def __init__(self, steps: Steps[Any], question: Question) -> None:
        self.steps = steps
        self.question = question  # the points not yet evaluated
        self.answered: list[Answer] = []  # the parts so far, if it is split over batches


class Pool(Generic[T]):
    """Running jobs. `on_end` is given the result of each as it ends."""

    def __init__(self, on_end: Callable[[T], None]) -> None:
        self._on_end = on_end
        self.ready: list[Job] = []  # in the order in which they are served
        self._n_away = 0  # taken, and not yet resumed

    def __len__(self) -> int:
        return len(self.ready) + self._n_away

    @property
    def n_points(self) -> int:
        """How many the ready jobs ask for."""
        return sum([len(job.question) for job in self.ready])

    def add(self, steps: Steps[T]) -> int:
        """Start a job, and return how many points it asks for."""
        try:
            question = next(steps)
        except StopIteration as end:
            self._on_end(end.value)
            return 0
        self.ready.append(Job(steps, question))
        return len(question)

    def take(self) -> Job:
        """The next job, which is away until it is resumed."""
        self._n_away += 1
        return self.ready.pop(0)

    def resume(self, job: Job, answer: Answer) -> None:
        self._n_away -= 1
        self._send(job, answer)

    def deliver(self, answer: Answer) -> tuple[int, Answer]:
        """Hand out the answer to `join(ready)` for as long as it lasts.

        Return how many values were used, and the rest. Jobs left waiting come first the next time.
        """
        values, details = answer if isinstance(answer, tuple) else (answer, _NOTHING)
        jobs, self.ready = self.ready, []
        first, n_values = 0, len(values)
        for index, job in enumerate(jobs):
            question = job.question
            last = first + len(question)
            if first < n_values:
                part: Answer = values[first:last]
                if isinstance(question, Detailed):
                    n_rows = np.count_nonzero(question.wanted[: len(part)])
                    # A copy, or one row that a job keeps would keep the whole batch in memory.
                    part, details = (values[first:last], details[:n_rows].copy()), details[n_rows:]
                if last > n_values:
                    job.answered.append(part)
                    job.question = _cut(question, slice(n_values - first, None))
            if last > n_values:
                self.ready[:0] = jobs[index:]
                first = n_values
                break
            if job.answered:
                part, job.answered = _whole([*job.answered, part]), []
            self._send(job, part)
            first = last
        return first, values[first:] if details is _NOTHING else (values[first:], details)

    def _send(self, job: Job, answer: Any) -> None:
        try:
            job.question = job.steps.send(answer)
        except StopIteration as end:
            self._on_end(end.value)
        else:
            self.ready.append(job)


def join(jobs: list[Job], limit: int | None = None) -> Question:
    """The jobs' questions as one, of at most `limit` points."""
    questions: list[Any] = [job.question for job in jobs]
    if Detailed not in map(type, questions):
        batch: Floats = np.concatenate(questions)
        return batch[:limit]
    wanted = [
        question.wanted if isinstance(question, Detailed) else np.zeros(len(question), dtype=bool)
        for question in questions
    ]
    points = np.concatenate([points_of(question) for question in questions])
    return Detailed(points[:limit], np.concatenate(wanted)[:limit])


def _cut(question: Question, rows: slice) -> Question:
    if isinstance(question, Detailed):
        return Detailed(question.points[rows], question.wanted[rows])
    return question[rows]


def _whole(parts: list[Answer]) -> Answer:
    values = _stacked([values_of(part) for part in parts], np.inf)
    if not isinstance(parts[0], tuple):
        return values
    return values, _stacked([part[1] for part in parts], np.nan)


def _stacked(blocks: list[Floats], failure: float) -> Floats:
    """Until an evaluation has succeeded, a row of residuals is a single mark of failure."""
    row = max(block.shape[1:] for block in blocks)
    return np.concatenate(
        [part if part.shape[1:] == row else np.full((len(part), *row), failure) for part in blocks]
    )


def together(jobs: Iterable[Steps[T]], width: float = math.inf) -> Steps[list[T]]:
    """Run the jobs as one, `width` at a time; their results come in the order in which they end.

    A job is only taken from `jobs` once there is room for it.
    """
    waiting = iter(jobs)
    results: list[T] = []
    pool = Pool(results.append)
    answer = _NOTHING
    while True:
        # What is computed from failed evaluations is checked where it matters. The setting must
        # not span a yield, or it would reach the user's function.
        with np.errstate(all="ignore"):
            pool.deliver(answer)
            while len(pool.ready) < width and (job := next(waiting, None)) is not None:
                pool.add(job)
        if not pool.ready:
            return results
        answer = yield cast(Floats, join(pool.ready))


def mapped(
    steps: Steps[T],
    outward: Callable[[Floats], Floats],
    inward: Callable[[Floats, Floats], Floats] | None = None,
) -> Steps[T]:
    """Run a job that has coordinates of its own; `outward` takes its points to the caller's.

    `inward(points, details)` takes the details at the job's points to its coordinates. Gradients
    need that, and residuals do not.
    """
    try:
        question: Question = next(steps)
        while True:
            if isinstance(question, Detailed):
                points, wanted = question.points, question.wanted
                values, details = yield from ask(Detailed(outward(points), wanted))
                answer: Any = values, inward(points[wanted], details) if inward else details
            else:
                answer = yield outward(question)
            question = steps.send(answer)
    except StopIteration as end:
        result: T = end.value
        return result
