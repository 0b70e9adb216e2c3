"""Residuals as the driver evaluates them: weighted, and without the points that are left out.

Each wrapper keeps the user's code in `function`, by which a journal knows it.
"""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ldpde._api.fits.data import Data, fresh, read_entries
from ldpde._api.fits.model import DATES, SYMBOLIC, holds_dates, likely_cause
from ldpde._common.typing import Floats, Mask
from ldpde._problem.output import OutputError, to_floats


class Residuals:
    """`call(parameters, x, *args)` gives the model's values. This gives (values - y) / sigma."""

    def __init__(self, call: Callable[..., Any], data: Data) -> None:
        self.function, used = call, data.used
        self._used = None if len(used) == data.y.size else used
        is_diagonal = data.weights is None or data.weights.ndim == 1
        self._is_plain = self._used is None and data.y.ndim == 1 and is_diagonal

    def __call__(
        self, parameters: Floats, x: Any, y: NDArray[Any], weights: Floats | None, *args: Any
    ) -> NDArray[Any]:
        batch = parameters.shape[:-1]
        # In a batch each parameter becomes a column, which broadcasts against x.
        columns = parameters[(None,) * y.ndim] if batch else parameters
        # The search tries extreme parameters on purpose, and reports how many of them failed.
        with np.errstate(all="ignore"):
            values = self._call(columns, x, args)
            is_plain = type(values) is np.ndarray and values.dtype == float
            if not (is_plain and values.shape == y.shape and not batch):
                values = _checked(values, batch, x, y)
            elif self._is_plain:
                misfits: Floats = values - y
                return misfits if weights is None else misfits * weights
            return self._weighted((values - y).reshape(*batch, -1), weights)

    def _call(self, parameters: Floats, x: Any, args: tuple[Any, ...]) -> Any:
        try:
            return self.function(parameters, fresh(x), *args)
        except Exception as error:
            if cause := likely_cause(error, x):
                raise OutputError(f"{cause}. The model raised: {error}") from error
            raise

    def _weighted(self, rows: NDArray[Any], weights: Floats | None) -> NDArray[Any]:
        return weighted(rows if self._used is None else rows[..., self._used], weights)


class ResidualJacobian(Residuals):
    """The Jacobian of `Residuals`, from `call`, which gives that of the model."""

    def __call__(
        self, parameters: Floats, x: Any, y: NDArray[Any], weights: Floats | None, *args: Any
    ) -> NDArray[Any]:
        with np.errstate(all="ignore"):
            slopes = self._call(parameters, x, args)
        slopes = np.asarray(slopes.toarray() if hasattr(slopes, "toarray") else slopes)
        shape = y.size, len(parameters)
        is_column = len(parameters) == 1 and slopes.shape == y.shape
        if slopes.shape not in (shape, y.shape + shape[1:]) and not is_column:
            raise OutputError(
                f"jac must return a row for each of ydata, shape {shape}, but got {slopes.shape}"
            )
        return self._weighted(slopes.reshape(shape).T, weights).T


class NewMask(OutputError):
    """The run must begin again, leaving out the residuals that `args[0]` marks."""


class Unmasked:
    """Leaves out the residuals that are masked at every point.

    NumPy also masks what it cannot compute. If such entries were left out, a fit would gain by
    going where the model fails. So one that is masked only at some points is a failure there.
    """

    def __init__(self, function: Callable[..., Any], mask: Mask | None = None) -> None:
        self.function, self.mask = function, mask
        self._process = os.getpid()

    def __call__(self, x: Floats, *args: Any) -> Any:
        returned, rows = self.function(x, *args), x.shape[:-1]
        if self.mask is not None and not self.mask.size:
            return returned
        try:
            values, is_masked, is_missing = read_entries(returned)
        except ValueError:  # the driver says what is wrong with it
            return returned
        if values.dtype.kind not in "fc" or not values.size or values.shape[: len(rows)] != rows:
            return returned
        if (is_masked | is_missing).all():
            is_plain = self.mask is None and not is_masked.any()
            return returned if is_plain else np.full(rows, np.nan)
        common: Mask = np.asarray(is_masked.all(axis=0)) if rows else is_masked
        if self.mask is None:
            if common.any() and os.getpid() != self._process:  # all workers must agree
                raise NewMask(common)
            self.mask = common if common.any() else np.zeros(0, dtype=bool)
        if self.mask.shape != common.shape:
            return values
        if (self.mask & ~common).any():
            raise NewMask(self.mask & common)
        return values[..., ~self.mask]


class UnmaskedJacobian:
    """Leaves out the rows of the residuals that are left out."""

    def __init__(self, function: Callable[..., Any], residuals: Unmasked) -> None:
        self.function, self._residuals = function, residuals

    def __call__(self, x: Floats, *args: Any) -> Any:
        matrix, mask = self.function(x, *args), self._residuals.mask
        if mask is None or not mask.any() or np.shape(matrix)[:1] != mask.shape:
            return matrix
        return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)[~mask]


def weighted(rows: NDArray[Any], weights: Floats | None) -> NDArray[Any]:
    if weights is None:
        return rows
    result: NDArray[Any] = rows * weights if weights.ndim == 1 else rows @ weights.T
    return result


def _checked(returned: Any, batch: tuple[int, ...], x: Any, y: NDArray[Any]) -> NDArray[Any]:
    """What a model returned, as an array. A constant stands for all of the data."""
    if type(returned).__module__.startswith("sympy."):
        raise OutputError(SYMBOLIC)
    values: NDArray[Any] = np.asarray(returned)
    if values.dtype.kind in "mMO" and holds_dates(values) and holds_dates(x):
        raise OutputError(DATES)
    if values.dtype.kind != "c":
        values = to_floats(returned, "model must return numbers")
    if values.shape not in (batch + y.shape, batch + (1,) * y.ndim * len(batch)):
        given = f" from xdata of shape {x.shape}" if hasattr(x, "shape") else ""
        is_like_x = not batch and values.shape == getattr(x, "shape", None) != y.shape
        raise OutputError(
            f"model must return a value for each of ydata, shape {batch + y.shape}, but got "
            f"shape {values.shape}{given}{': xdata and ydata have unequal lengths' * is_like_x}"
        )
    return values
