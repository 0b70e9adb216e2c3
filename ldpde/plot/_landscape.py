"""A function of one or two variables, with what a search found in it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ldpde._api.arguments import functions_of_vectors
from ldpde._common.typing import Floats, Mask
from ldpde._problem.complex_plane import ComplexPlane, read_plane
from ldpde._problem.variables.bounds import Variables, read_variables
from ldpde._problem.variables.box import wrap
from ldpde.plot._common import (
    LEGEND_ABOVE,
    answers,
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

_BEST: dict[str, Any] = {"marker": "*", "ms": 11, "color": "#e8303a", "mec": "white", "mew": 0.5}
_LOCAL: dict[str, Any] = {"marker": "^", "ms": 5, "color": "#ffb000", "mec": "black", "mew": 0.3}
_POPULATION: dict[str, Any] = {"marker": ".", "ms": 3, "color": "black", "mew": 0, "alpha": 0.4}
_UNCROWDED = 12  # more markers than this shrink, down to half their size
_TINY = 1e-4  # a coordinate or a value below this may be a 0 that a descent did not quite reach
_N_COLOURS = 24  # bands of equal area, if the colour map has as many
# How near to a fixed value a point must be, to lie in the slice.
_SHARE_OF_VALUE = 2e-3  # allows for three typed digits
_SHARE_OF_RANGE = 1e-6  # of the range that was searched, where the value is 0


class _Layer(NamedTuple):
    points: Floats
    values: Floats
    look: dict[str, Any]


@plot_documented
def landscape(
    f: Callable[..., Any],
    bounds: Any,
    result: Any = None,
    *,
    args: tuple[Any, ...] = (),
    vectorized: bool = False,
    resolution: int = 150,
    population: bool = True,
    cmap: Any = "viridis",
    colorbar: bool = True,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """A function of one or two variables, with the optima or roots that were found.

    Each colour covers an equal area, which suits any scale of `f`. Where `f` has no finite value,
    the plot is blank.

    Parameters
    ----------
    f : callable
        A function with one value, called as by `minimize`. Of a complex value, the modulus is
        drawn.
    bounds : sequence or mapping
        The range to draw, as for `minimize`. Equal bounds fix a variable, which gives a slice of a
        larger problem. One or two variables must be free. A complex variable, as for
        `find_roots`, counts as two. An infinite range is drawn around the answers of `result`.
    result : Result, RootsResult or fitted estimator, optional
        Its points are marked, but only those that lie within `bounds`.
    $args $vectorized
    resolution : int, default 150
        The number of evaluations along each free variable, so two variables take its square.
    population : bool, default True
        Mark the last population of the search as well.
    cmap : str or matplotlib.colors.Colormap, default "viridis"
        The matplotlib colour map.
    colorbar : bool, default True
        Show the value of each colour beside the axes.
    $ax

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ldpde
    >>> f, bounds = lambda a, b: (a * a - 1) ** 2 + b * b, {"a": (-2, 2), "b": (-1, 1)}
    >>> ax = ldpde.plot.landscape(f, bounds, ldpde.minimize(f, bounds), resolution=40)
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('a', 'b')
    """
    plane, bounds = read_plane(bounds)
    variables = plane.variables if plane else read_variables(bounds)
    low, high = variables.bounds.T
    (free,) = np.nonzero(low < high)
    if len(free) not in (1, 2):
        raise ValueError(
            f"a landscape needs one or two free variables, and bounds has {len(free)}: fix the "
            "others with low == high, or use parallel_coordinates"
        )
    if not isinstance(resolution, int | np.integer) or resolution < 2:
        raise ValueError(f"resolution must be an integer, 2 or greater, got {resolution!r}")
    if plane:
        f = plane.residuals(f, len(args))
    else:
        f, _ = functions_of_vectors(f, None, args, variables)
    evaluate = partial(_evaluate, f, args=args, vectorized=vectorized)
    if np.isinf(variables.bounds).any():
        variables = replace(variables, bounds=_finite_ranges(variables, plane, result, evaluate))
    layers = [] if result is None else _layers(result, variables, plane, population, style)
    ax = axes(ax)

    grids = np.meshgrid(*(_ticks(variables, index, resolution) for index in free.tolist()))
    points = np.tile(low, (grids[0].size, 1))
    points[:, free] = np.column_stack([grid.ravel() for grid in grids])
    heights = evaluate(points).reshape(grids[0].shape)
    names = labels(result, len(low), variables)
    for axis, index in zip("xy", free, strict=False):
        ax.set(**{f"{axis}label": names[index]})
        if variables.is_log[index]:
            ax.set(**{f"{axis}scale": "log"})
        elif variables.is_integer[index]:
            ax.locator_params(axis=axis, integer=True)  # type: ignore[arg-type]
    if len(free) == 1:
        ax.plot(grids[0], heights, ".-" if variables.is_integer[free[0]] else "-", color="C0")
        ax.set(ylabel="f")
    else:
        _fill(ax, grids, heights, cmap, colorbar, is_smooth=not variables.is_integer[free].any())

    for marked, values, look in layers:
        y = values if len(free) == 1 else marked[:, free[1]]
        ax.plot(marked[:, free[0]], y, **styled({"linestyle": "none", "clip_on": False}, look))
    if layers:
        ax.legend(**LEGEND_ABOVE)
    return ax


def _finite_ranges(
    variables: Variables,
    plane: ComplexPlane | None,
    result: Any,
    evaluate: Callable[[Floats], Floats],
) -> Floats:
    """Around the answers. Only f can tell a tiny coordinate from a 0 that was nearly reached."""
    bounds = variables.bounds
    if result is None or not len(answers(result)):
        return window(bounds, np.empty((0, len(bounds))))
    points = answers(result)[:, columns_for(plane or variables, result)]
    points = (plane.split(points) if plane else points).clip(*bounds.T)
    may_be_zero = (np.abs(points).max(axis=0) < _TINY) & (bounds[:, 0] <= 0) & (bounds[:, 1] >= 0)
    for index in np.flatnonzero(may_be_zero & np.isinf(bounds).any(axis=1)):
        pair = points[[0, 0]]
        pair[1, index] = 0
        found, at_zero = evaluate(pair).ravel()
        if abs(at_zero - found) <= _TINY**2 * abs(found) or abs(at_zero) <= abs(found) < _TINY:
            points[:, index] = 0
    return window(bounds, points)


def _ticks(variables: Variables, index: int, resolution: int) -> Floats:
    spaced = np.geomspace if variables.is_log[index] else np.linspace
    low, high = variables.bounds[index]
    ticks: Floats = spaced(low, high, resolution)
    return np.unique(ticks.round()) if variables.is_integer[index] else ticks


def _layers(
    result: Any,
    variables: Variables,
    plane: ComplexPlane | None,
    population: bool,
    style: dict[str, Any],
) -> list[_Layer]:
    """The points to mark, from the bottom up."""
    columns, best = columns_for(plane or variables, result), answers(result)
    if plane:
        best, columns = plane.split(best[:, columns]), range(len(variables.bounds))
    if hasattr(result, "roots"):
        found = [("roots", best, np.zeros(len(best)), _BEST)]
    else:
        best_label = "global optima" if note(result, "_keep", "global") == "global" else "optima"
        sources = [
            ("population", "population", "population_values", _POPULATION),
            ("local optima", "local_optima", "local_values", _LOCAL),
            (best_label, "optima", "values", _BEST),
        ]
        found = [
            (label, field(result, points), field(result, values), look)
            for label, points, values, look in sources[0 if population else 1 :]
        ]
    searched = note(result, "_bounds")
    ranges = np.ones(len(columns)) if searched is None else np.ptp(searched, axis=1)[columns]
    ranges[np.isinf(ranges)] = 1
    layers = []
    for label, all_points, values, look in found:
        points, is_shown = _within(all_points[:, columns], variables, ranges)
        if n_shown := is_shown.sum():
            size = look["ms"] * np.clip((_UNCROWDED / n_shown) ** 0.5, 0.5, 1)
            own = {**look, "label": label, "ms": look["ms"] if look is _POPULATION else size}
            layers.append(
                _Layer(
                    points[is_shown], values[is_shown], styled(own, style if look is _BEST else {})
                )
            )
    return layers


def _within(points: Floats, variables: Variables, ranges: Floats) -> tuple[Floats, Mask]:
    """The points with their angles turned into the picture, and which of them lie in it."""
    low, high = variables.bounds.T
    middle, periods = (low + high) / 2, (high - low) * variables.is_periodic
    points = np.where(periods > 0, middle + wrap(points - middle, periods), points)
    is_sliced = (low == high) & ~variables.is_integer
    slack = np.where(low == 0, _SHARE_OF_RANGE * ranges, _SHARE_OF_VALUE * np.abs(low)) * is_sliced
    return points, ((low - slack <= points) & (points <= high + slack)).all(axis=1)


def _evaluate(
    f: Callable[..., Any], points: Floats, args: tuple[Any, ...], vectorized: bool
) -> Floats:
    values = np.asarray(f(points, *args) if vectorized else [f(x, *args) for x in points])
    if np.iscomplexobj(values):
        values = np.abs(values) if values.imag[np.isfinite(values)].any() else values.real
    values = values.astype(float)
    if values.size != len(points):
        raise ValueError(
            f"f must give one number for each point, but gave shape {values.shape} "
            f"for {len(points)} points"
        )
    return np.where(np.isfinite(values), values, np.nan)


def _fill(
    ax: Axes, grids: Any, heights: Floats, cmap: Any, colorbar: bool, is_smooth: bool
) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import BoundaryNorm

    finite = heights[np.isfinite(heights)]
    if not finite.size:
        return
    cmap = colormaps.get_cmap(cmap)
    levels = np.unique(np.quantile(finite, np.linspace(0, 1, min(_N_COLOURS, cmap.N) + 1)))
    if len(levels) == 1:
        levels = np.append(levels, levels + np.abs(levels) + 1)
    colours: dict[str, Any] = {"norm": BoundaryNorm(levels, cmap.N), "cmap": cmap}
    surface: Any
    if is_smooth:
        surface = ax.contourf(*grids, heights, levels=levels, **colours)
    else:
        surface = ax.pcolormesh(*grids, heights, shading="nearest", **colours)
    if colorbar:
        ticks = levels[np.unique(np.linspace(0, len(levels) - 1, 7).round().astype(int))]
        bar = ax.figure.colorbar(surface, ax=ax, label="f", pad=0.02)
        bar.set_ticks(ticks.tolist(), labels=_distinct_texts(ticks))
        bar.minorticks_off()


def _distinct_texts(numbers: Floats) -> list[str]:
    for digits in range(4, 17):
        texts = [f"{number:.{digits}g}" for number in numbers]
        if len(set(texts)) == len(texts):
            break
    return texts
