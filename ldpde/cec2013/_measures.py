"""The competition's measures over several runs."""

import numpy as np
from numpy.typing import ArrayLike

from ldpde._common.typing import Floats

ACCURACIES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)


def peak_ratio(counts: ArrayLike, n_optima: int) -> float:
    """The mean share of the global optima that a run found.

    Parameters
    ----------
    counts : array_like of shape (n_runs,)
        The number of global optima that each run found, as `Problem.count_optima` gives it.
    n_optima : int
        The number of global optima that the problem has.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> ldpde.cec2013.peak_ratio([4, 3], n_optima=4)
    0.875
    """
    return float(_checked(counts, n_optima).mean() / n_optima)


def success_rate(counts: ArrayLike, n_optima: int) -> float:
    """The share of the runs that found every global optimum.

    Parameters
    ----------
    counts : array_like of shape (n_runs,)
        The number of global optima that each run found, as `Problem.count_optima` gives it.
    n_optima : int
        The number of global optima that the problem has.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> ldpde.cec2013.success_rate([4, 3], n_optima=4)
    0.5
    """
    return float(np.mean(_checked(counts, n_optima) == n_optima))


def _checked(counts: ArrayLike, n_optima: int) -> Floats:
    found = np.asarray(counts, dtype=float)
    if found.ndim != 1 or not found.size or not np.all((found >= 0) & (found <= n_optima)):
        raise ValueError(
            f"counts must hold a number from 0 to {n_optima} for each run, got {counts!r}"
        )
    return found
