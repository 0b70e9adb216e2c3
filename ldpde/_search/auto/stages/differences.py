"""Differential evolution with F = 1 on the global optima: a + (b - c).

One evaluation finds the next optimum of a periodic or separable landscape.
"""

import numpy as np

from ldpde._search.auto.state import SearchState
from ldpde._search.local.basin import Basin
from ldpde._search.local.descent import descend
from ldpde._search.protocol import Steps
from ldpde._typing import Floats

MAX_PARENTS = 32  # optima whose trials make up one batch
N_DISTANT = 3  # random optima that join the nearest ones as donors
PROMISING = 0.02  # a trial this near the best value, as a share of the depth, is descended from
CELL = 1e-5  # trials in one cell of this width are the same trial


class Differences:
    promise = 1.0

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._n_used = 0  # of the archive's discoveries
        self._seeds: list[Basin] = []
        self._tried: set[bytes] = set()
        self._n_retries = 0

    def next_job(self, n_running: int) -> Steps[bool] | None:
        archive = self._state.archive
        if self._seeds:
            return self._descend(self._seeds.pop())
        if n_running or len(archive.optima) < 2 or not archive.isolated:
            return None
        parents = archive.discoveries[self._n_used : self._n_used + MAX_PARENTS]
        self._n_used += len(parents)
        if not parents and self._n_retries > 0:
            # Other donors give other trials; it takes many to fill the corners of a large grid.
            rows = self._state.random.integers(len(archive.discoveries), MAX_PARENTS)
            parents = [archive.discoveries[row] for row in np.unique(rows)]
            self._n_retries -= len(parents)
        return self._try(parents) if parents else None

    def _try(self, parents: list[Basin]) -> Steps[bool]:
        tolerances, optima = self._state.tolerances, self._state.archive.optima
        trials = self._trials(np.array([parent.point for parent in parents]))
        cells = np.rint(trials / CELL).astype(np.int32)
        keys = cells.view(f"V{cells.shape[1] * 4}").ravel().tolist()
        fresh = {key: row for row, key in enumerate(keys) if key not in self._tried}
        if len(self._tried) > 100 * len(optima):
            self._tried.clear()
        self._tried.update(fresh)
        trials = trials[list(fresh.values())]
        gaps = np.sqrt(optima.query(trials, 1)[1][:, 0])
        trials, gaps = trials[gaps > CELL], gaps[gaps > CELL]
        if len(trials):
            values = yield trials
            for row in np.argsort(-values):
                if (
                    values[row]
                    <= tolerances.best + tolerances.tolerance + PROMISING * tolerances.depth
                ):
                    self._seeds.append(Basin(trials[row].copy(), float(values[row]), gaps[row]))
        return False

    def _trials(self, parents: Floats) -> Floats:
        """Every parallelogram and every mirror image that a parent makes with two donors."""
        state, optima = self._state, self._state.archive.optima
        n, dim = parents.shape
        near, _ = optima.query(parents, min(len(optima), min(dim, 4) + 3))
        distant, _ = optima.query(state.random.uniform((n * N_DISTANT, dim)), 1)
        steps = optima.points_at(np.hstack([near, distant.reshape(n, -1)])) - parents[:, None]
        b, c = steps[:, :, None], steps[:, None, :]
        trials = np.concatenate([b + c, b - c], axis=1) + parents[:, None, None]
        trials = trials.reshape(-1, dim)
        return np.clip(trials[(np.abs(trials - 0.5) <= 0.5 + CELL).all(axis=1)], 0, 1)

    def _descend(self, seed: Basin) -> Steps[bool]:
        state = self._state
        tolerances = state.tolerances
        _, gap = state.archive.optima.nearest(seed.point)
        if gap <= CELL:
            return False
        excess = (seed.value - tolerances.best) / tolerances.depth if tolerances.depth else 0
        seed.radius = max(min(gap, 0.1) * min(excess, 0.01) ** 0.5, 1e-7)
        end = yield from descend(state, seed)
        is_new = yield from state.archive.enter(end)
        if is_new:
            self._n_retries = 2 * len(state.archive.optima)
        return is_new
