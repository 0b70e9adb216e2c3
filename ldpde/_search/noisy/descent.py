"""From a start to the bottom of its basin, under noise.

A scan along the axes finds the scale at which each variable matters, and CMA-ES (`evolution`)
descends at those scales. Where it comes to rest, a second scan looks for a way on that small steps
could not see. If there is one, another *leg* begins there; if not, the descent has finished. A leg
that is still falling when its generations run out, as in a long bent valley, is followed by another
at the scales of the place that it has reached.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps, Task
from ldpde._search.noisy.estimate import Estimate, draw, mean_of_finite, measure
from ldpde._search.noisy.evolution import Evolution, generation_size
from ldpde._search.noisy.scan import scan
from ldpde._search.noisy.space import Space
from ldpde._search.sampling import LEAST_SIZE

START_DRAWS, END_DRAWS = 4, 16  # evaluations of a start and of an end: cost against wrong merges
FIRST_STEP = 0.2  # of the first scan, in own sizes
RADII = 0.05, 0.4  # range of the first radius, in own sizes: small basins against large trends
MAX_LEGS = 5  # after which a descent has stalled
CLOUD = 2  # standard deviations from the mean to the edge of a cloud
# Kept back for each descent: so many times the draws of its end, to measure and place it, but at
# most one part in so many of the budget.
MEASUREMENTS, RESERVE_PARTS = 6, 32


class CloudStart(NamedTuple):
    point: Floats
    width: float = np.inf  # of the first cloud, at most
    limit: float = np.inf  # of the radius, in own sizes


@dataclass(eq=False)
class End:
    evolution: Evolution
    estimate: Estimate
    converged: bool
    extent: Floats  # along each variable, how far from the bottom an end may come to lie
    is_flat: bool = False  # it lies on a plateau, or in a valley with a level floor


class NoisyDescents:
    """Runs descents, and stops them in time for the budget to judge their ends."""

    def __init__(self, task: Task, space: Space) -> None:
        self._random = task.random
        self._remaining, self._space = task.remaining, space
        self._generation_size = generation_size(task.dim)
        self._n_running = 0
        self._reserve = min(MEASUREMENTS * END_DRAWS, task.remaining() // RESERVE_PARTS)
        self.is_short = False  # whether the budget has stopped one

    def can_afford(self, repeats: int) -> bool:
        cost = self._generation_size * repeats + self._reserve
        self.is_short |= self._remaining() < cost * max(self._n_running, 1)
        return not self.is_short

    def descend(
        self, start: CloudStart, repeats: int, has_arrived: Callable[[Evolution], bool]
    ) -> Steps[End | None]:
        """None if it fails, or if `has_arrived` recognises where it is going."""
        self._n_running += 1
        end = yield from self._descend(start, repeats, has_arrived)
        self._n_running -= 1
        return end

    def sharpen(self, end: End, repeats: int) -> Steps[End]:
        """Go on from an end with more repeats, so that the cloud can narrow further."""
        self._n_running += 1
        evolution = end.evolution
        evolution.restart()
        yield from self._evolve(evolution, repeats, lambda _: False)
        self._n_running -= 1
        if not evolution.done:
            return end
        estimate = yield from self._measure(evolution, repeats)
        if not estimate.n_finite or end.estimate.beats(estimate):
            return end
        if evolution.n_held:
            estimate.slack = 0  # so near the bottom, it is less than the race can resolve
        return replace(end, estimate=estimate, converged=end.converged or evolution.converged)

    def _descend(
        self, start: CloudStart, repeats: int, has_arrived: Callable[[Evolution], bool]
    ) -> Steps[End | None]:
        space, estimate = self._space, Estimate(self._space.inside(start.point))
        yield from measure([estimate], START_DRAWS * repeats)
        if not estimate.n_finite:
            return None
        first_steps = np.minimum(FIRST_STEP * space.size(estimate.point, LEAST_SIZE), start.width)
        found = yield from scan(space, estimate, first_steps, repeats)
        for leg in range(MAX_LEGS):
            point = estimate.point if found.lower is None else found.lower
            scale = np.maximum(space.size(point, LEAST_SIZE), found.reach)
            radius = self._random.log_uniform(*RADII)
            if not leg:
                radius = min(radius, max(start.width, LEAST_SIZE) / scale.max())
            evolution = Evolution(self._random, space, point, scale, radius, start.limit)
            if (yield from self._evolve(evolution, repeats, has_arrived)):
                return None
            before = estimate
            estimate = yield from self._measure(evolution, repeats)
            if not estimate.n_finite:
                return None
            extent = CLOUD * evolution.width
            has_stalled = not (evolution.converged or estimate.beats(before))
            if has_stalled or not self.can_afford(repeats):
                return End(evolution, estimate, evolution.converged, extent)
            found = yield from scan(space, estimate, extent, repeats)
            if evolution.converged and found.lower is None:
                extent = np.maximum(extent, found.reach)
                return End(evolution, estimate, True, extent, found.is_flat)
        return End(evolution, estimate, False, extent)

    def _evolve(
        self, evolution: Evolution, repeats: int, has_arrived: Callable[[Evolution], bool]
    ) -> Steps[bool]:
        while not evolution.done and self.can_afford(repeats):
            evolution.tell(mean_of_finite((yield from draw(evolution.ask(), repeats))))
            if has_arrived(evolution):
                return True
        return False

    def _measure(self, evolution: Evolution, repeats: int) -> Steps[Estimate]:
        estimate = Estimate(evolution.point, evolution.slack, evolution.variance * repeats)
        yield from measure([estimate], self.affordable(END_DRAWS * repeats))
        return estimate

    def affordable(self, draws: int) -> int:
        """So many draws of one point, or fewer near the end of the budget."""
        share = self._remaining() // (MEASUREMENTS * (self._n_running + 1))
        return max(min(draws, share), 2)
