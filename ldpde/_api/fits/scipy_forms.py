"""SciPy's ways to write the bounds and the options of a fit."""

import reprlib
from typing import Any

import numpy as np

from ldpde._common.typing import Floats
from ldpde._common.warn import warn
from ldpde._problem.variables.bounds import Variables, read_variables

# These steer or end SciPy's one descent. Here each descent sets them for itself.
_OF_ONE_DESCENT = (
    *("ftol", "xtol", "gtol", "maxfev", "max_nfev", "x_scale", "diff_step", "epsfcn", "factor"),
    *("diag", "tr_solver", "tr_options", "jac_sparsity", "full_output"),
)
_METHODS = (None, "lm", "trf", "dogbox")
_DIFFERENCES = ("2-point", "3-point", "cs")


def from_scipy(options: dict[str, Any]) -> dict[str, Any]:
    """The options of SciPy's `curve_fit` as ours."""
    options = {name: value for name, value in options.items() if name not in _OF_ONE_DESCENT}
    if (method := options.pop("method", None)) not in _METHODS:
        raise ValueError(f"method must be one of {_METHODS}, got {reprlib.repr(method)}")
    if options.pop("col_deriv", False):
        raise ValueError("col_deriv is not taken: let jac return a row for each of ydata")
    for theirs, ours in ("p0", "x0"), ("Dfun", "jac"):
        if (value := options.pop(theirs, None)) is not None:
            if options.get(ours) is not None:
                raise TypeError(f"{theirs} is another name for {ours}: give one of them")
            options[ours] = value
    if isinstance(options.get("jac"), str) and options["jac"] in _DIFFERENCES:
        options["jac"] = None
    return options


def count_in(x0: Any) -> int | None:
    """The number of parameters that a start has, where that is plain."""
    try:
        return None if x0 is None else np.atleast_1d(np.asarray(x0, dtype=float)).shape[-1] or None
    except (TypeError, ValueError):
        return None


def read_bounds(
    bounds: Any, integrality: Any, count: int | None = None, *, is_scipy_call: bool = False
) -> Variables:
    """Ours, or SciPy's (lows, highs). `count` is the number of parameters, where it is known."""
    if hasattr(bounds, "lb") and count and np.size(bounds.lb) == np.size(bounds.ub) == 1:
        return read_variables(np.tile(np.r_[bounds.lb, bounds.ub], (count, 1)), integrality)
    if (theirs := _as_lows_and_highs(bounds, count)) is None:
        return read_variables(bounds, integrality)
    if not all(np.shape(side) == (2,) for side in bounds):
        return read_variables(theirs, integrality)
    ours = np.array(bounds, dtype=float)

    (low, high), could_be_theirs = ours.T, (theirs[:, 0] < theirs[:, 1]).all()
    if not could_be_theirs or (ours == theirs).all():
        return read_variables(bounds, integrality)
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        return read_variables(theirs, integrality)
    is_all_fixed = (low == high).all()
    is_list_of_pairs = isinstance(bounds, list) and all(type(side) is tuple for side in bounds)
    if is_list_of_pairs and not (is_all_fixed or is_scipy_call):
        return read_variables(bounds, integrality)
    is_theirs = is_all_fixed and not is_list_of_pairs
    is_theirs |= is_scipy_call and (not is_list_of_pairs or (low == high).any())
    pairs, lows_and_highs = f"pairs, {_shown(ours)}", f"SciPy's (lows, highs), {_shown(theirs)}"
    taken, other = (lows_and_highs, pairs) if is_theirs else (pairs, lows_and_highs)
    warn(
        f"bounds was read as {taken}, but could also mean {other}. To say which, give "
        "zip(lows, highs), or a mapping from each name to its pair."
    )
    return read_variables(theirs if is_theirs else bounds, integrality)


def refuse_p0_as_bounds(bounds: Any, count: int | None) -> None:
    """The fourth argument of SciPy's `curve_fit` is p0."""
    is_vector = isinstance(bounds, list | tuple | np.ndarray) and all(map(np.isscalar, bounds))
    if is_vector and len(bounds) == count and np.isfinite(bounds).all():
        raise ValueError(
            f"the fourth argument is bounds, but got {reprlib.repr(bounds)}. If that is a start, "
            "give it as p0=; if it is a range for all of the parameters, as bounds=."
        )


def _as_lows_and_highs(bounds: Any, count: int | None) -> Floats | None:
    """A pair for each parameter, if the bounds have that form."""
    is_sequence = isinstance(bounds, tuple | list) or (type(bounds) is np.ndarray and bounds.ndim)
    if not is_sequence or len(bounds) != 2:
        return None
    try:
        sides = np.broadcast_arrays(*(np.atleast_1d(np.array(side, float)) for side in bounds))
    except (TypeError, ValueError):
        return None
    if sides[0].ndim > 1 or np.isnan(sides).any():
        return None
    table = np.column_stack(sides)
    return np.tile(table, (count, 1)) if count and len(table) == 1 else table


def _shown(table: Floats) -> str:
    return " and ".join(f"{low:g} to {high:g}" for low, high in table)
