"""Speciation: DE runs inside groups around the best individuals, and the best of all survive."""

import numpy as np

from ldpde import _core
from ldpde._common.typing import Floats, Indices
from ldpde._jobs.protocol import Steps, Task
from ldpde.baselines._de import DESearch
from ldpde.baselines._estimator import Baseline, RadiusBaseline, documented_baseline
from ldpde.baselines._pools import MIN_POOL, Pools
from ldpde.baselines._steps import seeds_by_radius, seeds_by_size


class SpeciesSearch(DESearch):
    """A subclass's `donors` notes each individual's seed."""

    seeds: Indices

    def select(self, trials: Floats, trial_values: Floats) -> None:
        # Without this, copies of the best seed would fill the population.
        fresh = trial_values != self.values[self.seeds]
        self.keep_best(trials[fresh], trial_values[fresh])


class SDESearch(SpeciesSearch):
    def __init__(self, task: Task, size: int, radius: float) -> None:
        super().__init__(task, size)
        self.radius = radius

    def generation(self) -> Steps[None]:
        squared = _core.squared_distances(self.points)
        seeds = seeds_by_radius(squared, self.values.argsort(kind="stable"), self.radius)
        sizes = np.bincount(seeds)
        (small,) = np.nonzero((sizes > 0) & (sizes < MIN_POOL))
        filled = small.repeat(MIN_POOL - sizes[small])
        recruits = self.scatter(self.points[filled])
        self.seeds = np.concatenate([seeds, filled])
        donors = Pools.of_groups(self.seeds).take(np.arange(len(seeds))).donors(self.task.random)
        trials = self.breed(self.points, np.concatenate([self.points, recruits]), donors)
        newcomers = np.concatenate([trials, recruits])
        self.select(newcomers, (yield newcomers))

    def scatter(self, centers: Floats) -> Floats:
        """A point in the largest cube within the radius of each centre."""
        reach = self.radius / self.task.dim**0.5
        points: Floats = centers + reach * (2 * self.task.random.uniform(centers.shape) - 1)
        return points.clip(0, 1)


class NSDESearch(SpeciesSearch):
    scale = 0.9
    rate = 0.1

    def donors(self) -> Indices:
        squared = _core.squared_distances(self.points)
        self.seeds = seeds_by_size(squared, self.values.argsort(kind="stable"), self.neighborhood)
        return Pools.of_groups(self.seeds).donors(self.task.random)


@documented_baseline
class SDE(RadiusBaseline):
    """Species-based DE (Li, 2005): a species is all that lies within a radius of its seed."""

    _search = SDESearch


@documented_baseline
class NSDE(Baseline):
    """Neighbourhood species DE (Qu et al., 2012): a species is a seed and those nearest to it."""

    _search = NSDESearch
