"""Pictures of fits: their curves and residuals, and the ends of the descents."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ldpde._api.fits.data import model_call, read_data, weighted
from ldpde._results.fits.result import FitResult
from ldpde.plot._common import LEGEND_ABOVE, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_CURVES = 6
_RESOLUTION = 500  # points of a curve between the data
_SAME_CURVE = 1e-4  # of the range of the data
_DASHES = ("-", "--", "-.", ":")


def fits(
    model: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    result: FitResult,
    *,
    sigma: ArrayLike | None = None,
    args: tuple[Any, ...] = (),
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The data with the curve of each fit, above their residuals.

    Twins that draw the same curve share one line; the six best curves are shown. With several
    predictors the horizontal axis counts the data points. Complex data are shown by their modulus.

    Parameters
    ----------
    model, xdata, ydata, sigma, args
        As they were given to `curve_fit`. With `sigma`, the data get error bars and the residuals
        are divided by it.
    result : FitResult
        What `curve_fit` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw; the residuals take its lowest part. By default, a new figure.
    **style
        Keywords of `matplotlib.axes.Axes.plot` for the curves.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the data.

    Examples
    --------
    >>> import numpy as np, ldpde
    >>> def decay(t, amount, rate):
    ...     return amount * np.exp(-rate * t)
    >>> t, y = [0, 1, 2, 3, 4], [5.1, 2.9, 1.9, 1.1, 0.7]
    >>> result = ldpde.curve_fit(decay, t, y, [(0, 100), (0, 100)], random_state=0)
    >>> ax = ldpde.plot.fits(decay, t, y, result)
    """
    _check(result, "fits")
    x, y, weights = read_data(xdata, ydata, sigma)
    call = model_call(model, result._variables, "model", len(args))
    is_curve = isinstance(x, np.ndarray) and x.dtype == float and x.shape == y.shape == (y.size,)
    places = x if is_curve else np.arange(y.size)
    shown: Callable[[Any], Any] = np.abs if np.iscomplexobj(y) else np.asarray

    def predict(at: Any, row: int) -> Any:
        return np.ravel(call(result.optima[row], at, *args))

    curves: list[tuple[Any, list[int]]] = []
    for row in range(len(result.optima)):
        values = np.broadcast_to(predict(x, row), y.size)
        for known, rows in curves:
            if np.abs(values - known).max() <= _SAME_CURVE * np.abs(y - y.mean()).max():
                rows.append(row)
                break
        else:
            curves.append((values, [row]))

    ax = axes(ax)
    below = _split_off_bottom(ax)
    errors = 1 / weights if weights is not None and weights.ndim == 1 else None
    dots: dict[str, Any] = {"ms": 4 if y.size < 300 else 1.5, "marker": "o", "ls": ""}
    ax.errorbar(places, shown(y.ravel()), errors, color="0.2", lw=0.8, label="data", **dots)
    for index, (values, rows) in enumerate(curves[:_MAX_CURVES]):
        grid, curve = places, values
        if is_curve:
            grid = np.union1d(x, np.linspace(x.min(), x.max(), _RESOLUTION))
            try:
                curve = np.broadcast_to(predict(grid, rows[0]), grid.shape)
            except (ValueError, IndexError):  # a model that holds arrays as long as the data
                grid, curve = np.sort(x), values[np.argsort(x)]
        twins = f" (with {len(rows) - 1} twin{'s' * (len(rows) > 2)})" * (len(rows) > 1)
        label = f"fit {rows[0]}{twins}: sum of squares {result.values[rows[0]]:.4g}"
        defaults = {"label": label, "linestyle": _DASHES[index % len(_DASHES)], "zorder": 3}
        (line,) = ax.plot(grid, shown(curve), **_styled(defaults, style))
        below.plot(places, shown(weighted(y.ravel() - values, weights)), c=line.get_color(), **dots)
    below.axhline(0, color="0.6", lw=0.8, zorder=0)
    below.set_xlabel(_name(xdata, "x") if is_curve else "data point")
    below.set_ylabel("data - fit" if weights is None else "misfit / sigma")
    ax.set_ylabel(f"|{_name(ydata, 'y')}|" if np.iscomplexobj(y) else _name(ydata, "y"))
    ax.tick_params(labelbottom=False)
    ax.legend(**LEGEND_ABOVE | {"ncols": 2})
    return ax


def _split_off_bottom(ax: Axes) -> Axes:
    """Both parts become cells of a grid, so that the figure's layout leaves room for labels."""
    from matplotlib.gridspec import GridSpec

    if (cell := ax.get_subplotspec()) is None:
        left, bottom, right, top = ax.get_position().extents
        cell = GridSpec(1, 1, left=left, bottom=bottom, right=right, top=top)[0]
    grid = cell.subgridspec(2, 1, height_ratios=(3, 1), hspace=0.05)
    ax.set_subplotspec(grid[0])
    return ax.figure.add_subplot(grid[1], sharex=ax)


def waterfall(result: FitResult, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The sums of squares at which the descents ended, in order.

    A long step is a fit that many descents reached. A short lowest step means that the best fit is
    hard to reach, so that a better one may have been missed.

    Parameters
    ----------
    result : FitResult
        What `least_squares` or `curve_fit` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    **style
        Keywords of `matplotlib.axes.Axes.plot` for the markers.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, ldpde
    >>> result = ldpde.least_squares(lambda a: [np.sin(a), a / 9, 1], {"a": (-9, 9)})
    >>> ax = ldpde.plot.waterfall(result)
    """
    _check(result, "waterfall")
    values = result.descent_values[result.descent_values < np.inf]
    ax = axes(ax)
    defaults = {"marker": "o", "markersize": 3, "linewidth": 0.6}
    ax.plot(np.arange(1, len(values) + 1), values, **_styled(defaults, style))
    if len(positive := values[values > 0]) and positive[-1] > 10 * positive[0]:
        if values[0] > 0:
            ax.set_yscale("log")
        else:
            ax.set_yscale("symlog", linthresh=positive[0])
    elif len(positive):  # from 0, or equal ends would be spread out by their rounding
        ax.set_ylim(0, 1.1 * positive[-1])
    ax.set(xlabel="descents, best first", ylabel="sum of squares at the end")
    return ax


def _check(result: Any, caller: str) -> None:
    if not isinstance(result, FitResult):
        raise TypeError(
            f"{caller} needs the result of least_squares or curve_fit, got {type(result).__name__}"
        )


def _styled(defaults: dict[str, Any], style: dict[str, Any]) -> dict[str, Any]:
    from matplotlib import cbook, lines

    return defaults | cbook.normalize_kwargs(style, lines.Line2D)


def _name(data: Any, default: str) -> str:
    """That of a pandas column."""
    return str(getattr(data, "name", None) or default)
