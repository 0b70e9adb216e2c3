"""The lengths by which the projection measures each free variable.

A variable's *span* is its range. But a range that is far wider than the user's units says nothing
of the constraints, and the span then follows the point.
"""

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._problem.variables.box import Box

_WIDE = 1e4  # a range is wide from this length on, in the user's units or in those of a bound
_USUAL_SPAN = 10.0  # of a wide range near 0, in the same units
_FAR = 1e3  # usual spans: a point beyond may be drawn in


def is_wide(box: Box) -> Mask:
    """For each variable."""
    wide = np.zeros(len(box.bounds), dtype=bool)
    if box.is_centred:
        space = box.space
        units = np.maximum(space.unit, space.offset)
        wide[box.is_free] = space.has_zero & (space.high - space.low > _WIDE * units)
    return wide


class Spans:
    """Points are the user's, with the logarithm of a logarithmic variable."""

    def __init__(self, box: Box) -> None:
        self.is_wide, self._is_free = is_wide(box), box.is_free
        self._ranges = np.ptp(box.linear_bounds, axis=1)
        self._origin = np.clip(0.0, *box.linear_bounds.T)
        self._usual = _USUAL_SPAN * np.maximum(np.abs(self._origin), 1)

    def __call__(self, points: Floats) -> Floats:
        """(n, dim)."""
        own = np.minimum(self._usual + np.abs(points - self._origin), self._ranges)
        spans: Floats = np.where(self.is_wide, own, self._ranges)[:, self._is_free]
        return spans

    def drawn_in(self, points: Floats) -> Floats:
        """The far points moved straight toward 0, to the usual span; the others as they are."""
        offsets = (points - self._origin) * self.is_wide
        distances = np.abs(offsets / self._usual).max(axis=1, keepdims=True)
        nearer = self._origin + offsets / np.maximum(distances, 1)
        return np.where(self.is_wide & (distances > _FAR), nearer, points)
