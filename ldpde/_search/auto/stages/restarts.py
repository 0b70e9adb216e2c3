"""Wide restarts of CMA-ES that keep away from known optima, and grow after failures."""

import math
from functools import partial
from weakref import WeakKeyDictionary

from ldpde._search.auto.repulsion import Repulsion, approached_optimum
from ldpde._search.auto.state import SearchState
from ldpde._search.local._cma import Cma
from ldpde._search.local.basin import Basin
from ldpde._search.local.evolution import evolve, population_size
from ldpde._search.protocol import Steps

FREE_RADIUS = 0.03  # a population this narrow has chosen its funnel, and is repelled no longer
RETURN_RADIUS = 2e-3


class Restarts:
    promise = 1.5

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._extra_powers: WeakKeyDictionary[Basin, float] = WeakKeyDictionary()
        self._n_failures = 0
        self._returned_to = math.inf

    def next_job(self, n_running: int) -> Steps[bool]:
        state, dim = self._state, self._state.dim
        # The largest population soon triples, and then grows slowly; small ones are still drawn.
        growth = 1 + min(self._n_failures / 8, 2) + min(self._n_failures / 100, 6)
        size = population_size(dim, 1.2 * state.random.log_uniform(1, growth))
        repulsion = Repulsion(state, self._extra_powers)
        sigma = state.random.log_uniform(0.08, 0.25)
        cma = Cma(state.random, state.random.uniform(dim), sigma, size, learning=0)
        while cma.radius > FREE_RADIUS and cma.generation < 20 + 3 * dim:
            points = cma.ask()
            cma.tell(repulsion.deflate(points, (yield points)))
        start = Basin(cma.mean, math.inf, min(cma.radius, FREE_RADIUS))
        if state.is_confirmed:
            field, is_futile = state, partial(approached_optimum, state)
        else:  # only a true return confirms an optimum, so none may attract from afar
            field, is_futile = state.without_archive(), partial(_returned, state)
        end = yield from evolve(field, start, size, floor=FREE_RADIUS / 10, is_futile=is_futile)
        is_new = yield from state.archive.enter(end, visitor=object())
        self._n_failures = 0 if is_new else self._n_failures + 1
        if state.is_confirmed:
            if not is_new:
                repulsion.learn(end)
        elif end in state.archive.optima and not is_new:
            # Two returns to optima of one value are unlikely among the many wells of a funnel.
            if abs(end.value - self._returned_to) <= state.tolerances.tolerance:
                state.confirm(state.archive.best)
            self._returned_to = end.value
        return is_new


def _returned(state: SearchState, cma: Cma) -> Basin | None:
    known, distance = state.archive.optima.nearest(cma.mean)
    return known if max(distance / math.sqrt(state.dim), cma.radius) < RETURN_RADIUS else None
