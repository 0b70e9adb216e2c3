"""Images of the known optima, each of which costs one evaluation to try.

For optima a, b and c, the trial a + (b - c) is differential evolution with F = 1. It is the next
optimum of a periodic or separable landscape. An optimum with one sign or all signs changed, or with
two variables exchanged, is the next one of a symmetric landscape. A trial whose value is near a
wanted one gets a descent.
"""

import itertools

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.descent import descend
from ldpde._local.frames import scale_of
from ldpde._problem.memo import keys_of
from ldpde._search.minima.screening import SMOOTH_FIT
from ldpde._search.minima.state import SearchState

MAX_PARENTS = 32  # optima whose trials are made together
AT_ONCE = 24  # trials in a job: the stage's share follows its finds only between jobs
N_DISTANT = 3  # random optima that join the nearest ones as donors
PROMISING = 0.002  # a trial this near the best value, as a share of the depth, is descended from
CELL = 1e-5  # of the optima's frame: trials in one such cell are the same trial
MAX_NEAR = 7  # donors: three, and one for each variable, up to this
MAX_MIRRORED = 30  # variables whose signs are changed one by one
MAX_EXCHANGED = 10  # variables that are exchanged; the pairs grow with their square
TRIED_PER_OPTIMUM = 100  # trials that are remembered
MAX_TRIED = 100_000  # in all; more would cost memory
RETRIES_PER_OPTIMUM = 2  # with other donors, after a find
BOWL = 0.1  # a descent's first step follows from its excess, as in a bowl of this width
MAX_EXCESS = 0.01  # of the depth, that counts for that
LEAST_STEP = 1e-7  # of the frame


class Differences:
    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._n_used = 0  # of the archive's discoveries
        self._seeds: list[Basin] = []
        self._trials = np.empty((0, state.dim))
        self._tried: set[bytes] = set()
        self._n_retries = self._n_running = 0
        self._scale = np.ones(state.dim)  # the finest frame of the trials' parents

    @property
    def promise(self) -> float:
        """While it finds one optimum after another, nothing else is as cheap."""
        is_finding = self._n_retries > RETRIES_PER_OPTIMUM
        return max(self._state.audit.promise * is_finding, 1) ** 2

    @property
    def has_open_work(self) -> bool:
        archive = self._state.archive
        has_trials = len(self._trials) > 0 or self._n_used < len(archive.discoveries)
        has_trials &= archive.isolated and len(archive.optima) > 0
        return has_trials or bool(self._seeds) or self._n_running > 0

    def next_job(self, n_running: int) -> Steps[bool] | None:
        job = self._next_job(n_running)
        return None if job is None else self._counted(job)

    def _counted(self, job: Steps[bool]) -> Steps[bool]:
        self._n_running += 1
        is_new = yield from job
        self._n_running -= 1
        return is_new

    def _next_job(self, n_running: int) -> Steps[bool] | None:
        archive = self._state.archive
        if self._seeds:
            return self._descend(self._seeds.pop())
        if len(self._trials) and archive.isolated:
            return self._try()
        if n_running or not len(archive.optima) or not archive.isolated:
            return None
        parents = archive.discoveries[self._n_used : self._n_used + MAX_PARENTS]
        self._n_used += len(parents)
        if not parents and self._n_retries > 0 and not self._state.is_finishing():
            # Other donors give other trials; it takes many to fill the corners of a large grid.
            rows = self._state.random.integers(len(archive.discoveries), MAX_PARENTS)
            parents = [archive.discoveries[row] for row in np.unique(rows)]
            self._n_retries -= len(parents)
        if parents := [parent for parent in parents if parent in archive.optima]:
            self._scale = np.min([scale_of(parent) for parent in parents], axis=0)
            self._trials = self._images(parents)
        return self._try() if len(self._trials) else None

    def _try(self) -> Steps[bool]:
        tolerances = self._state.tolerances
        trials, self._trials = self._trials[:AT_ONCE], self._trials[AT_ONCE:]
        trials = trials[self._are_new(trials)]
        if len(trials):
            scale = None if (self._scale == 1).all() else self._scale
            values = yield trials
            for row in np.argsort(-values):
                if values[row] <= tolerances.goal + PROMISING * tolerances.depth:
                    self._seeds.append(Basin(trials[row].copy(), float(values[row]), scale=scale))
        return False

    def _images(self, parents: list[Basin]) -> Floats:
        """Those that have not been tried."""
        optima = self._state.optima
        points = np.array([parent.point for parent in parents])
        trials = np.vstack([self._parallelograms(points), self._symmetries(points)])
        space = self._state.space
        trials = space.clip(trials[(space.room(trials) >= -(CELL * self._scale)).all(axis=1)])
        keys = keys_of(np.rint(trials / (CELL * self._scale)) + 0.0)
        fresh = {key: row for row, key in enumerate(keys) if key not in self._tried}
        if len(self._tried) > min(TRIED_PER_OPTIMUM * (len(optima) + 1), MAX_TRIED):
            self._tried.clear()
        self._tried.update(fresh)
        trials = trials[list(fresh.values())]
        return trials[self._are_new(trials)]

    def _are_new(self, trials: Floats) -> Mask:
        optima = self._state.optima
        nearest = optima.points_at(optima.query(trials, 1)[0][:, 0])
        return np.asarray((np.abs(trials - nearest) > (CELL * self._scale)).any(axis=1))

    def _parallelograms(self, parents: Floats) -> Floats:
        """Every parallelogram and every mirror image that a parent makes with two donors."""
        state, optima = self._state, self._state.optima
        n, dim = parents.shape
        near, _ = optima.query(parents, min(len(optima), dim + 3, MAX_NEAR))
        distant, _ = optima.query(state.anywhere(n * N_DISTANT), 1)
        steps = optima.points_at(np.hstack([near, distant.reshape(n, -1)])) - parents[:, None]
        b, c = steps[:, :, None], steps[:, None, :]
        trials = np.concatenate([b + c, b - c], axis=1) + parents[:, None, None]
        return trials.reshape(-1, dim)

    def _symmetries(self, parents: Floats) -> Floats:
        dim = parents.shape[1]
        space = self._state.space
        mirrored = 2 * np.nan_to_num(space.zero, nan=0.5) - parents
        zero = np.nan_to_num(space.zero)
        values = (parents - zero) / space.unit  # in the user's units, as ranges may differ
        images = [mirrored]
        if dim <= MAX_MIRRORED:
            images += [np.where(axis, mirrored, parents) for axis in np.eye(dim, dtype=bool)]
        for pair in itertools.combinations(range(dim), 2) if dim <= MAX_EXCHANGED else ():
            images.append(parents.copy())
            images[-1][:, pair] = values[:, pair[::-1]] * space.unit[[*pair]] + zero[[*pair]]
        return np.vstack(images)

    def _descend(self, seed: Basin) -> Steps[bool]:
        state = self._state
        tolerances = state.tolerances
        _, gap = state.optima.nearest(seed.point, seed.scale)
        if gap <= CELL:
            return False
        excess = (seed.value - tolerances.best) / tolerances.depth if tolerances.depth else 0
        seed.radius = max(min(gap, BOWL) * min(excess, MAX_EXCESS) ** 0.5, LEAST_STEP)
        end = yield from state.screen.watch(descend(state, seed), seed, SMOOTH_FIT)
        is_new = end is not None and (yield from state.report(end))
        if is_new:
            self._n_retries = RETRIES_PER_OPTIMUM * len(state.optima)
        return is_new
