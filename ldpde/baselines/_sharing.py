"""Fitness sharing: those who crowd together divide their merit."""

import numpy as np

from ldpde import _core
from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Task
from ldpde.baselines._de import DESearch
from ldpde.baselines._estimator import RadiusBaseline, documented_baseline
from ldpde.baselines._steps import merits, niche_counts


class SharingSearch(DESearch):
    def __init__(self, task: Task, size: int, radius: float) -> None:
        super().__init__(task, size)
        self.radius = radius

    def select(self, trials: Floats, trial_values: Floats) -> None:
        points = np.concatenate([self.points, trials])
        values = np.concatenate([self.values, trial_values])
        shared = merits(values) / niche_counts(_core.squared_distances(points), self.radius)
        shared[values.argmin()] = np.inf
        kept = (-shared).argsort(kind="stable")[: len(self.points)]
        self.points, self.values = points[kept], values[kept]


@documented_baseline
class SharingDE(RadiusBaseline):
    """Sharing DE (Thomsen, 2004): the better half by shared fitness survives, and the best."""

    _search = SharingSearch
