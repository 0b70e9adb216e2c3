"""Starts among the known optima where they are dense, for small basins between large ones.

Optima that crowd together leave each other little room, so a uniform sample rarely meets those that
are still missing there. The density of the known optima is the paper's (eq. 2), with the paper's
cutoff. A trial is drawn on a sphere around a mean of neighbouring optima, in which the dense ones
weigh most. It is then pushed along that sphere, away from the optimum that has the best claim to
it. Most trials still lie in a known basin, so of each batch only the one that fits those least (see
`screening`) gets a descent.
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
from ldpde._search.paper.cutoff import cutoff

LEAST_OPTIMA, MAX_OPTIMA = 3, 48  # of more, those nearest to a random point are taken
N_DRAWN = 256  # trials made at once, which saves time
SMOOTH_BATCH, ROUGH_BATCH = 16, 32  # trials for each descent: the dearer it is, the more
DENSITY_POWER = 4  # weights are the density to a random power up to this; 0 would ignore crowding
# In spacings of the optima: how far the neighbours in a mean lie, and the radius of the sphere.
NEIGHBORHOOD, DISTANCES = (0.8, 5), (0.5, 1.3)
N_PUSHES, PUSH = 12, 0.2  # each is this share of that radius
# First steps, as shares of the way to the nearest optimum. Longer ones slip into its basin.
SMOOTH_STEP, ROUGH_STEPS = 0.1, (0.12, 0.4)
SMOOTH_PROMISE, ROUGH_PROMISE = 2, 8
HALVING_FAILURES = 6  # whole descents through ripples that find nothing, in a row
# With fewer optima or variables than these, uniform samples do nearly as well.
CROWD, CROWD_VARIABLES = 9, 4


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
        nodes, _ = state.optima.query(random.uniform((1, dim)), MAX_OPTIMA)
        optima = state.optima.points_at(nodes[nodes >= 0])
        squared = _core.squared_distances(optima)
        field, density = _core.Field(squared), np.empty(len(optima))
        field.density(cutoff(field), density)
        spacings = np.sqrt(np.partition(squared, 1)[:, 1]) + 1e-300

        column = N_DRAWN, 1
        weights = (density / density.max()) ** (DENSITY_POWER * random.uniform(column))
        shares = weights.cumsum(axis=1) / weights.sum(axis=1, keepdims=True)
        pivots = (shares[:, :-1] < random.uniform(column)).sum(axis=1)
        widths = spacings[pivots, None] * _between(NEIGHBORHOOD, random.uniform(column))
        weights *= np.exp(-squared[pivots] / widths**2)
        weights /= weights.sum(axis=1, keepdims=True)
        means = weights @ optima
        distances = (weights @ spacings)[:, None] * _between(DISTANCES, random.uniform(column))

        directions = _unit(random.normal((N_DRAWN, dim)))
        for _ in range(N_PUSHES):
            points = means + distances * directions
            owners = (_core.squared_distances(points, optima) / spacings**2).argmin(axis=1)
            directions = _unit(directions + PUSH * _unit(points - optima[owners]))
        trials: Floats = (means + distances * directions).clip(0, 1)
        return trials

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
        start = Basin(trials[row], float(values[row]), step * math.sqrt(squared[row] / state.dim))
        descent = descend(state, start) if self._smooth else through_ripples(state, start)
        end = yield from state.screen.watch(descent, start, fit)
        is_new = end is not None and (yield from state.report(end))
        self._n_failures = 0 if is_new else self._n_failures + (end is not None)
        return is_new


def _between(limits: tuple[float, float], shares: Floats) -> Floats:
    """On a logarithmic scale."""
    low, high = limits
    return low * (high / low) ** shares


def _unit(vectors: Floats) -> Floats:
    units: Floats = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)
    return units
