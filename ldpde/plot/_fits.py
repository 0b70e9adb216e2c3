"""Pictures of fits: their curves and residuals, and the ends of the descents."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ldpde._api.fits.band import prediction_band
from ldpde._api.fits.data import Data, fresh, read_data
from ldpde._api.fits.model import model_call
from ldpde._api.fits.options import LEVEL
from ldpde._api.fits.residuals import weighted
from ldpde._common.parameters import FLAG, check_parameters, optional
from ldpde._results.fits.result import FitResult
from ldpde._statistics.losses import PoissonLoss
from ldpde._statistics.measure import Deviance
from ldpde.plot._common import LEGEND_ABOVE, as_text, axes, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_CURVES = 6
_RESOLUTION = 500  # points of a curve between the data
_SAME_CURVE = 1e-4  # of the range of the data
_DASHES = ("-", "--", "-.", ":")
_DECADES = 100  # an x that spans this factor gets a logarithmic axis, if that spreads it better
_FEW = 0.1  # the share of the counts that must be so much lower than the highest, for that
_MANY_POINTS = 300  # more are drawn smaller
_RULES = {"band": optional(LEVEL), "observations": FLAG, "complex_plane": FLAG}


class _Curve(NamedTuple):
    label: str
    fitted: NDArray[Any]  # at the data that are used
    places: NDArray[Any]  # of the line, which also runs between them
    values: NDArray[Any]


def fits(
    model: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    result: FitResult,
    *,
    sigma: ArrayLike | None = None,
    args: tuple[Any, ...] = (),
    band: float | None = None,
    observations: bool = False,
    complex_plane: bool = False,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The data with the curve of each fit, above their residuals.

    Twins that draw the same curve share one line; the six best curves are shown. The horizontal
    axis is logarithmic where x spans decades, and counts the data points where there are several
    predictors. Counts that span decades get a logarithmic axis too. Complex data are shown as their
    two parts. Masked and missing points are left out.

    Parameters
    ----------
    model, xdata, ydata, sigma, args
        As they were given to `curve_fit`. With `sigma`, the data get error bars and the residuals
        are divided by it. Those of counts are the signed roots of their deviances.
    result : FitResult
        What `curve_fit` returned.
    band : float, optional
        A level such as 0.95, at which to draw the `prediction_band` of the best fit.
    observations : bool, default False
        Make it the band of new measurements.
    complex_plane : bool, default False
        Draw the imaginary part against the real one, without residuals or a band.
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
    check_fit(result, "fits")
    options = {"band": band, "observations": observations, "complex_plane": complex_plane}
    check_parameters(options, _RULES)
    data = read_data(xdata, ydata, sigma, "omit")
    y, used = data.y.ravel()[data.used], data.used
    if complex_plane and (band or not np.iscomplexobj(y)):
        raise ValueError("complex_plane needs complex ydata, and draws no band")
    places, grid = _places(data)
    call = model_call(model, result._variables, "model", len(args))

    def predict(x: Any, row: int) -> NDArray[Any]:
        return np.ravel(call(result.optima[row], fresh(x), *args))

    curves = _curves(predict, data, places, grid, result)
    ax, y_name = axes(ax), _name(ydata, "y")
    dots: dict[str, Any] = {"ms": 4 if len(y) < _MANY_POINTS else 1.5, "marker": "o", "ls": ""}
    if complex_plane:
        ax.plot(y.real, y.imag, color="0.2", label="data", **dots)
        for index, curve in enumerate(curves):
            ax.plot(curve.values.real, curve.values.imag, **_look(curve, index, style))
        ax.set(xlabel=f"Re {y_name}", ylabel=f"Im {y_name}")
        ax.set_aspect("equal", adjustable="datalim")
        ax.yaxis.set_inverted(bool((y.imag <= 0).all()))  # as impedances are drawn
        ax.legend(**LEGEND_ABOVE | {"ncols": 2})
        return ax

    below, weights = _split_off_bottom(ax), data.weights
    errors = 1 / weights if weights is not None and weights.ndim == 1 else None
    parts: list[tuple[Any, dict[str, Any]]] = [(np.real, {"label": "data"})]
    if np.iscomplexobj(y):
        parts = [
            (np.real, {"label": "real part"}),
            (np.imag, {"label": "imaginary part", "mfc": "w"}),
        ]
    for part, look in parts:
        ax.errorbar(places[used], part(y), errors, color="0.2", lw=0.8, **dots, **look)
    misfit_name = "data - fit" if weights is None else "misfit / sigma"
    colours = []
    for index, curve in enumerate(curves):
        misfits, line_look = weighted(y - curve.fitted, weights), _look(curve, index, style)
        if result._measure == Deviance.name:
            loss = PoissonLoss(y)
            misfits, misfit_name = (
                -loss.transform((curve.fitted - y) * loss.weights),
                "deviance\nresidual",
            )
        for part, look in parts:
            (line,) = ax.plot(curve.places, part(curve.values), **line_look)
            line_look |= {"color": line.get_color(), "label": None}
            below.plot(places[used], part(misfits), c=line.get_color(), mfc=look.get("mfc"), **dots)
        colours.append(line_look["color"])
    if band and curves:
        at, x, spread = places, data.x, None
        if curves[0].places is grid and not (observations and np.isnan(result._sigma)):
            at = x = curves[0].places
        elif errors is not None:
            spread = np.interp(range(len(at)), used, errors).reshape(data.y.shape)
        ends = prediction_band(
            model, x, result, level=band, observations=observations, sigma=spread, args=args
        )
        order, label = np.argsort(at), f"{100 * band:g}% band"
        for part, _ in parts:
            low, high = (np.broadcast_to(part(end).ravel(), at.shape)[order] for end in ends)
            ax.fill_between(at[order], low, high, color=colours[0], alpha=0.25, lw=0, label=label)
            label = ""
    if _spans_decades(places[used]) and grid is not None:
        ax.set_xscale("log")
    if result._measure == Deviance.name and y.max() > _DECADES * max(np.quantile(y, _FEW), 1):
        ax.set_yscale("symlog", linthresh=1)  # it has room for a count of 0
        ax.set_ylim(bottom=y.min() / 2)
    below.axhline(0, color="0.6", lw=0.8, zorder=0)
    below.set(xlabel=_name(xdata, "x") if _is_along_x(data) else "data point", ylabel=misfit_name)
    ax.set_ylabel(y_name)
    ax.tick_params(labelbottom=False)
    ax.legend(**LEGEND_ABOVE | {"ncols": 2})
    return ax


def _is_along_x(data: Data) -> bool:
    """Whether x has a number for each point, or the edges of a bin for each."""
    x, size = data.x, data.y.size
    is_real = isinstance(x, np.ndarray) and x.dtype == float and data.y.ndim == 1
    return is_real and x.shape in ((size,), (size + 1,))


def _places(data: Data) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """Where the data lie on the horizontal axis, and more places if the model takes any."""
    x = data.x
    if not _is_along_x(data):
        return np.arange(data.y.size), None
    if len(x) > data.y.size:
        return (x[1:] + x[:-1]) / 2, None
    spaced = np.geomspace if _spans_decades(x) else np.linspace
    return x, np.union1d(x, spaced(x.min(), x.max(), _RESOLUTION))


def _spans_decades(x: NDArray[Any]) -> bool:
    """Evenly spaced values such as 1 to 1,000 do not count."""
    low, middle, high = np.quantile(x, [0, 0.5, 1])
    if low <= 0 or high < _DECADES * low:
        return False
    off_centre = abs(np.log(middle / low) / np.log(high / low) - 0.5)
    return bool(off_centre < abs((middle - low) / (high - low) - 0.5))


def _curves(
    predict: Callable[[Any, int], NDArray[Any]],
    data: Data,
    places: NDArray[Any],
    grid: NDArray[Any] | None,
    result: FitResult,
) -> list[_Curve]:
    used, order = data.used, np.argsort(places)
    y = data.y.ravel()[used]
    groups: list[tuple[NDArray[Any], list[int]]] = []
    for row in range(len(result.optima)):
        values = np.broadcast_to(predict(data.x, row), data.y.size)
        for known, rows in groups:
            if np.abs(values - known)[used].max() <= _SAME_CURVE * np.abs(y - y.mean()).max():
                rows.append(row)
                break
        else:
            groups.append((values, [row]))
    curves = []
    for values, (row, *twins) in groups[:_MAX_CURVES]:
        line = places[order], values[order]
        # A model may hold arrays as long as the data, or convolve over their spacing.
        with suppress(ValueError, IndexError):
            if grid is not None:
                finer = np.broadcast_to(predict(grid, row), grid.shape)
                gaps = np.abs(finer[np.searchsorted(grid, places)] - values)[used]
                line = (grid, finer) if gaps.max() <= _SAME_CURVE * np.abs(y).max() else line
        n_twins = max(len(twins), result.n_twins[row] - 1)
        others = f" (with {n_twins:,} twin{'s' * int(n_twins > 1)})" if n_twins else ""
        label = f"fit {row}{others}: {result._measure} {result.values[row]:.4g}"
        curves.append(_Curve(label, values[used], *line))
    return curves


def _look(curve: _Curve, index: int, style: dict[str, Any]) -> dict[str, Any]:
    dashes = _DASHES[index % len(_DASHES)]
    return styled({"label": curve.label, "linestyle": dashes, "zorder": 3}, style)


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
    """The values at which the descents ended, in order.

    A long step is a fit that many descents reached. A short lowest step means that the best fit is
    hard to reach, so that a better one may have been missed.

    Parameters
    ----------
    result : FitResult
        What `least_squares`, `curve_fit` or `fit_likelihood` returned.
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
    check_fit(result, "waterfall")
    values = result.descent_values[result.descent_values < np.inf]
    ax = axes(ax)
    defaults = {"marker": "o", "markersize": 3, "linewidth": 0.6}
    ax.plot(np.arange(1, len(values) + 1), values, **styled(defaults, style))
    if (
        len(positive := values[(values > 0) & (result._n_data > 0)])
        and positive[-1] > 10 * positive[0]
    ):
        if values[0] > 0:
            ax.set_yscale("log")
        else:
            ax.set_yscale("symlog", linthresh=positive[0])
    elif len(positive):  # from 0, or equal ends would be spread out by their rounding
        ax.set_ylim(0, 1.1 * positive[-1])
    ax.set(xlabel="descents, best first", ylabel=f"{result._measure} at the end")
    return ax


def check_fit(result: Any, caller: str) -> None:
    if not isinstance(result, FitResult):
        raise TypeError(
            f"{caller} needs the result of least_squares, curve_fit or fit_likelihood, got "
            f"{type(result).__name__}"
        )


def _name(data: Any, default: str) -> str:
    """That of a pandas column."""
    return as_text(str(getattr(data, "name", None) or default))
