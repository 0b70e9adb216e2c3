"""Twins that hold the same numbers, in another order or with other signs."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ldpde._common.typing import Floats, Indices
from ldpde._statistics.estimate import Intervals

_SAME = 1e-5  # parameters that agree to this share of their size are the same number
_SAME_VALUE = 1e-6  # and fits that agree to this share are equally good


class Image(NamedTuple):
    """A fit is `signs * fits[source][order]`."""

    source: int
    order: Indices
    signs: Floats

    def of(self, rows: Floats) -> Floats:
        return rows[..., self.order] * self.signs

    def of_ranges(self, ranges: Floats) -> Floats:
        moved: Floats = self._of_pairs(ranges) * self.signs[:, None]
        return moved

    def of_intervals(self, intervals: Intervals) -> Intervals:
        ends, is_open, curves, stoppers = intervals
        return Intervals(
            self.of_ranges(ends),
            self._of_pairs(is_open),
            [curves[j] * [[sign], [1]] for j, sign in zip(self.order, self.signs, strict=True)],
            np.r_[self.order.argsort(), -1][self._of_pairs(stoppers)],
        )

    def _of_pairs(self, pairs: NDArray[Any]) -> NDArray[Any]:
        """A change of sign makes the lower end the upper one."""
        return np.where(self.signs[:, None] > 0, pairs[self.order], pairs[self.order, ::-1])


def find_images(fits: Floats, values: Floats) -> list[Image | None]:
    """For each fit, how it follows from an earlier one. None for those that do not."""
    ranks = np.argsort(np.abs(fits), axis=1, kind="stable")
    sizes = np.take_along_axis(np.abs(fits), ranks, axis=1)
    images: list[Image | None] = []
    sources: list[int] = []
    for row in range(len(fits)):
        is_like = np.abs(values[sources] - values[row]) <= _SAME_VALUE * abs(values[row]) + 1e-20
        is_like &= (np.abs(sizes[sources] - sizes[row]) <= _SAME * sizes[row]).all(axis=1)
        image = _image(fits, ranks, sources[is_like.argmax()], row) if is_like.any() else None
        images.append(image)
        if image is None:
            sources.append(row)
    return images


def _image(fits: Floats, ranks: Indices, source: int, row: int) -> Image | None:
    order = np.empty_like(ranks[row])
    order[ranks[row]] = ranks[source]
    signs = np.where(fits[row] * fits[source, order] < 0, -1.0, 1.0)
    has_moved = order != np.arange(len(order))
    # Fits that are merely near each other are no twins, and equal numbers do not show their order.
    sizes = np.sort(np.abs(fits[row, has_moved]))
    is_ambiguous = (np.diff(sizes) <= _SAME * sizes[1:]).any()
    if is_ambiguous or not (has_moved | (signs < 0)).any():
        return None
    return Image(source, order, signs)
