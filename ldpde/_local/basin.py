"""The end of a descent, and an index of such ends by position."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields

import numpy as np

from ldpde._common.typing import Floats, Indices
from ldpde._local._tree import Tree


@dataclass(eq=False, slots=True, weakref_slot=True)
class Basin:
    """A point in a basin of attraction: the start of a descent, or its end."""

    point: Floats
    value: float
    radius: float = 0.0  # how far, in each variable, the bottom may be from the point
    converged: bool = False
    slack: float = 0.0  # how far the value may be above that of the bottom
    stalled: bool = False  # the descent gave up before it came to a bottom
    # Whether f lacks curvature in some direction at the bottom; None if that was not examined.
    flat: bool | None = None
    flat_direction: Floats | None = None  # one such direction, where the descent knows it
    # The unit of `radius` in each variable, where the box is far too wide to be one: its *frame*.
    scale: Floats | None = field(default=None, kw_only=True)
    has_left_frame: bool = field(default=False, kw_only=True)  # so the descent is to go on
    has_run_off: bool = field(default=False, kw_only=True)  # toward an infinite bound

    def moved(self, point: Floats, value: float, radius: float) -> "Basin":
        """A start in the same frame."""
        return Basin(point, value, radius, scale=self.scale)

    def move_to(self, end: "Basin") -> None:
        """Take over what a better descent in this basin has found."""
        for name in (each.name for each in fields(self)):
            setattr(self, name, getattr(end, name, getattr(self, name)))


class BasinIndex:
    """A basin must be taken out while its point or value changes."""

    def __init__(self, dim: int, basins: Iterable[Basin] = ()) -> None:
        self._dim = dim
        self._fill(basins)

    def _fill(self, basins: Iterable[Basin]) -> None:
        self._tree = Tree(self._dim)
        self._by_node: list[Basin] = []
        self._nodes: dict[Basin, int] = {}
        self._zoomed: set[Basin] = set()
        self._scales = np.zeros((16, self._dim))  # NaN for a node that has been removed
        self._points, self._values = np.zeros((16, self._dim)), np.zeros(16)
        for basin in basins:
            self.add(basin)

    def __len__(self) -> int:
        return len(self._nodes)

    def __iter__(self) -> Iterator[Basin]:
        return iter(self._nodes)

    def __contains__(self, basin: Basin) -> bool:
        return basin in self._nodes

    def add(self, basin: Basin) -> None:
        node = self._nodes[basin] = self._tree.insert(basin.point)
        self._by_node.append(basin)
        if node == len(self._values):
            self._points = np.concatenate([self._points, self._points])
            self._values = np.concatenate([self._values, self._values])
            self._scales = np.concatenate([self._scales, self._scales])
        self._scales[node] = 1 if basin.scale is None else basin.scale
        if basin.scale is not None:
            self._zoomed.add(basin)
        self._points[node], self._values[node] = basin.point, basin.value

    def discard(self, basin: Basin) -> None:
        if basin in self._nodes:
            self._tree.remove(node := self._nodes.pop(basin))
            self._scales[node] = np.nan
            self._zoomed.discard(basin)
            if self._tree.size > 2 * len(self) + 64:
                self._fill(list(self))

    def nearest(self, point: Floats, scale: Floats | None = None) -> tuple[Basin | None, float]:
        """With a `scale`, the distance is measured in it, or in a basin's own if that is finer."""
        node, squared = self._tree.nearest(point)
        if scale is None or not self._nodes:
            return (self._by_node[node] if node >= 0 else None), math.sqrt(squared)
        if not self._zoomed and node >= 0:
            return self._by_node[node], math.hypot(*(self._points[node] - point) / scale)
        size = len(self._by_node)
        units = np.minimum(np.maximum(self._scales[:size], np.abs(point)), scale)
        offsets = (self._points[:size] - point) / units
        distances = np.fmin(np.hypot.reduce(offsets, axis=1, initial=0), np.inf)
        node = int(distances.argmin())
        return (self._by_node[node] if distances[node] < np.inf else None), float(distances[node])

    def query(self, points: Floats, k: int) -> tuple[Indices, Floats]:
        """Nodes and squared distances; -1 and inf fill up. Nodes hold until the next change."""
        return self._tree.query(points, k)

    def points_at(self, nodes: Indices) -> Floats:
        return self._points[nodes]

    def values_at(self, nodes: Indices) -> Floats:
        return self._values[nodes]

    def basins_at(self, nodes: Indices) -> list[Basin]:
        return [self._by_node[node] for node in nodes.tolist()]
