"""A search whose points the user evaluates."""

import reprlib
from time import monotonic
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ldpde._common.parameters import check_parameters, integer, optional
from ldpde._common.typing import Floats, Indices
from ldpde._common.warn import warn
from ldpde._problem.output import ScalarOutput
from ldpde._results.minima import Result, warn_if_not_isolated
from ldpde._run.driver import Driver
from ldpde._run.evaluation.request import Request

_RULES = {"max_points": optional(integer(1)), "n": integer(0)}


class AskTell:
    """A search whose points you evaluate yourself. `LDPDE.start` makes one.

    Use `ask` and `tell` for a batch at a time. With ``asynchronous=True``, use `ask_points` and
    `tell_points`, which take values in any order. Leaving a ``with`` block closes the search.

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
        self._n_asked, self._asked_at = 0, 0.0  # by `ask`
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
        request = self._open_request()
        points = request.points[request.n_taken :][:max_points].copy()
        self._n_asked, self._asked_at = len(points), monotonic()
        return points

    def tell(self, values: ArrayLike) -> None:
        """Give the values of the points that `ask` returned last.

        Parameters
        ----------
        values : array_like of shape (n,)
            In the order of the points, with NaN for an evaluation that failed.
        """
        request = self._open_request()
        if not self._n_asked:
            raise RuntimeError("no points are waiting for values: call ask() before each tell()")
        checked = ScalarOutput().many(values, self._n_asked, "tell() needs")
        self._n_asked = 0
        with self._advancing:
            request.deliver(request.take(len(checked)).start, checked, monotonic() - self._asked_at)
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
        first_id, parts = self._next_id, [np.empty((0, self._driver.problem.n_variables))]
        self._n_asked, now = 0, monotonic()
        with self._advancing:
            while not self.done and (room := int(n) - (self._next_id - first_id)):
                if (request := self._driver.want(room)) is None:
                    break
                span = request.take(room)
                parts.append(request.points[span])
                for place in range(span.start, span.stop):
                    self._out[self._next_id] = request, place, now
                    self._next_id += 1
        return np.arange(first_id, self._next_id), np.concatenate(parts)

    def tell_points(self, ids: ArrayLike, values: ArrayLike) -> None:
        """Give the values of any of the points that `ask_points` has handed out.

        Values that come after the search is done are ignored.

        Parameters
        ----------
        ids : int or array_like of int
            The points' numbers, in any order.
        values : float or array_like
            A value for each, with NaN for an evaluation that failed.

        Raises
        ------
        ValueError
            If an id is unknown, repeated or told already. Nothing is changed then.
        """
        numbers = self._checked_ids(ids)
        checked = ScalarOutput().many(values, len(numbers), "tell_points() needs")
        told, now = [self._out.pop(number) for number in numbers], monotonic()
        if self.done or not told:
            return
        self._n_asked, seconds = 0, now - min(asked_at for _, _, asked_at in told)
        with self._advancing:
            for index, (request, place, _) in enumerate(told, 1):
                # One write to the disk, with the last of them, secures all.
                request.deliver(place, checked[index - 1 : index], seconds * (index == len(told)))
                self._driver.settle(request)
            self._look_ahead(len(told))

    def result(self) -> Result:
        """Get what has been found so far.

        Returns
        -------
        Result
            Its `stop_reason` is "running" until the search is done.
        """
        return self._driver.result()

    def close(self) -> None:
        """Give up an unfinished search and release its journal. `result` stays readable."""
        self._driver.stop("interrupted")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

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
    """Around whatever wakes the search: ends the run if that is due, or if it raised."""

    def __init__(self, driver: Driver[Result]) -> None:
        self._driver = driver

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        driver = self._driver
        if error is not None:
            driver.break_off(error)
        elif driver.ending and driver.stop_reason is None:
            driver.finish()
            warn_if_not_isolated(driver.result())
