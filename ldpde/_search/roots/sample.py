"""The even sample of the box so far, and which of its points are worth a descent."""

import numpy as np

from ldpde._common.typing import Floats
from ldpde._core import nearest
from ldpde._search.roots._remoteness import rate_points

MAX_KEPT = 4096  # bounds the memory, and the time that finding neighbours takes


class Sample:
    def __init__(self, dim: int) -> None:
        self._dim = dim
        self.points = np.empty((0, dim))
        self.residuals = np.empty((0, 0))
        self.has_varied = False  # whether any two points differ in their residuals

    def add(self, points: Floats, residuals: Floats) -> None:
        """Keep these finite evaluations."""
        kept = self.residuals.reshape(-1, residuals.shape[1])
        self.points = np.concatenate([self.points[-MAX_KEPT:], points])
        self.residuals = np.concatenate([kept[-MAX_KEPT:], residuals])
        self.has_varied = self.has_varied or bool((residuals != self.residuals[0]).any())

    def rate(self, points: Floats, residuals: Floats) -> tuple[Floats, Floats]:
        """The remoteness of points that have been added, and the radii of their neighbourhoods."""
        near, squared = nearest(points, self.points, min(2 * self._dim + 3, len(self.points)))
        remoteness = rate_points(residuals, self.residuals, near)
        return remoteness, np.where(squared[:, -1] > 0, np.sqrt(squared[:, -1]), 1)
