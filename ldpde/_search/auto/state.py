"""What the stages of the default search share."""

import copy
import math

from ldpde._search.auto.archive import Archive
from ldpde._search.local.basin import BasinIndex
from ldpde._search.local.context import Context
from ldpde._search.local.tolerances import Tolerances
from ldpde._search.protocol import Task
from ldpde._typing import Floats


class SearchState(Context):
    def __init__(self, task: Task) -> None:
        super().__init__(task.random, task.grid, Tolerances(task.tol, bool(task.grid.all())))
        self.task = task
        self.archive = Archive(self)
        self.spent = 0
        self._confirmed_value = math.inf

    def observe(self, points: Floats, values: Floats) -> None:
        self.spent += len(points)
        self.tolerances.note_batch(points, values)

    @property
    def is_confirmed(self) -> bool:
        """Whether the best value is known to be a funnel's bottom, not a local optimum on its side.

        Until then, searches must be free to come near the optima, and to pass them.
        """
        return math.inf > self.archive.best >= self._confirmed_value - self.tolerances.tolerance

    def confirm(self, value: float) -> None:
        self._confirmed_value = min(self._confirmed_value, value)

    def without_archive(self) -> "SearchState":
        blank = copy.copy(self)
        blank.smoothness, blank.optima = copy.copy(self.smoothness), BasinIndex(self.dim)
        blank.archive = Archive(blank)
        return blank
