"""From the end of a search to a `FitResult`."""

from dataclasses import fields
from typing import Any

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._local.basin import Basin
from ldpde._problem import Problem
from ldpde._problem.memo import keys_of
from ldpde._results.fits.result import FitResult
from ldpde._results.minima import Result, describe
from ldpde._run.driver import Driver
from ldpde._search.fits.descent import Fit
from ldpde._search.fits.search import FitSearch
from ldpde._search.fits.uncertainty import Uncertainty

_SAME_VALUE = 1e-5  # worse fits whose sums of squares differ by this share are listed once
# A parameter rests on a bound if it is within this share of its standard error, or on it.
_AT_BOUND = 1e-6
_MESSAGES = {
    "Further global optima have": "Further fits that are as good have",
    "Further optima of those asked for have": "Further fits of those asked for have",
    "The global optima are not isolated": "The best fits are not isolated",
}


def describe_fit(
    driver: Driver[Any],
    *,
    n_residuals: int,
    n_jacobians: int,
    absolute_sigma: bool,
    confidence: float | None,
    names: tuple[str, ...] | None,
) -> FitResult:
    problem = driver.problem
    search = driver.search if isinstance(driver.search, FitSearch) else None
    fits = list(search.state.optima) if search else []
    # An evaluation that beats a fit by less than its slack is a lucky rounding, and no better fit.
    floor = min((fit.value - fit.slack for fit in fits), default=np.inf)
    result = describe(driver, noisy=driver.best_value >= floor, stops_itself=True)
    dof, shape = n_residuals - problem.dim, result.optima.shape
    covariances, undetermined = np.full((*shape, shape[1]), np.nan), np.zeros(shape, dtype=bool)
    flat_directions = [np.empty((0, shape[1]))] * len(result.optima)
    for row, uncertainty in enumerate(_uncertainties(result.optima, fits, problem)):
        if uncertainty is not None:
            n_constrained = len(uncertainty.covariance) - uncertainty.n_free
            variance = 1.0 if absolute_sigma else _variance(result.values[row], dof + n_constrained)
            covariances[row], flat_directions[row], undetermined[row] = _for_user(
                uncertainty, variance, result.optima[row], problem
            )
    covariances[:, ~problem.is_free] = covariances[:, :, ~problem.is_free] = 0
    std_errors = np.sqrt(covariances.diagonal(axis1=1, axis2=2))

    parts = {field.name: getattr(result, field.name) for field in fields(result)}
    is_listed = _first_of_each_value(result.local_values, result.local_converged)
    for name in "local_optima", "local_values", "local_converged":
        parts[name] = parts[name][is_listed]
    parts.update(
        names=names or result.names, message=_message(result, confidence), njev=n_jacobians
    )
    return FitResult(
        **parts,
        covariances=covariances,
        std_errors=std_errors,
        undetermined=undetermined,
        at_bounds=_at_bounds(result.optima, std_errors, problem),
        dof=dof,
        descent_values=np.sort(search.state.end_values if search else []),
        _flat_directions=flat_directions,
        _variables=problem.box.variables,
    )


def _uncertainties(optima: Floats, fits: list[Basin], problem: Problem) -> list[Uncertainty | None]:
    """For each of the result's optima, that of the search's fit there."""
    known = {}
    if fits:
        points, _ = problem.to_user(np.array([fit.point for fit in fits]), np.zeros((len(fits), 1)))
        known = dict(zip(keys_of(points), fits, strict=True))
    matches = [known.get(key) for key in keys_of(optima)]
    return [fit.uncertainty if isinstance(fit, Fit) else None for fit in matches]


def _variance(sum_of_squares: float, dof: int) -> float:
    return sum_of_squares / dof if dof > 0 else np.inf


def _for_user(
    uncertainty: Uncertainty, variance: float, point: Floats, problem: Problem
) -> tuple[Floats, Floats, Mask]:
    """The covariance, the flat directions and the undetermined, over all of the parameters."""
    n, is_real = len(point), problem.grid == 0
    reals, stretch = np.flatnonzero(problem.is_free)[is_real], problem.box.stretch(point)[is_real]
    block = np.full(uncertainty.covariance.shape, np.inf)
    if variance < np.inf:
        block = variance * stretch * uncertainty.covariance * stretch[:, None]
    block[uncertainty.undetermined] = block[:, uncertainty.undetermined] = np.inf
    covariance, flat = np.full((n, n), np.nan), np.zeros((len(uncertainty.flat_directions), n))
    covariance[np.ix_(reals, reals)], flat[:, reals] = block, uncertainty.flat_directions * stretch
    return covariance, flat, np.count_nonzero(flat, axis=0) > 0


def _at_bounds(fits: Floats, std_errors: Floats, problem: Problem) -> Mask:
    low, high = problem.bounds.T
    margins = _AT_BOUND * np.minimum(np.nan_to_num(std_errors, posinf=0), np.abs(fits) + high - low)
    is_near: Mask = np.minimum(fits - low, high - fits) <= margins
    return is_near & problem.is_free & ~problem.box.variables.is_periodic


def _first_of_each_value(values: Floats, converged: Mask) -> Mask:
    """Twins of a worse fit, and the many ends on one plateau, would bury the other fits."""
    is_first = converged.copy()
    is_first[converged] = np.diff(values[converged], prepend=-np.inf) > (
        _SAME_VALUE * values[converged]
    )
    return is_first


def _message(result: Result, confidence: float | None) -> str:
    if confidence is not None and result.stop_reason == "converged":
        return f"Further fits that the data accept at {100 * confidence:g}% have become unlikely."
    message = result.message
    for general, special in _MESSAGES.items():
        message = message.replace(general, special)
    return message
