"""From a start to the bottom of its basin, under noise.

A scan along the axes finds the scale at which each variable matters, and CMA-ES (`evolution`)
descends at those scales. Where it comes to rest, a second scan looks for a way on that small steps
could not see. If there is one, another *leg* begins there; if not, the descent has finished. A leg
that is still falling when its generations run out, as in a long bent valley, is followed by another
at the scales of the place that it has reached. So is one whose cloud has collapsed on to 0, as in a
box that is far too wide.

A *plain* descent, as the audit makes them, keeps to small steps at first. It begins with the far
cheaper `approach`, and needs no cloud if that ends in a known basin.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import together
from ldpde._jobs.protocol import Steps, Task
from ldpde._search.audit import Ending, Verdict
from ldpde._search.noisy.approach import Approach
from ldpde._search.noisy.basins import End, NoisyBasin, NoisyBasins
from ldpde._search.noisy.estimate import Estimate, means, measure, measured
from ldpde._search.noisy.evolution import CLOUD, PRECISION, Evolution, own_size
from ldpde._search.noisy.scan import scan

START_DRAWS = 4  # evaluations of a start
END_DRAWS = 16  # evaluations of an end: cost against wrong merges
PLAIN_RADIUS = 0.04  # of a plain descent's first steps, in own sizes: staying against cost
SHALLOW_RADIUS = 0.1  # of its later ones, where a high and shallow basin is an answer too
LEAST_RADIUS = 0.05  # of another descent's first cloud, in own sizes, for small basins
GREATEST_RADIUS = 0.4  # the same, for large trends
MAX_LEGS = 5  # after which a descent has stalled; each variable may collapse in one more


class CloudStart(NamedTuple):
    point: Floats
    width: float = np.inf  # of the first cloud, at most
    is_plain: bool = False


class NoisyDescents:
    def __init__(self, task: Task, basins: NoisyBasins) -> None:
        self._random, self._space, self.basins = task.random, task.space, basins
        self._plain_limit = np.inf if task.keep == "global" else SHALLOW_RADIUS
        self.repeats = 1  # of each evaluation, in exploring
        self.clouds: list[Evolution] = []  # of the descents that are under way

    def descend(self, start: CloudStart, repeats: int) -> Steps[Verdict]:
        # This silences NumPy about what is computed from failed evaluations.
        return (yield from together([self._descend(start, repeats)]))[0]

    def _descend(self, start: CloudStart, repeats: int) -> Steps[Verdict]:
        here = yield from measured(Estimate(self._space.snap(start.point)), START_DRAWS * repeats)
        if not here.n_finite:
            return Verdict(Ending.FAILED)
        rest = (yield from self._approach(here, repeats)) if start.is_plain else here
        end = (
            rest if isinstance(rest, NoisyBasin) else (yield from self._legs(start, rest, repeats))
        )
        if end is None:
            return Verdict(Ending.STALLED)
        if isinstance(end, NoisyBasin):
            return Verdict(Ending.KNOWN, end)
        basin = yield from self.basins.place(end, END_DRAWS * repeats)
        if not (end.converged or self._space.has_run_off(end.estimate.point).any()):
            return Verdict(Ending.STALLED)
        # The places on a plateau are countless, and no sign of further basins.
        is_new = basin.end is end and basin.n_ends == 1 and not end.is_flat
        has_come = not basin.estimate.beats(end.estimate)
        return Verdict(Ending.NEW if is_new else Ending.KNOWN, basin if has_come else None)

    def sharpen(self, end: End, repeats: int) -> Steps[End]:
        """Go on from an end with more repeats, so that the cloud can narrow further."""
        evolution = end.evolution
        evolution.restart()
        while not evolution.done:
            yield from _generation(evolution, repeats)
        estimate = yield from _measure(evolution, evolution.point, repeats)
        if not estimate.n_finite or end.estimate.beats(estimate):
            return end
        if evolution.n_held:
            estimate.slack = 0  # so near the bottom, it is less than the race can resolve
        return replace(end, estimate=estimate, converged=end.converged or evolution.converged)

    def _approach(self, here: Estimate, repeats: int) -> Steps[Estimate | NoisyBasin]:
        """As far as the slopes are clear; the basin there, if it is a known one."""
        space, draws = self._space, START_DRAWS * repeats
        for _ in range(MAX_LEGS):
            here = yield from Approach(space, here, PLAIN_RADIUS, self._plain_limit, repeats).run()
            yield from measure([here], draws)
            first_steps = PLAIN_RADIUS * own_size(space, here.point)
            found = yield from scan(space, here, first_steps, repeats)
            if found.lower is None:
                return self.basins.recognise(here) or here
            here = yield from measured(Estimate(found.lower), draws)
        return here

    def _legs(
        self, start: CloudStart, estimate: Estimate, repeats: int
    ) -> Steps[End | NoisyBasin | None]:
        """The end, or the known basin at which it has arrived; None if it has lost all values."""
        space, radius, limit = self._space, PLAIN_RADIUS, self._plain_limit
        if not start.is_plain:
            radius, limit = self._random.log_uniform(LEAST_RADIUS, GREATEST_RADIUS), np.inf
        first_steps = np.minimum(radius * own_size(space, estimate.point), start.width)
        found = yield from scan(space, estimate, first_steps, repeats)
        for leg in range(MAX_LEGS + space.dim):
            point = estimate.point if found.lower is None else found.lower
            scale = np.maximum(own_size(space, point), found.reach)
            first = radius if leg else min(radius, max(start.width / scale.max(), PRECISION))
            evolution = Evolution(self._random, space, point, scale, first, limit)
            if basin := (yield from self._evolve(evolution, repeats)):
                return basin
            before, collapsed = estimate, evolution.collapsed()
            point = np.where(collapsed, space.origin, evolution.point)
            estimate = yield from _measure(evolution, point, repeats)
            if not estimate.n_finite:
                return None
            extent = CLOUD * evolution.width
            has_fallen = estimate.beats(replace(before, slack=0))
            if not (evolution.converged or has_fallen) or space.has_run_off(point).any():
                break
            goes_on = not evolution.converged or (collapsed.any() and has_fallen)
            # The spread of a collapsed cloud says nothing of the values at 0.
            centre = replace(estimate, slack=0) if collapsed.any() else estimate
            found = yield from scan(space, centre, extent, repeats)
            if not goes_on and found.lower is None:
                extent = np.maximum(extent, found.reach)
                return End(evolution, estimate, True, extent, found.is_flat)
        return End(evolution, estimate, False, extent)

    def _evolve(self, evolution: Evolution, repeats: int) -> Steps[NoisyBasin | None]:
        self.clouds.append(evolution)
        basin = None
        while not (evolution.done or basin):
            yield from _generation(evolution, repeats)
            basin = self.basins.arrival(evolution)
        self.clouds.remove(evolution)
        return basin


def _generation(evolution: Evolution, repeats: int) -> Steps[None]:
    evolution.tell((yield from means(evolution.ask(), repeats)))


def _measure(evolution: Evolution, point: Floats, repeats: int) -> Steps[Estimate]:
    estimate = Estimate(point, evolution.slack, evolution.variance * repeats)
    return measured(estimate, END_DRAWS * repeats)
