"""The unit box as its variables see it: their own sizes, their periods and their whole numbers."""

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Task
from ldpde._search.sampling import Scales

PERIODIC_SIZE = 0.25  # in periods: the own size of a variable that has no bound to be near


class Space:
    def __init__(self, task: Task) -> None:
        self.scales, self.grid = Scales(task.zero), task.grid
        self.is_periodic = task.period > 0
        self.period = np.where(self.is_periodic, task.period, 1)
        self._is_plain = not (self.is_periodic.any() or self.grid.any())
        self.cell = np.where(self.grid > 0, self.grid, 1)  # a whole number, or the whole range

    def anchor(self, point: Floats) -> Floats:
        """For each variable, the nearest of 0 and its bounds."""
        origin, bound = self.scales.origin, np.rint(point)
        nearest = np.where(np.abs(point - origin) < np.abs(point - bound), origin, bound)
        return np.where(self.is_periodic, point, nearest)

    def size(self, points: Floats, least: float) -> Floats:
        """Each variable's own size: its distance from its anchor, and at least one whole number."""
        size = np.maximum(self.scales.size(points, least), self.grid)
        return np.where(self.is_periodic, PERIODIC_SIZE * self.period, size)

    def inside(self, points: Floats) -> Floats:
        """Clipped to the box, wrapped into the first period, and at the middle of integer cells."""
        if self._is_plain:
            return points.clip(0, 1)
        points = np.where(self.is_periodic, points % self.period, points.clip(0, 1))
        cells = np.minimum(np.floor(points / self.cell), np.rint(1 / self.cell) - 1)
        return np.where(self.grid > 0, (cells + 0.5) * self.cell, points)

    def difference(self, points: Floats, others: Floats) -> Floats:
        """The short way round a period."""
        steps = points - others
        if self._is_plain:
            return steps
        shortest: Floats = steps - self.is_periodic * np.rint(steps / self.period) * self.period
        return shortest
