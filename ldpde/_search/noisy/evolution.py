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
from ldpde._common.typing import Floats
from ldpde._local._cma import Cma
from ldpde._search.noisy.estimate import ROUNDING, SIGNIFICANCE, Estimate
from ldpde._search.noisy.space import Space

SIZE, SIZE_PER_LOG_DIM = 8, 6  # twice the usual population, which averages over more noise
SIGNAL = 2.2  # quartiles are held so many deviations of the noise apart: pull against bias
NOISE_MEMORY = 6  # generations over which the noise is averaged: precision against lag
WIDENING = 1.3  # of the radius, in a drowned generation; it must outdo the narrowing of CMA-ES
WIDEST = 0.5  # radius in y: the view on a plateau against straddling two basins
WINDOW, WINDOW_PER_VARIABLE = 14, 3  # generations whose means are averaged: precision against cost
# Between the halves of a steady window: the shift in radii, and the change of the radius's log.
STEADY_SHIFT, STEADY_GROWTH = 0.4, 0.3
GENERATIONS, GENERATIONS_PER_VARIABLE = 150, 80  # after which it has stalled
# Where the noise vanishes, it ends at this width, in own sizes of at least SMALL.
PRECISION, SMALL = 1e-7, 1e-5
# The end's slack, in spreads of the last generation: where the noise vanished, and where it held.
EXACT_SLACK, HELD_SLACK = 100, 0.4
MOST_HELD_SLACK = 3  # in deviations of the noise: a cloud that touches a wall has a huge spread
Y_RANGE = 64  # of y over the unit interval in which CMA-ES works


def generation_size(dim: int) -> int:
    return SIZE + int(SIZE_PER_LOG_DIM * math.log(dim)) + 2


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
        first, *self._faces = (
            0.5 + np.arcsinh((x - self._anchor) / scale) / Y_RANGE
            for x in (start, -1.0 * space.is_periodic, 1.0 + space.is_periodic)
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
        return self._space.inside(self._from_y(mean))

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
        level = Estimate(self._cloud[-1], self._spread, self.variance)
        level.add(np.array(self._levels)[-NOISE_MEMORY // 2 :])
        return level

    def ask(self) -> Floats:
        # Beyond a face it sees the face's value, so that its means can scatter about an optimum
        # on that face, not to one side of it.
        cloud = self._from_y(np.vstack([self._cma.ask(), self._cma.mean, self._cma.mean]))
        self._cloud = self._space.inside(cloud)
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
        radius = cma.radius * Y_RANGE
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
        return self.width.max() < PRECISION and bool(
            (self.width < PRECISION * self._space.size(self._cloud[-1], SMALL)).all()
        )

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
