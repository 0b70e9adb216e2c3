"""Three ways toward the centre of a funnel, on the lattice of its bottoms.

`walk` serves far from the centre. It is CMA-ES with each point rounded to the lattice. With g the
gap to the best value at a lattice point, and r that on a ridge half a cell away, it minimises
(g / r) r^b: the well's height for b = 0, its value for b = 1. Each walk draws its own b.

`stride` serves near the centre. It is a pattern search whose steps are the basis vectors.

`leap` serves where `stride` is stuck. It fits a slope s to central differences on the lattice, and
goes 2 g / |s| downhill, which is where a round bowl with that slope has its centre.
"""

import math

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local._cma import Cma
from ldpde._local.basin import Basin
from ldpde._local.evolution import population_size
from ldpde._problem.variables.space import Space
from ldpde._search.minima.stages.funnels.lattice import Lattice
from ldpde._search.minima.state import SearchState

MAX_BLEND = 0.6  # the greatest b: the pull of other funnels against that of the box's corners
WALK_RADII = 0.05, 0.15  # the range of a walk's first radius: a wide view against staying near
LEAST_RADIUS = 0.7  # in cells, to reach other bottoms
MAX_RADIUS = 0.2  # of the box, to stay inside it
LAST_RADIUS = 0.3  # in cells: below it, nearly all points round to the same bottom
WALK_POPULATION = 2.2  # in default sizes of CMA-ES: cost against averaging over uneven bottoms
FRESH_SAMPLE = 40  # points for each variable, from which a walk over the whole box starts
GENERATIONS = 40  # the most that a walk may take
GENERATIONS_PER_VARIABLE = 2  # more
STALE_GENERATIONS = 10  # and one for each variable, without a gain, end a walk
LEAP_PAIRS = 15  # of opposite steps for each basis vector: cost against the slope's precision
LEAP_STEP = 0.45  # in cells, before rounding: most steps then combine a few basis vectors
SLOPE_RCOND = 1e-6  # directions that the steps span more weakly than this get no slope


def stride(space: Space, lattice: Lattice, bottom: Basin) -> Steps[Floats]:
    """Single steps, and the sums of those that lead down, for as long as some do."""
    point, value = bottom.point, bottom.value
    steps = np.concatenate([lattice.basis, -lattice.basis])
    while True:
        points = space.clip(point + steps)
        values = yield points
        order = np.argsort(values, kind="stable")[: np.count_nonzero(values < value)]
        if not order.size:
            return point
        sums = space.clip(point + np.cumsum(steps[order], axis=0)[1:])
        if len(sums):
            points, values = np.concatenate([points, sums]), np.append(values, (yield sums))
        point, value = points[values.argmin()], values.min()


def walk(
    state: SearchState, lattice: Lattice, origin: Floats, afresh: bool
) -> Steps[tuple[Floats, float]]:
    """Where an evolution strategy on the lattice ends, and the height of the wells there.

    It starts near the origin or, `afresh`, at the best of a sample of the whole box. Directions
    that the lattice lacks stay continuous.
    """
    random, dim = state.random, state.dim
    # Values fall toward the optima of other funnels too, and heights may fall toward the corners
    # of the box. Only this funnel's centre draws every blend of the two.
    blend = state.random.chance() * MAX_BLEND

    def judge(targets: Floats) -> Steps[tuple[Floats, Floats]]:
        points, n = lattice.place(state.space, origin, targets), len(targets)
        ridges = points + (random.integers(2, (n, len(lattice.basis))) - 0.5) @ lattice.basis
        gaps = (yield np.concatenate([points, state.space.clip(ridges)])) - state.tolerances.best
        with np.errstate(all="ignore"):
            heights = np.where(gaps[n:] < np.inf, np.fmin(gaps[:n] / gaps[n:], np.inf), np.inf)
            return np.fmin(heights * gaps[n:] ** blend, np.inf), heights

    sigma = min(max(LEAST_RADIUS * lattice.cell, random.log_uniform(*WALK_RADII)), MAX_RADIUS)
    start = origin + sigma / 2 * random.normal(dim)
    if afresh:
        sample = state.anywhere(FRESH_SAMPLE * dim)
        start = sample[(yield from judge(sample))[0].argmin()]
    size = population_size(dim, WALK_POPULATION)
    cma = Cma(random, state.space.clip(start, sigma), sigma, size, 0, state.space)
    for _ in range(GENERATIONS + GENERATIONS_PER_VARIABLE * dim):
        scores, heights = yield from judge(cma.ask())
        cma.tell(scores)
        if cma.radius < LAST_RADIUS * lattice.cell or cma.stale >= STALE_GENERATIONS + dim:
            break
    return lattice.place(state.space, origin, cma.mean[None])[0], float(heights.min())


def leap(state: SearchState, lattice: Lattice, bottom: Basin) -> Steps[Floats]:
    """The lattice point at which a bowl with the slope found here would reach the best value.

    Near the centre a step gains less than its own imprecision costs. That cost is the same for a
    step and its opposite, and so drops out of the slope.
    """
    origin, rank = bottom.point, len(lattice.basis)
    steps = lattice.snap(
        LEAP_STEP * lattice.cell * state.random.normal((LEAP_PAIRS * rank, state.dim))
    )
    steps = steps[(np.abs(steps) <= state.space.room(origin)).all(axis=1) & steps.any(axis=1)]
    if len(steps) < rank:
        return origin
    values = yield state.space.clip(origin + np.concatenate([steps, -steps]))
    if not np.isfinite(values).all():
        return origin
    ahead, behind = values.reshape(2, -1)
    slope = np.linalg.lstsq(steps, (ahead - behind) / 2, rcond=SLOPE_RCOND)[0]
    steepness = math.hypot(*slope)
    if not 0 < steepness < math.inf:
        return origin
    length = min(2 * (bottom.value - state.tolerances.best) / steepness, 1)
    aim = state.space.clip(origin - slope / steepness * length)
    target: Floats = lattice.place(state.space, origin, aim[None])[0]
    return target
