"""Rounds of descents, from a growing sample and from starts, until new roots have dried up."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

import numpy as np

from ldpde._search.jobs import together
from ldpde._search.local.root_descent import Descent
from ldpde._search.local.system import Point, System, evaluate, length
from ldpde._search.protocol import Findings, Progress, Steps, Task
from ldpde._search.roots.archive import Root, RootArchive
from ldpde._search.roots.judge import Judge
from ldpde._search.roots.linear_model import fit_model
from ldpde._search.roots.sample import Sample
from ldpde._search.roots.starts import Start, Starts
from ldpde._search.roots.stopping import Effort, is_complete
from ldpde._typing import Floats

MAX_NOT_ISOLATED = 100  # points kept of curves and plateaus
MAX_ROUND = 4096
MAX_RADIUS = 0.5
REMOTE = 0.7  # the remoteness above which a point of the sample starts no descent
WILD_SHARE = 0.1  # of the sample's remote points, those that start a descent all the same


class RootSearch:
    def __init__(self, task: Task, system: System) -> None:
        self._task, self._system = task, system
        self._archive, self._sample = RootArchive(task.dim), Sample(task.dim, task.random)
        self._starts = Starts(self._archive, task.random)
        self._judge = Judge(system, self._sample, task.random, task.tol)
        self._twins: deque[Start] = deque()
        self._n_rounds = self._n_not_isolated = 0
        self._effort, self._last_find = Effort(), Effort()
        self.roots: list[Root] = []  # those to report, in the order found

    def run(self) -> Steps[str]:
        if not self._task.dim:
            only = yield from evaluate(np.empty(0))
            if np.abs(only.residuals).max() <= (self._task.tol or 0):
                self._admit(only)
            return self._outcome()
        while not self._is_complete():
            steps = self._round()
            points = next(steps)
            try:
                while True:
                    self._effort.n_evals += len(points)
                    points = steps.send((yield points))
            except StopIteration:
                self._n_rounds += 1
        return self._outcome()

    def progress(self) -> Progress:
        return Progress(self._n_rounds, len(self.roots))

    def findings(self) -> Findings:
        points = np.array([root.point.x for root in self.roots])
        points = points.reshape(len(self.roots), self._task.dim)
        norms = np.hypot.reduce(self.residuals(), axis=1, initial=0)
        order, every = np.argsort(norms, kind="stable"), np.ones(len(norms), dtype=bool)
        points, norms = points[order], norms[order]
        isolated = all(root.isolated for root in self.roots)
        return Findings(points, norms, every, every, points, norms, isolated=isolated)

    def residuals(self) -> Floats:
        """A row for each of `roots`."""
        rows = [root.point.residuals for root in self.roots]
        return np.array(rows) if rows else np.empty((0, len(self._sample.scales)))

    def _is_complete(self) -> bool:
        return self._task.early_stopping and is_complete(
            self._effort, self._last_find, self._sample.n_drawn, self._archive.roots, self._task.dim
        )

    def _round(self) -> Steps[None]:
        task = self._task
        size = max(16, min(self._sample.n_drawn // 4, MAX_ROUND), task.batch_size or 0)
        given = task.x0[: 0 if self._n_rounds else None]
        points = np.vstack([given, self._sample.draw(size)])
        residuals = yield points
        finite = np.isfinite(residuals).all(axis=1)
        if not finite.any():
            return
        is_given = (np.arange(len(points)) < len(given))[finite]
        points, residuals = points[finite], residuals[finite]
        if not len(self._sample.points):
            first = list(map(Point, points[-3:], residuals[-3:]))
            yield from together([self._system.check_jacobian(first)])
        remoteness, radii = self._sample.add(points, residuals)
        chosen = is_given | (remoteness < REMOTE) | (task.random.uniform(len(points)) < WILD_SHARE)
        order = np.lexsort([remoteness, ~is_given])

        def jobs() -> Iterator[Steps[None]]:
            for row in order[chosen[order]]:
                yield from self._twin_jobs()
                at = Point(points[row], residuals[row])
                yield self._pursue("sample", at, min(0.6 * radii[row], MAX_RADIUS))
            # The more of the sample's descents are lost, the more starts are worth beside them.
            least_share = 0.25 + 0.6 * self._effort.n_dead_ends / self._sample.n_drawn
            for kind, start in self._starts.draw(size, least_share):
                yield from self._twin_jobs()
                yield self._follow(kind, start)

        width = max(4, size // 8, task.batch_size or 0)
        yield from together(takewhile(lambda _: not self._is_complete(), jobs()), width)
        while self._twins:
            yield from together(self._twin_jobs(), width)

    def _twin_jobs(self) -> Iterator[Steps[None]]:
        while self._twins:
            yield self._follow("twin", self._twins.popleft())

    def _follow(self, kind: str, start: Start) -> Steps[None]:
        at = yield from evaluate(start.x)
        if np.isfinite(at.residuals).all():
            yield from self._pursue(kind, at, start.radius, start.home)

    def _pursue(
        self, kind: str, start: Point, radius: float, home: Root | None = None
    ) -> Steps[None]:
        def heads_for_known_root(at: Point) -> bool:
            root = self._archive.destination(at, start.x)
            if root is not None and root is not home:
                root.n_visits += 1
            return root is not None

        self._effort.n_descents += 1
        descent = Descent(self._system, start, radius, heads_for_known_root)
        jacobian = yield from self._judge.settle(descent)
        if kind == "sample":
            has_arrived = descent.abandoned or jacobian is not None
            self._effort.n_arrivals += has_arrived
            self._effort.n_dead_ends += not has_arrived
        if jacobian is None:
            return
        if known := (yield from self._judge.known_as(descent.at, jacobian, self._archive)):
            known.n_visits += known is not home
        else:
            yield from self._enter(kind, descent.at, jacobian)

    def _enter(self, kind: str, at: Point, jacobian: Floats) -> Steps[None]:
        # It is entered before it is examined, so that no other descent enters it too.
        root = self._admit(at)
        root.model = model = yield from fit_model(self._system, at, jacobian)
        if model is None:
            root.isolated = yield from self._judge.is_isolated(at)
        elif np.abs(at.x + model.twin - 0.5).max() < 0.6:
            self._twins.append(Start(at.x + model.twin, length(model.twin) / 2, root))
        root.examined = True
        if root.isolated:
            self._last_find = replace(self._effort)
            self._starts.note_find(kind)
        elif root.admitted:
            self._n_not_isolated += 1
            if self._n_not_isolated > MAX_NOT_ISOLATED:
                self.roots.remove(root)

    def _admit(self, at: Point) -> Root:
        root = Root(at, admitted=self._system.admits is None or self._system.admits(at.x))
        self._archive.add(root)
        if root.admitted:
            self.roots.append(root)
        return root

    def _outcome(self) -> str:
        if not self.roots:
            return "infeasible" if self._archive.roots else "no_root"
        return "converged" if all(root.isolated for root in self.roots) else "not_isolated"
