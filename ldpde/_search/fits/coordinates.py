"""Between the unit box of a fit's search and the user's parameters."""

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._problem import Problem
from ldpde._problem.derivatives.user_jacobian import UserJacobian
from ldpde._problem.output import VectorOutput

# A constraint is active if it stops a move by this share of each parameter's scale.
_PROBE = 1e-5
_OUTSIDE = 2  # times the way by which the probes are pushed back
_FREE = 0.4  # of a move is made if it is along the constraints, even beside a bound


class Coordinates:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._box = problem, problem.box
        self._low, self._high = problem.bounds[problem.is_free].T
        self._is_periodic = problem.box.period > 0

    def values(self, points: Floats) -> Floats:
        return self._user(points)[:, self._box.is_free]

    def places(self, values: Floats) -> tuple[Floats, Mask]:
        low, high = self._low, self._high
        values = np.where(self._is_periodic, low + (values - low) % (high - low), values)
        points = np.tile(self._box.bounds[:, 0], (len(values), 1))
        points[:, self._box.is_free] = inside = values.clip(low, high)
        return self._box.to_unit(points), (inside == values).all(axis=1)

    def projected(self, point: Floats) -> Floats:
        if not self._problem.has_constraints:
            return point
        (user,) = self._user(point[None])
        is_feasible = (user == self._box.to_user(point[None])).all()
        return point if is_feasible else self._box.to_unit(user[None])[0]

    def tangents(self, point: Floats, scales: Floats) -> Floats | None:
        """From the slopes of the projection on the feasible set, which cost no evaluation."""
        if not self._problem.has_constraints:
            return None
        is_real, box = self._box.grid == 0, self._box
        moves = _PROBE * scales[:, None] * np.eye(len(point))[is_real]
        probes = (point + np.vstack([moves, -moves])).clip(0, 1)
        # From outside all probes land on the constraints, so that their chords are true tangents.
        outward = box.differences(box.to_user(probes), self._user(probes)).sum(axis=0)
        ahead, behind = (point + _OUTSIDE * outward + np.array([moves, -moves])).clip(0, 1)
        slopes = box.differences(self._user(ahead), self._user(behind))[:, is_real]
        lengths = np.maximum((ahead - behind).max(axis=1), _PROBE * scales)
        _, shares, directions = np.linalg.svd(slopes / lengths[:, None])
        return None if shares[-1] > _FREE else directions[shares > _FREE]

    def _user(self, points: Floats) -> Floats:
        return self._problem.to_user(points, np.zeros((len(points), 1)))[0]


class UnitJacobian:
    """The user's Jacobian, of the search's residuals by the search's variables."""

    def __init__(self, jacobian: UserJacobian, problem: Problem, output: VectorOutput) -> None:
        self._jacobian, self._problem, self._output = jacobian, problem, output

    def __call__(self, point: Floats) -> Floats | None:
        """None where it is not finite, or where the search's point stands for its projection."""
        problem, is_complex = self._problem, self._output.is_complex
        (x,) = problem.box.to_user(point[None])
        if problem.has_constraints and not problem.is_feasible(x[None])[0]:
            return None
        matrix = self._jacobian(x, (self._output.width or 0) // (1 + is_complex), is_complex)
        if is_complex:
            matrix = np.stack([matrix.real, matrix.imag], axis=1).reshape(-1, len(x))
        slopes: Floats = (matrix[:, problem.is_free] * problem.box.stretch(x))[:, problem.grid == 0]
        if problem.has_constraints:  # the last residual is the distance from the feasible set
            slopes = np.vstack([slopes, np.zeros_like(slopes[0])])
        return slopes if np.isfinite(slopes).all() else None
