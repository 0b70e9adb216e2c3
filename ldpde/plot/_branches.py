"""The bifurcation diagram."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ldpde._common.typing import Floats
from ldpde._results.branches import BranchesResult
from ldpde.plot._common import LEGEND_ABOVE, axes, labels, plot_documented, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FOLD: dict[str, Any] = {
    "linestyle": "none",
    "marker": "o",
    "markersize": 5,
    "color": "black",
    "zorder": 3,
}
_NEAR_POLE = 0.02  # of the parameter's range: there, a branch to infinity leaves the picture
_MARGIN = 0.05  # of the height of what is shown


@plot_documented
def branches(
    result: BranchesResult,
    variable: str | int | None = None,
    *,
    stability: bool = False,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw one unknown of each branch against the parameter, and mark the folds.

    Parameters
    ----------
    result : BranchesResult
        What `find_branches` returned.
    variable : str or int, optional
        The name or the index of the unknown to draw. By default it is the first.
    stability : bool, default False
        Draw stable parts solid and unstable ones dashed. This takes the residuals for the rates of
        change of the unknowns, in the same order: a state is stable if every eigenvalue of its
        Jacobian has a negative real part.
    $ax

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> bounds = {"x": (-9, 9), "load": (-5, 5)}
    >>> result = ldpde.find_branches(lambda x, load: load + 3 * x - x**3, bounds, along="load")
    >>> ldpde.plot.branches(result, stability=True).get_xlabel()
    'load'
    """
    if not isinstance(result, BranchesResult):
        raise TypeError(f"expected a result of find_branches, got {type(result).__name__}")
    shown = [result.along, _column(result, variable)]
    ax, kinds = axes(ax), result._axes
    for index, (points, jacobians) in enumerate(
        zip(result.branches, result.jacobians, strict=True)
    ):
        look = styled({"color": f"C{index}", "marker": "." if len(points) == 1 else ""}, style)
        growth = np.linalg.eigvals(jacobians).real.max(axis=1) if stability else None
        path = _with_growth(points[:, shown], growth, kinds.periods[shown])
        ax.plot(*np.where(path[:, 2:] <= 0, path[:, :2], np.nan).T, **look)
        style.pop("label", None)
        if (path[:, 2] > 0).any():
            dashed = styled(look, {"linestyle": "--", "label": "_unstable"})
            ax.plot(*np.where(path[:, 2:] >= 0, path[:, :2], np.nan).T, **dashed)
    if stability:
        ax.plot([], [], color="grey", label="stable")
        ax.plot([], [], color="grey", linestyle="--", label="unstable")
    if len(result.folds):
        ax.plot(*result.folds[:, shown].T, **_FOLD, label="fold")
    if stability or len(result.folds):
        ax.legend(**LEGEND_ABOVE)
    names = labels(result, len(result.names))
    ax.set(xlabel=names[shown[0]], ylabel=names[shown[1]])
    for column, set_scale in zip(shown, (ax.set_xscale, ax.set_yscale), strict=True):
        if kinds.is_log[column]:
            set_scale("log")
    _leave_out_poles(ax, result, shown[1])
    return ax


def _column(result: BranchesResult, variable: str | int | None) -> int:
    names, (low, high) = result.names, result._axes.bounds.T
    if variable is None:
        return next(j for j in range(len(names)) if j != result.along and low[j] < high[j])
    if variable in names:
        return names.index(variable)
    if isinstance(variable, int | np.integer) and -len(names) <= variable < len(names):
        return int(variable) % len(names)
    raise ValueError(f"variable must be an index or one of {names}, got {variable!r}")


def _with_growth(points: Floats, growth: Floats | None, periods: Floats) -> Floats:
    """Rows of (x, y, growth), with one added where growth is 0, and NaN across a period's seam."""
    rows = np.column_stack([points, -np.ones(len(points)) if growth is None else growth])
    first, last = rows[:-1], rows[1:]
    is_seam = ((periods > 0) & (np.abs(last - first)[:, :2] > periods / 2)).any(axis=1)
    (gaps,) = np.nonzero(is_seam | (first[:, 2] * last[:, 2] < 0))
    with np.errstate(all="ignore"):
        added = first + first[:, 2:] / (first - last)[:, 2:] * (last - first)
    added[:, 2] = 0
    added[is_seam] = np.nan
    return np.insert(rows, gaps + 1, added[gaps], axis=0)


def _leave_out_poles(ax: Axes, result: BranchesResult, column: int) -> None:
    """Else a branch that goes to infinity would flatten all the rest."""
    kinds, along = result._axes, result.along
    poles = [
        points[-side]
        for points, ends in zip(result.branches, result.ends, strict=True)
        for side in (0, 1)
        if ends[side] == "infinity"
    ]
    if not poles or kinds.is_log[column]:
        return
    points = np.vstack(result.branches)
    values, at_poles = (kinds.to_linear(np.array(rows))[:, along] for rows in (points, poles))
    is_clear = np.abs(values[:, None] - at_poles).min(axis=1) > _NEAR_POLE * np.ptp(values)
    heights = np.concatenate([points[is_clear, column], result.folds[:, column]])
    if len(heights) and (margin := _MARGIN * np.ptp(heights)):
        ax.set_ylim(heights.min() - margin, heights.max() + margin)
