"""The one way to advance many jobs together.

A job is a generator that yields points and is sent their values. A pool joins the points of its
jobs into one batch, and hands each job its own part of the answer. So the cost of calling f, or of
reaching a worker, is paid for a batch and not for each job.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Generic

import numpy as np

from ldpde._search.protocol import Steps, T
from ldpde._typing import Floats


@dataclass(slots=True)
class _Job(Generic[T]):
    steps: Steps[T]
    points: Floats  # those not yet evaluated
    answered: list[Floats] = field(default_factory=list)  # of a request split over batches


class Pool(Generic[T]):
    """Running jobs. `on_end` is given the result of each as it ends."""

    def __init__(self, on_end: Callable[[T], None]) -> None:
        self._on_end = on_end
        self.running: list[_Job[T]] = []  # in the order in which they are served

    def add(self, steps: Steps[T]) -> int:
        """Start a job, and return how many points it asks for."""
        try:
            points = next(steps)
        except StopIteration as end:
            self._on_end(end.value)
            return 0
        self.running.append(_Job(steps, points))
        return len(points)

    def deliver(self, values: Floats) -> int:
        """Hand out values for as long as they last, and return how many were used.

        Jobs that are left waiting come first the next time.
        """
        served: list[_Job[T]] = []
        unserved: list[_Job[T]] = []
        first, n_values = 0, len(values)
        for job in self.running:
            last = first + len(job.points)
            answer = values[first:last]
            first = last
            if last > n_values:
                job.points = job.points[len(answer) :]
                job.answered += [answer] if len(answer) else []
                unserved.append(job)
                continue
            if job.answered:
                answer, job.answered = np.concatenate([*job.answered, answer]), []
            try:
                job.points = job.steps.send(answer)
                served.append(job)
            except StopIteration as end:
                self._on_end(end.value)
        self.running = unserved + served
        return min(first, n_values)


def together(jobs: Iterable[Steps[T]], width: float = math.inf) -> Steps[list[T]]:
    """Run the jobs as one, `width` at a time; their results come in the order in which they end.

    A job is only taken from `jobs` once there is room for it.
    """
    waiting = iter(jobs)
    results: list[T] = []
    pool = Pool(results.append)
    values = np.empty(0)
    while True:
        # What is computed from failed evaluations is checked where it matters. The setting must
        # not span a yield, or it would reach the user's function.
        with np.errstate(all="ignore"):
            pool.deliver(values)
            while len(pool.running) < width and (job := next(waiting, None)) is not None:
                pool.add(job)
        if not pool.running:
            return results
        values = yield np.concatenate([job.points for job in pool.running])


def mapped(steps: Steps[T], outward: Callable[[Floats], Floats]) -> Steps[T]:
    """Run a job that has coordinates of its own; `outward` takes its points to the caller's."""
    try:
        points = next(steps)
        while True:
            points = steps.send((yield outward(points)))
    except StopIteration as end:
        result: T = end.value
        return result
