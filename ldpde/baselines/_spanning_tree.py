"""Niches as the subtrees left by cutting the longest edges of the minimum spanning tree."""

import numpy as np

from ldpde import _core
from ldpde._common.typing import Floats, Indices
from ldpde._jobs.protocol import Task
from ldpde.baselines._crowding import CrowdingSearch
from ldpde.baselines._estimator import Baseline, documented_baseline
from ldpde.baselines._pools import MIN_POOL, Pools
from ldpde.baselines._steps import spanning_order

FIRST_PRUNING = 0.05  # the share of the edges that is cut, at the start
LAST_PRUNING = 0.2  # the same, at the end of the budget


def subtrees(points: Floats, n_cuts: int) -> Indices:
    """A label for each point, shared by those still joined after the longest edges are cut."""
    order, lengths = spanning_order(_core.squared_distances(points))
    cut = np.zeros(len(points), dtype=np.intp)
    cut[(-lengths).argsort(kind="stable")[:n_cuts]] = 1
    labels = np.empty_like(cut)
    labels[order] = cut.cumsum()
    return labels


class MSTDESearch(CrowdingSearch):
    def __init__(self, task: Task, size: int) -> None:
        super().__init__(task, size)
        self._budget = task.remaining()

    def n_cuts(self) -> int:
        left = self.task.remaining() / self._budget
        return round((left * FIRST_PRUNING + (1 - left) * LAST_PRUNING) * (len(self.points) - 1))

    def donors(self) -> Indices:
        pools = Pools.of_groups(subtrees(self.points, self.n_cuts()))
        # A subtree too small for DE draws on the whole population.
        small = pools.sizes < MIN_POOL
        pools.starts[small], pools.sizes[small] = 0, len(self.points)
        return pools.donors(self.task.random)


@documented_baseline
class MSTDE(Baseline):
    """Minimum spanning tree DE (Wang et al., 2019): DE inside the subtrees of a pruned tree."""

    _search = MSTDESearch
