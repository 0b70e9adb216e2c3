"""What a descent works on: the real variables, with any integers held, and their functions."""

from collections.abc import Callable

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import with_details
from ldpde._jobs.protocol import Steps, Task
from ldpde._problem.constraints.view import SearchConstraints


class Cell:
    """Its points have the real variables only. `whole_point` gives the integers.

    `transform` is applied to the residuals of a fit.
    """

    def __init__(
        self, task: Task, whole_point: Floats, transform: Callable[[Floats], Floats] | None = None
    ) -> None:
        assert task.constraints is not None
        self.constraints: SearchConstraints = task.constraints
        self._is_real, self._whole_point = task.space.grid == 0, whole_point
        self.space = task.space if self._is_real.all() else task.space.part(self._is_real)
        self.has_gradient = task.details == "gradient"
        self._has_details = task.details in ("outputs", "residuals")
        self._transform = transform
        self.n_hard = self.constraints.n_hard

    def whole(self, points: Floats) -> Floats:
        if self.space.dim == len(self._is_real):
            return points
        whole = np.tile(self._whole_point, (len(points), 1))
        whole[:, self._is_real] = points
        return whole

    def excess(self, points: Floats) -> Floats:
        """Of the hard rows."""
        return self.constraints.excess(self.whole(points))

    def normals(self, point: Floats, excess: Floats, steps: Floats) -> Floats:
        whole_steps = np.zeros(len(self._is_real))
        whole_steps[self._is_real] = steps
        return self.constraints.normals(self.whole(point[None])[0], excess, whole_steps)

    def evaluate(self, points: Floats, excess: Floats) -> Steps[Floats]:
        """At points that meet the hard rows: their levels, and then any residuals.

        The value of a failed evaluation is +inf, and the rest of its row may be missing.
        """
        self.constraints.admit(self.whole(points), excess)
        if not self._has_details:
            return np.column_stack([(yield points), excess])
        values, details = yield from with_details(points)
        if self.constraints.has_outputs:
            values, details = details[:, 0], details[:, 1:]
            values[~np.isfinite(details).all(axis=1) | np.isnan(values)] = np.inf
        elif self._transform:
            details = self._transform(details)
        return np.column_stack([values, excess, details])
