"""CMA-ES that never narrows below the width at which noise hides the slopes.

Held at that width, its mean scatters about the optimum, and the average of the means lies much
nearer to it than any of them.
"""

from collections import deque

import numpy as np

from ldpde import _core
from ldpde._random import Random
from ldpde._search.local._cma import Cma
from ldpde._search.noisy.estimate import mean_of_finite
from ldpde._typing import Floats

_TWINS = 2  # points of each generation that are evaluated again, to measure the noise
_SIGNAL = 4.0  # the variance within a generation is held at this many times that of the noise
_NOISE_MEMORY = 4  # generations over which the noise is averaged: precision against lag
_WIDENING = (
    1.3  # of the radius, in a generation that noise drowns; it must outdo CMA-ES's narrowing
)
_SMALLEST_RADIUS = 1e-10
_SIZE, _SIZE_PER_LOG_DIM = 8, 6  # twice the usual population, which averages over more noise
_WINDOW, _WINDOW_PER_VARIABLE = (
    14,
    3,
)  # generations whose means are averaged: precision against cost
_MAX_WINDOWS = 8  # at the width of the noise, after which a descent that still drifts is given up
_GENERATIONS, _GENERATIONS_PER_VARIABLE = 150, 50  # the most that a descent may take
# Between the halves of a steady window: the shift in radii, and the change of the radius's log.
_STEADY_SHIFT, _STEADY_GROWTH = 0.4, 0.3
_ARRIVAL = 0.5  # in radii: two descents this near along each variable go to the same optimum
# CMA-ES works in a larger box and sees the nearest face's value outside ours, so that its means
# can scatter about an optimum on a face, not to one side of it.
_RIM = 0.25
_STRETCH = 1 + 2 * _RIM


class NoisyDescent:
    def __init__(self, random: Random, start: Floats, radius: float, resolution: float) -> None:
        dim = len(start)
        size = _SIZE + int(_SIZE_PER_LOG_DIM * np.log(dim))
        self._cma = Cma(random, (start + _RIM) / _STRETCH, radius / _STRETCH, size)
        self._widest = 2 * radius
        self._resolution = resolution
        self._window = _WINDOW + _WINDOW_PER_VARIABLE * dim
        self._max_generations = _GENERATIONS + _GENERATIONS_PER_VARIABLE * dim
        self.batch_size = size + _TWINS
        self.level = np.inf  # the median value of the last generation
        self.restart()

    def restart(self) -> None:
        """Forget the noise and the means; with more repeats, it then narrows further."""
        self.done = self.converged = False
        self._noise: deque[float] = deque(maxlen=_NOISE_MEMORY)
        self._means: deque[Floats] = deque(maxlen=self._window)
        self._radii: deque[float] = deque(maxlen=self._window)
        self._n_generations = self._n_held = 0
        self.point = _inside(self._cma.mean)

    @property
    def radius(self) -> float:
        return float(self._cma.radius) * _STRETCH

    def ask(self) -> Floats:
        points = _inside(self._cma.ask())
        return np.vstack([points, points[:_TWINS]])

    def tell(self, draws: Floats) -> None:
        means = mean_of_finite(draws)
        values, twins = means[:-_TWINS], means[-_TWINS:]
        both = (values[:_TWINS] < np.inf) & (twins < np.inf)
        if both.any():
            self._noise.append(float(np.mean((values[:_TWINS][both] - twins[both]) ** 2)) / 2)
        finite = np.sort(values[values < np.inf])
        variance = finite.var(ddof=1) if len(finite) > 2 else np.inf
        self.level = finite[len(finite) // 2] if len(finite) else np.inf
        drowned = bool(self._noise) and variance < _SIGNAL * sum(self._noise) / len(self._noise)

        self._cma.tell(values)
        if self.radius > self._widest:
            self._cma.widen(_WIDENING**-0.5)
        elif drowned:
            self._cma.widen(_WIDENING)
        self._n_generations += 1
        if drowned or self._n_held:
            self._n_held += 1
            self._means.append(self._cma.mean.copy())
            self._radii.append(self.radius)
        if self.radius < _SMALLEST_RADIUS or (not drowned and variance <= self._resolution**2):
            self._means.clear()  # the noise vanishes at the optimum
            self.converged = True
        else:
            self.converged = self._is_steady()
        self.point = _inside(np.mean(self._means, axis=0) if self._means else self._cma.mean)
        self.done = (
            self.converged
            or self._n_held >= _MAX_WINDOWS * self._window
            or self._n_generations >= self._max_generations
        )

    def _is_steady(self) -> bool:
        """Whether both halves of the window show the same place and the same width."""
        if self._n_held < self._window:
            return False
        half = self._window // 2
        means, widths = np.array(self._means), np.log(self._radii)
        shift = _inside(means[:half].mean(axis=0)) - _inside(means[half:].mean(axis=0))
        growth = widths[half:].mean() - widths[:half].mean()
        stays = np.sqrt(np.mean(shift**2)) < _STEADY_SHIFT * np.exp(widths.mean())
        return bool(stays and abs(growth) < _STEADY_GROWTH)


def drop_arrivals(descents: list[NoisyDescent], resting: list[NoisyDescent]) -> list[NoisyDescent]:
    """Without those that have come to share their cloud with a resting or a better one."""
    descents = sorted(descents, key=lambda descent: (not descent.done, descent.level))
    points = np.array([descent.point for descent in resting + descents])
    radii = np.array([descent.radius for descent in resting + descents])
    near, squares = _core.nearest_earlier(points)
    has_arrived = squares < points.shape[1] * (_ARRIVAL * np.minimum(radii, radii[near])) ** 2
    pairs = zip(descents, has_arrived[len(resting) :], strict=True)
    return [descent for descent, arrived in pairs if descent.done or not arrived]


def _inside(points: Floats) -> Floats:
    inside: Floats = (points * _STRETCH - _RIM).clip(0, 1)
    return inside
