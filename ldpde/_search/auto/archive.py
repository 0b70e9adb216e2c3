"""Every distinct basin met so far, and which of them are global."""

import math
from weakref import WeakKeyDictionary

import numpy as np

from ldpde._search.local.basin import Basin, BasinIndex
from ldpde._search.local.context import Context
from ldpde._search.local.hill_valley import are_apart
from ldpde._search.local.integers import Integers
from ldpde._search.protocol import Steps

SAME_POINT = 2e-6  # converged points nearer than this are one, untested
MAX_LOCAL = 2000  # beyond this many local basins and two for each global one, the worst go
MAX_NOT_ISOLATED = 50  # the size of the sample that stands for a continuum of optima


class Archive:
    def __init__(self, context: Context) -> None:
        self._grid, self._tolerances, self._dim = context.grid, context.tolerances, context.dim
        self._integers = Integers(context) if context.grid.any() else None
        self.basins = BasinIndex(context.dim)
        self.optima = context.optima  # the global ones
        self._visits: WeakKeyDictionary[Basin, tuple[int, object]] = WeakKeyDictionary()
        self.best = math.inf
        self._continuum = math.inf  # the lowest value known to be shared by a continuum
        self.discoveries: list[Basin] = []  # each basin as it became global; some no longer are
        self.n_entered = 0  # distinct basins of any kind, those dropped since included
        self._threshold = math.inf  # no global optimum has a higher value

    @property
    def isolated(self) -> bool:
        return self._continuum > self.best + self._tolerances.tolerance or self.best == math.inf

    def note_continuum(self, value: float) -> None:
        self._continuum = min(self._continuum, value)

    def visits(self, basin: Basin) -> int:
        """How many independent searches have come to a basin."""
        return self._visits.get(basin, (0, None))[0]

    def visit(self, basin: Basin, visitor: object) -> None:
        """Count a visit, but not the same visitor's twice in a row."""
        count, last = self._visits.get(basin, (0, None))
        if visitor is not None and visitor is not last:
            self._visits[basin] = count + 1, visitor

    def share_cell(self, first: Basin, second: Basin) -> bool:
        """Whether two settled points agree in every integer variable."""
        return not (self._grid * (np.abs(first.point - second.point) > self._grid / 2)).any()

    def is_global(self, basin: Basin) -> bool:
        return (
            basin.converged and basin.value - basin.slack <= self.best + self._tolerances.tolerance
        )

    def enter(self, end: Basin, visitor: object = None) -> Steps[bool]:
        """Take in the end of a descent, and return whether it is a new global optimum."""
        if not math.isfinite(end.value):
            return False
        if self._integers and end not in self.basins:
            end = yield from self._integers.settle(end)
        known = end if end in self.basins else (yield from self._find_same(end))
        if known is None:
            if not self.isolated and len(self.optima) >= MAX_NOT_ISOLATED and self._is_tie(end):
                return False
            self.n_entered += 1
            self.visit(end, visitor)
            return self._store(end)
        self.visit(known, visitor)
        return self.improve(known, end)

    def improve(self, known: Basin, end: Basin) -> bool:
        """Move a basin to a better point of its own; return whether that made it global."""
        settles = end.converged and not known.converged
        if not (end.value < known.value or (settles and end.value <= known.value)):
            return False
        was_global = known in self.optima and end.value >= known.value - self._tolerances.tolerance
        self.basins.discard(known)
        self.optima.discard(known)
        known.converged = end.converged or was_global
        known.point, known.value = end.point, end.value
        known.radius, known.slack = end.radius, end.slack
        return self._store(known, was_global)

    def _is_tie(self, end: Basin) -> bool:
        return self.is_global(end) and end.value >= self.best - self._tolerances.tolerance

    def _find_same(self, end: Basin) -> Steps[Basin | None]:
        """Others enter while this one waits for values, so it looks again after each test."""
        tested: set[Basin] = set()
        while True:
            index = self.basins
            other, distance = index.nearest(end.point)
            if other in tested and self.is_global(end):
                index = self.optima
                other, distance = index.nearest(end.point)
            if other is None or other in tested:
                return None
            tested.add(other)
            if self._integers and not self.share_cell(end, other):
                if self.is_global(end) and other.value <= end.value + self._tolerances.tolerance:
                    continue
                if end.value == other.value and distance < 2 * self._grid.max():
                    return other
            blur = 3 * (end.radius + other.radius) * math.sqrt(self._dim)
            if distance <= SAME_POINT or (distance <= blur and not self.is_global(end)):
                return other
            ceiling = max(end.value + end.slack, other.value + other.slack)
            tolerances = self._tolerances
            apart = yield from are_apart(end.point, other.point, ceiling, 30 * tolerances.precision)
            if not apart and other in index:
                return other
            if apart:
                yield from self._check_tolerance(end, other)

    def _check_tolerance(self, first: Basin, second: Basin) -> Steps[None]:
        """Two exact bottoms are no tie if they differ by much of the ridge between them."""
        tolerances, gap = self._tolerances, abs(first.value - second.value)
        are_exact = self.is_global(first) and self.is_global(second)
        are_exact &= first.radius == second.radius == 0
        if are_exact and gap > max(1e-6 * tolerances.tolerance, 100 * tolerances.rounding):
            (ridge,) = yield (first.point[None] + second.point) / 2
            if 0 < ridge - first.value < 1e4 * gap:
                tolerances.tell_apart(gap)

    def _store(self, basin: Basin, was_global: bool = False) -> bool:
        self.basins.add(basin)
        self.best = min(self.best, basin.value)
        if self._threshold > self.best + self._tolerances.tolerance:
            for demoted in [other for other in self.optima if not self.is_global(other)]:
                self.optima.discard(demoted)
            self._threshold = max((b.value - b.slack for b in self.optima), default=-math.inf)
        if not self.is_global(basin):
            self._drop_worst()
            return False
        self.optima.add(basin)
        self._threshold = max(self._threshold, basin.value - basin.slack)
        if not was_global:
            self.discoveries.append(basin)
        return not was_global

    def _drop_worst(self) -> None:
        room = MAX_LOCAL + 2 * len(self.optima)
        if len(self.basins) - len(self.optima) > room:
            local = [basin for basin in self.basins if basin not in self.optima]
            for row in np.argsort([basin.value for basin in local])[room * 3 // 4 :]:
                self.basins.discard(local[row])
