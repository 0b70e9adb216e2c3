"""Where the descents of the noisy search start.

- A *survey* evaluates a large sample, and proposes each point that is better than its neighbours
  and that a ridge parts from the known basins. It reaches many basins with few descents.
- An *independent* start is the best of a few random points, either uniform or spread over the
  decades. It owes nothing to what is known, so its descent counts as evidence.
- A start *beside an answer* has that answer's variables, each moved by about its own size, some
  with their signs or places exchanged. Twins and better optima tend to lie at the same scale.

Where every local optimum is wanted, most independent starts are plain random points, and their
descents keep to small steps.
"""

import numpy as np

from ldpde import _core
from ldpde._common.typing import Floats
from ldpde._jobs.combinators import mapped
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.hill_valley import share_basin
from ldpde._search.noisy.descent import CloudStart
from ldpde._search.noisy.estimate import Estimate, averaged, draw, mean_of_finite, measure
from ldpde._search.noisy.evolution import SMALL
from ldpde._search.noisy.space import Space
from ldpde._search.sampling import Sampler

MAX_NEIGHBORS = 8  # that a proposal must beat: more descents against missed basins
GAUGED, GAUGE_DRAWS = 3, 4  # the best points of a survey, and the draws that measure their noise
RIDGE, PROBES = 1.5, 3  # a ridge's height in deviations of the noise, and the points that seek it
TESTED = 3  # of the nearest better points, those from which a ridge must part a proposal
GAP_SHARE = 0.25  # a proposal's first cloud, in ways to a better point: it must stay in its basin
MOST_RIVALS = 64  # of an independent start: low starts against starts in every kind of basin
UNIFORM_SHARE = 0.4  # of the independent starts: well-chosen boxes against wide ones
# Where every basin is wanted, this share of them has no rivals and keeps to this radius, in own
# sizes, so as not to pass over a shallow basin: such basins against the cost of small steps.
SHALLOW_SHARE, SHALLOW_RADIUS = 0.6, 0.1
BESIDE_RIVALS = 8  # of a start beside an answer
EXCHANGE, FLIP = 0.5, 0.25  # chances that it permutes the variables, and that one changes its sign
LEAST_SCATTER = 0.03  # after an exchange, in own sizes: exact twins against ranges that differ


class CloudStarts:
    def __init__(self, task: Task, space: Space) -> None:
        self._task, self._space = task, space
        self._sampler = Sampler(task.random, space.scales)

    def sample(self, size: int) -> Floats:
        n_scaled = size // 3
        points = [self._sampler.uniform(size - n_scaled), self._sampler.over_decades(n_scaled)]
        return self._space.inside(np.vstack(points))

    def survey(
        self, points: Floats, values: Floats, known: Floats, repeats: int
    ) -> Steps[list[CloudStart]]:
        """The proposals among these points, which are ranked best first."""
        gauges = [Estimate(point) for point in points[:GAUGED]]
        yield from measure(gauges, GAUGE_DRAWS)
        noise = np.sqrt(np.mean([gauge.variance for gauge in gauges]) / repeats)
        every = np.vstack([known, points])
        rows = np.arange(len(known), len(every))
        if len(every) == 1:
            return [CloudStart(points[0])]
        k = min(self._task.dim + 2, MAX_NEIGHBORS, len(every) - 1)
        near, _ = _core.nearest(every, every, k, skip_self=True)
        rows = rows[(near[rows] > rows[:, None]).all(axis=1)]
        squares = _core.squared_distances(every[rows], every)
        squares[np.arange(len(every)) >= rows[:, None]] = np.inf
        is_apart = np.ones(len(rows), dtype=bool)
        for better in np.argsort(squares, axis=1, kind="stable").T[:TESTED]:
            (open_,) = np.nonzero(is_apart & (better < rows))
            ceilings = values[rows[open_] - len(known)] + RIDGE * noise
            test = share_basin(every[rows[open_]], every[better[open_]], ceilings, PROBES)
            is_apart[open_] = ~(yield from averaged(mapped(test, self._space.inside), repeats))
        widths = GAP_SHARE * np.sqrt(squares.min(axis=1) / self._task.dim)
        return list(map(CloudStart, every[rows[is_apart]], widths[is_apart]))

    def independent(self, repeats: int, wants_any: bool) -> Steps[CloudStart]:
        """With `wants_any`, a high and shallow basin would be an answer too."""
        random, sampler = self._task.random, self._sampler
        kind = sampler.uniform if random.chance() < UNIFORM_SHARE else sampler.over_decades
        if wants_any and random.chance() < SHALLOW_SHARE:
            return CloudStart(sampler.uniform(1)[0], limit=SHALLOW_RADIUS)
        return (yield from self._best_of(kind(round(random.log_uniform(1, MOST_RIVALS))), repeats))

    def beside(self, answer: Floats, repeats: int) -> Steps[CloudStart]:
        random, space = self._task.random, self._space
        shape, origin = (BESIDE_RIVALS, len(answer)), space.scales.origin
        offsets = answer - origin
        scatter = 1.0
        if random.chance() < EXCHANGE:
            offsets = (offsets / space.cell)[np.argsort(random.uniform(shape), axis=1)] * space.cell
            scatter = random.log_uniform(LEAST_SCATTER, 1)
        flips = (random.uniform(shape) < FLIP) & (origin > 0) & (origin < 1)
        points = space.inside(origin + np.where(flips, -offsets, offsets))
        anchors, draws = space.anchor(points), scatter * random.normal((2, *shape))
        scattered = anchors + (points - anchors) * np.exp(draws[0])
        return self._best_of(scattered + draws[1] * space.size(scattered, SMALL) / 2, repeats)

    def _best_of(self, points: Floats, repeats: int) -> Steps[CloudStart]:
        points = self._space.inside(points)
        return CloudStart(points[mean_of_finite((yield from draw(points, repeats))).argmin()])
