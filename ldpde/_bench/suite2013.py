"""The CEC2013 suite in the command: which runs its options mean, and what is shown of them."""

import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial

from ldpde._bench import algorithms, figures, tables
from ldpde._bench.errors import BenchError
from ldpde._bench.formats import Table
from ldpde._bench.results import CEC2013
from ldpde._bench.runs import Job, Run, perform
from ldpde.cec2013 import Problem
from ldpde.cec2013._problem import FACTS

LAYOUT = CEC2013
OWN_OPTIONS = ("instance", "accuracy", "figure", "mutation_figure")
_DEFAULT_FUNCTIONS = [1, 2, 3, 4, 5]
_DEFAULT_RUNS = 5
_DEFAULT_ACCURACY = 1e-4


def planned_jobs(options: Namespace) -> list[Job]:
    """Seed by seed, so that an unfinished experiment is still a balanced one."""
    names = algorithms.expand(options.algorithms or algorithms.STRATEGIES, options.sweep)
    return [
        _job(options, name, function, seed)
        for seed in range(options.first_seed, options.first_seed + (options.runs or _DEFAULT_RUNS))
        for function in options.functions or _DEFAULT_FUNCTIONS
        for name in names
    ]


def stored_jobs(options: Namespace, stored: list[Job]) -> list[Job]:
    """What the arguments leave open is filled in by what is stored."""
    jobs = [
        job
        for job in dict.fromkeys(stored)
        if options.instance in (None, job.instance)
        and options.max_evals in (None, job.max_evals)
        and (options.functions is None or job.function in options.functions)
        and 0 <= job.seed - options.first_seed < (options.runs or sys.maxsize)
    ]
    if not jobs:
        return []
    names = algorithms.expand(options.algorithms or [job.algorithm for job in jobs], options.sweep)
    jobs = [job for job in jobs if job.algorithm in names]
    functions = options.functions or {job.function for job in jobs}
    conditions = {(job.function, job.instance, job.max_evals) for job in jobs}
    if len(conditions) > len({job.function for job in jobs}):
        # Runs under other conditions are never pooled.
        jobs = [job for job in jobs if job == _job(options, job.algorithm, job.function, job.seed)]
    held = {(job.algorithm, job.function) for job in jobs}
    for name in names:
        absent = [f"F{function}" for function in sorted(functions) if (name, function) not in held]
        if absent or not functions:
            where = ", ".join(absent) or "any function"
            raise BenchError(
                f"no run of {name} is stored for {where} (with this --max-evals and --instance)"
            )
    return sorted(jobs, key=lambda job: (names.index(job.algorithm), job))


def _job(options: Namespace, algorithm: str, function: int, seed: int) -> Job:
    max_evals = options.max_evals or FACTS[function].max_evals
    return Job(algorithm, function, options.instance or 0, max_evals, seed)


def prepare(jobs: list[Job], options: Namespace) -> Callable[[Job], Callable[[], Run]]:
    """Read the suite's data now, and give the means to make each run in another process."""
    problems = {
        function: Problem(function, instance=options.instance or 0, data_dir=options.data_dir)
        for function in {job.function for job in jobs}
    }
    return lambda job: partial(perform, job, problems[job.function])


def summarise(runs: list[Run], options: Namespace) -> list[Table]:
    experiment = tables.Experiment(runs)
    if len(experiment.algorithms) == 1:
        return tables.details(experiment)
    compare = tables.sweep if options.sweep else tables.comparison
    return compare(experiment, options.accuracy or _DEFAULT_ACCURACY)


def draw(runs: list[Run], options: Namespace) -> None:
    if options.figure:
        figures.errors(tables.Experiment(runs), options.figure)
    if options.mutation_figure:
        figures.mutations(tables.Experiment(runs), options.mutation_figure)
