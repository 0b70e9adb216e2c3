"""The ways to state constraints, read into one vector function."""

import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._problem.derivatives.user_jacobian import UserJacobian

_FORMS = (
    "a callable g(x) <= 0, a LinearConstraint, NonlinearConstraint or Bounds, "
    "or a dict with 'type' and 'fun'"
)


def as_list(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    if isinstance(constraints, Iterable) and not isinstance(constraints, Mapping | str):
        return list(constraints)
    return [constraints]


class Constraint(NamedTuple):
    name: str
    function: Callable[[Floats], Floats]  # from (n, n_variables) to (n, size)
    low: Any
    high: Any
    matrix: Floats | None = None  # (size, n_variables), if it is linear
    jac: Callable[[Floats], Any] | None = None  # the user's, of one point


class Constraints:
    """Maps points (n, n_variables) to excesses (n, rows): <= 0 is met, or == 0 for an equality.

    Each constraint is tried at `probe`, so that its faults show before f is ever called.
    """

    def __init__(self, constraints: list[Any], probe: Floats, vectorized: bool) -> None:
        self.parts = [
            _read(constraint, f"constraints[{index}]", probe, vectorized)
            for index, constraint in enumerate(constraints)
        ]
        self.probe = probe
        self._sizes = [part.function(probe[None]).shape[1] for part in self.parts]
        low, high = np.hstack(
            [
                read_limits(part.name, part.low, part.high, size)
                for part, size in zip(self.parts, self._sizes, strict=True)
            ]
        )
        (upper,) = np.nonzero(high < np.inf)
        (lower,) = np.nonzero((low > -np.inf) & (low < high))
        self._outputs = np.r_[upper, lower]
        self._limits = np.r_[high[upper], low[lower]]
        self._signs = np.r_[np.ones(len(upper)), -np.ones(len(lower))]
        self.is_equality: Mask = (low == high)[self._outputs]
        self.part_of_row = np.repeat(np.arange(len(self.parts)), self._sizes)[self._outputs]
        self.n_points_tried = 0

    def __call__(self, points: Floats, skipped: Collection[int] = ()) -> Floats:
        """The rows of the `skipped` parts are not computed, and mean nothing."""
        if not len(points):
            return np.empty((0, len(self._outputs)))
        self.n_points_tried += len(points)
        outputs = [
            np.zeros((len(points), self._sizes[index]))
            if index in skipped
            else part.function(points)
            for index, part in enumerate(self.parts)
        ]
        excess: Floats = np.concatenate(outputs, axis=1)[:, self._outputs] - self._limits
        excess *= self._signs
        excess[np.isnan(excess)] = np.inf
        return excess

    def jacobian(self, index: int, points: Floats) -> Floats:
        """The derivatives, (n, its rows, n_variables), of a part that has a matrix or a `jac`."""
        part, rows = self.parts[index], self.part_of_row == index
        if part.matrix is None:
            jac = UserJacobian(part.jac, (), len(self.probe))
            matrices = np.array([jac(point, self._sizes[index]) for point in points])
        else:
            matrices = np.broadcast_to(part.matrix, (len(points), *part.matrix.shape))
        own_outputs = self._outputs[rows] - sum(self._sizes[:index])
        derivatives: Floats = matrices[:, own_outputs] * self._signs[rows, None]
        return derivatives

    def violations(self, excess: Floats) -> Floats:
        return np.where(self.is_equality, np.abs(excess), np.maximum(excess, 0))


class _UserFunction:
    """Calls a constraint on copies of the points, and checks what comes back."""

    def __init__(
        self, function: Callable[[Floats], Any], name: str, probe: Floats, vectorized: bool
    ) -> None:
        self._function, self._name = function, name
        self._takes_batches = False
        self._size: int | None = None
        try:
            self._size = self(probe[None]).shape[1]
        except (IndexError, ValueError):
            if not vectorized:
                raise
            self._takes_batches = True  # written like f, as X[:, 0] or X.sum(axis=1)
            self._size = self(probe[None]).shape[1]

    def __call__(self, points: Floats) -> Floats:
        returned: list[Any] = []
        try:
            if self._takes_batches:
                returned = self._function(points.copy())
            else:
                for point in points.copy():
                    value = self._function(point)
                    # A function may fill and return the same array each time.
                    returned.append(value.copy() if type(value) is np.ndarray else value)
        except Exception as error:
            where = "a batch of points" if self._takes_batches else points[len(returned)].tolist()
            error.add_note(f"Raised by {self._name}, called with x = {where}.")
            raise
        return self._as_table(returned, len(points))

    def _as_table(self, returned: Any, n_points: int) -> Floats:
        try:
            table = np.asarray(returned)
        except ValueError:
            raise ValueError(f"{self._name} must return as many values at every point.") from None
        if table.dtype.kind not in "fiu":
            shown = reprlib.repr(returned if self._takes_batches else returned[0])
            raise TypeError(
                f"{self._name} must return real numbers, such as g(x) for g(x) <= 0, got {shown}."
            )
        if table.shape[:1] != (n_points,) or self._size not in (None, table[0].size):
            raise ValueError(f"{self._name} must return as many values at every point.")
        return table.reshape(n_points, -1).astype(float)


def _read(constraint: Any, name: str, probe: Floats, vectorized: bool) -> Constraint:
    args = ()
    if hasattr(constraint, "lb") and hasattr(constraint, "ub"):
        low, high = constraint.lb, constraint.ub
        if hasattr(constraint, "A"):
            matrix = _read_matrix(constraint.A, name, len(probe))
            # Not `@`: BLAS rounds a point differently in batches of different sizes.
            return Constraint(name, lambda x: np.einsum("nv,rv->nr", x, matrix), low, high, matrix)
        if not hasattr(constraint, "fun"):
            return Constraint(name, np.asarray, low, high, np.eye(len(probe)))
        function, jac = constraint.fun, getattr(constraint, "jac", None)
    elif isinstance(constraint, Mapping):
        kind, function = str(constraint.get("type")).lower(), constraint.get("fun")
        if kind not in ("eq", "ineq") or not callable(function):
            raise ValueError(f"{name} needs a 'type' of 'eq' or 'ineq', and a callable 'fun'.")
        jac, args = constraint.get("jac"), constraint.get("args", ())
        low, high = 0, 0 if kind == "eq" else np.inf
    else:
        function, jac, low, high = constraint, None, -np.inf, 0
    if not callable(function):
        raise TypeError(f"{name} must be {_FORMS}, got {reprlib.repr(function)}.")
    checked = _UserFunction(_with_args(function, args), name, probe, vectorized)
    return Constraint(
        name, checked, low, high, jac=_with_args(jac, args) if callable(jac) else None
    )


def _with_args(function: Callable[..., Any], args: Any) -> Callable[[Floats], Any]:
    return (lambda x: function(x, *args)) if len(args) else function


def _read_matrix(matrix: Any, name: str, n_variables: int) -> Floats:
    dense = np.array(matrix.toarray() if hasattr(matrix, "toarray") else matrix, float, ndmin=2)
    if dense.shape[1:] != (n_variables,):
        raise ValueError(
            f"The matrix of {name} must have a column for each of the {n_variables} variables, "
            f"got shape {dense.shape}."
        )
    if not np.isfinite(dense).all():
        raise ValueError(f"The matrix of {name} must be finite.")
    return dense


def read_limits(name: str, low: Any, high: Any, size: int) -> Floats:
    try:
        limits = np.array([np.broadcast_to(side, size) for side in (low, high)], dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} gives {size} values, so lb and ub must each be one number or {size}, "
            f"got {reprlib.repr(low)} and {reprlib.repr(high)}."
        ) from None
    low, high = limits
    for row in np.flatnonzero(~((low <= high) & (low < np.inf) & (high > -np.inf)))[:1]:
        raise ValueError(
            f"No value meets row {row} of {name}: lb is {low[row]} and ub is {high[row]}."
        )
    return limits
