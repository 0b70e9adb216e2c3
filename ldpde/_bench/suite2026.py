"""The CEC 2026 suite in the command: which runs its options mean, and what is shown of them."""

import itertools
import os
import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial

from ldpde._bench import algorithms, tables2026
from ldpde._bench.errors import BenchError
from ldpde._bench.formats import Table
from ldpde._bench.results import CEC2026
from ldpde._bench.runs2026 import Job, Run, perform, problem_of
from ldpde.cec2026._placement import N_INSTANCES
from ldpde.cec2026._problem import DIMENSIONS, EVALUATIONS_A_VARIABLE, FACTS

LAYOUT = CEC2026
OWN_OPTIONS = ("dims", "instances", "placement")


def planned_jobs(options: Namespace) -> list[Job]:
    """Instance by instance, so that an unfinished experiment is still a balanced one."""
    cases = itertools.product(
        range(options.first_seed, options.first_seed + (options.runs or 1)),
        options.instances or range(1, N_INSTANCES + 1),
        options.functions or FACTS,
        options.dims or DIMENSIONS,
        algorithms.expand(options.algorithms or ["auto"], options.sweep),
    )
    return [
        Job(name, function, instance, dim, options.placement or 0, _budget(options, dim), seed)
        for seed, instance, function, dim, name in cases
    ]


def stored_jobs(options: Namespace, stored: list[Job]) -> list[Job]:
    """The stored runs that the options allow, on the cases that all their algorithms have."""
    jobs = [
        job
        for job in dict.fromkeys(stored)
        if options.placement in (None, job.placement)
        and options.max_evals in (None, job.max_evals)
        and job.function in (options.functions or [job.function])
        and job.instance in (options.instances or [job.instance])
        and job.dim in (options.dims or [job.dim])
        and 0 <= job.seed - options.first_seed < (options.runs or sys.maxsize)
    ]
    names = algorithms.expand(options.algorithms or [job.algorithm for job in jobs], options.sweep)
    jobs = [job for job in jobs if job.algorithm in names]
    # Runs under other conditions are never pooled.
    if len(placements := sorted({job.placement for job in jobs})) > 1:
        raise BenchError(f"the runs have the placements {placements}: choose one with --placement")
    if len({job.max_evals for job in jobs}) > 1:
        jobs = [job for job in jobs if job.max_evals == _budget(options, job.dim)]
    held = set(jobs)
    shared = [job for job in jobs if all(job._replace(algorithm=name) in held for name in names)]
    if jobs and not shared:
        raise BenchError(f"no case is stored for all of {', '.join(names)}")
    return sorted(shared, key=lambda job: (names.index(job.algorithm), job))


def prepare(jobs: list[Job], options: Namespace) -> Callable[[Job], Callable[[], Run]]:
    """Check the suite's data now, and give the means to make each run in another process."""
    problem_of(max(jobs, key=lambda job: job.dim), options.data_dir)
    folder = options.data_dir and os.path.abspath(options.data_dir)
    return lambda job: partial(perform, job, folder)


def summarise(runs: list[Run], options: Namespace) -> list[Table]:
    is_one = len({run.job.algorithm for run in runs}) == 1
    return tables2026.details(runs) if is_one else [tables2026.comparison(runs)]


def _budget(options: Namespace, dim: int) -> int:
    return options.max_evals or EVALUATIONS_A_VARIABLE * dim
