"""Wide restarts of CMA-ES, for the broad funnels of rugged functions in many variables.

A wide cloud averages the ruggedness away and follows the trend. While it is wide it is repelled
from the known optima (see `repulsion`), so that it feels the other funnels. Then it descends
freely. Populations grow after failures, as in IPOP-CMA-ES, but small ones are still drawn.
"""

import math
from functools import partial
from weakref import WeakKeyDictionary

from ldpde._jobs.protocol import Steps
from ldpde._local._cma import Cma
from ldpde._local.basin import Basin
from ldpde._local.descent import NARROWING
from ldpde._local.evolution import evolve, population_size
from ldpde._search.minima.repulsion import Repulsion, approached_optimum
from ldpde._search.minima.state import SearchState

PROMISE = 2.5
LEAST_POPULATION = 1.2  # in default sizes of CMA-ES
# The largest population grows by one such size for so many failures, up to so many sizes: first
# quickly, then slowly. Large ones see through more ruggedness, and cost more.
GROWTH = (8, 2), (100, 6)
FIRST_RADII = 0.08, 0.25
FREE_RADIUS = 0.03  # a population this narrow has chosen its funnel, and is repelled no longer
WIDE_GENERATIONS = 20  # at most
WIDE_GENERATIONS_PER_VARIABLE = 3  # more
RETURN_RADIUS = 2e-3  # a cloud this narrow, and this near to an optimum, has come back to it


class Restarts:
    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._extra_powers: WeakKeyDictionary[Basin, float] = WeakKeyDictionary()
        self._n_failures = 0
        self._returned_to = math.inf

    @property
    def promise(self) -> float:
        return PROMISE * self._state.ruggedness

    def next_job(self, n_running: int) -> Steps[bool]:
        state, dim, random = self._state, self._state.dim, self._state.random
        growth = 1 + sum(min(self._n_failures / failures, most) for failures, most in GROWTH)
        size = population_size(dim, LEAST_POPULATION * random.log_uniform(1, growth))
        repulsion = Repulsion(state, self._extra_powers)
        cma = Cma(
            random, state.anywhere(1)[0], random.log_uniform(*FIRST_RADII), size, 0, state.space
        )
        n_generations = WIDE_GENERATIONS + WIDE_GENERATIONS_PER_VARIABLE * dim
        while cma.radius > FREE_RADIUS and cma.generation < n_generations:
            points = cma.ask()
            cma.tell(repulsion.deflate(points, (yield points)))
        start = Basin(cma.mean, math.inf, min(cma.radius, FREE_RADIUS))
        if state.is_confirmed:
            field, is_futile = state, partial(approached_optimum, state)
        else:  # only a true return confirms an optimum, so none may attract from afar
            field, is_futile = state.without_optima(), partial(_returned, state)
        floor = FREE_RADIUS / NARROWING
        end = yield from evolve(field, start, size, floor=floor, is_futile=is_futile, polish=True)
        is_new = yield from state.report_cloud(end)
        self._n_failures = 0 if is_new else self._n_failures + 1
        if state.is_confirmed:
            if not is_new:
                repulsion.learn(end)
        elif end in state.optima and not is_new:
            # Two returns to optima of one value are unlikely among the many wells of a funnel.
            if abs(end.value - self._returned_to) <= state.tolerances.tolerance:
                state.confirm(state.archive.best)
            self._returned_to = end.value
        return is_new


def _returned(state: SearchState, cma: Cma) -> Basin | None:
    known, distance = state.optima.nearest(cma.mean)
    return known if max(distance / math.sqrt(state.dim), cma.radius) < RETURN_RADIUS else None
