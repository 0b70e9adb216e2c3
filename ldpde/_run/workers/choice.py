"""Which workers a run gets, from `n_jobs`, joblib's context, `timeout` and `on_error`."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from ldpde._run.evaluation.objective import Objective
from ldpde._run.workers.pools import DaskPool, JoblibPool, Threads, WorkerPool
from ldpde._run.workers.tasks import Evaluator, evaluate


@contextmanager
def open_pool(
    objective: Objective, n_jobs: int | None, timeout: float | None, survives: bool
) -> Iterator[WorkerPool]:
    """The workers that `n_jobs` or joblib's context asks for. `survives`: f's process may die."""
    backend, n_jobs, n_workers = _choose_backend(objective, n_jobs)
    uses_threads = getattr(backend, "uses_threads", False)
    if timeout and objective.releases_gil:
        raise ValueError(
            "timeout cannot end a compiled function, which runs in this process. "
            "Call it from a Python function that loads it"
        )
    if timeout and uses_threads:
        raise ValueError(
            "timeout cannot end an evaluation that runs on a thread: choose a back end of joblib "
            "with processes, such as the default one, or Dask"
        )
    kind = type(backend).__name__
    is_local = backend is None or kind in ("LokyBackend", "MultiprocessingBackend")
    with ExitStack() as stack:
        evaluator: Evaluator = partial(evaluate, objective, backend is None or uses_threads)
        is_isolated = timeout or (survives and backend is not None and not uses_threads)
        if is_isolated:
            from ldpde._run.workers.isolation import Isolated, end_children

            limits = _thread_limits(backend, n_workers) if backend and is_local else {}
            settings = backend.backend_kwargs if backend and is_local else {}
            evaluator = isolated = Isolated(objective, timeout, limits, settings)
            stack.callback(end_children, isolated.token)
            if kind == "DaskDistributedBackend":
                stack.callback(_run_on_workers, backend.client, end_children, isolated.token)
        if kind == "DaskDistributedBackend":
            yield DaskPool(evaluator, backend, stack)
        elif is_isolated and is_local:
            yield Threads(evaluator, n_workers)
        else:
            yield (
                JoblibPool(evaluator, backend, n_jobs, stack) if backend else WorkerPool(evaluator)
            )


def _choose_backend(objective: Objective, n_jobs: int | None) -> tuple[Any, int, int]:
    """The back end, or None for this thread; its `n_jobs`; and how many workers that makes."""
    if n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):
        return None, 1, 1
    from joblib.parallel import get_active_backend

    if objective.releases_gil:  # a pointer to a C function means nothing in another process
        backend = get_active_backend(None, "sharedmem")[0]
    else:
        backend = get_active_backend()[0]
    # joblib forgets the context's n_jobs where `require` makes it change to threads.
    n_jobs = n_jobs or get_active_backend(None, None)[1] or backend.default_n_jobs
    if type(backend).__name__ == "DaskDistributedBackend":
        return (None, 1, 1) if n_jobs == 1 else (backend, n_jobs, 0)
    n_workers = 1 if n_jobs == 1 else backend.effective_n_jobs(n_jobs)
    return (None, 1, 1) if n_workers == 1 else (backend, n_jobs, n_workers)


def _thread_limits(backend: Any, n_workers: int) -> dict[str, str]:
    """As for joblib's own processes, so that BLAS in each does not take every core."""
    from joblib import cpu_count

    limit, share = backend.inner_max_num_threads, str(max(cpu_count() // n_workers, 1))
    names = backend.MAX_NUM_THREADS_VARS
    return {name: str(limit or os.environ.get(name, share)) for name in names}


def _run_on_workers(client: Any, *call: Any) -> None:
    with suppress(Exception):  # a worker that is gone has taken its children with it
        client.run(*call, on_error="ignore")
