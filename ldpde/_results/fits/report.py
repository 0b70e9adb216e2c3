"""What printing a fit shows."""

import math
from itertools import combinations
from typing import Any

import numpy as np

from ldpde._common.typing import Floats
from ldpde._results.constraints import margins_table
from ldpde._results.tables import Column, Table, counted

_REPORTED = 6  # fits that are printed with their errors
_LOCAL_ROWS = 5  # of the worse fits, and of a continuum's
_STRONG = 0.5  # a correlation that is printed
_MAX_CORRELATIONS = 10
_NEAR_BOUND = 1e-5  # of a parameter's size, or of 1
_WHOLE = 0.02  # a power this near to a whole number is shown as that
_PLAIN_DIGITS = 6  # of a value that has no error
_MAX_DIGITS = 15
_PLAIN_EXPONENTS = range(-5, 12)  # of the numbers that are written without one
_SIDES = ("lower", "upper")


class Report:
    """Of a `FitResult` that has a fit."""

    def __init__(self, fit: Any) -> None:
        self._fit = fit

    def summary(self) -> list[str]:
        fit = self._fit
        sizes = counted(fit._n_free, "free parameter", "free parameters")
        fits = f"{counted(len(fit.optima), 'fit', 'fits')}, with {sizes}."
        if fit._n_data:
            freedom = counted(fit.dof, "degree of freedom", "degrees of freedom")
            data = counted(fit._n_data, "data point", "data points")
            fits = f"{counted(len(fit.optima), 'fit', 'fits')}, with {freedom}: {data}, {sizes}."
        reduced = "deviance" if fit._measure == "deviance" else "chi-square"
        figures = [
            (f"reduced {reduced} {fit.reduced_chi2:.4g}", fit.reduced_chi2),
            (f"AIC {fit.aic:.2f}", fit.aic),
            (f"BIC {fit.bic:.2f}", fit.bic),
        ]
        line = ", ".join(text for text, figure in figures if not math.isnan(figure))
        return [fits, f"{line[:1].upper()}{line[1:]}.", *self._rivals()]

    def _rivals(self) -> list[str]:
        fit = self._fit
        if fit.intervals is None:
            return []
        accepted = fit.local_optima[fit.local_values <= fit._greatest_accepted][:, None]
        is_outside = (accepted < fit.intervals[..., 0]) | (accepted > fit.intervals[..., 1])
        if not is_outside.any(axis=2).all(axis=1).any():
            return []
        return [
            "The data also accept a worse fit that lies outside these intervals: "
            f"confidence={fit._level:g} lists such fits."
        ]

    def tables(self) -> list[Table]:
        """Twins that only hold the same numbers in other places are left out."""
        fit = self._fit
        rows = sorted(set(fit._sources))
        reported = rows[: _REPORTED if fit.isolated else 1]
        tables = [self._parameters(row) for row in reported]
        tables[1:1] = self._correlations()
        if fit.constraint_names:
            tables.append(margins_table(fit.constraint_names, fit.margins, fit.active))
        if len(reported) < len(rows):
            title = f"All {len(rows):,} fits" + " but their twins" * (len(rows) < len(fit.optima))
            columns = self._listed(fit.optima[rows], fit.values[rows])
            tables.append(Table(title, columns, 4 * _REPORTED if fit.isolated else _LOCAL_ROWS))
        if n_worse := len(fit.local_optima):
            columns = self._listed(fit.local_optima, fit.local_values)
            title = counted(n_worse, "worse fit", "worse fits")
            tables.append(Table(title, columns, _LOCAL_ROWS, "local_optima"))
        return tables

    def _listed(self, points: Floats, values: Floats) -> list[Column]:
        return list(self._fit._columns(points, **{self._fit._measure: values}))

    def _parameters(self, row: int) -> Table:
        fit = self._fit
        values, errors = fit.optima[row], fit.std_errors[row]
        precisions = np.where(np.isfinite(errors), errors, np.diff(fit._ranges[row]).ravel())
        columns = {
            "parameter": fit.names,
            "value": list(map(rounded, values, precisions)),
            "std error": [rounded(error, error) if error >= 0 else "-" for error in errors],
        }
        if fit.intervals is not None:
            columns[f"{100 * fit._level:g}% interval"] = [
                "-" if np.isnan(ends).all() else " to ".join(_end(end, value, ends) for end in ends)
                for value, ends in zip(values, fit.intervals[row], strict=True)
            ]
        if any(notes := [self._note(row, index) for index in range(len(values))]):
            width = max(map(len, notes))
            columns[""] = [note.ljust(width) for note in notes]
        title = f"Fit {row}, {fit._measure} {fit.values[row]:.8g}"
        if fit.n_twins[row] > 1:
            title += f", one of {fit.n_twins[row]:,} twins"
        title += ", not converged" * (not fit.converged[row])
        title += ", with provisional errors" * bool(fit.provisional[row])
        return Table(title, [(name, np.array(c)) for name, c in columns.items()], len(values))

    def _correlations(self) -> list[Table]:
        names, matrix = self._fit.names, self._fit.correlations[0]
        pairs = [pair for pair in combinations(range(len(names)), 2) if abs(matrix[pair]) > _STRONG]
        pairs.sort(key=lambda pair: -abs(matrix[pair]))
        columns = [
            ("parameters", np.array([f"{names[i]}, {names[j]}" for i, j in pairs])),
            ("correlation", np.array([f"{matrix[pair]:+.4f}" for pair in pairs])),
        ]
        title = f"Correlations of fit 0 beyond {_STRONG}"
        return [Table(title, columns, _MAX_CORRELATIONS, "correlations")] if pairs else []

    def _note(self, row: int, index: int) -> str:
        fit = self._fit
        low, high = fit._variables.bounds[index]
        value, notes = fit.optima[row, index], ["fixed"] if low == high else []
        if fit.at_bounds[row, index]:
            place = f"its {'lower' if value - low < high - value else 'upper'} bound"
            is_near = min(value - low, high - value) <= _NEAR_BOUND * max(abs(value), 1)
            notes.append(f"at {place if is_near else 'the edge of where there are values'}")
        if fit.undetermined[row, index]:
            notes.append(self._what_is_determined(row, index))
        first, last = fit._ranges[row, index]
        if first <= last:
            ends = (rounded(end, (last - first) / 10) for end in (first, last))
            notes.append(f"fits as well anywhere from {' to '.join(ends)}")
        if fit.intervals is not None and not fit.at_bounds[row, index]:
            is_open = fit._profiles[row].is_open[index]
            for side, end, opens in zip(_SIDES, fit.intervals[row, index], is_open, strict=True):
                if opens:
                    notes.append(self._why_open(side, end, index))
            for side, other in zip(_SIDES, fit._profiles[row].stoppers[index], strict=True):
                if other >= 0:
                    notes.append(f"the {side} end depends on the bound of {fit.names[other]}")
        return "; ".join(dict.fromkeys(notes))

    def _why_open(self, side: str, end: float, index: int) -> str:
        variables = self._fit._variables
        if math.isinf(end):
            return f"the interval has no {side} end"
        if variables.is_periodic[index]:
            return "the interval reaches half way round"
        limit = f"the {side} bound" if end in variables.bounds[index] else "a constraint"
        return f"the interval reaches {limit}"

    def _what_is_determined(self, row: int, index: int) -> str:
        directions = self._fit._flat_directions[row]
        directions = directions[directions[:, index] != 0]
        if (np.count_nonzero(directions, axis=1) == 1).any():
            return "undetermined: it has no effect here"
        (group,) = np.nonzero(directions.any(axis=0))
        if len(group) == 2:
            names = [self._fit.names[j] for j in group]
            pair = _combination(names, self._fit.optima[row, group], directions[0, group])
            return f"undetermined: the data fix only {pair}"
        others = ", ".join(self._fit.names[j] for j in group if j != index)
        return f"undetermined: it trades off against {others}"


def rounded(value: float, error: float) -> str:
    """With its digits down to the second one of the error."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value + 0:.{_PLAIN_DIGITS}g}"
    exponent = math.floor(math.log10(max(abs(value), error)))
    last = max(math.floor(math.log10(error)) - 1, exponent - _MAX_DIGITS + 1)
    if exponent in _PLAIN_EXPONENTS and last < 4:
        return f"{round(value, -last) + 0:.{max(-last, 0)}f}"
    exponent = math.floor(math.log10(abs(value))) if value else last
    return f"{value + 0:.{max(exponent - last, 0)}e}"


def _end(end: float, value: float, ends: Floats) -> str:
    """An end near 0 keeps two digits of its own."""
    reach = max(abs(end - value), min(abs(ends[1] - ends[0]), abs(value)) / 20)
    return "-" if math.isnan(end) else rounded(end, min(reach, abs(end)))


def _combination(names: list[str], values: Floats, change: Floats) -> str:
    """What stays the same along a change of two parameters: a product of powers, or else a sum."""
    first, second = names
    slope = -change[0] / change[1]
    if not math.isclose(abs(slope), 1, rel_tol=1e-4) and values.all():
        power = slope * values[1] / values[0]
        if 1 <= abs(whole := round(power)) <= 4 and abs(power - whole) < _WHOLE:
            raised = f"**{abs(whole)}" * (abs(whole) > 1)
            return f"{first} {'*' if whole > 0 else '/'} {second}{raised}"
        if power and 2 <= abs(whole := round(1 / power)) <= 4 and abs(1 / power - whole) < _WHOLE:
            return f"{first}**{abs(whole)} {'*' if whole > 0 else '/'} {second}"
    factor = "" if math.isclose(abs(slope), 1, rel_tol=1e-4) else f"{abs(slope):.4g} * "
    return f"{first} {'+' if slope > 0 else '-'} {factor}{second}" + " near this fit" * bool(factor)
