"""Starting points that follow from what is known: they reach the basins that a sample misses."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ldpde._random import Random
from ldpde._search.local.system import length
from ldpde._search.roots.archive import Root, RootArchive
from ldpde._typing import Floats


class Start(NamedTuple):
    x: Floats
    radius: float  # of the first step
    home: Root | None = None  # the root that it sets out from


class Starts:
    """Each kind of start gets a share of a round by how many new roots it has led to."""

    def __init__(self, archive: RootArchive, random: Random) -> None:
        self._archive, self._random = archive, random
        self._dim = archive.places.shape[1]
        self._n_tried: Counter[str] = Counter()
        self._n_found: Counter[str] = Counter()

    def draw(self, n: int, least_share: float) -> Iterator[tuple[str, Start]]:
        """Up to n of each kind, each made only when it is asked for, from all known by then."""
        kinds: dict[str, Callable[[], Start | None]] = {
            "beside": self._beside_root,
            "among": self._among_roots,
            "difference": self._difference_of_roots,
            "one variable": self._one_variable_redrawn,
        }
        for turn in range(n):
            for kind, make in kinds.items():
                share = (1 + 4 * self._n_found[kind]) / (4 + self._n_tried[kind])
                if turn < n * max(share, least_share) and (start := make()) is not None:
                    self._n_tried[kind] += 1
                    yield kind, start

    def note_find(self, kind: str) -> None:
        self._n_found[kind] += 1

    def _beside_root(self) -> Start | None:
        """Just beyond the reach of a root's linear model, where it changes most slowly."""
        if (root := self._neglected_root()) is None:
            return None
        direction = self._random.normal(self._dim)
        if root.model is None:
            distance = self._random.log_uniform(1e-6, 0.1)
        else:
            direction = root.model.axes @ direction
            distance = min(root.model.reach * self._random.log_uniform(0.7, 3.5), 0.5)
        return Start(root.point.x + distance * direction / length(direction), distance / 2, root)

    def _among_roots(self) -> Start | None:
        """Anywhere in the box around a root and some of its neighbours, however small that is."""
        if len(self._archive.roots) < 2 or (root := self._neglected_root()) is None:
            return None
        group = self._neighbours(root, round(self._random.log_uniform(2, 4 * self._dim + 4)))
        low, high = group.min(axis=0), group.max(axis=0)
        x = low + (high - low) * (1.5 * self._random.uniform(self._dim) - 0.25)
        return Start(x, length(high - low) / 4)

    def _difference_of_roots(self) -> Start | None:
        """a + (b - c): the next root of a periodic or symmetric system."""
        if len(self._archive.roots) < 3:
            return None
        root = self._archive.roots[self._random.integers(len(self._archive.roots), 1)[0]]
        group = self._neighbours(root, 2 * self._dim + 2)
        b, c = group[self._random.integers(len(group), 2)]
        x, distance = root.point.x + (b - c), length(b - c)
        is_taken = self._archive.squared_distances(x).min() <= (0.1 * distance) ** 2
        if is_taken or not distance or np.abs(x - 0.5).max() > 0.55:
            return None
        return Start(x, distance / 3)

    def _one_variable_redrawn(self) -> Start | None:
        """Where equations are loosely coupled, a root shares most variables with another."""
        if self._dim < 3 or (root := self._neglected_root()) is None:
            return None
        x = root.point.x.copy()
        x[self._random.integers(self._dim, 1)] = self._random.uniform(1)
        return Start(x, 0.1, root)

    def _neglected_root(self) -> Root | None:
        """Of a few roots, the one least visited: hard roots have hard neighbours."""
        roots = self._archive.roots
        drawn = [roots[index] for index in self._random.integers(len(roots), 8 if roots else 0)]
        usable = [root for root in drawn if root.examined and root.isolated]
        root = min(usable, key=lambda root: root.n_visits + 3 * root.n_departures, default=None)
        if root is not None:
            root.n_departures += 1
        return root

    def _neighbours(self, root: Root, n: int) -> Floats:
        order = np.argsort(self._archive.squared_distances(root.point.x), kind="stable")
        return self._archive.places[order[:n]]
