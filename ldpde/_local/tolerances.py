"""Which values count as equal, without knowing the objective's offset or scale.

Everything follows from the *depth*: how far the best value lies below a typical one. The typical
value is the lower quartile of a uniform sample. In a box that is far too wide that is enormous, so
it is capped by what is seen around the optima themselves, at their own scale.

    tolerance = 1e-8 * depth        optima whose values differ by less are equally good
    precision = tolerance / 30      what a descent must reach
"""

import copy
import math
import sys

import numpy as np

from ldpde._common.typing import Floats

RELATIVE_TOLERANCE = 1e-8
# Where all variables are integers, no value is the result of an inexact descent.
DISCRETE_TOLERANCE = 1e-20
PRECISION = 30  # descents are so many times finer than the tolerance
ROUNDINGS = 4  # units in the last place that a computed value may be off by
NEAR_MISS = 0.01  # of the depth: a descent that ends this near a wanted value gets another chance
REFINEMENT = 1e-8  # of the precision, for descents that must tell a gentle slope from a level
MAX_SLACK = 1e-4  # of the depth: a less certain end is where the valley outran the digits of x
TOLD_APART = 100  # a gap that has been shown to matter is so many tolerances


class Tolerances:
    """The best value so far, and the tolerances that follow from it."""

    def __init__(self, tol: float | None, is_discrete: bool = False) -> None:
        self._tol = tol
        self._relative = DISCRETE_TOLERANCE if is_discrete else RELATIVE_TOLERANCE
        self._quartile = self._near_optima = self._between_optima = math.inf
        self._wanted = -math.inf
        self._sample_size = 0
        self.best = math.inf
        self.best_point: Floats | None = None
        self.depth = self.tolerance = self.precision = self.rounding = 0.0
        self.goal = math.inf  # no basin with a higher bottom is wanted

    @property
    def doubt(self) -> float:
        """A difference of values that descents may have left, or rounding caused."""
        return PRECISION * self.precision

    @property
    def floor(self) -> float:
        """Gains below this are of no use, even to tell a gentle slope from a level."""
        return REFINEMENT * self.precision if self._near_optima < math.inf else 0.0

    def is_too_vague(self, slack: float) -> bool:
        return slack > MAX_SLACK * self.depth + self.doubt > 0

    def is_near_miss(self, value: float) -> bool:
        return value <= self.goal + NEAR_MISS * self.depth

    def note_batch(self, points: Floats, values: Floats) -> None:
        row = values.argmin()
        if values[row] < self.best:
            self.best, self.best_point = float(values[row]), points[row].copy()
            self._renew()

    def note_sample(self, values: Floats) -> None:
        above = self.distinct_above(values, self.best)
        if len(above) > self._sample_size:
            self._sample_size, self._quartile = len(above), float(above[len(above) // 4])
            self._renew()

    def distinct_above(self, values: Floats, level: float) -> Floats:
        """Sorted. A constant penalty counts once, however much of the box it covers."""
        above: Floats = np.unique(values[(values < np.inf) & (values > level + self.rounding)])
        return above

    def note_surroundings(self, typical: float) -> None:
        """A typical value near the optima, which walls far from them cannot inflate."""
        self._near_optima = typical
        self._renew()

    def tell_apart(self, gap: float) -> None:
        """Lessen the depth until this gap between two optima counts."""
        typical = self.best + gap / TOLD_APART / self._relative
        self._between_optima = min(self._between_optima, typical)
        self._renew()

    def want(self, value: float) -> None:
        """Basins up to this value are wanted, beside those that tie with the best."""
        self._wanted = value
        self._renew()

    def refined(self) -> "Tolerances":
        """A snapshot, for descents that go on far below the tolerance."""
        snapshot = copy.copy(self)
        snapshot.precision = max(REFINEMENT * self.precision, self.rounding)
        return snapshot

    def _renew(self) -> None:
        typical = min(self._quartile, self._near_optima, self._between_optima)
        self.depth = max(typical - self.best, 0) if typical < math.inf else 0.0
        if self.best < math.inf:
            self.rounding = ROUNDINGS * sys.float_info.epsilon * abs(self.best)
        relative = self._relative * self.depth
        tolerance = relative if self._tol is None else self._tol
        self.tolerance = max(tolerance, ROUNDINGS * self.rounding)
        self.precision = max(min(tolerance, relative) / PRECISION, self.rounding)
        self.goal = max(self.best + self.tolerance, self._wanted)
