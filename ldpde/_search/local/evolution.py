"""A descent by CMA-ES.

It ends early where it cannot reach the best value, or is heading for a known optimum. In the last
case it returns that very optimum.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ldpde._search.local._cma import Cma
from ldpde._search.local.basin import Basin
from ldpde._search.local.context import Context
from ldpde._search.local.hill_valley import share_basin
from ldpde._search.protocol import Steps

HOPE = 15  # a descent may still gain this many times the spread of its values
CONVERGED_RADIUS = 3e-7
NEAR_MISS = 0.01  # a descent that ends within this share of the depth from the best is retried
MAX_RETRIES = 2  # in a row that do not halve the gap

Trail: TypeAlias = list[tuple[float, float]]  # radius and spread, as a descent narrowed


def population_size(dim: int, factor: float = 1) -> int:
    return 2 * max(3, round(factor * (2 + 1.5 * math.log(dim))))


def evolve(
    context: Context,
    start: Basin,
    size: int,
    *,
    floor: float,
    is_futile: Callable[[Cma], Basin | None] | None = None,
    rival: float = math.inf,
) -> Steps[Basin]:
    """CMA-ES, which is not abandoned before its radius is below `floor`.

    In a rugged funnel it can be trapped at any scale. If it once spread over more than the gap
    that is left to the best value, it tries again from that scale, with more individuals; but
    not if it ended above `rival`. `is_futile` may name a known basin at which to end it.
    """
    trail: Trail = []
    tolerances = context.tolerances
    end = yield from _run_cma(context, start, size, floor, trail, is_futile)
    n_failures = 0
    while n_failures < MAX_RETRIES and end.value < rival and end not in context.optima:
        gap = end.value - end.slack - tolerances.best
        if gap <= tolerances.tolerance or gap > NEAR_MISS * tolerances.depth:
            break
        radius = min((radius for radius, spread in trail if spread > 3 * gap), default=0)
        if not radius:
            break
        again = Basin(end.point, end.value, radius * (1 + n_failures))
        larger = max(size, population_size(context.dim, 2 + n_failures))
        again = yield from _run_cma(context, again, larger, min(floor, radius / 10), trail, None)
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
) -> Steps[Basin]:
    tolerances, dim = context.tolerances, context.dim
    cma = Cma(context.random, start.point, start.radius, size)
    patience = 30 + 120 * dim // size
    checkpoint = start.radius * 0.7
    slack = 0.0
    while True:
        cma.tell((yield cma.ask()))
        radius, spread = cma.radius, cma.spread
        if spread <= tolerances.precision and (
            radius < CONVERGED_RADIUS
            or spread <= tolerances.rounding + 1e-12 * tolerances.precision
        ):
            converged = True
            break
        if radius < 1e-16 or cma.stale > patience:
            converged = radius < CONVERGED_RADIUS or spread <= tolerances.precision
            slack = 3 * spread if radius < 1e-13 and math.isfinite(spread) else 0
            break
        if (
            radius < floor
            and cma.leading_value - HOPE * spread > tolerances.best + tolerances.tolerance
        ):
            converged = False
            break
        if radius < checkpoint:
            checkpoint = radius / 2
            if cma.generation >= 3:
                trail.append((radius, spread))
            known = is_futile(cma) if is_futile else None
            known = known or (yield from _known_goal(context, cma))
            if known is not None:
                return known
    point, value = cma.best_point, cma.best_value
    if start.value < value:
        point, value = start.point, start.value
    # The best point may be one that the population has left behind, in another basin.
    converged &= cma.leading_value - value <= HOPE * spread + 30 * tolerances.precision
    return Basin(point, value, radius, converged, slack)


def _known_goal(context: Context, cma: Cma) -> Steps[Basin | None]:
    known, distance = context.optima.nearest(cma.mean)
    if known is None or distance > 3 * cma.radius * math.sqrt(context.dim):
        return None
    if cma.best_value <= known.value:
        return None
    ceiling = cma.leading_value + cma.spread
    same = yield from share_basin(cma.mean[None], known.point[None], np.array([ceiling]), 3)
    return known if same[0] else None
