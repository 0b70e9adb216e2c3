"""Finishing a branch: more nodes where a plot or a pair of folds needs them, and then the folds.

A fold is where the parameter turns back. Its part of the tangent vanishes there, and regula falsi
finds that zero along the arc. The parameter is stationary, so it gets twice the digits of the zero.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import together
from ldpde._jobs.protocol import Steps
from ldpde._search.branches.corrector import CLEAR, Corrector, inverse_within
from ldpde._search.branches.curve import Arc, Branch, End, Node, norm
from ldpde._search.branches.differences import values_at

SAG = 1e-3  # of a variable's extent on the branch: how far a straight line may stray from an arc
ACCURACY = 3e-6  # in sizes: of a root that is read from an arc
UPRIGHT = 1e-4  # of an arc's length: if the parameter changes less, none can be read from it
LEAST_EXTENT = 1e-6  # of its magnitude: a variable that changes less is constant
SLOWING = 0.3  # share of its speed at the ends, below which the parameter may turn within an arc
MAX_DEPTH = 8  # of the splitting of one arc
CLEAR_TILT = 1e-6  # with a greater one, noise or a crossing may be what defeats a split
BESIDE_CROSSING = 1e-2  # in sizes: the slopes all but vanish there, so a tangent may tilt as much
MAX_ITERATIONS = 30
LOCATED = 1e-10  # of the arc: a shorter move of a fold is not made

_INNER = np.linspace(0, 1, 5)[1:-1]


def finish(corrector: Corrector, branch: Branch) -> Steps[bool]:
    """Return False if an arc hides a feature that splitting could not resolve."""
    hiding: list[Arc] = []
    points = np.array([node.x for node in branch.nodes])
    extents = np.maximum(np.ptp(points, axis=0), LEAST_EXTENT * np.abs(points).max(axis=0))
    splits = (_split(corrector, arc, SAG * extents, MAX_DEPTH, hiding) for arc in branch.arcs())
    _insert(branch, (yield from together(splits)))
    turns = _turns(branch, corrector.along)
    _insert(branch, (yield from together(_locate_fold(corrector, arc) for arc in turns)))
    return not hiding


def _insert(branch: Branch, additions: list[tuple[Node, list[Node]]]) -> None:
    """Each addition is a node, and those that are to follow it."""
    after = dict(additions)
    branch.nodes = [new for node in branch.nodes for new in (node, *after.get(node, ()))]


def _split(
    corrector: Corrector, arc: Arc, sags: Floats, depth: int, hiding: list[Arc]
) -> Steps[tuple[Node, list[Node]]]:
    s = _slowest(arc, corrector.along)
    if s is None:
        strays = np.abs(arc.at(_INNER) - arc.first.x - _INNER[:, None] * arc.chord).max(axis=0)
        doubt = CLEAR * (arc.first.blur + arc.last.blur) + _tilt(arc) * arc.length * arc.sizes
        if (strays > sags + doubt).any() or (yield from _is_inaccurate(corrector, arc)):
            s = 0.5
    if s is None or not depth or (node := (yield from corrector.node_on(arc, s))) is None:
        if s == 0.5 and _tilt(arc) < CLEAR_TILT:
            hiding.append(arc)
        return arc.first, []
    _, before = yield from _split(corrector, Arc(arc.first, node), sags, depth - 1, hiding)
    _, behind = yield from _split(corrector, Arc(node, arc.last), sags, depth - 1, hiding)
    return arc.first, [*before, node, *behind]


def _is_inaccurate(corrector: Corrector, arc: Arc) -> Steps[bool]:
    """Whether the middle of an arc lies too far from the root at that value of the parameter."""
    along = corrector.along
    if abs(arc.chord[along]) < UPRIGHT * arc.length * arc.sizes[along]:
        return False
    (residuals,) = yield from values_at(corrector.space, arc.at(0.5)[None])
    is_clear = np.abs(residuals) > CLEAR * (arc.first.noise + arc.last.noise)
    inverse = inverse_within(arc.jacobian(0.5), arc.sizes, np.eye(len(arc.sizes))[along])
    return bool(is_clear.any() and np.abs(inverse @ residuals).max() > ACCURACY)


def _tilt(arc: Arc) -> float:
    return max(arc.first.tilt, arc.last.tilt)


def _slowest(arc: Arc, along: int) -> float | None:
    """Where two folds could hide in an arc along which the parameter seems to go one way."""
    _, first, second, third = arc.cubic[:, along]
    last, s = first + 2 * second + 3 * third, -second / (3 * third)
    slower = min(abs(first), abs(last))
    doubt = _tilt(arc) * arc.length * arc.sizes[along] + CLEAR * arc.first.blur[along]
    if not (0 < s < 1 and first * last > 0 and slower > doubt):
        return None
    return float(s) if arc.velocity(s)[along] * np.sign(first) < SLOWING * slower else None


def _turns(branch: Branch, along: int) -> list[Arc]:
    """The arcs in which the parameter turns back, unless that is at a crossing: a pitchfork."""
    nodes = branch.nodes
    speeds = np.array([node.tangent[along] / node.sizes[along] for node in nodes])
    points, blurs = np.array([(node.x, node.blur) for node in nodes]).swapaxes(0, 1)
    is_clear = np.abs(speeds) > [node.tilt for node in nodes]
    # The tilt is only a bound. The parameter's own course may bear a tangent out.
    changes, doubts = np.diff(points[:, along]), CLEAR * (blurs[1:] + blurs[:-1])[:, along]
    courses = np.sign(changes) * (np.abs(changes) > doubts)
    is_clear[1:-1] |= (courses[:-1] * speeds[1:-1] > 0) & (courses[1:] * speeds[1:-1] > 0)
    for node in nodes:
        if node.is_crossing:
            is_beside = np.abs((points - node.x) / node.sizes).max(axis=1) < BESIDE_CROSSING
            is_clear &= ~is_beside | (np.abs(speeds) > max(BESIDE_CROSSING, node.tilt))
    clear = np.flatnonzero(is_clear).tolist()
    if branch.ends[0] is End.CLOSED and clear:
        clear.append(clear[0] + len(nodes))
    turns = []
    for first, last in pairwise(clear):
        span = np.arange(first, last + 1) % len(nodes)
        is_pitchfork = any(nodes[index].is_crossing for index in span[1:-1])
        if speeds[span[0]] * speeds[span[-1]] < 0 and not is_pitchfork:
            turn = span[np.flatnonzero(np.diff(speeds[span] > 0))[0]]
            turns.append(Arc(nodes[turn], nodes[turn + 1]))
    return turns


def _locate_fold(corrector: Corrector, arc: Arc) -> Steps[tuple[Node, list[Node]]]:
    def speed(node: Node) -> float:
        return float(node.tangent[corrector.along] / norm(node.tangent / arc.sizes))

    best = min(arc.first, arc.last, key=lambda node: abs(speed(node)))
    (far, far_speed), (near, near_speed) = (0.0, speed(arc.first)), (1.0, speed(arc.last))
    for _ in range(MAX_ITERATIONS):
        s = near - near_speed * (near - far) / (near_speed - far_speed)
        if min(abs(s - near), abs(s - far)) < LOCATED + best.haze / arc.length:
            break
        if (node := (yield from corrector.node_on(arc, s))) is None:
            break
        best = min(best, node, key=lambda node: abs(speed(node)))
        if speed(node) * near_speed < 0:
            far, far_speed = near, near_speed
        else:  # Anderson and Björck's remedy for an end that stays
            shrinking = 1 - speed(node) / near_speed
            far_speed *= shrinking if shrinking > 0 else 0.5
        near, near_speed = s, speed(node)
    if best is arc.first or best is arc.last:
        best.is_fold = True
        return arc.first, []
    return arc.first, [replace(best, is_fold=True)]
