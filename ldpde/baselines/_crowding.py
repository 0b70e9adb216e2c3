"""Crowding: a trial competes with the individual nearest to it."""

from ldpde import _core
from ldpde._common.typing import Floats, Indices
from ldpde.baselines._de import DESearch
from ldpde.baselines._estimator import Baseline, documented_baseline
from ldpde.baselines._pools import Pools
from ldpde.baselines._steps import replace_nearest


class CrowdingSearch(DESearch):
    def select(self, trials: Floats, trial_values: Floats) -> None:
        replace_nearest(self.points, self.values, trials, trial_values)


class CDESearch(CrowdingSearch):
    # The published results fit this rule and not clipping, which finds F1's optima at once.
    redraws = True


class NCDESearch(CrowdingSearch):
    scale = 0.9
    rate = 0.1

    def donors(self) -> Indices:
        squared = _core.squared_distances(self.points)
        near = _core.neighbors(squared, self.neighborhood, skip_self=False)
        return Pools.of_rows(near).donors(self.task.random)


@documented_baseline
class CDE(Baseline):
    """Crowding DE (Thomsen, 2004): a trial replaces the nearest individual, if it is better."""

    _search = CDESearch


@documented_baseline
class NCDE(Baseline):
    """Neighbourhood crowding DE (Qu et al., 2012): CDE with donors from the nearest tenth."""

    _search = NCDESearch
