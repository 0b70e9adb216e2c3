"""The search for every root: what it brings to the one loop.

Its plain descent is that of every stage, from a start of the audit. The stages of `stages.py`
explore. One equation in one unknown has the stage of `line.py` instead, which resolves the whole
interval, and one complex unknown also has that of `rational.py`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import together
from ldpde._jobs.protocol import Findings, Progress, Steps, Task
from ldpde._local.roots._system import System
from ldpde._local.roots.system import Point, evaluate
from ldpde._search.audit import Ending, Verdict
from ldpde._search.loop import Loop
from ldpde._search.roots.feasible import FeasibleStarts, Project
from ldpde._search.roots.finder import Finder
from ldpde._search.roots.line import Line
from ldpde._search.roots.plain import PlainDescents, check_jacobian, evaluated
from ldpde._search.roots.rational import RationalStarts
from ldpde._search.roots.root import Root
from ldpde._search.roots.stages import GivenRootStarts, NearRoots, Scattered, Twins
from ldpde._search.scheduler import Account

FEW_VALUES = 3  # in the first sample: a function that fails so often gets a descent from each
UNFINISHED_SHARE = 0.5  # more running descents take less time each, and learn less from each other


class RootSearch(Loop):
    """`aspect` is given for one complex unknown: the height of its rectangle over the width."""

    def __init__(
        self,
        task: Task,
        system: System,
        project: Project | None = None,
        aspect: float | None = None,
    ) -> None:
        self._system, self._aspect = system, aspect
        self._finder = finder = Finder(task, system)
        super().__init__(task, finder.archive, finder.sampler, UNFINISHED_SHARE)
        self._feasible = None
        if system.excess is not None and project is not None:
            self._feasible = FeasibleStarts(system.excess, project, task)
        self._given = GivenRootStarts(finder)
        self._first: list[Point] = []
        self._line: Line | None = None
        self._plain = PlainDescents(task, system, finder.sampler)
        self.has_dropped_jacobian = False

    @property
    def roots(self) -> list[Root]:
        """Those to report, in the order found."""
        return self._finder.archive.answers

    def run(self) -> Steps[str]:
        steps = super().run() if self.task.dim else self._try_only_point()
        answer: Any = None
        try:
            while True:
                # What is computed from failed evaluations is checked where it matters. The setting
                # must not span a yield, or it would reach the user's function.
                with np.errstate(all="ignore"):
                    question = steps.send(answer)
                answer = yield question
        except StopIteration as end:
            return str(end.value)
        except _NoFiniteValue:
            return "no_finite_value"

    def begin(self) -> Steps[None]:
        self._given.waiting += yield from evaluated(self._system, self.task.x0)
        if self.task.smallest_basin != 1:
            self._first = yield from self._plain.first_values()
        if not self._system.n_equations:
            raise _NoFiniteValue
        starts = [*self._given.waiting, *self._first]
        self.has_dropped_jacobian = yield from check_jacobian(self._system, starts)
        if len(self._first) < FEW_VALUES:
            self._given.waiting += self._first

    def stages(self) -> Iterator[Account]:
        task, finder = self.task, self._finder
        yield Account(self._given)
        yield Account(Twins(finder))
        if task.dim == self._system.n_equations == 1:
            known = [x for x, _ in (*self._first, *self._given.waiting)]
            self._line = Line(task, finder, np.ravel(known))
            yield Account(self._line)
            return
        yield Account(NearRoots(task, finder))
        yield Account(Scattered(task, finder, self._feasible))
        if self._aspect and self._system.n_equations == 2:
            yield Account(RationalStarts(task, finder, self._aspect))

    def descend_plainly(self, start: Floats, is_over_decades: bool) -> Steps[Verdict]:
        finder = self._finder
        if self._feasible and (feasible := self._feasible.instead_of(start)) is not None:
            start, is_over_decades = feasible, False
        descent = self._plain.begin(start, is_over_decades, finder.known)
        root, is_new = yield from finder.settle(descent)
        if root is None:
            return Verdict(self._plain.ending(descent, bool(finder.known.roots)))
        return Verdict(Ending.NEW if is_new else Ending.KNOWN, finder.answer_for(root))

    def descend_from_x0(self) -> Steps[None]:
        yield from self.begin()
        yield from together(iter(lambda: self._given.next_job(0), None))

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
        if self._plain.has_run_off and not roots:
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
        return np.array(rows) if rows else np.empty((0, self._system.n_equations))

    def _try_only_point(self) -> Steps[str]:
        only = yield from self.scheduler.run_alone(evaluate(self.task.space, np.empty(0)))
        self._system.n_equations = len(only.residuals)
        if np.abs(only.residuals).max() <= (self.task.tol or 0):
            self._finder.enter_only_point(only)
        return self.outcome()


class _NoFiniteValue(Exception):
    """Ends the loop before it has stages."""
