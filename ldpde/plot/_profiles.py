"""The picture of a fit's profiles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ldpde._common.typing import Floats
from ldpde._results.fits.result import FitResult
from ldpde._statistics.rejection import significant_rise
from ldpde.plot._common import LEGEND_ABOVE, as_text, axes, styled
from ldpde.plot._fits import check_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = 3
_PANEL = (3.0, 2.3)  # inches
_RESOLUTION = 200
_DECADE = 10  # a narrower window has a linear axis, whose labels can be read
_HEADROOM = 1.5  # times the rise at the ends of an interval
_MARGIN = 0.1  # of an interval, on each side of it
_OPEN_SIDE = 10  # times the length of the closed side: what is shown of an open one


def profiles(
    result: FitResult,
    *,
    parameters: Sequence[str] | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> list[Axes]:
    """How the best fit worsens as each parameter is held away from its value.

    The dots are the fits that were made, and the interval is shaded. Where the dotted parabola of
    the standard error lies apart from the profile, quote the interval.

    Parameters
    ----------
    result : FitResult
        That of a fit with `intervals`.
    parameters : sequence of str, optional
        The names of those to draw. By default, all that have a profile.
    ax : matplotlib.axes.Axes, optional
        Whose place the panels take. By default, a new figure.
    **style
        Keywords of `matplotlib.axes.Axes.plot` for the profiles.

    Returns
    -------
    list of matplotlib.axes.Axes
        A panel for each parameter.

    Examples
    --------
    >>> import numpy as np, ldpde
    >>> def decay(t, amount, rate):
    ...     return amount * np.exp(-rate * t)
    >>> t, y = [0, 1, 2, 3, 4], [5.4, 2.2, 2.3, 0.6, 0.9]
    >>> result = ldpde.curve_fit(decay, t, y, [(0, 100)] * 2, intervals=0.95, random_state=0)
    >>> panels = ldpde.plot.profiles(result)
    """
    check_fit(result, "profiles")
    curves = result._profiles[0].curves if result._profiles else []
    traced = {result.names[j]: j for j, curve in enumerate(curves) if curve.size}
    if not traced:
        raise ValueError("the result holds no profiles: fit with intervals=0.95, to the end")
    names = list(traced) if parameters is None else np.atleast_1d(parameters).tolist()
    for name in names:
        if name not in traced:
            raise ValueError(f"there is no profile of {name!r}, only of {', '.join(traced)}")
    panels = _panels(ax, len(names))
    for panel, name in zip(panels, names, strict=True):
        _draw(panel, result, traced[name], style)
    for panel in panels[::_COLUMNS]:
        panel.set_ylabel("rise in chi-square")
    panels[0].legend(**LEGEND_ABOVE)
    return panels


def _panels(ax: Axes | None, count: int) -> list[Axes]:
    n_rows, n_columns = math.ceil(count / _COLUMNS), min(count, _COLUMNS)
    first = axes(ax)
    if ax is None:
        size = _PANEL[0] * n_columns, _PANEL[1] * n_rows + 0.3
        first.figure.set_size_inches(size)  # type: ignore[union-attr]
    if count == 1:
        return [first]
    if (cell := first.get_subplotspec()) is None:
        raise ValueError("ax must be a subplot, to be divided into a panel for each parameter")
    grid = cell.subgridspec(n_rows, n_columns)
    first.set_subplotspec(grid[0])
    return [first, *(first.figure.add_subplot(grid[index]) for index in range(1, count))]


def _draw(ax: Axes, result: FitResult, index: int, style: dict[str, Any]) -> None:
    assert result._level is not None
    (ends, is_open, curves, _), value = result._profiles[0], result.x[index]
    places, rises = curves[index][:, np.isfinite(curves[index]).all(axis=0)]
    limit = significant_rise(result._level, 1, None if result._is_absolute else result.dof)
    is_log = result._variables.is_log[index]
    to_axis, from_axis = (np.log, np.exp) if is_log else (np.asarray, np.asarray)
    nodes, centre = to_axis(places), to_axis(value)
    window = _window(to_axis(ends[index]).clip(nodes.min(), nodes.max()), centre, is_open[index])
    # The signed root of the rise is nearly straight, and so is what is interpolated.
    grid = np.linspace(window[0], window[1], _RESOLUTION)
    roots = np.interp(grid, nodes, np.sign(nodes - centre) * np.sqrt(rises), np.nan, np.nan)
    (line,) = ax.plot(from_axis(grid), roots**2, **styled({"label": "profile"}, style))
    ax.plot(places, rises, "o", ms=3, color=line.get_color())
    if 0 < (error := result.std_errors[0, index]) < math.inf:
        parabola = ((from_axis(grid) - value) / error) ** 2
        ax.plot(from_axis(grid), parabola, ":", color="0.4", label="error")
    ax.axhline(limit, color="0.6", lw=0.8, zorder=0)
    if not np.isnan(ends[index]).any():
        span = ends[index].clip(*from_axis(window))
        label = f"{100 * result._level:g}%"
        ax.axvspan(span[0], span[1], color=line.get_color(), alpha=0.15, lw=0, label=label)
    is_log = is_log and np.ptp(window) > math.log(_DECADE)
    ax.set(xscale="log" if is_log else "linear", xlabel=as_text(result.names[index]))
    ax.set(xlim=from_axis(window), ylim=(0, _HEADROOM * limit))
    if not is_log:
        ax.locator_params(axis="x", nbins=4)


def _window(ends: Floats, centre: Any, is_open: Any) -> Floats:
    reach = np.nan_to_num(np.abs(ends - centre))
    if is_open.sum() == 1 and reach[~is_open].all():
        reach = np.minimum(reach, _OPEN_SIDE * reach[~is_open])
    window: Floats = centre + np.array([-1, 1]) * (reach + (_MARGIN * reach.sum() or 1))
    return window
