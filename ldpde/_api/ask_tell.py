"""A search whose points the user evaluates."""

import reprlib
import threading
from time import monotonic
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ldpde._common.parameters import check_parameters, integer, optional
from ldpde._common.typing import Floats, Indices
from ldpde._common.warn import warn
from ldpde._problem.output import ScalarOutput
from ldpde._results.minima import Result, warn_if_not_isolated
from ldpde._run.driver import Driver
from ldpde._run.evaluation.constrained_output import ConstrainedOutput
from ldpde._run.evaluation.request import Request

_RULES = {"max_points": optional(integer(1)), "n": integer(0)}


class _Asked(NamedTuple):
    """The points that `ask` has shown."""

    request: Request
    start: int
    n_points: int
    at: float


class AskTell:
    """A search whose points you evaluate yourself. `LDPDE.start` makes one.

    Use `ask` and `tell` for a batch at a time. With ``asynchronous=True``, use `ask_points` and
    `tell_points`, which take values in any order. Leaving a ``with`` block closes the search.
    Threads may share one search: give each its own points with `ask_points`.

    Examples
    --------
    >>> search = ldpde.LDPDE(random_state=0).start([(-2, 2)])
    >>> while not search.done:
    ...     search.tell([(x[0] ** 2 - 1) ** 2 for x in search.ask()])
    >>> sorted(search.result().optima.round(3).ravel().tolist())
    [-1.0, 1.0]
    """

    def __init__(self, driver: Driver[Result]) -> None:
        self._driver, self._advancing = driver, _Advancing(driver)
        # For each id that awaits its value: its request, its place there, and when it went out.
        self._out: dict[int, tuple[Request, int, float]] = {}
        self._next_id = 0
        self._asked: dict[int, _Asked] = {}  # by thread, the latest last
        self._lock = self._advancing.lock
        if driver.options.timeout is not None:
            warn("timeout cannot end evaluations that you run yourself: tell NaN for a late one")
        with self._advancing:
            driver.start()
            self._look_ahead(driver.options.batch_size or 1)

    @property
    def done(self) -> bool:
        """Whether the search has ended."""
        return self._driver.stop_reason is not None

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the variables, in the order of the points' columns."""
        return tuple(self._driver.problem.box.names)

    def ask(self, max_points: int | None = None) -> Floats:
        """Get the next points. Asking again before `tell` gives the same ones.

        Parameters
        ----------
        max_points : int, optional
            Hand out a batch in parts of at most this size, each of which is in the journal once
            it is told. By default the whole batch is given.

        Returns
        -------
        ndarray of shape (n, n_variables)
            The points to evaluate.
        """
        check_parameters({"max_points": max_points}, _RULES)
        with self._lock:
            if self._was_ended_elsewhere():
                return np.empty((0, self._driver.problem.n_variables))
            request, thread = self._open_request(), threading.get_ident()
            points = request.points[request.n_taken :][:max_points].copy()
            self._asked.pop(thread, None)
            self._asked[thread] = _Asked(request, request.n_taken, len(points), monotonic())
            return points

    def tell(self, values: Any) -> None:
        """Give the values of the points that `ask` returned last.

        Parameters
        ----------
        values : array_like of shape (n,)
            In the order of the points, with NaN for an evaluation that failed. With `Outputs`, give
            a list with the pair ``(value, outputs)`` of each point, or the tuple
            ``(values, outputs)`` that a vectorized function would return.
        """
        with self._lock:
            if self._was_ended_elsewhere():
                return
            self._open_request()
            if not self._asked:
                raise RuntimeError(
                    "no points are waiting for values: call ask() before each tell()"
                )
            thread = threading.get_ident()
            thread = thread if thread in self._asked else next(reversed(self._asked))
            request, start, n_points, asked_at = self._asked[thread]
            # Another thread may have been shown the same points, and have told them first.
            checked = self._checked_values(values, n_points, "tell() needs")
            checked = checked[request.n_taken - start :]
            del self._asked[thread]
            if not len(checked):
                return
            with self._advancing:
                request.deliver(request.take(len(checked)).start, checked, monotonic() - asked_at)
                self._driver.settle(request)
                self._look_ahead(self._driver.options.batch_size or len(checked))

    def ask_points(self, n: int) -> tuple[Indices, Floats]:
        """Get new points, whose values may be told in any order.

        Parameters
        ----------
        n : int
            How many are wanted, such as the number of free workers.

        Returns
        -------
        ids : ndarray of int, shape (k,)
            A number for each point, to give to `tell_points`.
        points : ndarray of shape (k, n_variables)
            Up to `n` points. There are fewer, or none, when the budget is handed out or the
            search must first hear of points that are out. Without ``asynchronous=True`` that
            happens at the end of every batch.

        Examples
        --------
        >>> search = ldpde.LDPDE(asynchronous=True, random_state=0).start([(-2, 2)])
        >>> ids, points = search.ask_points(3)
        >>> search.tell_points(ids[2:], [(points[2, 0] ** 2 - 1) ** 2])
        >>> search.ask_points(1)[0].tolist()
        [3]
        """
        check_parameters({"n": n}, _RULES)
        parts = [np.empty((0, self._driver.problem.n_variables))]
        with self._advancing:
            first_id, now = self._next_id, monotonic()
            self._asked.clear()
            while not self.done and (room := int(n) - (self._next_id - first_id)):
                if (request := self._driver.want(room)) is None:
                    break
                span = request.take(room)
                parts.append(request.points[span])
                for place in range(span.start, span.stop):
                    self._out[self._next_id] = request, place, now
                    self._next_id += 1
            return np.arange(first_id, self._next_id, dtype=np.intp), np.concatenate(parts)

    def tell_points(self, ids: ArrayLike, values: Any) -> None:
        """Give the values of any of the points that `ask_points` has handed out.

        Values that come after the search is done are ignored.

        Parameters
        ----------
        ids : int or array_like of int
            The points' numbers, in any order.
        values : float or array_like
            A value for each, with NaN for an evaluation that failed. With `Outputs`, give them
            as for `tell`, or one pair ``(value, outputs)`` for one id.

        Raises
        ------
        ValueError
            If an id is unknown, repeated or told already. Nothing is changed then.
        """
        with self._lock:
            numbers = self._checked_ids(ids)
            checked = self._checked_values(values, len(numbers), "tell_points() needs")
            told = [self._out.pop(number) for number in numbers]
            if told and not self.done:
                self._deliver(told, checked)

    def result(self) -> Result:
        """Get what has been found so far.

        Returns
        -------
        Result
            Its `stop_reason` is "running" until the search is done.
        """
        with self._lock:
            return self._driver.result()

    def close(self) -> None:
        """Give up an unfinished search and release its journal. `result` stays readable."""
        with self._lock:
            self._driver.stop("interrupted")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _deliver(self, told: list[tuple[Request, int, float]], values: Floats) -> None:
        self._asked.clear()
        seconds = monotonic() - min(asked_at for _, _, asked_at in told)
        with self._advancing:
            for index, (request, place, _) in enumerate(told, 1):
                # One write to the disk, with the last of them, secures all.
                request.deliver(place, values[index - 1 : index], seconds * (index == len(told)))
                self._driver.settle(request)
            self._look_ahead(len(told))

    def _was_ended_elsewhere(self) -> bool:
        """A thread cannot know that `done` is still false when it asks or tells."""
        return self._advancing.ended_by not in (None, threading.get_ident())

    def _checked_values(self, values: Any, n: int, subject: str) -> Floats:
        output = self._driver.output
        if isinstance(output, ConstrainedOutput):
            return output.told(values, n, subject)
        return ScalarOutput().many(values, n, subject)

    def _checked_ids(self, ids: ArrayLike) -> list[int]:
        array = np.atleast_1d(ids)
        if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
            raise ValueError(f"ids must be integers from ask_points(), got {reprlib.repr(ids)}")
        numbers: list[int] = array.tolist()
        seen: set[int] = set()
        for number in numbers:
            if number in seen:
                raise ValueError(f"the id {number} is repeated")
            if number not in self._out:
                fault = "has been told already" if 0 <= number < self._next_id else "is unknown"
                raise ValueError(f"the id {number} {fault}")
            seen.add(number)
        return numbers

    def _open_request(self) -> Request:
        if self.done:
            raise RuntimeError(f"the search is done ({self._driver.stop_reason}): read result()")
        if (request := self._driver.next_request()) is None:
            raise RuntimeError("the points of ask_points() must be told first, with tell_points()")
        return request

    def _look_ahead(self, room: int) -> None:
        """Let the search go on, so that `done` is true as soon as there is nothing to ask for."""
        self._driver.want(room)


class _Advancing:
    """Around whatever wakes the search: one thread at a time. It ends the run when that is due."""

    def __init__(self, driver: Driver[Result]) -> None:
        self._driver = driver
        self.lock = threading.RLock()  # a callback may ask for the result
        self.ended_by: int | None = None  # the thread in which the search came to its end

    def __enter__(self) -> None:
        self.lock.acquire()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        driver = self._driver
        try:
            if error is not None:
                driver.break_off(error)
            elif driver.ending and driver.stop_reason is None:
                self.ended_by = threading.get_ident()
                driver.finish()
                warn_if_not_isolated(driver.result())
        finally:
            self.lock.release()
