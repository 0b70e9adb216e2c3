"""What the stages of the default search share."""

import copy
import math
from dataclasses import replace
from functools import cached_property

from ldpde._search.archive import Archive
from ldpde._search.levels import Levels
from ldpde._search.protocol import Task


class Terrain:
    def __init__(self, task: Task, levels: Levels | None = None) -> None:
        self.task, self.dim, self.random = task, task.dim, task.random
        self.levels = levels or Levels(task.tol, is_discrete=bool(task.grid.all()))
        self.archive = Archive(task.grid, self.levels)
        self.spent = 0
        self.confirmed_value = math.inf
        # Quasi-Newton descents that ended properly, and those that f was too rough for.
        self.n_smooth = self.n_rough = 0
        self.n_terraced = 0  # those of the latter for which f's rounding may be to blame

    @property
    def is_rough(self) -> bool:
        return self.n_rough > self.n_smooth

    @property
    def may_have_pits(self) -> bool:
        """Whether descents fail more often than rounding, or a kink or two, would explain."""
        return self.n_rough - self.n_terraced > max(self.n_smooth + self.n_terraced, 3)

    @property
    def is_confirmed(self) -> bool:
        """Whether the best value is known to be the bottom of a funnel, and not just a pit in one.

        Until then, searches must be free to come near the optima, and to pass them.
        """
        return math.inf > self.archive.best >= self.confirmed_value - self.levels.tolerance

    def without_archive(self) -> "Terrain":
        blank = copy.copy(self)
        blank.archive = Archive(self.task.grid, self.levels)
        return blank

    def refined(self) -> "Terrain":
        """A blank terrain, whose descents go on far below the tolerance."""
        return Terrain(self.task, self.levels.refined())

    @cached_property
    def reals(self) -> "Terrain":
        """The real variables alone, with the same levels."""
        grid = self.task.grid[self.task.grid == 0]
        return Terrain(replace(self.task, dim=len(grid), grid=grid), self.levels)

    def chance(self) -> float:
        return float(self.random.uniform(1)[0])

    def log_uniform(self, low: float, high: float) -> float:
        return float(low * (high / low) ** self.chance())
