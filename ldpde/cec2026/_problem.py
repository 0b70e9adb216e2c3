"""A case of the suite: its function, its figures and the rule for scoring points."""

import os
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ldpde._common.random import Random
from ldpde._common.typing import Floats
from ldpde.cec2026._composition import compose
from ldpde.cec2026._draws import Draws, OfficialDraws
from ldpde.cec2026._measures import Score, credits_for, score_of
from ldpde.cec2026._placement import N_INSTANCES, place

DIMENSIONS = (2, 5, 10, 20)
EVALUATIONS_A_VARIABLE = 20_000
MAX_DIM = 1_000  # each optimum keeps a dim x dim matrix


class Facts(NamedTuple):
    """What all cases of a problem share."""

    basic: int
    name: str
    scale: float
    minimum: float
    n_optima: int
    max_hardness: float
    crowding: float


_BASIC_FUNCTIONS = [
    (1, "Ellipsoid", 0.5, -50.8),
    (2, "Different powers", 0.2, -208.1),
    (3, "Skewed Schwefel 1.2", 0.1, 209.1),
    (4, "Rosenbrock", 0.5, -10.8),
    (5, "Skewed Ackley", 0.2, -392.9),
    (6, "Rastrigin", 0.5, -396.3),
    (7, "Weierstrass", 5.0, 374.4),
    (8, "Schwefel 2.26", 0.005, 292.8),
]
_GROUPS = [(20, 0.4, 1.0), (10, 0.8, 0.5)]
FACTS = dict(enumerate((Facts(*b, *group) for group in _GROUPS for b in _BASIC_FUNCTIONS), 1))


class Problem:
    """One case of the CEC 2026 suite, a function to be minimised in [-5, 5] for each variable.

    Call it with one point, of shape (dim,), or with many, of shape (n, dim).

    Parameters
    ----------
    number : int
        The problem, from 1 to 16. Problems 1 to 8 have 20 global minima. Problems 9 to 16 use the
        same eight basic functions, with 10 harder minima.
    instance : int
        From 1 to 15. It sets how the variables interact: all are rotated together in instance 1,
        in ever smaller blocks after that, and not at all in instance 15.
    dim : int
        The number of variables, 2 or more. The competition uses 2, 5, 10 and 20.
    placement : int, default 0
        0 is the official placement of the minima, which needs `data_dir`. Any greater number is
        a seed from which they are placed afresh by the same rules; that needs no files.
    data_dir : path, optional
        A folder with the competition's ``num-uniform.csv`` and ``num-normal.csv``.

    Attributes
    ----------
    name : str
        The name of the basic function. `number`, `instance`, `dim` and `placement` are
        attributes too.
    bounds : ndarray of shape (dim, 2)
        The box.
    max_evals : int
        The competition's budget, 20,000 evaluations for each variable.
    minimum : float
        The value of the global minima.
    n_optima : int
        How many there are.
    optima : ndarray of shape (n_optima, dim)
        Where they lie.

    Examples
    --------
    >>> from ldpde.cec2026 import Problem
    >>> problem = Problem(9, instance=1, dim=2, placement=1)
    >>> problem.name, problem.n_optima, problem.max_evals
    ('Ellipsoid', 10, 40000)
    >>> print(problem(problem.optima[0]))
    -50.8
    """

    def __init__(
        self,
        number: int,
        instance: int,
        dim: int,
        *,
        placement: int = 0,
        data_dir: str | os.PathLike[str] | None = None,
    ) -> None:
        self.number: int = _whole("number", number, 1, len(FACTS))
        self.instance: int = _whole("instance", instance, 1, N_INSTANCES)
        self.dim: int = _whole("dim", dim, 2, MAX_DIM)
        self.placement: int = _whole("placement", placement, 0)
        facts = FACTS[self.number]
        self.name: str = facts.name
        self.bounds: Floats = np.tile([-5.0, 5.0], (self.dim, 1))
        self.max_evals: int = EVALUATIONS_A_VARIABLE * self.dim
        self.minimum: float = facts.minimum
        self.n_optima: int = facts.n_optima

        index = N_INSTANCES * (self.number - 1) + self.instance - 1
        draws: Draws
        if self.placement:
            draws = Random(self.placement << 32 | self.dim << 16 | index)
        else:
            draws = OfficialDraws(data_dir, index)
        placed = place(draws, self.n_optima, self.dim, self.instance, facts.crowding)
        self.optima: Floats = placed.centres.copy()
        self._basic, self._centres, self._radii = facts.basic, placed.centres, placed.radii
        self._maps = placed.rotations / facts.scale
        self._hardness = placed.hardness * facts.max_hardness

    def __repr__(self) -> str:
        placement = f", placement={self.placement}" if self.placement else ""
        return f"Problem({self.number}, instance={self.instance}, dim={self.dim}{placement})"

    def __call__(self, x: ArrayLike) -> Floats:
        """The values, (n,), of n points, or the value of one."""
        points = np.asarray(x, dtype=float)
        values = self.minimum + self._errors(self._rows(points))
        return values if points.ndim == 2 else values[0]

    def credits(self, points: ArrayLike) -> Floats:
        """How well each global minimum was found, from 0 to 1.

        Each point belongs to the minimum nearest to it, and a minimum is judged by its best point:
        1 for a value within 1e-5 of `minimum`, and a fifth less for each factor of ten beyond that.

        Parameters
        ----------
        points : array_like of shape (n, dim)
            The points that a run reported, inside the bounds.

        Returns
        -------
        ndarray of shape (n_optima,)
            The credit of each row of `optima`.

        Examples
        --------
        >>> problem = ldpde.cec2026.Problem(9, 1, 2, placement=1)
        >>> problem.credits(problem.optima[:3])
        array([1., 1., 1., 0., 0., 0., 0., 0., 0., 0.])
        """
        rows = self._reported(points)
        owners = np.linalg.norm(rows[:, None] - self._centres, axis=2).argmin(axis=1)
        errors = np.full(self.n_optima, np.inf)
        np.minimum.at(errors, owners, self._errors(rows))
        return credits_for(errors)

    def score(self, points: ArrayLike) -> Score:
        """The competition's measures of the points that a run reported.

        Parameters
        ----------
        points : array_like of shape (n, dim)
            The points, inside the bounds.

        Returns
        -------
        Score
            The robust peak ratio, the precision, F1, and the overall score.

        Examples
        --------
        Six of the ten minima, and nothing else:

        >>> problem = ldpde.cec2026.Problem(9, 1, 2, placement=1)
        >>> problem.score(problem.optima[:6])
        Score(robust_peak_ratio=0.6, precision=1.0, f1=0.75, overall=0.675)
        """
        rows = self._reported(points)
        return score_of(self.credits(rows), len(rows))

    def _errors(self, rows: Floats) -> Floats:
        return compose(self._basic, rows, self._centres, self._radii, self._maps, self._hardness)

    def _reported(self, points: ArrayLike) -> Floats:
        array = np.asarray(points, dtype=float)
        rows = self._rows(array) if array.size else np.empty((0, self.dim))
        if not np.all(np.abs(rows) <= 5):
            raise ValueError("points must lie inside the bounds, from -5 to 5")
        return rows

    def _rows(self, points: Floats) -> Floats:
        if points.ndim not in (1, 2) or points.shape[-1] != self.dim:
            raise ValueError(
                f"{self!r} takes points of shape ({self.dim},) or (n, {self.dim}), "
                f"got {points.shape}"
            )
        return np.ascontiguousarray(points.reshape(-1, self.dim))


def _whole(name: str, value: int, least: int, most: float = np.inf) -> int:
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        span = f" from {least} to {most}" if most < np.inf else f", {least} or greater"
        raise ValueError(f"{name} must be an integer{span}, got {value!r}")
    return int(value)
