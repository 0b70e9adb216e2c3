"""Plain descents, one from each start that a rule gives.

With starts from the whole box, at all scales, these are the independent descents on which the
search stops. Each start is the best of a few points: that costs little beside a descent, and keeps
off the plateaus and walls that fill most of a wide box.
"""

import math
from typing import Protocol

import numpy as np

from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.descent import descend
from ldpde._search.minima.state import SearchState

# A start is the best of up to so many points, and so many more for each variable. More find deep
# basins sooner, and narrow or shallow ones later.
UNIFORM_CANDIDATES, DECADE_CANDIDATES, CANDIDATES_PER_VARIABLE = 2, 4, 2
MAX_CANDIDATES = 40
POOL = 200  # candidates drawn at once, which saves time
# Of independent descents, where nothing waits for their evidence; and once there is enough of it.
IDLE_PROMISE, SATED_PROMISE = 0.1, 0.005
FIRST_STEP = 0.05  # of the box, or of the variables' own size


class Starts(Protocol):
    """A rule for where descents start."""

    is_independent: bool  # whether it owes nothing to the optima found

    @property
    def promise(self) -> float: ...

    def draw(self) -> Steps[Basin | None] | None:
        """A job that gives a start with its value, or fails to; None if there is none now."""


class Multistart:
    def __init__(self, state: SearchState, starts: Starts) -> None:
        self._state, self._starts = state, starts
        self._n_running = 0

    @property
    def promise(self) -> float:
        return self._starts.promise

    @property
    def has_open_work(self) -> bool:
        """Descents to what is known end soonest, so those still running may be the telling ones."""
        return self._n_running > 0

    def next_job(self, n_running: int) -> Steps[bool] | None:
        if self._state.is_finishing:
            return None
        drawing = self._starts.draw()
        return None if drawing is None else self._descend(drawing)

    def _descend(self, drawing: Steps[Basin | None]) -> Steps[bool]:
        state, is_independent, is_new = self._state, self._starts.is_independent, False
        self._n_running += 1
        start = yield from drawing
        if start is not None and start.value < math.inf:
            end = yield from descend(state, start)
            if end.stalled or (end.flat and end not in state.optima):
                state.sampler.note_singular(end.point)
            is_new = yield from state.report(end, is_evidence=is_independent)
        self._n_running -= 1
        return is_new


class AllScales:
    """By turns anywhere in the box, and over the decades toward its anchors."""

    is_independent = True

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._n_drawn = 0
        self._pools = [np.empty((0, state.dim))] * 2  # of uniform points, and of the others
        self._sizes = np.empty(0)

    @property
    def promise(self) -> float:
        if self._state.task.early_stopping:
            return 1.0
        return SATED_PROMISE if self._state.evidence.is_sufficient(1) else IDLE_PROMISE

    def draw(self) -> Steps[Basin]:
        state = self._state
        self._n_drawn += 1
        over_decades = self._n_drawn % 2
        most = min(DECADE_CANDIDATES + CANDIDATES_PER_VARIABLE * state.dim, MAX_CANDIDATES)
        count = self._count(most if over_decades else UNIFORM_CANDIDATES)
        pool = self._pools[over_decades]
        if len(pool) < count and over_decades:
            pool = state.sampler.over_decades(POOL)
            self._sizes = np.median(state.scales.size(pool), axis=1)
        elif len(pool) < count:
            pool = state.random.uniform((POOL, state.dim))
        points, self._pools[over_decades] = pool[:count], pool[count:]
        sizes = self._sizes[-len(pool) :]
        values = yield points
        row = values.argmin()
        size = float(sizes[row]) if over_decades else 1
        return Basin(points[row].copy(), float(values[row]), FIRST_STEP * size)

    def _count(self, most: int) -> int:
        return 1 + int(most * self._state.random.chance())
