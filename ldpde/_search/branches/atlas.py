"""The branches that have been traced, and whether a root lies on one of them.

Distance alone cannot tell, since another curve may run closer than an arc is accurate. So the arc
is corrected in the plane through the root, and must arrive at that very root.
"""

from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._search.branches.corrector import CLEAR, Corrector
from ldpde._search.branches.curve import Arc, Branch, Node, norm

SAME = 1e-10  # in sizes: roots so close are one
OVERHANG = 0.05  # of an arc: how far it reaches past its nodes, to close the gaps at bends
TUBE = 0.05  # of an arc's length: how far its curve may lie from it
SINGULAR_REACH = 1e-5  # in sizes: a root so near an end or a crossing belongs to it
PARALLEL = 0.05  # radians
MAX_CANDIDATES = 3  # arcs that are tried for one root
APPROACH = 0.5  # share of the way to a known node that a step may go beyond that node's own step


def lies_on(corrector: Corrector, arc: Arc, x: Floats) -> Steps[bool]:
    s = arc.normal.dot(x - arc.first.x)
    guess, near = corrector.clip(arc.at(s)), arc.first if s < 0.5 else arc.last
    same = SAME + CLEAR * max(arc.first.haze, arc.last.haze)
    distance = norm((guess - x) / arc.sizes)
    if distance <= same or distance > TUBE * arc.length:
        return bool(distance <= same)
    landing = yield from corrector.correct(guess, arc.normal, arc.jacobian(s), near, arc.length)
    return landing.x is not None and norm((landing.x - x) / arc.sizes) <= same


class _Chart(NamedTuple):
    """A branch as arrays, with a row for each arc, and for each end or crossing."""

    arcs: list[Arc]
    starts: Floats
    chords: Floats
    normals: Floats
    sizes: Floats
    lengths: Floats
    singular: list[Node]

    @classmethod
    def of(cls, branch: Branch) -> "_Chart":
        arcs, nodes = branch.arcs(), branch.nodes
        rows = [[arc.first.x, arc.chord, arc.normal, arc.sizes] for arc in arcs]
        starts, chords, normals, sizes = np.reshape(rows, (-1, 4, len(nodes[0].x))).swapaxes(0, 1)
        singular = [nodes[0], nodes[-1], *(node for node in nodes if node.is_crossing)]
        lengths = np.array([arc.length for arc in arcs])
        return cls(arcs, starts, chords, normals, sizes, lengths, singular)


class Atlas:
    def __init__(self, corrector: Corrector) -> None:
        self._corrector, self._space = corrector, corrector.space
        self._charts: dict[Branch, _Chart] = {}
        self._guides: list[_Chart] = []

    def add(self, branch: Branch) -> None:
        self._charts[branch] = _Chart.of(branch)

    def remove(self, branch: Branch) -> None:
        del self._charts[branch]

    def guide_by(self, branches: list[Branch]) -> None:
        """Make later traces slow down where these did, so that they miss nothing that these saw."""
        self._guides += map(_Chart.of, branches)

    def longest_step(self, node: Node) -> float:
        longest = np.inf
        for chart in self._guides:
            gaps = self._space.difference(chart.starts, node.x) / node.sizes
            steps = np.hypot.reduce(chart.chords / node.sizes, axis=1)
            reach = 2 * steps + APPROACH * np.hypot.reduce(gaps, axis=1)
            longest = min(longest, reach.min(initial=np.inf))
        return longest

    def branch_through(self, x: Floats, way: Floats | None = None) -> Steps[Branch | None]:
        """With a `way`, only one that runs in that direction there, or against it."""
        candidates: list[tuple[float, Branch, Arc, Floats]] = []
        for branch, chart in self._charts.items():
            for node in chart.singular if way is None else ():
                gap = self._space.difference(x, node.x) / node.sizes
                if norm(gap) < SINGULAR_REACH + CLEAR * node.haze:
                    return branch
            gaps = self._space.difference(x, chart.starts)
            s = (gaps * chart.normals).sum(axis=1)
            aside = np.hypot.reduce((gaps - s[:, None] * chart.chords) / chart.sizes, axis=1)
            is_near = (np.abs(s - 0.5) <= 0.5 + OVERHANG) & (aside <= 2 * TUBE * chart.lengths)
            for row in np.flatnonzero(is_near):
                arc = chart.arcs[row]
                velocity = arc.velocity(s[row])
                if way is not None and PARALLEL < arc.angle(velocity, way) < 2 - PARALLEL**2 / 4:
                    continue
                image = np.where(self._space.period, arc.first.x + gaps[row], x)
                candidates.append((norm((arc.at(s[row]) - image) / arc.sizes), branch, arc, image))
        candidates.sort(key=lambda candidate: candidate[0])
        for _, branch, arc, image in candidates[:MAX_CANDIDATES]:
            if (yield from lies_on(self._corrector, arc, image)):
                return branch
        return None
