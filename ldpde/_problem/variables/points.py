"""Points that the user gives, as vectors or by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ldpde._common.typing import Floats
from ldpde._problem.variables.bounds import Variables, as_floats


def in_order(points: Any, names: tuple[str, ...] | None, subject: str) -> Any:
    """Rows in the order of `names`, if the points are given by name; otherwise `points` itself."""
    if names and is_labelled(points, names):
        return _columns(points, names, subject)
    if names and isinstance(points, list | tuple) and any(is_labelled(p, names) for p in points):
        rows = [np.atleast_2d(in_order(point, names, subject)) for point in points]
        return [row for block in rows for row in block.tolist()]
    return points


def read_x0(x0: Any, variables: Variables) -> Floats:
    """(k, n_variables), within the bounds."""
    (low, high), n = variables.bounds.T, len(variables.bounds)
    if isinstance(x0, Mapping) and not variables.names:
        raise ValueError("x0 gives variables by name, so bounds must be a mapping too.")
    x0 = [] if x0 is None else in_order(x0, variables.names, "x0")
    points = as_floats(x0, "x0 must be one point or an array of points")
    if points.size == 0 or (n == 1 and points.ndim < 2):
        points = points.reshape(-1, n)
    if points.ndim not in (1, 2) or points.shape[-1] != n:
        raise ValueError(f"x0 must have shape ({n},) or (k, {n}), got {points.shape}.")
    points = points.reshape(-1, n)
    placed = np.where(variables.is_integer, np.rint(points), points)
    turns = variables.is_periodic & (low < high) & np.isfinite(points)
    for row, index in np.argwhere(turns & ((points < low) | (points >= high))):
        turned = low[index] + (points[row, index] - low[index]) % (high[index] - low[index])
        placed[row, index] = turned if turned < high[index] else low[index]
    for row, index in np.argwhere(~((low <= placed) & (placed <= high)))[:1]:
        raise ValueError(
            f"x0 must lie within the bounds, but {variables.mention(index)} of point {row} is "
            f"{points[row, index]}, outside [{low[index]}, {high[index]}]."
        )
    return placed


def is_labelled(points: Any, names: tuple[str, ...]) -> bool:
    """A mapping, or a table or row that is labelled by the variables."""
    is_table = hasattr(points, "keys") or hasattr(points, "columns")
    return isinstance(points, Mapping) or (is_table and any(name in points for name in names))


def _columns(points: Any, names: tuple[str, ...], subject: str) -> Floats:
    # A table may hold more, as the one from `to_frame` does; in a mapping, that is a slip.
    for name in points if isinstance(points, Mapping) else ():
        if not isinstance(name, str):
            raise TypeError(
                f"The names in {subject} must be strings, got the {type(name).__name__} {name!r}: "
                f"write {str(name)!r}."
            )
        if name not in names:
            raise ValueError(f"{subject} names {name!r}, but the variables are {', '.join(names)}.")
    for name in names:
        if name not in points:
            raise ValueError(f"{subject} has no value for variable {name!r}.")
    columns = [as_floats(points[name], f"{subject}[{name!r}] must be numbers") for name in names]
    if len({column.shape for column in columns} - {()}) > 1 or max(c.ndim for c in columns) > 1:
        raise ValueError(f"{subject} must give each variable one value, or equally many.")
    return np.column_stack(np.broadcast_arrays(*columns))
