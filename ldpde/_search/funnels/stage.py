"""Scout for the pits of rugged funnels, and follow the most promising one down."""

import math
from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np

from ldpde import _core
from ldpde._search.basin import Basin
from ldpde._search.evolution import evolve, population_size
from ldpde._search.funnels.funnel import Funnel
from ldpde._search.funnels.lattice import Lattice
from ldpde._search.funnels.pit import Pit, measure_pit
from ldpde._search.protocol import Steps
from ldpde._search.repulsion import captor
from ldpde._search.terrain import Terrain
from ldpde._typing import Floats

# A funnel costs about 300 dim**2 evaluations. Another may be followed beside it for each twelve
# times that which the search has spent, so that little is left unfinished when the budget ends.
EVALS_PER_PARALLEL_FUNNEL = 3600
FROM_LOCAL_OPTIMUM, FROM_BEST_PIT = 0.2, 0.4  # shares of the scouts; the others start anywhere
DOUBTS = 2  # searches from the best optimum that must fail before it counts as a funnel's bottom
REUSE = 0.4  # a pit's merit shrinks by this for each funnel that was followed on its lattice
BLANK_SCOUTS = 12  # so many that meet no pit show a rough function to be only kinked or rounded


class Funnels:
    def __init__(self, terrain: Terrain) -> None:
        self._terrain = terrain
        self._pits: deque[Pit] = deque(maxlen=4 * terrain.dim + 10)
        self._lattices: deque[Lattice] = deque(maxlen=4)
        self._dead_ends: deque[Floats] = deque(maxlen=32)
        self._n_scouting = self._n_scouted = self._n_following = 0
        self._failures = 0.0
        self._is_confirming, self._n_doubts = False, DOUBTS
        self._has_met_pit = False

    @property
    def promise(self) -> float:
        return 5 / (1 + self._failures / 15)

    @property
    def rules_out_pits(self) -> bool:
        return not self._has_met_pit and self._n_scouted >= BLANK_SCOUTS

    def next_job(self, n_running: int) -> Steps[bool] | None:
        spent, dim = self._terrain.spent, self._terrain.dim
        if n_running and self._n_following > spent / (EVALS_PER_PARALLEL_FUNNEL * dim**2):
            return None
        if not self._terrain.is_confirmed and not self._is_confirming:
            leader, _ = self._terrain.archive.optima.nearest(self._terrain.random.uniform(dim))
            if leader:
                return self._confirm(leader)
        if not self._pits or self._n_scouted < dim + 2:
            is_enough = self._pits and self._n_scouted + self._n_scouting >= dim + 4
            return None if n_running and is_enough else self._scout()
        self._n_scouted = 0
        pit = self._best_pit()
        self._pits.remove(pit)
        return self._follow(pit)

    def _best_pit(self) -> Pit:
        """Near the centre of a funnel, a pit is deep beside the gap left to the best value."""
        pits, best = self._pits, self._terrain.levels.best
        merits = self._clearance(np.array([pit.bottom.point for pit in pits]))
        merits *= [pit.rise / (pit.bottom.value - best + pit.rise / 20) for pit in pits]
        merits *= [REUSE**pit.lattice.n_uses if pit.lattice else 1 for pit in pits]
        return pits[int(merits.argmax())]

    def _confirm(self, leader: Basin) -> Steps[bool]:
        """The best optimum so far may itself be a pit on the side of a funnel."""
        terrain, value, is_new = self._terrain, leader.value, False
        self._is_confirming = True
        if pit := (yield from measure_pit(terrain, replace(leader))):
            yield from pit.adopt(list(self._lattices))
            is_new = yield from self._follow(pit)
        self._n_doubts = DOUBTS if is_new else self._n_doubts - 1
        if self._n_doubts <= 0 or (pit and pit.lattice):
            terrain.confirmed_value = min(value, terrain.confirmed_value)
        self._is_confirming = False
        return is_new

    def _follow(self, pit: Pit) -> Steps[bool]:
        exact = yield from measure_pit(self._terrain, pit.bottom, pit.width)
        if exact is None:
            return False
        pit.width, pit.rise = exact.width, exact.rise
        self._n_following += 1
        self._dead_ends.append(pit.bottom.point)
        funnel = Funnel(self._terrain, pit)
        end = yield from funnel.follow()
        if pit.lattice:
            pit.lattice.n_uses += 1
        elif funnel.lattice.is_complete:
            funnel.lattice.n_uses = 2 if end.converged else 0
            self._lattices.append(funnel.lattice)
            for other in list(self._pits):
                yield from other.adopt([funnel.lattice])
        self._n_following -= 1
        self._dead_ends.append(end.point)
        end.probed = True
        is_new = yield from self._terrain.archive.enter(end)
        self._failures = 0 if is_new else self._failures + 1
        return is_new

    def _scout(self) -> Steps[bool]:
        terrain = self._terrain
        size, is_futile = population_size(terrain.dim, 1.4), partial(captor, terrain)
        start = self._choose_start()
        self._n_scouting += 1
        for _ in range(2):
            floor = start.radius / 10
            bottom = yield from evolve(terrain, start, size, floor=floor, is_futile=is_futile)
            is_global = terrain.archive.is_global(bottom)
            pit = None if is_global else (yield from measure_pit(terrain, bottom))
            if pit is None or pit.width <= 3 * start.radius:
                break
            # Its steps were so small that a ripple inside the pit may have trapped it.
            start = Basin(bottom.point, bottom.value, pit.width / 2)
        self._n_scouting -= 1
        self._n_scouted += 1
        if pit is None:
            self._failures += 0.2
            return (yield from terrain.archive.enter(bottom))
        self._has_met_pit = True
        yield from pit.adopt(list(self._lattices))
        self._pits.append(pit)
        return False

    def _choose_start(self) -> Basin:
        terrain, dim = self._terrain, self._terrain.dim
        chance = terrain.chance()
        if chance < FROM_LOCAL_OPTIMUM and (basin := self._unexplained_basin()):
            basin.probed = True
            return Basin(basin.point, basin.value, 0.002)
        if chance > 1 - FROM_BEST_PIT and len(self._pits) > 2:
            pit = self._best_pit()
            point = pit.bottom.point + 0.1 * terrain.random.normal(dim)
            return Basin(point.clip(0.1, 0.9), math.inf, pit.width / 2)
        # In many variables the middle of the box is nearer to any point than a random one is.
        points = 0.5 + min(1, 2 / math.sqrt(dim)) * (terrain.random.uniform((4, dim)) - 0.5)
        point = points[self._clearance(points).argmax()]
        return Basin(point, math.inf, terrain.log_uniform(0.003, 0.015))

    def _unexplained_basin(self) -> Basin | None:
        """Of the local optima around a random point, the best for its distance from known ones."""
        archive = self._terrain.archive
        nodes, _ = archive.basins.query(self._terrain.random.uniform((1, self._terrain.dim)), 128)
        basins = archive.basins.basins_at(nodes[nodes >= 0])
        local = [basin for basin in basins if not basin.probed and basin not in archive.optima]
        if not local:
            return None
        clearance = self._clearance(np.array([basin.point for basin in local]))
        gaps = np.array([basin.value for basin in local]) - self._terrain.levels.best
        with np.errstate(over="ignore"):
            return local[int(np.argmin(gaps / (clearance + 1e-9) ** 3))]

    def _clearance(self, points: Floats) -> Floats:
        """The distance to a known optimum, or twice that to where a funnel was followed."""
        squared = self._terrain.archive.optima.query(points, 1)[1].min(
            axis=1, initial=points.shape[1]
        )
        if self._dead_ends:
            to_ends = _core.squared_distances(points, np.array(self._dead_ends))
            squared = np.minimum(squared, 4 * to_ends.min(axis=1))
        clearance: Floats = np.sqrt(squared)
        return clearance
