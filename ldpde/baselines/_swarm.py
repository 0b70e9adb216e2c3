"""A particle swarm whose particles follow the personal bests nearest to their own."""

import numpy as np

from ldpde import _core
from ldpde._jobs.protocol import Steps, Task
from ldpde._search.population import PopulationSearch
from ldpde.baselines._estimator import Baseline, documented_baseline

CONSTRICTION = 0.7298
ACCELERATION = 4.1
FIRST_INFORMANTS = 2  # the neighbours that steer a particle, at the start
LAST_INFORMANTS = 5  # the same, at the end of the budget


class LIPSSearch(PopulationSearch):
    """The population is the personal bests."""

    def __init__(self, task: Task, size: int) -> None:
        super().__init__(task, size)
        self._budget = task.remaining()

    def n_informants(self) -> int:
        """Each count has an equal part of the budget."""
        spent = 1 - self.task.remaining() / self._budget
        count = FIRST_INFORMANTS + int(spent * (LAST_INFORMANTS - FIRST_INFORMANTS + 1))
        return min(count, LAST_INFORMANTS, len(self.points))

    def generation(self) -> Steps[None]:
        random = self.task.random
        if self.n_iter == 0:
            self.positions = self.points.copy()
            self.velocities = random.uniform(self.points.shape) - 0.5
        count = self.n_informants()
        near = _core.neighbors(_core.squared_distances(self.points), count, skip_self=False)
        pulls = self.points[near.T] - self.positions
        pulls *= random.uniform(pulls.shape)
        self.velocities += ACCELERATION / count * pulls.sum(axis=0)
        self.velocities *= CONSTRICTION
        self.positions = np.clip(self.positions + self.velocities, 0, 1)
        _core.select(self.points, self.values, self.positions, (yield self.positions))


@documented_baseline
class LIPS(Baseline):
    """Locally informed particle swarm (Qu et al., 2013); `population_` is its personal bests."""

    _search = LIPSSearch
