"""One piece of work for a worker, and what comes back."""

import copy
import io
import pickle
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from ldpde._common.typing import Floats
from ldpde._common.warn import is_ours
from ldpde._problem.output import Output, OutputError
from ldpde._run.evaluation.objective import Objective
from ldpde._run.evaluation.request import Request, gather

_SMALL_BYTES = 2**15  # of an evaluator that is sent as it was pickled at the start

# f raised, its process died, or it ran out of time; or something else went wrong, which no failed
# evaluation can stand for.
Fault: TypeAlias = Literal["raised", "died", "timeout", "fatal"]


class WorkerError(RuntimeError):
    """A worker died, or could not be given its task.

    The evaluations that had finished are kept, in the exception's attribute `ldpde_result`.
    """


class _WorkerTraceback(Exception):
    """Carries a traceback across processes, as the cause of the exception that it belongs to."""


class TaskResult(NamedTuple):
    values: Floats  # of the task's leading points: all of them, unless there is a fault
    seconds: float = 0.0
    output: Output | None = None  # what has checked the values
    fault: Fault | None = None
    error: "BaseException | _PackedError | None" = None

    def exception(self) -> BaseException:
        assert self.error is not None
        return self.error.unpack() if isinstance(self.error, _PackedError) else self.error

    def report(self) -> str:
        """The traceback, if f raised."""
        if isinstance(self.error, _PackedError):
            return self.error.traceback
        return _traceback_in_f(self.error) if self.error and self.fault == "raised" else ""


# Takes the points, and whether they are for `jac`.
Evaluator: TypeAlias = Callable[[Floats, bool], TaskResult]


def evaluate(objective: Objective, same_process: bool, points: Floats, for_jac: bool) -> TaskResult:
    request = Request(points, np.arange(len(points), dtype=np.intp))
    objective = objective.part(for_jac)
    fault: Fault | None = None
    failure: BaseException | _PackedError | None = None
    began = time.perf_counter()
    try:
        objective.answer(request)
    except BaseException as error:
        is_failure = isinstance(error, Exception | SystemExit) and not isinstance(
            error, OutputError
        )
        fault = "raised" if is_failure else "fatal"
        failure = error if same_process else _PackedError(error)
    seconds = time.perf_counter() - began
    return TaskResult(gather(request.parts)[1], seconds, objective.output, fault, failure)


def failed(fault: Fault, error: BaseException, seconds: float = 0.0) -> TaskResult:
    return TaskResult(np.empty(0), seconds, None, fault, error)


def lost(cause: BaseException | str, points: Floats) -> TaskResult:
    """The outcome of a task that never came back."""
    error = WorkerError(
        "a worker died or was lost, as when f crashes or runs out of memory. The evaluations "
        f"that had finished are kept. Among those in flight was x = {points[0].tolist()}\n"
        + (cause if isinstance(cause, str) else f"{type(cause).__name__}: {cause}")
    )
    error.__cause__ = None if isinstance(cause, str) else cause
    return failed("died", error)


def not_sent(cause: BaseException) -> WorkerError:
    error = WorkerError(
        "f or args cannot be pickled for a worker process: use n_jobs=1, or threads, under "
        "joblib.parallel_config(backend='threading'), and no timeout\n"
        f"{type(cause).__name__}: {cause}"
    )
    error.__cause__ = cause
    return error


def pickled(item: object) -> bytes:
    """By joblib's pickler, which also takes lambdas and closures."""
    from joblib.externals.loky.backend.reduction import dumps

    try:
        return bytes(dumps(item))
    except Exception as cause:
        raise not_sent(cause) from cause


class Pickled:
    """An evaluator that is pickled once, and that only the workers need to be able to load."""

    def __init__(self, payload: bytes) -> None:
        self._payload = payload

    def __call__(self, points: Floats, for_jac: bool) -> TaskResult:
        try:
            evaluator: Evaluator = pickle.loads(self._payload)
        except Exception as cause:
            return failed("fatal", not_sent(cause))
        return evaluator(points, for_jac)


def pickled_if_small(evaluator: Evaluator) -> Evaluator:
    """Pickling a function by value takes as long as all the rest of a task's way to its worker.

    One with large or memory-mapped arrays is left to joblib, which shares them through files.
    """
    from joblib.externals.loky.backend.reduction import dump

    try:
        dump(evaluator, buffer := _SmallBuffer())
    except Exception:  # it is large, or joblib will say why it cannot be sent
        return evaluator
    payload = buffer.getvalue()
    return evaluator if b"memmap" in payload else Pickled(payload)


class _SmallBuffer(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > _SMALL_BYTES:
            raise OverflowError
        return super().write(data)


class _PackedError:
    """An exception on its way from a worker, even one that pickle could not put together again."""

    def __init__(self, error: BaseException) -> None:
        self.traceback = _traceback_in_f(error)
        # The text above has the chain. Dask makes pickle follow it, to what may not be sent.
        error.__traceback__ = error.__context__ = error.__cause__ = None
        self._kind = type(error)
        self._args = error.args if _can_pickle(error.args) else (str(error),)
        self._state = {name: item for name, item in vars(error).items() if _can_pickle(item)}
        self._whole: BaseException | None = None
        with suppress(Exception):
            if _can_pickle(error.__reduce__()[1:]) and str(copy.copy(error)) == str(error):
                self._whole = error

    def unpack(self) -> BaseException:
        error = self._whole
        if error is None:
            error = self._kind.__new__(self._kind)
            error.args = self._args
            vars(error).update(self._state)
        error.__cause__ = _WorkerTraceback(f"\n{self.traceback}")
        return error


def _traceback_in_f(error: BaseException) -> str:
    """Without the calls that led from this package to the user's code."""
    step = error.__traceback__
    while step and is_ours(step.tb_frame):
        step = step.tb_next
    return "".join(traceback.format_exception(type(error), error, step or error.__traceback__))


def _can_pickle(item: object) -> bool:
    try:
        pickle.loads(pickle.dumps(item))
    except Exception:
        return False
    return True
