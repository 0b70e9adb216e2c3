"""What the plots share: axes, and the reading of results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ldpde._api.docstrings import documented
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
    """The names that the user gave, or else the entries of the vector."""
    names = tuple((variables and variables.names) or note(result, "names", ()))
    is_named = names not in ((), default_names(n_variables))
    return list(names) if is_named else [f"x[{index}]" for index in range(n_variables)]


def columns_for(variables: Variables | ComplexPlane, result: Any) -> Sequence[int]:
    """Which column of the result belongs to each variable of the bounds."""
    n_columns, n_variables = answers(result).shape[1], len(variables.labels)
    if n_columns != n_variables:
        raise ValueError(f"bounds has {n_variables} variables, and the result {n_columns}")
    names = list(note(result, "names", ()))
    if variables.names and sorted(names) == sorted(variables.names):
        return [names.index(name) for name in variables.names]
    return range(n_variables)
