"""Starts among the known optima, for small basins between large ones.

Optima that crowd together leave each other little room, so a uniform sample rarely meets those that
are still missing there. A trial is drawn on a sphere around a mean of neighbouring optima. It is
then pushed along that sphere, away from the optimum that has the best claim to it. Most trials
still lie in a known basin, so of each batch only the one that fits those least (see `screening`)
gets a descent.
"""

import math

import numpy as np

from ldpde import _core
from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.descent import descend, through_ripples
from ldpde._search.minima.screening import ROUGH_FIT, SMOOTH_FIT
from ldpde._search.minima.state import LEAST_RUGGEDNESS, SearchState

LEAST_OPTIMA = 3  # that make a crowd at all
MAX_OPTIMA = 48  # of more, those nearest to a random point are taken
N_DRAWN = 256  # trials made at once, which saves time
SMOOTH_BATCH = 16  # trials for each descent by slopes
ROUGH_BATCH = 32  # trials for each one through ripples, which is dearer
NEIGHBORHOOD = 0.8, 5  # in spacings of the optima: how far the neighbours in a mean lie
DISTANCES = 0.5, 1.3  # the same for the radius of the sphere
N_PUSHES = 12  # of a trial along its sphere
PUSH = 0.2  # of that radius
SMOOTH_STEP = 0.1  # the first, of the way to the nearest optimum; longer ones slip into its basin
ROUGH_STEPS = 0.12, 0.4  # the range of the same, through ripples
SMOOTH_PROMISE = 2
ROUGH_PROMISE = 8
HALVING_FAILURES = 6  # whole descents through ripples that find nothing, in a row
CROWD = 9  # with fewer optima, uniform samples do nearly as well,
CROWD_VARIABLES = 4  # and so they do with fewer variables


class Crowds:
    """Unless `smooth`, the descents are made to see through ripples."""

    def __init__(self, state: SearchState, *, smooth: bool) -> None:
        self._state, self._smooth = state, smooth
        self._trials = np.empty((0, state.dim))
        self._n_discoveries = self._n_failures = 0

    @property
    def promise(self) -> float:
        state = self._state
        share = state.smoothness.share
        if self._smooth:
            promise = SMOOTH_PROMISE * share * (1 - state.ruggedness + LEAST_RUGGEDNESS) ** 2
        else:
            promise = ROUGH_PROMISE * max(state.ruggedness, 1 - share)
            promise /= 1 + (self._n_failures / HALVING_FAILURES) ** 2
        n_optima = max(len(state.optima), LEAST_OPTIMA)
        return promise * min(1, n_optima / CROWD) ** 3 * min(1, state.dim / CROWD_VARIABLES) ** 2

    def next_job(self, n_running: int) -> Steps[bool] | None:
        state = self._state
        if len(state.optima) < LEAST_OPTIMA or not state.archive.isolated:
            return None
        if self._n_discoveries < len(state.archive.discoveries) or not len(self._trials):
            self._n_discoveries = len(state.archive.discoveries)
            self._trials = self._draw()
        count = SMOOTH_BATCH if self._smooth else ROUGH_BATCH
        trials, self._trials = self._trials[:count], self._trials[count:]
        return self._try(trials)

    def _draw(self) -> Floats:
        state, random, dim = self._state, self._state.random, self._state.dim
        nodes, _ = state.optima.query(state.anywhere(1), MAX_OPTIMA)
        optima = state.optima.points_at(nodes[nodes >= 0])
        squared = _core.squared_distances(optima)
        spacings = np.sqrt(np.partition(squared, 1)[:, 1]) + 1e-300

        column = N_DRAWN, 1
        pivots = random.integers(len(optima), N_DRAWN)
        widths = spacings[pivots, None] * _between(NEIGHBORHOOD, random.uniform(column))
        weights = np.exp(-squared[pivots] / widths**2)
        weights /= weights.sum(axis=1, keepdims=True)
        means = weights @ optima
        distances = (weights @ spacings)[:, None] * _between(DISTANCES, random.uniform(column))

        directions = _unit(random.normal((N_DRAWN, dim)))
        for _ in range(N_PUSHES):
            points = means + distances * directions
            owners = (_core.squared_distances(points, optima) / spacings**2).argmin(axis=1)
            directions = _unit(directions + PUSH * _unit(points - optima[owners]))
        return state.space.clip(means + distances * directions)

    def _try(self, trials: Floats) -> Steps[bool]:
        state = self._state
        values = yield trials
        fit = SMOOTH_FIT if self._smooth else ROUGH_FIT
        misfits = yield from state.screen.misfits(trials, values, fit)
        misfits[values == np.inf] = 0
        squared = state.optima.query(trials, 1)[1][:, 0]
        row = np.lexsort([(values - state.tolerances.best) / (squared + 1e-300), -misfits])[0]
        if misfits[row] < SMOOTH_FIT or not len(state.optima):
            return False
        step = SMOOTH_STEP if self._smooth else state.random.log_uniform(*ROUGH_STEPS)
        radius = step * math.sqrt(squared[row] / state.dim)
        if self._smooth:
            start = state.start_among_optima(trials[row], float(values[row]), radius)
        else:
            start = Basin(trials[row], float(values[row]), radius)
        descent = descend(state, start) if self._smooth else through_ripples(state, start)
        end = yield from state.screen.watch(descent, start, fit)
        report = state.report if self._smooth else state.report_cloud
        is_new = end is not None and (yield from report(end))
        self._n_failures = 0 if is_new else self._n_failures + (end is not None)
        return is_new


def _between(limits: tuple[float, float], shares: Floats) -> Floats:
    """On a logarithmic scale."""
    low, high = limits
    return low * (high / low) ** shares


def _unit(vectors: Floats) -> Floats:
    units: Floats = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)
    return units
