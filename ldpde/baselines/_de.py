"""DE/rand/1/bin (Algorithm 1), whose steps the other differential evolutions vary."""

from functools import cached_property

import numpy as np

from ldpde import _core
from ldpde._common.typing import Floats, Indices
from ldpde._jobs.protocol import Steps
from ldpde._search.population import PopulationSearch
from ldpde.baselines._estimator import Baseline, documented_baseline
from ldpde.baselines._pools import MIN_POOL, Pools
from ldpde.baselines._steps import make_trials


class DESearch(PopulationSearch):
    """A subclass changes where `donors` come from, or who is left after `select`."""

    scale = 0.5  # F
    rate = 0.9  # Cr
    redraws = False  # whether a coordinate that leaves the box is drawn anew, not clipped

    def generation(self) -> Steps[None]:
        trials = self.breed(self.points, self.points, self.donors())
        self.select(trials, (yield trials))

    def donors(self) -> Indices:
        """(n, 3): each individual's base, and the two ends of its difference."""
        return self.everyone.donors(self.task.random)

    def breed(self, parents: Floats, points: Floats, donors: Indices) -> Floats:
        """A trial for each parent, from its donors among `points`."""
        return make_trials(
            parents, points, donors, *self._controls, self.redraws, self.task.random.bits
        )

    def select(self, trials: Floats, trial_values: Floats) -> None:
        _core.select(self.points, self.values, trials, trial_values)

    def keep_best(self, points: Floats, values: Floats) -> None:
        """Let the best of the population and the newcomers together be the next population."""
        values = np.concatenate([self.values, values])
        kept = values.argsort(kind="stable")[: len(self.points)]
        self.points, self.values = np.concatenate([self.points, points])[kept], values[kept]

    @cached_property
    def everyone(self) -> Pools:
        return Pools.of_groups(np.zeros(len(self.points), dtype=np.intp))

    @cached_property
    def _controls(self) -> tuple[Floats, Floats]:
        return np.full(self.size, self.scale), np.full(self.size, self.rate)

    @property
    def neighborhood(self) -> int:
        """The size of a neighbourhood or cluster, for the algorithms that fix it."""
        n = len(self.points)
        return min(max(n // 10, MIN_POOL + 1), n)


@documented_baseline
class DE(Baseline):
    """Differential evolution, DE/rand/1/bin: a trial replaces its parent. It has no niching."""

    _search = DESearch
