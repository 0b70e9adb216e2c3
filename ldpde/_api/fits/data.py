"""The data of `curve_fit`, checked, and a model as a function that gives weighted residuals."""

import reprlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ldpde._common.typing import Floats
from ldpde._problem.keywords import derivative_with_keywords, signature_of, with_keywords
from ldpde._problem.output import OutputError, to_floats
from ldpde._problem.variables.bounds import Variables


def read_data(xdata: Any, ydata: Any, sigma: Any) -> tuple[Any, NDArray[Any], Floats | None]:
    """x as the model gets it, y, and the weights: 1 / sigma, or a matrix that whitens."""
    y = _numbers(ydata, "ydata")
    if not y.ndim or not y.size:
        raise ValueError(f"ydata must be an array of measurements, got {reprlib.repr(ydata)}")
    x = _read_x(xdata)
    for label, predictor in _predictors(x):
        _check_finite(predictor, label)
        # A model may give several values for each x, as in a joint fit of several curves.
        if predictor.size > 1 and y.size % max(predictor.shape):
            raise ValueError(
                f"{label} and ydata have unequal lengths: shapes {predictor.shape} and {y.shape}"
            )
    return x, y, None if sigma is None else _weights(sigma, y)


class Residuals:
    """`call(parameters, x, *args)` gives the model's values. This gives (values - y) / sigma."""

    def __init__(self, call: Callable[..., Any]) -> None:
        self.function = call

    def __call__(
        self, parameters: Floats, x: Any, y: NDArray[Any], weights: Floats | None, *args: Any
    ) -> NDArray[Any]:
        batch = parameters.shape[:-1]
        # In a batch each parameter becomes a column, which broadcasts against x.
        columns = parameters[(None,) * y.ndim] if batch else parameters
        # The search tries extreme parameters on purpose, and reports how many of them failed.
        with np.errstate(all="ignore"):
            values = self.function(columns, x, *args)
            is_plain = type(values) is np.ndarray and values.dtype == float
            if not (is_plain and values.shape == y.shape and not batch):
                values = _checked(values, batch, x, y)
            return weighted((values - y).reshape(*batch, -1), weights)


class ResidualJacobian:
    """The Jacobian of `Residuals`, from `call`, which gives that of the model."""

    def __init__(self, call: Callable[..., Any]) -> None:
        self.function = call

    def __call__(
        self, parameters: Floats, x: Any, y: NDArray[Any], weights: Floats | None, *args: Any
    ) -> NDArray[Any]:
        with np.errstate(all="ignore"):
            slopes = np.asarray(self.function(parameters, x, *args))
        shape = y.size, len(parameters)
        is_column = len(parameters) == 1 and slopes.shape == y.shape
        if slopes.shape not in (shape, y.shape + shape[1:]) and not is_column:
            raise OutputError(
                f"jac must return a row for each of ydata, shape {shape}, but got {slopes.shape}"
            )
        return weighted(slopes.reshape(shape).T, weights).T


class PositionalCall:
    """Turns `call(parameters, x, *args)` into `function(x, *parameters, *args)`."""

    def __init__(self, function: Callable[..., Any], integers: list[int]) -> None:
        self.function, self._integers = function, integers

    def __call__(self, parameters: Floats, x: Any, *args: Any) -> Any:
        values = list(parameters.T)
        for j in self._integers:
            values[j] = int(values[j]) if parameters.ndim == 1 else values[j].astype(np.int64)
        return self.function(x, *values, *args)


def model_call(
    function: Callable[..., Any], variables: Variables, subject: str, n_args: int
) -> Callable[..., Any]:
    """The model or its Jacobian, as `call(parameters, x, *args)`."""
    if variables.names is None:
        return PositionalCall(function, np.flatnonzero(variables.is_integer).tolist())
    adapt = derivative_with_keywords if subject == "jac" else with_keywords
    call: Callable[..., Any] = adapt(function, variables, subject, 1 + n_args)
    return call


def parameter_names(model: Callable[..., Any], count: int, n_args: int) -> tuple[str, ...] | None:
    """What the model calls its parameters, if it does. Refuses a model that takes other ones."""
    if (signature := signature_of(model)) is None:
        return None
    try:
        signature.bind(*range(1 + count + n_args))
    except TypeError as error:
        raise TypeError(
            f"model takes ({', '.join(signature.parameters)}), but is called with x, a parameter "
            f"for each of the {count} pairs in bounds{', and args' * bool(n_args)}: {error}."
        ) from None
    parameters = list(signature.parameters.values())[: 1 + count]
    if any(parameter.kind is parameter.VAR_POSITIONAL for parameter in parameters):
        return None
    return tuple(parameter.name for parameter in parameters[1:])


def weighted(rows: NDArray[Any], weights: Floats | None) -> NDArray[Any]:
    if weights is None:
        return rows
    result: NDArray[Any] = rows * weights if weights.ndim == 1 else rows @ weights.T
    return result


def _checked(returned: Any, batch: tuple[int, ...], x: Any, y: NDArray[Any]) -> NDArray[Any]:
    """What a model returned, as an array. A constant stands for all of the data."""
    values: NDArray[Any] = np.asarray(returned)
    if values.dtype.kind != "c":
        values = to_floats(returned, "model must return numbers")
    if values.shape not in (batch + y.shape, batch + (1,) * y.ndim * len(batch)):
        given = f" from xdata of shape {x.shape}" if hasattr(x, "shape") else ""
        raise OutputError(
            f"model must return a value for each of ydata, shape {batch + y.shape}, but got "
            f"shape {values.shape}{given}"
        )
    return values


def _read_x(xdata: Any) -> Any:
    """Sequences of numbers become arrays. Tables and other objects are left as they are."""
    if hasattr(xdata, "columns") or not (
        isinstance(xdata, list | tuple | range) or hasattr(xdata, "__array__")
    ):
        return xdata
    try:
        array = np.asarray(xdata)
    except ValueError:  # predictors of several shapes
        return tuple(map(_read_x, xdata))
    is_numeric = array.dtype.kind in "fciub" or (
        array.dtype.kind == "O" and not any(isinstance(item, str) for item in array.flat)
    )
    return _numbers(xdata, "xdata") if is_numeric else xdata


def _predictors(x: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """The arrays of numbers in x, each with its name for a message."""
    parts = {"xdata": x}
    if isinstance(x, Mapping) or hasattr(x, "columns"):
        parts = {f"xdata[{key!r}]": x[key] for key in getattr(x, "columns", x)}
    elif isinstance(x, tuple):
        parts = {f"xdata[{index}]": part for index, part in enumerate(x)}
    for label, part in parts.items():
        if (array := np.asarray(part)).dtype.kind in "fciub":
            yield label, array


def _numbers(data: Any, label: str) -> NDArray[Any]:
    """A copy in double precision."""
    try:
        array = np.array(data, dtype=complex if np.iscomplexobj(data) else float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{label} must be an array of numbers with none missing, got {reprlib.repr(data)}"
        ) from error
    if isinstance(data, np.ndarray) and hasattr(data, "mask"):
        array[np.broadcast_to(data.mask, array.shape)] = np.nan
    _check_finite(array, label)
    return array


def _check_finite(array: NDArray[Any], label: str) -> None:
    if len(bad := np.argwhere(~np.isfinite(np.atleast_1d(array)))):
        raise ValueError(
            f"{label} holds NaN or infinity in {len(bad)} of {array.size} places, first at index "
            f"{', '.join(map(str, bad[0]))}: leave those points out"
        )


def _weights(sigma: Any, y: NDArray[Any]) -> Floats:
    errors = _numbers(sigma, "sigma")
    if np.iscomplexobj(errors):
        raise ValueError("sigma must be real; it holds for both parts of complex data")
    if errors.size == 1 or errors.shape in (y.shape, (y.size,)):
        if errors.min() <= 0:
            raise ValueError(
                f"sigma must be positive, but is {errors.min():g} at index {errors.argmin()}"
            )
        return np.full(y.size, 1 / errors.ravel())
    if errors.shape != (y.size, y.size):
        raise ValueError(
            f"sigma must be a number, have the shape of ydata, {y.shape}, or be a covariance "
            f"matrix of shape {(y.size, y.size)}, but has shape {errors.shape}"
        )
    try:
        if np.abs(errors - errors.T).max() > 1e-8 * np.abs(errors).max():
            raise np.linalg.LinAlgError
        return np.linalg.inv(np.linalg.cholesky(errors))
    except np.linalg.LinAlgError:
        raise ValueError("sigma, as a matrix, must be symmetric and positive definite") from None
