"""Descents, one from each start that a rule gives.

`AllScales` starts at the best of a few points: that costs little beside a descent, and keeps off
the plateaus and walls that fill most of a wide box.
"""

import math
from typing import Protocol

import numpy as np

from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.descent import descend
from ldpde._local.frames import STEP, frame_for
from ldpde._search.minima.state import SearchState

# A start is the best of a few points. More find deep basins sooner, and narrow ones later.
UNIFORM_CANDIDATES = 2  # at most, anywhere in the box
DECADE_CANDIDATES = 4  # at most, over the decades
CANDIDATES_PER_VARIABLE = 2  # more of those
MAX_CANDIDATES = 40
POOL = 200  # candidates drawn at once, which saves time
PROMISE = 0.3  # of the audit's, whose descents do the same work without the choice
UNIFORM_EVERY = 4  # starts, of which one lies anywhere in the box
FIRST_STEP = 0.05  # of the box


class Starts(Protocol):
    """A rule for where descents start."""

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
        if self._state.is_finishing():
            return None
        drawing = self._starts.draw()
        return None if drawing is None else self._descend(drawing)

    def _descend(self, drawing: Steps[Basin | None]) -> Steps[bool]:
        state, is_new = self._state, False
        self._n_running += 1
        start = yield from drawing
        if start is not None and start.value < math.inf:
            end = yield from descend(state, start)
            if end.stalled or (end.flat and end not in state.optima):
                state.sampler.note_singular(end.point)
            is_new = yield from state.report(end)
        self._n_running -= 1
        return is_new


class AllScales:
    """Now and then anywhere in the box, and mostly over the decades toward its anchors."""

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._n_drawn = 0
        self._pools = [np.empty((0, state.dim))] * 2  # of uniform points, and of the others

    @property
    def promise(self) -> float:
        return PROMISE * min(self._state.audit.promise, 1)

    def draw(self) -> Steps[Basin]:
        state = self._state
        self._n_drawn += 1
        over_decades = self._n_drawn % UNIFORM_EVERY > 0
        most = min(DECADE_CANDIDATES + CANDIDATES_PER_VARIABLE * state.dim, MAX_CANDIDATES)
        count = self._count(most if over_decades else UNIFORM_CANDIDATES)
        pool = self._pools[over_decades]
        if len(pool) < count and over_decades:
            pool = state.sampler.guided(POOL)
        elif len(pool) < count:
            pool = state.anywhere(POOL)
        points, self._pools[over_decades] = pool[:count], pool[count:]
        values = yield points
        row = values.argmin()
        start = Basin(points[row].copy(), float(values[row]), FIRST_STEP)
        if over_decades:
            start.radius, start.scale = STEP, frame_for(state.space, start.point)
        return start

    def _count(self, most: int) -> int:
        return 1 + int(most * self._state.random.chance())
