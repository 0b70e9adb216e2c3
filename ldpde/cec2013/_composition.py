"""F11 to F20: weighted blends of shifted, stretched and rotated basic functions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats
from ldpde.cec2013._basic import griewank, griewank_of_rosenbrock, rastrigin, sphere, weierstrass

_HEIGHT = 2000  # of every part, at (5, ..., 5) from its optimum
_CHUNK = 4096  # coordinates at a time, which keeps the temporaries in the cache


class Recipe(NamedTuple):
    basics: tuple[Callable[[Floats], Floats], ...]  # each makes two parts in a row
    widths: tuple[float, ...]  # sigma
    stretches: tuple[float, ...]  # lambda


RECIPES = {
    1: Recipe((griewank, weierstrass, sphere), (1,) * 6, (1, 1, 8, 8, 1 / 5, 1 / 5)),
    2: Recipe(
        (rastrigin, weierstrass, griewank, sphere),
        (1,) * 8,
        (1, 1, 10, 10, 1 / 10, 1 / 10, 1 / 7, 1 / 7),
    ),
    3: Recipe(
        (griewank_of_rosenbrock, weierstrass, griewank),
        (1, 1, 2, 2, 2, 2),
        (1 / 4, 1 / 10, 2, 1, 2, 5),
    ),
    4: Recipe(
        (rastrigin, griewank_of_rosenbrock, weierstrass, griewank),
        (1, 1, 1, 1, 1, 2, 2, 2),
        (4, 1, 4, 1, 1 / 10, 1 / 5, 1 / 10, 1 / 40),
    ),
}


class Composition:
    """Maps (n, dim) points to (n,) values, with all parts computed side by side."""

    def __init__(self, recipe: Recipe, shifts: Floats, rotations: Floats) -> None:
        parts, dim = shifts.shape
        self._basics = recipe.basics
        self._shifts = shifts[:, :, None].copy()
        stretches = np.reshape(recipe.stretches, (parts, 1, 1))
        self._transforms = np.ascontiguousarray(rotations.transpose(0, 2, 1) / stretches)
        self._decays = -1 / (2 * dim * np.square(recipe.widths))[:, None]
        self._scales = -_HEIGHT / self._parts(np.full((parts, dim, 1), 5.0))
        # Once glibc has seen a block this large freed, it stops returning the temporaries of each
        # batch to the system, which otherwise triples the time of F20.
        np.empty(2**20)

    def __call__(self, points: Floats) -> Floats:
        if points.size <= _CHUNK:
            return self._blend(points)
        chunks = np.array_split(points, points.size // _CHUNK + 1)
        return np.concatenate([self._blend(chunk) for chunk in chunks])

    def _blend(self, points: Floats) -> Floats:
        offsets = np.ascontiguousarray(points.T) - self._shifts
        weights = np.exp(sphere(offsets) * self._decays)
        greatest = np.maximum.reduce(weights)
        weights *= np.where(weights == greatest, 1.0, 1 - greatest**10)
        blend = np.add.reduce(weights * self._scales * self._parts(offsets))
        values: Floats = blend / np.add.reduce(weights)
        return values

    def _parts(self, offsets: Floats) -> Floats:
        z = self._transforms @ offsets
        return np.concatenate([f(z[2 * i : 2 * i + 2]) for i, f in enumerate(self._basics)])
