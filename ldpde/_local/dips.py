"""What lies beside 0, below the digits that a descent's frame resolves.

A variable that ends at 0 may only seem to, as Planck's constant does in (-1, 1). So f's slope at 0
is read at the smallest distance that shows one, and followed down into any *dip*.
"""

import math

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.combinators import together
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.frames import (
    INNER,
    STEP,
    UNRESOLVED,
    frame_for,
    scale_of,
)
from ldpde._problem.variables.space import TINY, Space

VISIBLE = 1e-9  # of f's value: a change that is no rounding error
DIP_RUNGS = 12  # a decade apart, tried at once on the way into a dip
LEAST_FALLS = 3  # rungs in a row on which f falls, which rounding errors do not do
DIP_DEPTH = 1e-3  # of f's value


def beside_zero(space: Space, end: Basin, is_small: Mask, is_flat: bool) -> Steps[Basin | None]:
    """Where f is flat, any variable may matter only beside 0, and not just the small ones."""
    scale, point = scale_of(end), end.point
    # The other variables are only so exact, and a dip may be owed to their error.
    errors = np.maximum(end.radius * scale, space.resolution(point)) * space.inward(point)
    small = np.flatnonzero(is_small)
    points = np.tile(point, (len(small) + 1, 1))
    points[np.arange(len(small)), small] = 0
    points[-1] += errors * ~is_small
    values = yield space.clip(points)
    blur = abs(values[-1] - end.value)
    is_real = np.zeros(len(point), dtype=bool)
    is_real[small] = values[:-1] > end.value + end.slack + blur
    if is_real.any():
        finer = np.where(is_real, frame_for(space, point), scale)
        return Basin(point, end.value, STEP * INNER, scale=finer)
    base = np.where(is_small, 0.0, point)
    variables = np.flatnonzero(space.has_zero) if is_flat else small
    dips = yield from together(_dip(space, base, int(j), scale) for j in variables)
    lowest = min(filter(None, dips), key=lambda dip: dip[0].value, default=None)
    if lowest is None:
        return None
    dip, at_zero = lowest
    depth = min(end.value, at_zero) - dip.value
    return dip if depth > blur + DIP_DEPTH * min(abs(end.value), abs(at_zero)) else None


def _dip(
    space: Space, base: Floats, variable: int, scale: Floats
) -> Steps[tuple[Basin, float] | None]:
    """The bottom of the slope that leads from 0 along one variable, and the value at 0."""

    def at(places: Floats) -> Floats:
        points = np.tile(base, (len(places), 1))
        points[:, variable] = places
        return space.clip(points)

    inward = 1.0 if space.high[variable] > 0 else -1.0
    hidden, shown = math.log10(TINY), math.log10(UNRESOLVED * scale[variable])
    at_zero, near, far = (yield at(inward * np.array([0, TINY, 10**shown]))).tolist()
    at_zero = near if at_zero == math.inf else at_zero
    if not abs(far - at_zero) > VISIBLE * abs(at_zero):
        return None
    shown = hidden if abs(near - at_zero) > VISIBLE * abs(at_zero) else shown
    while shown - hidden > 2:
        middle = max((hidden + shown) / 2, shown - 4 * (math.log10(scale[variable]) - shown))
        (value,) = yield at(np.array([inward * 10**middle]))
        is_shown = abs(value - at_zero) > VISIBLE * abs(at_zero)
        hidden, shown = (hidden, middle) if is_shown else (middle, shown)
    places = np.array([1.0, -1.0]) * 10**shown
    values = yield at(places)
    place, value, n_falls = places[values.argmin()], values.min(), 0
    while value < at_zero and abs(place) < UNRESOLVED * scale[variable]:
        places = place * 10.0 ** np.arange(1, DIP_RUNGS + 1)
        values = yield at(places)
        falls = int(np.append(np.diff(values, prepend=value) < 0, False).argmin())
        n_falls += falls
        if falls:
            place, value = places[falls - 1], values[falls - 1]
        if falls < DIP_RUNGS:
            break
    if n_falls < LEAST_FALLS or abs(place) > INNER * scale[variable]:
        return None
    (point,) = at(np.array([place]))
    finer = np.where(np.arange(len(base)) == variable, frame_for(space, point), scale)
    return Basin(point, float(value), STEP, scale=finer), at_zero
