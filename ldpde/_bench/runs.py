"""One run of one algorithm on one problem of CEC2013, and all that is kept of it."""

from typing import Any, NamedTuple

import numpy as np

from ldpde._bench import algorithms
from ldpde._bench.trial import TrialTask, try_out
from ldpde._common.typing import Floats, Indices
from ldpde.cec2013 import ACCURACIES, Problem

N_CHECKPOINTS = 50
# The population sizes that are usual on this suite, by function.
POPULATION_SIZES = (
    dict.fromkeys(range(1, 6), 80)
    | dict.fromkeys((6, 10), 100)
    | dict.fromkeys((7, 8, 9), 300)
    | dict.fromkeys(range(11, 21), 200)
)


class Job(NamedTuple):
    """What decides a run."""

    algorithm: str
    function: int
    instance: int
    max_evals: int
    seed: int


class Run(NamedTuple):
    job: Job
    found: tuple[int, ...]  # global optima, at each of ACCURACIES
    # A stored run may lack the rest: those fields are then NaN, or () for a curve.
    reported: float  # rows of optima_
    reported_true: float  # distinct global optima among them, at accuracy 1e-4
    population: float  # 0 where no population was scored
    n_evals: float
    seconds: float  # of processor time
    # A curve has a value at each checkpoint, but for repeats of its last value.
    low_density_percent: tuple[float, ...]
    error_decibels: tuple[float, ...]  # 10 log10 |peak - best value so far|


def checkpoints(max_evals: int) -> Indices:
    """The evaluations at which curves are sampled: densest early, where they change fastest."""
    steps = np.arange(1, N_CHECKPOINTS + 1, dtype=np.intp)
    return -(-max_evals * steps**2 // N_CHECKPOINTS**2)


def unpack(curve: tuple[float, ...]) -> Floats:
    return np.pad(curve, (0, N_CHECKPOINTS - len(curve)), mode="edge")


def _pack(curve: Floats) -> tuple[float, ...]:
    rounded = np.rint(curve)
    last_change = np.flatnonzero(rounded != rounded[-1]).max(initial=-1) + 1
    return tuple(rounded[: last_change + 1].tolist())


def perform(job: Job, problem: Problem) -> Run:
    size = POPULATION_SIZES[job.function]
    estimator = algorithms.build(job.algorithm, size, job.max_evals, job.seed)
    task = TrialTask(f"F{job.function}", problem, problem.bounds, job.max_evals)
    values, optima, population, seconds = try_out(job.algorithm, estimator, task)
    if algorithms.parse(job.algorithm)[0] == "auto":
        population = population[:0]  # it is judged by what it reports alone
    scored = np.vstack([optima, population])
    return Run(
        job,
        found=tuple(problem.count_optima(scored, accuracy) for accuracy in ACCURACIES),
        reported=len(optima),
        reported_true=problem.count_optima(optima),
        population=len(population),
        n_evals=len(values),
        seconds=seconds,
        low_density_percent=_low_density_percent(estimator, job.max_evals),
        error_decibels=_error_decibels(values, problem.peak, job.max_evals),
    )


def _error_decibels(values: Floats, peak: float, max_evals: int) -> tuple[float, ...]:
    if not len(values):
        return ()
    best = np.fmax.accumulate(values)[np.minimum(checkpoints(max_evals), len(values)) - 1]
    with np.errstate(divide="ignore"):
        return _pack(10 * np.log10(np.abs(peak - best)))


def _low_density_percent(estimator: Any, max_evals: int) -> tuple[float, ...]:
    history = getattr(estimator, "history_", None)
    if not isinstance(history, np.ndarray) or "low_density_share" not in (
        history.dtype.names or ()
    ):
        return ()
    rows = history[np.isfinite(history["low_density_share"])]
    if not len(rows):
        return ()
    shares = np.interp(checkpoints(max_evals), rows["n_evals"], rows["low_density_share"])
    return _pack(100 * shares)
