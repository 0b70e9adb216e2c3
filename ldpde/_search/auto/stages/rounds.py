"""The main stage: explore, tell the basins apart, and descend from the best of them."""

import math

from ldpde._search.auto.explore import MAX_SAMPLE, Explorer
from ldpde._search.auto.separate import find_seeds
from ldpde._search.auto.state import SearchState
from ldpde._search.local.basin import Basin
from ldpde._search.local.descent import descend
from ldpde._search.protocol import Steps

SPARSE = 128  # a smaller sample is not worth the generations


class Rounds:
    """Each round has twice the sample of the one before. Unless `smooth`, only CMA-ES descends."""

    def __init__(self, state: SearchState, explorer: Explorer, size: int, *, smooth: bool) -> None:
        self._state, self._explorer, self._size, self._smooth = state, explorer, size, smooth
        self._seeds: list[Basin] = []  # best last
        self._round = object()  # the one that they come from, which visits each basin once
        self._patience = 0  # how many more of them get a descent; each find adds some
        self._n_sampling = self._n_descending = 0

    @property
    def promise(self) -> float:
        state = self._state
        if self._smooth:
            return (state.smoothness.n_smooth + 1) / (
                state.smoothness.n_smooth + state.smoothness.n_rough + 1
            )
        return min(1, 3 / state.dim)  # a sample says less and less about basins

    @property
    def has_open_seeds(self) -> bool:
        return self._n_descending > 0 or (bool(self._seeds) and self._patience > 0)

    def next_job(self, n_running: int) -> Steps[bool] | None:
        if self._seeds and self._patience > 0:
            self._patience -= 1
            return self._descend(self._seeds.pop(), self._round)
        # What the last descents find saves the next round from looking for it again.
        if self._n_sampling or (n_running and self._size < MAX_SAMPLE):
            return None
        return self._sample()

    def _sample(self) -> Steps[bool]:
        size, dim = self._size, self._state.dim
        self._size = min(2 * size, MAX_SAMPLE)
        self._n_sampling += 1
        points, values = yield from self._explorer.explore(size, evolve=size >= SPARSE)
        half, this_round = len(points) // 2, object()
        # A sparse sample's tests step over ridges, and its few descents are cheap.
        reach = 0.15 * math.sqrt(dim) if size <= SPARSE else math.inf
        seeds = yield from find_seeds(
            self._state, points[:half], values[:half], size ** (-1 / dim), reach, this_round
        )
        self._seeds, self._round = seeds[::-1], this_round
        self._patience = max(4, size // (10 * dim))
        self._n_sampling -= 1
        return False

    def _descend(self, seed: Basin, visitor: object) -> Steps[bool]:
        self._n_descending += 1
        end = yield from descend(self._state, seed, smooth=self._smooth)
        is_new = yield from self._state.archive.enter(end, visitor)
        self._patience += 3 * is_new
        self._n_descending -= 1
        return is_new
