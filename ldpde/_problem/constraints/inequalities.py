"""What a search for roots needs beside the residuals, carried over to its coordinates."""

from typing import Any

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._problem.constraints.forms import Constraints, probe_point
from ldpde._problem.constraints.projection import Projection
from ldpde._problem.variables.box import Box


class Inequalities:
    """Constraints on roots. They steer the search, but the residuals are called anywhere."""

    def __init__(self, constraints: list[Any], box: Box, vectorized: bool) -> None:
        self._constraints, self._box = Constraints(constraints, probe_point(box), vectorized), box
        if self._constraints.is_equality.any():
            raise ValueError("find_roots takes no equality constraints: add them to the residuals")
        self.count = len(self._constraints.is_equality)
        self._projection = Projection(self._constraints, box)

    def excess(self, points: Floats) -> Floats:
        """A row for each point, which meets the constraints if none of it is positive."""
        return np.ascontiguousarray(self._constraints(self._box.to_user(points)))

    def project(self, points: Floats) -> tuple[Floats, Mask]:
        """The nearest feasible points, and which of them were reached."""
        projected = self._projection(self._box.to_user(points))
        return self._box.to_unit(projected.points), projected.feasible
