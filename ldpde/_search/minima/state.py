"""What the stages of the default search share, and the one way in which they report to it."""

import math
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
from ldpde._local.tolerances import Tolerances
from ldpde._search.evidence import Evidence, Outcome
from ldpde._search.minima.archive import Archive
from ldpde._search.minima.screening import Screen
from ldpde._search.sampling import Sampler

# Poor optima have small basins more often than the best ones, so `keep` needs more descents.
EFFORT_TO_KEEP = 3
RUGGEDNESS_POWER = 1.5  # a few new basins are common on smooth functions too
LEAST_RUGGEDNESS = 0.002  # keeps the stages for rugged functions alive on smooth ones
# A periodic variable's interval is longer than its period. The one period that the archive uses
# begins at this share of the excess, where no optimum is likely to lie.
SEAM = 0.5 + 1 / math.pi**3
SEAM_STEP = 1e-3  # the first step of a descent that goes on across the seam, or from a stand-in


class SearchState(Context):
    """A search with another local method overrides the `make_` methods."""

    def __init__(self, task: Task, method: LocalMethod = slopes_or_evolution) -> None:
        self.task = task
        super().__init__(task, self.make_tolerances(), method)
        self.sampler = Sampler(task.random, self.scales)
        self.screen = Screen(self)
        self.archive = self.make_archive()
        self.evidence = self.make_evidence()
        self.spent = 0
        self.is_finishing = False  # stages begin nothing that they could leave unfinished
        self._confirmed_value = math.inf
        self._is_periodic = bool(task.period.any())

    def make_tolerances(self) -> Tolerances:
        return Tolerances(self.task.tol, is_discrete=bool(self.task.grid.all()))

    def make_archive(self) -> Archive:
        return Archive(self, self.task.keep)

    def make_evidence(self) -> Evidence:
        return Evidence(self.dim, 1 if self.task.keep == "global" else EFFORT_TO_KEEP)

    def observe(self, points: Floats, values: Floats) -> None:
        self.spent += len(points)
        self.tolerances.note_batch(points, values)

    def report(
        self, end: Basin, *, is_visit: bool = False, is_evidence: bool = False
    ) -> Steps[bool]:
        """Enter the end of a descent, and return whether it is a new optimum.

        It `is_visit` if the descent had a random start, and `is_evidence` if that start moreover
        owed nothing to what has been found.
        """
        if self.archive.is_wanted(end) and end not in self.archive.basins:
            end = yield from self._from_stand_in(end)
            end = yield from self._along_a_floor(end)
        if self._is_periodic and end not in self.archive.basins:
            end = yield from self._within_one_period(end)
        outcome = yield from self.archive.enter(end, is_visit or is_evidence)
        if is_evidence:
            self.evidence.record(outcome)
        elif outcome is Outcome.DISCOVERY:
            self.evidence.note_discovery()
        return outcome is Outcome.DISCOVERY

    @property
    def ruggedness(self) -> float:
        """From near 0, where plain descents keep ending in known basins, to 1."""
        return max(math.pow(self.evidence.novelty, RUGGEDNESS_POWER), LEAST_RUGGEDNESS)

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

    def _from_stand_in(self, end: Basin) -> Steps[Basin]:
        """Where the projection on the constraints jumps, a descent can rest at no optimum."""
        if (point := self.task.stand_in(end.point)) is None:
            return end
        (value,) = yield point[None]
        end = yield from descend(self, Basin(point, float(value), SEAM_STEP))
        return end if self.task.stand_in(end.point) is None else replace(end, converged=False)

    def _along_a_floor(self, end: Basin) -> Steps[Basin]:
        """CMA-ES stops short in the valley of a flat optimum, whose bend passes for a ridge."""
        known, _ = self.optima.nearest(end.point)
        if end.flat is not None or known is None or not known.flat or not self.archive.isolated:
            return end
        start = Basin(end.point, end.value, max(end.radius, CAUTIOUS_RADIUS))
        return (yield from descend_reals(self, start, to_the_end=True))

    def _within_one_period(self, end: Basin) -> Steps[Basin]:
        period = self.task.period
        is_periodic, seam = period > 0, SEAM * (1 - period)
        for _ in range(self.dim + 1):
            is_cut_off = bool((is_periodic & (np.abs(end.point - 0.5) > 0.5 - SEAM_STEP)).any())
            wrapped = seam + (end.point - seam) % np.where(is_periodic, period, 1)
            end = replace(end, point=np.where(is_periodic, wrapped, end.point))
            if not is_cut_off or end.value == math.inf:
                return end
            end = yield from descend(self, Basin(end.point, end.value, SEAM_STEP))
            if end in self.archive.basins:
                return end
        return replace(end, converged=False, stalled=True)
