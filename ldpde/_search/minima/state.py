"""What the stages of the default search share, and the one way in which they report to it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.basin import Basin
from ldpde._local.context import Context, LocalMethod
from ldpde._local.descent import (
    CAUTIOUS_RADIUS,
    descend,
    descend_reals,
    slopes_or_evolution,
)
from ldpde._local.frames import UNRESOLVED, scale_of
from ldpde._local.leaps import levels_off
from ldpde._local.tolerances import Tolerances
from ldpde._local.zoom import AcrossScales, look_closer
from ldpde._search.audit import Audit, Ending, Verdict
from ldpde._search.minima.archive import BasinArchive
from ldpde._search.minima.screening import Screen
from ldpde._search.starts import Sampler

LEAST_RUGGEDNESS = 0.002  # keeps the stages for rugged functions alive on smooth ones
# A periodic variable's interval is longer than its period. The one period that the archive uses
# begins at this share of the excess, where no optimum is likely to lie.
SEAM = 0.5 + 1 / math.pi**3
SEAM_STEP = 1e-3  # the first step of a descent that goes on across the seam, or from a stand-in

_SCALAR_METHOD = AcrossScales(slopes_or_evolution)


class SearchState(Context):
    """A search with another local method overrides the `make_` methods."""

    # The search sets these two. While it is finishing, stages begin nothing that is optional.
    audit: Audit
    is_finishing: Callable[[], bool]

    def __init__(self, task: Task, method: LocalMethod = _SCALAR_METHOD) -> None:
        self.task = task
        super().__init__(task, self.make_tolerances(), method)
        self.sampler = Sampler(task.random, self.space)
        self.screen = Screen(self)
        self.archive = self.make_archive()
        self.spent = 0
        self._runaway = Basin(self.space.origin, math.inf)  # stands for all that have run off
        self._confirmed_value = math.inf
        self._is_periodic = bool(self.space.period.any())

    def make_tolerances(self) -> Tolerances:
        return Tolerances(self.task.tol, is_discrete=bool(self.task.space.grid.all()))

    def make_archive(self) -> BasinArchive:
        return BasinArchive(self, self.task.keep)

    def anywhere(self, n: int) -> Floats:
        """Uniform points of the box, or of its nominal part where it is infinite."""
        return self.space.clip(self.space.corner + self.random.uniform((n, self.dim)))

    def start_among_optima(self, point: Floats, value: float, radius: float) -> Basin:
        """A start in the frame of the nearest optimum; `radius` is a share of the box."""
        known, _ = self.optima.nearest(point)
        if known is None or known.scale is None:
            return Basin(point, value, radius)
        return known.moved(point, value, radius / float(known.scale.max()))

    def observe(self, points: Floats, values: Floats) -> None:
        self.spent += len(points)
        self.tolerances.note_batch(points, values)

    def report(self, end: Basin) -> Steps[bool]:
        """Enter the end of a descent, and return whether it is a new optimum."""
        ending, answer = yield from self.judge(end)
        return ending is Ending.NEW and answer in self.optima

    def report_cloud(self, end: Basin) -> Steps[bool]:
        """The same for CMA-ES at the scale of the box, which cannot see what lies beside 0."""
        is_doubtful = self.archive.is_wanted(end) and end not in self.archive.basins
        if is_doubtful and (start := (yield from look_closer(self, end))):
            end = yield from descend_reals(self, start)
        return (yield from self.report(end))

    def judge(self, end: Basin) -> Steps[Verdict]:
        """Enter the end of a descent, and say what it is worth to the audit."""
        if not self.space.is_bounded and (yield from self._runs_off(end)):
            self._runaway.value = min(self._runaway.value, end.value)
            self._weigh_runaway()
            return Verdict(Ending.KNOWN, self._runaway)
        if self.archive.is_wanted(end) and end not in self.archive.basins:
            end = yield from self._from_stand_in(end)
            end = yield from self._along_a_floor(end)
        if self._is_periodic and end not in self.archive.basins:
            end = yield from self._within_one_period(end)
        verdict = yield from self.archive.enter(end)
        if verdict.ending is Ending.NEW and verdict.answer in self.optima:
            point, scale = verdict.answer.point, scale_of(verdict.answer)
            self.sampler.note_answer(point * (np.abs(point) > UNRESOLVED * scale))
            self._weigh_runaway()
        return verdict

    @property
    def has_no_best_point(self) -> bool:
        """Whether a descent toward infinity has gone lower than every bottom."""
        bottoms = (optimum.value - optimum.slack for optimum in self.optima)
        return self._runaway.value < min(bottoms, default=math.inf) - self.tolerances.rounding

    @property
    def ruggedness(self) -> float:
        """From near 0, where plain descents keep ending in known basins, to 1."""
        return max(self.audit.ruggedness, LEAST_RUGGEDNESS)

    @property
    def is_confirmed(self) -> bool:
        """Whether the best value is known to be a funnel's bottom, not a local optimum on its side.

        Until then, searches must be free to come near the optima, and to pass them.
        """
        return math.inf > self.archive.best >= self._confirmed_value - self.tolerances.tolerance

    def confirm(self, value: float) -> None:
        self._confirmed_value = min(self._confirmed_value, value)

    def without_optima(self) -> Self:
        blank = super().without_optima()
        blank._confirmed_value = math.inf
        return blank

    def _runs_off(self, end: Basin) -> Steps[bool]:
        if end.has_run_off or self.space.has_run_off(end.point).any():
            return True
        is_doubtful = end.flat is not False and (end.converged or end.stalled)
        if not is_doubtful or end in self.archive.basins or end.value == math.inf:
            return False
        return (yield from levels_off(self.space, end))

    def _weigh_runaway(self) -> None:
        """Where nothing is better, infinity is the answer for which the audit must account."""
        if self._runaway.value < math.inf and self.has_no_best_point:
            self.archive.admit(self._runaway)
        else:
            self.archive.withdraw(self._runaway)

    def _from_stand_in(self, end: Basin) -> Steps[Basin]:
        """Where the projection on the constraints jumps, a descent can rest at no optimum."""
        if (point := self.task.stand_in(end.point)) is None:
            return end
        (value,) = yield point[None]
        end = yield from descend(self, Basin(point, float(value), SEAM_STEP))
        return end if self.task.stand_in(end.point) is None else replace(end, converged=False)

    def _along_a_floor(self, end: Basin) -> Steps[Basin]:
        """CMA-ES stops short in the valley of a flat optimum, whose bend passes for a ridge."""
        known, _ = self.optima.nearest(end.point, end.scale)
        if end.flat is not None or known is None or not known.flat or not self.archive.isolated:
            return end
        start = end.moved(end.point, end.value, max(end.radius, CAUTIOUS_RADIUS))
        return (yield from descend_reals(self, start, to_the_end=True))

    def _within_one_period(self, end: Basin) -> Steps[Basin]:
        period = self.space.period
        is_periodic, seam = period > 0, SEAM * (1 - period)
        for _ in range(self.dim + 1):
            is_cut_off = bool((is_periodic & (np.abs(end.point - 0.5) > 0.5 - SEAM_STEP)).any())
            wrapped = seam + (end.point - seam) % np.where(is_periodic, period, 1)
            end = replace(end, point=np.where(is_periodic, wrapped, end.point))
            if not is_cut_off or end.value == math.inf:
                return end
            end = yield from descend(self, end.moved(end.point, end.value, SEAM_STEP))
            if end in self.archive.basins:
                return end
        return replace(end, converged=False, stalled=True)
