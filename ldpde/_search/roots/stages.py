"""Where the descents start that explore for roots. They prove nothing: the audit does that."""

from collections import deque

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.roots._root_descent import Descent
from ldpde._local.roots.system import length
from ldpde._search.roots._starts import NearRootStarts
from ldpde._search.roots.feasible import FeasibleStarts
from ldpde._search.roots.finder import Finder
from ldpde._search.roots.plain import PATIENT_SHARE, even_sizes, own_sizes
from ldpde._search.roots.sample import Sample

GROWTH = 0.25  # of the even sample, with each round
LEAST_ROUND = 16  # points
MAX_ROUND = 1024  # points
REMOTE = 0.7  # the remoteness above which a point of the even sample starts no descent
NEIGHBOUR_SHARE = 0.6  # of the distance to the neighbours: the first step
MAX_RADIUS = 0.5  # of the first step, in sizes
HASTY_ROUNDS = 4  # of the even sample, in which no descent is patient
PATIENT_NEAR = 4  # one in so many of the descents from the roots found is patient
UNSTEERED_ROUNDS = 4  # one in so many ignores the constraints, until a root is known
DECADES_ROUND = 64  # starts drawn at once
TWIN_OVERHANG = 0.1  # how far outside the box a predicted twin may lie
MAX_TWIN_DISTANCE = 1e6  # in sizes; a smaller bend is rounding


class EvenSample:
    """The points of an even sample at which all the residuals may vanish nearby.

    Its rounds without the constraints tell a system with no root from one with no feasible root.
    """

    promise = 1.0

    def __init__(self, task: Task, finder: Finder, feasible: FeasibleStarts | None) -> None:
        self._task, self._finder, self._feasible = task, finder, feasible
        self.sample = Sample(task.dim)
        self._waiting: deque[Descent] = deque()
        self._n_sampling = self.n_drawn = self.n_rounds = 0

    def next_job(self, n_running: int) -> Steps[bool] | None:
        if self._waiting:
            return self._finder.pursue(self._waiting.popleft())
        return None if self._n_sampling and n_running else self.round()

    def round(self) -> Steps[bool]:
        """Evaluate more points, and line up descents from the promising ones, the best first."""
        finder, space = self._finder, self._task.space
        size = min(max(int(GROWTH * self.n_drawn), LEAST_ROUND), MAX_ROUND)
        points = finder.sampler.latin_hypercube(max(size, self._task.batch_size or 0))
        self.n_drawn += len(points)
        self.n_rounds += 1
        steered = bool(finder.known.roots or self.n_rounds % UNSTEERED_ROUNDS)
        if self._feasible is not None and steered:
            points = self._feasible.replace(points)
        self._n_sampling += 1
        residuals = yield points
        self._n_sampling -= 1
        is_finite = residuals[:, 0] < np.inf
        if not is_finite.any():
            return False
        points, residuals = points[is_finite], residuals[is_finite]
        finder.system.n_equations = residuals.shape[1]
        self.sample.add(points, residuals)
        remoteness, radii = self.sample.rate(points, residuals)
        patience = self._task.random.uniform(len(points))
        order = np.argsort(remoteness, kind="stable")
        radii = np.minimum(NEIGHBOUR_SHARE * radii, MAX_RADIUS)
        for row in order[remoteness[order] < REMOTE].tolist():
            is_patient = patience[row] < PATIENT_SHARE and self.n_rounds > HASTY_ROUNDS
            sizes = even_sizes(space, points[row])
            descent = finder.descent(
                points[row], residuals[row], sizes, radii[row], is_patient, steered
            )
            self._waiting.append(descent)
        return False


class Decades:
    """Starts over the decades towards 0, the bounds and singular points, and at the roots' sizes."""

    promise = 0.5

    def __init__(self, task: Task, finder: Finder, feasible: FeasibleStarts | None) -> None:
        self._task, self._finder, self._feasible = task, finder, feasible
        self._waiting: list[tuple[Floats, Floats, bool]] = []

    def next_job(self, n_running: int) -> Steps[bool] | None:
        finder = self._finder
        if not self._waiting:
            points = finder.sampler.guided(DECADES_ROUND)
            if self._feasible is not None:
                points = self._feasible.replace(points)
            is_patient = (self._task.random.uniform(len(points)) < PATIENT_SHARE).tolist()
            sizes = own_sizes(finder.space, points)
            self._waiting = list(zip(points, sizes, is_patient, strict=True))
        start, sizes, patient = self._waiting.pop()
        return finder.pursue(finder.descent(start, None, sizes, MAX_RADIUS, patient))


class NearRoots:
    promise = 1.0

    def __init__(self, task: Task, finder: Finder) -> None:
        self._finder, self._starts = finder, NearRootStarts(finder.known, task.random.bits)
        self._n_drawn = 0

    def next_job(self, n_running: int) -> Steps[bool] | None:
        if (drawn := self._starts.draw()) is None:
            return None
        kind, start, sizes, radius = drawn
        self._n_drawn += 1
        patient = self._n_drawn % PATIENT_NEAR == 0
        return self._follow(kind, self._finder.descent(start, None, sizes, radius, patient))

    def _follow(self, kind: int, descent: Descent) -> Steps[bool]:
        has_found = yield from self._finder.pursue(descent)
        if has_found:
            self._starts.note_find(kind)
        return has_found


class Twins:
    """A start for each new root, where its model bends back to zero: the likeliest of all.

    A root that any stage has reached is such work too, from before it has been examined.
    """

    promise = 4.0

    def __init__(self, finder: Finder) -> None:
        self._finder, self._n_running = finder, 0

    @property
    def has_open_work(self) -> bool:
        return bool(self._finder.n_examining or self._finder.fresh or self._n_running)

    def next_job(self, n_running: int) -> Steps[bool] | None:
        finder = self._finder
        while finder.fresh:
            root = finder.fresh.pop()
            if root.model and (distance := length(root.model.twin)) < MAX_TWIN_DISTANCE:
                twin = root.point.x + root.model.twin * root.sizes
                if finder.space.room(twin).min() > -TWIN_OVERHANG:
                    return self._follow(finder.descent(twin, None, root.sizes, distance / 2))
        return None

    def _follow(self, descent: Descent) -> Steps[bool]:
        self._n_running += 1
        has_found = yield from self._finder.pursue(descent)
        self._n_running -= 1
        return has_found


class GivenRootStarts:
    """The user's starting points."""

    promise = 1.0

    def __init__(self, finder: Finder) -> None:
        self._finder, self._n_running = finder, 0
        self.waiting: deque[tuple[Floats, Floats]] = deque()

    @property
    def has_open_work(self) -> bool:
        return bool(self.waiting or self._n_running)

    def evaluate(self, points: Floats) -> Steps[None]:
        """Line up those of these starts that have residuals."""
        if len(points):
            residuals = yield points
            for row in np.flatnonzero(residuals[:, 0] < np.inf):
                self._finder.system.n_equations = residuals.shape[1]
                self.waiting.append((points[row], residuals[row].copy()))

    def next_job(self, n_running: int) -> Steps[bool] | None:
        return self._follow(*self.waiting.popleft()) if self.waiting else None

    def _follow(self, start: Floats, residuals: Floats) -> Steps[bool]:
        finder = self._finder
        descent = finder.descent(start, residuals, own_sizes(finder.space, start), MAX_RADIUS, True)
        self._n_running += 1
        _, has_found = yield from finder.settle(descent, began_close=True)
        self._n_running -= 1
        return has_found
