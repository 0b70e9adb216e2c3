"""All that a descent may know of the search around it."""

from dataclasses import dataclass
from functools import cached_property

from ldpde._random import Random
from ldpde._search.local.basin import BasinIndex
from ldpde._search.local.tolerances import Tolerances
from ldpde._typing import Floats

FEW_KINKS = 3  # so many failed descents are explained by a kink or two


@dataclass
class Smoothness:
    """How the quasi-Newton descents have fared."""

    n_smooth: int = 0  # those that ended properly
    n_rough: int = 0  # those that f was too rough for
    n_terraced: int = 0  # those of the latter for which f's rounding may be to blame

    @property
    def is_rough(self) -> bool:
        return self.n_rough > self.n_smooth

    @property
    def may_be_rugged(self) -> bool:
        """Whether descents fail more often than rounding, or a few kinks, would explain."""
        return self.n_rough - self.n_terraced > max(self.n_smooth + self.n_terraced, FEW_KINKS)


class Context:
    """`optima` are those already known: a descent that is heading for one ends early."""

    def __init__(self, random: Random, grid: Floats, tolerances: Tolerances) -> None:
        self.random, self.grid, self.dim = random, grid, len(grid)
        self.tolerances = tolerances
        self.smoothness = Smoothness()
        self.optima = BasinIndex(self.dim)

    def refined(self) -> "Context":
        """One without known optima, whose descents go on far below the tolerance."""
        return Context(self.random, self.grid, self.tolerances.refined())

    @cached_property
    def reals(self) -> "Context":
        """The real variables alone, with the same tolerances."""
        return Context(self.random, self.grid[self.grid == 0], self.tolerances)
