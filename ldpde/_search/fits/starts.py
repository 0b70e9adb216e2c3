"""Where the descents of a fit start."""

import math

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import with_details
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._search.fits.descent import FitStart
from ldpde._search.fits.model import Model
from ldpde._search.minima.stages.rounds import Samples
from ldpde._search.minima.state import SearchState

UNIFORM_SHARE = 0.25  # of the starts; the others are drawn over the decades
MAX_CANDIDATES = 6  # a start is the best of up to so many points
FIRST_CANDIDATES = 8  # the structure is first examined at the best of so many points,
BETTER = 0.7  # and again at each fit with this share of the value at the last one,
CHANGE = 0.3  # where each parameter moves by up to this share of its magnitude
TINY = 1e-290  # a sum of squares that has no room left below it


class GivenFitStarts:
    """The user's x0, best first."""

    promise = 10.0
    is_independent = False

    def __init__(self, state: SearchState, samples: Samples) -> None:
        self._samples = samples
        self._starts: list[FitStart] | None = None if len(state.task.x0) else []

    def draw(self) -> Steps[Basin] | None:
        return self._next() if self._starts is None or self._starts else None

    def _next(self) -> Steps[Basin]:
        if self._starts is None:
            self._starts = []
            points, values = yield from self._samples.draw(0)
            self._starts += map(FitStart, points[::-1], values[::-1].tolist())
        return self._starts.pop()


class Independent:
    """Anywhere in the box and over the decades toward its anchors."""

    promise = 1.0
    is_independent = True

    def __init__(self, state: SearchState, model: Model) -> None:
        self._state, self._model = state, model
        self._examined_at: float | None = None  # the value of the fit at which that was last done

    def draw(self) -> Steps[Basin]:
        state, random = self._state, self._state.random
        if self._examined_at is None:
            self._examined_at = math.inf
            start = yield from self._best_of(
                state.sampler.over_decades(FIRST_CANDIDATES), is_first=True
            )
            yield from self._examine(start)
            return start
        best = min(state.optima, key=lambda optimum: optimum.value, default=None)
        if best and best.value < BETTER * self._examined_at:
            self._examined_at = best.value
            yield from self._examine(best)
        n = 1 + int(MAX_CANDIDATES * random.chance())
        is_uniform = random.chance() < UNIFORM_SHARE
        points = random.uniform((n, state.dim)) if is_uniform else state.sampler.over_decades(n)
        return (yield from self._best_of(points))

    def _best_of(self, points: Floats, is_first: bool = False) -> Steps[FitStart]:
        values, residuals = yield from with_details(points)
        if is_first and values.max() < TINY and residuals.any(axis=1).all():
            raise ValueError("the residuals are so small that their squares underflow: scale them")
        row = values.argmin()
        return FitStart(
            points[row], float(values[row]), residuals=residuals[row], replaces_terms=True
        )

    def _examine(self, here: Basin) -> Steps[None]:
        if here.value < math.inf:
            state, point = self._state, here.point
            sizes = state.scales.magnitude(point) * (1 + state.random.uniform(state.dim)) / 2
            steps = CHANGE * np.where(point < 0.5, sizes, -sizes)
            yield from self._model.structure.examine(point, point + steps)
