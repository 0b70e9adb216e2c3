"""Leaps over many decades, toward 0 or toward infinity, on ladders of points."""

import math

import numpy as np

from ldpde._common.typing import Floats, Indices, Mask
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.frames import (
    STEP,
    frame_for,
    scale_of,
)
from ldpde._problem.variables.space import Space

STRIDES = (16, 4, 1)  # in decades, between the rungs of the successive ladders of a leap
N_RUNGS = 9  # of the first ladder
NEIGHBORS = np.array([-3, -2, -1, 1, 2, 3])  # the rungs of a later ladder, around the landing
MAX_FACTOR = 1e64  # of one leap toward infinity
LANDING = 10  # a leap toward 0 ends where f is so many times its lowest size above that
LEAST_POWER = 0.25  # of the distance from 0: an f that falls as fast vanishes there
UNDERFLOW = 1e-250  # a smaller value is on its way to 0
LEVEL = 1e-9  # of f's value: a smaller rise may be rounding error
FACTORS = np.array([0, 1e-3, 0.5, 2, 10, 1e3, 1e9])[:, None]  # on a point, to see if f levels off


def leap_outward(space: Space, end: Basin, moving: Mask) -> Steps[Basin]:
    """Multiply some variables by 10, 100, 10**4 and so on, for as long as f falls."""
    point, value, factor = end.point, end.value, 10.0
    while factor <= MAX_FACTOR:
        trial = space.clip(end.point * np.where(moving, factor, 1))
        (lower,) = yield trial[None]
        if not lower < value:
            break
        point, value, factor = trial, float(lower), factor * factor
    return Basin(point, value, STEP, scale=np.where(moving, frame_for(space, point), scale_of(end)))


def leap_inward(space: Space, end: Basin) -> Steps[Basin | None]:
    """Divide the variables by a power of ten, if f clearly falls by that.

    It lands short of the lowest rung, at the scale at which f begins to have a shape, so that
    descents from different sides still come to different optima.
    """
    moving = space.has_zero
    if not end.point[moving].any():
        return None

    def at(decades: Indices) -> Floats:
        return end.point * np.where(moving, 10.0 ** -decades[:, None], 1)

    rungs = STRIDES[0] * np.arange(1, N_RUNGS)
    values = {0: end.value} | dict(zip(rungs.tolist(), (yield at(rungs)).tolist(), strict=True))
    power = _power_at_zero(list(values.values()))
    for stride in STRIDES[1:]:
        if landing := _landing(values, power):
            rungs = landing + stride * NEIGHBORS
            rungs = rungs[rungs > 0]
            values.update(zip(rungs.tolist(), (yield at(rungs)).tolist(), strict=True))
    landing = _landing(values, power)
    if not landing and power:  # f has no shape on the way
        point = np.where(moving, 0.0, end.point)
        (value,) = yield point[None]
        return Basin(point, float(value), STEP, scale=end.scale) if value < end.value else None
    if not values[landing] < end.value:
        return None
    (point,) = at(np.array([landing]))
    # The smaller variables of an end are what its leg has left unresolved.
    sizes = np.full(len(point), np.abs(point[moving]).max())
    scale = np.where(moving, frame_for(space, point, sizes), scale_of(end))
    return Basin(point, values[landing], STEP, scale=scale)


def _power_at_zero(values: list[float]) -> float:
    """That of the distance, as which f vanishes on the first ladder; 0 if it does not vanish."""
    sizes = [math.log10(value) for value in values if UNDERFLOW < value < math.inf]
    if min(values) < 0 or not sizes:
        return 0.0
    if len(sizes) == 1:
        return math.inf if min(values) <= UNDERFLOW else 0.0
    power = (sizes[-2] - sizes[-1]) / STRIDES[0]
    return power if power > LEAST_POWER else 0.0


def _landing(values: dict[int, float], power: float) -> int:
    """The first rung that is about as low as any or, if f vanishes, that has come to its power."""
    if power == math.inf:
        return 0
    if power:
        heights = {k: math.log10(v) + power * k for k, v in values.items() if v > UNDERFLOW}
        ceiling = heights[max(heights)] + math.log10(1 + LANDING)
    else:
        heights, lowest = values, min(values.values())
        ceiling = lowest + LANDING * abs(lowest)
    return min(rung for rung, height in heights.items() if height <= ceiling)


def levels_off(space: Space, end: Basin) -> Steps[bool]:
    """Whether f, which has fallen to this end, never rises again on the way to infinity."""
    outward = np.sign(end.point)
    is_free = np.where(outward < 0, *space.is_open) & (outward != 0)
    masks = [*np.eye(len(outward), dtype=bool)[is_free], is_free][: max(2 * is_free.sum() - 1, 0)]
    margin = end.slack + LEVEL * abs(end.value)
    is_outward = FACTORS[:, 0] > 1
    for mask in masks:
        values = yield space.clip(end.point * np.where(mask, FACTORS, 1))
        if values[is_outward].max() <= end.value + margin < values[~is_outward].max():
            return True
    return False
