"""Whether a point is a root: what is left of its residuals must be rounding and nothing else."""

import numpy as np

from ldpde._search.local.system import EPSILON, FINE_STEP, Point, System, evaluate, length
from ldpde._search.protocol import Steps
from ldpde._typing import Floats, Mask

SMALL = 1e-5  # of an equation's usual size: no rounding error is larger, even in single precision
ULPS = 8
NOISE_MARGIN = 8
# Uneven, so that the probes do not fall in step with the teeth of a rounding error.
_SPACING = np.sqrt([1, 2, 3, 5, 7, 11, 13, 17])


def is_rounding(system: System, at: Point, jacobian: Floats, leeway: float = 1) -> Steps[bool]:
    """Whether each residual is within the rounding of the point, or of the function.

    `jacobian` is by differences of FINE_STEP.
    """
    if not at.residuals.any():
        return True
    resolution = leeway * ULPS * EPSILON * (1 + system.offset)
    # A difference across a cliff would excuse any residual, so the slopes must first prove true.
    move = system.steps(at.x, FINE_STEP) * (0.3 / len(at.x))
    change = (yield from evaluate(at.x + move)).residuals - at.residuals
    is_linear = np.abs(change - jacobian @ move) <= 0.1 * np.abs(jacobian) @ np.abs(move)
    allowed = is_linear * (np.abs(jacobian) @ resolution)
    (doubtful,) = np.nonzero(~(np.abs(at.residuals) <= allowed))
    excess = np.abs(at.residuals) / np.abs(jacobian).sum(axis=1)
    # Descents to a multiple root or a cusp end a little short of the last digit.
    shortest = np.maximum(resolution.max(), ~is_linear * leeway * 1e-13)
    for equation in doubtful[np.argsort(-excess[doubtful], kind="stable")]:
        if not (yield from _is_noise(at, equation, jacobian, shortest[equation], leeway)):
            return False
    return True


def _is_noise(
    at: Point, equation: int, jacobian: Floats, shortest: float, leeway: float
) -> Steps[bool]:
    """Whether the function is rough on the scale of this residual, on both sides of the point.

    At a minimum, however low, and beside a jump, however small, it is smooth on one side at least.
    """
    slant = np.sqrt(np.linspace(1, 0.5, len(at.x))) * np.where(jacobian[equation] < 0, -1, 1)
    is_judged = False
    for side in (slant, -slant):
        direction = np.where(np.abs(at.x + 0.01 * side - 0.5) > 0.5, 0, side)
        if not direction.any():
            continue
        reach = yield from _reach_of_change(at, equation, direction, shortest)
        if reach is None:
            continue
        if reach > 2e-3:
            return False
        if reach > shortest and not (
            yield from _is_rough(at, equation, jacobian, reach * direction, leeway)
        ):
            return False
        is_judged = True
    return is_judged


def _is_rough(
    at: Point, equation: int, jacobian: Floats, move: Floats, leeway: float
) -> Steps[bool]:
    """Whether no polynomial fits the residuals, just short of this move or just beyond it."""
    basis, _ = np.linalg.qr(np.vander(_SPACING, 5))
    for spacing in _SPACING / _SPACING[-1], _SPACING:
        changes = (yield at.x + spacing[:, None] * move) - at.residuals
        roughness = np.abs(changes - basis @ (basis.T @ changes)).max(axis=0)
        largest = np.abs(changes).max(axis=0)
        # The noise of another equation counts too: it keeps the descent from settling.
        sizes = np.maximum(largest, np.abs(jacobian) @ np.abs(move)) / leeway
        # A high power is no polynomial of low degree either, but it strays by less of its change.
        sizes[equation] = max(abs(at.residuals[equation]) / leeway, largest[equation] / 3)
        if (NOISE_MARGIN * roughness > sizes).any():
            return True
    return False


def _reach_of_change(
    at: Point, equation: int, direction: Floats, shortest: float
) -> Steps[float | None]:
    """How far one must go for a residual to change by its own size; None if f fails first."""
    residual = at.residuals[equation]
    low, high, failed = shortest, 0.01, False
    distance = shortest
    while high > 2 * low:
        probe = yield from evaluate(at.x + distance * direction)
        change = abs(probe.residuals[equation] - residual)
        if change < abs(residual) / 2:
            low = distance
        else:
            high, failed = distance, change == np.inf
        distance = (low * high) ** 0.5
    return None if failed else high


def has_underflowed(at: Point, jacobian: Floats, points: Floats, residuals: Floats) -> Steps[bool]:
    """Whether an equation is flat zero here only because its tail is too small for a float.

    `points` and their `residuals` are a sample, which shows where the equation is not zero.
    """
    is_flat: Mask = np.maximum(np.abs(at.residuals), np.abs(jacobian).max(axis=1)) < 1e-280
    for equation in np.flatnonzero(is_flat):
        outside = points[np.abs(residuals[:, equation]) > 1e-200]
        if not len(outside):
            continue
        inner, outer = at.x, outside[np.abs(outside - at.x).max(axis=1).argmin()]
        while length(outer - inner) > 1e-4:
            middle = yield from evaluate((inner + outer) / 2)
            size = abs(middle.residuals[equation])
            if 0 < size < 1e-200:
                return True
            inner, outer = (inner, middle.x) if size else (middle.x, outer)
    return False
