"""Between the coordinates of a fit's search and the user's parameters."""

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._problem import Problem

# A constraint is active if it stops a move by this share of each parameter's scale.
_PROBE = 1e-5
_OUTSIDE = 2  # times the way by which the probes are pushed back
_FREE = 0.4  # of a move is made if it is along the constraints, even beside a bound


class Coordinates:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._box = problem, problem.box
        self.low, self.high = problem.bounds[problem.is_free].T
        self.is_periodic = problem.box.space.period > 0
        self.has_constraints = problem.has_constraints

    def values(self, points: Floats) -> Floats:
        """Those of the free parameters, with no regard to constraints."""
        return self._box.to_user(points)[:, self._box.is_free]

    def places(self, values: Floats) -> tuple[Floats, Mask]:
        low, high = self.low, self.high
        values, turns = values.copy(), self.is_periodic
        values[:, turns] = low[turns] + (values[:, turns] - low[turns]) % (high[turns] - low[turns])
        inside = values.clip(low, high)
        return self._box.to_unit(self._whole(inside)), (inside == values).all(axis=1)

    def are_feasible(self, values: Floats) -> Mask:
        """To within the precision of a projection."""
        return self._problem.is_feasible(self._whole(values))

    def meet_constraints(self, points: Floats) -> Mask:
        return self._problem.satisfies(self._box.to_user(points))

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
        moves = _PROBE * scales[is_real, None] * np.eye(len(point))[is_real]
        probes = box.space.clip(point + np.vstack([moves, -moves]))
        # From outside all probes land on the constraints, so that their chords are true tangents.
        outward = box.differences(box.to_user(probes), self._user(probes)).sum(axis=0)
        ahead, behind = box.space.clip(point + _OUTSIDE * outward + np.array([moves, -moves]))
        slopes = box.differences(self._user(ahead), self._user(behind))[:, is_real]
        lengths = np.maximum((ahead - behind).max(axis=1), _PROBE * scales[is_real])
        _, shares, directions = np.linalg.svd(slopes / lengths[:, None])
        return None if shares[-1] > _FREE else directions[shares > _FREE]

    def _user(self, points: Floats) -> Floats:
        return self._problem.to_user(points, np.zeros((len(points), 1)))[0]

    def _whole(self, values: Floats) -> Floats:
        points = np.tile(self._box.bounds[:, 0], (len(values), 1))
        points[:, self._box.is_free] = values
        return points
