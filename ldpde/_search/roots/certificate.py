"""Whether a point is a root: what is left of its residuals must be rounding and nothing else.

A residual passes if the rounding of the point explains it, |r_i| <= ULPS sum_j |J_ij| resolution_j.
If not, the function itself may be that noisy. So the point is moved until the residual changes by
its own size, and on that scale the residuals must be rough, on both sides: no polynomial fits them.
At a minimum, however low, and beside a jump, however small, they are smooth on one side at least.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.roots.system import Point, evaluate
from ldpde._problem.variables.space import EPSILON, Space

SMALL = 1e-4  # of an equation's usual size: no rounding error is larger, even in single precision
USUAL_MOVE = 0.437  # in sizes, over which that is measured; a round one may land on other roots
ULPS = 8  # by which a root may miss the nearest float
NOISE_MARGIN = 8  # a residual may be this many times the roughness
MAX_REACH = 2e-3  # in sizes: a residual that changes more slowly than this is no rounding error
CUSP_REACH = 60  # descents to a multiple root or a cusp end this many times short of the last digit
MAX_REGULAR_CONDITION = 1e5  # the errors of differences could hide a singular Jacobian beyond it
# Uneven, so that the probes do not fall in step with the teeth of a rounding error.
_SPACING = np.sqrt([1, 2, 3, 5, 7, 11, 13, 17])
_QUARTICS = np.linalg.qr(np.vander(_SPACING, 5))[0]


@dataclass
class MeasuredJacobian:
    """A Jacobian by differences, and the scales of the variables where it was taken."""

    jacobian: Floats
    steps: Floats  # of the differences
    sizes: Floats
    resolution: Floats

    def steepness(self) -> Floats:
        """How much each equation changes as every variable moves by its size."""
        steepness: Floats = np.abs(self.jacobian) @ self.sizes
        return steepness

    def scaled(self) -> Floats:
        """In the sizes, with each equation divided by its steepness."""
        return self.jacobian * self.sizes / np.maximum(self.steepness(), 1e-300)[:, None]

    @cached_property
    def condition(self) -> float:
        scaled = self.scaled()
        return (
            1 / np.linalg.svd(scaled, compute_uv=False)[-1] if np.isfinite(scaled).all() else np.inf
        )

    def is_regular(self) -> bool:
        """Whether it clearly has the full rank, which an isolated simple root has."""
        return len(self.jacobian) >= len(self.sizes) and self.condition < MAX_REGULAR_CONDITION


def rounding_of(space: Space, x: Floats) -> Floats:
    """That of the user's own numbers. Unlike the resolution of a search, it has no floor."""
    return EPSILON * (np.abs(x) + space.offset)


def usual_sizes(space: Space, at: Point, sizes: Floats) -> Steps[Floats]:
    """How large the equations are around a point. The box says nothing: it may be far too wide."""
    move = slant(len(sizes)) * np.maximum(sizes, space.magnitude(at.x, 0))
    for share in USUAL_MOVE, USUAL_MOVE * MAX_REACH, USUAL_MOVE * MAX_REACH**2:
        across = move * np.where(np.arange(len(move)) % 2, share, -share) * USUAL_MOVE
        around = np.abs((yield space.clip(at.x + np.array([share * move, -share * move, across]))))
        if (is_finite := around[:, 0] < np.inf).any():
            usual: Floats = around[is_finite].max(axis=0)
            return usual
    return np.zeros(len(at.residuals))


def slant(n: int) -> Floats:
    """A direction along which no symmetry keeps an equation constant."""
    return np.sqrt(1 - np.arange(n) / (2 * n))


def is_rounding(
    space: Space, at: Point, slopes: MeasuredJacobian, leeway: float = 1, may_be_noise: bool = True
) -> Steps[bool]:
    """Whether each residual is within the rounding of the point, or of the function."""
    if not at.residuals.any():
        return True
    jacobian, steepness = slopes.jacobian, np.abs(slopes.jacobian)
    resolution = leeway * ULPS * slopes.resolution
    # A difference across a cliff would excuse any residual, so the slopes must first prove true.
    probe = yield from evaluate(space, at.x + slopes.steps * (0.3 / len(at.x)))
    move = probe.x - at.x
    error = np.abs(probe.residuals - at.residuals - jacobian @ move)
    is_linear = error <= 0.1 * (steepness @ np.abs(move))
    is_explained = np.abs(at.residuals) <= is_linear * (steepness @ resolution)
    if is_explained.all() or not may_be_noise:
        return bool(is_explained.all())
    (doubtful,) = np.nonzero(~is_explained)
    excess = np.abs(at.residuals) / (steepness @ slopes.sizes)
    for equation in doubtful[np.argsort(-excess[doubtful], kind="stable")]:
        shortest = resolution * (1 if is_linear[equation] else CUSP_REACH)
        if not (yield from _is_noise(space, at, equation, slopes, shortest, leeway)):
            return False
    return True


def _is_noise(
    space: Space,
    at: Point,
    equation: int,
    slopes: MeasuredJacobian,
    resolution: Floats,
    leeway: float,
) -> Steps[bool]:
    """Whether the function is rough on the scale of this residual, on both sides of the point."""
    jacobian = slopes.jacobian
    uphill = slant(len(at.x)) * np.where(jacobian[equation] < 0, -1, 1)
    shortest = max((resolution / slopes.sizes).min(), EPSILON**2)
    is_judged = False
    for side in (uphill, -uphill):
        is_free = space.room(at.x + MAX_REACH * side * slopes.sizes) >= 0
        if not is_free.any():
            continue
        direction, least = is_free * side * slopes.sizes, is_free * side * resolution
        reach = yield from _reach_of_change(space, at, equation, least, direction, shortest)
        if reach is None:
            continue
        if reach > MAX_REACH:
            return False
        move = least + reach * direction
        is_last_digit = reach <= shortest and shortest > EPSILON**2
        if not is_last_digit and not (
            yield from _is_rough(space, at, equation, jacobian, move, leeway)
        ):
            return False
        is_judged = True
    return is_judged


def _is_rough(
    space: Space, at: Point, equation: int, jacobian: Floats, move: Floats, leeway: float
) -> Steps[bool]:
    """Whether no polynomial fits the residuals, just short of this move or just beyond it."""
    for spacing in _SPACING / _SPACING[-1], _SPACING:
        changes = (yield space.clip(at.x + spacing[:, None] * move)) - at.residuals
        roughness = np.abs(changes - _QUARTICS @ (_QUARTICS.T @ changes)).max(axis=0)
        largest = np.abs(changes).max(axis=0)
        # The noise of another equation counts too: it keeps the descent from settling.
        sizes = np.maximum(largest, np.abs(jacobian) @ np.abs(move)) / leeway
        # A high power is no polynomial of low degree either, but it strays by less of its change.
        sizes[equation] = max(abs(at.residuals[equation]) / leeway, largest[equation] / 3)
        if (NOISE_MARGIN * roughness > sizes).any():
            return True
    return False


def is_rough_between(space: Space, at: Point, gap: Floats, ends: Floats) -> Steps[bool]:
    """Whether all that exceeds the residuals `ends` of two roots, on the way between, is noise."""
    shares = (_SPACING - _SPACING[0]) / (_SPACING[-1] - _SPACING[0])
    values = yield space.clip(at.x + shares[:, None] * gap)
    roughness = np.abs(values - _QUARTICS @ (_QUARTICS.T @ values)).max(axis=0)
    return bool(
        (np.abs(values).max(axis=0) <= np.maximum(2 * ends, NOISE_MARGIN * roughness)).all()
    )


def _reach_of_change(
    space: Space, at: Point, equation: int, least: Floats, direction: Floats, shortest: float
) -> Steps[float | None]:
    """How far one must go for a residual to change by its own size; None if f fails first."""
    residual = at.residuals[equation]
    low, high, failed = shortest, 5 * MAX_REACH, False
    distance = shortest
    while high > 2 * low:
        probe = yield from evaluate(space, at.x + least + distance * direction)
        change = abs(probe.residuals[equation] - residual)
        if change < abs(residual) / 2:
            low = distance
        else:
            high, failed = distance, change == np.inf
        distance = (low * high) ** 0.5
    return None if failed else high
