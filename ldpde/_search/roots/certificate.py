"""Whether a point is a root: what is left of its residuals must be rounding and nothing else.

A residual passes if the rounding of the point explains it, |r_i| <= ULPS sum_j |J_ij| resolution_j.
If not, the function itself may be that noisy. So the point is moved until the residual changes by
its own size, and on that scale the residuals must be rough, on both sides: no polynomial fits them.
At a minimum, however low, and beside a jump, however small, they are smooth on one side at least.
"""

from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats, Indices
from ldpde._jobs.protocol import Steps
from ldpde._local.roots.system import Point, evaluate, length

SMALL = 1e-5  # of an equation's usual size: no rounding error is larger, even in single precision
ULPS = 8
NOISE_MARGIN = 8  # a residual may be this many times the roughness
MAX_REACH = 2e-3  # in sizes: a residual that changes more slowly than this is no rounding error
CUSP_REACH = 60  # descents to a multiple root or a cusp end this many times short of the last digit
FLAT, TAIL = 1e-280, 1e-200  # values and slopes that count as zero; values on the way to underflow
# Uneven, so that the probes do not fall in step with the teeth of a rounding error.
_SPACING = np.sqrt([1, 2, 3, 5, 7, 11, 13, 17])
_QUARTICS = np.linalg.qr(np.vander(_SPACING, 5))[0]


class MeasuredJacobian(NamedTuple):
    """A Jacobian by differences, and the scales of the variables where it was taken."""

    jacobian: Floats
    steps: Floats  # of the differences
    sizes: Floats
    resolution: Floats


def is_rounding(
    at: Point, slopes: MeasuredJacobian, leeway: float = 1, may_be_noise: bool = True
) -> Steps[bool]:
    """Whether each residual is within the rounding of the point, or of the function."""
    if not at.residuals.any():
        return True
    jacobian, steepness = slopes.jacobian, np.abs(slopes.jacobian)
    resolution = leeway * ULPS * slopes.resolution
    # A difference across a cliff would excuse any residual, so the slopes must first prove true.
    probe = yield from evaluate(at.x + slopes.steps * (0.3 / len(at.x)))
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
        if not (yield from _is_noise(at, equation, slopes, shortest, leeway)):
            return False
    return True


def _is_noise(
    at: Point, equation: int, slopes: MeasuredJacobian, resolution: Floats, leeway: float
) -> Steps[bool]:
    """Whether the function is rough on the scale of this residual, on both sides of the point."""
    jacobian = slopes.jacobian
    slant = np.sqrt(np.linspace(1, 0.5, len(at.x))) * np.where(jacobian[equation] < 0, -1, 1)
    shortest = (resolution / slopes.sizes).min()
    is_judged = False
    for side in (slant, -slant):
        is_free = np.abs(at.x + MAX_REACH * side * slopes.sizes - 0.5) <= 0.5
        if not is_free.any():
            continue
        direction, least = is_free * side * slopes.sizes, is_free * side * resolution
        reach = yield from _reach_of_change(at, equation, least, direction, shortest)
        if reach is None:
            continue
        if reach > MAX_REACH:
            return False
        move = least + reach * direction
        if reach > shortest and not (yield from _is_rough(at, equation, jacobian, move, leeway)):
            return False
        is_judged = True
    return is_judged


def _is_rough(
    at: Point, equation: int, jacobian: Floats, move: Floats, leeway: float
) -> Steps[bool]:
    """Whether no polynomial fits the residuals, just short of this move or just beyond it."""
    for spacing in _SPACING / _SPACING[-1], _SPACING:
        changes = (yield (at.x + spacing[:, None] * move).clip(0, 1)) - at.residuals
        roughness = np.abs(changes - _QUARTICS @ (_QUARTICS.T @ changes)).max(axis=0)
        largest = np.abs(changes).max(axis=0)
        # The noise of another equation counts too: it keeps the descent from settling.
        sizes = np.maximum(largest, np.abs(jacobian) @ np.abs(move)) / leeway
        # A high power is no polynomial of low degree either, but it strays by less of its change.
        sizes[equation] = max(abs(at.residuals[equation]) / leeway, largest[equation] / 3)
        if (NOISE_MARGIN * roughness > sizes).any():
            return True
    return False


def _reach_of_change(
    at: Point, equation: int, least: Floats, direction: Floats, shortest: float
) -> Steps[float | None]:
    """How far one must go for a residual to change by its own size; None if f fails first."""
    residual = at.residuals[equation]
    low, high, failed = shortest, 5 * MAX_REACH, False
    distance = shortest
    while high > 2 * low:
        probe = yield from evaluate(at.x + least + distance * direction)
        change = abs(probe.residuals[equation] - residual)
        if change < abs(residual) / 2:
            low = distance
        else:
            high, failed = distance, change == np.inf
        distance = (low * high) ** 0.5
    return None if failed else high


def flat_zeros(at: Point, jacobian: Floats) -> Indices:
    """The equations that are zero all around the point."""
    return np.flatnonzero(np.maximum(np.abs(at.residuals), np.abs(jacobian).max(axis=1)) < FLAT)


def above_tail(points: Floats, residuals: Floats) -> Floats:
    """The points at which an equation, with these residuals, is clearly not zero."""
    return points[(np.abs(residuals) > TAIL) & (residuals < np.inf)]


def has_underflowed(x: Floats, equation: int, outside: Floats, narrowest: float) -> Steps[bool]:
    """Whether an equation is flat zero at x only because its tail is too small for a float.

    It is not zero at the points `outside`. A tail below the `narrowest` share of the box is missed.
    """
    if not len(outside):
        return False
    inner, outer = x, outside[np.abs(outside - x).max(axis=1).argmin()]
    while length(outer - inner) > narrowest:
        middle = yield from evaluate((inner + outer) / 2)
        size = abs(middle.residuals[equation])
        if 0 < size < TAIL:
            return True
        inner, outer = (inner, middle.x) if size else (middle.x, outer)
    return False
