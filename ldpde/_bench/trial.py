"""One algorithm on one function, with nothing that the algorithm says taken on trust."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ldpde._bench.errors import BenchError
from ldpde._common.typing import Floats


class Trial(NamedTuple):
    values: Floats  # of all evaluations, in order
    optima: Floats
    population: Floats
    seconds: float  # of processor time


class TrialTask(NamedTuple):
    label: str
    function: Callable[[ArrayLike], Floats]  # to be maximised
    bounds: Floats
    max_evals: int


def try_out(algorithm: str, estimator: Any, task: TrialTask) -> Trial:
    meter = _Meter(algorithm, task)
    start = time.process_time()
    estimator.fit(meter, task.bounds.copy())
    seconds = time.process_time() - start
    meter.check_budget()  # the algorithm may have caught the error
    if not hasattr(estimator, "optima_") and not hasattr(estimator, "population_"):
        raise BenchError(f"{algorithm} has neither optima_ nor population_ after fit")
    optima, population = (_points(estimator, name, task) for name in ("optima_", "population_"))
    return Trial(meter.values[: meter.n_evals], optima, population, round(seconds, 2))


class _Meter:
    """The objective as an algorithm sees it."""

    def __init__(self, algorithm: str, task: TrialTask) -> None:
        self.algorithm, self.task = algorithm, task
        self.n_evals = 0
        self.values = np.empty(task.max_evals)

    def __call__(self, points: ArrayLike) -> Floats:
        values = self.task.function(points)
        start, self.n_evals = self.n_evals, self.n_evals + values.size
        self.check_budget()
        self.values[start : self.n_evals] = values
        return values

    def check_budget(self) -> None:
        if self.n_evals > self.task.max_evals:
            raise BenchError(
                f"{self.algorithm} went beyond its {self.task.max_evals} evaluations "
                f"on {self.task.label}"
            )


def _points(estimator: Any, attribute: str, task: TrialTask) -> Floats:
    points = np.asarray(getattr(estimator, attribute, ()), dtype=float)
    low, high = task.bounds.T
    if not points.size:
        return np.empty((0, len(low)))
    if points.shape[1:] != low.shape or not np.all((points >= low) & (points <= high)):
        raise BenchError(
            f"{type(estimator).__name__}.{attribute} must have shape (n, {len(low)}) and lie "
            f"inside the bounds of {task.label}"
        )
    return points
