"""Clusters of one size, with a scale from the donors' values and a crossover rate that adapts."""

from ldpde import _core
from ldpde._common.typing import Floats, Indices
from ldpde._jobs.protocol import Steps
from ldpde.baselines._de import DESearch
from ldpde.baselines._estimator import Baseline, documented_baseline
from ldpde.baselines._pools import Pools
from ldpde.baselines._steps import make_trials, merits, replace_nearest, seeds_by_size

FIRST_RATE = 0.5
RATE_DEVIATION = 0.1


class ClusterSearch(DESearch):
    rate = FIRST_RATE

    def priority(self) -> Floats:
        """Of the individuals not yet in a cluster, the one for which this is least starts one."""
        raise NotImplementedError

    def donors(self) -> Indices:
        order = self.priority().argsort(kind="stable")
        seeds = seeds_by_size(_core.squared_distances(self.points), order, self.neighborhood)
        return Pools.of_groups(seeds).donors(self.task.random)

    def generation(self) -> Steps[None]:
        random, donors = self.task.random, self.donors()
        rates = (self.rate + RATE_DEVIATION * random.normal(self.size)).clip(0, 1)
        # Signed, so that the difference points from the worse of its ends to the better.
        merit = merits(self.values)[donors]
        scales = merit[:, 1] - merit[:, 2]
        trials = make_trials(
            self.points, self.points, donors, scales, rates, self.redraws, random.bits
        )
        trial_values = yield trials
        successful = rates[replace_nearest(self.points, self.values, trials, trial_values)]
        self.rate = float(successful.sum()) / len(successful) if len(successful) else FIRST_RATE


class SelfCCDESearch(ClusterSearch):
    def priority(self) -> Floats:
        reference = self.task.random.uniform((1, self.task.dim))
        return _core.squared_distances(reference, self.points).ravel()


class SelfCSDESearch(ClusterSearch):
    def priority(self) -> Floats:
        return self.values


@documented_baseline
class SelfCCDE(Baseline):
    """Self-adaptive cluster DE (Gao et al., 2014), clustered outward from a random point."""

    _search = SelfCCDESearch


@documented_baseline
class SelfCSDE(Baseline):
    """Self-adaptive cluster DE (Gao et al., 2014), clustered around the best individuals."""

    _search = SelfCSDESearch
