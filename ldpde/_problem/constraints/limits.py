"""From the values of constraints and their limits to *rows* of *excesses*.

A value has a row for each finite limit, or one for both if they are equal. A row is met if its
excess is at most 0, or exactly 0 for an equality.
"""

import reprlib
from typing import Any, NamedTuple

import numpy as np

from ldpde._common.typing import Floats, Mask

_NEGLIGIBLE = 1e-9  # of the worst violation: a smaller one is the rounding of a limit that is met


class Miss(NamedTuple):
    """The point that came nearest to being feasible."""

    point: Floats
    unmet: str  # in words


class Limits:
    """`names` has one for each value."""

    def __init__(self, low: Floats, high: Floats, names: list[str]) -> None:
        self.names = names
        (upper,) = np.nonzero(high < np.inf)
        (lower,) = np.nonzero((low > -np.inf) & (low < high))
        self.value_of_row = np.r_[upper, lower]
        self.limit_of_row: Floats = np.r_[high[upper], low[lower]]
        self.signs: Floats = np.r_[np.ones(len(upper)), -np.ones(len(lower))]
        self.is_equality: Mask = (low == high)[self.value_of_row]

    def excess(self, values: Floats) -> Floats:
        """(n, rows), from (n, values). It is +inf for NaN."""
        excess: Floats = (values.take(self.value_of_row, axis=1) - self.limit_of_row) * self.signs
        excess[np.isnan(excess)] = np.inf
        return excess

    def violations(self, excess: Floats) -> Floats:
        return np.where(self.is_equality, np.abs(excess), np.maximum(excess, 0))

    def margins(self, excess: Floats) -> Floats:
        """How far each value lies inside its nearer limit: negative outside, inf without one."""
        margins = np.full((len(self.names), len(excess)), np.inf)
        inside = 0.0 - np.where(self.is_equality, np.abs(excess), excess)
        with np.errstate(invalid="ignore"):
            np.minimum.at(margins, self.value_of_row, inside.T)
        return margins.T

    def any_row(self, marks: Mask) -> Mask:
        """For each value, whether one of its rows is marked."""
        counts = np.zeros((len(self.names), len(marks)))
        np.add.at(counts, self.value_of_row, marks.T)
        return counts.T > 0

    def unmet(self, excess: Floats) -> str:
        """The values that a point misses, in words, the worst first."""
        misses = -self.margins(excess[None])[0]
        order = np.argsort(-misses)[: np.count_nonzero(misses > 0)]
        named = [
            f"{self.names[i]} by {misses[i]:.6g}"
            for i in order
            if misses[i] >= _NEGLIGIBLE * misses.max()
        ]
        return ", ".join(named)


def names_of(name: str, size: int) -> list[str]:
    return [name] if size == 1 else [f"{name}[{index}]" for index in range(size)]


def read_limits(name: str, low: Any, high: Any, size: int) -> Floats:
    try:
        limits = np.array([np.broadcast_to(side, size) for side in (low, high)], dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} gives {size} values, so lb and ub must each be one number or {size}, "
            f"got {reprlib.repr(low)} and {reprlib.repr(high)}."
        ) from None
    low, high = limits
    for row in np.flatnonzero(~((low <= high) & (low < np.inf) & (high > -np.inf)))[:1]:
        raise ValueError(
            f"No value meets row {row} of {name}: lb is {low[row]} and ub is {high[row]}."
        )
    return limits
