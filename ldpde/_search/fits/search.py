"""The search for the best fits: its stages, its plain descent, and what it has found."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats
from ldpde._core import nearest_earlier
from ldpde._jobs.combinators import together, with_details
from ldpde._jobs.protocol import Findings, Progress, Steps, Task
from ldpde._search.audit import LEAST_GOAL, Ending, Verdict
from ldpde._search.fits.archive import FitArchive
from ldpde._search.fits.descent import Descents, Start
from ldpde._search.fits.finishing import Finishing
from ldpde._search.fits.fit import Fit, Twin
from ldpde._search.fits.model import Model
from ldpde._search.fits.stages import Explorer, FreshStarts, GivenStarts, Variations
from ldpde._search.loop import Loop
from ldpde._search.scheduler import Account, Stage
from ldpde._search.starts import Sampler

UNFINISHED_SHARE = 0.15  # running descents learn nothing from each other, but they fill batches
SMALL_FIT = 4  # variables, up to which a batch costs more time than its points
SMALL_WIDTH = 24  # points in a batch, from the start of such a fit
# The default goal falls no lower while there is one answer, which the stages tend to find long
# before plain descents do.
LEAST_GOAL_FOR_ONE = 0.01
LEAST_GOAL_AMONG_RIVALS = (
    0.004  # the same, while they keep meeting new minima that are nearly as good
)
MANY_RIVALS = 0.1  # the share of them that do so
FIRST_CANDIDATES = 8  # the structure is first examined at the best of so many points
MAX_GIVEN = 32  # of the user's starts get a descent: those farthest from any better one
MAX_COMPARED = 5000  # the best of those starts; the time grows with their square
TINY = 1e-290  # a sum of squares that has no room left below it
RIVAL = 2  # times the least value: a new minimum below this hints at a better one
RESERVE = 0.2  # of the budget: finishing waits no longer once only so much is left


class Listed(NamedTuple):
    """A row of the findings. `family` is the answer that it belongs to."""

    point: Floats
    fit: Fit
    family: Fit
    twin: Twin | None = None


class FitSearch(Loop):
    """`limit_for` maps the least sum of squares to the greatest one that is still wanted."""

    def __init__(
        self,
        task: Task,
        model: Model,
        limit_for: Callable[[float], float] | None = None,
        twins: bool = True,
    ) -> None:
        self.model, self._descents = model, Descents(model)
        self.archive = archive = FitArchive(task, self._descents, limit_for)
        sampler = Sampler(task.random, task.space)
        is_small = task.dim <= SMALL_FIT
        super().__init__(task, archive, sampler, None if is_small else UNFINISHED_SHARE)
        if is_small:
            self.scheduler.least_width = SMALL_WIDTH
        self._explorer = Explorer(archive, self._descents, sampler, self)
        self._finishing = Finishing(self._explorer, twins, self._is_hurried)
        self.end_values: list[float] = []  # of the plain descents
        self._starts: list[Start] = []
        self._first = np.empty((0, task.dim)), np.empty(0)  # points and values
        self._lowest = Start(np.empty(0), math.inf)  # of all evaluations
        self._followed = math.inf  # the value of the last such point that got a descent

    def begin(self) -> Steps[None]:
        self._starts = yield from self._first_starts()
        if self._starts:
            yield from self.model.examine(self._inside(self._starts[0].point))
        # All later descents end sooner once a fit is known; but workers should not wait for it.
        if self._starts and not (self.task.batch_size or self.task.asynchronous):
            yield from self._explorer.follow(self._starts.pop(0), replaces_terms=True)

    def stages(self) -> list[Account]:
        explorer = self._explorer
        given = GivenStarts(explorer, self._starts)
        stages: tuple[Stage, ...] = (
            given,
            FreshStarts(explorer),
            Variations(explorer),
            self._finishing,
        )
        return list(map(Account, stages))

    def descend_plainly(self, start: Floats, is_over_decades: bool) -> Steps[Verdict]:
        archive = self.archive
        trail: list[Floats] = []
        end = yield from self._descents.plainly(Start(start), trail)
        if end is None:
            return Verdict(Ending.FAILED)
        self.end_values.append(end.value)
        fit, is_new = yield from self._explorer.report(end)
        if not end.stalled:
            self._descents.shortcuts.add_trail(trail, fit)
        has_several = archive.wants_worse or len(archive.answers) > 1
        for_one = (
            LEAST_GOAL_AMONG_RIVALS if self.audit.novelty > MANY_RIVALS else LEAST_GOAL_FOR_ONE
        )
        self.audit.least_goal = LEAST_GOAL if has_several else for_one
        if archive.is_answer(fit):
            return Verdict(Ending.NEW if is_new else Ending.KNOWN, fit)
        if end.stalled:
            return Verdict(Ending.STALLED)
        # The many ends on plateaus, and the poor minima beside a good fit, hint at nothing.
        is_rival = is_new and fit.converged and fit.value < RIVAL * archive.fits[0].value
        is_proper = is_rival and not len(fit.analysed(self.model.is_real).flat_directions)
        return Verdict(Ending.NEW if is_proper else Ending.KNOWN)

    def descend_from_x0(self) -> Steps[None]:
        starts = yield from self._first_starts()
        for end in filter(None, (yield from together(map(self._descents.boldly, starts)))):
            yield from self.archive.enter(end)
        yield from self.conclude()

    def observe(self, points: Floats, values: Floats) -> None:
        row = values.argmin()
        if values[row] < self._lowest.value:
            self._lowest = Start(points[row].copy(), float(values[row]))

    def conclude(self) -> Steps[None]:
        explores = self.task.smallest_basin != 1
        while True:
            while fit := self._finishing.next_fit():
                yield from self._finishing.finish(fit, explores=explores)
            if not self._is_outdone(self._lowest.value) or self._lowest.value >= self._followed:
                return
            self._followed = self._lowest.value
            if end := (yield from self._descents.plainly(self._lowest)):
                yield from self.archive.enter(end)

    def outcome(self) -> str:
        answers = self.archive.answers
        lowest = answers or self.archive.fits[:1]
        if lowest and all(fit.has_run_off for fit in lowest):
            return "no_best_point"
        if not answers:
            return "not_converged"
        return "not_isolated" if any(fit.is_on_continuum for fit in answers) else "converged"

    def progress(self) -> Progress:
        n_fits = sum(max(len(fit.twins), 1) for fit in self.archive.answers)
        keep = self.task.keep
        n_fits = n_fits if isinstance(keep, str) else min(keep, n_fits)
        return self.progress_with(len(self.end_values), n_fits)

    def listed(self) -> list[Listed]:
        """The fits that are wanted, best first; or the best end, however unfinished."""
        archive, rows = self.archive, []
        running = [machine for machine in self._descents.running if machine.iteration]
        leader = min(running, key=lambda machine: machine.value, default=None)
        answers = [fit for fit in archive.fits if archive.is_answer(fit)]
        answers = [fit for fit in answers if not fit.has_run_off] or answers
        if leader and self._is_outdone(leader.value):
            answers = [Fit.of(leader), *answers][: None if archive.wants_worse else 1]
        for fit in answers or archive.fits[:1]:
            rows += [Listed(twin.point, fit, fit, twin) for twin in fit.twins]
            rows += [] if fit.twins else [Listed(fit.point, fit, fit)]
            if fit.is_on_continuum and not archive.wants_worse:
                level = [
                    end for end in fit.sample if end.value <= fit.value + fit.slack + end.slack
                ]
                rows += [Listed(end.point, end, fit) for end in level]
        return rows if isinstance(self.task.keep, str) else rows[: self.task.keep]

    def findings(self) -> Findings:
        archive, rows = self.archive, self.listed()
        n_wanted, families = len(rows), {row.family for row in rows}
        rows += [Listed(fit.point, fit, fit) for fit in archive.fits if fit not in families]
        is_isolated = not any(fit.is_on_continuum and not fit.has_run_off for fit in families)
        return Findings(
            points=np.array([row.point for row in rows]).reshape(-1, self.task.dim),
            values=np.array([row.family.value for row in rows]),
            is_global=np.arange(len(rows)) < n_wanted,
            converged=np.array([r.fit.converged and not r.fit.has_run_off for r in rows], bool),
            population=self._first[0].copy(),
            population_values=self._first[1].copy(),
            n_missing=self.audit.n_missing() if is_isolated else math.inf,
            isolated=is_isolated,
            remark=self.remark(),
            tolerance=archive.tolerance(rows[0].fit) if rows else 0.0,
            smallest_basin=self.audit.smallest_basin,
        )

    def _inside(self, point: Floats) -> Floats:
        """The point, or else the mean of some feasible ones, which has room on all sides."""
        coordinates = self.model.coordinates
        if not coordinates.has_constraints or coordinates.meet_constraints(point[None])[0]:
            return point
        others = map(coordinates.projected, self._explorer.sampler.uniform(FIRST_CANDIDATES))
        return np.where(self.model.is_real, np.mean(list(others), axis=0), point)

    def _is_outdone(self, value: float) -> bool:
        fits = self.archive.fits
        return value < (fits[0].value - self.archive.tolerance(fits[0]) if fits else math.inf)

    def _is_hurried(self) -> bool:
        remaining = self.task.remaining()
        return self.is_finishing or remaining < RESERVE * (remaining + self.scheduler.spent)

    def _first_starts(self) -> Steps[list[Start]]:
        """The user's, best first; or else the best of a few points."""
        is_given = len(self.task.x0) > 0
        points = self.task.x0 if is_given else self._explorer.sampler.over_decades(FIRST_CANDIDATES)
        if len(points) > MAX_GIVEN:  # as in a journal's warm start
            order = np.argsort((yield points), kind="stable")[:MAX_COMPARED]
            apart = nearest_earlier(points[order])[1]
            points = points[order[np.argsort(-apart, kind="stable")[:MAX_GIVEN]]]
        values, residuals = yield from with_details(points)
        if values.max() < TINY and residuals.any(axis=1).all():
            raise ValueError("the residuals are so small that their squares underflow: scale them")
        self._first = points, values
        order = np.argsort(values, kind="stable")[: None if is_given else 1]
        return [Start(points[k], values[k], residuals[k]) for k in order if values[k] < math.inf]
