"""One generation of LDPDE: Algorithm 2 of the paper.

The density of individual i, with the cutoff d_c of `cutoff`, is

    rho_i = sum_{j != i} exp(-(d_ij / d_c)^2)                       (eq. 2)

If some of its Nd1 nearest neighbours have a lower density, a random one of them, b, is the base of
its mutant. With r a random individual and r' one of r's Nd2 nearest (DE/low-density/1),

    v = x_b + F1 (x_r - x_r')                                       (eq. 6)

Otherwise b is any of the Nd1 nearest, and with p and q from i's Nd3 nearest,

    v = x_b + F2 (x_p - x_q)                                        (eq. 7)

Binomial crossover with rate Cr makes the trial, which replaces i if it is at least as good.
"""

from dataclasses import dataclass

import numpy as np

from ldpde import _core
from ldpde._common.random import Random
from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._search.paper.cutoff import cutoff

MIN_POPULATION = 4  # eq. 7 takes three different neighbours


@dataclass(frozen=True)
class Settings:
    population_size: int | None = None  # NP
    n_neighbors: tuple[int, int, int] = (2, 5, 15)  # Nd1, Nd2, Nd3
    mutation: tuple[float, float] = (0.9, 0.5)  # F1, F2
    recombination: float = 0.9  # Cr


class Generations:
    """The working arrays for the generations of a population of one size."""

    def __init__(self, size: int, dim: int, settings: Settings, random: Random) -> None:
        nd1, nd2, nd3 = (min(count, size - 1) for count in settings.n_neighbors)
        self._n_neighbors = nd1, nd2, max(nd3, 3)
        self._settings = settings
        self._bits = random.bits
        self._squared = np.empty((size, size))
        self._field = _core.Field(self._squared)
        self._density = np.empty(size)
        self._near = np.empty((size, max(self._n_neighbors)), dtype=np.intp)
        self._trials = np.empty((size, dim))

    def step(self, points: Floats, values: Floats) -> Steps[float]:
        """Advance the population in place, and return the share of mutations by eq. 6."""
        settings, near, trials = self._settings, self._near, self._trials
        _core.squared_distances(points, out=self._squared)
        _core.neighbors(self._squared, near.shape[1], out=near)
        self._field.density(cutoff(self._field), self._density)  # eq. 2
        n_low_density = _core.mutate(  # eq. 6 and 7
            points, self._density, near, self._n_neighbors, settings.mutation, self._bits, trials
        )
        _core.crossover(points, trials, settings.recombination, self._bits)
        _core.select(points, values, trials, (yield trials))
        return n_low_density / len(points)
