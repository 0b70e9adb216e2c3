"""The default search: its stages run side by side until the evidence says that it may stop."""

import math

import numpy as np

from ldpde._jobs.protocol import Findings, Progress, Steps, Task
from ldpde._search.evidence import estimate_missing
from ldpde._search.minima.review import Review
from ldpde._search.minima.stages.crowds import Crowds
from ldpde._search.minima.stages.differences import Differences
from ldpde._search.minima.stages.funnels import Funnels
from ldpde._search.minima.stages.multistart import AllScales, Multistart
from ldpde._search.minima.stages.restarts import Restarts
from ldpde._search.minima.stages.rounds import Rounds, Samples
from ldpde._search.minima.stages.survey import Survey
from ldpde._search.minima.state import SearchState
from ldpde._search.scheduler import Account, Scheduler

FIRST_SAMPLE, MAX_FIRST_SAMPLE = 12, 128  # points for each variable, and in all
# Evaluations for each variable after which the later stages open. The rounds alone touch the
# optima of an easy function soonest, and the stages for rugged ones are dear.
MULTISTART_OPENS, SURVEY_OPENS, ROUGH_OPENS, FUNNELS_OPEN = 100, 250, 1000, 3000
# Running descents learn nothing from each other, and are lost at the end; but they fill batches.
UNFINISHED_SHARE = 0.15
MAX_FRUITLESS = 25_000  # evaluations for each variable, while none has given a finite value


class MinimaSearch:
    """A search with another local method overrides `make_state` and `accounts`."""

    def __init__(self, task: Task) -> None:
        self.state = state = self.make_state(task)
        self.samples, self.survey, self._review = Samples(state), Survey(state), Review(state)
        self._accounts = list(self.accounts().values())
        self._scheduler = Scheduler(task, self._accounts, state.observe, UNFINISHED_SHARE)

    def make_state(self, task: Task) -> SearchState:
        return SearchState(task)

    def accounts(self) -> dict[str, Account]:
        state, samples, dim = self.state, self.samples, self.state.dim
        first = max(min(FIRST_SAMPLE * dim, MAX_FIRST_SAMPLE), state.task.batch_size or 0)
        accounts = {
            "rounds": Account(Rounds(state, samples, first)),
            "differences": Account(Differences(state)),
            "multistart": Account(Multistart(state, AllScales(state)), MULTISTART_OPENS * dim),
            "smooth crowds": Account(Crowds(state, smooth=True), SURVEY_OPENS * dim),
            "survey": Account(self.survey, SURVEY_OPENS * dim),
        }
        if state.task.keep == "all":  # the other stages pass over local optima
            return accounts
        return accounts | {
            "rough crowds": Account(Crowds(state, smooth=False), ROUGH_OPENS * dim),
            "restarts": Account(Restarts(state), ROUGH_OPENS * dim),
            "funnels": Account(Funnels(state), FUNNELS_OPEN * dim),
        }

    def run(self) -> Steps[str]:
        state, scheduler = self.state, self._scheduler
        yield from self.samples.thin_x0()
        while True:
            yield from scheduler.advance()
            if self._review.is_due:
                yield from scheduler.run_now(self._review.run())
            if state.task.early_stopping and self.may_stop():
                yield from self._finish()
                if self._review.dip:
                    return "not_converged"
                if self.may_stop():
                    return "converged" if state.archive.isolated else "not_isolated"

    def n_answers(self) -> int:
        """How many answers independent descents would have to tell apart."""
        return self.state.archive.n_answers

    def fewest_visits(self) -> float:
        """That an isolated optimum has had, from descents with random starts."""
        archive = self.state.archive
        isolated = (optimum for optimum in archive.optima if not archive.is_on_continuum(optimum))
        return min(map(archive.visits, isolated), default=math.inf)

    def may_stop(self) -> bool:
        state = self.state
        if not len(state.optima):
            return state.tolerances.best == math.inf and state.spent > MAX_FRUITLESS * state.dim
        evidence = state.evidence
        # The first tests are the cheaper ones.
        if not evidence.is_sufficient(1) or not evidence.is_sufficient(n := self.n_answers()):
            return False
        if evidence.visits_needed and not evidence.is_sufficient(n, self.fewest_visits()):
            return False
        return not state.archive.isolated or self._n_missing() < 1

    def _finish(self) -> Steps[None]:
        """Whatever might still show the evidence to be misleading."""
        self.state.is_finishing = True
        yield from self._scheduler.run_now(self.survey.finish())
        for account in reversed(self._accounts):  # the first has the most to do
            while getattr(account.stage, "has_open_work", False) and self._may_finish():
                yield from self._scheduler.advance(account)
        if self.may_stop():
            yield from self._scheduler.run_now(self._review.run(is_last=True))
        self.state.is_finishing = False

    def _may_finish(self) -> bool:
        return len(self.state.optima) > 0 and self.may_stop()

    def progress(self) -> Progress:
        return Progress(self.samples.n_drawn, self._n_optima())

    def findings(self) -> Findings:
        state, archive = self.state, self.state.archive
        basins = sorted(archive.basins, key=lambda basin: basin.value)
        is_wanted = np.array([basin in archive.optima for basin in basins], dtype=bool)
        is_wanted &= is_wanted.cumsum() <= self._n_optima()
        return Findings(
            points=np.array([basin.point for basin in basins]).reshape(-1, state.dim),
            values=np.array([basin.value for basin in basins]),
            is_global=is_wanted,
            converged=np.array([basin.converged for basin in basins], dtype=bool),
            population=self.samples.points.copy(),
            population_values=self.samples.values.copy(),
            n_missing=self._n_missing() if archive.isolated else math.inf,
            isolated=archive.isolated,
            remark=self._remark(),
            tolerance=max((b.slack for b in archive.optima), default=0)
            + state.tolerances.tolerance,
        )

    def _n_missing(self) -> float:
        archive = self.state.archive
        return estimate_missing([archive.visits(optimum) for optimum in archive.optima])

    def _remark(self) -> str:
        if self._review.dip:
            return self._review.dip.remark
        if self.may_stop():
            return ""
        return self.state.evidence.remark(self.n_answers(), fewest_visits=self.fewest_visits())

    def _n_optima(self) -> int:
        """Optima may tie for the last of k places."""
        keep, n_optima = self.state.task.keep, len(self.state.optima)
        return n_optima if isinstance(keep, str) else min(keep, n_optima)
