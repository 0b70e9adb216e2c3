"""The ways to state variables, read into one table."""

import reprlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ldpde._common.parameters import FLAG, check_parameters
from ldpde._common.typing import Floats, Mask
from ldpde._problem.variables.limits import MAX_INTEGER, MAX_VARIABLES, check_dimension

_EXPECTED = "bounds must be a (low, high) pair of numbers for each variable"


@dataclass(frozen=True)
class Real:
    """A continuous variable. It can stand wherever a pair of bounds can.

    Parameters
    ----------
    low, high : float
        The bounds, which may be infinite unless it is periodic. Equal bounds fix the variable.
    log : bool, default False
        Search every decade of the range equally. `low` must then be positive. The function and
        the results still see the variable itself, not its logarithm.
    periodic : bool, default False
        The function repeats itself with the period ``high - low``, as it does in an angle.
        Descents pass from one end of the range to the other, and values lie in ``[low, high)``.

    Examples
    --------
    >>> import numpy as np, ldpde
    >>> bounds = {"angle": ldpde.Real(0, 360, periodic=True)}
    >>> result = ldpde.minimize(lambda angle: np.cos(np.radians(3 * angle)), bounds, random_state=0)
    >>> sorted(result.optima.round().ravel().tolist())
    [60.0, 180.0, 300.0]
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    periodic: bool = False

    def __post_init__(self) -> None:
        check_parameters(vars(self), {"log": FLAG, "periodic": FLAG})


@dataclass(frozen=True)
class Integer:
    """A variable that takes whole numbers. It can stand wherever a pair of bounds can.

    Parameters
    ----------
    low, high : int
        The least and the greatest value. A function that is called with keywords gets an `int`.

    Examples
    --------
    >>> import ldpde
    >>> result = ldpde.minimize(lambda n: abs(n * n - 50), {"n": ldpde.Integer(-9, 9)})
    >>> sorted(result.optima.ravel().tolist())
    [-7.0, 7.0]
    """

    low: int
    high: int


@dataclass(frozen=True, eq=False)
class Variables:
    """What `bounds` and `integrality` say, checked. It is itself a form of `bounds`."""

    bounds: Floats  # (n_variables, 2); whole numbers for an integer variable
    names: tuple[str, ...] | None  # None: the functions take a vector
    is_integer: Mask
    is_log: Mask
    is_periodic: Mask

    @property
    def labels(self) -> tuple[str, ...]:
        """What results call the variables."""
        return self.names or default_names(len(self.bounds))

    @property
    def unsloped(self) -> tuple[str, ...]:
        """The variables whose derivatives are never used: the fixed and the integer ones."""
        is_unsloped = self.is_integer | (self.bounds[:, 0] == self.bounds[:, 1])
        return tuple(self.labels[index] for index in np.flatnonzero(is_unsloped))

    def mention(self, index: int) -> str:
        """What error messages call a variable."""
        return _mention(self.names, index)

    def show(self, point: Floats) -> str:
        """A point as messages give it."""
        if self.names is None:
            return str(point)
        pairs = zip(self.names, point.tolist(), strict=True)
        return f"({', '.join(f'{name}={value:.8g}' for name, value in pairs)})"


def default_names(n_variables: int) -> tuple[str, ...]:
    return tuple(f"x{index}" for index in range(n_variables))


def read_variables(bounds: Any, integrality: Any = None) -> Variables:
    if isinstance(bounds, Variables):
        assert integrality is None
        return bounds
    names, ranges = split_names(bounds)
    table = _read_table(ranges, names)
    kinds = ranges if isinstance(ranges, list) and len(ranges) == len(table) else [None]
    variables = Variables(
        table,
        names,
        _read_integrality(integrality, len(table)) | [isinstance(kind, Integer) for kind in kinds],
        np.full(len(table), [isinstance(kind, Real) and bool(kind.log) for kind in kinds]),
        np.full(len(table), [isinstance(kind, Real) and bool(kind.periodic) for kind in kinds]),
    )
    for index, (low, high) in enumerate(table.tolist()):
        if fault := _fault(variables, index):
            raise ValueError(f"The bounds of {variables.mention(index)}, ({low}, {high}), {fault}.")
    # An infinite range is searched over its decades as it is.
    variables.is_log[:] &= table[:, 1] < np.inf
    whole = table[variables.is_integer]
    # + 0.0 turns -0.0 into 0.0
    table[variables.is_integer] = np.c_[np.ceil(whole[:, 0]), np.floor(whole[:, 1])] + 0.0
    return variables


def split_names(bounds: Any) -> tuple[tuple[str, ...] | None, Any]:
    """The names, if there are any, and the ranges, as a list wherever they can be iterated."""
    names, ranges = _names_and_ranges(bounds)
    if isinstance(ranges, list) or (isinstance(ranges, np.ndarray) and ranges.ndim):
        _refuse_too_many(ranges)
    return names, ranges


def _refuse_too_many(ranges: Any) -> None:
    """Before each range is checked, which takes seconds for a million."""
    if len(ranges) <= MAX_VARIABLES:
        return
    try:
        if isinstance(ranges, np.ndarray):
            n_free = int(np.count_nonzero(ranges[:, 0] != ranges[:, 1]))
        else:
            pairs = ((r.low, r.high) if isinstance(r, (Real, Integer)) else r for r in ranges)
            n_free = sum(low is None or low != high for low, high in pairs)
    except (TypeError, ValueError, IndexError):  # no pairs, which is said later
        return
    check_dimension(n_free)


def _names_and_ranges(bounds: Any) -> tuple[tuple[str, ...] | None, Any]:
    if isinstance(bounds, Mapping):
        for name in bounds:
            if not isinstance(name, str):
                raise TypeError(
                    f"The names in bounds must be strings, got the {type(name).__name__} {name!r}: "
                    f"write {str(name)!r}."
                )
        return tuple(bounds), list(bounds.values())
    if isinstance(bounds, Real | Integer):
        return None, [bounds]
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return None, np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    is_array = hasattr(bounds, "__array__") and getattr(bounds, "dtype", None) != np.dtype(object)
    if isinstance(bounds, Iterable) and not (is_array or isinstance(bounds, str | set)):
        return None, list(bounds)
    return None, bounds


def as_floats(value: Any, expected: str) -> Floats:
    try:
        if np.iscomplexobj(value):
            raise TypeError("complex numbers have no order")
        return np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{expected}, got {reprlib.repr(value)}.") from error


def _mention(names: tuple[str, ...] | None, index: int) -> str:
    return f"variable {names[index]!r}" if names else f"variable {index}"


def _read_table(ranges: Any, names: tuple[str, ...] | None) -> Floats:
    if isinstance(ranges, list):
        ranges = [(r.low, r.high) if isinstance(r, Real | Integer) else r for r in ranges]
        ranges = _with_infinities([_with_infinities(pair) for pair in ranges], not names)
        if names or any(np.iterable(pair) for pair in ranges):
            for index, pair in enumerate(ranges):
                expected = f"{_EXPECTED}; for {_mention(names, index)}"
                if as_floats(pair, expected).shape != (2,):
                    raise ValueError(f"{expected}, got {reprlib.repr(pair)}.")
    table = as_floats(ranges, _EXPECTED)
    if table.size == 0:
        raise ValueError(f"bounds is empty: {_EXPECTED}.")
    if table.ndim not in (1, 2) or table.shape[-1] != 2:
        raise ValueError(f"{_EXPECTED}, got {reprlib.repr(ranges)} of shape {table.shape}.")
    return table.reshape(-1, 2)


def _with_infinities(pair: Any, may_be_pair: bool = True) -> Any:
    """None stands for no bound, as in SciPy."""
    if isinstance(pair, np.ndarray) and pair.dtype == object:
        pair = pair.tolist()
    if may_be_pair and isinstance(pair, tuple | list) and len(pair) == 2:
        low, high = pair
        if (low is None or high is None) and not (np.iterable(low) or np.iterable(high)):
            return [-np.inf if low is None else low, np.inf if high is None else high]
    return pair


def _read_integrality(integrality: Any, n_variables: int) -> Mask:
    expected = f"integrality must be True or False for each of the {n_variables} variables"
    integrality = list(integrality) if isinstance(integrality, Iterator) else integrality
    flags = as_floats(False if integrality is None else integrality, expected)
    if flags.shape not in ((), (n_variables,)) or not np.isin(flags, (0, 1)).all():
        raise ValueError(f"{expected}, got {reprlib.repr(integrality)}.")
    return np.full(n_variables, flags == 1)


def _fault(variables: Variables, index: int) -> str | None:
    low, high = variables.bounds[index].tolist()
    is_log, is_periodic = variables.is_log[index], variables.is_periodic[index]
    is_finite = np.isfinite(low) and np.isfinite(high)
    if np.isnan(low) or np.isnan(high):
        return "must not be NaN; for no bound, give None or infinity"
    if low == np.inf or high == -np.inf:
        return "hold no finite number"
    if not is_finite and (is_periodic or variables.is_integer[index]):
        return f"must be finite for {'a periodic' if is_periodic else 'an integer'} variable"
    if low > high:
        return "are reversed: low must not exceed high"
    if is_finite and (high - low) * (2 if is_periodic else 1) == np.inf:
        return "are so far apart that their width overflows; for no bound, give None or infinity"
    if is_log and is_periodic:
        return "cannot be both logarithmic and periodic"
    if is_log and (low < 0 or (low == 0 and is_finite)):
        return "must be positive with log=True; give the smallest value that matters as low"
    if variables.is_integer[index]:
        if is_log or is_periodic:
            return "are those of a Real with log or periodic, but integrality asks for an integer"
        if np.ceil(low) > np.floor(high):
            return "hold no integer, but integrality asks for one"
        if max(-low, high) > MAX_INTEGER:
            return f"pass the limit for integers, {MAX_INTEGER:g}"
    return None
