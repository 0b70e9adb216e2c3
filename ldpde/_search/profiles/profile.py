"""One side of a parameter's profile: the least value with it held further and further off.

The root of the rise, the *height*, is nearly linear in the parameter, so secants find the end of an
interval in a few descents. A descent that loses the valley ends too high, and would make the
interval too short. So a node beyond the end is tried again once the nodes within have come near it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._search.profiles.held import HeldDescent
from ldpde._search.profiles.surface import Surface

ACCURACY = 5e-3  # the last secant's correction, as a share of the way or of the parameter
LEAST_SHARE = 0.02  # of the way, that stands in for a parameter which is nearer to 0
NEAR = 0.05  # of the height at the end: a node from which the last secant may start
BLIND_STEP = 0.1  # of the parameter's size, where it has no standard error
GROWTH = 3.0  # of the way from one node to the next; it doubles for as long as it is used up
FAR = 1e6  # times the parameter's size: a profile that is still low there never closes
NEARER = 8.0  # a node beyond the end is tried again from so many times nearer
JUMP = 1e-4  # of the way: a bracket this short holds a jump
SAGGING = 1.5  # an interval that is so many times longer than the error says gets more nodes
FAR_SAGGING = 10.0  # times that length: how far they go along one that does not close
FILLING = 4  # the number of those nodes
TANGENT = 1e-3  # of the way: where a point on the tangent stands in for a second node
MAX_NODES = 60


class Node(NamedTuple):
    way: float  # how far from the fit the parameter was held
    height: float
    point: Floats  # with angles continued beyond their period; NaN if the constraints allow none


class Side(NamedTuple):
    end: float  # how far the interval reaches: infinite for all the way to the bound, NaN unknown
    is_open: bool  # the data do not end it
    nodes: list[Node]
    stopper: int = -1  # another variable that has come to a bound on the way, if any


class Profile:
    """`slope` is how all variables follow the held one at the fit.

    `notice(point, value)` is told of each node, and says whether to go on.
    """

    def __init__(
        self,
        surface: Surface,
        descend: HeldDescent,
        notice: Callable[[Floats, float], bool],
        index: int,
        sign: int,
        slope: Floats,
    ) -> None:
        self._surface, self._descend, self._notice = surface, descend, notice
        self._index, self._sign, self._slope = index, sign, slope
        self._room = float(surface.room(surface.centre)[int(sign > 0), index])
        self._nodes = [Node(0.0, 0.0, surface.centre)]

    def trace(self, height: float, error: float) -> Steps[Side]:
        """Up to that height, for a parameter with that standard error."""
        size = self._surface.sizes[self._index]
        scale = max(size, self._surface.unit[self._index])
        way = min(height * error, GROWTH * scale) if 0 < error < math.inf else BLIND_STEP * size
        end, is_open = yield from self._find_end(height, way, min(self._room, FAR * scale))
        expected = height * error if 0 < error < math.inf else 0.0
        reach = end if end < math.inf else min(self._room, FAR_SAGGING * expected)
        if reach > SAGGING * expected and not math.isnan(end):
            yield from self._fill(reach, height)
        last = min(self._nodes, key=lambda node: abs(node.way - end))
        before, after = (
            self._surface.room(node.point).min(axis=0) for node in (self._nodes[0], last)
        )
        has_stopped = (after <= 0) & (before > 0) & (np.arange(len(after)) != self._index)
        stopper = int(has_stopped.argmax()) if has_stopped.any() and math.isfinite(end) else -1
        return Side(end, is_open, self._nodes, stopper)

    def _fill(self, reach: float, height: float) -> Steps[None]:
        """A profile that sags may hide a lower valley, most likely where it begins to climb."""
        for _ in range(FILLING):
            within = sorted(node for node in self._nodes if node.way < reach)
            gaps = np.diff([*(node.way for node in within), reach])
            climbs = np.abs(np.diff([*(node.height for node in within), height]))
            widest = (gaps * (climbs + NEAR * height)).argmax()
            inner = within[widest]
            if not (yield from self._add_node(inner.way + gaps[widest] / 2, inner)):
                return

    def _find_end(self, height: float, way: float, limit: float) -> Steps[tuple[float, bool]]:
        inner, outer, outer_gap, growth, n_inside = self._nodes[0], None, math.inf, GROWTH, 0
        for _ in range(MAX_NODES):
            if inner.way >= limit:
                return math.inf, True
            way = min(way, self._room)
            if (node := (yield from self._add_node(way, inner))) is None:
                break
            if node.height >= height:
                outer, outer_gap, n_inside = node, way - inner.way, 0
            else:
                inner, n_inside = node, n_inside + 1
                outer = outer if outer and outer.way > way else None
            aim = self._secant(height)
            is_near = abs(node.height - height) < NEAR * height
            if is_near and abs(aim - way) <= ACCURACY * self._scale(node) and aim < self._room:
                return aim, False
            if outer is None:
                is_ahead = way < aim < growth * way
                way, growth = (aim, GROWTH) if is_ahead else (growth * way, 2 * growth)
            elif (gap := outer.way - inner.way) < outer_gap / NEARER and n_inside > 1:
                way = outer.way
            elif gap <= JUMP * outer.way:
                if outer.way == self._room:  # the model fails on the bound itself
                    return math.inf, True
                return inner.way, bool(np.isnan(outer.point).any())
            elif inner.way < aim < outer.way and (is_near or n_inside < 2):
                way = max(aim, inner.way + gap / NEARER**2 * (not is_near))
            else:
                way = outer.way - gap / 2 ** max(n_inside - 1, 1)
        return math.nan, False

    def _scale(self, node: Node) -> float:
        magnitude = self._surface.space.magnitude(node.point)[self._index]
        return float(min(node.way, max(magnitude, LEAST_SHARE * node.way)))

    def _secant(self, height: float) -> float:
        """The way at which the line through the two nodes nearest to a height reaches it."""
        first, second = sorted(self._nodes, key=lambda node: abs(node.height - height))[:2]
        if not 0 < abs(second.height - first.height) < math.inf:
            return math.nan
        share = (height - first.height) / (second.height - first.height)
        return first.way + share * (second.way - first.way)

    def _add_node(self, way: float, inner: Node) -> Steps[Node | None]:
        surface, starts = self._surface, self._starts(way, inner)
        points = surface.restored(starts, self._index)
        rises = yield from surface.rises(points)
        best = int(rises.argmin())
        point, rise = points[best], float(rises[best])
        if rise < math.inf:
            point, rise = yield from self._descend(point, rise, self._index)
        if not self._notice(point, surface.value + rise * surface.dispersion):
            return None
        point = starts[best] + surface.space.difference(point, starts[best])
        node = Node(way, math.sqrt(max(rise, 0)), point)
        self._nodes = [*(other for other in self._nodes if other.way != way), node]
        return node

    def _starts(self, way: float, inner: Node) -> Floats:
        """The valley goes on straight, or as powers of the variables, or along this one alone."""
        space, index, centre = self._surface.space, self._index, self._surface.centre
        held = centre[index] + self._sign * way
        others = [node for node in self._nodes if node is not inner and node.way != way]
        others = [node for node in others if node.height < math.inf]
        second = inner.point + TANGENT * self._sign * way * self._slope
        if others:
            second = min(others, key=lambda node: abs(node.way - way)).point
        zero = np.nan_to_num(space.zero)
        with np.errstate(all="ignore"):
            share = (held - inner.point[index]) / (second[index] - inner.point[index])
            straight = inner.point + share * (second - inner.point)
            logarithms = np.log((second - zero) / (inner.point - zero))
            if space.has_zero[index]:
                ratio = (held - zero[index]) / (inner.point[index] - zero[index])
                share = np.log(ratio) / logarithms[index]
            curved = zero + (inner.point - zero) * np.exp(share * logarithms)
        curved = np.where(space.has_zero & np.isfinite(curved), curved, straight)
        starts = np.array([straight, curved, inner.point])
        starts = np.where(np.isfinite(starts) & self._surface.is_real, starts, inner.point)
        starts[:, index] = held
        return starts if self._surface.is_real.sum() > 1 else starts[:1]
