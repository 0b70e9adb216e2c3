"""Pseudo-arclength continuation: from one node along its curve, both ways, to the ends.

A step extrapolates the last arc and corrects the guess. It is taken if the curve bends little, if
the Jacobian at the new node explains the correction, so that no other curve is as near, and if the
orientation is the same or two curves truly cross. The next step is as long as these tests allow.
"""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._search.branches.atlas import Atlas, lies_on
from ldpde._search.branches.corrector import CLEAR, Corrector, Landing
from ldpde._search.branches.crossings import as_crossing, locate_crossing
from ldpde._search.branches.curve import Arc, Branch, End, Node, norm

# Lengths of steps, in sizes.
FIRST_LENGTH = 1e-3
MAX_LENGTH = 0.5
LEAST_LENGTH = 1e-11
BOX_SHARE = 0.02  # of a finite range: the most that a step changes a variable
GROWTH = 2.0  # of the length, from one step to the next
SHRINKING = 0.4  # after a step that is refused
USUAL_BEND = 0.1  # radians
MAX_BEND = 0.2
USUAL_STRAIN = 0.05
LEASH = 0.2  # of a step: how far its guess may lie from the curve
GRAZING = 1e-3  # of a step: a guess so little outside the box may belong to a curve within it
BULGE = 1e-4  # of a step: how far its arc may leave the box
AT_BOUND = 1e-5  # in sizes: a trace that is stuck so near a bound has reached it
LAST_STRETCH = 2e-3  # in sizes: so much is extrapolated to a crossing on a bound
JUMP = 1e3  # times the shortest step: a curve that is suddenly so far away has a gap
LASSO_CHECK = 64  # nodes, after which a trace makes sure that it is not going round in circles

# A curve has gone to infinity once a variable is huge, and the parameter has all but stopped.
HUGE = 1e6  # of the user's units
NO_BOUND = 1e12  # of the user's units: a bound beyond it is no nearer than infinity
VANISHED = 1e-15  # of the parameter's unit: what grows as it falls lower counts as huge
UPRIGHT = 1e-7  # the parameter's part of the tangent

_INNER = np.linspace(0, 1, 9)[1:-1]


class Step(NamedTuple):
    nodes: list[Node]  # none if it is refused; a crossing comes before the end
    growth: float  # of the length, for the next try
    end: End  # why the branch ends, if it is taken and is not OPEN, or if none can be taken


class Tracer:
    def __init__(self, corrector: Corrector, atlas: Atlas) -> None:
        self._corrector, self._space, self._atlas = corrector, corrector.space, atlas
        space = corrector.space
        is_log = ~space.has_zero & (space.period == 0)
        longest = np.where(is_log, np.minimum(BOX_SHARE, MAX_LENGTH * space.unit), BOX_SHARE)
        self._longest_moves = np.where(space.is_infinite, np.inf, longest)

    def trace(self, branch: Branch) -> Steps[None]:
        """Extend a branch of one node. It is in order whenever the run may end."""
        branch.ends[1] = yield from self._extend(branch)
        if branch.ends[1] is End.CLOSED:
            branch.ends[0] = End.CLOSED
            return
        branch.reverse()
        branch.ends[1] = yield from self._extend(branch)

    def is_at_infinity(self, node: Node) -> bool:
        space, along = self._space, self._corrector.along
        bounds = np.where(node.x < 0, -space.low, space.high)
        is_huge = np.abs(node.x) > HUGE * space.unit
        if space.zero[along] == 0 and abs(node.x[along]) < VANISHED * min(1, space.unit[along]):
            rates = np.sign(node.tangent) * np.sign(node.x)
            is_huge |= rates * rates[along] < 0
        is_huge &= bounds > NO_BOUND * space.unit
        is_huge[along] = False
        way = np.abs(node.tangent / node.sizes)
        is_leaving = way[along] < UPRIGHT * way[is_huge & space.has_zero].max(initial=0)
        return bool(is_leaving or space.has_run_off(node.x).any())

    def _extend(self, branch: Branch) -> Steps[End]:
        nodes, length = branch.nodes, FIRST_LENGTH
        arc: Arc | None = None
        refusals: deque[End] = deque(maxlen=3)
        while True:
            node = nodes[-1]
            least = max(LEAST_LENGTH, CLEAR * node.haze)
            longest = min(MAX_LENGTH, (self._longest_moves / np.abs(node.tangent)).min())
            length = max(min(length, longest, self._atlas.longest_step(node)), least)
            step = yield from self._step(node, arc, length)
            if not step.nodes:
                refusals.append(step.end)
                if step.end is End.BOUND or length <= least:
                    return self._why_stuck(node, refusals)
                length *= step.growth
                continue
            arc = Arc(node, step.nodes[-1])
            for new in step.nodes:
                if (last := (yield from self._return_to(nodes[0], nodes[-1], new))) is not None:
                    nodes.append(last)
                    branch.ends[0] = End.CLOSED
                    return End.CLOSED
                nodes.append(new)
            if step.end is End.BOUND:
                return End.BOUND
            if self.is_at_infinity(node) and self.is_at_infinity(arc.last):
                return End.INFINITY
            if len(nodes) % LASSO_CHECK < len(step.nodes) and (yield from self._is_lasso(nodes)):
                return End.STUCK
            length = step.growth * arc.length

    def _step(self, node: Node, arc: Arc | None, length: float) -> Steps[Step]:
        guess, way, jacobian = _predict(node, arc, length)
        inside = self._corrector.clip(guess)
        overshoot = norm((guess - inside) / node.sizes)
        step = Step([], SHRINKING, End.STUCK)
        if overshoot < GRAZING * length:
            normal = way / node.sizes**2
            landing = yield from self._corrector.correct(
                inside, normal, jacobian, node, LEASH * length
            )
            step = yield from self._judge(node, landing, inside, normal, way)
            if landing.has_failed or landing.distance > JUMP * length:
                step = step._replace(end=End.EDGE)
        if step.nodes or not overshoot:
            return step
        shares = np.where(guess != inside, (inside - node.x) / (guess - node.x), np.inf)
        variable = int(shares.argmin())
        return (yield from self._land(node, arc, length, shares[variable], variable, inside))

    def _land(
        self, node: Node, arc: Arc | None, length: float, share: float, variable: int, at: Floats
    ) -> Steps[Step]:
        """Step on to the bound that a variable would pass after this share of the length."""
        if share * length <= max(LEAST_LENGTH, node.haze):
            is_leaving = abs(node.tangent[variable]) > GRAZING * node.sizes[variable]
            return Step([], SHRINKING, End.BOUND if is_leaving else End.STUCK)
        guess, way, jacobian = _predict(node, arc, share * length)
        guess = self._corrector.clip(guess + way * (at - guess)[variable] / way[variable])
        guess[variable], normal = at[variable], np.eye(len(at))[variable]
        if not np.isfinite(guess).all():
            return Step([], SHRINKING, End.STUCK)
        landing = yield from self._corrector.correct(
            guess, normal, jacobian, node, LEASH * share * length
        )
        if landing.x is not None:
            landing.x[variable] = at[variable]  # to the last digit
        step = yield from self._judge(node, landing, guess, normal, way)
        if step.nodes:
            return step._replace(end=End.BOUND)
        # Where the bound is itself a curve of roots, the two cross there and have no tangent.
        if landing.x is guess and share * length < LAST_STRETCH:
            return Step([as_crossing(replace(node, x=guess), way)], 1, End.BOUND)
        return Step([], share * (1 - SHRINKING / 2), End.EDGE if landing.has_failed else End.STUCK)

    def _judge(
        self, node: Node, landing: Landing, guess: Floats, normal: Floats, way: Floats
    ) -> Steps[Step]:
        refusal = Step([], SHRINKING, End.STUCK)
        new, strain = yield from self._corrector.node_at(landing, guess, normal, node, way)
        if new is None:
            return refusal
        arc = Arc(node, new)
        bend = arc.bend - 2 * (node.haze + new.haze) / arc.length
        inner = arc.at(_INNER)
        bulge = np.abs((inner - self._corrector.clip(inner)) / arc.sizes).max()
        if not (bend < MAX_BEND and bulge <= BULGE * arc.length + node.haze):
            return refusal
        nodes = [new]
        if new.orientation != node.orientation:
            if (crossing := (yield from locate_crossing(self._corrector, arc))) is None:
                return refusal
            if (crossing.x == node.x).all() or (crossing.x == new.x).all():
                (node if (crossing.x == node.x).all() else new).is_crossing = True
            else:
                nodes.insert(0, crossing)
        growth = min(USUAL_BEND / max(bend, 1e-9), (USUAL_STRAIN / max(strain, 1e-9)) ** (1 / 3))
        return Step(nodes, min(growth, GROWTH), End.OPEN)

    def _return_to(self, first: Node, node: Node, new: Node) -> Steps[Node | None]:
        """The first node, as many periods on as the step is, if the step passes it."""
        gap = self._space.difference(first.x, node.x)
        arc = Arc(node, new)
        if node is first or not 0 < arc.normal.dot(gap) <= 1 + arc.last.haze / arc.length:
            return None
        x = np.where(self._space.period, node.x + gap, first.x)
        if arc.angle(first.tangent, arc.chord) > MAX_BEND:
            return None
        return replace(first, x=x) if (yield from lies_on(self._corrector, arc, x)) else None

    def _is_lasso(self, nodes: list[Node]) -> Steps[bool]:
        earlier = Atlas(self._corrector)
        earlier.add(Branch(nodes[: -LASSO_CHECK // 4]))
        return (yield from earlier.branch_through(nodes[-1].x)) is not None

    def _why_stuck(self, node: Node, refusals: deque[End]) -> End:
        is_near = self._space.room(node.x) <= np.maximum(
            AT_BOUND * node.sizes, CLEAR**2 * node.blur
        )
        is_nearing = node.tangent * self._space.inward(node.x) < 0
        if End.BOUND in refusals or (is_near & is_nearing & (self._space.period == 0)).any():
            return End.BOUND
        return End.EDGE if End.EDGE in refusals else End.STUCK


def _predict(node: Node, arc: Arc | None, length: float) -> tuple[Floats, Floats, Floats]:
    """The point, the direction and the Jacobian, so much further on."""
    if arc is None or not arc.length > max(length / (2 * GROWTH), CLEAR**2 * node.haze):
        return node.x + length * node.tangent, node.tangent, node.jacobian
    s = 1 + length / norm(arc.velocity(1) / node.sizes)
    # From the node, so that a variable that stays put keeps all its digits.
    move = np.array([s - 1, s * s - 1, s**3 - 1]) @ arc.cubic[1:]
    return node.x + move, arc.velocity(s), arc.jacobian(s)
