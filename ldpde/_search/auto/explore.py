"""A uniform sample, spread and improved by the paper's generations."""

import numpy as np

from ldpde._search.auto.state import SearchState
from ldpde._search.auto.warm_start import MAX_STARTS, thinned
from ldpde._search.paper.generation import MIN_POPULATION, Generations, Settings
from ldpde._search.protocol import Steps
from ldpde._typing import Floats

MAX_SAMPLE = 1024
POPULATION = 100  # the best of a sample take part in the generations, whose cost is quadratic
N_GENERATIONS = 3


class Explorer:
    def __init__(self, state: SearchState, settings: Settings, n_generations: int) -> None:
        self._state, self._settings, self._n_generations = state, settings, n_generations
        self._x0 = state.task.x0
        self._known = np.empty((0, state.dim)), np.empty(0)
        self.population, self.values = np.empty((0, state.dim)), np.empty(0)
        self.n_iter = 0
        self.low_density_share = float("nan")

    def thin_x0(self) -> Steps[None]:
        """Take in a warm start before the search begins, so that no stage is charged for it."""
        if len(self._x0) > MAX_STARTS:
            self._known = yield from thinned(self._x0)
            self._state.tolerances.note_batch(*self._known)
            self._x0 = self._x0[:0]

    def explore(self, size: int, *, evolve: bool) -> Steps[tuple[Floats, Floats]]:
        """Points and their values, best first."""
        state = self._state
        x0, self._x0 = self._x0, self._x0[:0]
        points = np.concatenate([x0, self._stratified(size)])
        values = yield points
        state.tolerances.note_sample(values[len(x0) :])
        points, values = np.vstack([self._known[0], points]), np.append(self._known[1], values)
        self._known = points[:0], values[:0]
        points, values = _ranked(points, values, 2 * MAX_SAMPLE)
        self.n_iter += 1
        self.population, self.values = points, values
        n_members = min(self._settings.population_size or POPULATION, len(points) // 2)
        if evolve and self._n_generations and n_members >= MIN_POPULATION:
            generations = Generations(n_members, state.dim, self._settings, state.random)
            for _ in range(self._n_generations):
                step = generations.step(points[:n_members], values[:n_members])
                self.low_density_share = yield from step
                self.n_iter += 1
        return _ranked(points, values, len(points))

    def _stratified(self, size: int) -> Floats:
        """A Latin hypercube."""
        random, shape = self._state.random, (size, self._state.dim)
        strata = np.argsort(random.uniform(shape), axis=0)
        return (strata + random.uniform(shape)) / size


def _ranked(points: Floats, values: Floats, count: int) -> tuple[Floats, Floats]:
    order = np.argsort(values, kind="stable")[:count]
    return points[order], values[order]
