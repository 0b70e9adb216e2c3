"""The places where tasks run: this thread, one of joblib's back ends, or a Dask cluster.

Tasks go straight to the back end, through the interface that joblib defines for all of them.
`Parallel.__call__` would sleep 10 ms at a time between looks at its results, and would discard
finished ones when a worker fails.
"""

import pickle
import queue
import threading
import time
import uuid
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from ldpde._common.typing import Floats
from ldpde._run.workers.tasks import (
    Evaluator,
    Pickled,
    TaskResult,
    failed,
    lost,
    not_sent,
    pickled,
    pickled_if_small,
)

_COUNT_SECONDS = 1.0  # between looks at the size of a cluster, which grows and shrinks


class WorkerPool:
    """Runs each task at once, in this thread. Outcomes come with the key of their task."""

    is_inline = True
    n_spare = 0  # tasks that should wait beside those that run

    def __init__(self, evaluator: Evaluator, n_workers: int = 1) -> None:
        self._evaluator, self.n_workers = evaluator, n_workers
        self._finished: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()

    def submit(self, key: Any, points: Floats, for_jac: bool) -> None:
        self._run(key, points, for_jac)

    def collect(self, seconds: float) -> tuple[Any, TaskResult] | None:
        """The next outcome, if one comes in so many seconds."""
        try:
            return self._finished.get(timeout=seconds)
        except queue.Empty:
            return None

    def _run(self, key: Any, points: Floats, for_jac: bool) -> None:
        try:
            outcome = self._evaluator(points, for_jac)
        except Exception as error:
            outcome = failed("fatal", error)
        self._finished.put((key, outcome))


class Threads(WorkerPool):
    """For tasks that only wait for a child process."""

    is_inline = False

    def submit(self, key: Any, points: Floats, for_jac: bool) -> None:
        threading.Thread(target=self._run, args=(key, points, for_jac), daemon=True).start()


class _WatchedContext:
    """multiprocessing replaces a dead worker, and never mentions the task that it had.

    With `workers_retire`, one that ends in good order has only done its share of the tasks.
    """

    def __init__(self, context: Any, workers_retire: bool) -> None:
        self._context, self._workers_retire = context, workers_retire
        self._processes: list[Any] = []
        self.deaths: list[int] = []  # the exit status of each

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def Process(self, *args: Any, **options: Any) -> Any:
        self._processes.append(process := self._context.Process(*args, **options))
        return process

    def look(self) -> None:
        for process in list(self._processes):
            if (status := process.exitcode) is not None:
                self._processes.remove(process)
                if status or not self._workers_retire:
                    self.deaths.append(status)


class JoblibPool(WorkerPool):
    is_inline = False

    def __init__(self, evaluator: Evaluator, backend: Any, n_jobs: int, stack: ExitStack) -> None:
        from joblib import Parallel

        if type(backend).__name__ == "LokyBackend":
            evaluator = pickled_if_small(evaluator)
        super().__init__(evaluator, backend.effective_n_jobs(n_jobs))
        # A constraint or a callback that calls Parallel() would stop the context's own object.
        self._backend = object.__new__(type(backend))
        vars(self._backend).update({k: v for k, v in vars(backend).items() if k != "_pool"})
        self._parallel, self._watch = Parallel(n_jobs, backend=self._backend), None
        if type(backend).__name__ == "MultiprocessingBackend":
            settings = self._parallel._backend_kwargs
            retire = bool(backend.backend_kwargs.get("maxtasksperchild"))
            settings["context"] = self._watch = _WatchedContext(settings["context"], retire)
        stack.enter_context(self._parallel)
        self._jobs: dict[Any, tuple[Any, Floats]] = {}
        self._backend.start_call()
        stack.callback(self._backend.stop_call)
        stack.callback(self._abort)
        stack.enter_context(self._backend.retrieval_context())

    def submit(self, key: Any, points: Floats, for_jac: bool) -> None:
        from joblib.externals.loky.process_executor import ShutdownExecutorError
        from joblib.parallel import BatchedCalls

        backend, task = self._backend, partial(self._evaluator, points, for_jac)
        calls = BatchedCalls([(task, (), {})], backend.get_nested_backend(), self._use_our_folder)
        submit = partial(backend.submit, calls, callback=lambda out: self._finished.put((key, out)))
        try:
            try:
                job = submit()
            except ShutdownExecutorError:  # loky has one pool, and another call has replaced it
                self._parallel._initialize_backend()
                job = submit()
        except Exception as cause:  # a pool that has lost a worker takes no more
            job = None
            self._finished.put((key, cause))
        self._jobs[key] = job, points

    def collect(self, seconds: float) -> tuple[Any, TaskResult] | None:
        finished: Any = super().collect(seconds)
        if self._watch:
            self._watch.look()
        if finished is None:
            if not (self._watch and self._watch.deaths and self._jobs):
                return None
            key, (_, points) = next(iter(self._jobs.items()))
            return key, lost(f"Its process ended with status {self._watch.deaths.pop()}", points)
        key, returned = finished
        job, points = self._jobs.pop(key)
        try:
            if isinstance(returned, BaseException):
                raise returned
            if self._backend.supports_retrieve_callback:
                (outcome,) = self._backend.retrieve_result_callback(returned)
            else:
                (outcome,) = self._backend.retrieve_result(job)
        except Exception as cause:
            if isinstance(cause, pickle.PicklingError) or "pickle" in str(cause):
                return key, failed("fatal", not_sent(cause))
            return key, lost(cause, points)
        return key, outcome

    def _use_our_folder(self) -> None:
        """Large arrays reach loky's workers as files, which are deleted by their context."""
        if manager := getattr(getattr(self._backend, "_workers", 0), "_temp_folder_manager", None):
            manager.set_current_context(self._parallel._id)

    def _abort(self) -> None:
        if self._jobs:
            self._backend.abort_everything(ensure_ready=False)


class DaskPool(WorkerPool):
    """It speaks to the client itself, since joblib drops tasks that fail to start or to finish."""

    is_inline = False

    def __init__(self, evaluator: Evaluator, backend: Any, stack: ExitStack) -> None:
        evaluator = Pickled(pickled(evaluator))
        # This waits for a first worker, and raises if none comes.
        super().__init__(evaluator, max(backend.effective_n_jobs(-1), 1))
        self._client, self._options = backend.client, backend.submit_kwargs
        self._futures: dict[Any, Any] = {}
        self._counted_at = time.monotonic()
        self._count_spare()
        stack.callback(self._cancel)
        stack.enter_context(backend.retrieval_context())

    def submit(self, key: Any, points: Floats, for_jac: bool) -> None:
        task, name = _DaskTask(self._evaluator, points, for_jac), f"ldpde-{uuid.uuid4().hex}"
        self._futures[key] = future = self._client.submit(task, key=name, **self._options)

        async def report() -> None:
            try:
                outcome = await future
            except BaseException as cause:
                outcome = lost(cause, points)
                if type(cause).__name__ != "KilledWorker":  # the cluster's fault, not the point's
                    outcome = outcome._replace(fault="fatal")
            self._finished.put((key, outcome))

        self._client.loop.add_callback(report)

    def collect(self, seconds: float) -> tuple[Any, TaskResult] | None:
        if finished := super().collect(seconds):
            del self._futures[finished[0]]
        if time.monotonic() > self._counted_at + _COUNT_SECONDS:
            with suppress(Exception):  # a closed client shows in its tasks
                self.n_workers = max(sum(self._client.nthreads().values()), 1)
            self._counted_at = time.monotonic()
            self._count_spare()
        return finished

    def _count_spare(self) -> None:
        """An adaptive cluster grows only while tasks are waiting."""
        adaptive = getattr(self._client.cluster, "_adaptive", None)
        can_grow = adaptive is not None and len(adaptive.plan) < adaptive.maximum
        self.n_spare = self.n_workers if can_grow else 0

    def _cancel(self) -> None:
        if self._futures:
            with suppress(Exception):
                self._client.cancel(list(self._futures.values()))


class _DaskTask:
    """Opaque to Dask, so that only the workers need the modules of f."""

    def __init__(self, evaluator: Evaluator, points: Floats, for_jac: bool) -> None:
        self._evaluator, self._points, self._for_jac = evaluator, points, for_jac

    def __call__(self) -> TaskResult:
        from joblib import parallel_config

        with parallel_config(backend="dask"):
            return self._evaluator(self._points, self._for_jac)
