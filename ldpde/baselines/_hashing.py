"""Neighbours by locality-sensitive hashing, so that no matrix of distances is needed."""

import numpy as np

from ldpde._common.random import Random
from ldpde._common.typing import Floats, Indices
from ldpde.baselines._de import DESearch
from ldpde.baselines._estimator import Baseline, documented_baseline
from ldpde.baselines._pools import Pools
from ldpde.baselines._steps import replace_nearest_in_pools

N_TABLES = 10
N_SEGMENTS = 5  # into which the population's extent along a line is cut
LIFETIME = 20  # generations
MIN_BUCKET = 3
# The random offset adds a segment, and one at each end takes what falls outside.
_SIDE = N_SEGMENTS + 3


class HashTables:
    """Each table cuts two random lines into segments; a bucket is a pair of segments."""

    def __init__(self, points: Floats, random: Random) -> None:
        n, dim = points.shape
        self.lines = random.normal((N_TABLES, 2, dim))
        shadows = (points[:, None, None] * self.lines).sum(axis=-1)
        extents = np.ptp(shadows, axis=0)
        self.widths = np.maximum(extents / N_SEGMENTS, np.finfo(float).eps)
        self.origins = shadows.min(axis=0) - self.widths * (1 + random.uniform(extents.shape))
        # (n, N_TABLES): the bucket of each individual in each table
        self.homes = self._bucket(shadows, np.arange(N_TABLES))
        slots = Pools.of_labels(self.homes.ravel(), N_TABLES * _SIDE**2)
        self.buckets = slots._replace(members=slots.members // N_TABLES)
        # Each individual's homes that are full enough for mutation come first.
        usable = self.buckets.sizes[self.homes] >= MIN_BUCKET
        self._n_usable = usable.sum(axis=1, keepdims=True)
        self._ranked = self.homes[np.arange(n)[:, None], (~usable).argsort(axis=1, kind="stable")]
        self.loners = np.flatnonzero(self._n_usable == 0)

    def mates(self, random: Random) -> Indices:
        """(n, 3): for each individual, three from its buckets, each by a table of its own."""
        n = len(self.homes)
        chosen = self._ranked[np.arange(n)[:, None], random.integers(self._n_usable, (n, 3))]
        members, starts, sizes = self.buckets.take(chosen)
        mates: Indices = members[starts + random.integers(sizes, (n, 3))]
        return mates

    def look_up(self, points: Floats, random: Random) -> Pools:
        """The bucket of each point in a random table."""
        tables = random.integers(N_TABLES, len(points))
        shadows = np.einsum("id,ild->il", points, self.lines[tables])
        return self.buckets.take(self._bucket(shadows, tables))

    def _bucket(self, shadows: Floats, tables: Indices) -> Indices:
        along = (shadows - self.origins[tables]) / self.widths[tables]
        segments = along.clip(0, _SIDE - 1).astype(np.intp)
        buckets: Indices = (tables * _SIDE + segments[..., 0]) * _SIDE + segments[..., 1]
        return buckets


class FastNCDESearch(DESearch):
    tables: HashTables

    def donors(self) -> Indices:
        if self.n_iter % LIFETIME == 0:
            self.tables = HashTables(self.points, self.task.random)
        donors, loners = self.tables.mates(self.task.random), self.tables.loners
        if loners.size:
            donors[loners] = super().donors()[loners]
        return donors

    def select(self, trials: Floats, trial_values: Floats) -> None:
        buckets = self.tables.look_up(trials, self.task.random)
        replace_nearest_in_pools(self.points, self.values, trials, trial_values, *buckets)


@documented_baseline
class FastNCDE(Baseline):
    """Fast NCDE (Zhang et al., 2017): donors and crowding within hash buckets."""

    _search = FastNCDESearch
