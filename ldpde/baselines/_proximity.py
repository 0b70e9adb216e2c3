"""Donors drawn by roulette, the nearer the likelier."""

import numpy as np

from ldpde import _core
from ldpde._common.typing import Floats, Indices
from ldpde.baselines._crowding import CrowdingSearch
from ldpde.baselines._de import DESearch
from ldpde.baselines._estimator import Baseline, documented_baseline
from ldpde.baselines._steps import draw_by_weight, merits, replace_nearest

# Keeps every weight finite, where individuals coincide, and above 0.
_TINY = 1e-100


class LocalInformationSearch(DESearch):
    def information(self) -> Floats:
        """The weight of j as a donor to i: (1 + j's merit) / their squared distance."""
        weights = _core.squared_distances(self.points)
        weights += _TINY
        return np.divide(1 + merits(self.values), weights, out=weights)

    def donors(self) -> Indices:
        return draw_by_weight(self.information(), 3, self.task.random.bits)


class LoICDESearch(LocalInformationSearch, CrowdingSearch):
    pass


class LoISDESearch(LocalInformationSearch):
    def select(self, trials: Floats, trial_values: Floats) -> None:
        self.keep_best(trials, trial_values)


class PNPCDESearch(DESearch):
    def proximity(self) -> Floats:
        """The weight of j as a donor to i: 1 - their distance / the greatest distance from i."""
        weights = _core.squared_distances(self.points)
        np.sqrt(weights, out=weights)
        # A roulette ignores the factor that a row has in common.
        np.subtract(weights.max(axis=1, keepdims=True), weights, out=weights)
        weights += _TINY
        return weights

    def donors(self) -> Indices:
        ends = draw_by_weight(self.proximity(), 2, self.task.random.bits)
        return np.column_stack([np.arange(len(ends)), ends])

    def select(self, trials: Floats, trial_values: Floats) -> None:
        replace_nearest(self.points, self.values, trials, trial_values, synchronous=True)


@documented_baseline
class LoICDE(Baseline):
    """Locally informative DE (Biswas et al., 2015): near and good donors, with crowding."""

    _search = LoICDESearch


@documented_baseline
class LoISDE(Baseline):
    """Locally informative DE (Biswas et al., 2015): near and good donors; the best survive."""

    _search = LoISDESearch


@documented_baseline
class PNPCDE(Baseline):
    """Parent-centric DE (Biswas et al., 2014): the parent is the base; synchronous crowding."""

    _search = PNPCDESearch
