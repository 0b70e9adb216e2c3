"""Is an optimum one point, or part of a plateau, a curve or a surface of equal values?

The test steps away from the optimum until f has clearly risen, and descends again. To an isolated
optimum, however flat, the descent comes back. On a continuum it ends somewhere else at the same
value. The direction in which it ended is then tried, from far and from near, since a twin of the
optimum would explain only one of the two. No distance is fixed in advance, so neither the size of
the box nor that of the plateau matters. Moves are measured in the optimum's frame.
"""

import math
from dataclasses import replace

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.context import Context
from ldpde._local.descent import descend_reals
from ldpde._local.frames import scale_of, widened

CLEAR_RISE = 1e-4  # of the depth
LADDER = 0.1 * 0.4 ** np.arange(20)[::-1]  # the distances that are tried
CAME_BACK = 100  # a first descent that ends so many times nearer than it began has come back
NEAR = 30  # the near start is so many times nearer than the far one
TRIES_AT_A_BOUND = 6  # a curve may end there, and then many descents come back to its end
STAYED = 3  # along a continuum, a descent ends at least 1 / this as far as it began


def is_on_continuum(context: Context, optimum: Basin) -> Steps[bool]:
    context, space = context.refined(), context.space
    if optimum.scale is not None:
        scale, _ = yield from widened(space, optimum, CLEAR_RISE * context.tolerances.depth)
        optimum = replace(optimum, scale=scale)
    center, scale = optimum.point, scale_of(optimum)
    for sign in (1, -1) if optimum.flat_direction is not None else ():
        direction = np.zeros(context.dim)
        direction[context.grid == 0] = optimum.flat_direction
        if (yield from _is_level(context, optimum, sign * direction / scale)):
            return True
    inward = space.inward(center) * (space.room(center) < LADDER[0] * scale)
    for _ in range(TRIES_AT_A_BOUND if inward.any() else 1):
        direction = context.random.normal(context.dim)
        direction = np.where(inward, inward * np.abs(direction), direction)
        if (move := (yield from _step_away(context, optimum, direction))) is not None:
            offset = yield from _equal_end(context, optimum, move)
            if np.linalg.norm(offset) > np.linalg.norm(move) / CAME_BACK:
                break
    else:
        return False
    return (yield from _is_level(context, optimum, offset))


def _is_level(context: Context, optimum: Basin, direction: Floats) -> Steps[bool]:
    """Whether descents from far and from near along a direction both end away from the optimum."""
    move = yield from _step_away(context, optimum, direction)
    if move is None or np.linalg.norm(move) < NEAR * LADDER[0]:
        return False
    for step in move, move / NEAR:
        offset = yield from _equal_end(context, optimum, step)
        if not np.linalg.norm(offset) > np.linalg.norm(step) / STAYED:
            return False
    return True


def _step_away(context: Context, optimum: Basin, direction: Floats) -> Steps[Floats | None]:
    """The longest move, along the direction or against it, before f has clearly risen."""
    direction = direction * (context.grid == 0)
    moves = LADDER[:, None] * (direction / np.linalg.norm(direction))
    space, scale = context.space, scale_of(optimum)
    points = space.clip(optimum.point + np.stack([moves, -moves]) * scale)
    values = (yield points.reshape(-1, context.dim)).reshape(2, -1)
    tolerances = context.tolerances
    ceiling = optimum.value + optimum.slack + CLEAR_RISE * tolerances.depth + tolerances.rounding
    is_low = np.logical_and.accumulate(values <= ceiling, axis=1)
    is_low[1] &= (space.room(points[1]) > 0).all(axis=1)  # or it would be no true opposite
    moves = (points - optimum.point)[is_low] / scale
    lengths = np.linalg.norm(moves, axis=1)
    return moves[lengths.argmax()] if lengths.any() else None


def _equal_end(context: Context, optimum: Basin, move: Floats) -> Steps[Floats]:
    """The way from the optimum to where a descent ends.

    It is zero if that end is not as good, or if constraints project it on to the optimum.
    """
    scale = scale_of(optimum)
    point = context.space.clip(optimum.point + move * scale)
    end = optimum.moved(point, float((yield point[None])[0]), float(np.abs(move).max()) / NEAR)
    if math.inf > end.value > optimum.value + optimum.slack + context.tolerances.rounding:
        end = yield from descend_reals(context, end, to_the_end=True)
    margin = end.slack + optimum.slack + context.tolerances.tolerance
    offset = (end.point - optimum.point) / scale
    seen = context.difference(end.point, optimum.point) / scale
    is_elsewhere = np.linalg.norm(seen) > np.linalg.norm(offset) / CAME_BACK
    is_equal = bool(is_elsewhere and abs(end.value - optimum.value) <= margin)
    return offset * is_equal
