"""Complex unknowns, as pairs of real ones.

A variable is complex if one of its bounds is; they are then two opposite corners of a rectangle.
If any variable is complex, the user's functions get a complex vector, or complex keywords for
those variables. Everything below this module sees the real and imaginary parts side by side.
"""

import copy
import reprlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ldpde._common.typing import Floats
from ldpde._problem.constraints.forms import as_list
from ldpde._problem.keywords import KeywordCall, OrderedDerivatives
from ldpde._problem.variables.bounds import Real, default_names, read_variables, split_names
from ldpde._problem.variables.points import in_order


class ComplexPlane:
    """`variables` are the real ones that stand for the user's, whose names are `labels`."""

    def __init__(self, names: tuple[str, ...] | None, ranges: list[Any]) -> None:
        self.names, self.labels = names, names or default_names(len(ranges))
        self.is_complex = np.array([_is_complex(pair) for pair in ranges])
        parts: dict[str, Any] = {}
        for label, pair, is_complex in zip(self.labels, ranges, self.is_complex, strict=True):
            parts |= _rectangle(label, pair) if is_complex else {label: pair}
        self.variables = read_variables(parts)
        self._real_columns = np.cumsum(1 + self.is_complex) - 1 - self.is_complex
        self._imaginary_columns = self._real_columns[self.is_complex] + 1

    @property
    def aspect(self) -> float | None:
        """The height of the rectangle over its width, if that is all that is searched."""
        widths = np.ptp(self.variables.bounds, axis=1)
        (free,) = np.nonzero(widths)
        if len(free) == 2 and free[1] == free[0] + 1 and free[1] in self._imaginary_columns:
            return float(widths[free[1]] / widths[free[0]])
        return None

    def join(self, parts: Floats) -> NDArray[np.complex128]:
        """From the real variables, along the last axis, to the user's."""
        if self.is_complex.all():
            return np.array(parts, order="C").view(complex)
        points = parts[..., self._real_columns].astype(complex)
        points.imag[..., self.is_complex] = parts[..., self._imaginary_columns]
        return points

    def split(self, points: NDArray[Any]) -> Floats:
        parts = np.empty((*points.shape[:-1], len(self.variables.bounds)))
        parts[..., self._real_columns] = points.real
        parts[..., self._imaginary_columns] = points.imag[..., self.is_complex]
        return parts

    def by_variables(self, derivatives: NDArray[Any]) -> NDArray[Any]:
        """From those by the parts: d/dz = (d/dx - i d/dy) / 2, or one where the other is NaN."""
        result = derivatives[..., self._real_columns].astype(complex)
        along, across = (
            result[..., self.is_complex],
            -1j * derivatives[..., self._imaginary_columns],
        )
        mean = np.where(np.isnan(along), across, (along + across) / 2)
        result[..., self.is_complex] = np.where(np.isnan(across), along, mean)
        return result

    def read_x0(self, x0: Any) -> Floats | None:
        if x0 is None:
            return None
        n = len(self.labels)
        try:
            points = _in_order(x0, self.names)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"x0 must be one point or an array of points, got {reprlib.repr(x0)}: {error}"
            ) from error
        if (
            points.size
            and (points.ndim > 2 or points.shape[-1:] != (n,))
            and (n, points.ndim) not in ((1, 0), (1, 1))
        ):
            raise ValueError(f"x0 must have shape ({n},) or (k, {n}), got {points.shape}.")
        points = points.reshape(-1, n)
        for index in np.flatnonzero(points.imag.any(axis=0) & ~self.is_complex)[:1]:
            raise ValueError(f"x0 is complex in variable {self.labels[index]!r}, which is real.")
        return self.split(points)

    def residuals(self, function: Any, n_args: int) -> Any:
        """They count as complex from the first call on, even where they happen to be real."""
        return self._of_parts(function, "residuals", n_args, widen=True)

    def jacobian(self, jac: Any, n_args: int) -> Any:
        """The derivatives by the real variables, from those of an analytic function."""
        if jac is None:
            return None
        adapted = self._of_parts(jac, "jac", n_args)
        if self.names:
            adapted = OrderedDerivatives(adapted, self.names)
        n = len(self.labels)

        def by_parts(parts: Floats, *args: Any) -> NDArray[Any]:
            matrix = np.array(adapted(parts, *args), dtype=complex, ndmin=1)
            if n > 1 and matrix.shape[-1] != n:
                raise ValueError(f"jac must return {n} columns, but got shape {matrix.shape}")
            columns = np.repeat(matrix.reshape(-1, n), 1 + self.is_complex, axis=1)
            columns[:, self._imaginary_columns] *= 1j
            return columns

        return by_parts

    def constraints(self, constraints: Any) -> list[Any]:
        """Each called as the residuals are. Their derivatives are left to differences."""
        adapted: list[Any] = []
        for index, constraint in enumerate(as_list(constraints)):
            subject = f"constraints[{index}]"
            if isinstance(constraint, Mapping):
                function = self._of_parts(
                    constraint.get("fun"), subject, len(constraint.get("args", ()))
                )
                adapted.append({**constraint, "fun": function, "jac": None})
            elif hasattr(constraint, "fun"):
                adapted.append(copy.copy(constraint))
                adapted[-1].fun, adapted[-1].jac = self._of_parts(constraint.fun, subject), None
            elif hasattr(constraint, "lb"):
                raise TypeError(
                    f"{subject} compares complex variables, which have no order: "
                    "give a function of them that returns real numbers."
                )
            else:
                adapted.append(self._of_parts(constraint, subject))
        return adapted

    def _of_parts(self, function: Any, subject: str, n_args: int = 0, widen: bool = False) -> Any:
        """The user's function as one of the real variables. With `widen`, it returns complex."""
        if not callable(function):
            return function
        if self.names:
            function = KeywordCall(function, self.names, subject, n_args)
        return _OfParts(function, self, widen)


class _Columns(NamedTuple):
    """What a `KeywordCall` reads of an array."""

    T: list[Any]
    ndim: int


class _OfParts:
    """It can be pickled wherever the function can."""

    def __init__(self, function: Callable[..., Any], plane: ComplexPlane, widen: bool) -> None:
        self.__wrapped__, self._plane, self._widen = function, plane, widen

    def __call__(self, parts: Floats, *args: Any) -> Any:
        plane = self._plane
        points: Any = plane.join(parts)
        if plane.names and not plane.is_complex.all():  # a keyword can be real among complex ones
            columns = zip(points.T, plane.is_complex, strict=True)
            points = _Columns(
                [c if is_complex else c.real for c, is_complex in columns], points.ndim
            )
        returned = self.__wrapped__(points, *args)
        if not self._widen:
            return returned
        values = np.asanyarray(returned)
        return values.astype(complex) if values.dtype.kind in "fiu" else returned


def read_plane(bounds: Any) -> tuple[ComplexPlane | None, Any]:
    """None if no variable is complex; and the bounds again, since an iterator is spent by this."""
    names, ranges = split_names(bounds)
    if isinstance(ranges, np.ndarray) and ranges.ndim and np.iscomplexobj(ranges):
        ranges = list(ranges)
    bounds = dict(zip(names, ranges, strict=True)) if names else ranges
    if not isinstance(ranges, list) or not any(map(_is_complex, ranges)):
        return None, bounds
    is_bare_pair = not names and not any(isinstance(r, Real) or np.iterable(r) for r in ranges)
    return ComplexPlane(names, [ranges] if is_bare_pair else ranges), bounds


def _is_complex(pair: Any) -> bool:
    ends = pair if isinstance(pair, list | tuple) else [pair]
    return any(
        np.iscomplexobj(end) for end in ends if isinstance(end, complex | np.generic | np.ndarray)
    )


def _rectangle(label: str, pair: Any) -> dict[str, Any]:
    try:
        first, second = np.array(pair, dtype=complex).reshape(2).tolist()
    except (TypeError, ValueError):
        raise ValueError(
            f"The bounds of the complex variable {label!r} must be two corners of a rectangle, "
            f"got {reprlib.repr(pair)}."
        ) from None
    return {
        f"{label}.real": sorted([first.real, second.real]),
        f"{label}.imag": sorted([first.imag, second.imag]),
    }


def _in_order(points: Any, names: tuple[str, ...] | None) -> NDArray[np.complex128]:
    """`in_order` reads real numbers, so it is given the two parts in turn."""

    def part(value: Any, take: Callable[[Any], Any]) -> Any:
        if names and hasattr(value, "keys"):
            return {name: take(np.asarray(value[name], dtype=complex)) for name in value.keys()}  # noqa: SIM118
        if isinstance(value, list | tuple):
            return [part(item, take) for item in value]
        return take(np.asarray(value, dtype=complex))

    real, imaginary = (
        np.array(in_order(part(points, take), names, "x0")) for take in (np.real, np.imag)
    )
    return np.asarray(real + 1j * imaginary)
