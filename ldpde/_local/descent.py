"""From a point to the bottom of its basin: by quasi-Newton steps, or else by CMA-ES.

Slopes are tried first for as long as they mostly work on this function, and now and then after
that. Integer variables are held while the real ones descend.
"""

import math
from dataclasses import replace

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import mapped
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.context import Context
from ldpde._local.evolution import evolve, population_size
from ldpde._local.quasi_newton import RoughError, follow_slopes

# The first step from a start that may lie at the bottom already, or in a needle: an x0, say.
CAUTIOUS_RADIUS = 1e-6
TIP_RADIUS = 1e-7  # CMA-ES finishes the tip of a cone, which differences round off, from here
RIM_PAIRS = 4  # of opposite points around a level start, of which one may have a slope
ODDS_OF_SLOPES = 3  # they are always tried while they fail less than so many times for each success
NARROWING = 10  # CMA-ES is not abandoned before its radius has shrunk by this

# Larger and wider clouds see through more ripples, cost more, and slip out of small basins.
POPULATIONS = 1, 2  # the range of the first, in default sizes of CMA-ES; each try doubles it
MAX_POPULATION = 16  # in the same sizes
RADII_AGAIN = 0.6, 1.4  # of a later try, as multiples of the first radius
TRAPPED = 3  # a cloud that has narrowed by this may be abandoned, or finished by slopes
GAIN = 0.25  # a try fails unless it gains this share of the gap to the best value
MAX_FAILURES = 2  # after which there is no further try


def descend(context: Context, start: Basin, *, to_the_end: bool = False) -> Steps[Basin]:
    """`start.radius` is the first step. With integers, the caller settles the end in its cell."""
    if context.has_integers:
        return _unsettled(context, start, to_the_end)
    return context.method(context, start, to_the_end=to_the_end)


def descend_reals(context: Context, start: Basin, *, to_the_end: bool = False) -> Steps[Basin]:
    """A descent in which the integer variables stay as they are."""
    if context.has_integers:
        return _within_cell(context, start, to_the_end)
    return context.method(context, start, to_the_end=to_the_end)


def _unsettled(context: Context, start: Basin, to_the_end: bool) -> Steps[Basin]:
    end = yield from _within_cell(context, start, to_the_end)
    return replace(end, radius=start.radius, converged=False)


def _within_cell(context: Context, start: Basin, to_the_end: bool) -> Steps[Basin]:
    is_real = context.grid == 0
    if not is_real.any():
        return Basin(start.point, start.value, converged=True)

    def with_integers(reals: Floats) -> Floats:
        points = np.tile(start.point, (len(reals), 1))
        points[:, is_real] = reals
        return points

    def real_slopes(_: Floats, gradients: Floats) -> Floats:
        return gradients[:, is_real]

    scale = None if start.scale is None else start.scale[is_real]
    real_start = replace(start, point=start.point[is_real], scale=scale)
    steps = context.method(context.reals.within(with_integers), real_start, to_the_end=to_the_end)
    inward = real_slopes if context.details == "gradient" else None
    end = yield from mapped(steps, with_integers, inward)
    scale = None if end.scale is None else np.ones(context.dim)
    if scale is not None:
        scale[is_real] = end.scale
    return replace(end, point=with_integers(end.point[None])[0], scale=scale)


def slopes_or_evolution(context: Context, start: Basin, *, to_the_end: bool) -> Steps[Basin]:
    """The local method for a scalar f."""
    smoothness = context.smoothness
    odds = ODDS_OF_SLOPES * (smoothness.n_smooth + 1) / (smoothness.n_rough + 1)
    if not (math.isfinite(start.value) and (odds >= 1 or context.random.chance() < odds)):
        return (yield from by_evolution(context, start, to_the_end=to_the_end))
    try:
        end = yield from _by_slopes(context, start, to_the_end)
    except RoughError as error:
        reached = Basin(error.reached.point, error.reached.value, start.radius)
        near = context.nearest_optimum(reached.point)
        if error.is_near_bottom:
            tip = replace(reached, radius=TIP_RADIUS)
            end = yield from evolve(context, tip, population_size(context.dim), floor=0)
        elif near and near[0].flat and near[0].value == reached.value:  # on a known plateau
            end = Basin(reached.point, reached.value, converged=True, flat=True)
        else:
            smoothness.n_rough += 1
            end = yield from by_evolution(context, reached, to_the_end=to_the_end)
            smoothness.n_rough -= end.value == reached.value  # a level place is not a rough one
            return end
    smoothness.n_smooth += 1
    return end


def _by_slopes(context: Context, start: Basin, to_the_end: bool) -> Steps[Basin]:
    """If they lead nowhere from the start, that may lie in a needle, or at the rim of a plateau."""
    try:
        return (yield from follow_slopes(context, start, to_the_end=to_the_end))
    except RoughError as error:
        if error.is_near_bottom or error.reached.value < start.value:
            raise
        if start.value <= context.tolerances.best + context.tolerances.tolerance:
            again = Basin(start.point, start.value, CAUTIOUS_RADIUS)
        elif error.is_level:
            moves = start.radius * context.random.normal((RIM_PAIRS, context.dim))
            points = context.space.clip(start.point + np.vstack([moves, -moves]))
            values = yield points
            again = Basin(points[values.argmin()], float(values.min()), start.radius)
            if not again.value < start.value:
                raise
        else:
            raise
    return (yield from follow_slopes(context, again, to_the_end=to_the_end))


def through_ripples(context: Context, start: Basin) -> Steps[Basin]:
    """CMA-ES, whose cloud averages small wells away. Trapped in one, it tries a larger cloud."""
    tolerances, random = context.tolerances, context.random
    factor, end, n_failures = random.log_uniform(*POPULATIONS), None, 0
    while n_failures < MAX_FAILURES:
        size = population_size(context.dim, factor)
        latest = yield from evolve(context, start, size, floor=start.radius / TRAPPED, polish=True)
        if end is None:
            end, radius = latest, start.radius
        else:
            n_failures += end.value - latest.value <= GAIN * (end.value - tolerances.best)
            end = min(latest, end, key=lambda basin: basin.value)
        if end in context.optima or end.value - end.slack <= tolerances.goal:
            break
        start = Basin(end.point, math.inf, radius * random.log_uniform(*RADII_AGAIN))
        factor = min(2 * factor, MAX_POPULATION)
    assert end is not None
    return end


def by_evolution(context: Context, start: Basin, *, to_the_end: bool = False) -> Steps[Basin]:
    size, floor = population_size(context.dim), 0 if to_the_end else start.radius / NARROWING
    end = yield from evolve(context, start, size, floor=floor)
    is_leading = end.point is start.point and end.value <= context.tolerances.best
    if is_leading and start.radius > CAUTIOUS_RADIUS:
        end = yield from evolve(context, replace(start, radius=CAUTIOUS_RADIUS), size, floor=0)
    return end
