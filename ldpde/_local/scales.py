"""Sizes in the plain unit box."""

import numpy as np

from ldpde._common.typing import Floats

LEAST_SIZE = 1e-9


class Scales:
    """`zero` is where the user's 0 lies in the unit interval of each variable, or NaN."""

    def __init__(self, zero: Floats) -> None:
        self.has_zero = ~np.isnan(zero)
        # The point of the box that is nearest to 0.
        self.origin = np.nan_to_num(zero).clip(0, 1)

    def size(self, points: Floats, least: float = LEAST_SIZE) -> Floats:
        """Each variable's own size: its distance from 0 or from the nearer bound."""
        nearest = np.minimum(np.abs(points - self.origin), np.minimum(points, 1 - points))
        sizes: Floats = np.maximum(nearest, least)
        return sizes

    def magnitude(self, points: Floats, least: float = LEAST_SIZE) -> Floats:
        """Each variable's distance from 0; 1 where 0 has no meaning."""
        return np.where(self.has_zero, np.maximum(np.abs(points - self.origin), least), 1)
