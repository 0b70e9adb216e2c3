"""Checks on what the user's function returns. Each gives back a copy, in double precision."""

import math
import reprlib
from collections.abc import Iterable
from numbers import Complex, Real
from typing import Any

import numpy as np

from ldpde._common.parameters import advice_for_symbolic
from ldpde._common.typing import Floats

_FOR_RESIDUALS = "; for residuals, use least_squares to fit them or find_roots to solve them"
TRANSPOSE = (
    "a vectorized function gets points as rows, shape (n, dim). If it was written for SciPy, which "
    "passes columns, give it the transpose, X.T"
)


class OutputError(ValueError, TypeError):
    """The function returned the wrong kind of thing: a fault in it, not a failed evaluation."""


class Output:
    """`one` checks the result for a point, and `many` that for a batch."""

    is_scalar = False
    is_derivative = False  # whether it is what `jac` returns
    n_variables = 0  # set when the run begins
    width: int | None = None  # the numbers for each point, once that is known
    plain_width = 0  # a float vector of this length needs no check

    def one(self, returned: Any) -> Any:
        raise NotImplementedError

    def many(self, returned: Any, n: int) -> Floats:
        raise NotImplementedError

    def begin(self, n_variables: int) -> None:
        self.n_variables = n_variables

    def adopt(self, values: Floats, theirs: "Output") -> Floats:
        """Take values that a worker has checked with its own copy of this."""
        return values

    def failure(self, n: int) -> Floats:
        """What stands for n evaluations that returned nothing."""
        return np.full(n if self.is_scalar else (n, self.width or 1), np.nan)


class ScalarOutput(Output):
    """One number for each point."""

    is_scalar = True

    def one(self, returned: Any) -> float:
        values = to_floats(returned, "f must return a real number")
        if values.size != 1:
            raise OutputError(
                f"f must return one number, of shape (), but got shape {values.shape}"
                + _FOR_RESIDUALS
            )
        return values.item()

    def many(self, returned: Any, n: int, subject: str = "a vectorized f must return") -> Floats:
        if type(returned) is np.ndarray and returned.shape == (n,) and returned.dtype == float:
            return returned.copy()
        expected = f"{subject} one real number for each of the {n} points, shape ({n},)"
        values = to_floats(returned, expected)
        if values.shape not in ((n,), (n, 1)) and not values.size == n == 1:
            hint = ""
            if values.shape == (self.n_variables,):
                hint = f"; {TRANSPOSE}"
            elif values.ndim == 2 and len(values) == n:
                hint = _FOR_RESIDUALS
            raise OutputError(f"{expected}, but got shape {values.shape}{hint}")
        return values.reshape(n)


class VectorOutput(Output):
    """The same number of residuals for each point; the first answer says how many.

    With `complex_ok` it also says whether they are complex. Each then becomes its real part
    followed by its imaginary part, and `width` counts both. One number that is not finite stands
    for a failed evaluation, and says nothing of either.
    """

    def __init__(self, complex_ok: bool = False) -> None:
        self.complex_ok, self.is_complex = complex_ok, False

    @property
    def count(self) -> int:
        """The residuals as the user counts them, or 0 while that is unknown."""
        return (self.width or 0) // (1 + self.is_complex)

    def expect(self, width: int, is_complex: bool) -> None:
        self.width, self.is_complex = width, is_complex
        self.plain_width = 0 if is_complex else width

    def one(self, returned: Any) -> Floats:
        values = self.to_numbers(returned, "residuals must return {} numbers")
        if values.size != max(values.shape, default=1):
            raise OutputError(f"residuals must return a vector, but got shape {values.shape}")
        row: Floats = self._rows(values.reshape(1, -1))[0]
        return row

    def many(self, returned: Any, n: int) -> Floats:
        if is_bare_failure(returned):
            return self.failure(n)
        if isinstance(returned, list) and len(returned) == n:
            n_failed = sum(map(is_bare_failure, returned))
            if 0 < n_failed < n:
                return self.each(returned)
        expected = f"vectorized residuals must return a row for each point, shape ({n}, m)"
        values = self.to_numbers(returned, expected)
        if values.ndim not in (1, 2) or len(values) != n:
            hint = f"; {TRANSPOSE}" if values.shape[-1:] in ((n,), (self.n_variables,)) else ""
            raise OutputError(f"{expected}, but got shape {values.shape}{hint}")
        return self._rows(values.reshape(n, -1))

    def each(self, results: Iterable[Any]) -> Floats:
        """The rows for what was returned at single points, of which some may have failed."""
        rows = [self.one(returned) for returned in results]
        table = self.failure(len(rows))
        for index, row in enumerate(rows):
            table[index] = row
        return table

    def adopt(self, values: Floats, theirs: Output) -> Floats:
        assert isinstance(theirs, VectorOutput)
        is_complex = theirs.is_complex and values.shape[1] > 1
        return self._rows(values.view(complex) if is_complex else values)

    def to_numbers(self, returned: Any, expected: str) -> Any:
        if self.complex_ok and _is_complex(returned):
            values = np.array(returned, dtype=complex, order="C")
            values[_masked(returned, values.shape)] = np.nan
            return values
        return to_floats(
            returned, expected.format("real or complex" if self.complex_ok else "real")
        )

    def _rows(self, rows: Any) -> Floats:
        if rows.shape[1] == 1 != self.count and not np.isfinite(rows).any():
            return self.failure(len(rows))
        return self.checked(rows)

    def checked(self, rows: Any, subject: str = "residuals") -> Floats:
        """Rows of real or complex numbers, as rows of `width` floats."""
        count, is_complex = rows.shape[1], rows.dtype.kind == "c"
        if not count:
            raise OutputError(f"{subject} must return at least one number, but got none")
        if self.width is None:
            self.expect(count * (1 + is_complex), is_complex)
        if count != self.count:
            raise OutputError(
                f"{subject} must return {self.count} numbers, as it did before, but got {count}"
            )
        if is_complex and not self.is_complex:
            if np.any(rows.imag):
                raise OutputError(
                    f"{subject} returned complex numbers after real ones. If residuals may be "
                    "complex, always return them so, as with np.asarray(r, dtype=complex)"
                )
            rows = rows.real.copy()
        numbers: Floats = rows.astype(complex, copy=False).view(float) if self.is_complex else rows
        return numbers


class GradientOutput(Output):
    """A derivative for each variable."""

    is_derivative = True

    def begin(self, n_variables: int) -> None:
        self.n_variables = self.width = self.plain_width = n_variables

    def one(self, returned: Any) -> Floats:
        if is_bare_failure(returned):
            return self.failure(1).ravel()
        return _gradients(returned, (self.n_variables,), "jac must return")


class PairOutput(Output):
    """(value, gradient) for each point, which become one row with the value first."""

    def begin(self, n_variables: int) -> None:
        self.n_variables, self.width = n_variables, 1 + n_variables

    def one(self, returned: Any) -> Floats:
        value, gradient = self._split(returned)
        row = np.full(1 + self.n_variables, np.nan)
        row[0] = value if isinstance(value, float) else ScalarOutput().one(value)
        if math.isfinite(row[0]):  # a failed evaluation needs no gradient
            row[1:] = _gradients(gradient, (self.n_variables,), "with jac=True, f must return")
        return row

    def many(self, returned: Any, n: int) -> Floats:
        values, gradients = self._split(returned)
        subject = "with jac=True, a vectorized f must return"
        return np.column_stack(
            [ScalarOutput().many(values, n), _gradients(gradients, (n, self.n_variables), subject)]
        )

    def _split(self, returned: Any) -> Any:
        if isinstance(returned, float) and math.isnan(returned):
            return returned, None
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise OutputError(
                f"with jac=True, f must return (value, gradient), but got {describe(returned)}"
            )
        return returned


def _gradients(returned: Any, shape: tuple[int, ...], subject: str) -> Floats:
    expected = f"{subject} a gradient with a derivative for each variable, shape {shape}"
    values = to_floats(returned, expected)
    if values.squeeze().shape != tuple(length for length in shape if length != 1):
        raise OutputError(f"{expected}, but got shape {values.shape}")
    return values.reshape(shape)


def is_bare_failure(returned: Any) -> bool:
    """One NaN or infinity, which a function may return in place of all that it owes."""
    if isinstance(returned, float):
        return not math.isfinite(returned)
    if isinstance(returned, list | tuple):
        return len(returned) == 1 and is_bare_failure(returned[0])
    try:
        return np.size(returned) == 1 and not np.isfinite(np.asarray(returned)).any()
    except (TypeError, ValueError):  # it is no number, which the caller will say
        return False


def _is_complex(returned: Any) -> bool:
    try:
        return bool(np.iscomplexobj(returned))
    except ValueError:  # a ragged list, which `to_floats` describes
        return False


def _masked(returned: Any, shape: tuple[int, ...]) -> Any:
    """A masked entry has no value, whatever lies under its mask."""
    has_mask = isinstance(returned, np.ndarray) and hasattr(returned, "mask")
    return np.broadcast_to(returned.mask, shape) if has_mask else False


def to_floats(returned: Any, expected: str) -> Floats:
    try:
        array = np.asarray(returned)
        if array.dtype.kind == "O":
            array = np.reshape([_to_float(item) for item in array.flat], array.shape)
    except (TypeError, ValueError) as error:
        raise OutputError(f"{expected}, but got {describe(returned)}") from error
    if array.dtype.kind not in "fiub":
        raise OutputError(f"{expected}, but got {describe(returned)}")
    values = array.astype(np.float64, order="C")
    if (masked := _masked(returned, values.shape)) is not False:
        values[masked] = np.nan
    return values


def _to_float(item: Any) -> float:
    if isinstance(item, str | bytes) or (isinstance(item, Complex) and not isinstance(item, Real)):
        raise TypeError(f"{item!r} is not a real number")
    try:
        return float(item)
    except OverflowError:
        return math.inf if item > 0 else -math.inf


def describe(returned: Any) -> str:
    if returned is None:
        return "None (is a return statement missing?)"
    if isinstance(returned, np.ndarray):
        return f"an array of {returned.dtype} with shape {returned.shape}"
    return f"the {type(returned).__name__} {reprlib.repr(returned)}{advice_for_symbolic(returned)}"
