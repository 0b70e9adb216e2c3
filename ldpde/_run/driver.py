"""The one loop between a search and its values: budget, stopping, callback and journal.

Whoever evaluates asks `want` for a request, delivers its values, and calls `settle`. The search is
woken only from `want`, when no point is left to hand out. In lockstep it has asked for one batch,
and sleeps until all of that is in. An asynchronous search is woken whenever a worker is free.
"""

import math
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from time import monotonic
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from ldpde._common.parameters import draw_seed
from ldpde._common.random import Random
from ldpde._common.typing import Floats
from ldpde._common.warn import warn
from ldpde._jobs.protocol import Arrivals, Search, Submission, Task
from ldpde._problem import Problem
from ldpde._problem.output import Output, PairOutput, ScalarOutput
from ldpde._problem.problem import TimeIsUp
from ldpde._run.answerers import answerer_for
from ldpde._run.best import Best
from ldpde._run.budget import Budget
from ldpde._run.evaluation.constrained_output import ConstrainedOutput
from ldpde._run.evaluation.objective import Objective
from ldpde._run.evaluation.request import Request
from ldpde._run.history import History
from ldpde._run.open_questions import OpenQuestions
from ldpde._run.options import Options
from ldpde._run.progress import ProgressBar
from ldpde._run.stored import Departure

# The journal and the workers load on first use, so that `import ldpde` stays quick.
if TYPE_CHECKING:
    from ldpde._run.journal.file import JournalFile
    from ldpde._run.journal.replay import Replay

R = TypeVar("R")

MAX_IDLE_BATCHES = 10_000  # in a row without a point for f: the search has nothing new to offer
MAX_IDLE_WHILE_BUSY = 8  # such batches, after which it waits for the evaluations in flight


class Driver(Generic[R]):
    """One run. `run` carries it out; or call `start`, then `want` and `settle`, then `finish`.

    `describe` makes the result, for the callback and at the end. Without an objective, values
    are told, and are scalars unless `output` says otherwise. Of vectors, the least norm is best.
    """

    def __init__(
        self,
        make_problem: Callable[..., Problem],
        make_search: Callable[[Task], Search],
        describe: "Callable[[Driver[R]], R]",
        options: Options,
        objective: Objective | None = None,
        output: Output | None = None,
    ) -> None:
        self._make_problem, self._make_search, self._describe = make_problem, make_search, describe
        self.options, self._objective = options, objective
        self.output = objective.output if objective else output or ScalarOutput()
        self._deadline = monotonic() + (options.max_time or math.inf)
        self.ending: str | None = None  # why nothing more is to be begun
        self.stop_reason: str | None = None  # set once the run is over
        self.remark = ""  # why it ended, where the reason does not say enough
        self.problem = make_problem()
        if options.smallest_basin == 1 and self.problem.dim and not len(self.problem.x0):
            raise ValueError("smallest_basin=1 only descends from x0, so it needs an x0")
        if objective:
            objective.begin(self.problem.box.variables.bounds)
        self._seed = draw_seed(options.random_state)
        self._journal: JournalFile | None = None
        self._bar: ProgressBar | None = None
        with ExitStack() as resources:
            replay = None if options.journal is None else self._open_journal(resources)
            if options.verbose:
                self._bar = ProgressBar(options.max_evals, options.answers)
                resources.callback(self._bar.close)
            self._begin(replay, replay.position if replay else 0)
            self._resources = resources.pop_all()

    @property
    def n_evals(self) -> int:
        return self._questions.n_evals

    @property
    def n_gradients(self) -> int:
        """How many the user's code has computed."""
        return self.n_evals if self._is_paired else self._questions.n_gradients

    @property
    def best_point(self) -> Floats | None:
        """In the user's coordinates."""
        return self._best.point

    @property
    def best_value(self) -> float:
        return self._best.value

    @property
    def typical_value(self) -> float:
        return self._best.typical_value

    @property
    def is_late(self) -> bool:
        return monotonic() > self._deadline

    def run(self) -> R:
        """Evaluate until the end. An exception carries the result so far as `ldpde_result`."""
        from ldpde._run.workers.serving import serve

        assert self._objective is not None
        try:
            serve(self, self._objective)
            self.finish()
        except BaseException as error:
            self.break_off(error)
            raise
        return self.result()

    def break_off(self, error: BaseException) -> None:
        """Stop, and leave the result so far on the exception."""
        with suppress(Exception):  # nothing may hide the user's own exception
            self.stop("error" if isinstance(error, Exception) else "interrupted")
            vars(error)["ldpde_result"] = self.result()

    def start(self) -> None:
        """Take the search's first question and, in an asynchronous run, replay the journal."""
        self._guarded(self._send, None)
        replay = self._replay
        if replay and self.options.asynchronous:
            self._guarded(replay.repeat_arrivals, self._questions, self._wake, lambda: self.ending)

    def want(self, room: int) -> Request | None:
        """A request with points to take, for `room` free workers.

        None: wait for the evaluations in flight or, if `ending` is set, begin no more.
        """
        while not (self.ending or self.problem.stop_reason):
            questions = self._questions
            request = questions.next_request()
            if request and not (self.is_late and (request.n_taken or questions.n_settled)):
                if self._journal:
                    self._journal.prepare()
                return request
            if not request and self._has_news():
                room = 0 if questions.is_cut else room
                if self._journal and self.options.asynchronous:
                    self._journal.note_waking(room)
                self._guarded(self._wake, room)
            elif questions.is_cut and not questions.is_busy:
                self.ending = "max_evals"
            elif self.is_late:
                self.ending = "max_time"
            else:
                return None
        self.ending = self.ending or self.problem.stop_reason
        return None

    def next_request(self) -> Request | None:
        """What `want` gave last, if it still has points to take."""
        return self._questions.next_request()

    def settle(self, request: Request) -> None:
        """To be called after each delivery to a request."""
        self._guarded(self._questions.settle, request)

    def finish(self) -> None:
        """End in good order: the problem may know a better reason, and have things to report."""
        assert self.ending is not None
        self._close_questions()
        self.stop(self.problem.failure() or self.ending)
        for text in [*self.problem.warnings(), self.remark, self._answerer.warning()]:
            if text:
                warn(text)

    def stop(self, reason: str) -> None:
        """End the run now, keeping the values of unfinished batches."""
        if self.stop_reason is not None:
            return
        self.stop_reason = self.ending = reason
        with self._resources:
            self._close_questions()
            self._steps.close()
            self._note_history(final=True)
            if self._bar:
                self._bar.finish(reason)

    def result(self) -> R:
        for points, part in self._questions.unsettled():
            self._best.note(points, part)
        return self._describe(self)

    @property
    def _is_paired(self) -> bool:
        return isinstance(self.output, PairOutput)

    def _open_journal(self, resources: ExitStack) -> "Replay | None":
        from ldpde._run.journal.file import JournalFile
        from ldpde._run.journal.replay import Replay

        options = self.options
        self._journal = journal = JournalFile(
            options.journal, self.problem.box, self._objective, self.output, options.asynchronous
        )
        resources.callback(journal.close)
        contents = journal.load()
        if contents and contents.marks and options.random_state is None:
            self._seed = contents.marks[-1].seed
        journal.announce(self._seed, options.max_evals, is_warm_start=False)
        return Replay(contents, self._is_paired, journal.jac_digest) if contents else None

    def _begin(self, replay: "Replay | None", n_warm: int) -> None:
        """Start afresh, with the first `n_warm` stored evaluations paid for and among the x0."""
        if replay and n_warm:
            # An infeasible point would be projected to a new one, which has yet to be paid for.
            stored, plain = replay.points[:n_warm], self._make_problem()
            is_start = plain.is_feasible(stored) & (self.options.smallest_basin != 1)
            x0 = np.vstack([stored[is_start], plain.box.to_user(plain.x0)])
            self.problem = self._make_problem(x0=x0)
            replay.begin_warm_start(n_warm)
        options, problem, self._replay = self.options, self.problem, replay
        if options.max_time:
            problem.is_late = partial(_is_past, self._deadline)
        details = self._objective.details if self._objective else None
        if isinstance(self.output, ConstrainedOutput):
            details = "outputs"
        has_jacobian = details == "residuals" and bool(self._objective and self._objective.gradient)
        self._answerer = answerer_for(problem, options, self.output, details, has_jacobian)
        budget = Budget(options.max_evals, n_warm)
        self.history, self._best = History(), Best(problem.sign, self._answerer.eligible_values)
        has_tick = self._bar or options.max_time
        self._questions = OpenQuestions(
            budget,
            self._best.note,
            asynchronous=options.asynchronous,
            journal=self._journal,
            replay=replay,
            tick=partial(_tick, self._bar, self._deadline) if has_tick else None,
        )
        self._awaits_batch = self._had_questions = False
        self._n_idle = self._n_changes = 0
        self._n_reported = n_warm
        self.search = self._make_search(
            Task(
                dim=problem.dim,
                random=Random(self._seed),
                remaining=budget.remaining,
                x0=problem.x0,
                space=problem.box.space,
                tol=options.tol,
                early_stopping=options.early_stopping,
                batch_size=options.batch_size,
                keep=options.keep,
                asynchronous=options.asynchronous,
                details=details,
                has_jacobian=has_jacobian,
                stand_in=problem.stand_in,
                difference=problem.difference,
                smallest_basin=options.smallest_basin,
                constraints=problem.for_search,
            )
        )
        self._steps: Any = self.search.run()

    def _guarded(self, step: Callable[..., None], *arguments: Any) -> None:
        """Take a step in which a question may be begun, and go on."""
        try:
            step(*arguments)
        except TimeIsUp:
            self.ending = "max_time"
        except Departure:
            if self.options.asynchronous and self._questions.is_cut:
                self.ending = "max_evals"  # the journal goes on past a smaller budget
            else:
                self._warm_start()

    def _warm_start(self) -> None:
        replay = self._replay
        assert self._journal is not None
        assert replay is not None
        warn(
            f"this run departs from the journal {self._journal.name} after {replay.position} "
            "evaluations, as happens with another seed, setting, release or processor. All "
            f"{len(replay.points)} stored evaluations become a warm start, and count in max_evals"
        )
        self._steps.close()
        self.ending = None
        self._begin(replay, len(replay.points))
        self._journal.announce(self._seed, self.options.max_evals, is_warm_start=True)
        self._guarded(self._send, None)

    def _has_news(self) -> bool:
        """Whether waking the search can lead anywhere."""
        questions = self._questions
        if self._awaits_batch:
            return None in questions.answers
        if questions.is_cut:
            return bool(questions.answers)
        if not questions.open or questions.n_changes > self._n_changes:
            return True
        return self._had_questions and self._n_idle < MAX_IDLE_WHILE_BUSY

    def _wake(self, room: int) -> None:
        questions = self._questions
        self._n_idle = 0 if questions.n_changes > self._n_changes else self._n_idle + 1
        self._n_changes = questions.n_changes
        if self._awaits_batch:
            self._send(questions.answers.pop(None))
        else:
            answers, questions.answers = questions.answers, {}
            self._send(Arrivals(list(answers.items()), room))

    def _send(self, reply: Any) -> None:
        questions = self._questions
        try:
            asked = self._steps.send(reply)
        except StopIteration as end:
            self.ending = end.value
            return
        if reply is not None:
            self._note_history()
            n_before, self._n_reported = self._n_reported, questions.n_settled
            if self.options.callback and self._n_reported > n_before and self._callback_stops():
                self.ending = "callback"
            elif self._n_idle > MAX_IDLE_BATCHES:
                self.ending = "exhausted"
            elif self._n_reported and monotonic() > self._deadline:
                self.ending = "max_time"
            if self.ending:
                return
        self._awaits_batch = not isinstance(asked, Submission)
        if self._awaits_batch:
            questions.advance(None, self._answerer.answer(asked))
            return
        self._had_questions = bool(asked.questions)
        for key, question in asked.questions:
            questions.advance(key, self._answerer.answer(question))

    def _close_questions(self) -> None:
        unsettled = list(self._questions.unsettled())
        self._questions.close()
        for points, (rows, values) in unsettled:
            self._best.note(points, (rows, values))
            self.problem.tally(points[rows], self._answerer.reduce(values))

    def _note_history(self, final: bool = False) -> None:
        progress, best = self.search.progress(), self._best.value
        self.history.note(progress, self._questions.n_settled, best, final=final)
        if self._bar:
            if not self.options.early_stopping:  # the budget is the goal
                progress = progress._replace(way_gone=math.nan)
            self._bar.show(self.n_evals, progress, best)

    def _callback_stops(self) -> bool:
        assert self.options.callback is not None
        try:
            return bool(self.options.callback(self.result()))
        except StopIteration:  # SciPy's way to stop
            return True


# These two are no methods, so that nothing refers back to a driver: dropping it frees its journal.
def _is_past(deadline: float) -> bool:
    return monotonic() > deadline


def _tick(bar: ProgressBar | None, deadline: float, n_finished: int) -> bool:
    if bar:
        bar.advance(n_finished)
    return monotonic() > deadline
