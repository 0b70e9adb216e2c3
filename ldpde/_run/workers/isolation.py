"""Evaluation in a process that can be killed, and whose death harms nothing else.

No back end of joblib can end one task, and a worker that dies takes the other tasks in flight with
it. So for `timeout` and `on_error="nan"` each worker hands its points to a child process, which it
keeps from one evaluation to the next, and replaces when that dies or runs out of time.

The two exchange pickles over the child's standard input and output. The child acknowledges each
task before it begins, so that the clock leaves out its start, and no earlier death is blamed on f.
"""

import json
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
import uuid
from contextlib import suppress
from functools import partial
from typing import IO, Any

from ldpde._common.typing import Floats
from ldpde._run.evaluation.objective import Objective
from ldpde._run.workers.tasks import (
    TaskResult,
    WorkerError,
    evaluate,
    failed,
    lost,
    not_sent,
    pickled,
)

_IDLE_SECONDS = 600  # after which a child ends by itself, should its run have been killed
_POLL_SECONDS = 0.2  # between looks at a child whose own children keep its pipe open
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from ldpde._run.workers.isolation import serve; serve(int(sys.argv[2]))"
)

_lock = threading.Lock()
_children: dict["_Child", str] = {}  # of this process, each with the token of its run
_idle: dict[str, list["_Child"]] = {}
_ended: set[str] = set()


class Isolated:
    """An evaluator that can be sent to any worker.

    Its children stand in for joblib's own workers: `environment` adds to theirs, and `settings`
    are those of the back end, such as an initializer.
    """

    def __init__(
        self,
        objective: Objective,
        timeout: float | None,
        environment: dict[str, str],
        settings: dict[str, Any],
    ) -> None:
        initializer = settings.get("initializer"), settings.get("initargs", ())
        self._payload = pickled(initializer), pickled(partial(evaluate, objective, False))
        self._max_tasks = settings.get("maxtasksperchild") or math.inf
        self._timeout, self._environment = timeout or math.inf, environment
        self.token = uuid.uuid4().hex

    def __call__(self, points: Floats, for_jac: bool) -> TaskResult:
        while True:
            with _lock:
                if self.token in _ended:
                    return failed("fatal", WorkerError("the run has ended"))
                idle = _idle.setdefault(self.token, [])
                is_new = not idle
                child = _Child(self._environment) if is_new else idle.pop()
                _children[child] = self.token
            child.send(self._payload if is_new else None, points, for_jac)
            reply = child.receive(math.inf)
            if reply is True:
                return self._await(child, points)
            status = child.end()
            if isinstance(reply, TaskResult):
                return reply
            if is_new:
                text = f"a process for f could not be started: it ended with status {status}"
                return failed("fatal", WorkerError(text))

    def _await(self, child: "_Child", points: Floats) -> TaskResult:
        began = time.monotonic()
        reply = child.receive(self._timeout * len(points))
        if isinstance(reply, TaskResult):
            if child.n_tasks >= self._max_tasks:
                child.end()
                return reply
            with _lock:
                _idle.get(self.token, []).append(child)
            return reply
        status, seconds = child.end(), time.monotonic() - began
        if reply is False:
            error = TimeoutError(f"it was ended after timeout={self._timeout:g} seconds")
            return failed("timeout", error, seconds)
        how = f"was ended by signal {-status}" if status < 0 else f"exited with status {status}"
        return lost(f"Its process {how}", points)._replace(seconds=seconds)


def end_children(token: str) -> None:
    """End this process's children of one run, busy or not."""
    with _lock:
        _ended.add(token)
        _idle.pop(token, None)
        children = [child for child, owner in _children.items() if owner == token]
    for child in children:
        child.end()


class _Child:
    def __init__(self, environment: dict[str, str]) -> None:
        # What f prints goes to our standard output where a descriptor can be passed on.
        output = -1
        if sys.platform != "win32":
            with suppress(OSError):
                output = os.dup(1)
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _START, json.dumps(list(map(str, sys.path))), str(output)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | environment,
                pass_fds=[output] if output >= 0 else [],
                start_new_session=True,  # so that the programs which f starts end with it
            )
        finally:
            if output >= 0:
                os.close(output)
        self._replies: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._ending = threading.Lock()
        self._has_ended = False
        self.n_tasks = 0
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, *task: Any) -> None:
        assert self._process.stdin is not None
        self.n_tasks += 1
        with suppress(OSError, ValueError):  # it has died, which `receive` will show
            _write(self._process.stdin, pickle.dumps(task))

    def receive(self, seconds: float) -> Any:
        """The next reply; None if the child has died, and False if the time has run out."""
        deadline, was_dead = time.monotonic() + seconds, False
        while True:
            with suppress(queue.Empty):
                wait = min(max(deadline - time.monotonic(), 0), _POLL_SECONDS)
                reply = self._replies.get(timeout=wait)
                return None if reply is None else pickle.loads(reply)
            if was_dead or time.monotonic() >= deadline:
                return None if was_dead else False
            was_dead = self._process.poll() is not None

    def end(self) -> int:
        """Kill it with all that it has started, and return its status."""
        with self._ending:
            if not self._has_ended:
                self._has_ended = True
                _kill_tree(self._process.pid)
                assert self._process.stdin is not None
                with suppress(OSError):
                    self._process.stdin.close()
            status = self._process.wait()
        with _lock:
            _children.pop(self, None)
        return status

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as stream:
            _read_all(stream, self._replies)
        self.end()


def _kill_tree(pid: int) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True)
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


def _write(stream: IO[bytes], message: bytes) -> None:
    stream.write(len(message).to_bytes(8, "little"))
    stream.write(message)
    stream.flush()


def _read_all(stream: IO[bytes], messages: "queue.SimpleQueue[bytes | None]") -> None:
    """None follows the last whole message."""
    while len(head := stream.read(8)) == 8:
        size = int.from_bytes(head, "little")
        if len(message := stream.read(size)) < size:
            break
        messages.put(message)
    messages.put(None)


def _set_up(initializer: bytes, evaluator: bytes) -> Any:
    """The initializer comes first, since it may be what lets f be loaded."""
    try:
        function, arguments = pickle.loads(initializer)
        if function is not None:
            function(*arguments)
    except Exception as cause:
        text = "".join(traceback.format_exception(cause))
        raise WorkerError(f"the initializer of joblib's back end failed:\n{text}") from None
    try:
        return pickle.loads(evaluator)
    except Exception as cause:
        raise not_sent(cause) from None


def serve(output: int) -> None:
    """The child's main function. It ends when its parent does, even during an evaluation."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(output if output >= 0 else 2, 1)
    tasks: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()

    def listen() -> None:
        _read_all(incoming, tasks)
        _kill_tree(os.getpid())

    threading.Thread(target=listen, daemon=True).start()
    with suppress(queue.Empty):
        while task := tasks.get(timeout=_IDLE_SECONDS):
            payload, points, for_jac = pickle.loads(task)
            try:
                if payload:
                    evaluator = _set_up(*payload)
            except WorkerError as error:
                error.__cause__ = error.__context__ = None  # they may not be fit to send
                _write(outgoing, pickled(failed("fatal", error)))
                break
            _write(outgoing, pickle.dumps(True))
            outcome = evaluator(points, for_jac)
            sys.stdout.flush()
            _write(outgoing, pickled(outcome))
    os._exit(0)  # an orderly exit would wait for the thread that reads
