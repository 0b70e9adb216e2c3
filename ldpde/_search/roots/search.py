"""The search for every root: what it brings to the one loop.

Its plain descent is that of every stage, from a start of the audit. The stages of `stages.py`
explore. One equation in one unknown has the stage of `line.py` instead, which resolves the whole
interval, unless the user is in haste. And one complex unknown also has that of `rational.py`.
"""

from collections.abc import Iterator

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import together
from ldpde._jobs.protocol import Findings, Progress, Steps, Task
from ldpde._local.roots._system import System
from ldpde._local.roots.system import Point, evaluate
from ldpde._search.audit import DEFAULT_GOAL, Ending, Verdict
from ldpde._search.roots.equation_loop import EquationLoop
from ldpde._search.roots.feasible import FeasibleStarts, Project
from ldpde._search.roots.finder import Finder
from ldpde._search.roots.images import Images
from ldpde._search.roots.line import Line
from ldpde._search.roots.plain import own_sizes
from ldpde._search.roots.rational import RationalStarts
from ldpde._search.roots.root import Root
from ldpde._search.roots.stages import MAX_RADIUS, NearRoots, Scattered, Twins
from ldpde._search.scheduler import Account

FAR = 0.5  # in sizes: a landscape with many nearer dead ends has small basins of single roots too
GIVEN_AT_ONCE = 16  # descents from x0; later ones end soon if they head for the same roots
LINE_OPENS = 200  # evaluations; its first grid would swallow a small budget


class RootSearch(EquationLoop):
    """`aspect` is given for one complex unknown: the height of its rectangle over the width."""

    least_goal = 0.003  # smaller basins are left to the starts near the roots

    def __init__(
        self,
        task: Task,
        system: System,
        project: Project | None = None,
        aspect: float | None = None,
    ) -> None:
        self._aspect = aspect
        self._finder = finder = Finder(task, system)
        super().__init__(task, system, finder.archive, finder.sampler)
        self._feasible = None
        if system.excess is not None and project is not None:
            self._feasible = FeasibleStarts(system.excess, project, task)
        self._line: Line | None = None

    @property
    def roots(self) -> list[Root]:
        """Those to report, in the order found."""
        return self._finder.archive.answers

    def run(self) -> Steps[str]:
        return super().run() if self.task.dim else self._try_only_point()

    def begin(self) -> Steps[None]:
        yield from super().begin()
        yield from together(map(self._descend_from, self.starts), GIVEN_AT_ONCE)

    def stages(self) -> Iterator[Account]:
        task, finder = self.task, self._finder
        yield Account(Twins(finder))
        is_hasty = (task.smallest_basin or 0) > DEFAULT_GOAL
        if task.dim == self.system.n_equations == 1 and not is_hasty:
            known = [x for x, _ in self.first]
            self._line = Line(task, finder, np.ravel(known))
            yield Account(self._line, LINE_OPENS)
            return
        yield Account(NearRoots(task, finder, self.audit))
        yield Account(Images(finder))
        yield Account(Scattered(task, finder, self._feasible))
        if self._aspect and self.system.n_equations == 2:
            yield Account(RationalStarts(task, finder, self._aspect))

    def descend_plainly(self, start: Floats, is_over_decades: bool) -> Steps[Verdict]:
        finder = self._finder
        if self._feasible and (feasible := self._feasible.instead_of(start)) is not None:
            start, is_over_decades = feasible, False
        descent = self.plain.begin(start, is_over_decades, finder.known)
        root, is_new = yield from finder.settle(descent)
        if root is None:
            return Verdict(self.plain.ending(descent, bool(finder.known.roots), FAR))
        return Verdict(Ending.NEW if is_new else Ending.KNOWN, finder.answer_for(root))

    def descend_from_x0(self) -> Steps[None]:
        return self.begin()

    def outcome(self) -> str:
        if self.roots:
            return "converged" if all(root.isolated for root in self.roots) else "not_isolated"
        if self._finder.known.roots:
            return "infeasible"
        return "no_root"

    def progress(self) -> Progress:
        return self.progress_with(self.audit.n_ended, len(self.roots))

    def findings(self) -> Findings:
        roots = self.roots
        points = np.reshape([root.point.x for root in roots], (len(roots), self.task.dim))
        norms = np.hypot.reduce(self.residuals(), axis=1, initial=0)
        order, every = np.argsort(norms, kind="stable"), np.ones(len(norms), dtype=bool)
        points, norms = points[order], norms[order]
        n_missing, remark = self.audit.n_missing(), self.remark()
        if self._line and self._line.has_open_work:
            remark = self._line.remark()
        elif self._line:
            n_missing = 0
        if self.plain.has_run_off and not roots:
            remark = f"Some descents ran off towards infinity, which is no root. {remark}"
        return Findings(
            *(points, norms, every, every, points, norms),
            n_missing=n_missing,
            isolated=all(root.isolated for root in roots),
            remark=remark if self.task.dim else "",
            smallest_basin=self.audit.smallest_basin,
        )

    def residuals(self) -> Floats:
        """A row for each of `roots`."""
        rows = [root.point.residuals for root in self.roots]
        return np.array(rows) if rows else np.empty((0, self.system.n_equations))

    def _descend_from(self, start: Point) -> Steps[None]:
        sizes = own_sizes(self.task.space, start.x)
        descent = self._finder.descent(*start, sizes, MAX_RADIUS, patient=True)
        yield from self._finder.settle(descent, began_close=True)

    def _try_only_point(self) -> Steps[str]:
        only = yield from self.scheduler.run_alone(evaluate(self.task.space, np.empty(0)))
        self.system.n_equations = len(only.residuals)
        if np.abs(only.residuals).max() <= (self.task.tol or 0):
            self._finder.enter_only_point(only)
        return self.outcome()
