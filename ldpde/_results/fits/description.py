"""From the end of a search to a `FitResult`."""

from dataclasses import fields
from typing import Any

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._problem import Problem
from ldpde._results.fits.reading import end_values, read_estimates
from ldpde._results.fits.result import FitResult
from ldpde._results.minima import Result, describe
from ldpde._run.driver import Driver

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
    findings = driver.search.findings()
    # An evaluation that beats a fit by less than its slack is a lucky rounding, and no better fit.
    floor = findings.values[findings.is_global].min(initial=np.inf) - findings.tolerance
    result = describe(driver, noisy=driver.best_value >= floor, stops_itself=True)
    dof, shape = n_residuals - problem.dim, result.optima.shape
    covariances, undetermined = np.full((*shape, shape[1]), np.nan), np.zeros(shape, dtype=bool)
    flat_directions = [np.empty((0, shape[1]))] * len(result.optima)
    known = {each.point.tobytes(): each for each in read_estimates(driver.search, problem)}
    for row, point in enumerate(result.optima):
        estimate = known.get(point.tobytes())
        if estimate and estimate.axes is not None and estimate.flat is not None:
            freedom = dof + estimate.n_constrained
            variance = 1.0 if absolute_sigma else _variance(result.values[row], freedom)
            block = covariances[row]
            block[:] = variance * estimate.axes.T @ estimate.axes if variance < np.inf else np.inf
            flat_directions[row], undetermined[row] = estimate.flat, estimate.flat.any(axis=0)
            block[undetermined[row]] = block[:, undetermined[row]] = np.inf
            block[problem.box.is_integer] = block[:, problem.box.is_integer] = np.nan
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
        descent_values=np.sort(end_values(driver.search)),
        _flat_directions=flat_directions,
        _variables=problem.box.variables,
    )


def _variance(sum_of_squares: float, dof: int) -> float:
    return sum_of_squares / dof if dof > 0 else np.inf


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
