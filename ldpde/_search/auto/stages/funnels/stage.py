"""Scout for the wells of rugged funnels, and follow the most promising one down."""

import math
from collections import deque
from dataclasses import replace
from functools import partial
from weakref import WeakSet

import numpy as np

from ldpde import _core
from ldpde._search.auto.repulsion import approached_optimum
from ldpde._search.auto.stages.funnels.funnel import Funnel
from ldpde._search.auto.stages.funnels.lattice import Lattice
from ldpde._search.auto.stages.funnels.well import Well, measure_well
from ldpde._search.auto.state import SearchState
from ldpde._search.local.basin import Basin
from ldpde._search.local.evolution import evolve, population_size
from ldpde._search.protocol import Steps
from ldpde._typing import Floats

# A funnel costs about 300 dim**2 evaluations. Another may be followed beside it for each twelve
# times that which the search has spent, so that little is left unfinished when the budget ends.
EVALS_PER_PARALLEL_FUNNEL = 3600
FROM_LOCAL_OPTIMUM, FROM_BEST_WELL = 0.2, 0.4  # shares of the scouts; the others start anywhere
DOUBTS = 2  # searches from the best optimum that must fail before it counts as a funnel's bottom
REUSE = 0.4  # a well's merit shrinks by this for each funnel that was followed on its lattice
BLANK_SCOUTS = 12  # so many that meet no well show a rough function to be only kinked or rounded


class Funnels:
    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._wells: deque[Well] = deque(maxlen=4 * state.dim + 10)
        self._lattices: deque[Lattice] = deque(maxlen=4)
        self._dead_ends: deque[Floats] = deque(maxlen=32)
        self._probed: WeakSet[Basin] = WeakSet()  # where a search has begun or ended
        self._n_scouting = self._n_scouted = self._n_following = 0
        self._failures = 0.0
        self._is_confirming, self._n_doubts = False, DOUBTS
        self._has_met_well = False

    @property
    def promise(self) -> float:
        return 5 / (1 + self._failures / 15)

    @property
    def rules_out_wells(self) -> bool:
        return not self._has_met_well and self._n_scouted >= BLANK_SCOUTS

    def next_job(self, n_running: int) -> Steps[bool] | None:
        spent, dim = self._state.spent, self._state.dim
        if n_running and self._n_following > spent / (EVALS_PER_PARALLEL_FUNNEL * dim**2):
            return None
        if not self._state.is_confirmed and not self._is_confirming:
            leader, _ = self._state.archive.optima.nearest(self._state.random.uniform(dim))
            if leader:
                return self._confirm(leader)
        if not self._wells or self._n_scouted < dim + 2:
            is_enough = self._wells and self._n_scouted + self._n_scouting >= dim + 4
            return None if n_running and is_enough else self._scout()
        self._n_scouted = 0
        well = self._best_well()
        self._wells.remove(well)
        return self._follow(well)

    def _best_well(self) -> Well:
        """Near the centre of a funnel, a well is deep beside the gap left to the best value."""
        wells, best = self._wells, self._state.tolerances.best
        merits = self._clearance(np.array([well.bottom.point for well in wells]))
        merits *= [well.rise / (well.bottom.value - best + well.rise / 20) for well in wells]
        merits *= [REUSE**well.lattice.n_uses if well.lattice else 1 for well in wells]
        return wells[int(merits.argmax())]

    def _confirm(self, leader: Basin) -> Steps[bool]:
        """The best optimum so far may itself be a well on the side of a funnel."""
        state, value, is_new = self._state, leader.value, False
        self._is_confirming = True
        if well := (yield from measure_well(state, replace(leader))):
            yield from well.adopt(list(self._lattices))
            is_new = yield from self._follow(well)
        self._n_doubts = DOUBTS if is_new else self._n_doubts - 1
        if self._n_doubts <= 0 or (well and well.lattice):
            state.confirm(value)
        self._is_confirming = False
        return is_new

    def _follow(self, well: Well) -> Steps[bool]:
        exact = yield from measure_well(self._state, well.bottom, well.width)
        if exact is None:
            return False
        well.width, well.rise = exact.width, exact.rise
        self._n_following += 1
        self._dead_ends.append(well.bottom.point)
        funnel = Funnel(self._state, well)
        end = yield from funnel.follow()
        if well.lattice:
            well.lattice.n_uses += 1
        elif funnel.lattice.is_complete:
            funnel.lattice.n_uses = 2 if end.converged else 0
            self._lattices.append(funnel.lattice)
            for other in list(self._wells):
                yield from other.adopt([funnel.lattice])
        self._n_following -= 1
        self._dead_ends.append(end.point)
        self._probed.add(end)
        is_new = yield from self._state.archive.enter(end)
        self._failures = 0 if is_new else self._failures + 1
        return is_new

    def _scout(self) -> Steps[bool]:
        state = self._state
        size, is_futile = population_size(state.dim, 1.4), partial(approached_optimum, state)
        start = self._choose_start()
        self._n_scouting += 1
        for _ in range(2):
            floor = start.radius / 10
            bottom = yield from evolve(state, start, size, floor=floor, is_futile=is_futile)
            is_global = state.archive.is_global(bottom)
            well = None if is_global else (yield from measure_well(state, bottom))
            if well is None or well.width <= 3 * start.radius:
                break
            # Its steps were so small that a ripple inside the well may have trapped it.
            start = Basin(bottom.point, bottom.value, well.width / 2)
        self._n_scouting -= 1
        self._n_scouted += 1
        if well is None:
            self._failures += 0.2
            return (yield from state.archive.enter(bottom))
        self._has_met_well = True
        yield from well.adopt(list(self._lattices))
        self._wells.append(well)
        return False

    def _choose_start(self) -> Basin:
        state, dim = self._state, self._state.dim
        chance = state.random.chance()
        if chance < FROM_LOCAL_OPTIMUM and (basin := self._unexplained_basin()):
            self._probed.add(basin)
            return Basin(basin.point, basin.value, 0.002)
        if chance > 1 - FROM_BEST_WELL and len(self._wells) > 2:
            well = self._best_well()
            point = well.bottom.point + 0.1 * state.random.normal(dim)
            return Basin(point.clip(0.1, 0.9), math.inf, well.width / 2)
        # In many variables the middle of the box is nearer to any point than a random one is.
        points = 0.5 + min(1, 2 / math.sqrt(dim)) * (state.random.uniform((4, dim)) - 0.5)
        point = points[self._clearance(points).argmax()]
        return Basin(point, math.inf, state.random.log_uniform(0.003, 0.015))

    def _unexplained_basin(self) -> Basin | None:
        """Of the local optima around a random point, the best for its distance from known ones."""
        archive = self._state.archive
        nodes, _ = archive.basins.query(self._state.random.uniform((1, self._state.dim)), 128)
        basins = archive.basins.basins_at(nodes[nodes >= 0])
        local = [
            basin for basin in basins if basin not in self._probed and basin not in archive.optima
        ]
        if not local:
            return None
        clearance = self._clearance(np.array([basin.point for basin in local]))
        gaps = np.array([basin.value for basin in local]) - self._state.tolerances.best
        with np.errstate(over="ignore"):
            return local[int(np.argmin(gaps / (clearance + 1e-9) ** 3))]

    def _clearance(self, points: Floats) -> Floats:
        """The distance to a known optimum, or twice that to where a funnel was followed."""
        squared = self._state.archive.optima.query(points, 1)[1].min(
            axis=1, initial=points.shape[1]
        )
        if self._dead_ends:
            to_ends = _core.squared_distances(points, np.array(self._dead_ends))
            squared = np.minimum(squared, 4 * to_ends.min(axis=1))
        clearance: Floats = np.sqrt(squared)
        return clearance
