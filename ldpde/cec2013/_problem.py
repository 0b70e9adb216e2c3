"""A problem of the suite: its function, its figures and the rule for counting its optima."""

import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ldpde._common.random import Random
from ldpde._common.typing import Floats
from ldpde.cec2013 import _placement, _simple
from ldpde.cec2013._composition import RECIPES, Composition


class Facts(NamedTuple):
    """What is known of a problem without the data files."""

    name: str
    function: Callable[[Floats], Floats] | int  # or the number of a composition
    bounds: list[tuple[float, float]]
    n_optima: int
    peak: float
    radius: float
    max_evals: int


def _composed(composition: int, dim: int, max_evals: int) -> Facts:
    parts = len(RECIPES[composition].widths)
    name = f"Composition {composition}"
    return Facts(name, composition, [(-5, 5)] * dim, parts, 0.0, 0.01, max_evals)


_CAMEL_BOX = [(-1.9, 1.9), (-1.1, 1.1)]
FACTS = {
    1: Facts("Five-uneven-peak trap", _simple.trap, [(0, 30)], 2, 200.0, 0.01, 50_000),
    2: Facts("Equal maxima", _simple.equal_maxima, [(0, 1)], 5, 1.0, 0.01, 50_000),
    3: Facts("Uneven decreasing maxima", _simple.uneven_maxima, [(0, 1)], 1, 1.0, 0.01, 50_000),
    4: Facts("Himmelblau", _simple.himmelblau, [(-6, 6)] * 2, 4, 200.0, 0.01, 50_000),
    5: Facts("Six-hump camel", _simple.camel_back, _CAMEL_BOX, 2, 1.031628453489877, 0.5, 50_000),
    6: Facts("Shubert", _simple.shubert, [(-10, 10)] * 2, 18, 186.7309088310239, 0.5, 200_000),
    7: Facts("Vincent", _simple.vincent, [(0.25, 10)] * 2, 36, 1.0, 0.2, 200_000),
    8: Facts("Shubert", _simple.shubert, [(-10, 10)] * 3, 81, 2709.093505572820, 0.5, 400_000),
    9: Facts("Vincent", _simple.vincent, [(0.25, 10)] * 3, 216, 1.0, 0.2, 400_000),
    10: Facts(
        "Modified Rastrigin", _simple.modified_rastrigin, [(0, 1)] * 2, 12, -2.0, 0.01, 200_000
    ),
    11: _composed(1, 2, 200_000),
    12: _composed(2, 2, 200_000),
    13: _composed(3, 2, 200_000),
    14: _composed(3, 3, 400_000),
    15: _composed(4, 3, 400_000),
    16: _composed(3, 5, 400_000),
    17: _composed(4, 5, 400_000),
    18: _composed(3, 10, 400_000),
    19: _composed(4, 10, 400_000),
    20: _composed(4, 20, 400_000),
}


class Problem:
    """One problem of the CEC2013 niching suite, a function to be maximised.

    Call it with one point, of shape (dim,), or with many, of shape (n, dim).

    Parameters
    ----------
    number : int
        The problem, from 1 to 20.
    instance : int, default 0
        0 is the official problem. Any greater number is a seed from which the shifts and rotations
        of F11 to F20 are drawn afresh; that needs no data files. F1 to F10 have one instance.
    data_dir : path, optional
        A folder with the competition's ``optima.dat`` and ``CF*_M_D*.dat``, for F11 to F20.
        By default they are read from the ``ioh`` package.

    Attributes
    ----------
    name : str
        The name of the function. `number` and `instance` are attributes too.
    dim : int
        The number of variables.
    bounds : ndarray of shape (dim, 2)
        The box.
    max_evals : int
        The competition's budget.
    peak : float
        The value of the global optima.
    n_optima : int
        How many there are.
    optima : ndarray of shape (n_optima, dim)
        Where they lie.
    radius : float
        The distance within which `count_optima` takes two points for one optimum.

    Examples
    --------
    >>> from ldpde.cec2013 import Problem
    >>> problem = Problem(4)
    >>> problem.name, problem.n_optima, problem.max_evals
    ('Himmelblau', 4, 50000)
    >>> print(problem([3, 2]))
    200.0
    """

    def __init__(
        self, number: int, *, instance: int = 0, data_dir: str | os.PathLike[str] | None = None
    ) -> None:
        if not isinstance(number, int | np.integer) or number not in FACTS:
            raise ValueError(f"number must be an integer from 1 to 20, got {number!r}")
        if not isinstance(instance, int | np.integer) or instance < 0:
            raise ValueError(f"instance must be an integer, 0 or greater, got {instance!r}")
        facts = FACTS[number]
        self.number: int = int(number)
        self.instance: int = int(instance)
        self.name: str = facts.name
        self.dim: int = len(facts.bounds)
        self.bounds: Floats = np.array(facts.bounds, dtype=float)
        self.max_evals: int = facts.max_evals
        self.peak: float = facts.peak
        self.radius: float = facts.radius
        self.n_optima: int = facts.n_optima
        self.optima: Floats
        self._function: Callable[[Floats], Floats]
        if isinstance(facts.function, int):
            if self.instance:
                random = Random(self.instance * len(FACTS) + self.number)
                self.optima, rotations = _placement.drawn(self.n_optima, self.dim, random)
            else:
                self.optima, rotations = _placement.official(
                    facts.function, self.n_optima, self.dim, data_dir
                )
            self._function = Composition(RECIPES[facts.function], self.optima, rotations)
        else:
            self.optima = _simple.global_optima(self.number, self.dim)
            self._function = facts.function

    def __repr__(self) -> str:
        instance = f", instance={self.instance}" if self.instance else ""
        return f"Problem({self.number}{instance})"

    def __call__(self, x: ArrayLike) -> Floats:
        """The values, (n,), of n points, or the value of one. They are defined inside `bounds`."""
        points = np.asarray(x, dtype=float)
        values = self._function(self._rows(points))
        return values if points.ndim == 2 else values[0]

    def count_optima(self, points: ArrayLike, accuracy: float = 1e-4) -> int:
        """How many distinct global optima `points` holds, by the competition's rule.

        From the best point down, one counts if its value is within `accuracy` of `peak` and it
        lies farther than `radius` from all that counted before it.

        Parameters
        ----------
        points : array_like of shape (n, dim)
            The points that a run ended with, inside the bounds.
        accuracy : float, default 1e-4
            How near to `peak` a value must come.

        Returns
        -------
        int
            From 0 to `n_optima`.

        Examples
        --------
        Two points at one optimum, and a third that is at none:

        >>> ldpde.cec2013.Problem(4).count_optima([[3, 2], [3, 2.0001], [0, 0]])
        1
        """
        if not accuracy >= 0:
            raise ValueError(f"accuracy must be 0 or greater, got {accuracy!r}")
        rows = self._rows(np.asarray(points, dtype=float))
        if not np.all((rows >= self.bounds[:, 0]) & (rows <= self.bounds[:, 1])):
            raise ValueError(f"points must lie inside the bounds of F{self.number}")
        errors = self.peak - self._function(rows)
        order = np.argsort(errors, kind="stable")
        left = rows[order[np.abs(errors[order]) <= accuracy]]
        found = 0
        while len(left) and found < self.n_optima:
            left = left[np.linalg.norm(left - left[0], axis=1) > self.radius]
            found += 1
        return found

    def _rows(self, points: Floats) -> Floats:
        if points.ndim not in (1, 2) or points.shape[-1] != self.dim:
            raise ValueError(
                f"F{self.number} takes points of shape ({self.dim},) or (n, {self.dim}), "
                f"got {points.shape}"
            )
        return points.reshape(-1, self.dim)
