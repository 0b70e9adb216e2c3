"""The stages of a constrained search, and its plain descent.

It begins with SQP descents, one after another, as a user's own loop would. The stages that sample
f's values join in only where those have met many basins or a rough f: they pay for a projection
with each point, or waste the points whose outputs are infeasible.
"""

import math
from dataclasses import replace

import numpy as np

from ldpde._common.typing import Floats
from ldpde._core import nearest_earlier
from ldpde._jobs.combinators import together
from ldpde._jobs.protocol import Findings, Progress, Steps, Task
from ldpde._local.basin import Basin
from ldpde._local.descent import descend
from ldpde._local.frames import frame_for
from ldpde._search.audit import Ending, Verdict
from ldpde._search.constrained.ranks import INFEASIBLE
from ldpde._search.constrained.state import ConstrainedReview, ConstrainedState
from ldpde._search.minima.search import MinimaSearch
from ldpde._search.minima.stages.rounds import Samples
from ldpde._search.minima.warm_start import MAX_STARTS
from ldpde._search.scheduler import Account, Stage

BOLD_STEP = 0.3  # of the box, or of the sizes of a start over the decades
PLAIN_STEP = 0.08  # the same, for the audit
GIVEN_STEP = 0.05  # of the sizes of an x0
PROMISE = 0.02  # of the bold descents: the audit's do the same work a little later
OTHER_SCALE_EVERY = 4  # starts, of which one is drawn in the way that suits the box less
WIDE = 1e-5  # a range is far too wide if the user's 1 is a smaller share of it
NOVELTY = 0.3  # f is rugged while this share of the audit's descents ends in new basins,
FEW_DESCENTS = 20  # once it has made so many
WARM_STARTS = 12  # those of a journal's points that lie farthest from any better one
SAMPLING_OPENS = 100  # evaluations for each variable, before which no stage samples


class ConstrainedSearch(MinimaSearch):
    state: ConstrainedState

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.review = ConstrainedReview(self.state)
        self._descents = Descents(self.state, self.samples)

    def make_state(self, task: Task) -> ConstrainedState:
        return ConstrainedState(task)

    def accounts(self) -> dict[str, Account]:
        accounts = {"descents": Account(self._descents)}
        for name, account in super().accounts().items():
            if name != "multistart":
                opens_at = max(account.opens_at, SAMPLING_OPENS * self.task.dim)
                accounts[name] = Account(_IfRugged(self, account.stage), opens_at)
        return accounts

    @property
    def is_rugged(self) -> bool:
        state, constraints = self.state, self.state.constraints
        if constraints.is_equality[constraints.n_hard :].any() and not state.grid.all():
            return False  # no sample would hold a feasible point
        has_many_basins = self.audit.n_ended >= FEW_DESCENTS and self.audit.novelty > NOVELTY
        is_idle = not self.task.early_stopping and self.audit.way_gone > 0
        return has_many_basins or is_idle or state.sqp.is_rough or state.has_integers

    def descend_plainly(self, start: Floats, is_over_decades: bool) -> Steps[Verdict]:
        is_zoomed = is_over_decades or not self.task.space.is_bounded
        return self._descents.descend_from(start, PLAIN_STEP, is_zoomed)

    def descend_from_x0(self) -> Steps[None]:
        yield from self._descents.from_x0()
        yield from self.review.run(is_last=True)

    def conclude(self) -> Steps[None]:
        return super().conclude() if self.is_rugged else self.review.run(is_last=True)

    def progress(self) -> Progress:
        return super().progress()._replace(n_iter=self._descents.n_ended)

    def findings(self) -> Findings:
        """Without a sample, the ends of the descents are the population."""
        found = super().findings()
        if len(found.population):
            return found
        return replace(found, population=found.points, population_values=found.values)


class Descents:
    """From x0, and then from random starts with long first steps."""

    def __init__(self, state: ConstrainedState, samples: Samples) -> None:
        self._state, self._samples = state, samples
        self._is_wide = not state.space.is_bounded or bool((state.space.unit < WIDE).any())
        self._has_x0, self.has_open_work = len(state.task.x0) > 0, len(state.task.x0) > 0
        self._n_begun = self.n_ended = 0

    @property
    def promise(self) -> float:
        return PROMISE * min(self._state.audit.promise, 1)

    def next_job(self, n_running: int) -> Steps[bool] | None:
        if self._has_x0:
            self._has_x0 = False
            return self.from_x0()
        return None if self._state.is_finishing() else self._from_anywhere()

    def from_x0(self) -> Steps[bool]:
        # A warm start has been taken in already, and a batch must not be empty.
        is_warm = len(self._state.task.x0) > MAX_STARTS
        points, _ = yield from self._samples.draw(int(is_warm))
        if is_warm:  # its points are mostly the steps of a few descents
            points = points[np.argsort(-nearest_earlier(points)[1], kind="stable")[:WARM_STARTS]]
        width = self._state.task.batch_size or 1
        jobs = (self.descend_from(point, GIVEN_STEP, is_zoomed=True) for point in points)
        verdicts = yield from together(jobs, width)
        self.has_open_work = False
        return any(map(self._is_discovery, verdicts))

    def descend_from(self, point: Floats, step: float, is_zoomed: bool) -> Steps[Verdict]:
        state, space = self._state, self._state.space
        start = Basin(point, INFEASIBLE * INFEASIBLE**0.5, step / math.sqrt(state.dim))
        if is_zoomed and (size := float(space.magnitude(point, 0).max())):
            start.scale = frame_for(space, point)
            start.radius *= size / float(start.scale.max())
        if state.has_integers and not state.constraints.has_outputs:
            start.value = float((yield point[None])[0])
        end = yield from descend(state, start, to_the_end=state.task.smallest_basin == 1)
        if end.value == math.inf and not end.stalled:
            # Starts from which the constraints cannot be met are a basin like any other.
            is_barred = np.isfinite(excess := state.constraints.excess(point[None])).all()
            is_barred &= not state.constraints.project(point[None])[1][0] and excess.size > 0
            verdict = Verdict(Ending.KNOWN if is_barred else Ending.FAILED)
        else:
            verdict = yield from state.judge(end)
        self.n_ended += 1
        return verdict

    def _from_anywhere(self) -> Steps[bool]:
        sampler = self._state.sampler
        self._n_begun += 1
        is_guided = (self._n_begun % OTHER_SCALE_EVERY == 0) != self._is_wide
        (point,) = sampler.guided(1) if is_guided else sampler.uniform(1)
        is_zoomed = is_guided or not self._state.space.is_bounded
        return self._is_discovery((yield from self.descend_from(point, BOLD_STEP, is_zoomed)))

    def _is_discovery(self, verdict: Verdict) -> bool:
        return verdict.ending is Ending.NEW and verdict.answer in self._state.optima


class _IfRugged:
    def __init__(self, search: ConstrainedSearch, stage: Stage) -> None:
        self._search, self._stage = search, stage

    @property
    def promise(self) -> float:
        return self._stage.promise

    @property
    def has_open_work(self) -> bool:
        return getattr(self._stage, "has_open_work", False) and self._search.is_rugged

    def next_job(self, n_running: int) -> Steps[bool] | None:
        return self._stage.next_job(n_running) if self._search.is_rugged else None
