"""What a search for fits has found, in the user's coordinates."""

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Search
from ldpde._problem import Problem
from ldpde._search.fits.search import FitSearch, Listed
from ldpde._statistics.estimate import Estimate


def read_estimates(search: Search, problem: Problem) -> list[Estimate]:
    """Those of the fits that are wanted. Their points are those of the findings."""
    rows = search.listed() if isinstance(search, FitSearch) else []
    if not rows:
        return []
    points, _ = problem.to_user(np.array([row.point for row in rows]), np.zeros((len(rows), 1)))
    labels = {fit: label for label, fit in enumerate(dict.fromkeys(row.fit for row in rows))}
    return [
        _estimate(row, point, labels[row.fit], problem)
        for row, point in zip(rows, points, strict=True)
    ]


def end_values(search: Search) -> Floats:
    """The values at which the plain descents ended."""
    return np.array(search.end_values if isinstance(search, FitSearch) else [])


def _estimate(row: Listed, point: Floats, label: int, problem: Problem) -> Estimate:
    fit, box, is_real = row.fit, problem.box, problem.grid == 0
    uncertainty, ends = fit.analysed(is_real), np.tile(fit.point, (3, 1))
    for j, jump in fit.jumps.items():
        ends[1:, j] = jump
    own, *limits = box.to_user(ends)
    to_user = np.eye(len(point))[problem.is_free][is_real] * box.stretch(own)[is_real, None]
    ranges = np.where(limits[0] < limits[1], limits, np.nan)
    if row.twin:
        free = np.flatnonzero(problem.is_free)
        to_user[:, free] = to_user[:, free[row.twin.sources]] * row.twin.signs
        ranges[:, free] = np.sort(ranges[:, free[row.twin.sources]] * row.twin.signs, axis=0)
    return Estimate(
        point,
        uncertainty.axes @ to_user,
        uncertainty.flat_directions @ to_user,
        uncertainty.n_constrained,
        provisional=not (row.family.is_refined and fit.converged),
        family=label if fit.n_twins > 1 else None,
        n_twins=min(fit.n_twins, np.iinfo(np.int64).max),
        ranges=ranges.T if fit.jumps else None,
    )
