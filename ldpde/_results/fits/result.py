"""The result of a fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from ldpde._common.typing import Floats, Indices, Mask
from ldpde._problem.variables.bounds import Variables
from ldpde._results.fits.report import Report
from ldpde._results.minima import Result
from ldpde._results.tables import Column, Table, as_frame
from ldpde._statistics.estimate import Intervals
from ldpde._statistics.measure import Measure

_AS_GOOD = 1e-6  # a fit whose value is within this share of the best has the same criteria


@dataclass(eq=False, repr=False)
class FitResult(Result):
    """The best fits of a model, each with its uncertainty.

    It has the fields of a `Result`, in which `optima` are the fits. `fun` and `values` are what was
    minimised: sums of squares or of a loss, deviances, or negative log-likelihoods. `local_optima`
    are the worse fits, one for each value. Printing it gives a fit report.

    Attributes
    ----------
    params : dict
        The parameters of the best fit, by name.
    covariances : ndarray of shape (k, dim, dim)
        For each fit, the covariance of its parameters, as `scipy.optimize.curve_fit` defines it.
        It is 0 for a fixed parameter, infinite for an undetermined one, and NaN for an integer.
    std_errors : ndarray of shape (k, dim)
        The square roots of their diagonals.
    correlations : ndarray of shape (k, dim, dim)
        The covariances divided by the errors. NaN where an error is 0, infinite or NaN.
    intervals : ndarray of shape (k, dim, 2), or None
        The profile-likelihood intervals, if they were asked for. An end that the data do not set
        is the parameter's bound, which may be infinite. One that could not be traced is NaN.
    undetermined : ndarray of bool, shape (k, dim)
        The parameters that can change, alone or together, with no first-order change in the
        residuals. The report says which of them change together.
    at_bounds : ndarray of bool, shape (k, dim)
        The parameters that rest on a bound. In least squares, the errors take no account of it.
        With a loss or a likelihood such a parameter is held, and its own error is NaN.
    provisional : ndarray of bool, shape (k,)
        The fits whose errors are those of an unfinished descent, in a run that was cut short.
    n_twins : ndarray of int, shape (k,)
        How many fits each one's family of twins has, listed or not.
    dof : int
        The degrees of freedom: the number of residuals, less that of the free parameters, plus
        that of the active constraints. 0 for a likelihood.
    reduced_chi2, aic, bic : float
        Those of the best fit, as lmfit defines them. For counts, the deviance stands for
        chi-square and for -2 log likelihood. A likelihood has only `aic`.
    descent_values : ndarray
        The values at which the independent descents ended, in ascending order.

    Examples
    --------
    >>> import ldpde
    >>> def line(x, slope, offset):
    ...     return slope * x + offset
    >>> result = ldpde.curve_fit(line, [0, 1, 2, 3], [1.1, 2.9, 5.2, 6.8], [(-99, 99)] * 2)
    >>> result.x.round(2), result.std_errors[0].round(2), result.dof
    (array([1.94, 1.09]), array([0.09, 0.17]), 2)
    """

    params: dict[str, float] = field(init=False)
    covariances: Floats = field(kw_only=True)
    std_errors: Floats = field(kw_only=True)
    correlations: Floats = field(init=False)
    intervals: Floats | None = field(kw_only=True)
    undetermined: Mask = field(kw_only=True)
    at_bounds: Mask = field(kw_only=True)
    provisional: Mask = field(kw_only=True)
    n_twins: Indices = field(kw_only=True)
    dof: int = field(kw_only=True)
    reduced_chi2: float = field(kw_only=True)
    aic: float = field(kw_only=True)
    bic: float = field(kw_only=True)
    descent_values: Floats = field(kw_only=True)
    # For each fit, rows of changes to the parameters that leave the residuals as they are.
    _flat_directions: Sequence[Floats] = field(kw_only=True)
    _variables: Variables = field(kw_only=True)
    _measure: str = field(kw_only=True)  # the name of what was minimised
    _n_data: int = field(kw_only=True)
    _n_free: int = field(kw_only=True)
    _is_absolute: bool = field(kw_only=True)  # the noise is known, and not estimated
    _noise: float = field(kw_only=True)  # the standard deviation of a new residual
    _sigma: float = field(kw_only=True)  # that all of the data share, or NaN
    _axes: Floats | None = field(kw_only=True)  # of the best fit: axes.T @ axes is its covariance
    _ranges: Floats = field(kw_only=True)  # (k, dim, 2), as in `Estimate`
    _sources: Sequence[int] = field(kw_only=True)  # the first fit with the same numbers as each
    _level: float | None = field(kw_only=True)  # of the intervals
    _profiles: Sequence[Intervals] = field(kw_only=True)
    _greatest_accepted: float = field(kw_only=True)  # the value at the ends of the intervals

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(self._derived_fields())

    def to_frame(self, local: bool = False) -> Any:
        """The fits as a pandas table, best first.

        Parameters
        ----------
        local : bool, default False
            Add the worse fits, which have no errors, and a column "local" that marks them.

        Returns
        -------
        pandas.DataFrame
            A row for each fit, with a column for each parameter, "value", "converged" and
            "<name>_error"; "<name>_low" and "<name>_high" if there are intervals; "<a>_<b>_corr"
            for each pair of parameters; and "n_twins", "reduced_chi2", "aic" and "bic".

        Examples
        --------
        >>> import ldpde
        >>> result = ldpde.least_squares(lambda a: [a - 1, a - 3], {"a": (0, 9)})
        >>> result.to_frame().iloc[:, :4].round(3)
             a  value  converged  a_error
        0  2.0    2.0       True      1.0
        """
        columns = {name: cells.to_numpy() for name, cells in super().to_frame(local).items()}
        names, k = self.names, len(self.optima)
        added: list[Column] = [
            (f"{name}_error", self.std_errors[:, j]) for j, name in enumerate(names)
        ]
        if self.intervals is not None:
            for name, ends in zip(names, self.intervals.transpose(1, 2, 0), strict=True):
                added += [(f"{name}_low", ends[0]), (f"{name}_high", ends[1])]
        for i, j in combinations(range(len(names)), 2):
            added.append((f"{names[i]}_{names[j]}_corr", self.correlations[:, i, j]))
        added.append(("n_twins", self.n_twins))
        is_best = np.isclose(self.values, self.fun, rtol=_AS_GOOD, atol=0)
        for name in "reduced_chi2", "aic", "bic":
            added.append((name, np.where(is_best, self[name], np.nan)))
        for label, cells in added:
            unique = label
            while unique in columns:
                unique += "_"
            n_worse = len(columns[names[0]]) - k
            columns[unique] = np.r_[cells, np.full(n_worse, np.nan)] if n_worse else cells
        return as_frame(list(columns.items()))

    def _derived_fields(self) -> dict[str, Any]:
        values = self.x.tolist()
        for index in self._kinds.get("integer", ()) if len(self.optima) else ():
            values[index] = int(values[index])
        errors = np.where(np.isfinite(self.std_errors), self.std_errors, np.nan)
        with np.errstate(all="ignore"):
            correlations = self.covariances / errors[:, None] / errors[..., None]
        return {
            "params": dict(zip(self.names, values, strict=True)),
            "correlations": correlations.clip(-1, 1),
        }

    def _added_fields(self) -> dict[str, Any]:
        k, n = self.optima.shape
        n_free = int(np.less(*self._variables.bounds.T).sum())
        n_data = self.dof + n_free
        return {
            **super()._added_fields(),
            **self._derived_fields(),
            **criteria(Measure(False), self.fun, n_data, n_free),
            "intervals": None,
            "provisional": np.zeros(k, dtype=bool),
            "n_twins": np.ones(k, dtype=np.int64),
            "_measure": Measure.name,
            "_n_data": n_data,
            "_n_free": n_free,
            "_is_absolute": False,
            "_noise": math.nan,
            "_sigma": math.nan,
            "_axes": None,
            "_ranges": np.full((k, n, 2), np.nan),
            "_sources": list(range(k)),
            "_level": None,
            "_profiles": [],
            "_greatest_accepted": math.nan,
        }

    def _summary(self) -> list[str]:
        return super()._summary() + (Report(self).summary() if len(self.optima) else [])

    def _tables(self) -> list[Table]:
        return Report(self).tables() if len(self.optima) else super()._tables()[1:]


def criteria(measure: Measure, value: float, n_data: int, n_free: int) -> dict[str, Any]:
    misfit, dof = measure.misfit(value, n_data), n_data - n_free
    return {
        "reduced_chi2": measure.chi_square(value) / dof if dof > 0 else math.nan,
        "aic": misfit + 2 * n_free,
        "bic": misfit + n_free * math.log(n_data) if n_data else math.nan,
    }
