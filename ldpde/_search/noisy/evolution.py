"""CMA-ES that never narrows below the width at which noise hides the slopes.

Each generation also evaluates the mean twice, which measures the noise and the level there. A
generation is *drowned* if its values spread little more than noise would make them, and then the
cloud is widened. *Held* at that width, the mean scatters about the optimum, and the average of the
means lies much nearer to it than any of them.

CMA-ES works on y, where each variable is

    x = anchor + scale * sinh(y).

That is linear within `scale` of the anchor and logarithmic beyond, so a step in y changes every
variable in proportion to its own size.
"""

import math
from collections import deque

import numpy as np

from ldpde._common.random import Random
from ldpde._common.typing import Floats, Mask
from ldpde._local._cma import Cma
from ldpde._problem.variables.space import Space
from ldpde._search.noisy.estimate import ROUNDING, SIGNIFICANCE, Estimate

SIZE = 8  # of a generation: twice the usual population, which averages over more noise
SIZE_PER_LOG_DIM = 6
SIGNAL = 2.2  # quartiles are held so many deviations of the noise apart: pull against bias
NOISE_MEMORY = 6  # generations over which the noise is averaged: precision against lag
WIDENING = 1.3  # of the radius, in a drowned generation; it must outdo the narrowing of CMA-ES
WIDEST = 0.5  # radius in y: the view on a plateau against straddling two basins
WINDOW = 14  # generations whose means are averaged: precision against cost
WINDOW_PER_VARIABLE = 3
STEADY_SHIFT = 0.4  # in radii, between the halves of a steady window
STEADY_GROWTH = 0.3  # of the radius's logarithm, between them
GENERATIONS = 150  # after which it has stalled
GENERATIONS_PER_VARIABLE = 80
PRECISION = 1e-7  # the width, in own sizes, at which it ends where the noise vanishes
COLLAPSE = 1e-9  # of its scale: a cloud so narrow around 0 says nothing of the variable's size
EXACT_SLACK = 100  # in spreads of the last generation, where the noise has vanished
HELD_SLACK = 0.4  # the same, where the noise has held the cloud
MOST_HELD_SLACK = 3  # in deviations of the noise: a cloud that touches a wall has a huge spread
CLOUD = 2  # standard deviations from the mean to the edge of a cloud
Y_RANGE = 64  # of y over the unit interval in which CMA-ES works
PERIODIC_SIZE = 0.25  # in periods: the least size of a variable that has no bound to be near
LEAST_SIZE = 1e7  # in steps that the user's function can tell


def generation_size(dim: int) -> int:
    return SIZE + int(SIZE_PER_LOG_DIM * math.log(dim)) + 2


def own_size(space: Space, points: Floats) -> Floats:
    """Large enough for a cloud: one whole number, a part of a period, or many roundings."""
    least = space.grid + PERIODIC_SIZE * space.period + LEAST_SIZE * space.resolution(points)
    return space.size(points, least)


class Evolution:
    """Only noise widens its radius beyond `limit`."""

    def __init__(
        self,
        random: Random,
        space: Space,
        start: Floats,
        scale: Floats,
        radius: float,
        limit: float,
    ) -> None:
        dim, radius = len(start), min(radius, limit)
        self._limit = limit
        self._space, self._anchor, self._scale = space, space.anchor(start), scale
        beyond = space.period > 0
        first, *self._faces = (
            0.5 + np.arcsinh((x - self._anchor) / scale) / Y_RANGE
            for x in (start, space.low - beyond, space.high + beyond)
        )
        self._cma = Cma(random, first, radius / Y_RANGE, generation_size(dim) - 2)
        self._window = WINDOW + WINDOW_PER_VARIABLE * dim
        self._max_generations = GENERATIONS + GENERATIONS_PER_VARIABLE * dim
        self.width = radius * scale  # the cloud's standard deviation along each variable
        self._cloud = start[None]
        self._spread = 0.0
        self.restart()

    def restart(self) -> None:
        """Forget the noise and the means; with more repeats, it then narrows further."""
        self.done = self.converged = False
        self.n_held = self._n_generations = 0
        self._noise: deque[float] = deque(maxlen=NOISE_MEMORY)
        self._levels: deque[float] = deque(maxlen=2 * self._window)
        self._means: deque[Floats] = deque(maxlen=self._window)
        self._radii: deque[float] = deque(maxlen=self._window)

    @property
    def point(self) -> Floats:
        mean = np.mean(self._means, axis=0) if self._means else self._cma.mean
        return self._space.snap(self._from_y(mean))

    @property
    def radius(self) -> float:
        """In y, which is about in own sizes."""
        return self._cma.radius * Y_RANGE

    @property
    def variance(self) -> float:
        """Of the noise in one of the values that it is told."""
        return sum(self._noise) / len(self._noise) if self._noise else 0.0

    @property
    def slack(self) -> float:
        if not self._means:
            return self._spread * (EXACT_SLACK if self.converged else HELD_SLACK)
        return min(HELD_SLACK * self._spread, MOST_HELD_SLACK * math.sqrt(self.variance))

    def level(self) -> Estimate:
        """The value at the last few means."""
        level = Estimate(self.point, self._spread, self.variance)
        level.add(np.array(self._levels)[-NOISE_MEMORY // 2 :])
        return level

    def collapsed(self) -> Mask:
        """The variables whose cloud has shrunk on to the origin."""
        is_covered = self._space.magnitude(self._cloud[-1]) < CLOUD * self.width
        return is_covered & (self.width < COLLAPSE * self._scale)

    def ask(self) -> Floats:
        # Beyond a face it sees the face's value, so that its means can scatter about an optimum
        # on that face, not to one side of it.
        cloud = self._from_y(np.vstack([self._cma.ask(), self._cma.mean, self._cma.mean]))
        self._cloud = self._space.snap(cloud)
        return self._cloud

    def tell(self, values: Floats) -> None:
        cma, (first, second) = self._cma, values[-2:].tolist()
        if max(first, second) < math.inf:
            self._noise.append((first - second) * (first - second) / 2)
            self._levels.append(first / 2 + second / 2)
        steps = self._space.difference(self._cloud[:-2], self._cloud[-1])
        self.width = (self.width + np.sqrt((steps * steps).sum(axis=0) / len(steps))) / 2
        # Quartiles, because a wall at the edge of a plateau is no slope within it.
        ranked = sorted(value for value in values[:-2].tolist() if value < math.inf)
        is_exact = is_drowned = False
        if len(ranked) > 2:
            low, high = ranked[len(ranked) // 4], ranked[-1 - len(ranked) // 4]
            self._spread = high - ranked[0]
            is_drowned = high - low < SIGNAL * math.sqrt(self.variance)
            # In one integer cell, or beyond a corner, the whole cloud is one point.
            is_drowned |= high > low and not steps.any()
            is_exact = not is_drowned and self._is_precise(high)

        cma.tell(values[:-2])
        radius = self.radius
        if radius > WIDEST:
            cma.widen(WIDENING**-0.5)
        elif is_drowned:
            cma.widen(WIDENING)
        elif radius > self._limit and not self.n_held:
            cma.widen(self._limit / radius)
        self._n_generations += 1
        if is_exact:
            self._means.clear()
        elif is_drowned or self.n_held:
            self.n_held += 1
            self._means.append(cma.mean.copy())
            self._radii.append(cma.radius)
        self.converged = is_exact or self._is_steady() or self._is_level()
        self.done = self.converged or self._n_generations >= self._max_generations

    def _from_y(self, points: Floats) -> Floats:
        unit: Floats = self._anchor + self._scale * np.sinh((points - 0.5) * Y_RANGE)
        return unit

    def _is_precise(self, value: float) -> bool:
        if self._spread <= ROUNDING * abs(value):
            return len(self._noise) == NOISE_MEMORY  # a few draws of a count can agree by luck
        if (self.width / self._scale).min() > PRECISION**0.5:  # saves time
            return False
        is_narrow = self.width < PRECISION * own_size(self._space, self._cloud[-1])
        return bool(is_narrow.all() or self.collapsed().any())

    def _is_steady(self) -> bool:
        """Whether both halves of the window show the same place, width and level."""
        if self.n_held < self._window:
            return False
        half = self._window // 2
        means, widths = np.array(self._means).clip(*self._faces), np.log(self._radii)
        shift = means[:half].mean(axis=0) - means[half:].mean(axis=0)
        stays = math.sqrt(shift @ shift / len(shift)) < STEADY_SHIFT * math.exp(widths.mean())
        growth = widths[half:].mean() - widths[:half].mean()
        return stays and abs(growth) < STEADY_GROWTH and not self._has_fallen(half)

    def _is_level(self) -> bool:
        """On a plateau, or along a valley with a level floor, the mean never comes to rest."""
        return self.n_held >= 2 * self._window and not self._has_fallen(self._window)

    def _has_fallen(self, n: int) -> bool:
        """Whether the last n levels are lower than the n before."""
        levels = list(self._levels)
        if len(levels) < 2 * n:
            return True
        gain = (sum(levels[-2 * n : -n]) - sum(levels[-n:])) / n
        return gain > SIGNIFICANCE * math.sqrt(self.variance / n) / 2
