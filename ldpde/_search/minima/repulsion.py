"""A soft taboo: values are scaled up near known optima, so that a search feels other funnels."""

import math
from collections.abc import MutableMapping
from functools import cached_property

import numpy as np

from ldpde._common.typing import Floats
from ldpde._local._cma import Cma
from ldpde._local.basin import Basin
from ldpde._search.minima._deflation import deflate
from ldpde._search.minima.state import SearchState

MAX_REPELLERS = 16
# Root mean square distances from an optimum:
REACH = 0.5  # nothing repels beyond this
CAPTURE = 0.12  # a descent that ends within this has been wasted on it
# The gap to the best value is divided by a power of the distance. Near 1, that levels a funnel.
POWER = 0.7
HARDER = 0.08  # what an optimum's power gains by a restart that is wasted on it
SOFTER = 0.04  # what it loses by another
LEAST_EXTRA = -0.4  # of those changes in all
MOST_EXTRA = 0.6
POWER_FACTORS = 0.7, 1.3  # each restart draws its own, since funnels differ in shape
CLOUD = 3  # radii within which a population can still come to an optimum
ALONE = 3  # an optimum owns a point from which all others are so many times as far


class Repulsion:
    """For one descent, which keeps the repellers and powers that it began with."""

    def __init__(self, state: SearchState, extra_powers: MutableMapping[Basin, float]) -> None:
        self._state, self._extra = state, extra_powers

    @cached_property
    def _repellers(self) -> tuple[list[Basin], Floats, Floats]:
        state, optima = self._state, self._state.optima
        nodes, _ = optima.query(state.anywhere(1), MAX_REPELLERS)
        nodes = nodes[nodes >= 0]
        basins = optima.basins_at(nodes)
        powers = np.array([POWER + self._extra.get(basin, 0) for basin in basins])
        return basins, optima.points_at(nodes), powers * state.random.log_uniform(*POWER_FACTORS)

    def deflate(self, points: Floats, values: Floats) -> Floats:
        _, centers, powers = self._repellers
        state = self._state
        if not state.is_confirmed:
            return values
        reach = REACH * math.sqrt(state.dim)
        return deflate(points, values, state.tolerances.best, centers, powers, reach)

    def learn(self, end: Basin) -> None:
        """Push harder from an optimum that a restart was wasted on; ease off otherwise."""
        if wasted_on := owner(self._state, end.point, CAPTURE):
            self._extra[wasted_on] = min(self._extra.get(wasted_on, 0) + HARDER, MOST_EXTRA)
        else:
            for basin in self._repellers[0]:
                self._extra[basin] = max(self._extra.get(basin, 0) - SOFTER, LEAST_EXTRA)


def approached_optimum(state: SearchState, cma: Cma) -> Basin | None:
    """The known optimum, if any, on which a descent is closing in."""
    return owner(state, cma.mean, min(CLOUD * cma.radius, CAPTURE))


def owner(state: SearchState, point: Floats, radius: float) -> Basin | None:
    """The optimum within this root mean square distance, if it is alone there."""
    optima = state.optima
    nearest, distance = optima.nearest(point)
    if distance >= radius * math.sqrt(state.dim) or not state.is_confirmed:
        return None
    return nearest if optima.query(point[None], 2)[1][0, 1] > (ALONE * distance) ** 2 else None
