"""The geometry of the coordinates in which a search works.

A finite range has the length 1. In centred coordinates its point nearest to the user's 0 is at 0,
where floats are dense, so a search loses none of the user's digits however wide the range is. An
infinite bound is an *open* side: it stands at a far *horizon*, and the range's unit is nominal.
"""

import copy
import sys

import numpy as np

from ldpde._common.typing import Floats, Mask

EPSILON = sys.float_info.epsilon
TINY = 1e-150  # the least size of a variable; the square of a smaller one would underflow
NEAR_HORIZON = 1e-10  # a point beyond this share of the way to the horizon has run off


class Space:
    """Every array is (dim,). By default it is the unit box, and 0 has no meaning in it.

    `zero` is where the user's 0 lies, perhaps outside the range. It is NaN for an integer,
    logarithmic or periodic variable, whose range is always [0, 1].
    """

    def __init__(
        self,
        low: Floats,
        high: Floats,
        *,
        zero: Floats | None = None,
        offset: Floats | None = None,
        grid: Floats | None = None,
        period: Floats | None = None,
        unit: Floats | None = None,
        is_open: Mask | None = None,
    ) -> None:
        self.dim = dim = len(low)
        self.low, self.high = low, high
        self.zero = np.full(dim, np.nan) if zero is None else zero
        self.has_zero: Mask = ~np.isnan(self.zero)
        # The point of the box that is nearest to the user's 0.
        self.origin: Floats = np.where(self.has_zero, self.zero, 0.0).clip(low, high) + 0.0
        self.is_signed: Mask = (low < self.origin) & (self.origin < high)
        # A point u stands for a number of the size |u| + offset, and is rounded as that is.
        self.offset = np.zeros(dim) if offset is None else offset
        self.grid = np.zeros(dim) if grid is None else grid  # 1 / an integer's number of values
        self.period = np.zeros(dim) if period is None else period  # its length, or 0
        self._has_cells_or_periods = bool(self.grid.any() or self.period.any())
        self.unit = np.ones(dim) if unit is None else unit  # the length of the user's 1
        # (2, dim): whether the lower and the upper bound are infinite.
        self.is_open = np.zeros((2, dim), dtype=bool) if is_open is None else is_open
        self.is_infinite: Mask = np.asarray(self.is_open.any(axis=0))
        self.is_bounded = not self.is_infinite.any()
        # The lower corner of a cube of side 1 that is the box, or its nominal part around 0.
        self.corner: Floats = np.where(self.is_infinite, -0.5, low).clip(low, high - 1)
        self.corner = np.where(self.is_infinite, self.corner, low)

    @classmethod
    def unit_box(cls, dim: int) -> "Space":
        return cls(np.zeros(dim), np.ones(dim))

    def part(self, variables: Mask) -> "Space":
        """That of some of the variables."""
        return Space(
            self.low[variables],
            self.high[variables],
            zero=self.zero[variables],
            offset=self.offset[variables],
            grid=self.grid[variables],
            period=self.period[variables],
            unit=self.unit[variables],
            is_open=self.is_open[:, variables],
        )

    def zoomed(self, scale: Floats) -> "Space":
        """The same box, with each variable counted in units of its `scale`."""
        frame = copy.copy(self)
        for name in "low", "high", "zero", "origin", "offset", "unit", "corner":
            setattr(frame, name, getattr(self, name) / scale)
        return frame

    def clip(self, points: Floats, margin: float = 0) -> Floats:
        low, high = (self.low + margin, self.high - margin) if margin else (self.low, self.high)
        inside: Floats = np.minimum(np.maximum(points, low), high)
        return inside

    def snap(self, points: Floats) -> Floats:
        """Clipped, wrapped into the first period, and at the middle of the integers' cells."""
        if not self._has_cells_or_periods:
            return self.clip(points)
        period, cell = np.where(self.period, self.period, 1), np.where(self.grid, self.grid, 1)
        points = np.where(self.period > 0, points % period, self.clip(points))
        cells = np.minimum(np.floor(points / cell), np.rint(1 / cell) - 1)
        return np.where(self.grid > 0, (cells + 0.5) * cell, points)

    def anchor(self, points: Floats) -> Floats:
        """For each variable, the nearest of the origin and the bounds; an angle is its own."""
        bound = np.where(self.inward(points) > 0, self.low, self.high)
        nearest = np.where(np.abs(points - self.origin) <= self.room(points), self.origin, bound)
        return np.where(self.period > 0, points, nearest)

    def contains(self, points: Floats) -> Mask:
        return np.asarray(((self.low <= points) & (points <= self.high)).all(axis=-1))

    def room(self, points: Floats) -> Floats:
        """Each variable's distance from the nearer bound."""
        room: Floats = np.minimum(points - self.low, self.high - points)
        return room

    def inward(self, points: Floats) -> Floats:
        """For each variable, the sign of the side that has more room."""
        return np.where(points - self.low < self.high - points, 1.0, -1.0)

    def magnitude(self, points: Floats, least: float | Floats = TINY) -> Floats:
        """Each variable's distance from the origin; 1 where 0 has no meaning."""
        return np.where(self.has_zero, np.maximum(np.abs(points - self.origin), least), 1)

    def size(self, points: Floats, least: float | Floats = TINY) -> Floats:
        """Each variable's own size: its distance from the origin or from the nearer bound."""
        nearest = np.minimum(np.abs(points - self.origin), self.room(points))
        sizes: Floats = np.maximum(nearest, least)
        return sizes

    def resolution(self, points: Floats) -> Floats:
        """The shortest move of each variable that the user's function can tell."""
        resolution: Floats = EPSILON * (np.abs(points) + self.offset + TINY)
        return resolution

    def difference(self, points: Floats, others: Floats) -> Floats:
        """The short way round a period."""
        steps = points - others
        return wrap(steps, self.period) if self._has_cells_or_periods else steps

    def has_run_off(self, points: Floats) -> Mask:
        """For each variable, whether it has all but reached an infinite bound."""
        below, above = points < NEAR_HORIZON * self.low, points > NEAR_HORIZON * self.high
        has_run_off: Mask = (self.is_open[0] & below) | (self.is_open[1] & above)
        return has_run_off


def wrap(differences: Floats, periods: Floats) -> Floats:
    """The shortest differences that are equal to these; a period of 0 is none."""
    turns = np.rint(differences / np.where(periods, periods, np.inf))
    shortest: Floats = differences - turns * periods
    return shortest
