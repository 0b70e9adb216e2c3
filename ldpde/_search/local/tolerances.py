"""Which values count as equal, without knowing the objective's offset or scale."""

import copy
import math
import sys

import numpy as np

from ldpde._typing import Floats

RELATIVE_TOLERANCE = 1e-8
# Where all variables are integers, no value is the result of an inexact descent.
DISCRETE_TOLERANCE = 1e-20


class Tolerances:
    """The best value so far, and the tolerances that follow from it.

    `depth` is how far it lies below the lower quartile of a uniform sample.
    """

    def __init__(self, tol: float | None, is_discrete: bool = False) -> None:
        self._tol = tol
        self._relative = DISCRETE_TOLERANCE if is_discrete else RELATIVE_TOLERANCE
        self._max_depth = math.inf
        self._quartile = math.nan
        self._sample_size = 0
        self.best = math.inf
        self.best_point: Floats | None = None
        self.depth = self.tolerance = self.precision = self.rounding = 0.0

    def note_batch(self, points: Floats, values: Floats) -> None:
        row = values.argmin()
        if values[row] < self.best:
            self.best, self.best_point = float(values[row]), points[row].copy()
            self._renew()

    def note_sample(self, values: Floats) -> None:
        # A constant penalty counts once, however much of the box it covers.
        above = np.unique(values[np.isfinite(values) & (values > self.best + self.rounding)])
        if len(above) > self._sample_size:
            self._sample_size, self._quartile = len(above), float(above[len(above) // 4])
            self._renew()

    def tell_apart(self, gap: float) -> None:
        """Lessen the depth, which walls far from the optima have inflated, until `gap` counts."""
        self._max_depth = min(self._max_depth, gap / 100 / self._relative)
        self._renew()

    def refined(self) -> "Tolerances":
        """A snapshot, for descents that go on far below the tolerance."""
        tolerances = copy.copy(self)
        tolerances.precision = max(1e-8 * self.precision, self.rounding)
        return tolerances

    def _renew(self) -> None:
        self.depth = min(self._quartile - self.best, self._max_depth) if self._sample_size else 0.0
        self.rounding = 4 * sys.float_info.epsilon * abs(self.best)
        relative = self._relative * self.depth
        tolerance = relative if self._tol is None else self._tol
        self.tolerance = max(tolerance, 4 * self.rounding)
        self.precision = max(min(tolerance, relative) / 30, self.rounding)
