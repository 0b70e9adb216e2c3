"""Checks on the Jacobian that the user gives for residuals."""

from typing import Any

import numpy as np

from ldpde._common.typing import Floats
from ldpde._problem.output import Output, OutputError, VectorOutput, is_bare_failure


class JacobianOutput(Output):
    """One row for each point: the Jacobian's columns in turn, each laid out as the residuals."""

    is_derivative = True

    def __init__(self, residuals: VectorOutput) -> None:
        self._residuals = self._columns = residuals

    def one(self, returned: Any) -> Floats:
        if is_bare_failure(returned):
            row: Floats = self.failure(1)[0]
            return row
        if self._residuals.width is None:  # in a worker that has seen none yet
            self._columns = VectorOutput(self._residuals.complex_ok)
        else:
            self._columns = self._residuals
        dense = returned.toarray() if hasattr(returned, "toarray") else returned
        matrix = self._columns.to_numbers(dense, "jac must return a matrix of {} numbers")
        if matrix.ndim < 2 and self.n_variables in (1, matrix.size):
            matrix = matrix.reshape(-1, self.n_variables)
        self._check_shape(matrix.shape)
        return self._columns.checked(np.ascontiguousarray(matrix.T), "jac").ravel()

    def adopt(self, values: Floats, theirs: Output) -> Floats:
        assert isinstance(theirs, JacobianOutput)
        if np.isnan(values).all():
            return self.failure(len(values))
        columns = values.reshape(len(values) * self.n_variables, -1)
        columns = columns.view(complex) if theirs._columns.is_complex else columns
        self._check_shape((columns.shape[1], self.n_variables))
        return self._residuals.checked(columns, "jac").reshape(len(values), -1)

    def failure(self, n: int) -> Floats:
        return np.full((n, self.n_variables * (self._residuals.width or 1)), np.nan)

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        count = self._residuals.count
        if len(shape) != 2 or shape != (count or shape[0], self.n_variables):
            raise OutputError(
                "jac must return a row for each residual, shape "
                f"({count or 'm'}, {self.n_variables}), but got shape {shape}"
            )
