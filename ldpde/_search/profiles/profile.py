"""One side of a parameter's profile: the least value with it held further and further off.

The root of the rise, the *height*, is nearly linear in the parameter, so secants find the end of an
interval in a few descents. A descent that loses the valley ends too high, and would make the
interval too short. So a node beyond the end is tried again once the nodes within have come near it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.protocol import Steps
from ldpde._search.profiles.surface import Surface

ACCURACY = 5e-3  # the last secant's correction, as a share of the way or of the parameter
LEAST_SHARE = 0.02  # of the way, that stands in for a parameter which is nearer to 0
NEAR = 0.05  # of the height at the end: a node from which the last secant may start
BLIND_STEP = 0.1  # of the parameter's size, where it has no standard error
GROWTH = 3.0  # of the way from one node to the next; it doubles for as long as it is used up
FAR = 1e6  # times the parameter's size: a profile that is still low there never closes
NEARER = 8.0  # a node beyond the end is tried again from so many times nearer
JUMP = 1e-4  # of the way: a bracket this short holds a jump
STOPPED = 1e-2  # of a step: a parameter that the constraints let go no further than this is stopped
MAX_NODES = 60

Descend = Callable[[Floats, float, Mask], Steps[tuple[Floats, float]]]


class Node(NamedTuple):
    way: float  # how far from the fit the parameter was held
    place: float  # how far it came, which constraints can make less
    height: float
    point: Floats  # with angles continued beyond their period


class Side(NamedTuple):
    end: float  # how far the interval reaches: infinite for all the way to the bound, NaN unknown
    is_open: bool  # the data do not end it
    nodes: list[Node]


class Profile:
    """`notice(point, value)` is told of each node, and says whether to go on."""

    def __init__(
        self,
        surface: Surface,
        descend: Descend,
        notice: Callable[[Floats, float], bool],
        index: int,
        sign: int,
    ) -> None:
        self._surface, self._descend, self._notice = surface, descend, notice
        self._index, self._sign = index, sign
        self._room = float(surface.room(surface.centre)[int(sign > 0), index])
        self._nodes = [Node(0.0, 0.0, 0.0, surface.centre)]

    def trace(self, height: float, error: float, slope: Floats) -> Steps[Side]:
        """Up to that height. `slope` is how all variables follow this one, at the fit."""
        surface, nodes, room = self._surface, self._nodes, self._room
        size = surface.sizes[self._index]
        way = height * error if 0 < error < math.inf else BLIND_STEP * size
        far = FAR * max(size, surface.unit[self._index])
        way = min(way, far / FAR * GROWTH)
        inner, outer, outer_gap, growth, n_inside = nodes[0], None, math.inf, GROWTH, 0
        for _ in range(MAX_NODES):
            if inner.way >= min(room, far):
                return Side(math.inf, True, nodes)
            way = min(way, room)
            node = yield from self._node(way, inner, slope)
            if node is None:
                break
            nodes[:] = [*(each for each in nodes if each.way != way), node]
            if node.height >= height:
                outer, outer_gap, n_inside = node, way - inner.way, 0
            elif node.place - inner.place < STOPPED * (way - inner.way):
                return Side(node.place, True, nodes)
            else:
                inner, n_inside = node, n_inside + 1
                outer = outer if outer and outer.way > way else None
            aim, place = self._secant(height)
            is_near = abs(node.height - height) < NEAR * height
            if is_near and abs(aim - way) <= ACCURACY * self._scale(node) and aim < room:
                return Side(place, False, nodes)
            if outer is None:
                is_ahead = way < aim < growth * way
                way, growth = (aim, GROWTH) if is_ahead else (growth * way, 2 * growth)
            elif (gap := outer.way - inner.way) < outer_gap / NEARER and n_inside > 1:
                way = outer.way
            elif gap <= JUMP * outer.way:
                is_open = outer.way == room  # the model fails on the bound itself
                return Side(math.inf if is_open else inner.place, is_open, nodes)
            elif inner.way < aim < outer.way and (is_near or n_inside < 2):
                way = max(aim, inner.way + gap / NEARER**2 * (not is_near))
            else:
                way = outer.way - gap / 2 ** max(n_inside - 1, 1)
        return Side(math.nan, False, nodes)

    def _scale(self, node: Node) -> float:
        magnitude = self._surface.space.magnitude(node.point)[self._index]
        return float(min(node.way, max(magnitude, LEAST_SHARE * node.way)))

    def _secant(self, height: float) -> tuple[float, float]:
        """The way and the place at which the two nodes that are nearest to a height reach it."""
        first, second = sorted(self._nodes, key=lambda node: abs(node.height - height))[:2]
        if not 0 < abs(second.height - first.height) < math.inf:
            return math.nan, math.nan
        share = (height - first.height) / (second.height - first.height)
        way = first.way + share * (second.way - first.way)
        return way, first.place + share * (second.place - first.place)

    def _node(self, way: float, inner: Node, slope: Floats) -> Steps[Node | None]:
        surface, index = self._surface, self._index
        starts = self._starts(way, inner, slope)
        points = surface.inside(starts)
        values = yield points
        best = int(values.argmin())
        point, value = points[best], float(values[best])
        if value < math.inf:
            is_held = np.arange(len(point)) == index
            point, value = yield from self._descend(point, value, is_held)
        value = float(surface.problem.to_user(point[None], np.array([value]))[1][0])
        if not self._notice(point, value):
            return None
        place = way + self._sign * float(surface.pushes(point[None])[0, index])
        height = math.sqrt(max(value - surface.value, 0) / surface.dispersion)
        return Node(way, place, height, starts[best] + surface.space.difference(point, starts[best]))

    def _starts(self, way: float, inner: Node, slope: Floats) -> Floats:
        """The valley goes on straight, or as powers of the variables, or along this one alone."""
        space, index, centre = self._surface.space, self._index, self._surface.centre
        held = centre[index] + self._sign * way
        others = [node for node in self._nodes if node is not inner and node.way != way]
        others = [node for node in others if node.height < math.inf]
        second = inner.point + 1e-3 * self._sign * way * slope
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
