"""Keeping workers supplied with points, and dealing with evaluations that fail or hang."""

import math
import time
from collections import deque
from typing import NamedTuple, Protocol

from ldpde._common.typing import Floats
from ldpde._common.warn import warn
from ldpde._problem import Problem
from ldpde._run.evaluation.objective import Objective
from ldpde._run.evaluation.request import Request
from ldpde._run.options import Options
from ldpde._run.workers.choice import open_pool
from ldpde._run.workers.pools import WorkerPool
from ldpde._run.workers.tasks import TaskResult

_TASK_SECONDS = 0.2  # quick evaluations are grouped into tasks of at most this length
# Spare tasks cover this much work, at most one for each worker. That hides the round trip to a
# cluster; more would be chosen on older knowledge.
_ROUND_TRIP_SECONDS = 0.1
_WAIT_SECONDS = 0.1  # between looks at the clock, and at failures that nobody announces
# Once a run is ending, evaluations in flight get a time of grace, and are then taken to hang.
_GRACE_FACTOR = 2  # times the longest task so far
_LEAST_GRACE = 1.0  # seconds
_BLIND_GRACE = 4.0  # seconds, where no task has finished yet
# Giving up later would waste time on a plain bug; sooner would lose an f that seldom works.
_HOPELESS_AT_FIRST = 50  # failures in a row, before f has ever returned
_HOPELESS_LATER = 500  # failures in a row, after it has
_WEIGHT_OF_A_KILL = 2.5  # among those at first: a timeout or a dead process costs more time


class ServedRun(Protocol):
    """What the workers need of the driver."""

    problem: Problem
    ending: str | None
    remark: str

    @property
    def options(self) -> Options: ...
    @property
    def is_late(self) -> bool: ...
    @property
    def best_point(self) -> Floats | None: ...
    def start(self) -> None: ...
    def want(self, room: int) -> Request | None: ...
    def settle(self, request: Request) -> None: ...


def serve(driver: ServedRun, objective: Objective) -> None:
    """Answer the driver's requests until its run is ending."""
    options = driver.options
    timeout = None if options.timeout == math.inf else options.timeout
    survives = options.on_error == "nan"
    with open_pool(objective, options.n_jobs, timeout, survives) as pool:
        driver.start()
        if survives or not pool.is_inline:
            _Workers(driver, objective, pool, is_killable=bool(timeout)).serve()
            return
        room = options.batch_size or 1
        while request := driver.want(room):
            request.take(len(request.points))
            objective.part(request.is_gradient).answer(request)
            driver.settle(request)


class _Task(NamedTuple):
    request: Request
    start: int
    stop: int


class _Workers:
    def __init__(
        self, driver: ServedRun, objective: Objective, pool: WorkerPool, is_killable: bool
    ) -> None:
        self._driver, self._objective, self._pool = driver, objective, pool
        self._survives = driver.options.on_error == "nan"
        # Where a process may be killed, the values that it has not yet sent would go with it.
        self._is_fragile = is_killable or (self._survives and not pool.is_inline)
        self._running: set[_Task] = set()
        self._again: deque[_Task] = deque()  # what is left of tasks that met a failure
        self._seconds, self._n_timed, self._longest = 0.0, 0, 0.0
        self._errors: list[tuple[int, BaseException]] = []
        self._has_warned = False
        self._n_failures_in_a_row, self._weight_of_failures = 0, 0.0

    def serve(self) -> None:
        """At the end, and after an error, wait for what is being paid for already."""
        driver, ended_at = self._driver, math.inf
        try:
            while True:
                self._hand_out()
                if not self._running:
                    break
                if self._errors or driver.ending or driver.is_late:
                    ended_at = min(ended_at, time.monotonic())
                    if time.monotonic() > ended_at + self._grace():
                        break
                if finished := self._pool.collect(_WAIT_SECONDS):
                    self._take(*finished)
        except KeyboardInterrupt:
            while finished := self._pool.collect(0):
                self._take(*finished)
            raise
        if self._errors:
            raise min(self._errors, key=lambda error: error[0])[1]
        if not driver.ending:
            assert driver.is_late
            driver.ending = "max_time"
        if self._running:
            task = next(iter(self._running))
            n_points = sum(task.stop - task.start for task in self._running)
            warn(
                f"{n_points} evaluations had not finished when the run ended, and were given up; "
                f"one was at x = {task.request.points[task.start].tolist()}. If f can hang, give "
                "a timeout"
            )

    def _grace(self) -> float:
        return max(_GRACE_FACTOR * self._longest, _LEAST_GRACE if self._n_timed else _BLIND_GRACE)

    def _hand_out(self) -> None:
        driver = self._driver
        while not (self._errors or driver.ending) and (room := self._room()) > 0:
            if self._again and not driver.is_late:
                task = self._again.popleft()
            elif request := driver.want(room):
                span = request.take(self._task_size(request))
                task = _Task(request, span.start, span.stop)
            else:
                return
            self._running.add(task)
            points = task.request.points[task.start : task.stop]
            self._pool.submit(task, points, task.request.is_gradient)

    def _room(self) -> int:
        pool, n_spare = self._pool, self._pool.n_spare
        # With a journal, a worker begins nothing until its last value has been written.
        has_journal = self._driver.options.journal is not None
        if self._seconds and not (has_journal or pool.is_inline or self._is_fragile):
            share = min(_ROUND_TRIP_SECONDS * self._n_timed / self._seconds, 1)
            n_spare = max(round(share * pool.n_workers), n_spare)
        return pool.n_workers + n_spare - len(self._running)

    def _task_size(self, request: Request) -> int:
        """Tasks are of even size, and as many for each worker."""
        objective = self._objective.part(request.is_gradient)
        start, n_points, n_tasks = request.n_taken, len(request.points), self._pool.n_workers
        if objective.releases_gil or not objective.vectorized:
            # With a journal, a kill must lose no evaluation that has finished.
            one_by_one = (request.log or self._is_fragile) and not objective.vectorized
            if one_by_one or not self._n_timed:
                return 1
            seconds_each = n_points * self._seconds / self._n_timed / self._pool.n_workers
            n_tasks *= 1 + int(seconds_each / _TASK_SECONDS)
        return math.ceil((start + 1) * n_tasks / n_points) * n_points // n_tasks - start

    def _take(self, task: _Task, outcome: TaskResult) -> None:
        if task not in self._running:
            return
        self._running.remove(task)
        request, start, stop = task
        objective = self._objective.part(request.is_gradient)
        if n_done := len(outcome.values):
            assert outcome.output is not None
            self._seconds += outcome.seconds
            self._n_timed += n_done
            self._longest = max(self._longest, outcome.seconds)
            self._n_failures_in_a_row = 0
            # No worker knows how many residuals the others have seen.
            values = objective.output.adopt(outcome.values, outcome.output)
            request.deliver(start, values, outcome.seconds)
            start += n_done
        if outcome.fault == "timeout" or (self._survives and outcome.fault in ("raised", "died")):
            if stop - start > 1 and (objective.vectorized or outcome.fault != "raised"):
                # Any of these points may be to blame, so each is tried by itself.
                self._again.extend(_Task(request, row, row + 1) for row in range(start, stop))
            else:
                request.deliver(start, objective.output.failure(1), outcome.seconds)
                self._again.extend([_Task(request, start + 1, stop)] if start + 1 < stop else [])
                self._note_failure(_Task(request, start, start + 1), outcome)
        elif outcome.fault:
            self._errors.append((start, outcome.exception()))
        self._driver.settle(request)

    def _note_failure(self, task: _Task, outcome: TaskResult) -> None:
        driver = self._driver
        self._n_failures_in_a_row += not task.request.is_gradient
        self._weight_of_failures += 1 if outcome.fault == "raised" else _WEIGHT_OF_A_KILL
        has_worked = self._n_timed or driver.best_point is not None
        if not driver.ending and (
            self._n_failures_in_a_row >= _HOPELESS_LATER
            or (not has_worked and self._weight_of_failures >= _HOPELESS_AT_FIRST)
        ):
            driver.ending = "error"
            driver.remark = (
                f"The run was given up after {self._n_failures_in_a_row} evaluations in a row had "
                f"failed. The last one: {_summary(outcome)}"
            )
        if not self._has_warned:
            self._has_warned = True
            point = driver.problem.box.variables.show(task.request.points[task.start])
            warn(
                f"the evaluation at {point} failed, and counts as NaN; later failures are only "
                f"counted. {_summary(outcome)}\n{outcome.report()}".rstrip()
            )


def _summary(outcome: TaskResult) -> str:
    error = outcome.exception()
    if outcome.fault == "died":
        return "Its worker died. " + str(error).splitlines()[-1]
    return f"{type(error).__name__}: {error}"
