"""The one way to advance many jobs together.

A job is a generator that yields points and is sent their values. A pool joins the points of its
jobs into one batch, and hands each job its own part of the answer. So the cost of calling f, or of
reaching a worker, is paid for a batch and not for each job.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, cast

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs._pool import Pool, join
from ldpde._jobs.protocol import Answer, Detailed, Question, Steps, T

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


def with_jacobian(point: Floats, dim: int) -> Steps[Floats | None]:
    """The user's Jacobian of the residuals by all `dim` variables, or None if there is none here.

    Only for a task that `has_jacobian`. The question's `wanted` counts rows of details: the
    residuals, and after them each column. It costs no evaluation if the point was seen lately.
    """
    _, rows = yield from ask(Detailed(point[np.newaxis], np.full(1, 1 + dim, dtype=np.intp)))
    return np.ascontiguousarray(rows[1:].T) if np.isfinite(rows).all() else None


def points_of(question: Question) -> Floats:
    return question.points if isinstance(question, Detailed) else question


def values_of(answer: Answer) -> Floats:
    return answer[0] if isinstance(answer, tuple) else answer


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
