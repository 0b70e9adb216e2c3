"""Many small generators advanced together, so that their points form one batch."""

import math
from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from ldpde._search.protocol import Steps
from ldpde._typing import Floats

T = TypeVar("T")


def together(jobs: Iterable[Steps[T]], width: float = math.inf) -> Steps[list[T]]:
    """Run the jobs, `width` at a time; their results come in the order in which they end.

    A job is only taken from `jobs` once there is room for it.
    """
    waiting = iter(jobs)
    results: list[T] = []
    answered: list[tuple[Steps[T], Floats]] = []
    asking: list[tuple[Steps[T], Floats]] = []

    def advance(job: Steps[T], answer: Floats | None) -> None:
        try:
            asking.append((job, next(job) if answer is None else job.send(answer)))
        except StopIteration as end:
            results.append(end.value)

    while True:
        # What is computed from failed evaluations is checked where it matters. The setting must
        # not span a yield, or it would reach the user's function.
        with np.errstate(all="ignore"):
            for running, answer in answered:
                advance(running, answer)
            while len(asking) < width and (job := next(waiting, None)) is not None:
                advance(job, None)
        if not asking:
            return results
        values = yield np.concatenate([points for _, points in asking])
        answered, first = [], 0
        for running, points in asking:
            answered.append((running, values[first : first + len(points)].copy()))
            first += len(points)
        asking.clear()
