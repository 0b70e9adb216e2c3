"""How the ends of constrained descents are examined, told apart and entered."""

import math
from dataclasses import replace
from weakref import WeakSet

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import mapped
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.basin import Basin
from ldpde._local.descent import descend_reals
from ldpde._local.integers import Integers
from ldpde._local.sqp.descent import quietly
from ldpde._local.zoom import look_closer
from ldpde._search.audit import Ending, Verdict
from ldpde._search.constrained.bottom import CLOSE, SAME_PLACE, Bottom
from ldpde._search.constrained.method import ConstrainedMethod
from ldpde._search.constrained.ranks import INFEASIBLE, rank, revalued
from ldpde._search.minima.archive import BasinArchive
from ldpde._search.minima.review import Review
from ldpde._search.minima.state import SearchState

NEAR_MISS = 1e-5  # of its variation: an end so near a wanted value is refined
LEVEL = 1e-4  # of the tolerance, by which the refined ends on one continuum may differ
FINEST_FRAME = 2.0**-16  # of its largest scale: the least one of an end that SQP has not made
KICK = 0.03  # of the variables' magnitudes: how far from a new optimum a descent begins again
CAME_BACK = 30  # one that ends so many times nearer has come back
NEARER = 10  # times, begins the second descent, whose end a twin of the optimum cannot explain
MAX_SADDLES = 5  # in a row, that are left by such descents
STAYED = 3  # along a continuum, a descent ends no more than so many times nearer than it began


class RankedIntegers(Integers):
    """With `Outputs`, an infeasible cell may be on the way, or feasible for other reals."""

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._constraints = state.constraints
        self._settled: WeakSet[Basin] = WeakSet()

    def settle(self, start: Basin, is_bottom: object = None) -> Steps[Basin]:
        if start in self._settled:
            return start
        end = yield from revalued(super().settle(start, is_bottom), self.rank)  # type: ignore[arg-type]
        self._settled.add(end)
        return end

    def rank(self, details: Floats) -> Floats:
        return rank(details[:, 1:], self._constraints.is_equality[self._constraints.n_hard :])


class BottomArchive(BasinArchive):
    """A straight line between two ends may leave the feasible set, so their models judge them."""

    def __init__(self, state: SearchState) -> None:
        super().__init__(state, state.task.keep)
        if self._integers and state.constraints.has_outputs:
            self._integers = RankedIntegers(state)

    def settle(self, end: Basin) -> Steps[Basin]:
        if isinstance(self._integers, RankedIntegers) and end not in self.basins:
            return (yield from self._integers.settle(end, self._is_settled))
        return end

    def are_same(self, end: Basin, other: Basin, distance: float) -> Steps[bool]:
        if isinstance(end, Bottom) and isinstance(other, Bottom) and self.share_cell(end, other):
            return (yield from mapped(other.holds(end), other.cell.whole))
        if np.abs(end.point - other.point).max() <= CLOSE * np.abs(end.point).max():
            return True  # between two ends at a sharp corner, the projection may jump
        return (yield from super().are_same(end, other, distance))


class ConstrainedState(SearchState):
    archive: BottomArchive

    def __init__(self, task: Task) -> None:
        self.sqp = ConstrainedMethod(task)
        super().__init__(task, self.sqp)
        self.sqp.basins = self.archive.basins

    def make_archive(self) -> BottomArchive:
        return BottomArchive(self)

    def judge(self, end: Basin) -> Steps[Verdict]:
        archive = self.archive
        if end.value < math.inf:
            end = yield from archive.settle(end)
        if INFEASIBLE <= end.value < math.inf:  # a proper end, of a basin without a feasible point
            return Verdict(Ending.KNOWN)
        if not isinstance(end, Bottom) and end not in archive.basins and end.value < math.inf:
            end = yield from self._onto_the_border(end)
        is_level = False
        if isinstance(end, Bottom) and end not in archive.basins:
            self._note(end)
            if not self.has_integers:
                end, is_level = yield from self._examined(end)
        verdict = yield from super().judge(end)
        if (basin := verdict.answer) is not None and verdict.answer in archive.basins:
            self.constraints.pin(basin.point)
            if is_level and basin in self.optima:
                archive.note_continuum(basin)
        return verdict

    def depth_at(self, bottom: Bottom) -> float:
        return bottom.depth(self.space.magnitude(bottom.point, 0)[self.grid == 0])

    def _within_one_period(self, end: Basin) -> Steps[Basin]:
        """An image of a bottom is rounded differently, and so need not be feasible."""
        image = yield from super()._within_one_period(end)
        if not isinstance(image, Bottom) or image in self.archive.basins:
            return image
        own, is_real = image.end.point, self.grid == 0
        if np.abs(image.point[is_real] - own).max() < SAME_PLACE:
            image.point[is_real] = own
            return image
        other = yield from descend_reals(self, image.moved(image.point, image.value, SAME_PLACE))
        if other not in self.archive.basins:
            other.flat = image.flat
        return other

    def _onto_the_border(self, end: Basin) -> Steps[Basin]:
        """Descents on plain values end anywhere among the points that project on to one bottom."""
        (point,), _ = self.constraints.project(end.point[None])
        if (point != end.point).any() and self.task.stand_in(end.point) is None:
            (value,) = yield point[None]
            if value <= end.value + end.slack + self.tolerances.tolerance:
                end = replace(end, point=point, value=float(value))
        if end.scale is not None:  # rounding can draw it into a frame in which it would be alone
            end.scale = np.maximum(end.scale, FINEST_FRAME * end.scale.max())
        return end

    def _note(self, end: Bottom) -> None:
        """Of outputs that must be equal to something, only an end is known to be feasible."""
        tolerances = self.tolerances
        tolerances.note_batch(end.point[None], np.array([end.value]))
        if not self.archive.best <= end.value + end.slack:
            tolerances.note_surroundings(end.value + self.depth_at(end))

    def _examined(self, end: Bottom) -> Steps[tuple[Basin, bool]]:
        """A new optimum may be a saddle, or flat. The flag says that it lies on a continuum."""
        archive, is_refined = self.archive, False
        for _ in range(MAX_SADDLES):
            known, _ = archive.basins.nearest(end.point, end.scale)
            if isinstance(known, Bottom) and (yield from known.holds(end)):
                end.flat = known.flat
                break
            may_be_wanted = end.value - NEAR_MISS * end.end.variation <= archive.limit
            if not may_be_wanted or archive.is_on_continuum(end):
                break
            if not len(directions := end.end.free_directions()):
                end.flat = False
                break
            if not is_refined:  # a descent stops short in a narrow valley
                other, _ = yield from self._from_beside(end, np.zeros(self.dim))
                if other is not None and other.value <= end.value + end.slack:
                    is_same = yield from other.holds(end)
                    self.sqp.is_fine |= not is_same
                    self._note(end := other)
                is_refined = True
                continue
            if not archive.is_wanted(end):
                break
            move = self._kick(end, self.random.normal(len(directions)) @ directions)
            other, offset = yield from self._from_beside(end, move)
            if other is not None and other.value < end.value - end.slack - other.slack:
                self._note(end := other)
                continue
            length, end.flat = float(np.abs(move).max()), False
            if (way := float(np.abs(offset).max())) > length / CAME_BACK:
                end.flat = yield from self._is_level(end, offset * (length / way))
            if end.flat and not self.space.is_bounded:
                yield from look_closer(self, end)  # f may only level off, toward infinity
            return end, end.flat
        return end, False

    def _is_level(self, bottom: Bottom, move: Floats) -> Steps[bool]:
        """To a bottom that is merely flat, a descent from far comes most of the way back."""

        def stays(move: Floats) -> Steps[bool]:
            _, offset = yield from self._from_beside(bottom, move)
            return bool(np.abs(offset).max() > np.abs(move).max() / STAYED)

        for far in move, -move:
            if (yield from stays(far)) and (yield from stays(far / NEARER)):
                return True
        return False

    def _kick(self, bottom: Bottom, direction: Floats) -> Floats:
        """In shares of the sizes, and to the side that the bounds leave open."""
        space, end = self.space, bottom.end
        reach = float((space.magnitude(end.point, 0) / end.sizes).max())
        move: Floats = (
            KICK * (reach if reach > KICK**2 else 1) * direction / np.abs(direction).max()
        )
        ends = space.clip(end.point + np.array([move, -move]) * end.sizes)
        lengths = np.hypot.reduce((ends - end.point) / end.sizes, axis=1)
        return move if lengths[0] >= lengths[1] else -move

    def _from_beside(self, bottom: Bottom, move: Floats) -> Steps[tuple[Bottom | None, Floats]]:
        """The end of a descent, and the way to it if it is as good, in shares of the sizes."""
        other = yield from quietly(self.sqp.descend_beside(bottom, move))
        if not isinstance(other, Bottom):
            return None, np.zeros_like(move)
        margin = bottom.slack + other.slack + LEVEL * self.tolerances.tolerance
        is_equal = abs(other.value - bottom.value) <= margin
        return other, (other.point - bottom.point) / bottom.end.sizes * is_equal


class ConstrainedReview(Review):
    _state: ConstrainedState

    def _around(self, optimum: Basin) -> Steps[float]:
        """The points around it may all be infeasible, so its model speaks for them."""
        if isinstance(optimum, Bottom) and (depth := self._state.depth_at(optimum)):
            return optimum.value + depth
        return (yield from super()._around(optimum))

    def _scan_plateaus(self) -> Steps[None]:
        """It is dear, and most continua here are no plateaus: every variable has an effect."""
        members = filter(self._state.archive.is_on_continuum, self._state.optima)
        if any(
            not isinstance(member, Bottom) or member.end.has_idle_variable for member in members
        ):
            yield from super()._scan_plateaus()
