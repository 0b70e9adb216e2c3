"""Every root of one equation in one unknown, from a grid that is refined until it resolves f.

The first grid is even, and geometric towards 0 and the bounds. Each round then does the first of
these that applies:

1. It closes in on every new change of sign, which proves to be a root, or else a pole or a jump;
   and it descends from every low minimum of |f|, where the function may touch zero.
2. It halves every interval that may hide a root, and those in which f is not smooth. A root just
   beside a pole changes no sign on the grid, but the pole shows from far away as such roughness.

The search is complete when nothing applies. Noise is rough everywhere, so the evaluations spent on
roughness alone are limited, in proportion to those that the last root took.
"""

import math
from collections import deque
from typing import TypeVar

import numpy as np

from ldpde._common.typing import Floats, Indices, Mask
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.roots._root_descent import Descent
from ldpde._problem.variables.space import EPSILON
from ldpde._search.roots._interpolation import assess
from ldpde._search.roots.bracket import close_in
from ldpde._search.roots.finder import Finder

T = TypeVar("T", float, Floats)

FIRST_GRID = 512  # a feature that has no tails is missed if it is narrower than one of these cells
GRID_RATIO = 2.0  # between neighbouring distances from 0 or from a bound
PERIODS = 1.05  # the grid of a periodic variable covers this many
SMOOTH = 1e-8  # roughness above this share of the values is looked into
ROUGH_EVALUATIONS = 4000  # that are spent on roughness alone, since the last root
ROUGH_PATIENCE = 2  # times the evaluations until the last root, which are spent besides
DEPTH = 1e-30  # of the box or of the user's 1: the grid is not refined beyond that
NEAREST = 5e4  # resolutions from an anchor, at which the grid towards it ends
LOW = 1e-4  # of the usual size of f: a minimum above this is no root
DEEP = 0.5  # of its higher neighbour: a minimum above this is resolved, or noise
SPLIT = 0.49  # where an interval is halved; off the middle, so that no period can hide in the grid
BLUR = 2  # a root's blur reaches this many times as far as the furthest point that proved to be it
PLATEAU_STRIDE = 32  # of a run of zeros, the ends are judged, and one point in so many
PROMISE = 300.0  # far above the audit's, whose descents take much longer to meet every root


class Line:
    promise = PROMISE

    def __init__(self, task: Task, finder: Finder, known: Floats) -> None:
        """f is finite at the `known` points, which may be all that leads to its domain."""
        self._task, self._finder = task, finder
        self._least_move = float(task.space.resolution(np.zeros(1))[0])
        self._depth = DEPTH * min(float(task.space.unit[0]), 1)
        self._usual = 0.0  # the size of f over the even grid
        self._x, self._f = np.empty(0), np.empty(0)
        self._crossings: list[float] = []  # the changes of sign that have been located
        self._poles: list[float] = []  # those of them that are no roots
        self._blurs: list[tuple[float, float]] = []  # the centre and radius of each root
        self._tried: set[float] = set()  # minima
        self._waiting = deque([self._extend(self._first_grid(known))])
        self._n_unfinished = 1
        self._n_at_last_root = self._n_for_roughness = self._n_doubtful = self.n_rounds = 0

    @property
    def has_open_work(self) -> bool:
        return self._n_unfinished > 0

    def remark(self) -> str:
        """For a run that ended early: what was seen, and what to try."""
        return (
            f"A grid of {len(self._x)} points shows {len(self._poles)} poles or jumps, and does "
            f"not yet resolve the function in {self._n_doubtful or 'all'} of its intervals. Raise "
            "max_evals or max_time, or narrow the bounds; if the function is noisy, give tol."
        )

    def next_job(self, n_running: int) -> Steps[bool] | None:
        return self._counted(self._waiting.popleft()) if self._waiting else None

    def _counted(self, job: Steps[bool]) -> Steps[bool]:
        """The last job of a round plans the next."""
        if has_found := (yield from job):
            self._n_at_last_root, self._n_for_roughness = len(self._x), 0
        self._n_unfinished -= 1
        if not self._n_unfinished:
            self._waiting.extend(self._plan())
            self._n_unfinished = len(self._waiting)
            self.n_rounds += 1
        return has_found

    def _first_grid(self, known: Floats) -> Floats:
        space = self._task.space
        low, origin, high = space.low[0], space.origin[0], space.high[0]
        even = (np.arange(FIRST_GRID) + 0.25 + self._task.random.chance() / 2) / FIRST_GRID
        if space.period[0]:
            return np.union1d(0.5 + (even - 0.5) * (PERIODS * float(space.period[0])), known)
        parts = [space.corner + even, known]
        for anchor in {origin, *np.array([low, high])[~space.is_open[:, 0]]}:
            least = NEAREST * (self._resolution(anchor) + self._depth)
            distances = _geometric(least, 1 / (4 * FIRST_GRID))
            parts += [anchor - distances, np.array([anchor]), anchor + distances]
        if not space.is_bounded:
            far = _geometric(0.5, max(-low, high))
            parts += [-far, far]
        grid: Floats = np.unique(np.concatenate(parts).clip(low, high))
        return grid

    def _resolution(self, x: T) -> T:
        return self._least_move + EPSILON * abs(x)

    def _plan(self) -> list[Steps[bool]]:
        x, f = self._x, self._f
        is_blurred = self._is_blurred()
        signs = np.sign(f) * (f < math.inf)
        product = signs[:-1] * signs[1:]
        n_located = np.diff(np.searchsorted(np.sort(self._crossings), x))
        is_open = ~(is_blurred[:-1] & is_blurred[1:])
        jobs = [
            self._bracket(int(i))
            for i in np.flatnonzero((product < 0) & (n_located == 0) & is_open)
        ]
        jobs += [self._descend(i) for i in self._minima(product, is_blurred)]
        if jobs:
            return jobs

        resolution = self._resolution(x) + self._depth
        may_hide, roughness = assess(x, f, np.sort(self._poles), resolution)
        # A located crossing that the signs at the ends do not show has another beside it.
        is_unpaired = (product != 0) & ((product < 0) != (n_located % 2 == 1))
        may_hide |= is_unpaired & (np.diff(x) > 8 * resolution[1:])
        is_open &= self._may_be_feasible()
        is_halved = may_hide & is_open
        (rough,) = np.nonzero((roughness > SMOOTH) & is_open & ~may_hide)
        allowance = (
            ROUGH_EVALUATIONS + ROUGH_PATIENCE * self._n_at_last_root - self._n_for_roughness
        )
        rough = rough[np.argsort(-roughness[rough], kind="stable")[: (allowance + 3) // 4]]
        self._n_for_roughness += len(rough)
        is_halved[rough] = True
        if not is_halved.any() and not self._task.early_stopping:
            is_halved = np.diff(x) > np.diff(x).max() / 2
        self._n_doubtful = int(is_halved.sum())
        middles = (x[:-1] + SPLIT * np.diff(x))[is_halved]
        return [self._extend(middles)] if len(middles) else []

    def _is_blurred(self) -> Mask:
        """Which points of the grid cannot be told from a known root."""
        centres, radii = np.reshape(self._blurs, (-1, 2)).T
        depth = np.zeros(len(self._x) + 1, dtype=int)
        np.add.at(depth, np.searchsorted(self._x, centres - radii), 1)
        np.add.at(depth, np.searchsorted(self._x, centres + radii, side="right"), -1)
        return depth.cumsum()[:-1] > 0

    def _may_be_feasible(self) -> Mask | bool:
        """False where both ends break a constraint by more than it changes between them."""
        if self._finder.system.excess is None:
            return True
        excess = self._finder.system.excess(self._x[:, None])
        margins = np.minimum(excess[:-1], excess[1:]) - np.abs(np.diff(excess, axis=0))
        return np.asarray(~(margins > 0).any(axis=1))

    def _minima(self, product: Floats, is_blurred: Mask) -> Indices:
        """The points not yet tried at which f is 0, or may touch it nearby."""
        x, sizes, tol = self._x, np.abs(self._f), self._task.tol or 0
        padded = np.pad(sizes, 1, constant_values=math.inf)
        before, after = padded[:-2], padded[2:]
        is_low = (sizes <= LOW * self._usual) & (sizes < DEEP * np.maximum(before, after))
        is_minimum = (sizes < before) & (sizes <= after) & (is_low | (sizes <= 2 * tol))
        is_minimum &= ~np.convolve(product < 0, [True, True])
        centres = np.sort([centre for centre, _ in self._blurs])
        ends = np.pad(x, 1, mode="edge")
        is_minimum &= np.searchsorted(centres, ends[:-2]) == np.searchsorted(
            centres, ends[2:], "right"
        )
        is_sampled = (before > 0) | (after > 0)
        if not self.n_rounds:
            is_sampled[::PLATEAU_STRIDE] = True
        (rows,) = np.nonzero(np.where(sizes == 0, is_sampled, is_minimum) & ~is_blurred)
        return rows[[point not in self._tried for point in x[rows].tolist()]]

    def _extend(self, points: Floats) -> Steps[bool]:
        values = (yield points[:, None])[:, 0]
        if not len(self._x):
            is_even = (values < math.inf) & (np.gradient(points) > 0.5 / FIRST_GRID)
            if is_even.any():
                self._usual = float(np.quantile(np.abs(values[is_even]), 0.9))
        rows = np.searchsorted(self._x, points)
        self._x, self._f = np.insert(self._x, rows, points), np.insert(self._f, rows, values)
        return False

    def _bracket(self, row: int) -> Steps[bool]:
        low, high = zip(
            self._x[row : row + 2].tolist(), self._f[row : row + 2].tolist(), strict=True
        )
        x, value = yield from close_in(low, high, self._resolution)
        self._crossings.append(min(x, math.nextafter(high[0], 0)))
        is_root = has_found = False
        if abs(value) <= max(abs(low[1]), abs(high[1])):
            is_root, has_found = yield from self._settle(x, value, high[0] - low[0])
        if not is_root:
            self._poles.append(x)
        return has_found

    def _descend(self, row: int) -> Steps[bool]:
        x, around = float(self._x[row]), self._x[max(row - 1, 0) : row + 2]
        self._tried.add(x)
        _, has_found = yield from self._settle(x, self._f[row], around[-1] - around[0])
        return has_found

    def _settle(self, x: float, value: float, width: float) -> Steps[tuple[bool, bool]]:
        """Descend from x; say whether that ends at a root within `width`, and at a new one."""
        finder, start = self._finder, np.array([x])
        sizes = finder.space.size(start, width)
        descent = Descent(finder.system, start, np.array([value]), sizes, width / sizes[0])
        root, is_new = yield from finder.settle(descent, began_close=True)
        if root is None:
            return False, False
        end = descent.point
        distance = abs(finder.space.difference(end, root.point.x)[0])
        self._blurs.append((end[0], BLUR * distance if root.isolated else 0))
        return abs(end[0] - x) <= width, is_new


def _geometric(least: float, most: float) -> Floats:
    """From `most` down to just above `least`, in steps of GRID_RATIO."""
    return most * GRID_RATIO ** -np.arange(math.log(most / least, GRID_RATIO))
