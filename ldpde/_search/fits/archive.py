"""The fits met so far, and which of them are wanted: the answers, each of which is a whole family.

A fit is wanted if its value ties with the least one, or with `keep` or a level of confidence if it
is within their *limit*. Two ends are one fit if they tie and each parameter agrees to within a
fraction of its standard error. So all the ends along the floor of a sloppy valley are one.
"""

import bisect
import math
from collections.abc import Callable
from operator import attrgetter

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.protocol import Steps, Task
from ldpde._search.archive import Archive
from ldpde._search.fits.descent import Descents
from ldpde._search.fits.fit import Fit, Twin
from ldpde._search.fits.twins import Family
from ldpde._search.fits.valleys import STEP, lies_in_valley

SAME_LEVEL = 25  # ties: the ends of descents to one fit may differ by so much
SAME_PLACE = 100  # ties: the rise of a fit's bowl within which an end is that fit
SAME_POINT = 1e-6  # of its scale: a parameter that differs by less is the same, however exact
SLACKS = 100  # times the best fit's slack: huge terms that cancel give no poor fit more than this
EXACT_SLACKS = 1e8  # the same, for exact fits, which differ in nothing but their rounding
N_NEAREST = 3  # of the fits that tie with an end: the others count only for their twins or valleys
MAX_VALLEY_TESTS = 2  # of one fit
MAX_SAMPLE = 20  # ends that are kept beside a fit, to stand for its valley
MAX_LOCAL = 500  # fits that are not wanted; the worst are dropped
N_ELITE = 4  # the best fits, which keep their Jacobians

_VALUE = attrgetter("value")


class FitArchive(Archive[Fit]):
    """`limit_for`, if given, maps the least value to the greatest one that is still wanted."""

    def __init__(
        self, task: Task, descents: Descents, limit_for: Callable[[float], float] | None
    ) -> None:
        super().__init__()
        self._descents, self._model = descents, descents.model
        self._keep, self._tol, self._limit_for = task.keep, task.tol, limit_for
        self.wants_worse = bool(limit_for) or task.keep != "global"
        self.fits: list[Fit] = []  # best first
        self._families: dict[Fit, Family] = {}
        self._n_valley_tests: dict[Fit, int] = {}
        self._limit = math.inf

    def tolerance(self, fit: Fit) -> float:
        """How far above the limit its value may be."""
        best = self.fits[0] if self.fits else fit
        most = best.slack * (EXACT_SLACKS if best.value <= best.slack else SLACKS)
        slack = min(fit.slack, most)
        if self._tol is None:
            return slack + best.tie
        return slack + (self._tol if fit.is_refined else max(self._tol, best.tie))

    def enter(self, end: Fit) -> Steps[tuple[Fit, bool]]:
        """The fit that an end belongs to, and whether it is a new one."""
        if end in self.fits:
            return end, False
        if end.value > self._descents.target and not self._level_of(end):
            end = yield from self._descents.completed(end)
        tested: set[Fit] = set()
        # Others enter while this one waits for values, so it looks again after each test.
        while level := [fit for fit in self._level_of(end) if fit not in tested]:
            for known in level:
                tested.add(known)
                if not self._may_be_wanted(known, end):
                    return known, False
                if (
                    len(tested) > N_NEAREST
                    and known.is_finished
                    and not (known.twins or known.is_broad)
                ):
                    continue
                if (yield from self._are_same(known, end)) and known in self.fits:
                    self._merge(known, end)
                    return known, False
        bisect.insort(self.fits, end, key=_VALUE)
        if end not in self.fits[:N_ELITE]:
            end.machine = None
        self._note_bowl(end, end)
        self.reconsider()
        return end, True

    def family_of(self, fit: Fit) -> Steps[Family]:
        if fit not in self._families:
            family = Family(self._model, fit)
            yield from family.learn()
            self._families[fit] = family
        return self._families[fit]

    def absorb_equals(self, fit: Fit) -> Steps[None]:
        """Ends that were told apart may prove to be one fit, once it has been refined."""
        self._families.pop(fit, None)
        self._note_bowl(fit, fit)
        for other in self._level_of(fit):
            is_rival = other is not fit and self.is_answer(other)
            if is_rival and (yield from self._are_same(fit, other)) and other in self.fits:
                if other.is_finished and other.value <= fit.value + fit.slack:
                    fit, other = other, fit
                self.link(fit, other)
                self.withdraw(other)
                self.fits = [each for each in self.fits if each is not other]
                self._merge(fit, other)
                self.reconsider()
                if fit.is_finished:
                    break

    def reconsider(self) -> None:
        """Sort the fits into answers and others, after a value has changed."""
        fits = self.fits
        fits.sort(key=_VALUE)
        self._limit = self._find_limit()
        self._descents.target = self._limit + self.tolerance(fits[0]) + (self._tol or 0)
        for fit in self.answers:
            if not self._is_wanted(fit):
                self.withdraw(fit)
                self._families.pop(fit, None)
        for fit in fits:
            if self._is_wanted(fit):
                self.admit(fit)
            elif fit.value > 2 * self._descents.target:
                break
        for fit in fits[N_ELITE : N_ELITE + 1]:
            fit.machine = None
        if len(fits) > MAX_LOCAL and not self.is_answer(fits[-1]):
            fits.pop()

    def _find_limit(self) -> float:
        best = self.fits[0].value
        if self._limit_for:
            return max(best, self._limit_for(best))
        if isinstance(self._keep, str):
            return best if self._keep == "global" else math.inf
        n_fits = 0
        for fit in self.fits:
            n_fits += fit.converged * max(len(fit.twins), 1)
            if n_fits >= self._keep:
                return fit.value
        return math.inf

    def _is_wanted(self, fit: Fit) -> bool:
        return fit.converged and fit.value - self.tolerance(fit) <= self._limit

    def _may_be_wanted(self, known: Fit, end: Fit) -> bool:
        """Other fits are told apart by their values alone."""
        return min(known.value, end.value) - self.tolerance(end) <= self._limit

    def _level_of(self, end: Fit) -> list[Fit]:
        """The fits whose values are like its own, the nearest in place first."""
        margin = SAME_LEVEL * end.tie + min(end.slack, self.tolerance(end) + end.value / 1e3)
        if self.fits and self.fits[0].value <= self.fits[0].slack:
            margin += self.tolerance(end) + self.fits[0].slack
        first = bisect.bisect_left(self.fits, end.value - margin, key=_VALUE)
        level = self.fits[first : bisect.bisect_right(self.fits, end.value + margin, key=_VALUE)]
        if len(level) > 1:
            points = np.array([fit.point for fit in level])
            distances = np.abs((points - end.point) / end.scales).max(axis=1)
            level = [level[row] for row in distances.argsort(kind="stable")]
        return level

    def _are_same(self, known: Fit, end: Fit) -> Steps[bool]:
        model = self._model
        rise = math.sqrt(SAME_PLACE * (known.tie + min(known.slack, end.slack)))
        errors = rise * known.errors(model.is_real), rise * end.errors(model.is_real)
        sharpness = 1.0
        if known.is_sharp and end.is_sharp:  # two true bottoms are two fits, however near
            sharpness = min(math.sqrt(SAME_PLACE * (known.slack + end.slack)) / rise, 1)
        least = SAME_POINT * known.scales + model.space.grid / 2

        def gaps(point: Floats) -> Floats:
            turns = np.where(model.period > 0, model.period, np.inf)
            gaps: Floats = point - known.point
            return gaps - np.rint(gaps / turns) * model.period

        def is_near(other: Twin) -> Mask:
            reach = np.maximum(errors[0], errors[1][other.sources])
            if not known.is_broad:  # at a bottom without slopes, the errors say nothing
                reach = np.minimum(sharpness * reach, STEP * known.scales)
            return np.abs(gaps(other.point)) <= reach + least

        itself = Twin(end.point, np.arange(len(end.point)), np.ones(len(end.point)))
        if is_near(itself).all():
            return True
        is_vague = (np.maximum(*errors) > STEP * known.scales).any()
        if (
            is_vague
            and not known.is_broad
            and (yield from self._test_valley(known, gaps(end.point)))
        ):
            known.is_broad = True
            if is_near(itself).all():
                return True
        if abs(known.value - end.value) > SAME_LEVEL * known.tie + known.slack + end.slack:
            return False
        return (yield from self.family_of(known)).holds(end.point, is_near)

    def _test_valley(self, fit: Fit, way: Floats) -> Steps[bool]:
        n_tests = self._n_valley_tests[fit] = self._n_valley_tests.get(fit, 0) + 1
        is_real = self._model.is_real
        if n_tests == 1:  # the direction in which the residuals change least
            way = np.zeros(len(way))
            way[is_real] = np.linalg.svd((fit.triangle * fit.scales)[:, is_real])[2][-1]
            way *= fit.scales
        if n_tests > MAX_VALLEY_TESTS or not (way * is_real).any():
            return False
        return (yield from lies_in_valley(self._descents, fit, way * is_real, SAME_LEVEL * fit.tie))

    def _merge(self, known: Fit, end: Fit) -> None:
        # What has been refined is given up only for a gain that the refinement cannot have missed.
        margin = known.slack + known.tie / SAME_LEVEL**2 if known.is_refined else 0
        is_better = end.value < known.value - margin
        if is_better or (end.converged and not known.converged and self._is_wanted(end)):
            converged = known.converged and known.value - end.value <= known.tie
            known.move_to(end)
            known.converged |= converged
            self._families.pop(known, None)
            self.reconsider()
        elif known.is_broad and end.converged and len(known.sample) < MAX_SAMPLE:
            known.sample.append(end)
        if end.machine is not known.machine:
            end.machine = None
        self._note_bowl(known, end)

    def _note_bowl(self, fit: Fit, end: Fit) -> None:
        if end.converged and not fit.is_broad and fit in self.fits[: 2 * N_ELITE]:
            self._descents.shortcuts.add_bowl(fit, end)
