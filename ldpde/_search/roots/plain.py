"""What each search that solves equations needs: first values, plain descents, their endings."""

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.roots._root_descent import Descent
from ldpde._local.roots._system import EarlyEnd, System
from ldpde._local.roots.system import Point
from ldpde._problem.derivatives.comparison import judge, probes
from ldpde._problem.variables.space import TINY, Space
from ldpde._search.audit import Ending
from ldpde._search.starts import Sampler

FIRST_STEP = 0.05  # of a plain descent, in sizes
PATIENT_SHARE = 0.5  # of the descents; patience finds more roots, and makes dead ends dearer
FAR = 0.01  # in sizes: once a root is known, a dead end so far from zero hints at no other
SIZE_AT_ZERO = 1e-3  # of the box or of the user's 1, for a start on 0 or on a bound
FIRST_ROUND = 4  # points in the box, and as many over the decades, in the search for a first value
MAX_FAILED = 4096  # points, after which a function that has failed at all is given up
JAC_POINTS = 3  # at each of which differences must contradict the user's Jacobian


class PlainDescents:
    def __init__(self, task: Task, system: System, sampler: Sampler) -> None:
        self._task, self._system, self._sampler = task, system, sampler
        self._dead_ends: set[int] = set()
        self._plateau: Floats | None = None  # the sizes of the residuals, while all have had them
        self._has_varied = False
        self.has_run_off = False  # whether a descent has, towards an infinite bound

    def first_values(self) -> Steps[list[Point]]:
        """Sample until the number of equations is known, or f has failed too often."""
        points: list[Point] = []
        n_drawn = 0
        while not n_drawn or (not self._system.n_equations and n_drawn < MAX_FAILED):
            size = max(FIRST_ROUND, n_drawn // 4, (self._task.batch_size or 0) // 2)
            sample = np.vstack([self._sampler.uniform(size), self._sampler.over_decades(size)])
            points += yield from evaluated(self._system, sample)
            n_drawn += len(sample)
        return points

    def begin(self, start: Floats, is_over_decades: bool, early_end: EarlyEnd | None) -> Descent:
        space = self._task.space
        sizes = own_sizes(space, start) if is_over_decades else even_sizes(space, start)
        is_patient = self._task.random.chance() < PATIENT_SHARE
        return Descent(self._system, start, None, sizes, FIRST_STEP, early_end, is_patient, True)

    def ending(self, descent: Descent, knows_a_root: bool, far: float = FAR) -> Ending:
        """Of one that has run, and reached no root. Beyond `far`, a dead end is no novelty."""
        if descent.has_failed:
            return Ending.FAILED
        if descent.has_stalled:
            return Ending.STALLED
        space, first = self._task.space, descent.first_values
        has_faded = not space.is_bounded and np.abs(descent.values).max() < TINY
        self.has_run_off |= has_faded or bool(space.has_run_off(descent.point).any())
        if self._plateau is None:
            self._plateau = first
        is_flat = np.array_equal(abs(descent.values), first)
        self._has_varied |= not (is_flat and np.array_equal(first, self._plateau))
        if knows_a_root and descent.remaining > far:
            return Ending.KNOWN
        if is_flat and self._has_varied:  # no evidence that the rest of the box has no root
            return Ending.STALLED
        if (cell := descent.cell()) in self._dead_ends:
            return Ending.KNOWN
        self._dead_ends.add(cell)
        self._sampler.note_singular(descent.point)
        return Ending.NEW


def evaluated(system: System, points: Floats) -> Steps[list[Point]]:
    """Those of the points at which the system has residuals."""
    if not len(points):
        return []
    residuals = yield points
    (rows,) = np.nonzero(residuals[:, 0] < np.inf)
    if len(rows):
        system.n_equations = residuals.shape[1]
    return [Point(points[row], residuals[row].copy()) for row in rows]


def own_sizes(space: Space, points: Floats) -> Floats:
    """The sizes with which a descent begins at a start that was not drawn evenly."""
    sizes = space.size(points, 0)
    return np.where(sizes > TINY, sizes, SIZE_AT_ZERO * np.minimum(space.unit, 1))


def even_sizes(space: Space, point: Floats) -> Floats | None:
    """The same at one that was: a finite range is its variable's size."""
    return None if space.is_bounded else np.where(space.is_infinite, own_sizes(space, point), 1.0)


def check_jacobian(system: System, starts: list[Point]) -> Steps[bool]:
    """Drop the user's Jacobian if it is wrong at these points, and say whether it was."""
    if system.jacobian is None:
        return False
    space = system.space
    for x, residuals in starts[:JAC_POINTS]:
        given = system.jacobian(x, len(residuals))
        around = probes(
            x, np.maximum(own_sizes(space, x), space.magnitude(x)), space.low, space.high
        )
        if not judge(given, around - x, residuals, (yield around)):
            return False
    system.jacobian = None
    return True
