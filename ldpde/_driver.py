"""The one loop between a search and its values: budget, stopping, callback and journal."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from time import monotonic
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from ldpde._evaluation.budget import Budget
from ldpde._evaluation.objective import Objective
from ldpde._evaluation.output import VectorOutput
from ldpde._evaluation.progress import ProgressBar
from ldpde._evaluation.request import Request, gather
from ldpde._history import History
from ldpde._parameters import draw_seed
from ldpde._problem import Problem
from ldpde._random import Random
from ldpde._search.protocol import Search, Task
from ldpde._typing import Floats, Indices
from ldpde._warn import warn

# The journal and the workers load on first use, so that `import ldpde` stays quick.
if TYPE_CHECKING:
    from ldpde._evaluation.journal.file import JournalFile
    from ldpde._evaluation.journal.replay import Replay

R = TypeVar("R")

# After this many batches in a row without a point for f, the search has nothing new to offer.
MAX_IDLE_BATCHES = 10_000


@dataclass(frozen=True)
class Options:
    """The settings that belong to the driver, already checked."""

    max_evals: int
    max_time: float | None = None
    tol: float | None = None
    early_stopping: bool = True
    batch_size: int | None = None
    n_jobs: int | None = None
    callback: Callable[[Any], Any] | None = None
    verbose: bool = False
    random_state: Any = None
    journal: Any = None
    keep: str | int = "global"
    asynchronous: bool = False
    timeout: float | None = None
    on_error: str = "raise"
    answers: str = "optima"  # what the progress bar calls them


class Driver(Generic[R]):
    """One run. `run` carries it out; or call `start`, then answer `request` and call `proceed`.

    `describe` makes the result, for the callback and at the end. Without an objective, values
    are scalars. Of vectors, the best is the one with the least norm.
    """

    def __init__(
        self,
        make_problem: Callable[..., Problem],
        make_search: Callable[[Task], Search],
        describe: "Callable[[Driver[R]], R]",
        options: Options,
        objective: Objective | None = None,
    ) -> None:
        self._make_problem, self._make_search, self._describe = make_problem, make_search, describe
        self.options, self._objective = options, objective
        self._deadline = monotonic() + (options.max_time or math.inf)
        self.request: Request | None = None
        self.stop_reason: str | None = None
        self.problem = make_problem()
        self._seed = draw_seed(options.random_state)
        self._journal: JournalFile | None = None
        self._replay: Replay | None = None
        self._bar: ProgressBar | None = None
        self._begin()
        with ExitStack() as resources:
            if options.journal is not None:
                self._open_journal(resources)
            if options.verbose:
                self._bar = ProgressBar(options.max_evals, options.answers)
                resources.callback(self._bar.close)
            self._resources = resources.pop_all()

    @property
    def n_evals(self) -> int:
        return self._budget.spent + (self.request.n_delivered if self.request else 0)

    def run(self) -> R:
        """Evaluate until the end. An exception carries the result so far as `ldpde_result`."""
        from ldpde._evaluation.workers import answering

        assert self._objective is not None
        with self.stopping_on_error(), answering(self._objective, self.options.n_jobs) as answer:
            self.start()
            while self.request:
                answer(self.request)
                self.proceed()
        return self.result()

    @contextmanager
    def stopping_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            with suppress(Exception):  # nothing may hide the user's own exception
                self.stop("error" if isinstance(error, Exception) else "interrupted")
                vars(error)["ldpde_result"] = self.result()
            raise

    def start(self) -> None:
        """Go to the first request."""
        self._propose(None)
        self._find_request()

    def proceed(self) -> None:
        """Hand the values to the search, and go to the next request, or to the end."""
        self._settle()
        self._find_request()

    def stop(self, reason: str) -> None:
        """End the run now, keeping the values of an unfinished batch."""
        if self.stop_reason is not None:
            return
        self.stop_reason = reason
        with self._resources:
            if self.request:
                self._book()
            self._steps.close()
            self._note_history(final=True)
            if self._bar:
                self._bar.finish(reason)

    def result(self) -> R:
        if self.request and self.request.parts:
            self._note_best(self._batch.points, *gather(self.request.parts))
        return self._describe(self)

    def _open_journal(self, resources: ExitStack) -> None:
        from ldpde._evaluation.journal.file import JournalFile
        from ldpde._evaluation.journal.replay import Replay

        options, objective = self.options, self._objective
        output = objective.output if objective else None
        self._journal = JournalFile(
            options.journal,
            self.problem.bounds,
            self.problem.grid > 0,
            objective.args if objective else None,
            isinstance(output, VectorOutput),
        )
        resources.callback(self._journal.close)
        contents = self._journal.load()
        if contents:
            if isinstance(output, VectorOutput):
                output.width = contents.description["n_residuals"]
            if contents.marks and options.random_state is None:
                self._seed = contents.marks[-1].seed
            self._replay = Replay(contents)
            self._begin_again(self._replay, self._replay.position)
        self._journal.announce(self._seed, options.max_evals, is_warm_start=False)

    def _begin_again(self, replay: "Replay", n_warm: int) -> None:
        """Start afresh, with the first `n_warm` stored evaluations paid for and among the x0."""
        if n_warm:
            x0 = np.vstack([replay.points[:n_warm], _starting_points(self._make_problem())])
            self.problem = self._make_problem(x0=x0)
            replay.begin_warm_start(_starting_points(self.problem)[:n_warm])
        self._begin()
        self._budget.spent = n_warm

    def _warm_start(self, replay: "Replay") -> None:
        assert self._journal is not None
        warn(
            f"this run departs from the journal {self._journal.name} after {replay.position} "
            "evaluations, as happens with another seed, setting, release or processor. All "
            f"{len(replay.points)} stored evaluations become a warm start, and count in max_evals"
        )
        self._steps.close()
        self._begin_again(replay, len(replay.points))
        self._journal.announce(self._seed, self.options.max_evals, is_warm_start=True)
        self._propose(None)

    def _begin(self) -> None:
        options, problem = self.options, self.problem
        self._budget = Budget(options.max_evals)
        self.history = History()
        self.best_point: Floats | None = None  # in the user's coordinates
        self.best_value = math.nan
        self.typical_value = math.nan  # the median of the first finite values
        self._best_score = math.inf
        self._n_idle = 0
        self.search = self._make_search(
            Task(
                dim=problem.dim,
                random=Random(self._seed),
                remaining=self._budget.remaining,
                x0=problem.x0,
                grid=problem.grid,
                zero=problem.box.zero,
                offset=problem.box.offset,
                period=problem.box.period,
                tol=options.tol,
                early_stopping=options.early_stopping,
                batch_size=options.batch_size,
                keep=options.keep,
            )
        )
        self._steps = self.search.run()

    def _propose(self, search_values: Any) -> None:
        try:
            self._proposal = self._steps.send(search_values)
        except StopIteration as end:
            self._finish(end.value)

    def _find_request(self) -> None:
        """Pass over the batches that need no call of f."""
        while self.stop_reason is None:
            self._batch = self.problem.translate(self._proposal)
            points = self._batch.points
            if self._replay is None or self._replay.is_spent:
                self._replay = None
                rows = np.arange(min(len(points), self._budget.remaining()))
                self.request = Request(points[: len(rows)], rows, self._journal)
            elif recalled := self._replay.answer(points, self._budget):
                known, rows = recalled
                self.request = Request(points.take(rows, axis=0), rows, self._journal)
                self.request.parts += known
            else:
                self._warm_start(self._replay)
                continue
            if len(rows):
                if self._journal:
                    self._journal.prepare()
                if self._bar or self.options.max_time:
                    self.request.tick = self._tick
                return
            self._settle()

    def _settle(self) -> None:
        search_values, n_answered = self._book()
        n_asked = len(self._batch.points)
        self._n_idle = 0 if n_asked else self._n_idle + 1
        if self.problem.stop_reason:
            self._finish(self.problem.stop_reason)
        elif n_answered < n_asked:
            self._finish("max_time" if self._budget.remaining() else "max_evals")
        elif self._n_idle > MAX_IDLE_BATCHES:
            self._finish("exhausted")
        else:
            self._propose(search_values)
        if self.stop_reason is None:
            self._note_history()
            if n_answered and self.options.callback and self._callback_stops():
                self._finish("callback")
            elif monotonic() > self._deadline:
                self._finish("max_time")

    def _book(self) -> tuple[Floats, int]:
        """Close the request; return the batch's values for the search, and how many f gave."""
        request, self.request = self.request, None
        assert request is not None
        self._budget.spent += request.n_delivered
        rows, values = gather(request.parts)
        n_answered = len(rows)
        if n_answered:
            self._note_best(self._batch.points, rows, values)
            if rows[-1] >= n_answered:  # the edge takes the values up to the first gap
                values = values[rows == np.arange(n_answered)]
        return self._batch.search_values(values), n_answered

    def _note_best(self, points: Floats, rows: Indices, values: Floats) -> None:
        if values.ndim == 2:
            with np.errstate(over="ignore", invalid="ignore"):
                values = np.hypot.reduce(values, axis=1, initial=0.0)
        sign = self.problem.sign
        best = values.argmin() if sign > 0 else values.argmax()
        if not math.isfinite(values[best]):
            best = np.where(np.isfinite(values), sign * values, np.inf).argmin()
        value = float(values[best])
        if math.isfinite(value) and sign * value < self._best_score:
            if self.best_point is None:
                finite = np.sort(values[np.isfinite(values)])
                self.typical_value = float(finite[len(finite) // 2])
            self._best_score, self.best_value = sign * value, value
            self.best_point = points[rows[best]].copy()

    def _note_history(self, final: bool = False) -> None:
        progress, n_evals = self.search.progress(), self._budget.spent
        self.history.note(progress, n_evals, self.best_value, final=final)
        if self._bar:
            self._bar.show(n_evals, progress.n_optima, self.best_value)

    def _callback_stops(self) -> bool:
        assert self.options.callback is not None
        try:
            return bool(self.options.callback(self.result()))
        except StopIteration:  # SciPy's way to stop
            return True

    def _tick(self, n_finished: int) -> bool:
        if self._bar:
            self._bar.advance(n_finished)
        return monotonic() > self._deadline

    def _finish(self, reason: str) -> None:
        """End in good order: the edge may know a better reason, and have things to report."""
        self.stop(self.problem.failure() or reason)
        for text in self.problem.warnings():
            warn(text)


def _starting_points(problem: Problem) -> Floats:
    return problem.to_user(problem.x0, np.zeros(len(problem.x0)))[0]
