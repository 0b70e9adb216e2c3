"""Sample the box, tell the basins apart, and descend in each new one.

Each round draws a Latin hypercube, twice as large as the one before. The hill-valley test picks
the *seeds* among its better half: the points that lie in no known basin, nor in that of a better
point. The best seeds get a descent, and more of them do while descents keep finding optima.
"""

import math

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.descent import descend
from ldpde._search.minima.screening import SMOOTH_FIT
from ldpde._search.minima.separate import find_seeds
from ldpde._search.minima.state import SearchState
from ldpde._search.minima.warm_start import MAX_STARTS, thinned

MAX_SAMPLE = 1024  # telling the basins apart takes time in proportion to its square
SPARSE = 128  # points: the tests in a sample of up to this size would step over ridges,
SPARSE_REACH = 0.15  # so they join no points that are further apart in each variable
LEAST_SEEDS = 4  # that get a descent in each round
POINTS_PER_SEED = 10  # of the sample, for each variable, earn one more
SEEDS_PER_FIND = 3  # more for each new optimum
PROMISE = 0.08  # they find easy optima soonest, but give no evidence for stopping
FEW_VARIABLES = 3  # in more, a sample says less and less about the basins


class Samples:
    """The rounds' samples, with `x0` in the first. The latest is the search's population."""

    def __init__(self, state: SearchState) -> None:
        self._state, self._x0 = state, state.task.x0
        self._known = np.empty((0, state.dim)), np.empty(0)
        self.points, self.values = self._known
        self.n_drawn = 0

    def thin_x0(self) -> Steps[None]:
        """Take in a warm start before the search begins, so that no stage is charged for it."""
        if len(self._x0) > MAX_STARTS:
            self._known = yield from thinned(self._x0)
            self._state.tolerances.note_batch(*self._known)
            self._x0 = self._x0[:0]

    def draw(self, size: int) -> Steps[tuple[Floats, Floats]]:
        """Points and their values, best first."""
        x0, self._x0 = self._x0, self._x0[:0]
        points = np.concatenate([x0, self._state.sampler.latin_hypercube(size)])
        values = yield points
        self._state.tolerances.note_sample(values[len(x0) :])
        points, values = np.vstack([self._known[0], points]), np.append(self._known[1], values)
        self._known = points[:0], values[:0]
        order = np.argsort(values, kind="stable")[: 2 * MAX_SAMPLE]
        self.points, self.values = points[order], values[order]
        self.n_drawn += 1
        return self.points, self.values


class Rounds:
    def __init__(self, state: SearchState, samples: Samples, size: int) -> None:
        self._state, self._samples, self._size = state, samples, size
        self._seeds: list[Basin] = []  # best last
        self._patience = 0  # how many more of them get a descent
        self._n_sampling = self._n_descending = 0

    @property
    def promise(self) -> float:
        state = self._state
        few = min(1, FEW_VARIABLES / state.dim)
        return state.smoothness.share * (1 if state.task.keep == "all" else PROMISE * few)

    @property
    def has_open_work(self) -> bool:
        """Each seed lies in a basin not yet known, and the first round holds the user's x0."""
        has_seeds = bool(self._seeds) and self._patience > 0
        return has_seeds or self._n_descending + self._n_sampling > 0 or not self._samples.n_drawn

    def next_job(self, n_running: int) -> Steps[bool] | None:
        if self._seeds and self._patience > 0:
            self._patience -= 1
            return self._descend(self._seeds.pop())
        # What the last descents find saves the next round from looking for it again.
        if self._n_sampling or (n_running and self._size < MAX_SAMPLE):
            return None
        return None if self._state.is_finishing() and self._samples.n_drawn else self._sample()

    def _sample(self) -> Steps[bool]:
        size, dim = self._size, self._state.dim
        self._size = min(2 * size, MAX_SAMPLE)
        self._n_sampling += 1
        points, values = yield from self._samples.draw(size)
        kept = len(points) // 2 if self._state.tolerances.goal < math.inf else len(points)
        reach = SPARSE_REACH * math.sqrt(dim) if size <= SPARSE else math.inf
        spacing = size ** (-1 / dim)
        seeds = yield from find_seeds(self._state, points[:kept], values[:kept], spacing, reach)
        self._seeds = seeds[::-1]
        self._patience = max(LEAST_SEEDS, size // (POINTS_PER_SEED * dim))
        self._n_sampling -= 1
        return False

    def _descend(self, seed: Basin) -> Steps[bool]:
        self._n_descending += 1
        state = self._state
        end = yield from state.screen.watch(descend(state, seed), seed, SMOOTH_FIT)
        is_new = end is not None and (yield from state.report(end))
        self._patience += SEEDS_PER_FIND * is_new
        self._n_descending -= 1
        return is_new
