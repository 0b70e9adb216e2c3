"""Frames: the scales at which a descent sees its variables, where the box is far too wide."""

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._problem.variables.space import TINY, Space

FRAME = 16  # times a variable's size is its scale
STEP = 0.05 / FRAME  # the first of a leg: a twentieth of each variable's size
INNER = 1e-4  # of the frame: a leg ends once all variables are smaller,
OUTER = 100.0  # or once one is so many times larger
UNRESOLVED = 1e-6  # of the frame: a smaller variable is looked at more closely
WIDENING = 32.0  # of a scale at the first try, until its variable has an effect; then its powers
NEGLIGIBLE = 1e-6  # of f's value, or of the effect of another variable
PROBE = 0.1  # of the frame: the move that must have that effect


def scale_of(basin: Basin) -> Floats:
    return np.ones(len(basin.point)) if basin.scale is None else basin.scale


def frame_for(space: Space, point: Floats, sizes: Floats | None = None) -> Floats:
    """Scales for a point. They are powers of two, so that changing frames loses no digit."""
    sizes = np.abs(point) if sizes is None else sizes
    wishes = np.where(space.has_zero & (sizes > 0), FRAME * np.maximum(sizes, TINY), 1)
    scale: Floats = np.exp2(np.rint(np.log2(wishes)))
    return np.where(space.is_infinite, scale, np.minimum(scale, 1))


def widened(space: Space, here: Basin, rise: float = 0) -> Steps[tuple[Floats, Basin | None]]:
    """Scales at which each variable has an effect, and the lowest point that took, if lower.

    The effect is at least `rise`, and not negligible beside those of the other variables. A
    variable that has none at any scale keeps its own.
    """
    scale, tried, lower = scale_of(here).copy(), scale_of(here).copy(), None
    limit = np.where(space.is_infinite, np.exp2(np.floor(np.log2(space.high - space.low))), 1)
    growing, factor = np.flatnonzero(space.has_zero), 1.0
    while (scale[growing] < limit[growing]).any():
        moves = np.copysign(PROBE * tried, here.point)  # away from 0, where f may jump
        moves[space.room(here.point + moves) < 0] *= -1
        points = space.clip(here.point + np.diag(moves)[growing])
        values = yield points
        effects = np.abs(values - here.value)
        if factor == 1:
            greatest = effects.max(initial=0, where=effects < np.inf)
            rise = max(rise, NEGLIGIBLE * greatest, NEGLIGIBLE * abs(here.value)) + here.slack
        elif values[row := values.argmin()] < (lower or here).value - rise:
            lower = Basin(points[row], float(values[row]), STEP, scale=scale)
        is_idle = effects <= rise
        scale[growing[~is_idle]] = tried[growing[~is_idle]]
        growing, factor = growing[is_idle & (tried[growing] < limit[growing])], factor * WIDENING
        tried[growing] = np.minimum(tried[growing] * factor, limit[growing])
    return scale, lower
