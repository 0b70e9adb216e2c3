"""The user's Jacobian. It is called in this process, and is not journalled."""

import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ldpde._common.typing import Floats
from ldpde._problem.output import to_floats


class UserJacobian:
    def __init__(self, jac: Any, args: tuple[Any, ...], n_variables: int) -> None:
        if not callable(jac):
            raise TypeError(f"jac must be None or a function, got {reprlib.repr(jac)}")
        self._jac, self._args, self._n_variables = jac, args, n_variables
        self.n_calls = 0

    def __call__(self, x: Floats, n_residuals: int, is_complex: bool = False) -> NDArray[Any]:
        shape = (n_residuals, self._n_variables)
        expected = f"jac must return a row for each residual, shape {shape}"
        self.n_calls += 1
        try:
            returned = self._jac(x.copy(), *self._args)
            dense = returned.toarray() if hasattr(returned, "toarray") else returned
            matrix = np.array(dense, dtype=complex) if is_complex else to_floats(dense, expected)
            is_flat = min(shape) == 1 and matrix.ndim < 2 and matrix.size == max(shape)
            if matrix.shape != shape and not is_flat:
                raise ValueError(f"{expected}, but got shape {matrix.shape}")
        except Exception as error:
            error.add_note(f"while evaluating jac at the point x = {x.tolist()}")
            raise
        return matrix.reshape(shape)
