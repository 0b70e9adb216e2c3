"""From the end of a search to a `FitResult`."""

import math
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.protocol import Search
from ldpde._problem import Problem
from ldpde._results.fits.reading import end_values, read_estimates
from ldpde._results.fits.result import FitResult, criteria
from ldpde._results.minima import MESSAGES, Result, describe
from ldpde._run.driver import Driver
from ldpde._search.profiles.search import ExaminingSearch
from ldpde._statistics.estimate import Estimate, Intervals
from ldpde._statistics.measure import Measure
from ldpde._statistics.rejection import significant_rise
from ldpde._statistics.symmetry import Image, find_images

_SAME_VALUE = 1e-5  # worse fits whose values differ by this share are listed once
_AT_BOUND = 1e-6  # of its standard error: a parameter that is this near to a bound rests on it
_EXACT = 1e-9  # of the largest parameter: errors below this are those of an exact fit
_MESSAGES = {
    "Further global optima have": "Further fits that are as good have",
    "Further optima of those asked for have": "Further fits of those asked for have",
    "one evaluation was better than every optimum that it had converged on": (
        "the descent to one of its best fits did not converge"
    ),
    "The global optima are not isolated": "The best fits are not isolated",
}


class Setting(NamedTuple):
    """What a result must know of the call."""

    measure: Measure
    confidence: float | None = None
    level: float | None = None  # of the intervals
    names: tuple[str, ...] | None = None
    sigma: float = 1.0  # that all of the data share, or NaN


def inner_search(search: Search) -> Search:
    return search.inner if isinstance(search, ExaminingSearch) else search


def describe_fit(driver: Driver[Any], setting: Setting, n_data: int) -> FitResult:
    problem, search, measure = driver.problem, driver.search, setting.measure
    examined = search if isinstance(search, ExaminingSearch) else None
    result = _describe(driver, examined.slack if examined else 0.0)
    images = find_images(result.optima, result.values)
    known = {each.point.tobytes(): each for each in read_estimates(inner_search(search), problem)}
    if len(result.optima) and not result.converged[0]:
        dispersion = measure.dispersion(result.fun, n_data - problem.dim)
        _adopt_provisional(result.x, known, dispersion)
    estimates = _estimates(result.optima, images, known, examined.measured if examined else {})

    n_constrained = np.array([estimate.n_constrained for estimate in estimates], dtype=int)
    dofs = (n_data - problem.dim + n_constrained).tolist()
    dof = dofs[0] if dofs else n_data - problem.dim
    dispersions = list(map(measure.dispersion, result.values.tolist(), dofs))
    k, n = result.optima.shape
    covariances = [_covariance(*pair, problem) for pair in zip(estimates, dispersions, strict=True)]
    covariance_table = np.reshape(covariances, (k, n, n))
    std_errors = np.sqrt(covariance_table.diagonal(axis1=1, axis2=2))
    flat = [np.empty((0, n)) if each.flat is None else each.flat for each in estimates]
    ranges = np.reshape(
        [np.full((n, 2), np.nan) if each.ranges is None else each.ranges for each in estimates],
        (k, n, 2),
    )
    is_held = [np.zeros(n) if each.axes is None else each.axes.sum(axis=0) for each in estimates]
    at_bounds = _at_bounds(result.optima, std_errors, problem) | np.isnan(is_held).reshape(k, n)

    profiles, height = [], math.nan
    if examined and setting.level is not None:
        height = math.sqrt(significant_rise(setting.level, 1, None if measure.is_absolute else dof))
        profiles = _intervals(result, images, examined.intervals, height * std_errors, problem)
    parts = {field.name: getattr(result, field.name) for field in fields(result)}
    is_listed = _first_of_each_value(result.local_values, result.local_converged)
    for name in "local_optima", "local_values", "local_converged":
        parts[name] = parts[name][is_listed]
    parts.update(names=setting.names or result.names, message=_message(result, setting.confidence))
    best_axes = estimates[0].axes if k else None
    with np.errstate(invalid="ignore"):
        best_axes = None if best_axes is None else best_axes * math.sqrt(dispersions[0])
    return FitResult(
        **parts,
        **criteria(measure, result.fun, n_data, n_data - dof),
        covariances=covariance_table,
        std_errors=std_errors,
        undetermined=np.reshape([rows.any(axis=0) for rows in flat], (k, n)).astype(bool)
        & np.isnan(ranges[..., 0]),
        at_bounds=at_bounds,
        provisional=np.array([each.provisional for each in estimates], dtype=bool),
        dof=dof if n_data else 0,
        n_twins=np.array([min(each.n_twins, 2**63 - 1) for each in estimates], dtype=np.int64),
        intervals=None if math.isnan(height) else np.reshape([p.ends for p in profiles], (k, n, 2)),
        descent_values=np.sort(end_values(inner_search(search))),
        _flat_directions=flat,
        _variables=problem.box.variables,
        _measure=measure.name,
        _n_data=n_data,
        _n_free=n_data - dof,
        _is_absolute=measure.is_absolute,
        _noise=measure.noise(result.fun, dof) if k else math.nan,
        _sigma=setting.sigma,
        _axes=best_axes,
        _ranges=ranges,
        _sources=[row if image is None else image.source for row, image in enumerate(images)],
        _level=setting.level,
        _profiles=profiles,
        _greatest_accepted=result.fun + height**2 * dispersions[0] if k else math.nan,
    )


def _describe(driver: Driver[Any], slack: float) -> Result:
    findings = driver.search.findings()
    # An evaluation that beats a fit by less than its slack is a lucky rounding, and no better fit.
    floor = findings.values[findings.is_global].min(initial=np.inf)
    is_tie = driver.best_value >= floor - np.fmax(findings.tolerance, slack)
    result = describe(driver, noisy=is_tie, stops_itself=driver.options.early_stopping)
    if result.success and not result.converged.all():
        result.success, result.status, result.stop_reason = False, 1, "not_converged"
        result.message = f"{MESSAGES['not_converged']} Run again with the fits as x0."
    return result


def _adopt_provisional(point: Floats, known: dict[bytes, Estimate], dispersion: float) -> None:
    """The best evaluation of an unfinished descent may be a probe beside its own point."""
    for estimate in list(known.values()):
        if estimate.axes is not None and dispersion < math.inf:
            errors = np.linalg.norm(estimate.axes, axis=0) * math.sqrt(dispersion)
            is_flat = estimate.flat is not None and estimate.flat.any(axis=0)
            if ((np.abs(point - estimate.point) <= errors) | is_flat).all():
                known.setdefault(point.tobytes(), estimate._replace(point=point, provisional=True))


def _estimates(
    fits: Floats,
    images: list[Image | None],
    known: dict[bytes, Estimate],
    measured: dict[bytes, Estimate],
) -> list[Estimate]:
    """A twin takes over the errors of the fit that it follows from, unless it has better ones."""
    estimates: list[Estimate] = []
    for point, image in zip(fits, images, strict=True):
        key = point.tobytes()
        estimate = measured.get(key) or known.get(key) or Estimate(point)
        if image and key not in measured:
            source = estimates[image.source]
            if source.axes is not None and (estimate.axes is None or measured):
                estimate = estimate._replace(
                    axes=image.of(source.axes),
                    flat=None if source.flat is None else image.of(source.flat),
                    ranges=None if source.ranges is None else image.of_ranges(source.ranges),
                    n_constrained=source.n_constrained,
                    provisional=source.provisional,
                )
        estimates.append(estimate)
    # A search that knows no families still has these twins.
    sources = [row if image is None else image.source for row, image in enumerate(images)]
    counts = np.bincount(sources)[sources].tolist() if sources else []
    return [
        estimate._replace(n_twins=max(estimate.n_twins, count))
        for estimate, count in zip(estimates, counts, strict=True)
    ]


def _covariance(estimate: Estimate, dispersion: float, problem: Problem) -> Floats:
    n = len(estimate.point)
    covariance = np.full((n, n), np.nan)
    if estimate.axes is not None:
        with np.errstate(over="ignore", invalid="ignore"):
            covariance = dispersion * estimate.axes.T @ estimate.axes
        is_unknown = np.full(n, dispersion == math.inf)
        if estimate.flat is not None:
            is_unknown |= estimate.flat.any(axis=0)
        covariance[is_unknown] = covariance[:, is_unknown] = np.inf
        has_none = problem.box.is_integer.copy()
        if estimate.ranges is not None:
            has_none |= ~np.isnan(estimate.ranges[:, 0])
        covariance[has_none] = covariance[:, has_none] = np.nan
    covariance[~problem.is_free] = covariance[:, ~problem.is_free] = 0
    return covariance


def _intervals(
    result: Result,
    images: list[Image | None],
    traced: dict[bytes, Intervals],
    margins: Floats,
    problem: Problem,
) -> list[Intervals]:
    """Where the errors are infinite or all but 0, nothing was traced, and they are the answer."""
    found: list[Intervals] = []
    for point, image, margin in zip(result.optima, images, margins, strict=True):
        intervals = traced.get(point.tobytes())
        if (
            intervals is None
            and image
            and np.array_equal(image.of_ranges(problem.bounds), problem.bounds)
        ):
            intervals = image.of_intervals(found[image.source])
        elif intervals is None:
            is_plain = (margin <= _EXACT * np.abs(result.optima).max()).all()
            is_plain |= np.isinf(margin[problem.is_free]).all()
            ends = point[:, None] + np.outer(margin if is_plain else np.nan * point, [-1, 1])
            intervals = Intervals.untraced(ends.clip(*problem.bounds.T[..., None]), np.isinf(ends))
        found.append(intervals)
    return found


def _at_bounds(fits: Floats, std_errors: Floats, problem: Problem) -> Mask:
    low, high = problem.bounds.T
    margins = _AT_BOUND * np.minimum(np.nan_to_num(std_errors, posinf=0), np.abs(fits) + high - low)
    is_near: Mask = np.minimum(fits - low, high - fits) <= margins
    return is_near & problem.is_free & ~problem.box.variables.is_periodic


def _first_of_each_value(values: Floats, converged: Mask) -> Mask:
    """Twins of a worse fit, and the many ends on one plateau, would bury the other fits."""
    is_first = converged.copy()
    is_first[converged] = np.diff(values[converged], prepend=-np.inf) > (
        _SAME_VALUE * np.abs(values[converged])
    )
    return is_first


def _message(result: Result, confidence: float | None) -> str:
    message = result.message
    for general, special in _MESSAGES.items():
        message = message.replace(general, special)
    if confidence is None:
        return message
    return message.replace("that are as good", f"that the data accept at {100 * confidence:g}%")
