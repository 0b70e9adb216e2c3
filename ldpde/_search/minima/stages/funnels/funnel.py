"""Follow one funnel down from a well on its side.

The *anchor* is the well of least height so far (see `well`). Two steps alternate:

1. Precise descents that start a few widths from the anchor find the bottoms next to it, in
   directions that the lattice does not span yet. The lattice is fitted anew to their differences.
2. The search moves on the lattice toward the centre, where each evaluation sees a bottom, and
   descends from the point that it reaches. A lower well becomes the anchor.

It ends at a global optimum, or when neither the lattice's rank nor the anchor improves.
"""

import math

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import together
from ldpde._jobs.protocol import Steps
from ldpde._local._cma import Cma
from ldpde._local.basin import Basin
from ldpde._local.descent import descend
from ldpde._local.evolution import evolve, population_size
from ldpde._search.minima.repulsion import approached_optimum, owner
from ldpde._search.minima.stages.funnels.lattice import Lattice
from ldpde._search.minima.stages.funnels.moves import leap, stride, walk
from ldpde._search.minima.stages.funnels.periods import fit_lattice
from ldpde._search.minima.stages.funnels.well import Well, measure_rise
from ldpde._search.minima.state import SearchState

# In widths of a well, which are about 0.3 of the distance from bottom to bottom:
SAME_WELL = 1.6  # bottoms nearer than this are one
FIRST_REACH = 4  # how far from a bottom the descents to its neighbours start
STEP = 0.6  # the first of a descent
CAUTIOUS_STEP = 0.35  # one that stays in the well that it starts in
PRECISION = 1e-3  # of a bottom: dearer descents against a more exact lattice
RECOGNITION = 1 / 30  # a descent this narrow may be cut short at a bottom that is known

WELLS_ACROSS = 50  # narrower wells need more PRECISION, since many small steps gather more error
POPULATION = 1.6  # of a descent, in default sizes of CMA-ES: its cost against stopping in a ripple
SMOOTH_MAJORITY = 3  # smooth descents for each rough one, above which gradients are tried first
SMOOTH_NARROWING = 3  # of SAME_WELL and of the first step, where wells are smooth
FACE_RADII = 3  # a bottom within so many of its descent's last radii of a face lies on that face
BOTTOMS_PER_VARIABLE = 3  # that are remembered: more differences against more trials of them

# A wave is a set of descents to neighbouring wells that run together.
WAVE = 0.3  # descents for each variable: fewer fits of the lattice against descents not needed
ENOUGH_NEW = 0.7  # if a smaller share of a wave finds new bottoms, the next starts further out
REACH_GROWTH = 1.25  # by this factor
REACH_DECAY = 0.97  # otherwise nearer, for shorter differences
SMOOTH_REACH_DECAY = 0.85  # the same where the wells are smooth
USABLE_RANK = 0.8  # share of the variables that a growing lattice must span before it is walked on

GAIN = 0.8  # a move counts if it shrinks the height to this share
WALK_ERROR = 0.15  # by how much a walk may overrate a height: idle descents against missed gains
NEAR_WALKS = 2  # that fail, before walks start anywhere in the box and that allowance ends

RIPPLE = 0.2  # a descent by gradients that ends this far up a well shows that ripples cover it
CLOSE = 0.1  # a well of this height is near the centre
KNOWN = 0.06  # a known optimum within this root mean square distance is this funnel's centre
PATIENCE = 2  # waves of descents in a row that gain nothing
MAX_WALKS = 4  # in a row that gain nothing, on a complete lattice


class Funnel:
    def __init__(self, state: SearchState, well: Well) -> None:
        self._state = state if state.is_confirmed else state.without_optima()
        self._anchor, self._width = well, well.width
        self._goal = state.archive.best if state.is_confirmed else math.nan
        self._is_smooth = state.smoothness.n_smooth > SMOOTH_MAJORITY * state.smoothness.n_rough
        self._reach = FIRST_REACH * well.width
        self._bottoms: list[Basin] = []
        self.lattice = well.lattice or Lattice(np.empty((0, state.dim)))

    def follow(self) -> Steps[Basin]:
        """Go on for as long as the lattice grows or the best bottom improves, and return that."""
        state, dim = self._state, self._state.dim
        yield from self._settle(self._anchor.bottom.point, STEP)
        if self.lattice.is_complete:
            yield from self._move_on(MAX_WALKS)
            if self._height() > CLOSE:
                return self._anchor.bottom
        n_failures, highest_rank = 0, self.lattice.rank
        while n_failures < PATIENCE and self._bottoms and not self._is_over():
            before = self._anchor
            yield from self._find_neighbors(max(2, min(round(WAVE * dim), dim - self.lattice.rank)))
            if self._is_over() or self._anchor.rise <= 0:
                break
            self.lattice = yield from fit_lattice(
                self._bottoms,
                self.lattice,
                self._least,
                self._anchor.rise,
                state,
            )
            rank = self.lattice.rank
            if rank >= USABLE_RANK * dim or 0 < rank <= highest_rank:
                yield from self._move_on(MAX_WALKS if rank == dim else 1)
            has_gained = rank > highest_rank or self._has_gained(before)
            n_failures = 0 if has_gained else n_failures + 1
            highest_rank = max(rank, highest_rank)
        return self._anchor.bottom

    @property
    def _least(self) -> float:
        """In a smooth well there is one bottom, so a width guessed too large need do no harm."""
        return SAME_WELL * self._width / (SMOOTH_NARROWING if self._is_smooth else 1)

    def _height(self) -> float:
        return self._anchor.height(self._state.tolerances.best)

    def _is_over(self) -> bool:
        tolerances, bottom = self._state.tolerances, self._anchor.bottom
        if bottom.value < self._goal - tolerances.tolerance:
            return False
        is_tie = bottom.value - bottom.slack <= self._goal + tolerances.tolerance
        return is_tie or owner(self._state, bottom.point, KNOWN) is not None

    def _has_gained(self, before: Well) -> bool:
        """Judged by the best value as it is now, which the anchor may have lowered."""
        tolerances = self._state.tolerances
        had_gap = before.bottom.value > tolerances.best + tolerances.tolerance
        return had_gap and self._height() < GAIN * before.height(tolerances.best)

    def _find_neighbors(self, count: int) -> Steps[None]:
        """Descents from directions that the lattice does not have yet."""
        offsets = self._state.random.normal((count, self._state.dim))
        if len(self.lattice.basis) < self._state.dim:
            offsets = self.lattice.normal_part(offsets)
        offsets *= self._reach / np.linalg.norm(offsets, axis=1, keepdims=True)
        starts = self._state.space.clip(self._anchor.bottom.point, self._width) + offsets
        n_new = sum((yield from together(self._settle(start, STEP) for start in starts)))
        decay = SMOOTH_REACH_DECAY if self._is_smooth else REACH_DECAY
        self._reach = min(self._reach * (REACH_GROWTH if n_new < ENOUGH_NEW * count else decay), 1)

    def _move_on(self, patience: int) -> Steps[None]:
        state, lattice = self._state, self.lattice
        n_failures = 0
        while n_failures < patience and not self._is_over():
            anchor, bottom, before = self._anchor, self._anchor.bottom, self._height()
            point, height, afresh = bottom.point, 0.0, n_failures >= NEAR_WALKS
            if before < CLOSE and not n_failures:
                point = yield from stride(state.space, lattice, bottom)
                if math.dist(point, bottom.point) < self._width:
                    point = yield from leap(state, lattice, bottom)
            else:
                point, height = yield from walk(state, lattice, bottom.point, afresh)
            # A walk's heights are too great by its imprecision, and by each axis that it lacks.
            is_promising = (
                height < before + (0 if afresh else WALK_ERROR) + 1 - lattice.rank / state.dim
            )
            if height < before / 2 and (known := owner(state, point, KNOWN)):
                self._anchor = Well(known, self._width, self._anchor.rise)
            elif is_promising and math.dist(point, bottom.point) > self._width:
                yield from self._settle(point, CAUTIOUS_STEP if before < CLOSE else STEP)
            n_failures = 0 if self._has_gained(anchor) else n_failures + 1

    def _settle(self, point: Floats, step: float) -> Steps[bool]:
        """Descend precisely, note the bottom, and return whether it is a new one."""
        state, width = self._state, self._width
        end = yield from self._descend(Basin(state.space.clip(point), math.inf, step * width))
        if end in self._bottoms or end in state.optima or end.value == math.inf:
            return False
        well = Well(end, width, (yield from measure_rise(state, end, width)))
        if not self._bottoms or well.height(state.tolerances.best) < self._height():
            self._anchor = well
        if self._bottoms and state.space.room(end.point).min() <= FACE_RADII * end.radius:
            return True  # a face of the box made this one, and it is off the lattice
        for row, known in enumerate(self._bottoms):
            if math.dist(known.point, end.point) < self._least:
                self._bottoms[row] = min(known, end, key=lambda basin: basin.value)
                return False
        self._bottoms = [*self._bottoms[-BOTTOMS_PER_VARIABLE * (state.dim + 1) :], end]
        return True

    def _descend(self, start: Basin) -> Steps[Basin]:
        state, width = self._state, self._width
        if self._is_smooth:
            value = float((yield start.point[None])[0])
            end = yield from descend(
                state, Basin(start.point, value, start.radius / SMOOTH_NARROWING), to_the_end=True
            )
            if end.value < self._anchor.bottom.value + RIPPLE * self._anchor.rise:
                return end
            self._is_smooth = False
        return (
            yield from evolve(
                state,
                start,
                population_size(state.dim, POPULATION),
                floor=PRECISION * width * min(1, WELLS_ACROSS * width),
                is_futile=self._known_end,
                rival=self._anchor.bottom.value,
            )
        )

    def _known_end(self, cma: Cma) -> Basin | None:
        if cma.radius < RECOGNITION * self._width:
            span = 2 * cma.radius * math.sqrt(self._state.dim)
            for known in self._bottoms:
                if cma.leading_value > known.value and math.dist(known.point, cma.mean) < span:
                    return known
        return approached_optimum(self._state, cma)
