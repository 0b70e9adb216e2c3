"""What the tables of CEC2013 say: one algorithm in detail, a comparison, or a sweep of settings."""

import math
from collections.abc import Iterable
from statistics import fmean

from ldpde._bench import ranksum
from ldpde._bench.formats import MINUS, SIMILAR, Cell, Table, number
from ldpde._bench.runs import Run
from ldpde.cec2013 import ACCURACIES, peak_ratio, success_rate
from ldpde.cec2013._problem import FACTS

_ALGORITHMS_A_TABLE = 6
_MARKS = {1: "+", -1: MINUS, 0: SIMILAR}


class Experiment:
    """Runs by algorithm and function. Every algorithm has some on every function."""

    def __init__(self, runs: Iterable[Run]) -> None:
        self.runs: dict[tuple[str, int], list[Run]] = {}
        for run in runs:
            self.runs.setdefault((run.job.algorithm, run.job.function), []).append(run)
        self.algorithms = list(dict.fromkeys(algorithm for algorithm, _ in self.runs))
        self.functions = sorted({function for _, function in self.runs})

    def counts(self, algorithm: str, function: int, accuracy: float) -> dict[int, int]:
        """The optima found, by seed."""
        level = ACCURACIES.index(accuracy)
        return {run.job.seed: run.found[level] for run in self.runs[algorithm, function]}

    def measures(self, algorithm: str, function: int, accuracy: float) -> tuple[float, float]:
        """Peak ratio and success rate."""
        counts = list(self.counts(algorithm, function, accuracy).values())
        n_optima = FACTS[function].n_optima
        return peak_ratio(counts, n_optima), success_rate(counts, n_optima)

    def mean_measures(self, algorithm: str, accuracy: float) -> tuple[float, float]:
        rows = [self.measures(algorithm, function, accuracy) for function in self.functions]
        return fmean(ratio for ratio, _ in rows), fmean(rate for _, rate in rows)

    def n_runs(self, algorithm: str) -> str:
        counts = [len(self.runs[algorithm, function]) for function in self.functions]
        return str(min(counts)) if min(counts) == max(counts) else f"{min(counts)}-{max(counts)}"


def details(experiment: Experiment) -> list[Table]:
    """The only algorithm at all five accuracies, with its precision and cost."""
    (algorithm,) = experiment.algorithms
    body, precisions, seconds = [], [], []
    for function in experiment.functions:
        runs = experiment.runs[algorithm, function]
        precisions.append(fmean(run.reported_true / max(run.reported, 1) for run in runs))
        seconds.append(fmean(run.seconds for run in runs))
        levels = [_pair(experiment.measures(algorithm, function, a)) for a in ACCURACIES]
        ends = [Cell(number(precisions[-1], 3)), Cell(number(seconds[-1], 2))]
        body.append([Cell(f"F{function}"), *levels, *ends])
    means = [_pair(experiment.mean_measures(algorithm, accuracy)) for accuracy in ACCURACIES]
    footer = [
        Cell("mean"),
        *means,
        Cell(number(fmean(precisions), 3)),
        Cell(number(fmean(seconds), 2)),
    ]
    header = ["accuracy", *map(_spell, ACCURACIES), "precision", "CPU s/run"]
    caption = f"PR/SR of {algorithm}; runs on each function: {experiment.n_runs(algorithm)}."
    return [Table(header, body, [footer], caption)]


def comparison(experiment: Experiment, accuracy: float) -> list[Table]:
    """The paper's Table 2: the first algorithm against each other one, a page wide at a time."""
    names = experiment.algorithms
    body, verdicts = [], []
    for function in experiment.functions:
        counts = [list(experiment.counts(name, function, accuracy).values()) for name in names]
        verdicts.append([ranksum.compare(counts[0], other) for other in counts[1:]])
        cells = _ranked([experiment.measures(name, function, accuracy) for name in names])
        for i, verdict in enumerate(verdicts[-1], 1):
            cells[i] = cells[i]._replace(rest=f"{cells[i].rest} {_MARKS[verdict]}")
        body.append([Cell(f"F{function}"), *cells])
    totals = ["/".join(str(each.count(v)) for v in _MARKS) for each in zip(*verdicts, strict=True)]
    footer = [
        [Cell("mean"), *_ranked([experiment.mean_measures(name, accuracy) for name in names])],
        [Cell("/".join(_MARKS.values())), Cell(""), *map(Cell, totals)],
        [Cell("runs"), *(Cell(experiment.n_runs(name)) for name in names)],
    ]
    caption = (
        f"PR/SR at accuracy {_spell(accuracy)}, the best PR marked. +, {MINUS}, {SIMILAR}: "
        f"{names[0]} is better, worse, not different (rank-sum test at {ranksum.LEVEL})."
    )
    slices = [slice(i, i + _ALGORITHMS_A_TABLE) for i in range(0, len(names), _ALGORITHMS_A_TABLE)]
    return [
        Table(
            ["function", *names[part]],
            [[row[0], *row[1:][part]] for row in body],
            [[row[0], *row[1:][part]] for row in footer],
            "" if part.start else caption,
        )
        for part in slices
    ]


def sweep(experiment: Experiment, accuracy: float) -> list[Table]:
    """Each setting over all functions; then the best setting for all beside the best for each."""
    names = experiment.algorithms
    means = [experiment.mean_measures(name, accuracy) for name in names]
    settings = Table(
        ["setting", "mean PR/SR", "runs"],
        [
            [Cell(name), cell, Cell(experiment.n_runs(name))]
            for name, cell in zip(names, _ranked(means), strict=True)
        ],
        [],
        f"Settings at accuracy {_spell(accuracy)}, the best PR marked.",
    )
    overall = names[means.index(max(means))]
    labels = []
    rows: list[tuple[float, ...]] = []
    for function in experiment.functions:
        ratios = {name: experiment.measures(name, function, accuracy)[0] for name in names}
        best = max([overall, *names], key=ratios.__getitem__)
        labels.append((f"F{function}", best))
        rows.append((ratios[overall], ratios[best], _held_out(experiment, function, accuracy)))
    labels.append(("mean", ""))
    rows.append(tuple(map(fmean, zip(*rows, strict=True))))
    *body, footer = [
        [Cell(label), *(Cell(number(r, 3)) for r in row), Cell(best)]
        for (label, best), row in zip(labels, rows, strict=True)
    ]
    caption = (
        f"PR of {overall} on every function, and of each function's best setting. The best of "
        "many is partly luck; held out, each run is scored with the setting that the others chose, "
        "which takes two runs or more."
    )
    header = ["function", "one for all", "best", "held out", "best setting"]
    return [settings, Table(header, body, [footer], caption)]


def _held_out(experiment: Experiment, function: int, accuracy: float) -> float:
    """Leave-one-out peak ratio of choosing the best setting; NaN with fewer than two seeds."""
    counts = [experiment.counts(name, function, accuracy) for name in experiment.algorithms]
    seeds = set.intersection(*map(set, counts))
    if len(seeds) < 2:
        return math.nan
    scores = []
    for seed in sorted(seeds):
        others = [sum(each[other] for other in seeds - {seed}) for each in counts]
        chosen = [each for each, total in zip(counts, others, strict=True) if total == max(others)]
        scores.append(fmean(each[seed] for each in chosen))
    return fmean(scores) / FACTS[function].n_optima


def _pair(measures: tuple[float, float], is_best: bool = False) -> Cell:
    return Cell(f"{measures[0]:.3f}", is_best, f"/{measures[1]:.2f}")


def _ranked(row: list[tuple[float, float]]) -> list[Cell]:
    best = max(round(ratio, 3) for ratio, _ in row)
    return [_pair(measures, round(measures[0], 3) == best) for measures in row]


def _spell(accuracy: float) -> str:
    return f"1e-{ACCURACIES.index(accuracy) + 1}"
