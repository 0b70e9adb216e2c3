"""The ways to state constraints, read into one vector function."""

import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._problem.constraints.limits import Limits, names_of, read_limits
from ldpde._problem.constraints.outputs import ONLY_MINIMIZE, Outputs
from ldpde._problem.constraints.spans import is_wide
from ldpde._problem.derivatives.user_jacobian import UserJacobian
from ldpde._problem.variables.box import Box

_USUAL_SIZE = 100.0  # of a variable: beyond, an overflow only marks a point as infeasible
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


def probe_point(box: Box) -> Floats:
    """Off the centre, where symmetric boxes tend to have their singularities; and not far out."""
    shares, space = np.linspace(0.53, 0.61, box.dim), box.space
    near = np.where(space.high > 0, shares, -shares) * np.minimum(space.unit, 0.1)
    unit = np.where(is_wide(box)[box.is_free], near, space.corner + shares)
    point: Floats = box.to_user(unit[None])[0]
    return point


class Constraints:
    """The constraints that are functions of their own, as one from points to excesses.

    Each is tried at `probe`, so that its faults show before f is ever called.
    """

    def __init__(
        self, constraints: list[Any], probe: Floats, vectorized: bool, left_out: Any = ...
    ) -> None:
        self.parts = parts = [
            _read(constraint, f"constraints[{index}]", probe, vectorized)
            for index, constraint in enumerate(constraints)
            if constraint is not left_out
        ]
        self.probe = probe
        at_probe = [part.function(probe[None]) for part in parts]
        self._sizes = sizes = [values.shape[1] for values in at_probe]
        sized = list(zip(parts, sizes, strict=True))
        low, high = np.hstack([read_limits(p.name, p.low, p.high, size) for p, size in sized])
        names = [name for part, size in sized for name in names_of(part.name, size)]
        self.limits = limits = Limits(low, high, names)
        self.is_equality, self.violations = limits.is_equality, limits.violations
        self.part_of_row = np.repeat(np.arange(len(parts)), sizes)[limits.value_of_row]
        self.excess_at_probe: Floats = limits.excess(np.hstack(at_probe))[0]
        self.n_points_tried = 0

    def __call__(self, points: Floats, skipped: Collection[int] = ()) -> Floats:
        """The rows of the `skipped` parts are not computed, and mean nothing."""
        if not len(points):
            return np.empty((0, len(self.is_equality)))
        self.n_points_tried += len(points)
        values = [
            np.zeros((len(points), self._sizes[index]))
            if index in skipped
            else part.function(points)
            for index, part in enumerate(self.parts)
        ]
        return self.limits.excess(np.concatenate(values, axis=1))

    def jacobian(self, index: int, points: Floats) -> Floats:
        """The derivatives, (n, its rows, n_variables), of a part that has a matrix or a `jac`."""
        part, rows = self.parts[index], self.part_of_row == index
        if part.matrix is None:
            jac = UserJacobian(part.jac, (), len(self.probe))
            matrices = np.array([jac(point, self._sizes[index]) for point in points])
        else:
            matrices = np.broadcast_to(part.matrix, (len(points), *part.matrix.shape))
        own_values = self.limits.value_of_row[rows] - sum(self._sizes[:index])
        derivatives: Floats = matrices[:, own_values] * self.limits.signs[rows, None]
        return derivatives

    def gives_single_precision(self) -> Mask:
        """For each row, whether its function has said so by the type of its values."""
        is_single = [getattr(part.function, "is_single", False) for part in self.parts]
        return np.array(is_single, dtype=bool)[self.part_of_row]


class _UserFunction:
    """Calls a constraint on copies of the points, and checks what comes back."""

    def __init__(
        self, function: Callable[[Floats], Any], name: str, probe: Floats, vectorized: bool
    ) -> None:
        self._function, self._name = function, name
        self._takes_batches = self.is_single = False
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
                    value = self._at(point)
                    # A function may fill and return the same array each time.
                    returned.append(value.copy() if type(value) is np.ndarray else value)
        except Exception as error:
            where = "a batch of points" if self._takes_batches else points[len(returned)].tolist()
            error.add_note(f"Raised by {self._name}, called with x = {where}.")
            raise
        return self._as_table(returned, len(points))

    def _at(self, point: Floats) -> Any:
        """The search may choose to go where Python's floats raise, and NumPy's give infinity."""
        try:
            return self._function(point)
        except OverflowError:
            if self._size is None or np.abs(point).max() <= _USUAL_SIZE:
                raise
            return np.full(self._shape, np.nan)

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
        self._shape = table.shape[1:]
        self.is_single |= table.dtype == np.float32
        return table.reshape(n_points, -1).astype(float)


def _read(constraint: Any, name: str, probe: Floats, vectorized: bool) -> Constraint:
    args = ()
    if isinstance(constraint, Outputs):
        raise TypeError(ONLY_MINIMIZE)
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
