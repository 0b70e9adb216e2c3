"""The twins of a fit: other parameters that draw the same curve.

Independent descents would need very long to meet all 48 arrangements of three tanh units. So each
fit is rearranged, and a rearrangement that is as good gets a descent and is rearranged in its turn:

- two like terms change places, or two parameters do;
- some parameters of a term change their signs;
- a term gives way to one of another fit, such as the same sine with its phase moved by pi.

Fits that are linked in this way are one *family*, and count as one answer in the evidence. The
first of a family also gets descents from rearrangements that are only near a twin.
"""

import itertools
from collections import deque
from collections.abc import Iterator

import numpy as np

from ldpde._common.typing import Floats, Indices, Mask
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.descent import descend
from ldpde._search.fits.descent import Fit, FitStart
from ldpde._search.fits.model import Model
from ldpde._search.minima.state import SearchState

SAME = 1e-4  # parameters that agree to this share of their magnitude are the same
AS_GOOD = 1e-6  # a rearrangement is a twin if its value is within this share of the fit's
MAX_FLIPPED = 4  # in a larger term, only one sign changes at a time, or all
MAX_KNOWN_TERMS = 32  # each costs an evaluation for each term of each twin
# Twins wait until the search has grown by this factor without a better fit, which would void them.
SETTLED = 2
ROUNDING = 1e-15  # of a point of the unit box that has been through the user's coordinates
STEP = 1e-3  # the first step over integer variables


class Twins:
    promise = 0.3

    def __init__(self, state: SearchState, model: Model) -> None:
        self._state, self._model = state, model
        self._n_seen = self._n_running = 0  # of the archive's discoveries; of the jobs
        self._jobs: deque[Steps[bool]] = deque()
        self._elders: dict[Basin, Basin] = {}  # each leads toward the first of its family
        self._known_terms: deque[Floats] = deque(maxlen=MAX_KNOWN_TERMS)
        self._best, self._opens_at = np.inf, 0
        self._has_swapped_twins = False  # most models have none, and there are many swaps to try

    @property
    def n_families(self) -> int:
        return len({self._first(optimum) for optimum in self._state.optima})

    @property
    def has_open_work(self) -> bool:
        return bool(self._n_running or self._jobs or self._next_fit())

    def next_job(self, n_running: int) -> Steps[bool] | None:
        state = self._state
        if state.archive.best < (1 - SAME) * self._best:
            self._best, self._opens_at = state.archive.best, SETTLED * state.spent
            self._known_terms.clear()
        if state.spent < self._opens_at and not state.is_finishing():
            return None
        if not self._jobs and not self._n_running and (fit := self._next_fit()):
            self._n_seen += 1
            self._jobs.append(self._rearrange(fit))
        return self._counted(self._jobs.popleft()) if self._jobs else None

    def _counted(self, job: Steps[bool]) -> Steps[bool]:
        self._n_running += 1
        is_new = yield from job
        self._n_running -= 1
        return is_new

    def _next_fit(self) -> Basin | None:
        archive = self._state.archive
        while self._n_seen < len(archive.discoveries):
            fit = archive.discoveries[self._n_seen]
            if fit in archive.optima and not archive.is_on_continuum(fit):
                return fit
            self._n_seen += 1
        return None

    def _rearrange(self, fit: Basin) -> Steps[bool]:
        (values,) = self._model.coordinates.values(fit.point[None])
        is_first = self._first(fit) is fit
        exchanges = list(self._exchanges(values))
        others = [*self._flips(values), *self._substitutions(values)]
        swaps = list(self._swaps(values)) if is_first or self._has_swapped_twins else []
        yield from self._try(fit, exchanges, len(exchanges) * is_first)
        yield from self._try(fit, others)
        has_twins = yield from self._try(fit, swaps, len(values) * is_first)
        self._has_swapped_twins |= has_twins
        return False

    def _try(self, fit: Basin, rows: list[Floats], n_near: int = 0) -> Steps[bool]:
        """Queue a descent from each row that is as good as the fit, and from the `n_near` next.

        Return whether any row is a twin.
        """
        if not rows:
            return False
        points, is_inside = self._model.coordinates.places(np.array(rows))
        is_new = np.array([not self._is_known(point, fit) for point in points[is_inside]], bool)
        points = points[is_inside][is_new]
        if not len(points):
            return bool(len(is_new))
        values = yield points
        is_twin = values <= (1 + AS_GOOD) * fit.value + fit.slack + self._blur(fit)
        for row in np.argsort(values, kind="stable")[: is_twin.sum() + n_near]:
            start = FitStart(points[row], float(values[row]), STEP)
            self._jobs.append(self._descend(start, fit if is_twin[row] else None))
        return bool(is_twin.any() or not is_new.all())

    def _descend(self, start: FitStart, twin: Basin | None) -> Steps[bool]:
        state = self._state
        if start.value == np.inf or (
            twin and (twin not in state.optima or self._is_known(start.point, twin))
        ):
            return False
        end = yield from descend(state, start)
        is_new = yield from state.report(end)
        if twin:
            self._is_known(end.point, twin)
        return is_new

    def _is_known(self, point: Floats, twin: Basin) -> bool:
        """Whether a fit is known there. If so, it joins the family of `twin`."""
        known, _ = self._state.optima.nearest(point)
        if known is None or not self._agree(point, known.point).all():
            return False
        if abs(known.value - twin.value) <= known.slack + twin.slack:
            first, other = self._first(twin), self._first(known)
            if first is not other:
                self._elders[other] = first
        return True

    def _first(self, fit: Basin) -> Basin:
        first = fit
        while first in self._elders:
            first = self._elders[first]
        if first is not fit:
            self._elders[fit] = first
        return first

    def _agree(self, points: Floats, point: Floats) -> Mask:
        return np.abs(points - point) <= SAME * self._state.scales.magnitude(point)

    def _blur(self, fit: Basin) -> float:
        """What the rounding of a rearranged fit's parameters may add to its value."""
        if not isinstance(fit, Fit) or fit.triangle is None:
            return 0.0
        return float(np.square(ROUNDING * fit.triangle).sum())

    def _exchanges(self, values: Floats) -> Iterator[Floats]:
        for first, second in itertools.combinations(self._model.structure.terms, 2):
            if len(first) == len(second):
                yield _changed(values, np.r_[first, second], values[np.r_[second, first]])

    def _swaps(self, values: Floats) -> Iterator[Floats]:
        for pair in itertools.combinations(np.flatnonzero(~self._model.structure.is_linear), 2):
            yield _changed(values, np.array(pair), values[list(pair[::-1])])

    def _flips(self, values: Floats) -> Iterator[Floats]:
        origin = self._state.scales.origin
        is_signed = (origin > 0) & (origin < 1)
        for term in self._model.structure.terms:
            signed = term[is_signed[term]]
            sizes = range(1, len(signed) + 1) if len(signed) <= MAX_FLIPPED else (1, 2, len(signed))
            for size in sizes:
                for flipped in map(np.array, itertools.combinations(signed, size)):
                    yield _changed(values, flipped, -values[flipped])

    def _substitutions(self, values: Floats) -> Iterator[Floats]:
        """The fit's own terms join the known ones, and each other one takes their places."""
        terms, others = self._model.structure.terms, list(self._known_terms)
        for term in terms if len(terms) > 1 else ():
            rest = [other for other in others if not _are_alike(values[term], other)]
            if len(rest) == len(others):
                self._known_terms.append(values[term])
            others = rest
        for term, other in itertools.product(terms, others):
            if len(term) == len(other):
                yield _changed(values, term, other)


def _are_alike(first: Floats, second: Floats) -> bool:
    return len(first) == len(second) and bool((abs(first - second) <= SAME * abs(first)).all())


def _changed(values: Floats, indices: Indices, new: Floats) -> Floats:
    changed = values.copy()
    changed[indices] = new
    return changed
