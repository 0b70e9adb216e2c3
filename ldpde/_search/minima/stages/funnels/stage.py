"""Send scouts to find wells, and follow the funnel of the most promising one.

A scout is a short run of CMA-ES with small steps. It starts at a random point, at a local optimum
that another stage met, or near the best well so far. After a few scouts, the well of greatest

    merit = clearance * rise / (value of the bottom - best value)

is followed down. The clearance is the distance to the known optima and to the *dead ends*, where
earlier funnels began and ended. The lattice of each funnel is kept, since it may hold in others.
"""

import math
from collections import deque
from dataclasses import replace
from functools import partial
from weakref import WeakSet

import numpy as np

from ldpde import _core
from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.evolution import evolve, population_size
from ldpde._search.minima.repulsion import approached_optimum
from ldpde._search.minima.stages.funnels.funnel import Funnel
from ldpde._search.minima.stages.funnels.lattice import Lattice
from ldpde._search.minima.stages.funnels.well import Well, measure_well
from ldpde._search.minima.state import SearchState

# A funnel costs about 300 dim**2 evaluations. Another may be followed beside it for each twelve
# times that which the search has spent, so that little is left unfinished when the budget ends.
EVALS_PER_PARALLEL_FUNNEL = 3600
FROM_LOCAL_OPTIMUM = 0.2  # of the scouts start there
FROM_BEST_WELL = 0.4  # of them start near that, and the others anywhere
DOUBTS = 2  # searches from the best optimum that must fail before it counts as a funnel's bottom
REUSE = 0.4  # a well's merit shrinks by this for each funnel that was followed on its lattice

PROMISE = 10  # the stage's claim on the budget of a rugged function
HALVING_FAILURES = 15  # after which that claim has halved
BLANK_FAILURE = 0.2  # what a scout that meets no well counts, beside a funnel that gives nothing

# How much is remembered: a wider choice against the time and evaluations to go through it.
WELLS = 10
WELLS_PER_VARIABLE = 4  # more
LATTICES = 4
DEAD_ENDS = 32
MIN_SCOUTS = 2  # and one for each variable, before a well is chosen
MAX_SCOUTS = 4  # and one for each variable, that are sent for one choice
GAP_FLOOR = 0.05  # of a well's rise, added to its gap, so that no merit is infinite
SPENT_USES = 2  # at which a new lattice starts if its own funnel has been followed to the end

SCOUT_POPULATION = 1.4  # in default sizes of CMA-ES: its cost against stopping in a ripple
SCOUT_RADII = 0.003, 0.015  # the range of first radii: staying in one well against leaving ripples
SCOUT_NARROWING = 10  # a scout ends once its radius has shrunk by this factor
TRAPPED = 3  # a scout is repeated with longer steps if its well is so many first radii wide
LOCAL_RADIUS = 0.002  # of a scout that starts at a local optimum
SCATTER = 0.1  # of the starts around the best well
MARGIN = 0.1  # their least distance from a face
N_CANDIDATES = 4  # random starts, of which the one furthest from what is known is taken
N_NEARBY = 128  # local optima among which a start is chosen
CLEARANCE_POWER = 3  # in that choice, the weight of distance from what is known against value


class Funnels:
    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._wells: deque[Well] = deque(maxlen=WELLS_PER_VARIABLE * state.dim + WELLS)
        self._lattices: deque[Lattice] = deque(maxlen=LATTICES)
        self._dead_ends: deque[Floats] = deque(maxlen=DEAD_ENDS)
        self._probed: WeakSet[Basin] = WeakSet()  # where a search has begun or ended
        self._n_scouting = self._n_scouted = self._n_following = 0
        self._failures = 0.0
        self._is_confirming, self._n_doubts = False, DOUBTS

    @property
    def promise(self) -> float:
        return PROMISE * self._state.ruggedness / (1 + self._failures / HALVING_FAILURES)

    def next_job(self, n_running: int) -> Steps[bool] | None:
        spent, dim = self._state.spent, self._state.dim
        if n_running and self._n_following > spent / (EVALS_PER_PARALLEL_FUNNEL * dim**2):
            return None
        if not self._state.is_confirmed and not self._is_confirming:
            leader, _ = self._state.optima.nearest(self._state.anywhere(1)[0])
            if leader:
                return self._confirm(leader)
        if not self._wells or self._n_scouted < dim + MIN_SCOUTS:
            is_enough = self._wells and self._n_scouted + self._n_scouting >= dim + MAX_SCOUTS
            return None if n_running and is_enough else self._scout()
        self._n_scouted = 0
        well = self._best_well()
        self._wells.remove(well)
        return self._follow(well)

    def _best_well(self) -> Well:
        """Near the centre of a funnel, a well is deep beside the gap left to the best value."""
        wells, best = self._wells, self._state.tolerances.best
        merits = self._clearance(np.array([well.bottom.point for well in wells]))
        merits *= [well.rise / (well.bottom.value - best + GAP_FLOOR * well.rise) for well in wells]
        merits *= [REUSE**well.lattice.n_uses if well.lattice else 1 for well in wells]
        return wells[int(merits.argmax())]

    def _confirm(self, leader: Basin) -> Steps[bool]:
        """The best optimum so far may itself be a well on the side of a funnel."""
        state, value, is_new = self._state, leader.value, False
        self._is_confirming = True
        if well := (yield from measure_well(state, replace(leader))):
            yield from well.adopt(self._state.space, list(self._lattices))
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
            funnel.lattice.n_uses = SPENT_USES if end.converged else 0
            self._lattices.append(funnel.lattice)
            for other in list(self._wells):
                yield from other.adopt(self._state.space, [funnel.lattice])
        self._n_following -= 1
        self._dead_ends.append(end.point)
        self._probed.add(end)
        is_new = yield from self._state.report_cloud(end)
        self._failures = 0 if is_new else self._failures + 1
        return is_new

    def _scout(self) -> Steps[bool]:
        state = self._state
        size = population_size(state.dim, SCOUT_POPULATION)
        is_futile = partial(approached_optimum, state)
        start = self._choose_start()
        self._n_scouting += 1
        for _ in range(2):
            floor = start.radius / SCOUT_NARROWING
            bottom = yield from evolve(state, start, size, floor=floor, is_futile=is_futile)
            is_global = state.archive.is_wanted(bottom)
            well = None if is_global else (yield from measure_well(state, bottom))
            if well is None or well.width <= TRAPPED * start.radius:
                break
            # Its steps were so small that a ripple inside the well may have trapped it.
            start = Basin(bottom.point, bottom.value, well.width / 2)
        self._n_scouting -= 1
        self._n_scouted += 1
        if well is None:
            self._failures += BLANK_FAILURE
            return (yield from state.report_cloud(bottom))
        yield from well.adopt(self._state.space, list(self._lattices))
        self._wells.append(well)
        return False

    def _choose_start(self) -> Basin:
        state, dim = self._state, self._state.dim
        chance = state.random.chance()
        if chance < FROM_LOCAL_OPTIMUM and (basin := self._unexplained_basin()):
            self._probed.add(basin)
            return Basin(basin.point, basin.value, LOCAL_RADIUS)
        if chance > 1 - FROM_BEST_WELL and len(self._wells) > 2:
            well = self._best_well()
            point = well.bottom.point + SCATTER * state.random.normal(dim)
            return Basin(state.space.clip(point, MARGIN), math.inf, well.width / 2)
        # In many variables the middle of the box is nearer to any point than a random one is.
        points = (
            state.space.corner
            + 0.5
            + min(1, 2 / math.sqrt(dim)) * (state.random.uniform((N_CANDIDATES, dim)) - 0.5)
        )
        point = points[self._clearance(points).argmax()]
        return Basin(point, math.inf, state.random.log_uniform(*SCOUT_RADII))

    def _unexplained_basin(self) -> Basin | None:
        """Of the local optima around a random point, the best for its distance from known ones."""
        archive = self._state.archive
        nodes, _ = archive.basins.query(self._state.anywhere(1), N_NEARBY)
        basins = archive.basins.basins_at(nodes[nodes >= 0])
        local = [
            basin for basin in basins if basin not in self._probed and basin not in archive.optima
        ]
        if not local:
            return None
        clearance = self._clearance(np.array([basin.point for basin in local]))
        gaps = np.array([basin.value for basin in local]) - self._state.tolerances.best
        with np.errstate(over="ignore"):
            return local[int(np.argmin(gaps / (clearance + 1e-9) ** CLEARANCE_POWER))]

    def _clearance(self, points: Floats) -> Floats:
        """The distance to a known optimum, or twice that to where a funnel was followed."""
        squared = self._state.optima.query(points, 1)[1].min(axis=1, initial=points.shape[1])
        if self._dead_ends:
            to_ends = _core.squared_distances(points, np.array(self._dead_ends))
            squared = np.minimum(squared, 4 * to_ends.min(axis=1))
        clearance: Floats = np.sqrt(squared)
        return clearance
