"""Values for points whose outputs miss their limits, where +inf would give no guidance."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.combinators import ask, with_details
from ldpde._jobs.protocol import Detailed, Steps, T

INFEASIBLE = 1e200  # values from here on are no values of f, and rank violations


def rank(excess: Floats, is_equality: Mask) -> Floats:
    violations = np.where(is_equality, np.abs(excess), np.maximum(excess, 0))
    ranks: Floats = INFEASIBLE * (1 + np.log1p(np.hypot.reduce(violations, axis=-1, initial=0)))
    return ranks


def revalued(steps: Steps[T], value_of: Callable[[Floats], Floats]) -> Steps[T]:
    """Run a job that asks for values, and tell it `value_of(details)` at infeasible points."""
    try:
        question: Any = next(steps)
        while True:
            if isinstance(question, Detailed):
                answer = yield from ask(question)
            else:
                answer, details = yield from with_details(question)
                if (is_infeasible := (answer == np.inf) & ~np.isnan(details[:, 0])).any():
                    answer = answer.copy()
                    answer[is_infeasible] = np.fmin(value_of(details[is_infeasible]), np.inf)
            question = steps.send(answer)
    except StopIteration as end:
        result: T = end.value
        return result
