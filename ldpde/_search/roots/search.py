"""The search for every root: descents from several kinds of start, until the evidence suffices.

The scheduler shares the evaluations among the stages of `stages.py`. Once enough independent
descents have kept arriving at what is known, no more are begun. The search ends if those still
running, which are the long ones, find nothing new either.

One equation in one unknown is searched by `line.py` instead, which resolves the whole interval.
"""

import math
from typing import Any

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Findings, Progress, Steps, Task
from ldpde._local.roots._root_descent import Descent
from ldpde._local.roots._system import System
from ldpde._local.roots.system import evaluate
from ldpde._search.evidence import estimate_missing
from ldpde._search.roots.feasible import FeasibleStarts, Project
from ldpde._search.roots.finder import Finder
from ldpde._search.roots.line import Line
from ldpde._search.roots.rational import RationalStarts
from ldpde._search.roots.root import Root
from ldpde._search.roots.stages import Decades, EvenSample, GivenRootStarts, NearRoots
from ldpde._search.scheduler import Account, Scheduler

# The decades are sampled once so many even descents in a row have found nothing new, or so many
# points have been drawn. Until then a box of the right size is not slowed down by them.
DECADES_AFTER, DECADES_AFTER_POINTS = 10, 128
# Each stage runs so many descents, and this share of those ended since the last new root. More take
# less time for each evaluation, but learn less from each other. So that few are left over at the
# end, they are no more than that share of those still needed, down to a part of it.
LEAST_RUNNING = 5
RUNNING_SHARE, LAST_RUNNING_SHARE = 0.25, 0.3
MAX_FAILED = 4096  # starting points, after which a function that has failed at all is given up
JAC_POINTS, JAC_STEP, JAC_TOLERANCE = 3, 1e-6, 0.05  # for the check of the user's Jacobian


class RootSearch:
    """`aspect` is given for one complex unknown: the height of its rectangle over the width."""

    def __init__(
        self,
        task: Task,
        system: System,
        project: Project | None = None,
        aspect: float | None = None,
    ) -> None:
        self._task, self._system, self._aspect = task, system, aspect
        self._finder = finder = Finder(task, system, sees_poles=aspect is not None)
        feasible = None
        if system.excess is not None and project is not None:
            feasible = FeasibleStarts(system.excess, project, task.random)
        self._given, self._even = GivenRootStarts(task, finder), EvenSample(task, finder, feasible)
        self._decades, self._near = Decades(task, finder, feasible), NearRoots(task, finder)
        self._has_decades = False
        self._line: Line | None = None
        self._rational: RationalStarts | None = None
        self._accounts: list[Account] = []
        self._scheduler = Scheduler(task, self._accounts, lambda points, residuals: None)
        self.has_dropped_jacobian = False

    @property
    def roots(self) -> list[Root]:
        """Those to report, in the order found."""
        return self._finder.roots

    def run(self) -> Steps[str]:
        steps = self._run()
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

    def _run(self) -> Steps[str]:
        if not self._task.dim:
            yield from self._scheduler.run_now(self._try_only_point())
            return self._outcome()
        yield from self._scheduler.run_now(self._begin())
        if not self._system.n_equations:
            return "no_finite_value"
        if self._given.waiting:
            self._accounts.append(Account(self._given))
        if self._task.dim == self._system.n_equations == 1:
            known = [*self._finder.sample.points, *(x for x, _ in self._given.waiting)]
            self._line = Line(self._task, self._finder, np.ravel(known))
            self._accounts.append(Account(self._line))
        else:
            self._accounts += map(Account, [self._even, self._near, self._decades])
        if self._aspect and self._system.n_equations == 2:
            self._rational = RationalStarts(self._task, self._finder, self._aspect)
            self._accounts.append(Account(self._rational))
        while not self._is_complete():
            yield from self._scheduler.advance()
        return self._outcome()

    def progress(self) -> Progress:
        return Progress((self._line or self._even).n_rounds, len(self.roots))

    def findings(self) -> Findings:
        points = np.array([root.point.x for root in self.roots])
        points = points.reshape(len(self.roots), self._task.dim)
        norms = np.hypot.reduce(self.residuals(), axis=1, initial=0)
        order, every = np.argsort(norms, kind="stable"), np.ones(len(norms), dtype=bool)
        points, norms = points[order], norms[order]
        if self._line:
            n_missing, remark = self._line.n_missing, self._line.remark()
        else:
            n_missing = estimate_missing([root.n_visits for root in self.roots if root.isolated])
            remark = self._finder.evidence.remark(self._finder.n_answers, "root")
        isolated = all(root.isolated for root in self.roots)
        return Findings(
            points, norms, every, every, points, norms, n_missing, isolated, remark=remark
        )

    def residuals(self) -> Floats:
        """A row for each of `roots`."""
        rows = [root.point.residuals for root in self.roots]
        return np.array(rows) if rows else np.empty((0, self._system.n_equations))

    def _try_only_point(self) -> Steps[None]:
        only = yield from evaluate(np.empty(0))
        self._system.n_equations = len(only.residuals)
        if np.abs(only.residuals).max() <= (self._task.tol or 0):
            self._finder.enter_only_point(only)

    def _begin(self) -> Steps[None]:
        """Sample until a point has residuals, which tells how many equations there are."""
        finder, system = self._finder, self._system
        if len(self._task.x0):
            self._take_starts(self._task.x0, (yield self._task.x0))
        yield from self._even.round()
        while not system.n_equations and self._even.n_drawn < MAX_FAILED:
            points = finder.sampler.over_decades(self._even.n_drawn // 4)
            self._take_starts(points, (yield points))
            yield from self._even.round()
        if system.jacobian is not None:
            yield from self._check_jacobian()

    def _take_starts(self, points: Floats, residuals: Floats) -> None:
        for row in np.flatnonzero(residuals[:, 0] < math.inf):
            self._system.n_equations = residuals.shape[1]
            self._given.waiting.append((points[row], residuals[row].copy()))

    def _check_jacobian(self) -> Steps[None]:
        """Drop the user's Jacobian if differences contradict it at each of a few points."""
        system, sample = self._system, self._finder.sample
        assert system.jacobian is not None
        points = [*zip(sample.points, sample.residuals, strict=True), *self._given.waiting]
        for x, residuals in points[:JAC_POINTS]:
            given = system.jacobian(x, len(residuals))
            measured = yield from Descent(system, x, residuals, None, 1).jacobian(JAC_STEP)
            size = np.abs(measured).sum(axis=1) + np.abs(residuals)
            if not (np.abs(given - measured).sum(axis=1) > JAC_TOLERANCE * size).any():
                return
        if points:
            system.jacobian, self.has_dropped_jacobian = None, True

    def _is_complete(self) -> bool:
        is_enough = self._line.is_resolved if self._line else not self._pace_stages()
        has_starts = self._given.waiting or (self._rational and self._rational.has_job)
        return is_enough and not (self._finder.n_running or has_starts)

    def _pace_stages(self) -> int:
        """Say how many descents each stage may run at once, and return that number."""
        finder, even, decades = self._finder, self._even, self._decades
        shortfall = finder.shortfall() if self._task.early_stopping else math.inf
        most = RUNNING_SHARE * finder.evidence.n_finished
        most = max(min(most, RUNNING_SHARE * shortfall), LAST_RUNNING_SHARE * most)
        even.max_running = LEAST_RUNNING + int(most) if shortfall > 0 else 0
        self._has_decades |= (
            finder.evidence.n_finished >= DECADES_AFTER or even.n_drawn > DECADES_AFTER_POINTS
        )
        self._near.max_running = even.max_running
        decades.max_running = even.max_running * self._has_decades
        return even.max_running

    def _outcome(self) -> str:
        if not self.roots:
            return "infeasible" if self._finder.archive.roots else "no_root"
        return "converged" if all(root.isolated for root in self.roots) else "not_isolated"
