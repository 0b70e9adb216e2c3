"""A descent by CMA-ES, for functions that are too rough for slopes.

A Gaussian cloud of points moves toward its better half, learns the shape of the basin, and narrows.
Its *radius* is its root mean square width, and its *spread* is the gap from its best value to its
median. It has converged when both are negligible. It is abandoned where it cannot reach a value
that is wanted. It also ends where it is heading for a known optimum, and then returns that optimum.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ldpde._jobs.protocol import Steps
from ldpde._local._cma import Cma
from ldpde._local.basin import Basin
from ldpde._local.context import Context
from ldpde._local.hill_valley import share_basin

HOPE = 15  # a descent may still gain this many times the spread of its values
CONVERGED_RADIUS = 3e-7
LEAST_RADIUS = 1e-16
ROUNDED_RADIUS = 1e-13  # the spread within such a cloud is owed to the rounding of its points
PATIENCE = 30  # generations without a better value, after which it gives up
PATIENCE_PER_VARIABLE = 120  # evaluations more
FIRST_CHECK = 0.7  # of the first radius; known optima are looked for then, and at each halving
REACH = 3  # in radii: a known optimum further off is not tested
N_PROBES = 3  # of the hill-valley test toward it
MAX_RETRIES = 2  # in a row that do not halve the gap
RETRY_SPREAD = 3  # a retry starts from a radius whose spread was so many times the gap

Trail: TypeAlias = list[tuple[float, float]]  # radius and spread, as a descent narrowed


def population_size(dim: int, factor: float = 1) -> int:
    """Hansen's 4 + 3 ln(dim), times a factor, and even for the sake of mirrored pairs."""
    return 2 * max(3, round(factor * (2 + 1.5 * math.log(dim))))


def evolve(
    context: Context,
    start: Basin,
    size: int,
    *,
    floor: float,
    is_futile: Callable[[Cma], Basin | None] | None = None,
    rival: float = math.inf,
    polish: bool = False,
) -> Steps[Basin]:
    """CMA-ES, which is not abandoned before its radius is below `floor`.

    In a rugged funnel it can be trapped at any scale. If it once spread over more than the gap
    that is left to the best value, it tries again from that scale, with more individuals; but
    not if it ended above `rival`. `is_futile` may name a known basin at which to end it. With
    `polish`, the context's own method takes over once it is near a wanted value: that is cheaper.
    """
    trail: Trail = []
    tolerances, polish = context.tolerances, polish and not context.smoothness.is_rough
    end = yield from _run_cma(context, start, size, floor, trail, is_futile, polish)
    n_failures = 0
    while n_failures < MAX_RETRIES and end.value < rival and end not in context.optima:
        gap = end.value - end.slack - tolerances.best
        if end.has_left_frame:
            break
        if end.value - end.slack <= tolerances.goal or not tolerances.is_near_miss(end.value):
            break
        radius = min((radius for radius, spread in trail if spread > RETRY_SPREAD * gap), default=0)
        if not radius:
            break
        again = Basin(end.point, end.value, radius * (1 + n_failures))
        larger = max(size, population_size(context.dim, 2 + n_failures))
        again = yield from _run_cma(
            context, again, larger, min(floor, radius / 10), trail, None, polish
        )
        n_failures = 0 if again.value < end.value - gap / 2 else n_failures + 1
        if again.value < end.value:
            end = again
    return end


def _run_cma(
    context: Context,
    start: Basin,
    size: int,
    floor: float,
    trail: Trail,
    is_futile: Callable[[Cma], Basin | None] | None,
    polish: bool,
) -> Steps[Basin]:
    tolerances, dim = context.tolerances, context.dim
    cma = Cma(context.random, start.point, start.radius, size, space=context.space)
    patience = PATIENCE + PATIENCE_PER_VARIABLE * dim // size
    checkpoint = start.radius * FIRST_CHECK
    stalled = False
    while True:
        cma.tell((yield cma.ask()))
        radius, spread = cma.radius, cma.spread
        if spread <= tolerances.precision and (
            radius < CONVERGED_RADIUS or spread <= tolerances.rounding
        ):
            converged = True
            break
        if radius < LEAST_RADIUS or cma.stale > patience:
            converged = radius < CONVERGED_RADIUS or spread <= tolerances.precision
            stalled = not converged
            break
        if radius < floor and cma.leading_value - HOPE * spread > tolerances.goal:
            converged = False
            break
        if radius > context.outer:
            return Basin(cma.best_point, cma.best_value, radius, has_left_frame=True)
        if radius < checkpoint:
            checkpoint = radius / 2
            if cma.generation >= 3:
                trail.append((radius, spread))
            known = is_futile(cma) if is_futile else None
            known = known or (yield from _known_goal(context, cma))
            if known is not None:
                return known
            if polish and radius < floor and tolerances.is_near_miss(cma.leading_value):
                polish, near = False, Basin(cma.best_point.copy(), cma.best_value, radius / REACH)
                end = yield from context.method(context, near, to_the_end=False)
                if end.value - end.slack <= tolerances.goal:
                    return end
    point, value = cma.best_point, cma.best_value
    if start.value < value:
        point, value = start.point, start.value
    # The best point may be one that the population has left behind, in another basin.
    converged &= cma.leading_value - value <= HOPE * spread + tolerances.doubt
    is_exact = converged and (radius < ROUNDED_RADIUS or spread <= tolerances.precision)
    slack = 3 * spread if is_exact and spread < math.inf else 0
    if tolerances.is_too_vague(slack):
        return Basin(point, value, radius, stalled=True)
    return Basin(point, value, radius, converged, slack, stalled)


def _known_goal(context: Context, cma: Cma) -> Steps[Basin | None]:
    if (near := context.nearest_optimum(cma.mean)) is None:
        return None
    known, place, distance = near
    if distance > REACH * cma.radius * math.sqrt(context.dim) or cma.best_value <= known.value:
        return None
    ceiling = cma.leading_value + cma.spread
    same = yield from share_basin(cma.mean[None], place[None], np.array([ceiling]), N_PROBES)
    return known if same[0] else None
