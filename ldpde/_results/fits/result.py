"""The result of a fit, and its report."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._problem.variables.bounds import Variables
from ldpde._results.minima import Result
from ldpde._results.tables import Column, Table, as_frame, counted

_REPORTED = 6  # fits that are printed with their errors
_LOCAL_ROWS = 5  # of the worse fits, in print
_WHOLE = 0.02  # a power this near to a whole number is shown as that


@dataclass(eq=False, repr=False)
class FitResult(Result):
    """The best fits of a model, each with its uncertainty.

    It has the fields of a `Result`, in which `optima` are the fits, and `fun` and `values` are sums
    of squares. `local_optima` are the worse fits, one for each sum of squares. Printing it gives a
    fit report.

    Attributes
    ----------
    covariances : ndarray of shape (k, dim, dim)
        For each fit, the covariance of its parameters, as `scipy.optimize.curve_fit` defines it.
        It is 0 for a fixed parameter, infinite for an undetermined one, and NaN for an integer and
        for a fit whose descent was not finished.
    std_errors : ndarray of shape (k, dim)
        The square roots of their diagonals.
    undetermined : ndarray of bool, shape (k, dim)
        The parameters that can change, alone or together, with no first-order change in the
        residuals. The report says which of them change together.
    at_bounds : ndarray of bool, shape (k, dim)
        The parameters that rest on a bound. Their errors take no account of it.
    dof : int
        The degrees of freedom: the number of residuals, less that of the free parameters.
    descent_values : ndarray
        The sums of squares at which the independent descents ended, in ascending order.

    Examples
    --------
    >>> import ldpde
    >>> def line(x, slope, offset):
    ...     return slope * x + offset
    >>> result = ldpde.curve_fit(line, [0, 1, 2, 3], [1.1, 2.9, 5.2, 6.8], [(-99, 99)] * 2)
    >>> result.x.round(2), result.std_errors[0].round(2), result.dof
    (array([1.94, 1.09]), array([0.09, 0.17]), 2)
    """

    covariances: Floats = field(kw_only=True)
    std_errors: Floats = field(kw_only=True)
    undetermined: Mask = field(kw_only=True)
    at_bounds: Mask = field(kw_only=True)
    dof: int = field(kw_only=True)
    descent_values: Floats = field(kw_only=True)
    # For each fit, rows of changes to the parameters that leave the residuals as they are.
    _flat_directions: Sequence[Floats] = field(kw_only=True)
    _variables: Variables = field(kw_only=True)

    def to_frame(self, local: bool = False) -> Any:
        """The fits as a pandas table, best first.

        Parameters
        ----------
        local : bool, default False
            Add the worse fits, which have no errors, and a column "local" that marks them.

        Returns
        -------
        pandas.DataFrame
            A row for each fit, with a column for each parameter, "value" for the sum of squares,
            "converged", and "<name>_error" for each standard error.

        Examples
        --------
        >>> import ldpde
        >>> result = ldpde.least_squares(lambda a: [a - 1, a - 3], {"a": (0, 9)})
        >>> result.to_frame().round(3)
             a  value  converged  a_error
        0  2.0    2.0       True      1.0
        """
        columns = {name: cells.to_numpy() for name, cells in super().to_frame(local).items()}
        errors = np.vstack([self.std_errors, np.full(self.local_optima.shape, np.nan)])
        for name, cells in zip(self.names, errors.T, strict=True):
            label = f"{name}_error"
            while label in columns:
                label += "_"
            columns[label] = cells if local else cells[: len(self.optima)]
        return as_frame(list(columns.items()))

    def _summary(self) -> list[str]:
        if not len(self.optima):
            return super()._summary()
        freedom = counted(self.dof, "degree of freedom", "degrees of freedom")
        return [*super()._summary(), f"{counted(len(self.optima), 'fit', 'fits')}, with {freedom}."]

    def _tables(self) -> list[Table]:
        def listed(points: Floats, values: Floats) -> list[Column]:
            return self._columns(points, **{"sum of squares": values})

        if not len(self.optima):
            return super()._tables()[1:]
        n_reported = min(len(self.optima), _REPORTED) if self.isolated else 1
        tables = [self._report(row) for row in range(n_reported)]
        if n_reported < len(self.optima):
            title = f"All {len(self.optima):,} fits"
            rows = _LOCAL_ROWS if not self.isolated else 4 * _REPORTED
            tables.append(Table(title, listed(self.optima, self.values), rows))
        if n_worse := len(self.local_optima):
            columns = listed(self.local_optima, self.local_values)
            title = counted(n_worse, "worse fit", "worse fits")
            tables.append(Table(title, columns, _LOCAL_ROWS, "local_optima"))
        return tables

    def _report(self, row: int) -> Table:
        notes = [self._note(row, index) for index in range(len(self.names))]
        columns: list[Column] = [
            ("parameter", np.array(self.names)),
            ("value", self.optima[row]),
            ("std error", np.array([f"{error:.3g}" for error in self.std_errors[row]])),
        ]
        if any(notes):
            width = max(map(len, notes))
            columns.append(("", np.array([note.ljust(width) for note in notes])))
        unfinished = "" if self.converged[row] else ", not converged"
        title = f"Fit {row}, sum of squares {self.values[row]:.8g}{unfinished}"
        return Table(title, columns, len(self.names))

    def _note(self, row: int, index: int) -> str:
        low, high = self._variables.bounds[index]
        notes = ["fixed"] if low == high else []
        if self.at_bounds[row, index]:
            value = self.optima[row, index]
            notes.append(f"at its {'lower' if value - low < high - value else 'upper'} bound")
        if self.undetermined[row, index]:
            notes.append(self._what_is_determined(row, index))
        return "; ".join(notes)

    def _what_is_determined(self, row: int, index: int) -> str:
        directions = self._flat_directions[row]
        directions = directions[directions[:, index] != 0]
        if (np.count_nonzero(directions, axis=1) == 1).any():
            return "undetermined: it has no effect here"
        (group,) = np.nonzero(directions.any(axis=0))
        if len(group) == 2:
            names = [self.names[j] for j in group]
            pair = _combination(names, self.optima[row, group], directions[0, group])
            return f"undetermined: the data fix only {pair}"
        others = ", ".join(self.names[j] for j in group if j != index)
        return f"undetermined: it trades off against {others}"


def _combination(names: list[str], values: Floats, change: Floats) -> str:
    """What stays the same along a change of two parameters: a product of powers, or else a sum."""
    first, second = names
    slope = -change[0] / change[1]
    if not math.isclose(abs(slope), 1, rel_tol=1e-4) and values.all():
        power = slope * values[1] / values[0]
        if 1 <= abs(whole := round(power)) <= 4 and abs(power - whole) < _WHOLE:
            raised = f"**{abs(whole)}" * (abs(whole) > 1)
            return f"{first} {'*' if whole > 0 else '/'} {second}{raised}"
    factor = "" if math.isclose(abs(slope), 1, rel_tol=1e-4) else f"{abs(slope):.4g} * "
    return f"{first} {'+' if slope > 0 else '-'} {factor}{second}" + " near this fit" * bool(factor)
