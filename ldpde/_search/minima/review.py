"""Checks on the archive that cannot wait for a stage's turn, as its errors mislead all stages.

- The tolerance is measured around the optima, at their own scale. Walls far from them would
  otherwise make every low basin tie with the best.
- Optima that may be flat are tested for a continuum, which would fill the archive with copies.
- The best point of all gets a descent, if no stage has followed it up.
- The best abandoned descents are finished, since they may have been abandoned wrongly.
- The last review scans a plateau of optima for a narrow pit (see `plateaus`).
"""

import heapq
import math
from weakref import WeakSet

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import together
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.continuum import is_on_continuum
from ldpde._local.descent import descend_reals
from ldpde._local.frames import frame_for, scale_of
from ldpde._search.minima.plateaus import scan_continuum
from ldpde._search.minima.state import SearchState

FIRST_REVIEW = 150  # evaluations for each variable; each later review comes after twice as many
FIRST_SWARM = 12  # so many optima, and each doubling of that, may all belong to one continuum
N_OPTIMA = 4  # that are looked at; the others are taken to be like them
N_SURROUNDING = 12  # points around an optimum, by which the depth is measured
SURROUNDING_CHANGE = 0.3  # of each variable's magnitude, in those
DEPTH_PER_RISE = 30  # the depth is at most so many times their lower quartile
RIVAL = 1e-4  # of the depth
ZERO = 1e-6  # the best value counts as zero beside one of which it is this share,
ABOVE_ROUNDING = 1e-12  # if that one is at least this share of the depth
LEVEL_RADIUS = 1e-4  # a cloud that has converged while it was wider has met a level place
STRICTER = 10  # a tolerance that shrinks by this puts the ends of earlier descents in doubt
N_LOCAL = 10  # the best local basins, which are descended to their bottoms
STRAY_STEP = 1e-2  # the first from the best point, as a share of the variables' magnitudes
LEAST_STEP = 1e-4  # the same from an abandoned end
LEAST_SIZE = 1e-9  # of its frame: the magnitude of a point at 0


class Review:
    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._has_reals = not state.grid.all()
        self._swarm, self._next_review = FIRST_SWARM, FIRST_REVIEW * state.dim
        self._stray = self._highest = math.inf
        self._loosest = 0.0  # the tolerance by which descents may have ended
        self._tested: WeakSet[Basin] = WeakSet()
        self._typical: dict[Basin, tuple[Floats, float]] = {}  # with where it was measured
        self._n_seen = 0  # of the archive's discoveries

    @property
    def is_due(self) -> bool:
        state = self._state
        if state.spent >= self._next_review or len(state.optima) >= self._swarm:
            return True
        discoveries = state.archive.discoveries
        if (
            len(discoveries) > self._n_seen
            and not self._typical
            and discoveries[-1].scale is not None
        ):
            return True  # the tolerance is still that of a box which is far too wide
        return state.archive.highest != self._highest and bool(self._gaps_above_zero())

    def run(self, *, is_last: bool = False) -> Steps[None]:
        state = self._state
        is_swarm = len(state.optima) >= self._swarm
        self._swarm *= 1 + is_swarm
        self._next_review = max(2 * state.spent, self._next_review)
        self._n_seen = len(state.archive.discoveries)
        if state.spent >= FIRST_REVIEW * state.dim or is_last:
            state.archive.end_haste()
        yield from self._follow_stray()
        yield from self._finish_best_local(is_last)
        if self._has_reals:
            yield from self._measure_tolerance()
            yield from self._look_for_continua(is_thorough=is_last or is_swarm, is_last=is_last)
        if is_last:
            yield from self._scan_plateaus()
            yield from self._follow_stray()

    def _scan_plateaus(self) -> Steps[None]:
        return scan_continuum(self._state)

    def _follow_stray(self) -> Steps[None]:
        tolerances, archive = self._state.tolerances, self._state.archive
        best, point = tolerances.best, tolerances.best_point
        bottom = min(
            (optimum.value - optimum.slack for optimum in archive.optima), default=math.inf
        )
        if point is not None and best < min(bottom - tolerances.tolerance, self._stray):
            self._stray = best
            stray = Basin(point, best, scale=frame_for(self._state.space, point))
            yield from self._finish(stray, STRAY_STEP)

    def _finish_best_local(self, is_last: bool) -> Steps[None]:
        """Before the last review, only those that may well be wanted."""
        archive, tolerances = self._state.archive, self._state.tolerances
        local = [basin for basin in archive.basins if basin not in archive.optima]
        yield from together(
            [
                self._finish(basin, LEAST_STEP)
                for basin in heapq.nsmallest(N_LOCAL, local, key=lambda basin: basin.value)
                if not basin.converged and (is_last or tolerances.is_near_miss(basin.value))
            ]
        )

    def _finish(self, basin: Basin, step: float) -> Steps[bool]:
        state = self._state
        sizes = state.space.magnitude(basin.point) / scale_of(basin)
        least = step * max(float(sizes.mean()), LEAST_SIZE)
        start = basin.moved(basin.point, basin.value, max(basin.radius, least))
        end = yield from descend_reals(state, start, to_the_end=True)
        if basin not in state.optima:
            state.archive.discard(basin)
        return (yield from state.report(end))

    def _measure_tolerance(self) -> Steps[None]:
        """Around the best optimum, and around others if they come near it by that measure."""
        state, tolerances = self._state, self._state.tolerances
        known, self._typical = self._typical, {}
        depth, self._loosest = math.inf, max(self._loosest, tolerances.tolerance)
        for optimum in heapq.nsmallest(N_OPTIMA, state.optima, lambda basin: basin.value):
            if optimum.value - tolerances.best <= RIVAL * depth:
                place, typical = known.get(optimum, (optimum.point, math.inf))
                moves = np.abs(optimum.point - place) / state.space.magnitude(optimum.point)
                if typical == math.inf or np.median(moves) > SURROUNDING_CHANGE:
                    place, typical = optimum.point, (yield from self._around(optimum))
                if typical < math.inf:
                    self._typical[optimum] = place, typical
                    depth = max(value for _, value in self._typical.values()) - tolerances.best
        tolerances.note_surroundings(tolerances.best + depth)
        if gaps := self._gaps_above_zero():
            tolerances.tell_apart(min(gaps))
        is_stricter = tolerances.tolerance < self._loosest / STRICTER
        state.archive.reconsider(is_stricter=is_stricter)
        if is_stricter:
            self._loosest = tolerances.tolerance
            self._tested.clear()

    def _gaps_above_zero(self) -> list[float]:
        """An exact fit beats a bottom that is certainly above zero, however deep the landscape."""
        state = self._state
        self._highest = state.archive.highest
        least = max(abs(state.tolerances.best) / ZERO, ABOVE_ROUNDING * state.tolerances.depth)
        most = state.tolerances.tolerance  # a greater slack is left from a looser one
        gaps = [b.value - min(b.slack, most) for b in state.optima if b.flat is not None]
        return [gap for gap in gaps if gap > least]

    def _around(self, optimum: Basin) -> Steps[float]:
        """A typical value near an optimum; inf if it lies at 0, and so has no scale."""
        state = self._state
        sizes = state.space.magnitude(optimum.point, least=0)
        changes = SURROUNDING_CHANGE * state.random.normal((N_SURROUNDING, state.dim))
        at_zero = np.where(state.space.has_zero, state.space.origin, optimum.point)
        values = yield np.vstack([state.space.clip(optimum.point + sizes * changes), at_zero])
        is_nearest = state.optima.nearest(at_zero)[0] is optimum
        if is_nearest and values[-1] <= optimum.value + optimum.slack:
            return math.inf
        above = state.tolerances.distinct_above(values, optimum.value + optimum.slack)
        if len(above) < N_SURROUNDING / 2:
            return math.inf
        return optimum.value + DEPTH_PER_RISE * float(above[len(above) // 4] - optimum.value)

    def _look_for_continua(self, *, is_thorough: bool, is_last: bool) -> Steps[None]:
        """The test is dear. Unless thorough, only one optimum that is known to be flat gets it."""
        state, archive = self._state, self._state.archive
        suspects = [
            optimum
            for optimum in reversed(list(state.optima))
            if (
                optimum.flat
                or _is_level(optimum)
                or (is_thorough and (optimum.flat is None or not archive.isolated))
            )
            and not archive.is_on_continuum(optimum)
        ]
        if not is_thorough and any(optimum in archive.optima for optimum in self._tested):
            return
        n_tests = N_OPTIMA if is_last else 1
        for optimum in [optimum for optimum in suspects if optimum not in self._tested][:n_tests]:
            self._tested.add(optimum)
            if not archive.is_on_continuum(optimum) and (
                yield from is_on_continuum(state, optimum)
            ):
                archive.note_continuum(optimum)


def _is_level(optimum: Basin) -> bool:
    return optimum.flat is None and optimum.radius > LEVEL_RADIUS
