"""The loop of the search in which no single value is believed.

Nothing here depends on the budget, so a run with a larger one asks for the same points. Where a run
is cut short, its findings include the clouds that had come to rest by then.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import islice

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import together
from ldpde._jobs.protocol import Findings, Progress, Search, Steps, Task
from ldpde._search.audit import Verdict
from ldpde._search.loop import Loop
from ldpde._search.noisy.basins import NoisyBasins
from ldpde._search.noisy.descent import CloudStart, NoisyDescents
from ldpde._search.noisy.stages import GAP_SHARE, SHARPENING, LowStarts, Sharpening, Survey
from ldpde._search.scheduler import Account
from ldpde._search.starts import Sampler

UNFINISHED_SHARE = 0.25  # fewer calls of f against recognising known basins early
MAX_GAPS = 4  # between answers, that are tried for a curve
BETWEEN = (0.4, 0.5, 0.6)  # shares of such a gap, from which descents start
SURVEY_FIRST = 1000  # evaluations for each variable, so that a small budget goes to the survey


class NoisySearch(Loop):
    """With `make_explorer`, that search gets half of the budget and provides the first sample."""

    least_goal = 0.005  # a lower one would take more than the default budget

    def __init__(self, task: Task, make_explorer: Callable[[Task], Search] | None = None) -> None:
        self._make_explorer = make_explorer
        sampler, self._basins = Sampler(task.random, task.space), NoisyBasins(task)
        self._descents = NoisyDescents(task, self._basins)
        self._survey = Survey(task, sampler, self._descents)
        self._low_starts = LowStarts(task, sampler, self._descents)
        self._sharpening = Sharpening(task, self._descents, lambda: self.is_finishing)
        self._audited_repeats = 1
        self._survey_first = SURVEY_FIRST * task.dim + (
            task.remaining() // 2 if make_explorer else 0
        )
        super().__init__(task, self._basins.archive, sampler, UNFINISHED_SHARE, self._survey_first)

    def begin(self) -> Steps[None]:
        if self._make_explorer:
            task, kept = self.task, self.task.remaining() // 2
            explorer = self._make_explorer(
                replace(task, remaining=lambda: max(task.remaining() - kept, 0))
            )
            yield from explorer.run()
            found = explorer.findings()
            yield from self._survey.propose(found.population, found.population_values)

    def stages(self) -> Iterable[Account]:
        low_starts = Account(self._low_starts, self._survey_first)
        return Account(self._survey), low_starts, Account(self._sharpening)

    def descend_plainly(self, start: Floats, is_over_decades: bool) -> Steps[Verdict]:
        return self._descents.descend(CloudStart(start, is_plain=True), self._audited_repeats)

    def descend_from_x0(self) -> Steps[None]:
        yield from together(self.descend_plainly(start, False) for start in self.task.x0)
        self.is_finishing = True
        while job := self._sharpening.next_job(0):
            yield from job

    def conclude(self) -> Steps[None]:
        """Answers may be arcs of one curve, which descents from between them show.

        Noise may hide the shape of a plateau, so that is looked at once more with more repeats. If
        it then is none, the audit was too coarse, and begins again with those repeats.
        """
        descents = self._descents
        if self._basins.are_isolated:
            starts = [
                CloudStart(point + share * way, GAP_SHARE * np.abs(way).max() / 2)
                for point, way in islice(self._basins.gaps(), MAX_GAPS)
                for share in BETWEEN
            ]
            yield from together(descents.descend(start, descents.repeats) for start in starts)
        if not self._basins.are_isolated and descents.repeats == 1:
            descents.repeats = SHARPENING
            self._basins.forget_ends()
            self._low_starts.owe_descents()
        elif self._basins.are_isolated and descents.repeats > self._audited_repeats:
            self._audited_repeats = descents.repeats
            self._sharpening.repeats *= SHARPENING
            self.audit.restart()

    def outcome(self) -> str:
        answers = self._basins.answers
        if any(self.task.space.has_run_off(basin.estimate.point).any() for basin in answers):
            return "no_best_point"
        if not all(basin.end.converged for basin in answers):
            return "not_converged"
        return "converged" if self._basins.are_isolated else "not_isolated"

    def progress(self) -> Progress:
        return self.progress_with(self._survey.n_rounds, len(self._basins.answers))

    def findings(self) -> Findings:
        clouds = () if self.is_finishing else self._descents.clouds
        members, answers = self._basins.with_clouds(clouds)
        return Findings(
            points=np.reshape([each.estimate.point for each in members], (-1, self.task.dim)),
            values=np.array([basin.estimate.mean for basin in members]),
            is_global=np.array([basin in answers for basin in members], dtype=bool),
            converged=np.array([basin.end.converged for basin in members], dtype=bool),
            population=self._survey.points,
            population_values=self._survey.values,
            n_missing=self.audit.n_missing(),
            isolated=self._basins.are_isolated and not self._low_starts.has_open_work,
            remark=self.remark(),
            smallest_basin=self.audit.smallest_basin,
        )
