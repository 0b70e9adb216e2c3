"""Descents across the decades, for a method that works at one scale.

BFGS and CMA-ES resolve about nine digits of their *frame*, which at first is the box. So a descent
goes in *legs*. Each leg has a frame that fits its start, with a `scale` for each variable. Between
legs the descent leaps over decades, on a ladder of points along which f keeps falling: toward 0 if
it has come close to that, and away if it has outgrown its frame.
"""

import math
from dataclasses import replace

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import mapped
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.context import Context, LocalMethod
from ldpde._local.dips import beside_zero
from ldpde._local.frames import (
    FRAME,
    INNER,
    OUTER,
    STEP,
    UNRESOLVED,
    WIDENING,
    frame_for,
    scale_of,
    widened,
)
from ldpde._local.leaps import leap_inward, leap_outward
from ldpde._problem.variables.space import Space

MAX_LEGS = 12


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
    if may_leap and (leapt := (yield from leap_inward(space, end))):
        return leapt
    if not (is_small.any() or is_flat):
        return None
    return (yield from beside_zero(space, end, is_small, is_flat))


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
        leapt = yield from leap_inward(space, end)
        return leapt or Basin(end.point, end.value, end.radius, scale=end.scale)
    return (yield from leap_outward(space, end, has_grown))
