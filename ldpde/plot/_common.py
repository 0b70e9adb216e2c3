"""What the plots share: axes, and the reading of results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ldpde._api.docstrings import documented
from ldpde._common.typing import Floats
from ldpde._problem.complex_plane import ComplexPlane
from ldpde._problem.variables.bounds import Variables, default_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

plot_documented = documented(
    result="""
    result : Result or fitted estimator
        The run to draw.
    """,
    results="""
    result : Result, fitted estimator, or a list of them
        The run to draw. Of several, their mean is drawn.
    """,
    ax="""
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    **style
        Keywords of matplotlib's `plot`, such as `color` and `label`.
    """,
)

_MARGIN = 0.5  # of the extent of the points, beyond them on an infinite side
_LEAST_EXTENT = 1e-3  # of their size; points that are closer together count as one

LEGEND_ABOVE: dict[str, Any] = {
    "loc": "lower center",
    "bbox_to_anchor": (0.5, 1),
    "ncols": 3,
    "columnspacing": 0.8,
    "handletextpad": 0.2,
    "frameon": False,
    "fontsize": "small",
}


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("ldpde.plot needs matplotlib: pip install matplotlib") from error
    return pyplot.figure(layout="constrained").add_subplot()


def field(result: Any, name: str) -> Any:
    """An estimator's attribute, or the same field of a result."""
    if (value := getattr(result, f"{name}_", getattr(result, name, None))) is None:
        raise TypeError(
            f"expected a fitted estimator or a result of minimize, but this "
            f"{type(result).__name__} has no {name}"
        )
    return value


def note(result: Any, name: str, default: Any = None) -> Any:
    """What a result knows of its problem, where it does."""
    return getattr(getattr(result, "result_", result), name, default)


def answers(result: Any) -> Any:
    """The optima or the roots."""
    return np.asarray(result.roots if hasattr(result, "roots") else field(result, "optima"))


def labels(result: Any, n_variables: int, variables: Variables | None = None) -> list[str]:
    """The names that the user gave, or else the entries of the vector, ready to be drawn."""
    names = tuple((variables and variables.names) or note(result, "names", ()))
    is_named = names not in ((), default_names(n_variables))
    return (
        list(map(as_text, names)) if is_named else [f"x[{index}]" for index in range(n_variables)]
    )


def columns_for(variables: Variables | ComplexPlane, result: Any) -> Sequence[int]:
    """Which column of the result belongs to each variable of the bounds."""
    n_columns, n_variables = answers(result).shape[1], len(variables.labels)
    if n_columns != n_variables:
        raise ValueError(f"bounds has {n_variables} variables, and the result {n_columns}")
    names = list(note(result, "names", ()))
    if variables.names and sorted(names) == sorted(variables.names):
        return [names.index(name) for name in variables.names]
    return range(n_variables)


def as_text(name: str) -> str:
    """So that matplotlib does not read a name with dollar signs as a formula."""
    return name.replace("$", r"\$")


def styled(*looks: dict[str, Any]) -> dict[str, Any]:
    """The keywords of a line, of which later ones win, under whichever alias they come."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return {key: value for look in looks for key, value in normalize_kwargs(look, Line2D).items()}


def window(bounds: Floats, points: Floats) -> Floats:
    """The ranges to draw: the bounds, with each infinite one moved in to just beyond the points."""
    ranges = np.array(bounds, dtype=float)
    for pair, column in zip(ranges, points.T, strict=True):
        is_open = np.isinf(pair)
        inside = column[np.isfinite(column) & (pair[0] <= column) & (column <= pair[1])]
        shown = np.concatenate([inside, pair[~is_open]])
        low, high = (shown.min(), shown.max()) if len(shown) else (0.0, 0.0)
        size = max(abs(low), abs(high))
        extent = high - low if high - low > _LEAST_EXTENT * size else size
        margin = _MARGIN * extent or 1.0
        pair[is_open] = np.array([low - margin, high + margin])[is_open]
    return ranges
