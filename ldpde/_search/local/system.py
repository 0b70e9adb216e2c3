"""The equations as the search sees them: their derivatives, and how finely they can be asked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ldpde._search.protocol import Steps
from ldpde._typing import Floats

EPSILON = float(np.finfo(float).eps)
FINE_STEP = 1e-8  # of the differences at a root


class Point(NamedTuple):
    x: Floats
    residuals: Floats  # all +inf where the evaluation failed


@dataclass
class System:
    offset: Floats  # (dim,): |lower bound| / width, by which the user's coordinates lose digits
    jacobian: Callable[[Floats, int], Floats] | None = None  # the user's, given x and m
    admits: Callable[[Floats], bool] | None = None  # whether a root meets the constraints

    def resolution(self, x: Floats) -> Floats:
        """The shortest move of each variable that the user's function can tell."""
        return EPSILON * (x + self.offset + 1e-6)

    def steps(self, x: Floats, step: float) -> Floats:
        """Steps for differences: inward, and long enough to survive rounding."""
        sizes = np.minimum(np.maximum(64 * self.resolution(x), step), 0.25)
        return np.where(x > 0.5, -sizes, sizes)

    def differences(self, at: Point, step: float) -> Steps[Floats]:
        """The Jacobian by one-sided differences; from the other side where the first fails."""
        steps = self.steps(at.x, step)
        slopes = ((yield at.x + np.diag(steps)) - at.residuals) / steps[:, None]
        if not np.isfinite(slopes).all():
            failed = ~np.isfinite(slopes).all(axis=1)
            others = yield (at.x - np.diag(steps)[failed]).clip(0, 1)
            slopes[failed] = (at.residuals - others) / steps[failed, None]
            slopes[~np.isfinite(slopes)] = 0
        return slopes.T

    def slopes(self, at: Point, step: float) -> Steps[Floats]:
        """The user's Jacobian where there is a finite one, else differences."""
        if self.jacobian is not None:
            given = self.jacobian(at.x, len(at.residuals))
            if np.isfinite(given).all():
                return given
        return (yield from self.differences(at, step))

    def check_jacobian(self, points: list[Point]) -> Steps[None]:
        """Drop the user's Jacobian if differences contradict it at every one of these points."""
        if self.jacobian is None:
            return
        for at in points:
            given = self.jacobian(at.x, len(at.residuals))
            measured = yield from self.differences(at, 1e-6)
            size = np.abs(measured).sum(axis=1) + np.abs(at.residuals)
            if not (np.abs(given - measured).sum(axis=1) > 0.05 * size).any():
                return
        self.jacobian = None


def evaluate(x: Floats) -> Steps[Point]:
    x = x.clip(0, 1)
    return Point(x, (yield x[None])[0])


def length(vector: Floats) -> float:
    # NumPy's float, so that dividing by a length of zero does not raise.
    size: float = vector.dot(vector) ** 0.5
    return size


def row_weights(jacobian: Floats, residuals: Floats) -> Floats:
    """Factors that turn each residual into a distance to its zero, of at most the box's width."""
    sizes = np.maximum(np.abs(jacobian).sum(axis=1), np.abs(residuals))
    weights: Floats = 1 / np.where(sizes > 0, np.maximum(sizes, 1e-300), 1)
    return weights
