"""What the tables of CEC 2026 say: one algorithm in detail, or several, by dimension."""

from collections.abc import Callable, Sequence
from statistics import fmean
from typing import TypeVar

from ldpde._bench.formats import Cell, Table, number
from ldpde._bench.runs2026 import Run
from ldpde.cec2026._problem import EVALUATIONS_A_VARIABLE, FACTS

K = TypeVar("K")


def details(runs: list[Run]) -> list[Table]:
    """All measures by dimension; then the robust peak ratio of each problem."""
    by_dim = dict(sorted(_grouped(runs, lambda run: run.job.dim).items()))

    def row(label: str, some: list[Run]) -> list[Cell]:
        seconds = number(fmean(run.seconds for run in some), 2)
        measures = [number(mean, 3) for mean in _means(some)]
        return list(map(Cell, [label, *measures, str(len(some)), seconds]))

    def ratios(label: str, some: list[Run]) -> list[Cell]:
        groups = [[run for run in some if run.job.dim == dim] for dim in by_dim]
        return [
            Cell(label),
            *(Cell(number(_means(g)[0], 3) if g else "n/a") for g in [*groups, some]),
        ]

    measures = Table(
        ["variables", "RPR", "precision", "F1", "score", "runs", "CPU s/run"],
        [row(str(dim), some) for dim, some in by_dim.items()],
        [row("all", runs)],
        f"{runs[0].job.algorithm} on {_conditions(runs)}. RPR is the robust peak ratio.",
    )
    by_function = sorted(_grouped(runs, lambda run: run.job.function).items())
    problems = Table(
        ["problem", *(f"D = {dim}" for dim in by_dim), "all"],
        [ratios(f"{function} {FACTS[function].name}", some) for function, some in by_function],
        [ratios("all", runs)],
        "RPR by problem.",
    )
    return [measures, problems]


def comparison(runs: list[Run]) -> Table:
    """A row for each algorithm. All have the same cases."""
    by_algorithm = _grouped(runs, lambda run: run.job.algorithm)
    dims = sorted({run.job.dim for run in runs})
    columns = [
        _grouped([r for r in runs if r.job.dim == d], lambda r: r.job.algorithm) for d in dims
    ]
    ranked = [
        _ranked([column[name] for name in by_algorithm]) for column in [*columns, by_algorithm]
    ]
    counts = [Cell(str(len(column[runs[0].job.algorithm]))) for column in [*columns, by_algorithm]]
    return Table(
        ["algorithm", *(f"D = {dim}" for dim in dims), "all"],
        [[Cell(name), *cells] for name, *cells in zip(by_algorithm, *ranked, strict=True)],
        [[Cell("runs"), *counts]],
        f"Robust peak ratio/score on {_conditions(runs)}; the best ratio is marked.",
    )


def _ranked(groups: list[list[Run]]) -> list[Cell]:
    means = list(map(_means, groups))
    best = max(round(ratio, 3) for ratio, *_ in means)
    return [
        Cell(f"{ratio:.3f}", round(ratio, 3) == best, f"/{score:.3f}") for ratio, *_, score in means
    ]


def _means(runs: Sequence[Run]) -> list[float]:
    return [fmean(measure) for measure in zip(*(run.score for run in runs), strict=True)]


def _conditions(runs: list[Run]) -> str:
    job = runs[0].job
    placement = f"placement {job.placement}" if job.placement else "official placement"
    is_official = all(run.job.max_evals == EVALUATIONS_A_VARIABLE * run.job.dim for run in runs)
    return f"CEC 2026, {placement}" + ("" if is_official else f", {job.max_evals} evaluations")


def _grouped(runs: list[Run], key: Callable[[Run], K]) -> dict[K, list[Run]]:
    groups: dict[K, list[Run]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return groups
