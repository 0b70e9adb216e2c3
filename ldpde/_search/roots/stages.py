"""Where the descents of a search for roots start.

Two stages give independent descents, which are the evidence for stopping: one samples the box
evenly, and one over the decades towards 0, the bounds and singular points. The third starts from
the roots found.
"""

from collections import deque

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.roots._root_descent import Descent
from ldpde._search.roots._starts import NearRootStarts
from ldpde._search.roots.feasible import FeasibleStarts
from ldpde._search.roots.finder import Finder

# A round adds this share to the sample, within these numbers of points.
GROWTH, LEAST_ROUND, MAX_ROUND = 0.25, 16, 1024
REMOTE = 0.7  # the remoteness above which a point of the even sample starts no descent,
WILD_SHARE = 0.1  # but for this share of such points
# The first step: a share of the distance to the neighbours, and at most this in sizes.
NEIGHBOUR_SHARE, MAX_RADIUS = 0.6, 0.5
PATIENT_SHARE = 0.5  # of the descents; patience finds more roots, and makes dead ends dearer
PATIENT_NEAR = 4  # one in so many of those from the roots found
# Once a root is this steep, it lies beside a pole, where only patient descents from among the
# roots find its like. They then get this promise.
STEEP, STEEP_PROMISE = 30, 4.0
# Until any root is known, this share of the even rounds ignores the constraints. They tell a system
# that has no root from one that has no feasible root.
UNSTEERED_SHARE = 0.25
DECADES_ROUND = 64


class Endless:
    """A stage that has descents to offer for as long as it is open."""

    promise = 1.0

    def __init__(self, task: Task, finder: Finder, feasible: FeasibleStarts | None) -> None:
        self._task, self._finder, self._feasible = task, finder, feasible
        self.max_running = 1  # 0: it is closed

    def next_job(self, n_running: int) -> Steps[bool] | None:
        return self._next_job(n_running) if n_running < self.max_running else None

    def _next_job(self, n_running: int) -> Steps[bool] | None:
        raise NotImplementedError


class EvenSample(Endless):
    def __init__(self, task: Task, finder: Finder, feasible: FeasibleStarts | None) -> None:
        super().__init__(task, finder, feasible)
        self._waiting: deque[tuple[Descent, bool]] = deque()
        self._n_sampling = self.n_drawn = self.n_rounds = 0

    def _next_job(self, n_running: int) -> Steps[bool] | None:
        if self._waiting:
            return self._finder.pursue(*self._waiting.popleft())
        return None if self._n_sampling and n_running else self.round()

    def round(self) -> Steps[bool]:
        """Evaluate more points, and line up descents from the promising ones, the best first."""
        finder, random = self._finder, self._task.random
        size = min(max(int(GROWTH * self.n_drawn), LEAST_ROUND), MAX_ROUND)
        points = finder.sampler.uniform(max(size, self._task.batch_size or 0))
        self.n_drawn += len(points)
        self.n_rounds += 1
        steered = counts = True
        if self._feasible is not None:
            if finder.archive.roots or self.n_rounds % round(1 / UNSTEERED_SHARE):
                points = self._feasible.replace(points)
            else:
                steered, counts = False, not self._feasible.was_reached
        self._n_sampling += 1
        residuals = yield points
        self._n_sampling -= 1
        is_finite = residuals[:, 0] < np.inf
        if not is_finite.any():
            return False
        points, residuals = points[is_finite], residuals[is_finite]
        finder.system.n_equations = residuals.shape[1]
        finder.sample.add(points, residuals)
        remoteness, radii = finder.sample.rate(points, residuals)
        wildness, patience = random.uniform((2, len(points)))
        is_chosen = (remoteness < REMOTE) | (wildness < WILD_SHARE)
        order = np.argsort(remoteness, kind="stable")
        radii = np.minimum(NEIGHBOUR_SHARE * radii, MAX_RADIUS)
        for row in order[is_chosen[order]].tolist():
            is_patient = patience[row] < PATIENT_SHARE and self.n_rounds > 4
            descent = finder.descent(
                points[row], residuals[row], None, radii[row], is_patient, steered
            )
            self._waiting.append((descent, counts))
        return False


class Decades(Endless):
    promise = 0.5

    def __init__(self, task: Task, finder: Finder, feasible: FeasibleStarts | None) -> None:
        super().__init__(task, finder, feasible)
        self._waiting: list[tuple[Floats, Floats, bool]] = []

    def _next_job(self, n_running: int) -> Steps[bool] | None:
        finder = self._finder
        if not self._waiting:
            points = finder.sampler.over_decades(DECADES_ROUND)
            if self._feasible is not None:
                points = self._feasible.replace(points)
            is_patient = (self._task.random.uniform(len(points)) < PATIENT_SHARE).tolist()
            self._waiting = list(zip(points, finder.scales.size(points), is_patient, strict=True))
        start, sizes, patient = self._waiting.pop()
        return finder.pursue(finder.descent(start, None, sizes, MAX_RADIUS, patient), True)


class NearRoots(Endless):
    def __init__(self, task: Task, finder: Finder) -> None:
        super().__init__(task, finder, None)
        self._starts = NearRootStarts(finder.archive, task.random.bits)
        self._n_drawn = 0

    def _next_job(self, n_running: int) -> Steps[bool] | None:
        if (drawn := self._starts.draw()) is None:
            return None
        kind, start, sizes, radius = drawn
        self._n_drawn += 1
        is_steep = self._finder.assurance.steepness > STEEP
        self.promise = STEEP_PROMISE if is_steep else 1.0
        patient = is_steep or self._n_drawn % PATIENT_NEAR == 0
        return self._follow(kind, self._finder.descent(start, None, sizes, radius, patient))

    def _follow(self, kind: int, descent: Descent) -> Steps[bool]:
        has_found = yield from self._finder.pursue(descent)
        if has_found:
            self._starts.note_find(kind)
        return has_found


class GivenRootStarts:
    """The user's starting points."""

    promise = 1.0

    def __init__(self, task: Task, finder: Finder) -> None:
        self._finder = finder
        self.waiting: deque[tuple[Floats, Floats]] = deque()

    def next_job(self, n_running: int) -> Steps[bool] | None:
        if not self.waiting:
            return None
        finder, (start, residuals) = self._finder, self.waiting.popleft()
        sizes = np.where(finder.scales.size(start, 0) > 0, finder.scales.size(start), 1e-3)
        return finder.pursue(finder.descent(start, residuals, sizes, MAX_RADIUS, patient=True))
