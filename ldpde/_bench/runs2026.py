"""One run of one algorithm on one case of CEC 2026, and all that is kept of it."""

from typing import NamedTuple

from ldpde._bench import algorithms
from ldpde._bench.trial import TrialTask, try_out
from ldpde.cec2026 import Problem, Score
from ldpde.cec2026._measures import score_of

_POPULATION_SIZE = 200  # as on the compositions of CEC2013
_CREDIT_DIGITS = 5


class Job(NamedTuple):
    """What decides a run."""

    algorithm: str
    function: int
    instance: int
    dim: int
    placement: int
    max_evals: int
    seed: int


class Run(NamedTuple):
    job: Job
    reported: int  # points
    n_evals: float  # NaN where a stored run lacks it, as with the next
    seconds: float  # of processor time
    credits: tuple[float, ...]  # of each global minimum

    @property
    def score(self) -> Score:
        return score_of(self.credits, self.reported)


def problem_of(job: Job, data_dir: str | None) -> Problem:
    return Problem(job.function, job.instance, job.dim, placement=job.placement, data_dir=data_dir)


def perform(job: Job, data_dir: str | None) -> Run:
    problem = problem_of(job, data_dir)
    estimator = algorithms.build(job.algorithm, _POPULATION_SIZE, job.max_evals, job.seed)
    # Negated, so that a class which only maximises serves on both suites.
    task = TrialTask(repr(problem), lambda points: -problem(points), problem.bounds, job.max_evals)
    trial = try_out(job.algorithm, estimator, task)
    points = trial.optima if hasattr(estimator, "optima_") else trial.population
    credits = problem.credits(points).round(_CREDIT_DIGITS)
    return Run(job, len(points), len(trial.values), trial.seconds, tuple(credits.tolist()))
