"""Descent over the cells of integer variables, where slopes are zero and ties are real.

A pattern search moves the integer variables while the real ones are held, and then the real ones
descend. The end is a bottom if no neighbouring cell is better once its real variables have been
chosen anew. A move that pays is doubled, which follows valleys that run across both kinds.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import together
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.context import Context
from ldpde._local.descent import descend_reals

MAX_PAIRED = 12  # with more integer variables than this, two are never moved at once
SWEEP_BATCH = 1024  # cells evaluated at once, where a grid is visited whole
MAX_MOVES = 200  # after this many, a descent is abandoned
WIDENING = 1.3  # of the pattern's step, after a gain
NARROWING = 3  # of that step, after none
LEAST_STEP = 1e-4  # the shortest first step of the real variables
GREATEST_STEP = 0.05  # the longest
TIE = 3  # values that differ by so many precisions are equal


class Integers:
    """Points stand at the centres of their cells, and moves are counted in cells."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._grid = grid = context.grid
        self._has_reals = not grid.all()
        self.n_cells = math.inf if self._has_reals else math.prod((1 / grid).tolist())
        axes = np.eye(context.dim)[grid > 0]
        self._singles = np.vstack([axes, -axes])
        pairs = itertools.combinations(axes, 2) if len(axes) <= MAX_PAIRED else ()
        diagonals = [move for a, b in pairs for move in (a + b, a - b, b - a, -a - b)]
        self._diagonals = np.reshape(diagonals, (-1, context.dim))

    def settle(
        self, start: Basin, is_bottom: Callable[[Basin], bool] | None = None
    ) -> Steps[Basin]:
        """Go on to a point that no neighbouring cell improves on, or that `is_bottom` already."""
        here = start.moved(self._moved(start.point, np.zeros(1)), start.value, start.radius)
        radius = start.radius
        for _ in range(MAX_MOVES):
            here = yield from self._walk(here, radius)
            here = yield from descend_reals(
                self._context, replace(here, radius=max(radius, LEAST_STEP))
            )
            if not self._has_reals or here.has_run_off or (is_bottom and is_bottom(here)):
                return here
            best = min((yield from self._neighbors(here)), key=lambda b: b.value, default=here)
            if best.value >= here.value - self._context.tolerances.tolerance:
                return here
            here, radius = (yield from self._stride(here, best)), 0
        return replace(here, converged=False, stalled=True)

    def ties(self, optimum: Basin) -> Steps[list[Basin]]:
        """The neighbouring cells that are just as good."""
        tolerances = self._context.tolerances
        ceiling = optimum.value + TIE * tolerances.precision
        others = yield from self._neighbors(optimum)
        if len(self._diagonals):
            points, values = yield from self._try(optimum, self._diagonals)
            others += map(optimum.moved, points, values.tolist(), np.zeros(len(points)))
        return [other for other in others if other.value <= ceiling]

    def best_of_all(self) -> Steps[list[Basin]]:
        """Visit every cell; those already evaluated cost nothing."""
        shape = np.rint(1 / self._grid).astype(int)
        strides = np.r_[1, shape[:-1].cumprod()]
        tolerances, best = self._context.tolerances, []
        for first in range(0, shape.prod(), SWEEP_BATCH):
            numbers = np.arange(first, min(first + SWEEP_BATCH, shape.prod()))
            points = (numbers[:, None] // strides % shape + 0.5) / shape
            values = yield points
            rows = np.flatnonzero(values <= tolerances.best + tolerances.tolerance)
            best += [Basin(points[row], float(values[row])) for row in rows]
        return [basin for basin in best if basin.value <= tolerances.best + tolerances.tolerance]

    def _walk(self, here: Basin, radius: float) -> Steps[Basin]:
        """Pattern search with the real variables held; its steps halve down to one cell."""
        finest = self._grid[self._grid > 0].min()
        radius, drift = max(radius, finest), np.zeros(len(self._grid))
        for _ in range(MAX_MOVES * len(self._singles)):
            lengths = np.maximum(np.rint(radius / np.where(self._grid, self._grid, np.inf)), 1)
            moves = self._singles * lengths
            points, values = yield from self._try(here, moves)
            # The gains of all single moves together, and the way come so far again, follow valleys.
            joint = moves[values < here.value].sum(axis=0)
            further = [move for move in (joint, drift + joint, 2 * drift) if move.any()]
            if not joint.any() and radius <= finest:
                further.extend(self._diagonals)
            if further:
                more_points, more_values = yield from self._try(here, np.array(further))
                points, values = np.vstack([points, more_points]), np.r_[values, more_values]
            best = values.argmin()
            if values[best] < here.value:
                drift = np.rint(drift / 2) + self._cells_between(here.point, points[best])
                here = here.moved(points[best], float(values[best]), 0)
                radius *= WIDENING
            elif radius <= finest:
                break
            else:
                radius, drift = max(radius / NARROWING, finest), np.rint(drift / NARROWING)
        return here

    def _neighbors(self, here: Basin) -> Steps[list[Basin]]:
        """One cell away along each axis, with the real variables chosen anew."""
        points, values = yield from self._try(here, self._singles)
        return (
            yield from together(
                descend_reals(
                    self._context, here.moved(point, float(value), self._step(here, point))
                )
                for point, value in zip(points, values, strict=True)
                if value < np.inf and (point != here.point).any()
            )
        )

    def _stride(self, previous: Basin, here: Basin) -> Steps[Basin]:
        """Double a move that paid, real variables and all, for as long as that pays."""
        while True:
            point = self._moved(
                self._context.space.clip(3 * here.point - 2 * previous.point), np.zeros(1)
            )
            (value,) = yield point[None]
            start = here.moved(point, float(value), self._step(here, point))
            end = yield from descend_reals(self._context, start)
            if not end.value < here.value - self._context.tolerances.tolerance:
                return here
            previous, here = here, end

    def _step(self, here: Basin, point: Floats) -> float:
        return float(np.clip(np.abs(point - here.point).max() / 2, LEAST_STEP, GREATEST_STEP))

    def _try(self, here: Basin, moves: Floats) -> Steps[tuple[Floats, Floats]]:
        points = self._moved(here.point, moves)
        return points, (yield points)

    def _moved(self, point: Floats, moves: Floats) -> Floats:
        n_cells = np.rint(1 / np.where(self._grid, self._grid, 1))
        cells = np.minimum(np.floor(point * n_cells), n_cells - 1)
        return np.where(self._grid, ((cells + moves).clip(0, n_cells - 1) + 0.5) / n_cells, point)

    def _cells_between(self, start: Floats, end: Floats) -> Floats:
        cells: Floats = np.rint((end - start) / np.where(self._grid, self._grid, np.inf))
        return cells
