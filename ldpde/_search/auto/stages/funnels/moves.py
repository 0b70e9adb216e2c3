"""Three ways toward the centre of a funnel, on the lattice of its bottoms."""

import math

import numpy as np

from ldpde._search.auto.stages.funnels.lattice import Lattice
from ldpde._search.auto.state import SearchState
from ldpde._search.local._cma import Cma
from ldpde._search.local.basin import Basin
from ldpde._search.local.evolution import population_size
from ldpde._search.protocol import Steps
from ldpde._typing import Floats


def stride(lattice: Lattice, bottom: Basin) -> Steps[Floats]:
    """Single steps, and the sums of those that lead down, for as long as some do."""
    point, value = bottom.point, bottom.value
    steps = np.concatenate([lattice.basis, -lattice.basis])
    while True:
        points = (point + steps).clip(0, 1)
        values = yield points
        order = np.argsort(values, kind="stable")[: np.count_nonzero(values < value)]
        if not order.size:
            return point
        sums = (point + np.cumsum(steps[order], axis=0)[1:]).clip(0, 1)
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
    blend = state.random.chance() * 0.6

    def judge(targets: Floats) -> Steps[tuple[Floats, Floats]]:
        points, n = lattice.place(origin, targets), len(targets)
        ridges = points + (random.integers(2, (n, len(lattice.basis))) - 0.5) @ lattice.basis
        gaps = (yield np.concatenate([points, ridges.clip(0, 1)])) - state.tolerances.best
        with np.errstate(all="ignore"):
            heights = np.where(gaps[n:] < np.inf, np.fmin(gaps[:n] / gaps[n:], np.inf), np.inf)
            return np.fmin(heights * gaps[n:] ** blend, np.inf), heights

    sigma = min(max(0.7 * lattice.cell, state.random.log_uniform(0.05, 0.15)), 0.2)
    start = origin + sigma / 2 * random.normal(dim)
    if afresh:
        sample = random.uniform((40 * dim, dim))
        start = sample[(yield from judge(sample))[0].argmin()]
    cma = Cma(random, start.clip(sigma, 1 - sigma), sigma, population_size(dim, 2.2), learning=0)
    for _ in range(40 + 2 * dim):
        scores, heights = yield from judge(cma.ask())
        cma.tell(scores)
        if cma.radius < 0.3 * lattice.cell or cma.stale >= 10 + dim:
            break
    return lattice.place(origin, cma.mean[None])[0], float(heights.min())


def leap(state: SearchState, lattice: Lattice, bottom: Basin) -> Steps[Floats]:
    """The lattice point at which a bowl with the slope found here would reach the best value.

    Near the centre a step gains less than its own imprecision costs. That cost is the same for a
    step and its opposite, and so drops out of the slope.
    """
    origin, rank = bottom.point, len(lattice.basis)
    steps = lattice.snap(0.45 * lattice.cell * state.random.normal((15 * rank, state.dim)))
    steps = steps[(np.abs(steps) <= np.minimum(origin, 1 - origin)).all(axis=1) & steps.any(axis=1)]
    if len(steps) < rank:
        return origin
    values = yield (origin + np.concatenate([steps, -steps])).clip(0, 1)
    if not np.isfinite(values).all():
        return origin
    ahead, behind = values.reshape(2, -1)
    slope = np.linalg.lstsq(steps, (ahead - behind) / 2, rcond=1e-6)[0]
    steepness = math.hypot(*slope)
    if not 0 < steepness < math.inf:
        return origin
    length = min(2 * (bottom.value - state.tolerances.best) / steepness, 1)
    target: Floats = lattice.place(origin, (origin - slope / steepness * length).clip(0, 1)[None])[
        0
    ]
    return target
