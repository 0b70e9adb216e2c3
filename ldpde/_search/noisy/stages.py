"""The stages of the noisy search. They explore and refine, and prove nothing.

- A *survey* evaluates a large sample, and descends from each point that is better than its
  neighbours and that a ridge parts from the known basins. It reaches many basins with few descents.
- A *low start* is the best of a few random points, or of a few *beside an answer*: these have its
  variables, each moved by about its own size, some with their signs or places exchanged. Twins and
  better optima tend to lie at the same scale.
- *Sharpening* takes up a contender's descent with more repeats, and measures it anew.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from ldpde import _core
from ldpde._common.typing import Floats
from ldpde._jobs.combinators import mapped
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.hill_valley import share_basin
from ldpde._search.audit import Ending
from ldpde._search.noisy.basins import NoisyBasin
from ldpde._search.noisy.descent import END_DRAWS, CloudStart, NoisyDescents
from ldpde._search.noisy.estimate import Estimate, averaged, means, measure
from ldpde._search.noisy.evolution import own_size
from ldpde._search.starts import Sampler

SAMPLE_PER_VARIABLE = 96  # points of the first survey; they double with each further one
SAMPLE_VARIABLES = 4  # that count toward that
MAX_SAMPLE = 4096
GAUGED = 3  # the best points of a survey, at which it measures the noise
GAUGE_DRAWS = 4
MAX_NEIGHBORS = 8  # that a proposal must beat: more descents against missed basins
TESTED = 3  # of the nearest better points, those from which a ridge must part a proposal
RIDGE = 1.5  # its height, in deviations of the noise
PROBES = 3  # that seek it
GAP_SHARE = 0.25  # a proposal's first cloud, in ways to a better point: it must stay in its basin
FRUITLESS = 4  # descents without a new basin, after which a survey ends
FRUITLESS_PER_BASIN = 2  # more, for each new one
MOST_RIVALS = 64  # of a low start: low starts against starts in every kind of basin
UNIFORM_SHARE = 0.4  # of the low starts: well-chosen boxes against wide ones
BESIDE_SHARE = 0.25  # of the low starts, once there is an answer
BESIDE_RIVALS = 8
EXCHANGE = 0.5  # the chance that a start beside an answer permutes the variables
FLIP = 0.25  # the chance that one of them changes its sign
LEAST_SCATTER = 0.03  # after an exchange, in own sizes: exact twins against ranges that differ
PLATEAU_DESCENTS = 24  # with more repeats: shallow optima against the cost of every true plateau
SHARPENING = 4  # times the repeats, which halves the noise
RACE_DRAWS = 64  # evaluations of a sharpened contender, for each repeat


class Survey:
    promise = 0.05

    def __init__(self, task: Task, sampler: Sampler, descents: NoisyDescents) -> None:
        self._task, self._sampler, self._descents = task, sampler, descents
        self.points, self.values = np.empty((0, task.dim)), np.empty(0)  # the sample's better half
        self._proposals: deque[CloudStart] = deque()
        self._credit = self.n_rounds = self._n_open = 0

    def next_job(self, n_running: int) -> Steps[bool] | None:
        if self._proposals and self._credit > self._n_open:
            return self._descend(self._proposals.popleft())
        return None if self._n_open else self._sample()

    def propose(self, points: Floats, values: Floats) -> Steps[None]:
        n_kept = min((np.count_nonzero(values < np.inf) + 1) // 2, MAX_SAMPLE)
        order = np.argsort(values, kind="stable")[:n_kept]
        self.points, self.values = points[order], values[order]
        self._proposals = deque((yield from self._apart()) if n_kept else ())
        self._credit = FRUITLESS
        self.n_rounds += 1

    def _sample(self) -> Steps[bool]:
        task, sampler, repeats = self._task, self._sampler, self._descents.repeats
        size = SAMPLE_PER_VARIABLE * min(task.dim, SAMPLE_VARIABLES) << self.n_rounds
        size = min(size, MAX_SAMPLE // repeats)
        parts = [sampler.latin_hypercube(size - size // 3), sampler.guided(size // 3)]
        points = task.space.snap(np.vstack(parts if self.n_rounds else [task.x0, *parts]))
        self._n_open += 1
        yield from self.propose(points, (yield from means(points, repeats)))
        self._n_open -= 1
        return False

    def _descend(self, start: CloudStart) -> Steps[bool]:
        self._n_open += 1
        ending, basin = yield from self._descents.descend(start, self._descents.repeats)
        self._n_open -= 1
        self._credit += FRUITLESS_PER_BASIN if ending is Ending.NEW else -1
        return ending is Ending.NEW and basin in self._descents.basins.contenders

    def _apart(self) -> Steps[list[CloudStart]]:
        task, repeats = self._task, self._descents.repeats
        gauges = [Estimate(point) for point in self.points[:GAUGED]]
        yield from measure(gauges, GAUGE_DRAWS)
        noise = np.sqrt(np.mean([gauge.variance for gauge in gauges]) / repeats)
        every = np.vstack([known := self._descents.basins.points, self.points])
        rows = np.arange(len(known), len(every))
        if len(every) == 1:
            return [CloudStart(every[0])]
        k = min(task.dim + 2, MAX_NEIGHBORS, len(every) - 1)
        near, _ = _core.nearest(every, every, k, skip_self=True)
        rows = rows[(near[rows] > rows[:, None]).all(axis=1)]
        squares = _core.squared_distances(every[rows], every)
        squares[np.arange(len(every)) >= rows[:, None]] = np.inf
        is_apart = np.ones(len(rows), dtype=bool)
        for better in np.argsort(squares, axis=1, kind="stable").T[:TESTED]:
            (open_,) = np.nonzero(is_apart & (better < rows))
            ceilings = self.values[rows[open_] - len(known)] + RIDGE * noise
            test = share_basin(every[rows[open_]], every[better[open_]], ceilings, PROBES)
            is_apart[open_] = ~(yield from averaged(mapped(test, task.space.snap), repeats))
        widths = GAP_SHARE * np.sqrt(squares.min(axis=1) / task.dim)
        return list(map(CloudStart, every[rows[is_apart]], widths[is_apart]))


class LowStarts:
    promise = 0.1

    def __init__(self, task: Task, sampler: Sampler, descents: NoisyDescents) -> None:
        self._task, self._sampler, self._descents = task, sampler, descents
        self._n_owed = 0

    @property
    def has_open_work(self) -> bool:
        return self._n_owed > 0

    def owe_descents(self) -> None:
        self._n_owed = PLATEAU_DESCENTS

    def next_job(self, n_running: int) -> Steps[bool]:
        random, sampler, descents = self._task.random, self._sampler, self._descents
        answers, repeats, is_owed = descents.basins.answers, descents.repeats, self.has_open_work
        if answers and random.chance() < BESIDE_SHARE:
            rivals = self._beside(answers[int(random.chance() * len(answers))].estimate.point)
        else:
            kind = sampler.uniform if random.chance() < UNIFORM_SHARE else sampler.guided
            rivals = kind(round(random.log_uniform(1, MOST_RIVALS)))
        rivals = self._task.space.snap(rivals)
        start = rivals[(yield from means(rivals, repeats)).argmin()]
        ending, basin = yield from descents.descend(CloudStart(start), repeats)
        self._n_owed -= is_owed
        return ending is Ending.NEW and basin in descents.basins.contenders

    def _beside(self, answer: Floats) -> Floats:
        random, space = self._task.random, self._task.space
        shape, offsets, scatter = (BESIDE_RIVALS, len(answer)), answer - space.origin, 1.0
        if random.chance() < EXCHANGE:
            offsets = (offsets / space.unit)[np.argsort(random.uniform(shape), axis=1)] * space.unit
            scatter = random.log_uniform(LEAST_SCATTER, 1)
        flips = (random.uniform(shape) < FLIP) & space.is_signed
        points = space.snap(space.origin + np.where(flips, -offsets, offsets))
        anchors, draws = space.anchor(points), scatter * random.normal((2, *shape))
        scattered = anchors + (points - anchors) * np.exp(draws[0])
        beside: Floats = scattered + draws[1] * own_size(space, scattered) / 2
        return beside


class Sharpening:
    """Until the search `is_finishing`, it waits for a firm answer: early ones are often outdone."""

    promise = 0.1

    def __init__(
        self, task: Task, descents: NoisyDescents, is_finishing: Callable[[], bool]
    ) -> None:
        self._task, self._descents, self._is_finishing = task, descents, is_finishing
        self._running: set[NoisyBasin] = set()
        self.repeats = SHARPENING  # that every contender needs

    @property
    def has_open_work(self) -> bool:
        contenders = self._descents.basins.contenders
        return bool(self._running) or any(each.sharpness < self.repeats for each in contenders)

    def next_job(self, n_running: int) -> Steps[bool] | None:
        contenders = self._descents.basins.contenders
        if not (self._is_finishing() or any(basin.is_certain for basin in contenders)):
            return None
        for basin in sorted(contenders, key=lambda basin: basin.sharpness):
            is_wanted = basin.sharpness < self.repeats or not self._task.early_stopping
            if is_wanted and basin not in self._running:
                return self._sharpen(basin, max(self.repeats, 2 * basin.sharpness))
        return None

    def _sharpen(self, basin: NoisyBasin, repeats: int) -> Steps[bool]:
        descents, basins = self._descents, self._descents.basins
        self._running.add(basin)
        end = yield from descents.sharpen(basin.end, repeats)
        basin.sharpness = repeats
        if basin in basins.members:
            basins.move(basin, end)
            yield from basins.settle(basin, END_DRAWS * descents.repeats)
        yield from basins.race(RACE_DRAWS * repeats)
        self._running.remove(basin)
        return False
