"""Down one rugged funnel.

Small, precise descents around one local optimum find its neighbours. Where their differences lead
to further local optima, the search moves on the lattice that they span. It then sees a bottom for
each evaluation, and so the funnel without its ruggedness.
"""

import math

import numpy as np

from ldpde._search._cma import Cma
from ldpde._search.basin import Basin
from ldpde._search.descent import descend
from ldpde._search.evolution import evolve, population_size
from ldpde._search.funnels.lattice import Lattice
from ldpde._search.funnels.moves import leap, stride, walk
from ldpde._search.funnels.periods import fit_lattice
from ldpde._search.funnels.pit import Pit, measure_rise
from ldpde._search.lockstep import together
from ldpde._search.protocol import Steps
from ldpde._search.repulsion import captor, owner
from ldpde._search.terrain import Terrain
from ldpde._typing import Floats

# In widths of a pit, which are about 0.3 of the distance from bottom to bottom:
SAME_PIT = 1.6  # bottoms nearer than this are one
FIRST_REACH = 4  # how far from a bottom the descents to its neighbours start
STEP, CAUTIOUS_STEP = 0.6, 0.35  # of a descent; the second stays in the pit that it starts in
PRECISION = 1e-3  # of a bottom

RIPPLE = 0.2  # a descent by gradients that ends this far up a pit shows that ripples cover it
CLOSE = 0.1  # a pit of this height is near the centre
KNOWN = 0.06  # a known optimum within this root mean square distance is this funnel's centre
PATIENCE = 2  # waves of descents in a row that gain nothing
MAX_WALKS = 4  # in a row that gain nothing, on a complete lattice


class Funnel:
    def __init__(self, terrain: Terrain, pit: Pit) -> None:
        self._terrain = terrain if terrain.is_confirmed else terrain.without_archive()
        self._anchor, self._width = pit, pit.width
        self._goal = terrain.archive.best if terrain.is_confirmed else math.nan
        self._is_smooth = terrain.n_smooth > 3 * terrain.n_rough
        self._reach = FIRST_REACH * pit.width
        self._bottoms: list[Basin] = []
        self.lattice = pit.lattice or Lattice(np.empty((0, terrain.dim)))

    def follow(self) -> Steps[Basin]:
        """Go on for as long as the lattice grows or the best bottom improves, and return that."""
        terrain, dim = self._terrain, self._terrain.dim
        yield from self._settle(self._anchor.bottom.point, STEP)
        if self.lattice.is_complete:
            yield from self._move_on(MAX_WALKS)
            if self._height() > CLOSE:
                return self._anchor.bottom
        n_failures, highest_rank = 0, self.lattice.rank
        while n_failures < PATIENCE and self._bottoms and not self._is_over():
            before = self._anchor
            yield from self._find_neighbors(max(2, min(round(0.3 * dim), dim - self.lattice.rank)))
            if self._is_over() or self._anchor.rise <= 0:
                break
            self.lattice = yield from fit_lattice(
                self._bottoms,
                self.lattice,
                self._least,
                self._anchor.rise,
                terrain.random,
            )
            rank = self.lattice.rank
            if rank >= 0.8 * dim or 0 < rank <= highest_rank:
                yield from self._move_on(MAX_WALKS if rank == dim else 1)
            has_gained = rank > highest_rank or self._has_gained(before)
            n_failures = 0 if has_gained else n_failures + 1
            highest_rank = max(rank, highest_rank)
        return self._anchor.bottom

    @property
    def _least(self) -> float:
        """In a smooth pit there is one bottom, so a width guessed too large need do no harm."""
        return SAME_PIT * self._width / (3 if self._is_smooth else 1)

    def _height(self) -> float:
        return self._anchor.height(self._terrain.levels.best)

    def _is_over(self) -> bool:
        levels, bottom = self._terrain.levels, self._anchor.bottom
        if bottom.value < self._goal - levels.tolerance:
            return False
        is_tie = bottom.value - bottom.slack <= self._goal + levels.tolerance
        return is_tie or owner(self._terrain, bottom.point, KNOWN) is not None

    def _has_gained(self, before: Pit) -> bool:
        """Judged by the best value as it is now, which the anchor may have lowered."""
        levels = self._terrain.levels
        had_gap = before.bottom.value > levels.best + levels.tolerance
        return had_gap and self._height() < 0.8 * before.height(levels.best)

    def _find_neighbors(self, count: int) -> Steps[None]:
        """Descents from directions that the lattice does not have yet."""
        offsets = self._terrain.random.normal((count, self._terrain.dim))
        if len(self.lattice.basis) < self._terrain.dim:
            offsets = self.lattice.normal_part(offsets)
        offsets *= self._reach / np.linalg.norm(offsets, axis=1, keepdims=True)
        starts = self._anchor.bottom.point.clip(self._width, 1 - self._width) + offsets
        n_new = sum((yield from together(self._settle(start, STEP) for start in starts)))
        self._reach = min(
            self._reach * (1.25 if n_new < 0.7 * count else 0.85 if self._is_smooth else 0.97), 1
        )

    def _move_on(self, patience: int) -> Steps[None]:
        terrain, lattice = self._terrain, self.lattice
        n_failures = 0
        while n_failures < patience and not self._is_over():
            anchor, bottom, before = self._anchor, self._anchor.bottom, self._height()
            point, height = bottom.point, 0.0
            if before < CLOSE and not n_failures:
                point = yield from stride(lattice, bottom)
                if math.dist(point, bottom.point) < self._width:
                    point = yield from leap(terrain, lattice, bottom)
            else:
                point, height = yield from walk(terrain, lattice, bottom.point, n_failures > 1)
            # A walk's heights are too great by its imprecision, and by each axis that it lacks.
            is_promising = (
                height < before + (0.15 if n_failures < 2 else 0) + 1 - lattice.rank / terrain.dim
            )
            if height < before / 2 and (known := owner(terrain, point, KNOWN)):
                self._anchor = Pit(known, self._width, self._anchor.rise)
            elif is_promising and math.dist(point, bottom.point) > self._width:
                yield from self._settle(point, CAUTIOUS_STEP if before < CLOSE else STEP)
            n_failures = 0 if self._has_gained(anchor) else n_failures + 1

    def _settle(self, point: Floats, step: float) -> Steps[bool]:
        """Descend precisely, note the bottom, and return whether it is a new one."""
        terrain, width = self._terrain, self._width
        end = yield from self._descend(Basin(point.clip(0, 1), math.inf, step * width))
        if end in self._bottoms or end in terrain.archive.optima or end.value == math.inf:
            return False
        pit = Pit(end, width, (yield from measure_rise(terrain, end, width)))
        if not self._bottoms or pit.height(terrain.levels.best) < self._height():
            self._anchor = pit
        if self._bottoms and np.abs(end.point - 0.5).max() >= 0.5 - 3 * end.radius:
            return True  # a face of the box made this one, and it is off the lattice
        for row, known in enumerate(self._bottoms):
            if math.dist(known.point, end.point) < self._least:
                self._bottoms[row] = min(known, end, key=lambda basin: basin.value)
                return False
        self._bottoms = [*self._bottoms[-3 * terrain.dim - 3 :], end]
        return True

    def _descend(self, start: Basin) -> Steps[Basin]:
        terrain, width = self._terrain, self._width
        if self._is_smooth:
            value = float((yield start.point[None])[0])
            end = yield from descend(
                terrain, Basin(start.point, value, start.radius / 3), to_the_end=True
            )
            if end.value < self._anchor.bottom.value + RIPPLE * self._anchor.rise:
                return end
            self._is_smooth = False
        return (
            yield from evolve(
                terrain,
                start,
                population_size(terrain.dim, 1.6),
                floor=PRECISION * width * min(1, 50 * width),  # many small steps gather more error
                is_futile=self._known_end,
                rival=self._anchor.bottom.value,
            )
        )

    def _known_end(self, cma: Cma) -> Basin | None:
        if cma.radius < self._width / 30:
            span = 2 * cma.radius * math.sqrt(self._terrain.dim)
            for known in self._bottoms:
                if cma.leading_value > known.value and math.dist(known.point, cma.mean) < span:
                    return known
        return captor(self._terrain, cma)
