"""The course of a run, from its history."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ldpde._common.typing import Floats
from ldpde._run.history import Rows
from ldpde.plot._common import axes, field, note, plot_documented, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINEAR_RANGE = 100  # values whose sizes differ by a larger factor get a logarithmic axis


@plot_documented
def convergence(
    result: Any, *, target: float | None = None, ax: Axes | None = None, **style: Any
) -> Axes:
    """The best value so far against the number of evaluations.

    A run of ``strategy="paper"`` or of a baseline is drawn as in the paper's Fig. 2 instead:
    log10 of the error by generation. An error of 0 is then left out.

    Parameters
    ----------
    $results
    target : float, optional
        The best possible value, if it is known. The plot then shows the error, which is the
        distance from it. By generation, the default is the run's own last value.
    $ax

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ldpde
    >>> result = ldpde.minimize(lambda x: (x[0] ** 2 - 2) ** 2, [(-5, 5)], random_state=0)
    >>> ldpde.plot.convergence(result).get_xlabel()
    'evaluations'
    """
    runs = _each(result)
    histories = [field(run, "history") for run in runs]
    by_generation = all(note(run, "_has_generations") for run in runs)
    clock = "n_iter" if by_generation else "n_evals"
    times, curves = _aligned(histories, clock, "best")
    if by_generation or target is not None:
        curves = np.abs(curves - (curves[:, -1:] if target is None else target))
    curve = curves.mean(axis=0)
    ax = axes(ax)
    if by_generation:
        ax.plot(times, np.log10(np.where(curve > 0, curve, np.nan)), **style)
        ax.set(xlabel="generation", ylabel="log10 error")
        return ax
    marker = "." if len(times) == 1 else ""
    ax.plot(times, curve, **styled({"drawstyle": "steps-post", "marker": marker}, style))
    ax.set(xlabel="evaluations", xscale="log", ylabel="best value" if target is None else "error")
    _fit_scale(ax, np.concatenate([line.get_ydata() for line in ax.lines]))
    return ax


@plot_documented
def optima_found(result: Any, *, ax: Axes | None = None, **style: Any) -> Axes:
    """How many optima the search held, against the number of evaluations.

    The count falls when a better value turns up.

    Parameters
    ----------
    $result $ax

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ldpde
    >>> result = ldpde.minimize(lambda x: (x[0] ** 2 - 2) ** 2, [(-5, 5)], random_state=0)
    >>> ldpde.plot.optima_found(result).get_ylabel()
    'optima found'
    """
    history = field(result, "history")
    ax = axes(ax)
    look = styled({"drawstyle": "steps-post"}, style)
    ax.plot(np.append(0, history["n_evals"]), np.append(0, history["n_optima"]), **look)
    ax.set(xlabel="evaluations", ylabel="optima found")
    ax.locator_params(axis="y", integer=True)
    return ax


@plot_documented
def mutation_share(result: Any, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The share of each generation's mutations that explored, in a run of the paper's algorithm.

    Those are the mutations DE/low-density/1. The others stay within their neighbourhood.

    Parameters
    ----------
    $results $ax

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ldpde
    >>> result = ldpde.minimize(lambda x: x @ x, [(-5, 5)] * 2, strategy="paper", max_evals=2000)
    >>> ldpde.plot.mutation_share(result).get_xlabel()
    'generation'
    """
    histories = [field(run, "history") for run in _each(result)]
    histories = [history[np.isfinite(history["low_density_share"])] for history in histories]
    if not all(map(len, histories)):
        raise ValueError("this search ran no generation of LDPDE; fit one with strategy='paper'")
    generations, shares = _aligned(histories, "n_iter", "low_density_share")
    ax = axes(ax)
    ax.plot(generations, shares.mean(axis=0), **style)
    ax.set(xlabel="generation", ylabel="share of low-density mutations", ylim=(0, 1))
    return ax


def _each(result: Any) -> list[Any]:
    return list(result) if isinstance(result, list | tuple) and result else [result]


def _aligned(histories: list[Rows], clock: str, name: str) -> tuple[Floats, Floats]:
    """All times, and each run's value at the end of each; a run that has ended keeps its last."""
    times = np.unique(np.concatenate([history[clock] for history in histories]))
    held = [
        history[name][np.maximum(np.searchsorted(history[clock], times, "right") - 1, 0)]
        for history in histories
    ]
    return times, np.array(held)


def _fit_scale(ax: Axes, values: Floats) -> None:
    values = values[np.isfinite(values)]
    sizes = np.abs(values[values != 0])
    if not len(sizes) or sizes.max() / _LINEAR_RANGE <= sizes.min():
        return
    if values.min() > 0:
        ax.set_yscale("log")
    else:
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(sizes.min())))
        ax.locator_params(axis="y", numticks=8)
        ax.autoscale_view()
