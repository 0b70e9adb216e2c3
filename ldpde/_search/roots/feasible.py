"""Starts that meet the constraints.

Projection alone would put them all on the border, where ordered angles coincide and Jacobians are
singular. So a population of feasible points also walks at random: each tries a move, and takes it
if it stays feasible. The moves are symmetric, so the walkers spread evenly over the feasible set,
however small that is. Only the constraints are called, never the residuals.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.protocol import Task
from ldpde._search.starts import Sampler

# From points to their projections, and which of those are feasible.
Project: TypeAlias = Callable[[Floats], tuple[Floats, Mask]]

N_WALKERS = 48
FIRST_MOVES = 10  # of each walker before its first use, for each variable
LATER_MOVES = 8  # between two uses; more make the starts more independent, and call the constraints
PROJECTED_SHARE = 0.15  # of the starts: they find the parts that no walker has reached
DECADES = 2  # over which the lengths of the moves are spread


class FeasibleStarts:
    def __init__(self, excess: Callable[[Floats], Floats], project: Project, task: Task) -> None:
        self._excess, self._project, self._random = excess, project, task.random
        self._space, self._sampler = task.space, Sampler(task.random, task.space)
        self._spare: list[Floats] = []
        self._walkers: Floats | None = None

    @property
    def was_reached(self) -> bool:
        return self._walkers is not None

    def instead_of(self, start: Floats) -> Floats | None:
        """An even start that is feasible, for one that is not; it owes nothing to the residuals."""
        if self._is_feasible(start[None])[0]:
            return None
        self._spare = self._spare or list(self.replace(self._sampler.uniform(N_WALKERS)))
        return self._spare.pop()

    def replace(self, points: Floats) -> Floats:
        """Feasible points for those that are not, as far as any are known."""
        points, random = points.copy(), self._random
        is_feasible = self._is_feasible(points)
        is_projected = random.uniform(len(points)) < (PROJECTED_SHARE if self.was_reached else 1)
        if len(rows := np.flatnonzero(is_projected & ~is_feasible)):
            projected, is_feasible[rows] = self._project(points[rows])
            points[rows] = np.where(is_feasible[rows, None], projected, points[rows])
        found = points[is_feasible]
        if self._walkers is None:
            if not len(found):
                return points
            self._walkers = found[np.arange(N_WALKERS) % len(found)]
            self._walk(self._walkers, FIRST_MOVES * points.shape[1])
            is_feasible[rows] = False  # no more than the usual share is to lie on the border
        elif len(found):
            self._walkers[random.integers(N_WALKERS, 1)] = found[-1]
        waiting = np.flatnonzero(~is_feasible)
        for first in range(0, len(waiting), N_WALKERS):
            rows = waiting[first : first + N_WALKERS]
            self._walk(self._walkers, LATER_MOVES)
            points[rows] = self._walkers[np.argsort(random.uniform(N_WALKERS))[: len(rows)]]
        return points

    def _walk(self, walkers: Floats, n_moves: int) -> None:
        """In turn along the difference of two other walkers, and along one variable."""
        random, (n, dim) = self._random, walkers.shape
        for turn in range(n_moves):
            lengths = 10 ** (-DECADES * random.uniform((n, 1)))
            a, b = walkers[random.integers(n, (2, n))]
            moves = a - b
            if turn % 2:
                # Walkers that coincide must still be able to part.
                least = 10 ** (-3 * DECADES * random.uniform((n, 1)))
                spread = 3 * np.abs(moves) + least * self._space.magnitude(walkers)
                is_moved = random.integers(dim, (n, 1)) == np.arange(dim)
                moves = is_moved * spread * (2 * random.uniform((n, 1)) - 1)
            trials = walkers + lengths * moves
            (rows,) = np.nonzero(self._space.contains(trials))
            rows = rows[self._is_feasible(trials[rows])]
            walkers[rows] = trials[rows]

    def _is_feasible(self, points: Floats) -> Mask:
        return np.asarray((self._excess(points) <= 0).all(axis=1))
