"""What a search for fits has found, in the user's coordinates."""

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Search
from ldpde._problem import Problem
from ldpde._search.fits.descent import Fit
from ldpde._search.fits.search import FitSearch
from ldpde._statistics.estimate import Estimate


def read_estimates(search: Search, problem: Problem) -> list[Estimate]:
    """Those of the fits that are wanted, in any order. Their points are those of the findings."""
    if not isinstance(search, FitSearch):
        return []
    fits = [fit for fit in search.state.optima if isinstance(fit, Fit) and fit.uncertainty]
    return [_estimate(fit, problem) for fit in fits]


def end_values(search: Search) -> Floats:
    """The values at which the independent descents ended."""
    return np.array(search.state.end_values if isinstance(search, FitSearch) else [])


def _estimate(fit: Fit, problem: Problem) -> Estimate:
    assert fit.uncertainty is not None
    (point,), _ = problem.to_user(fit.point[None], np.zeros((1, 1)))
    is_real = problem.grid == 0
    to_user = np.eye(len(point))[problem.is_free][is_real]
    to_user *= problem.box.stretch(point)[is_real, None]
    covariance, flat, _, n_free = fit.uncertainty
    sizes = np.sqrt(covariance.diagonal()).clip(1e-300)
    variances, directions = np.linalg.eigh(covariance / sizes / sizes[:, None])
    axes = (directions * np.sqrt(variances.clip(0))).T * sizes
    return Estimate(point, axes @ to_user, flat @ to_user, len(covariance) - n_free)
