"""A point of a system of equations, and the small steps that the users of descents share."""

from typing import NamedTuple

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._problem.variables.space import Space

FINE_STEP = 1e-8  # of the differences at a root, in sizes: the square root of the rounding


class Point(NamedTuple):
    x: Floats
    residuals: Floats  # all +inf where the evaluation failed


def evaluate(space: Space, x: Floats) -> Steps[Point]:
    x = space.clip(x)
    return Point(x, (yield x[None])[0].copy())


def length(vector: Floats) -> float:
    # NumPy's float, so that dividing by a length of zero does not raise.
    size: float = vector.dot(vector) ** 0.5
    return size
