"""Optima of any number of variables, side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._problem.variables.bounds import read_variables
from ldpde.plot._common import (
    LEGEND_ABOVE,
    answers,
    as_text,
    axes,
    columns_for,
    field,
    labels,
    note,
    plot_documented,
    styled,
    window,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COMMON_AXIS = 10  # variables whose sizes differ by a smaller factor can share an axis
_LEAST_RANGE = 0.01  # of a variable's size, so that its last digits are not magnified
_PALEST = 0.85  # of the colour map, whose end is often too pale for a line
_SMOOTH = 100  # colours; a map with fewer is a list of them, and is used whole
_MAX_LEGEND = 10  # lines, which is as many as matplotlib has colours for


@plot_documented
def parallel_coordinates(
    result: Any,
    bounds: Any = None,
    *,
    names: Sequence[str] | None = None,
    local: bool = False,
    cmap: Any = "viridis",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """A line for each optimum through its variables, coloured by its value.

    Roots have no value, and are numbered in a legend instead. A complex variable is drawn as its
    two parts.

    Parameters
    ----------
    result : Result, RootsResult or fitted estimator
        The optima or roots to draw.
    bounds : sequence or mapping, optional
        The range of each variable's axis, which is written at its two ends. An infinite end
        is drawn a little beyond the points. By default, variables of a like size share one axis,
        and others are scaled to the values that they take.
    names : sequence of str, optional
        The labels of the variables. By default they are the result's.
    local : bool, default False
        Draw the other local optima too, as dashed lines.
    cmap : str or matplotlib.colors.Colormap, default "viridis"
        The matplotlib colour map.
    $ax

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, ldpde
    >>> result = ldpde.minimize(lambda x: np.sum((x * x - 1) ** 2), [(-2, 2)] * 3, random_state=0)
    >>> len(ldpde.plot.parallel_coordinates(result).lines)
    8
    """
    points = answers(result)
    n_best, n_variables = points.shape
    if names is not None and len(names) != n_variables:
        raise ValueError(f"names must have {n_variables} entries, got {len(names)}")
    values = None if hasattr(result, "roots") else field(result, "values")
    if local and values is not None:
        points = np.vstack([points, field(result, "local_optima")])
        values = np.r_[values, field(result, "local_values")]

    variables = None if bounds is None or np.iscomplexobj(points) else read_variables(bounds)
    titles = (
        labels(result, n_variables, variables)
        if names is None
        else [as_text(str(n)) for n in names]
    )
    is_log = np.isin(np.arange(n_variables), note(result, "_kinds", {}).get("log", ()))
    if np.iscomplexobj(points):
        titles, points = _in_parts(titles, points)
        is_log = np.zeros(len(titles), bool)
    if variables is None:
        ends = _own_ranges(points, is_log)
    else:
        points, is_log = points[:, columns_for(variables, result)], variables.is_log
        ends = window(variables.bounds, points)

    ax = axes(ax)
    positions = np.arange(len(titles))
    heights = points if ends is None else _scaled(points, ends, is_log)
    looks = _looks(ax, len(points), values, cmap, style)
    for index, (line, look) in enumerate(zip(heights, looks, strict=True)):
        dashes = {} if index < n_best else {"linestyle": "--", "linewidth": 1, "zorder": 1.9}
        ax.plot(positions, line, **styled({"marker": ".", "alpha": 0.85}, look, dashes, style))
    if any("label" in look for look in looks):
        ax.legend(**LEGEND_ABOVE | {"ncols": 5})
    ax.set_xticks(positions, titles)
    ax.grid(axis="x")
    if ends is not None:
        ax.set(ylim=(-0.1, 1.1), yticks=[], xlim=(-0.3, positions[-1] + 0.3))
        for position, pair in enumerate(ends):
            for height, end in zip((-0.05, 1.05), pair, strict=True):
                ax.text(position, height, f"{end:.4g}", ha="center", va="center", size="small")
    return ax


def _in_parts(titles: list[str], points: Any) -> tuple[list[str], Floats]:
    """Two columns for each variable, but one for a variable that is real throughout."""
    parts: list[tuple[str, Floats]] = []
    for title, column in zip(titles, points.T, strict=True):
        both = [(f"Re {title}", column.real), (f"Im {title}", column.imag)]
        parts += both if column.imag.any() else [(title, column.real)]
    return [title for title, _ in parts], np.column_stack([column for _, column in parts])


def _own_ranges(points: Floats, is_log: Mask) -> Floats | None:
    """The range of each variable, or None where one axis serves them all."""
    sizes = np.abs(points).max(axis=0, initial=0)
    if not len(points) or (sizes.max() <= _COMMON_AXIS * sizes.min() and not is_log.any()):
        return None
    low, high = points.min(axis=0), points.max(axis=0)
    margin = np.maximum(_LEAST_RANGE * sizes - (high - low), 0) / 2
    return np.column_stack([low - margin, high + margin])


def _scaled(points: Floats, ends: Floats, is_log: Mask) -> Floats:
    rows = np.vstack([ends.T, points])
    rows[:, is_log] = np.log(rows[:, is_log])
    low, widths = rows[0], rows[1] - rows[0]
    return np.where(widths > 0, (rows[2:] - low) / np.where(widths, widths, 1), 0.5)


def _looks(
    ax: Axes, n_lines: int, values: Floats | None, cmap: Any, style: dict[str, Any]
) -> list[dict[str, Any]]:
    """What tells the lines apart. A colour bar goes with their values."""
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap

    if not n_lines or "color" in style or "c" in style:
        return [{}] * n_lines
    if values is None:
        return [{"label": f"root {i}"} if n_lines <= _MAX_LEGEND else {} for i in range(n_lines)]
    palette = colormaps.get_cmap(cmap)
    if palette.N >= _SMOOTH:
        palette = ListedColormap(palette(np.linspace(0, _PALEST, palette.N)))
    colours = ScalarMappable(cmap=palette)
    colours.set_array(values)
    ax.figure.colorbar(colours, ax=ax, label="value", pad=0.02)
    return [{"color": tuple(colour)} for colour in colours.to_rgba(values)]
