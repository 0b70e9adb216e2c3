"""`prediction_band`: the uncertainty of a fit, carried to its curve."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ldpde._api.fits.data import fresh, read_x
from ldpde._api.fits.model import check_function, model_call
from ldpde._api.fits.options import LEVEL
from ldpde._common.parameters import FLAG, check_parameters
from ldpde._common.typing import Floats
from ldpde._results.fits.result import FitResult
from ldpde._statistics.counts import count_quantile
from ldpde._statistics.measure import Deviance
from ldpde._statistics.rejection import significant_rise

_STEP = 1e-2  # of a standard error, for a difference
_LONGEST_STEP = 1e-3  # of a parameter's own size, where its error is far larger than it
_SHORTEST_STEP = 1e-7  # of a standard error, for a parameter that is 0
_UNSEEN = 1e-4  # of the curve's size: a smaller slope along a flat direction is an error


def prediction_band(
    model: Callable[..., Any],
    x: Any,
    result: FitResult,
    *,
    level: float = 0.95,
    observations: bool = False,
    sigma: ArrayLike | None = None,
    args: tuple[Any, ...] = (),
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The band within which the true curve lies at each x, or a new measurement will.

    It is that of the best fit, for a model that is nearly linear within the errors.

    Parameters
    ----------
    model : callable
        The model that was fitted, or another function of x and the same parameters.
    x : array_like or object
        Where to predict, in the form of `xdata`.
    result : FitResult
        What `curve_fit` returned.
    level : float, default 0.95
        The chance that the band holds the truth at any one x.
    observations : bool, default False
        Add the noise of a new measurement. For counts, the ends are then whole numbers.
    sigma : array_like, optional
        That of the new measurements. It is needed only if `sigma` differed among the data.
    args : tuple, default ()
        Further arguments of the model.

    Returns
    -------
    low, high : ndarray
        Each has the shape of the model's values. They are infinite where the curve depends on
        something that the data do not determine. Of a complex model, each part has its own band.

    Examples
    --------
    >>> import ldpde
    >>> def line(x, slope, offset):
    ...     return slope * x + offset
    >>> result = ldpde.curve_fit(line, [0, 1, 2, 3], [1.1, 2.9, 5.2, 6.8], [(-99, 99)] * 2)
    >>> low, high = ldpde.prediction_band(line, [1.5, 10], result)
    >>> low.round(1), high.round(1)
    (array([ 3.6, 17.1]), array([ 4.4, 23.8]))
    """
    rules = {"level": LEVEL, "observations": FLAG}
    check_parameters({"level": level, "observations": observations}, rules)
    check_function(model, "model")
    axes = _axes(result)
    is_counted = observations and result._measure == Deviance.name
    noise = _noise(result, sigma) if observations and not is_counted else 0.0
    args = args if isinstance(args, tuple) else (args,)
    call, x = model_call(model, result._variables, "model", len(args)), read_x(x)
    is_complex = np.iscomplexobj(call(result.x, fresh(x), *args))

    def curve(point: Floats) -> Floats:
        values = np.asarray(call(point, fresh(x), *args))
        return np.array([values.real, values.imag]) if is_complex else values.astype(float)[None]

    with np.errstate(all="ignore"):
        values = curve(result.x)
        variances = _variances(curve, values, result, axes)
        if is_counted:
            shares = (1 - level) / 2, (1 + level) / 2
            low, high = (count_quantile(share, values, variances) for share in shares)
        else:
            rise = significant_rise(level, 1, None if result._is_absolute else result.dof)
            margins = np.sqrt(rise * (variances + np.square(noise)))
            low, high = values - margins, values + margins
    return _joined(low), _joined(high)


def _axes(result: FitResult) -> Floats:
    if not isinstance(result, FitResult):
        raise TypeError(f"prediction_band needs the result of a fit, got {type(result).__name__}")
    if result._axes is None:
        raise ValueError(
            "the result has no errors from which to make a band: it holds no finished fit, or was "
            "saved by an earlier release"
        )
    return np.where(np.isnan(result._axes), 0, result._axes)


def _noise(result: FitResult, sigma: ArrayLike | None) -> Any:
    if not result._n_data:
        raise ValueError("observations=True needs a fit to residuals, and this is a likelihood")
    if sigma is None and math.isnan(result._sigma):
        raise ValueError("the data had unequal sigma, so give that of the new observations too")
    errors = np.asarray(result._sigma if sigma is None else sigma, dtype=float)
    if not (errors > 0).all():
        raise ValueError("sigma must be positive")
    return result._noise * errors


def _variances(
    curve: Callable[[Floats], Floats], values: Floats, result: FitResult, axes: Floats
) -> Floats:
    """Differences along the axes of the covariance lose no digits to correlations."""
    if np.isinf(axes).any():
        return np.full(values.shape, np.inf)
    point, (low, high) = result.x, result._variables.bounds.T
    is_periodic = result._variables.is_periodic

    def slope(direction: Floats) -> Floats:
        shares = np.abs(point / direction)[direction != 0]
        step = min(_STEP, max(_LONGEST_STEP * shares.min(initial=np.inf), _SHORTEST_STEP))
        ends = point + step * np.array([direction, -direction])
        is_inside = (((low <= ends) & (ends <= high)) | is_periodic).all(axis=1)
        if is_inside.sum() == 1:
            ends[~is_inside] = point
        differences: Floats = (curve(ends[0]) - curve(ends[1])) / step / (is_inside.sum() or 2)
        return differences

    variances = sum((np.square(slope(axis)) for axis in axes), np.zeros(values.shape))
    for direction in result._flat_directions[0]:
        lengths = np.abs(np.where(point, point, 1) / direction)[direction != 0]
        change = np.abs(slope(direction * lengths.min(initial=np.inf)))
        variances[change > np.sqrt(variances) + _UNSEEN * np.abs(values).max()] = np.inf
    return variances


def _joined(parts: Floats) -> NDArray[Any]:
    if len(parts) == 1:
        return np.asarray(parts[0])
    return np.ascontiguousarray(np.moveaxis(parts, 0, -1)).view(complex)[..., 0]
