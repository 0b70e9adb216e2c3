"""For each individual, the part of the population that its donors may come from."""

from typing import NamedTuple, Self

import numpy as np

from ldpde._common.random import Random
from ldpde._common.typing import Indices
from ldpde.baselines._steps import draw_from_pools

# An individual and its three donors.
MIN_POOL = 4


class Pools(NamedTuple):
    """Pool i is `members[starts[i] : starts[i] + sizes[i]]`."""

    members: Indices
    starts: Indices
    sizes: Indices

    @classmethod
    def of_labels(cls, labels: Indices, n_labels: int = 0) -> Self:
        """Pool k holds the positions where `labels` is k."""
        sizes = np.bincount(labels, minlength=n_labels)
        return cls(labels.argsort(kind="stable"), sizes.cumsum() - sizes, sizes)

    @classmethod
    def of_groups(cls, labels: Indices) -> Self:
        """Pool i holds those that have the same label as i."""
        return cls.of_labels(labels).take(labels)

    @classmethod
    def of_rows(cls, rows: Indices) -> Self:
        n, size = rows.shape
        return cls(
            rows.ravel(), np.arange(n, dtype=np.intp) * size, np.full(n, size, dtype=np.intp)
        )

    def take(self, which: Indices) -> Self:
        return type(self)(self.members, self.starts[which], self.sizes[which])

    def donors(self, random: Random) -> Indices:
        """(n, 3): for each i, distinct members of pool i other than i."""
        return draw_from_pools(*self, random.bits)
