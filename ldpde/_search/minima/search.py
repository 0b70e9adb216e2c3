"""The default search for minima: its stages, its plain descent, and what it reports."""

import math
from collections.abc import Iterable

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import together
from ldpde._jobs.protocol import Findings, Progress, Steps, Task
from ldpde._local.basin import Basin
from ldpde._local.descent import descend
from ldpde._local.frames import STEP, frame_for
from ldpde._local.trails import Joined, Trail, Trails
from ldpde._search.audit import Ending, Verdict
from ldpde._search.loop import Loop
from ldpde._search.minima.review import Review
from ldpde._search.minima.stages.crowds import Crowds
from ldpde._search.minima.stages.differences import Differences
from ldpde._search.minima.stages.funnels import Funnels
from ldpde._search.minima.stages.multistart import AllScales, Multistart
from ldpde._search.minima.stages.restarts import Restarts
from ldpde._search.minima.stages.rounds import Rounds, Samples
from ldpde._search.minima.stages.survey import Survey
from ldpde._search.minima.state import SearchState
from ldpde._search.scheduler import Account

FIRST_SAMPLE = 12  # points for each variable
MAX_FIRST_SAMPLE = 128  # points
# Evaluations for each variable after which the later stages open.
DESCENTS_OPEN = 100  # the rounds alone touch the optima of an easy function soonest
SURVEY_OPENS = 250
ROUGH_OPENS = 1000  # the stages for rugged functions are dear
FUNNELS_OPEN = 3000
# Running descents learn nothing from each other, and are lost at the end; but they fill batches.
UNFINISHED_SHARE = 0.15
# Where plain descents cost fewer gradients than this, they do much of the exploring themselves.
DEAR_DESCENT = 20
PLAIN_STEP = 0.01  # the length of a plain descent's first step, as a share of the box
_RUNS_OFF = "The best descents so far have run off toward infinity, so f may have no best point."


class MinimaSearch(Loop):
    """A search with another local method overrides `make_state` and `accounts`."""

    def __init__(self, task: Task, audit_opens: int = DESCENTS_OPEN) -> None:
        self.state = state = self.make_state(task)
        audit_opens *= task.smallest_basin is None
        super().__init__(
            task, state.archive, state.sampler, UNFINISHED_SHARE, audit_opens * task.dim
        )
        state.audit, state.is_finishing = self.audit, lambda: self.is_finishing
        self.samples, self.survey, self.review = Samples(state), Survey(state), Review(state)
        self._trails = Trails(task.dim)
        self._sampled: list[float] = []  # the values at the audit's first starts

    def make_state(self, task: Task) -> SearchState:
        return SearchState(task)

    def accounts(self) -> dict[str, Account]:
        state, samples, dim = self.state, self.samples, self.state.dim
        first = max(min(FIRST_SAMPLE * dim, MAX_FIRST_SAMPLE), state.task.batch_size or 0)
        accounts = {
            "rounds": Account(Rounds(state, samples, first)),
            "differences": Account(Differences(state)),
            "multistart": Account(Multistart(state, AllScales(state)), DESCENTS_OPEN * dim),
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
        yield from self.samples.thin_x0()
        return (yield from super().run())

    def stages(self) -> Iterable[Account]:
        return self.accounts().values()

    def descend_plainly(self, start: Floats, is_over_decades: bool) -> Steps[Verdict]:
        state = self.state
        (value,) = yield start[None]
        if value == math.inf:
            return Verdict(Ending.FAILED)
        if len(self._sampled) < MAX_FIRST_SAMPLE:
            self._sampled.append(value)  # the first round may be slow to come, or overflow
            state.tolerances.note_sample(np.array(self._sampled))
        begin = Basin(start, float(value), PLAIN_STEP / math.sqrt(state.dim))
        if is_over_decades or not state.space.is_bounded:
            is_zoomed = is_over_decades | state.space.is_infinite
            begin.scale = np.where(is_zoomed, frame_for(state.space, start), 1)
            begin.radius = min(begin.radius, STEP)
        trail = Trail(self._trails)
        try:
            end = yield from descend(
                state if state.has_integers else state.changed(trail=trail), begin
            )
            verdict = yield from state.judge(end)
        except Joined as joined:
            verdict = Verdict(Ending.KNOWN, joined.end)
        if self.task.early_stopping:
            cost = self.audit_account.total / (self.audit.n_ended + 1) / (state.dim + 1)
            self.audit_account.weight = max(DEAR_DESCENT / max(cost, 1), 1) ** 2
        if verdict.answer is not None:
            self._trails.add(trail, verdict.answer)
        return verdict

    def descend_from_x0(self) -> Steps[None]:
        state = self.state

        def job(point: Floats, value: float) -> Steps[bool]:
            start = Basin(point, value, STEP, scale=frame_for(state.space, point))
            return (yield from state.report((yield from descend(state, start, to_the_end=True))))

        points, values = yield from self.samples.draw(0)
        pairs = zip(points, values.tolist(), strict=True)
        yield from together(job(point, value) for point, value in pairs if value < math.inf)
        yield from self.review.run()

    def observe(self, points: Floats, values: Floats) -> None:
        self.state.observe(points, values)

    def chore(self) -> Steps[None] | None:
        return self.review.run() if self.review.is_due else None

    def conclude(self) -> Steps[None]:
        yield from self.survey.finish()
        yield from self.review.run(is_last=True)

    def outcome(self) -> str:
        if self.state.has_no_best_point:
            return "no_best_point"
        return "converged" if self.state.archive.isolated else "not_isolated"

    def progress(self) -> Progress:
        return self.progress_with(self.samples.n_drawn, self._n_optima())

    def findings(self) -> Findings:
        state, archive, keep = self.state, self.state.archive, self.task.keep
        basins = sorted(archive.basins, key=lambda basin: basin.value)
        is_wanted = np.array([basin in archive.optima for basin in basins], dtype=bool)
        is_wanted &= is_wanted.cumsum() <= self._n_optima()
        if isinstance(keep, int) and not self.is_finishing:  # unfinished ends fill empty places
            is_wanted |= (~is_wanted).cumsum() <= keep - is_wanted.sum()
        slack = max((optimum.slack for optimum in archive.optima), default=0)
        return Findings(
            points=np.array([basin.point for basin in basins]).reshape(-1, state.dim),
            values=np.array([basin.value for basin in basins]),
            is_global=is_wanted,
            converged=np.array([basin.converged for basin in basins], dtype=bool),
            population=self.samples.points.copy(),
            population_values=self.samples.values.copy(),
            n_missing=self.audit.n_missing() if archive.isolated else math.inf,
            isolated=archive.isolated,
            tolerance=slack + state.tolerances.tolerance,
            remark=_RUNS_OFF if state.has_no_best_point else self.remark(),
            smallest_basin=self.audit.smallest_basin,
        )

    def _n_optima(self) -> int:
        """Optima may tie for the last of k places."""
        keep, n_optima = self.task.keep, len(self.state.optima)
        return n_optima if isinstance(keep, str) else min(keep, n_optima)
