"""The paper's Fig. 2, and the same panels for the choice of mutation, from stored runs."""

import importlib.util
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ldpde._bench.errors import BenchError
from ldpde._bench.runs import Run, checkpoints, unpack
from ldpde._bench.tables import Experiment
from ldpde._common.typing import Floats

_FUNCTIONS_A_PANEL = 5
_LEAST_SHOWN = -20  # where the peak is 0, rounding lets errors go on down to 1e-60
_LEGEND: dict[str, Any] = {
    "loc": "lower center",
    "bbox_to_anchor": (0.5, 0.99),
    "columnspacing": 1,
    "fontsize": "small",
    "frameon": False,
}


def check(path: Path) -> None:
    """Fail now, not after the runs."""
    if importlib.util.find_spec("matplotlib") is None:
        raise BenchError("figures need matplotlib: pip install matplotlib")
    from matplotlib.backend_bases import FigureCanvasBase

    kinds = FigureCanvasBase.get_supported_filetypes()
    if path.suffix[1:].lower() not in kinds:
        raise BenchError(f"{path} must end in one of: {', '.join(sorted(kinds))}")
    if not path.parent.is_dir():
        raise BenchError(f"the folder {path.parent} does not exist")


def errors(experiment: Experiment, path: Path) -> None:
    def log_mean(decibels: Floats) -> Floats:
        error = (10 ** (decibels / 10)).mean(axis=0)
        return np.log10(np.where(error > 0, error, np.nan))  # the paper leaves out an error of 0

    _draw(experiment, path, lambda run: run.error_decibels, log_mean, "log10 mean error")


def mutations(experiment: Experiment, path: Path) -> None:
    def mean_share(percent: Floats) -> Floats:
        share: Floats = percent.mean(axis=0) / 100
        return share

    label = "share of low-density mutations"
    _draw(experiment, path, lambda run: run.low_density_percent, mean_share, label, (0, 1))


def _draw(
    experiment: Experiment,
    path: Path,
    curve: Callable[[Run], tuple[float, ...]],
    average: Callable[[Floats], Floats],
    label: str,
    limits: tuple[float, float] | None = None,
) -> None:
    """A panel for each algorithm that has such curves and each five functions."""
    from matplotlib.figure import Figure

    size, functions = _FUNCTIONS_A_PANEL, experiment.functions
    panels = [
        [experiment.runs[name, function] for function in functions[i : i + size]]
        for name in experiment.algorithms
        if all(curve(run) for function in functions for run in experiment.runs[name, function])
        for i in range(0, len(functions), size)
    ]
    if not panels:
        raise BenchError(f"cannot draw {path}: none of these algorithms records the {label}")
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(4.6 * columns, 3.4 * rows), layout="constrained")
    for index, panel in enumerate(panels, 1):
        ax = figure.add_subplot(rows, columns, index)
        by_generation = all(run.population > 0 for runs in panel for run in runs)
        for runs in panel:
            job = runs[0].job
            unit = np.mean([run.population for run in runs]) if by_generation else 1
            mean = average(np.array([unpack(curve(run)) for run in runs]))
            ax.plot(checkpoints(job.max_evals) / unit, mean, ".-", ms=3, label=f"F{job.function}")
        ax.set(xlabel="generation" if by_generation else "evaluations", ylabel=label, ylim=limits)
        ax.set_ylim(bottom=max(ax.get_ylim()[0], _LEAST_SHOWN))
        ax.set_title(_title(panel), fontsize="medium", pad=22)
        ax.locator_params(axis="x", nbins=5)
        ax.grid(alpha=0.3)
        ax.legend(ncols=size, **_LEGEND)
    figure.savefig(path, dpi=100)


def _title(panel: list[list[Run]]) -> str:
    functions = [runs[0].job.function for runs in panel]
    is_range = len(functions) > 2 and functions[-1] - functions[0] == len(functions) - 1
    listed = ", ".join(f"F{function}" for function in functions)
    span = f"F{functions[0]} to F{functions[-1]}" if is_range else listed
    return f"{span} ({panel[0][0].job.algorithm})"
