"""Whether two curves cross within a step, or only come close.

Either way det [jacobian; tangent] changes its sign over the step. At a crossing it goes through 0
along one smooth curve. A step that has jumped to a neighbour has no such curve between its ends.
"""

import math
from dataclasses import replace

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._search.branches.corrector import CLEAR, Corrector
from ldpde._search.branches.curve import Arc, Node, norm

NARROWEST = 1e-4  # of the step: curves that pass each other more closely are taken to cross
MARGIN = 0.05  # of a bracket, on each side of where the crossing is expected
VANISHED = 0.05  # share of the determinant that may be left at the ends of the last bracket
MAX_TILT = 0.01  # with a tangent so uncertain, no narrower bracket can be had
MAX_ROUNDS = 16
ARC_TILT = 1e-3  # the error of a tangent that is interpolated


def locate_crossing(corrector: Corrector, step: Arc) -> Steps[Node | None]:
    """The node at the crossing, or None if the step has jumped."""
    arc, is_bisecting = step, False
    for _ in range(MAX_ROUNDS):
        ends = arc.first, arc.last
        first, last = (_log_determinant(node, step) for node in ends)
        zero = 1 / (1 + math.exp(min(last - first, 100)))
        haze, tilt = min(node.haze for node in ends), min(node.tilt for node in ends)
        if MARGIN**2 * arc.length < CLEAR * haze or tilt > MAX_TILT:
            return _on_step(ends[zero > 0.5], arc, step)
        if arc.length < NARROWEST * step.length:
            before = max(_log_determinant(node, step) for node in (step.first, step.last))
            has_vanished = max(first, last) < before + math.log(VANISHED)
            return _on_step(ends[zero > 0.5], arc, step) if has_vanished else None
        nodes = [arc.first]
        for s in (0.35, 0.7) if is_bisecting else (zero - MARGIN, zero + MARGIN):
            if MARGIN / 2 < s < 1 - MARGIN / 2 and nodes[-1].orientation == arc.first.orientation:
                if (node := (yield from corrector.node_on(arc, s))) is None:
                    return None
                nodes.append(node)
        if nodes[-1].orientation == arc.first.orientation:
            nodes.append(arc.last)
        inner = Arc(*nodes[-2:])
        arc, is_bisecting = inner, not is_bisecting and inner.length > arc.length / 3
    return None


def _log_determinant(node: Node, step: Arc) -> float:
    return float(np.linalg.slogdet(np.vstack([node.jacobian, step.normal]) * step.sizes)[1])


def _on_step(node: Node, bracket: Arc, step: Arc) -> Node:
    crossing = as_crossing(node, step.velocity(step.normal.dot(node.x - step.first.x)))
    crossing.tilt += 2 * step.bend * bracket.length / step.length  # it stands for the whole bracket
    return crossing


def as_crossing(node: Node, way: Floats) -> Node:
    """Its own tangent is poor, so it gets the way of an arc."""
    return replace(node, tangent=way / norm(way / node.sizes), tilt=ARC_TILT, is_crossing=True)
