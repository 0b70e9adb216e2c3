"""The greatest sum of squares that the data cannot reject beside the least one.

With p parameters and m residuals, the likelihood-ratio confidence region is

    S <= least + chi2(p)                            if the errors of the data are known,
    S <= least * (1 + p / (m - p) * F(p, m - p))    if they are estimated from the residuals,

where chi2 and F are quantiles at the level of confidence.
"""

from functools import lru_cache

import numpy as np

from ldpde._common.typing import Floats

# The quantiles come from summing the densities of their logarithms, to about five digits.
_LOGARITHMS = np.linspace(-60, 60, 60_001)


def greatest_accepted(
    least: float, n_residuals: int, n_parameters: int, confidence: float, absolute_sigma: bool
) -> float:
    if absolute_sigma:
        return least + chi_square_quantile(confidence, n_parameters)
    if n_residuals <= n_parameters:  # nothing is left from which to estimate the errors
        return least
    return least * (1 + ratio_quantile(confidence, n_parameters, n_residuals - n_parameters))


@lru_cache(maxsize=16)
def chi_square_quantile(level: float, dof: int) -> float:
    return _quantile(level, (dof * _LOGARITHMS - np.exp(_LOGARITHMS)) / 2)


@lru_cache(maxsize=16)
def ratio_quantile(level: float, upper: int, lower: int) -> float:
    """That of chi2(upper) / chi2(lower), which is upper / lower * F(upper, lower)."""
    log_density = upper * _LOGARITHMS - (upper + lower) * np.logaddexp(0, _LOGARITHMS)
    return _quantile(level, log_density / 2)


def _quantile(level: float, log_density: Floats) -> float:
    density = np.exp(log_density - log_density.max())
    below = (density.cumsum() - density / 2) / density.sum()
    return float(np.exp(np.interp(level, below, _LOGARITHMS)))
