"""A curve of roots as it is recorded: nodes, the cubic arcs between them, and branches.

Lengths and angles are measured in the *sizes* of the variables, which change along a curve. A
periodic variable is not wrapped, so that neighbouring nodes are always close.
"""

from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from ldpde._common.typing import Floats


def norm(vector: Floats) -> float:
    # NumPy's float, so that dividing by a length of zero does not raise.
    length: float = np.sqrt(vector.dot(vector))
    return length


@dataclass(eq=False, slots=True)
class Node:
    """A root, and what is known of the equations around it."""

    x: Floats
    jacobian: Floats
    tangent: Floats  # of length 1 in `sizes`
    sizes: Floats
    steps: Floats  # of the differences
    noise: Floats  # of each equation
    blur: Floats  # how far that noise moves each variable
    tilt: float  # the error of the tangent
    orientation: float  # the sign of det [jacobian; tangent], which changes only at a crossing
    largest: Floats  # the magnitudes of the variables on the way here
    is_crossing: bool = False
    is_fold: bool = False

    def reversed(self) -> "Node":
        return replace(self, tangent=-self.tangent, orientation=-self.orientation)

    @property
    def haze(self) -> float:
        """The length of the blur."""
        return norm(self.blur / self.sizes)


def cubic(x: Floats, chord: Floats, normal: Floats, first: Floats, last: Floats) -> Floats:
    """The coefficients of 1, s, s^2 and s^3 of an arc, or of many, with these two tangents."""
    start, end = (way / (way * normal).sum(axis=-1, keepdims=True) for way in (first, last))
    return np.array([x, start, 3 * chord - 2 * start - end, start + end - 2 * chord])


class Arc:
    """Hermite's cubic between two nodes, as a graph over their chord: s goes from 0 to 1."""

    def __init__(self, first: Node, last: Node) -> None:
        self.first, self.last = first, last
        self.sizes = np.maximum(first.sizes, last.sizes)
        self.chord = last.x - first.x
        self.length = norm(self.chord / self.sizes)
        self.normal = self.chord / self.sizes**2 / self.length**2  # s = normal . (x - first.x)
        self.cubic = cubic(first.x, self.chord, self.normal, first.tangent, last.tangent)

    def at(self, s: float | Floats) -> Floats:
        points: Floats = np.power.outer(s, range(4)) @ self.cubic
        return points

    def velocity(self, s: float) -> Floats:
        velocity: Floats = np.array([0, 1, 2 * s, 3 * s * s]) @ self.cubic
        return velocity

    def jacobian(self, s: float) -> Floats:
        return (1 - s) * self.first.jacobian + s * self.last.jacobian

    def angle(self, one: Floats, other: Floats) -> float:
        """Between two directions; it is 2 for opposite ones."""
        one, other = one / self.sizes, other / self.sizes
        return norm(one / norm(one) - other / norm(other))

    @property
    def bend(self) -> float:
        """How far it turns; an S counts both of its turns."""
        ends = self.first.tangent, self.last.tangent
        return sum(self.angle(tangent, self.chord) for tangent in ends)


class End(Enum):
    """Why a branch goes no further. The values are what a result prints."""

    OPEN = "unfinished"
    CLOSED = "closed"
    BOUND = "bound"
    INFINITY = "infinity"
    EDGE = "edge"  # the function ends or jumps
    POINT = "point"  # it is a lone root
    STUCK = "stuck"


@dataclass(eq=False)
class Branch:
    """A closed one ends with its first node again. Two nodes at one place are a corner."""

    nodes: list[Node]
    ends: list[End] = field(default_factory=lambda: [End.OPEN, End.OPEN])

    def reverse(self) -> None:
        self.nodes = [node.reversed() for node in reversed(self.nodes)]
        self.ends.reverse()

    def arcs(self) -> list[Arc]:
        pairs = zip(self.nodes, self.nodes[1:], strict=False)
        return [Arc(first, last) for first, last in pairs if (first.x != last.x).any()]

    def cubics(self) -> Floats:
        """(4, m - 1, dim): those of all the arcs at once, with zeros for a corner."""
        x, tangents, sizes = np.swapaxes([(n.x, n.tangent, n.sizes) for n in self.nodes], 0, 1)
        chords = np.diff(x, axis=0)
        with np.errstate(all="ignore"):
            normals = chords / np.maximum(sizes[1:], sizes[:-1]) ** 2
            normals /= (normals * chords).sum(axis=1, keepdims=True)
            return np.nan_to_num(cubic(x[:-1], chords, normals, tangents[:-1], tangents[1:]))
