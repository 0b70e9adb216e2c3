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


def significant_rise(level: float, n_parameters: int, dof: int | None) -> float:
    """In units of the noise's variance, which is estimated with `dof`, or known if that is None."""
    if dof is None:
        return chi_square_quantile(level, n_parameters)
    return dof * ratio_quantile(level, n_parameters, dof) if dof > 0 else np.inf


@lru_cache(maxsize=256)
def chi_square_quantile(level: float, dof: int) -> float:
    return _quantile(level, (dof * _LOGARITHMS - np.exp(_LOGARITHMS)) / 2)


@lru_cache(maxsize=256)
def ratio_quantile(level: float, upper: int, lower: int) -> float:
    """That of chi2(upper) / chi2(lower), which is upper / lower * F(upper, lower)."""
    log_density = upper * _LOGARITHMS - (upper + lower) * np.logaddexp(0, _LOGARITHMS)
    return _quantile(level, log_density / 2)


def _quantile(level: float, log_density: Floats) -> float:
    density = np.exp(log_density - log_density.max())
    below = (density.cumsum() - density / 2) / density.sum()
    return float(np.exp(np.interp(level, below, _LOGARITHMS)))
