"""The values around one fit, on the scale of their significance."""

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.protocol import Steps
from ldpde._problem import Problem
from ldpde._problem.variables.space import wrap

_PROBE = 1e-6  # of each variable's size: a constraint is active if it stops such a move
_PUSHED_BACK = 1e-2  # of a probe: a shorter way back is no constraint's doing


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
        """Where a point breaks the constraints, that of the one which stands for it."""
        points = self.inside(points)
        values = yield points
        if self.problem.has_constraints:
            values = self.problem.to_user(points, values)[1]
        return (values - self.value) / self.dispersion

    def pushes(self, points: Floats) -> Floats:
        """How the constraints move each point."""
        if not self.problem.has_constraints:
            return np.zeros_like(points)
        placed, _ = self.problem.to_user(points, np.zeros((len(points), 1)))
        return self.problem.box.differences(placed, self.problem.box.to_user(points))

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
