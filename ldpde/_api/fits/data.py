"""The one reader of a user's data: it knows what is missing, however the data are nested."""

import reprlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ldpde._common.typing import Floats, Indices, Mask

_ASYMMETRY = 1e-8  # that a covariance matrix may have, as a share of its largest entry


class Data(NamedTuple):
    x: Any  # as the model gets it
    y: NDArray[Any]  # NaN where a point is left out
    weights: Floats | None  # of the points that are used: 1 / sigma, or a matrix that whitens

    @property
    def used(self) -> Indices:
        """The places in the flattened y that are fitted."""
        return np.flatnonzero(~np.isnan(self.y))


class Entries(NamedTuple):
    """An array as it was given."""

    values: NDArray[Any]  # numbers, with NaN where one is masked or missing; or anything else
    is_masked: Mask
    is_missing: Mask  # NaN, NaT, None or pandas' NA, and not masked

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "fc"


def read_data(
    xdata: Any, ydata: Any, sigma: Any, nan_policy: str = "raise", checks_x: bool = True
) -> Data:
    """The model still sees a point whose y is left out, since it may need the whole grid."""
    y = _numbers(ydata, "ydata")
    shape = y.values.shape
    if not shape or not y.values.size:
        raise ValueError(f"ydata must be an array of measurements, got {reprlib.repr(ydata)}")
    is_out = _left_out(y, "ydata", nan_policy)
    lacks_x = np.zeros(shape, dtype=bool)
    for label, predictor in _predictors(xdata):
        gaps = _left_out(predictor, label, nan_policy) if checks_x else predictor.is_masked
        if gaps.any():
            lacks_x |= _at_points(gaps, shape, label)
    is_out |= lacks_x
    weights = None
    if sigma is not None:
        weights, is_out = _read_sigma(sigma, is_out, nan_policy)
    if is_out.all():
        raise ValueError("no point is left to fit: all are masked or missing")
    x, values = read_x(xdata), np.where(is_out, np.nan, y.values)
    if lacks_x.any() and len(shape) == 1:
        x, values = _without(x, lacks_x), values[~lacks_x]
    return Data(x, values, weights)


def read_x(xdata: Any) -> Any:
    """Sequences of numbers become arrays. Tables and other objects are left as they are."""
    if hasattr(xdata, "columns") or not _is_sequence(xdata):
        return xdata
    if _is_ragged(xdata):
        return tuple(map(read_x, xdata))
    entries = read_entries(xdata)
    return entries.values if entries.is_numeric else xdata


def read_entries(data: Any) -> Entries:
    """Numbers become a copy in double precision. Raises ValueError if the data are ragged."""
    if isinstance(data, list | tuple) and _has_masks(data):
        parts = zip(*map(read_entries, data), strict=True)
        return Entries(*(np.array(part) for part in parts))
    array, is_masked = np.asarray(data), np.zeros((), dtype=bool)
    if hasattr(data, "mask") and not callable(data.mask):  # NumPy's or Astropy's; not pandas'
        is_masked = np.asarray(data.mask, dtype=bool)
    is_masked = np.broadcast_to(is_masked, array.shape)
    is_missing = np.zeros(array.shape, dtype=bool)
    if array.dtype.kind in "mM":
        is_missing = np.isnat(array)
    elif array.dtype.kind == "O":
        is_missing = np.reshape([_is_missing(item) for item in array.flat], array.shape) > 0
        array = _objects_as_numbers(data, array, is_missing)
    if array.dtype.kind in "fciub":
        array = array.astype(complex if array.dtype.kind == "c" else float)
        array[is_masked | is_missing] = np.nan
        is_missing = np.isnan(array)
    return Entries(array, is_masked, is_missing & ~is_masked)


def _has_masks(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return any(type(item) is not float and _has_masks(item) for item in data)
    return isinstance(data, np.ndarray) and hasattr(data, "mask")


def fresh(x: Any) -> Any:
    """A copy that a model may change."""
    if type(x) is np.ndarray:
        return x.copy(order="K")
    if type(x) in (tuple, list):
        return type(x)(map(fresh, x))
    if isinstance(x, dict):
        copy = x.copy()
        copy.update({key: fresh(part) for key, part in x.items()})
        return copy
    return x.copy() if hasattr(x, "__array__") and hasattr(x, "copy") else x


def _is_sequence(data: Any) -> bool:
    return isinstance(data, list | tuple | range) or hasattr(data, "__array__")


def _is_ragged(data: Any) -> bool:
    """Whether these are predictors of several shapes or kinds."""
    if not isinstance(data, list | tuple) or not any(map(_is_sequence, data)):
        return False
    if any(map(_is_ragged, data)) or len({np.shape(part) for part in data}) > 1:
        return True
    return len({read_entries(part).is_numeric for part in data}) > 1


def _is_missing(item: Any) -> bool:
    return (
        item is None
        or type(item).__name__ in ("NAType", "NaTType")
        or (isinstance(item, float | np.generic) and bool(item != item))
    )


def _objects_as_numbers(data: Any, array: NDArray[Any], is_missing: Mask) -> NDArray[Any]:
    """The array itself, if it holds anything else."""
    if any(isinstance(item, str) for item in array.flat):
        return array
    filled = np.where(is_missing, np.nan, array)
    for source, kind in (data, float), (filled, float), (filled, complex):
        try:
            return np.array(source, dtype=kind)
        except (TypeError, ValueError):
            continue
    return array


def _numbers(data: Any, label: str) -> Entries:
    """Dates and time differences count in their own unit."""
    try:
        entries = read_entries(data)
        if entries.is_numeric:
            return entries
        values = entries.values.astype(float)
    except (TypeError, ValueError) as error:
        message = f"{label} must be an array of numbers, got {reprlib.repr(data)}"
        raise ValueError(message) from error
    values[entries.is_masked | entries.is_missing] = np.nan
    return Entries(values, entries.is_masked, np.isnan(values) & ~entries.is_masked)


def _predictors(x: Any, label: str = "xdata") -> Iterator[tuple[str, Entries]]:
    """The arrays in x, each with its name for a message."""
    if isinstance(x, Mapping) or hasattr(x, "columns"):
        for key in getattr(x, "columns", x):
            yield from _predictors(x[key], f"{label}[{key!r}]")
    elif _is_ragged(x):
        for index, part in enumerate(x):
            yield from _predictors(part, f"{label}[{index}]")
    elif _is_sequence(x):
        yield label, read_entries(x)


def _left_out(entries: Entries, label: str, nan_policy: str) -> Mask:
    """Refuses what may not be left out."""
    if entries.is_numeric:
        _refuse(np.isinf(entries.values), f"{label} holds infinity", "mask those points")
    if nan_policy == "raise":
        advice = 'give nan_policy="omit" to leave those points out'
        _refuse(entries.is_missing, f"{label} holds NaN or another missing value", advice)
    return entries.is_masked | entries.is_missing


def _refuse(is_bad: Mask, fault: str, advice: str) -> None:
    if len(places := np.argwhere(np.atleast_1d(is_bad))):
        raise ValueError(
            f"{fault} in {len(places)} of {is_bad.size} places, first at index "
            f"{', '.join(map(str, places[0]))}: {advice}"
        )


def _at_points(gaps: Mask, shape: tuple[int, ...], label: str) -> Mask:
    """The points of y that have a gap in this predictor, or in one of its rows or columns."""
    n = len(shape)
    if gaps.shape[-n:] == shape:
        return np.asarray(gaps.reshape(-1, *shape).any(axis=0))
    if gaps.shape[:n] == shape:
        return np.asarray(gaps.reshape(*shape, -1).any(axis=-1))
    for aligned in gaps, gaps.reshape(gaps.shape + (1,) * (n - gaps.ndim)):
        try:
            return np.broadcast_to(aligned, shape)
        except ValueError:
            continue
    raise ValueError(
        f"{label} has masked or missing values, but its shape, {gaps.shape}, does not tell to "
        f"which of ydata, {shape}, they belong: mask ydata instead"
    )


def _without(x: Any, is_out: Mask) -> Any:
    """x without those points, in each part that has an entry for every point."""
    if isinstance(x, Mapping):
        return {key: _without(read_x(part), is_out) for key, part in x.items()}
    if isinstance(x, list | tuple) and any(map(_is_sequence, x)):
        return tuple(_without(part, is_out) for part in x)
    if isinstance(x, np.ndarray) and x.shape[-1:] == is_out.shape:
        return x[..., ~is_out]
    if np.shape(x)[:1] != is_out.shape:
        return x
    if isinstance(x, list | tuple):
        return [item for item, out in zip(x, is_out, strict=True) if not out]
    return getattr(x, "iloc", x)[np.flatnonzero(~is_out)]


def _read_sigma(sigma: Any, is_out: Mask, nan_policy: str) -> tuple[Floats, Mask]:
    """The weights, and the points that are left out now."""
    entries, shape, size = _numbers(sigma, "sigma"), is_out.shape, is_out.size
    errors = entries.values
    if np.iscomplexobj(errors):
        raise ValueError("sigma must be real; it holds for both parts of complex data")
    if errors.size == 1 or errors.shape in (shape, (size,)):
        errors, *gaps = (np.resize(part, shape) for part in entries)
        errors[is_out] = 1
        entries = Entries(errors, gaps[0], gaps[1] & ~is_out)
        is_out = is_out | _left_out(entries, "sigma", nan_policy)
        for index in np.flatnonzero(errors <= 0)[:1]:
            value = errors.flat[index]
            raise ValueError(f"sigma must be positive, but is {value:g} at index {index}")
        return 1 / errors[~is_out], is_out
    if errors.shape != (size, size):
        raise ValueError(
            f"sigma must be a number, have the shape of ydata, {shape}, or be a covariance "
            f"matrix of shape {(size, size)}, but has shape {errors.shape}"
        )
    errors = errors[np.ix_(~is_out.ravel(), ~is_out.ravel())]
    _refuse(~np.isfinite(errors), "sigma holds NaN or infinity", "mask those points in ydata")
    try:
        if np.abs(errors - errors.T).max(initial=0) > _ASYMMETRY * np.abs(errors).max(initial=0):
            raise np.linalg.LinAlgError
        return np.linalg.inv(np.linalg.cholesky(errors)), is_out
    except np.linalg.LinAlgError:
        raise ValueError("sigma, as a matrix, must be symmetric and positive definite") from None
