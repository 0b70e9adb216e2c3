"""From a root that lies on no known branch to a new branch in the archive.

Traces are made one at a time, so that no curve is traced twice at once. Three things can follow:

- At a crossing, descents look for the other curve.
- A trace gets stuck at a corner. Descents find the curve beyond it, whose trace gets stuck at the
  same corner from the other side, and the two are joined.
- A new trace runs along a known branch, which must have stepped over the place where the new one
  began. It replaces that branch, and later traces slow down wherever either of them did.
"""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.roots._system import System
from ldpde._search.archive import Archive
from ldpde._search.branches.atlas import Atlas
from ldpde._search.branches.corrector import CLEAR, Corrector
from ldpde._search.branches.curve import Branch, End, Node, norm
from ldpde._search.branches.differences import middle_image
from ldpde._search.branches.folds import finish
from ldpde._search.branches.surroundings import Surroundings
from ldpde._search.branches.tracer import Tracer
from ldpde._search.roots.judge import Judge

MAX_TILT = 1e-2  # a root whose tangent is less certain is singular
BESIDE_SINGULAR = 3e-3  # in sizes: where roots are sought around a singular root or a stuck end
BESIDE_CROSSING = 3e-2  # the same around a crossing, where they must be clear of it
CORNER = 1e-4  # in sizes: two traces that are stuck so close together have met
N_WITNESSES = 8  # nodes of a known branch that are sought on each new one
MAX_TRIES = 3  # traces from one seed, each slower where the last stepped over something
MAX_REPLACED = 20  # branches, after which the traces are taken to contradict each other
MAX_STUCK = 12  # branches with a loose end, after which no more are begun


class Seed(NamedTuple):
    x: Floats
    is_audited: bool = False  # whether it counts as a visit to its branch
    jacobian: Floats | None = None  # given if its surroundings are to be searched, if singular


class Surveyor:
    def __init__(self, task: Task, system: System, judge: Judge, along: int) -> None:
        self._space = task.space
        self._corrector = corrector = Corrector(task.space, system, along)
        self.archive, self.atlas = Archive[Branch](), Atlas(corrector)
        self._tracer = Tracer(corrector, self.atlas)
        self._surroundings = Surroundings(task, system, judge, corrector)
        self.seeds: deque[Seed] = deque()
        self.unfinished: Branch | None = None  # the one that is being traced
        self.on_surface: Floats | None = None  # a root on a surface of them
        self._untraced: Floats | None = None  # a root whose curve could not be followed
        self._n_replaced = 0

    @property
    def trouble(self) -> Floats | None:
        """A root from which a curve may go on that is not listed."""
        loose = [node.x for node in self._loose_ends()]
        return loose[0] if self._untraced is None and loose else self._untraced

    def settle_seeds(self) -> Steps[None]:
        while self.seeds:
            seed = self.seeds.popleft()
            branch = (yield from self.atlas.branch_through(seed.x)) or (yield from self._grow(seed))
            if branch is not None and seed.is_audited:
                self.archive.visit(branch)

    def _grow(self, seed: Seed) -> Steps[Branch | None]:
        if len(self._loose_ends()) >= 2 * MAX_STUCK or self._n_replaced > MAX_REPLACED:
            self._untraced = seed.x
            return None
        node = yield from self._corrector.first_node(seed.x)
        if node is not None and self._tracer.is_at_infinity(node):
            return None
        is_rounded = node is not None and (node.x != seed.x).any()
        if node and is_rounded and (known := (yield from self.atlas.branch_through(node.x))):
            return known
        if (
            node is not None
            and node.tilt < MAX_TILT
            and (branch := (yield from self._trace(node))) is not None
        ):
            return branch
        if seed.jacobian is None or self.on_surface is not None or self._untraced is not None:
            return None
        return (yield from self._examine(seed.x, seed.jacobian, node))

    def _examine(self, x: Floats, jacobian: Floats, node: Node | None) -> Steps[Branch | None]:
        """A singular root is alone, or lies on regular curves, a singular curve or a surface."""
        around = self._surroundings
        roots = yield from around.roots(x, jacobian, BESIDE_SINGULAR)
        if not roots:
            zeros, sizes = np.zeros(len(x)), around.sizes(x)
            lone = Node(x, jacobian, zeros, sizes, zeros, zeros[1:], zeros, np.inf, 1, sizes)
            return self._enter(Branch([lone], [End.POINT, End.POINT]))
        branches = []
        for root in roots:
            known = yield from self.atlas.branch_through(root)
            branches.append(known or (yield from self._grow(Seed(root))))
        if all(branches):
            return branches[0]
        if not any(branches) and around.is_surface(x, roots, BESIDE_SINGULAR):
            self.on_surface = x
        elif node is not None and (branch := (yield from self._trace(node))) is not None:
            return branch
        elif not any(branches):
            self._untraced = x
        return None

    def _trace(self, node: Node) -> Steps[Branch | None]:
        """None if the trace gets nowhere, or began in doubt and gets stuck."""
        for _ in range(MAX_TRIES):
            self.unfinished = branch = Branch([replace(node)])
            yield from self._tracer.trace(branch)
            is_short = sum(arc.length for arc in branch.arcs()) < CORNER
            if {End.STUCK, End.EDGE} & set(branch.ends) and (is_short or node.tilt >= MAX_TILT):
                self.unfinished = None
                return None
            if (yield from finish(self._corrector, branch)):
                break
            self.atlas.guide_by([branch])
        overlapped = yield from self._overlapped_by(branch)
        self.unfinished = None
        for other in overlapped:
            self._n_replaced += 1
            self._withdraw(other)
            self.atlas.guide_by([other, branch])
            self.seeds.extend(Seed(self._image(node)) for node in _inner_nodes(other))
        self._enter(branch, overlapped)
        crossings = [node for node in branch.nodes if node.is_crossing]
        for crossing in crossings:
            roots = yield from self._surroundings.roots(
                crossing.x, crossing.jacobian, BESIDE_CROSSING
            )
            self.seeds.extend(map(Seed, roots))
        for _ in branch.ends:
            if branch.ends[1] is End.STUCK and not self._join(branch):
                yield from self._look_beyond(branch)
            branch.reverse()
        self.atlas.add(branch)
        return branch

    def _enter(self, branch: Branch, elders: list[Branch] | None = None) -> Branch:
        self.archive.admit(branch)
        for elder in elders or ():
            self.archive.link(elder, branch)
        self.atlas.add(branch)
        return branch

    def _withdraw(self, branch: Branch) -> None:
        self.archive.withdraw(branch)
        self.atlas.remove(branch)

    def _image(self, node: Node) -> Floats:
        return middle_image(self._space, node.x)

    def _overlapped_by(self, branch: Branch) -> Steps[list[Branch]]:
        new, overlapped = Atlas(self._corrector), []
        new.add(branch)
        for other in self.archive.answers:
            nodes = _inner_nodes(other)
            for node in nodes[:: max(len(nodes) // N_WITNESSES, 1)]:
                if (yield from new.branch_through(node.x, way=node.tangent)) is not None:
                    overlapped.append(other)
                    break
        return overlapped

    def _loose_ends(self) -> list[Node]:
        return [
            branch.nodes[-side]
            for branch in self.archive.answers
            for side in (0, 1)
            if branch.ends[side] is End.STUCK
        ]

    def _join(self, branch: Branch) -> bool:
        """Continue it with a branch that is stuck at its last node, if there is one."""
        last, along = branch.nodes[-1], self._corrector.along
        for other in self.archive.answers:
            for side in (0,) if other is branch else (0, 1):
                first = other.nodes[-side]
                gap = self._space.difference(first.x, last.x) / np.maximum(first.sizes, last.sizes)
                if other.ends[side] is not End.STUCK or norm(gap) > CORNER + CLEAR * last.haze:
                    continue
                if side:
                    other.reverse()
                first = other.nodes[0]
                last.is_fold = bool(last.tangent[along] * first.tangent[along] < 0)
                turns = last.x - first.x - self._space.difference(last.x, first.x)
                if other is branch:
                    branch.nodes[0] = replace(first, x=last.x - turns)
                    branch.ends = [End.CLOSED, End.CLOSED]
                    return True
                moved = [replace(node, x=node.x + turns) for node in other.nodes[1:]]
                branch.nodes += [replace(first, x=last.x), *moved]
                branch.ends[1] = other.ends[1]
                self._withdraw(other)
                self.archive.link(other, branch)
                return True
        return False

    def _look_beyond(self, branch: Branch) -> Steps[None]:
        """If all the roots around its last node are known, the curve truly ends there."""
        last = branch.nodes[-1]
        roots = yield from self._surroundings.roots(last.x, last.jacobian, BESIDE_SINGULAR)
        self.atlas.add(branch)
        n_waiting = len(self.seeds)
        for root in roots:
            if (yield from self.atlas.branch_through(root)) is None:
                self.seeds.append(Seed(root))
        if roots and len(self.seeds) == n_waiting:
            branch.ends[1] = End.EDGE


def _inner_nodes(branch: Branch) -> list[Node]:
    return [node for node in branch.nodes[1:-1] if not node.is_crossing and node.tilt < MAX_TILT]
