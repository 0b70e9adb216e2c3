"""Descents across the decades, for a method that works at one scale.

BFGS and CMA-ES resolve about nine digits of their *frame*, which at first is the box. So a descent
goes in *legs*. Each leg has a frame that fits its start, with a `scale` for each variable. Between
legs the descent leaps over decades, on a ladder of points along which f keeps falling: toward 0 if
it has come close to that, and away if it has outgrown its frame.

A variable that ends at 0 may only seem to, as Planck's constant does in (-1, 1). So f's slope at 0
is read at the smallest distance that shows one, and followed down into any *dip*.
"""

import math
from dataclasses import replace

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.combinators import mapped, together
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.context import Context, LocalMethod
from ldpde._problem.variables.space import TINY, Space

FRAME = 16  # times a variable's size is its scale
STEP = 0.05 / FRAME  # the first of a leg: a twentieth of each variable's size
INNER = 1e-4  # of the frame: a leg ends once all variables are smaller,
OUTER = 100.0  # or once one is so many times larger
UNRESOLVED = 1e-6  # of the frame: a smaller variable is looked at more closely
MAX_LEGS = 12
STRIDES = (16, 4, 1)  # in decades, between the rungs of the successive ladders of a leap
N_RUNGS = 9  # of the first ladder
LANDING = 10  # a leap toward 0 ends where f is so many times its lowest size above that
UNDERFLOW = 1e-250  # a smaller value is on its way to 0
VISIBLE = 1e-9  # of f's value: a change that is no rounding error
DIP_RUNGS = 12  # a decade apart, tried at once on the way into a dip
LEAST_FALLS = 3  # rungs in a row on which f falls, which rounding errors do not do
DIP_DEPTH = 1e-3  # of f's value
WIDENING = 32.0  # of a scale at the first try, until its variable has an effect; then its powers
NEGLIGIBLE = 1e-6  # of f's value, or of the effect of another variable
PROBE = 0.1  # of the frame: the move that must have that effect


def frame_for(space: Space, point: Floats, sizes: Floats | None = None) -> Floats:
    """Scales for a point. They are powers of two, so that changing frames loses no digit."""
    sizes = np.abs(point) if sizes is None else sizes
    wishes = np.where(space.has_zero & (sizes > 0), FRAME * np.maximum(sizes, TINY), 1)
    scale: Floats = np.exp2(np.rint(np.log2(wishes)))
    return np.where(space.is_infinite, scale, np.minimum(scale, 1))


class AcrossScales:
    """A local method, made of one that works at the scale of its frame."""

    def __init__(self, method: LocalMethod) -> None:
        self._method = method

    def __call__(self, context: Context, start: Basin, *, to_the_end: bool) -> Steps[Basin]:
        space = context.space
        if context.keeps_frame:
            return (yield from self._leg(context, start, 0, to_the_end))
        if start.scale is None and not space.is_bounded:
            start = replace(start, scale=np.maximum(frame_for(space, start.point) / FRAME, 1))
        if start.scale is not None and start.value < math.inf:
            start = replace(start, scale=(yield from widened(space, start))[0])
        may_shrink = may_widen = True
        for _ in range(MAX_LEGS):
            inner = INNER * (may_shrink and not _is_origin_known(context, start.scale))
            end = yield from self._leg(context, start, inner, to_the_end)
            if end in context.optima or end.value == math.inf:
                return end
            if end.has_left_frame:
                start = yield from _after_leaving(space, end)
                may_shrink = start.scale is not end.scale
            else:
                again = (yield from _look_further(context, end)) if may_widen else None
                again = again or (yield from look_closer(context, end))
                if again is None:
                    return _in_box_if_resolved(space, end)
                start, may_widen = again, again.value < end.value
            if space.has_run_off(start.point).any():
                return Basin(start.point, start.value, has_run_off=True)
        return Basin(start.point, start.value, start.radius, stalled=True, scale=start.scale)

    def _leg(self, context: Context, start: Basin, inner: float, to_the_end: bool) -> Steps[Basin]:
        outer = math.inf if context.keeps_frame else OUTER
        frame, scale = context.zoomed(start.scale, inner, outer), start.scale
        if scale is None:
            return self._method(frame, start, to_the_end=to_the_end)
        local = Basin(start.point / scale, start.value, start.radius)
        steps = self._method(frame, local, to_the_end=to_the_end)
        return _in_frame(context, steps, scale)


def _in_frame(context: Context, steps: Steps[Basin], scale: Floats) -> Steps[Basin]:
    inward = (lambda _, gradients: gradients * scale) if context.details == "gradient" else None
    end = yield from mapped(steps, scale.__mul__, inward)
    if end not in context.optima:
        end.point, end.scale = end.point * scale, scale
    return end


def _look_further(context: Context, end: Basin) -> Steps[Basin | None]:
    """The start of a further leg, if this end's frame was too fine for a variable to matter."""
    space = context.space
    if end.scale is None or not (end.converged or end.stalled) or _is_known(context, end):
        return None
    wider, lower = yield from widened(space, end)
    if lower is None and (wider > WIDENING * end.scale).any():
        return Basin(end.point, end.value, STEP * INNER, scale=wider)
    return lower


def look_closer(context: Context, end: Basin) -> Steps[Basin | None]:
    """The start of a further leg, if this end's frame may have hidden something beside 0."""
    space, scale = context.space, scale_of(end)
    if not (end.converged or end.stalled):
        return None
    is_small = space.has_zero & (np.abs(end.point) < UNRESOLVED * scale)
    is_flat = bool(end.flat) and context.tolerances.is_near_miss(end.value)
    if not (end.stalled or is_flat or is_small.any()) or _is_known(context, end):
        return None
    may_leap = end.stalled or (is_small == space.has_zero).all()
    if may_leap and (leapt := (yield from _leap(space, end, space.has_zero, -1))):
        return leapt
    if not (is_small.any() or is_flat):
        return None
    return (yield from _beside_zero(space, end, is_small, is_flat))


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


def scale_of(basin: Basin) -> Floats:
    return np.ones(len(basin.point)) if basin.scale is None else basin.scale


def _is_known(context: Context, end: Basin) -> bool:
    """Whether it is a known optimum, whose surroundings have been looked at in as fine a frame."""
    known, distance = context.optima.nearest(end.point, end.scale)
    if known is None or (scale_of(known) < INNER * scale_of(end)).any():
        return False
    return distance <= UNRESOLVED + end.radius + known.radius


def _is_origin_known(context: Context, scale: Floats | None) -> bool:
    """Whether an optimum at 0 explains why descents in this frame go there."""
    known, distance = context.optima.nearest(context.space.origin, scale)
    if known is None or distance > INNER:
        return False
    return known.scale is None or (scale is not None and bool((known.scale > INNER * scale).all()))


def _in_box_if_resolved(space: Space, end: Basin) -> Basin:
    """Most ends need no frame of their own, and are cheaper to look up without one."""
    scale = end.scale
    if scale is None or scale.max() > FRAME:
        return end
    if (np.maximum(np.abs(end.point), scale / FRAME) >= UNRESOLVED).all():
        end.radius, end.scale = end.radius * float(scale.max()), None
    return end


def _after_leaving(space: Space, end: Basin) -> Steps[Basin]:
    scale = scale_of(end)
    has_grown = np.abs(end.point) > OUTER / FRAME * scale
    if not has_grown.any():
        leapt = yield from _leap(space, end, space.has_zero, -1)
        return leapt or Basin(end.point, end.value, end.radius, scale=end.scale)
    start = (yield from _leap(space, end, has_grown, 1)) or end
    scale = np.where(has_grown, frame_for(space, start.point), scale)
    return Basin(start.point, start.value, STEP, scale=scale)


def _leap(space: Space, end: Basin, moving: Mask, sign: int) -> Steps[Basin | None]:
    """Multiply some variables by a power of ten, with this sign, for as long as f clearly falls.

    Toward 0 it lands short of the lowest rung, at the scale at which f begins to have a shape, so
    that descents from different sides still come to different optima.
    """
    if not end.point[moving].any():
        return None

    def at(decades: Floats) -> Floats:
        return space.clip(end.point * np.where(moving, 10.0 ** (sign * decades[:, None]), 1))

    values = {0: end.value}
    landing, rungs = 0, STRIDES[0] * np.arange(1, N_RUNGS)
    for stride in STRIDES:
        if stride < STRIDES[0]:
            rungs = landing + stride * np.array([-3, -2, -1, 1, 2, 3])
            rungs = rungs[rungs > 0]
        values.update(zip(rungs.tolist(), (yield at(rungs.astype(float))).tolist(), strict=True))
        lowest = min(values.values())
        ceiling = lowest + LANDING * abs(lowest) * (sign < 0)
        landing = min(rung for rung, value in values.items() if value <= ceiling)
        if sign < 0 and abs(lowest) < UNDERFLOW:  # f has no shape on the way
            point = np.where(moving, 0.0, end.point)
            (value,) = yield point[None]
            return Basin(point, float(value), STEP, scale=end.scale) if value < end.value else None
        if not landing and sign < 0 and max(values.values()) <= ceiling:
            break
    if not landing:
        return None
    (point,) = at(np.array([float(landing)]))
    # Toward 0, the smaller variables of an end are what its leg has left unresolved.
    sizes = np.full(len(point), np.abs(point[moving]).max()) if sign < 0 else None
    scale = np.where(moving, frame_for(space, point, sizes), scale_of(end))
    return Basin(point, values[landing], STEP, scale=scale)


def _beside_zero(space: Space, end: Basin, is_small: Mask, is_flat: bool) -> Steps[Basin | None]:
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


def levels_off(space: Space, end: Basin) -> Steps[bool]:
    """Whether f, which has fallen to this end, never rises again on the way to infinity."""
    outward = np.sign(end.point)
    is_free = np.where(outward < 0, *space.is_open) & (outward != 0)
    masks = [*np.eye(len(outward), dtype=bool)[is_free], is_free][: max(2 * is_free.sum() - 1, 0)]
    margin = end.slack + VISIBLE * abs(end.value)
    factors = np.array([0, 1e-3, 0.5, 2, 10, 1e3, 1e9])[:, None]
    for mask in masks:
        values = yield space.clip(end.point * np.where(mask, factors, 1))
        if values[3:].max() <= end.value + margin < values[:3].max():
            return True
    return False
