"""What the ways in to a system of equations share: from their arguments to a driver's."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ldpde._api.arguments import driver_options
from ldpde._common.typing import Floats
from ldpde._problem import problem_factory
from ldpde._problem.derivatives.user_jacobian import UserJacobian
from ldpde._problem.output import VectorOutput
from ldpde._problem.variables.bounds import Variables
from ldpde._problem.variables.box import Box
from ldpde._run.evaluation.objective import adapt

MAX_UNKNOWNS = 200  # a step costs their number cubed
EVALS_PER_UNKNOWN = 100_000  # the default budget
MAX_DEFAULT_EVALS = 1_000_000
NO_INTEGERS = "its descents need continuous variables; minimise the sum of squares instead"
WRONG_JAC = "jac disagrees with finite differences, so they were used instead. Is it transposed?"


class Equations:
    """`residuals` and `jac` take a vector and `args`. `parameters` are those of the way in."""

    def __init__(
        self,
        name: str,
        residuals: Callable[..., Any],
        jac: Callable[..., Any] | None,
        args: tuple[Any, ...],
        variables: Variables,
        x0: Any,
        parameters: Mapping[str, Any],
    ) -> None:
        for index in np.flatnonzero(variables.is_integer)[:1]:
            mention = variables.mention(index)
            raise ValueError(f"{name} cannot take {mention} as an Integer: {NO_INTEGERS}")
        vectorized = parameters["vectorized"]
        self.objective = adapt(residuals, args, vectorized=vectorized, vector=True, complex_ok=True)
        self.make_problem = problem_factory(variables, x0=x0, centred=True)
        self.box = box = Box(variables, centred=True)
        if box.dim > MAX_UNKNOWNS:
            raise ValueError(f"{name} takes up to {MAX_UNKNOWNS} unknowns, got {box.dim}")
        budget = min(EVALS_PER_UNKNOWN * max(box.dim, 1), MAX_DEFAULT_EVALS)
        self.options = driver_options(parameters, budget)
        self._jac = None if jac is None else UserJacobian(jac, args, len(box.bounds))

    @property
    def jacobian(self) -> Callable[[Floats, int], Floats] | None:
        """The user's, for a `System`."""
        return None if self._jac is None else self._jacobian

    @property
    def njev(self) -> int:
        return self._jac.n_calls if self._jac else 0

    @property
    def is_complex(self) -> bool:
        """Whether the residuals are. Each then makes two, its real part first."""
        output = self.objective.output
        return isinstance(output, VectorOutput) and output.is_complex

    def _jacobian(self, x: Floats, n_rows: int) -> Floats:
        assert self._jac is not None
        box = self.box
        (point,) = box.to_user(x[None])
        if self.is_complex:
            matrix = self._jac(point, n_rows // 2, is_complex=True)
            matrix = np.stack([matrix.real, matrix.imag], axis=1).reshape(n_rows, -1)
        else:
            matrix = self._jac(point, n_rows)
        return np.ascontiguousarray(matrix[:, box.is_free] * box.stretch(point))
