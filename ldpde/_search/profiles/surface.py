"""The values around one fit, on the scale of their significance."""

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.protocol import Steps
from ldpde._problem import Problem
from ldpde._problem.variables.space import wrap

_PROBE = 1e-6  # of each variable's size: a constraint is active if it stops such a move
_PUSHED_BACK = 1e-2  # of a probe: a shorter way back is no constraint's doing
_UNMOVED = 1e-5  # of its way from the fit: what a projection may move a held variable
_MAX_SECANTS = 10


class Surface:
    """In the search's coordinates. A *rise* of 1 is what one standard error is worth."""

    def __init__(self, problem: Problem, point: Floats, value: float, dispersion: float) -> None:
        self.problem, self.space = problem, problem.box.space
        self.centre, self.value, self.dispersion = self.inside(point), value, dispersion
        self.is_real: Mask = self.space.grid == 0
        self.unit = np.minimum(self.space.unit, 1)  # a size for a variable that is 0
        sizes = self.space.magnitude(self.centre, 0.0)
        self.sizes = np.where(sizes > 0, sizes, self.unit)

    def inside(self, points: Floats) -> Floats:
        """An angle goes to its middle image, and all else is clipped."""
        period = self.space.period
        return self.space.clip(np.where(period > 0, 0.5 + wrap(points - 0.5, period), points))

    def room(self, point: Floats) -> Floats:
        """(2, dim): how far each variable can go down and up."""
        space = self.space
        distances = np.array([point - space.low, space.high - point])
        return np.where(space.period > 0, space.period / 2, distances)

    def rises(self, points: Floats) -> Steps[Floats]:
        """Infinite for a point that is NaN. One that breaks the constraints is projected."""
        is_known = ~np.isnan(points).any(axis=1)
        rises, points = np.full(len(points), np.inf), self.inside(points[is_known])
        if len(points):
            values = yield points
            if self.problem.has_constraints:
                values = self.problem.to_user(points, values)[1]
            rises[is_known] = (values - self.value) / self.dispersion
        return rises

    def pushes(self, points: Floats) -> Floats:
        """How the constraints move each point."""
        if not self.problem.has_constraints:
            return np.zeros_like(points)
        placed, _ = self.problem.to_user(points, np.zeros((len(points), 1)))
        return self.problem.box.differences(placed, self.problem.box.to_user(points))

    def restored(self, points: Floats, held: int) -> Floats:
        """Points nearby that meet the constraints with one variable unmoved; NaN where none does.

        A projection moves that variable too. So the others go on, along their part of it, until a
        secant says that it no longer would.
        """
        points = self.inside(points)
        if not self.problem.has_constraints:
            return points
        allowed = _UNMOVED * np.abs(self.space.difference(points, self.centre)[:, held])
        for _ in range(_MAX_SECANTS):
            moves = self.pushes(points)
            before, moves[:, held] = moves[:, held].copy(), 0
            is_off = np.abs(before) > allowed
            points = self.inside(points + moves)
            if not is_off.any():
                break
            after = self.pushes(points)[:, held]
            further = np.zeros(len(points))
            np.divide(after, before - after, out=further, where=is_off & (abs(after) < abs(before)))
            points = self.inside(points + further[:, None] * moves)
        return np.where(is_off[:, None], np.nan, points)

    def tangents(self, is_moved: Mask) -> Floats:
        """Rows that span the moves of those variables which the active constraints allow."""
        sizes, axes = self.sizes[is_moved], np.eye(len(is_moved))[is_moved]
        moves = _PROBE * sizes[:, None] * axes
        pushes = self.pushes(self.inside(self.centre + np.vstack([moves, -moves])))
        is_stopped = np.abs(pushes / self.sizes).max(axis=1, initial=0) > _PUSHED_BACK * _PROBE
        if not is_stopped.any():
            return axes * self.sizes
        normals = pushes[is_stopped][:, is_moved] * sizes
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
        _, strengths, directions = np.linalg.svd(normals)
        tangents: Floats = (directions[(strengths > _PUSHED_BACK).sum() :] * sizes) @ axes
        return tangents
