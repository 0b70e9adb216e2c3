"""Shares the evaluations among the stages of a search, by what each has lately found.

A stage's yield is

    promise * (finds + 1) / (evaluations + padding),

where old finds and evaluations fade, and its share is its part of the sum of all yields. Each stage
has a clock that runs by its evaluations divided by its share. The jobs of the stages whose clocks
are furthest behind make up the next batch, so no stage is ever shut out.

In lockstep that batch is evaluated whole before any job goes on. An asynchronous run resumes each
job when its own values are in, and the clocks decide only whose job starts next. Its jobs wait for
their slowest points, so many are open at once; if they also waited for their turn, twice as many
would be, each learning less from the others.
"""

import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any, Protocol, cast

from ldpde._common.typing import Floats
from ldpde._jobs._pool import Job, Pool, join
from ldpde._jobs.combinators import ask, points_of, values_of
from ldpde._jobs.protocol import Answer, Arrivals, Question, Steps, Submission, T, Task

# Wide batches cost less time for each point; but the descents that the budget cuts off are lost,
# and they are long in many variables.
WIDTH_SHARE = 8  # a batch is at most one part in so many of the evaluations so far
WIDTH_COORDINATES = 700  # that a batch holds, about
LEAST_WIDTH = 4  # points
USUAL_WIDTH = 96  # points that a batch may hold in any number of variables
GREATEST_WIDTH = 256  # points
WIDTH_DETAILS = 2**22  # residuals in a batch at most, since its jobs keep theirs
MAX_LEAD = 16  # in batches: a stage further ahead of its share does not fill up a batch
FADING = 3  # what a stage did counts half once the run is a quarter longer; faster follows luck
FADING_PADDING = 1000  # evaluations by which a young run is taken to be older
PADDING = 100  # evaluations that every stage is charged, so that none starts far ahead
PADDING_SHARE = 50  # it is also charged one part in so many of the run
SHARES_LAST = 100  # evaluations, after which the shares are worked out anew

_CLOCK = attrgetter("clock")


class Stage(Protocol):
    @property
    def promise(self) -> float:
        """What is expected of it. While no stage finds anything, shares go by the root of this."""

    def next_job(self, n_running: int) -> Steps[bool] | None:
        """A job, which returns whether it found something new; None if there is none now.

        `n_running` counts the stage's unfinished jobs, or is 0 if workers would be left idle.
        """


class Account:
    """A stage, its running jobs, and what it has lately spent and found."""

    def __init__(self, stage: Stage, opens_at: int = 0) -> None:
        self.stage = stage
        self.opens_at = opens_at  # evaluations of the whole search
        self.is_closed = False  # it gets no new jobs
        self.clock = self.spent = self.finds = 0.0
        self.total = 0  # evaluations, which do not fade
        self.weight = 1.0  # on its stage's promise
        self.pace = 1.0  # of its clock: one over its share
        self.jobs = Pool(self._credit)

    def _credit(self, has_found: bool) -> None:
        self.finds += has_found


class Scheduler:
    """Every evaluation of a search passes through here; `observe` sees it before its job does.

    A stage runs one job at a time, and `unfinished_share` more for each that it has ended, unless
    workers would be left idle.
    """

    def __init__(
        self,
        task: Task,
        accounts: list[Account],
        observe: Callable[[Floats, Floats], None],
        unfinished_share: float | None = None,
    ) -> None:
        self._unfinished_share, self._shares_expire = unfinished_share, 0.0
        self._accounts, self._observe = accounts, observe
        self.least_width = LEAST_WIDTH
        self._asynchronous = task.asynchronous
        # How many points the workers can take now. None: it is for the search to say.
        self._room = 0 if task.asynchronous else task.batch_size
        width = WIDTH_COORDINATES // max(task.dim, 1)
        self._max_width = min(max(width, USUAL_WIDTH), GREATEST_WIDTH)
        self.spent = self._n_out = 0  # points answered, and submitted but not yet answered

    def advance(self) -> Steps[None]:
        """Evaluate one batch, or wait for the next arrivals."""
        return self._step(None)

    def run_alone(self, job: Steps[T]) -> Steps[T]:
        """Run a job while no stage starts any, and return its result."""
        accounts, self._accounts = self._accounts, []
        result = yield from self.run_now(job)
        self._accounts = accounts
        return result

    def run_now(self, job: Steps[T], before_batch: Callable[[], None] | None = None) -> Steps[T]:
        """Run a job out of turn, and return its result."""
        results: list[T] = []
        pool = Pool(results.append)
        pool.add(job)
        while not results:
            if before_batch:
                before_batch()
            yield from self._step(pool)
        return results[0]

    def _step(self, urgent: Pool[Any] | None) -> Steps[None]:
        """Urgent jobs are charged to no stage. Others get the workers that they leave idle."""
        chosen: list[tuple[Pool[Any], Account | None]] = [(urgent, None)] if urgent else []
        room = self._room
        if room is None:
            room = min(max(self.spent // WIDTH_SHARE, self.least_width), self._max_width)
        room -= urgent.n_points if urgent else 0
        chosen += [(account.jobs, account) for account in self._choose(room, urgent)]
        if self._asynchronous:
            self._resume((yield from ask(self._submit(chosen))))
            return
        if not chosen:  # a stage has found that it has no work left after all
            return
        question = join([job for pool, _ in chosen for job in pool.ready], self._room)
        answer: Answer = yield cast(Floats, question)
        self._note(question, answer)
        n_charged = 0
        for pool, account in chosen:
            n_used, answer = pool.deliver(answer)
            if account:
                self._charge(account, n_used)
                n_charged += n_used
        self._fade(n_charged)

    def _submit(self, chosen: list[tuple[Pool[Any], Account | None]]) -> Submission:
        """Whole questions, until the room is filled: a job cannot go on with less."""
        questions: list[tuple[tuple[Pool[Any], Job], Question]] = []
        room = self._room or 0
        for pool, account in chosen:
            n_points = 0
            while pool.ready and n_points < room:
                job = pool.take()
                questions.append(((pool, job), job.question))
                n_points += len(job.question)
            room -= n_points
            self._n_out += n_points
            if account:
                self._charge(account, n_points)
                self._fade(n_points)
        return Submission(questions)

    def _resume(self, arrivals: Arrivals) -> None:
        self._room = arrivals.room
        for (pool, job), answer in arrivals.answers:
            self._n_out -= len(job.question)
            self._note(job.question, answer)
            pool.resume(job, answer)

    def _note(self, question: Question, answer: Answer) -> None:
        self.spent += len(question)
        self._observe(points_of(question), values_of(answer))
        if isinstance(answer, tuple):
            self._max_width = min(self._max_width, 1 + WIDTH_DETAILS // max(answer[1].shape[1], 1))

    def _choose(self, width: int, urgent: Pool[Any] | None) -> list[Account]:
        """The stages that are furthest behind their share, until the batch is full."""
        accounts = sorted(self._accounts, key=_CLOCK)
        if urgent:
            accounts = [account for account in accounts if account.jobs is not urgent]
        chosen: list[Account] = []
        idle: list[Account] = []
        n_points, least_clock, max_lead = 0, math.inf, MAX_LEAD * (width + self._n_out)
        if self._asynchronous:
            chosen = [account for account in accounts if account.jobs.ready]
            n_points = sum([account.jobs.n_points for account in chosen])
        for account in accounts:
            if n_points >= width or account.clock > least_clock + max_lead:
                break
            is_open = self.spent >= account.opens_at
            n_points += self._enlist(account, chosen, width - n_points if is_open else 0)
            if least_clock == math.inf:
                if account.jobs:
                    least_clock = account.clock
                else:
                    idle.append(account)
        for account in idle if least_clock < math.inf else ():  # an unused share is not saved up
            account.clock = least_clock
        if self._room is not None and n_points < width:
            # Idle workers get more jobs of the open stages, and then those of the next to open.
            for account in sorted(accounts, key=lambda account: max(account.opens_at, self.spent)):
                if n_points < width:
                    n_points += self._enlist(account, chosen, width - n_points, is_forced=True)
        return chosen

    def _enlist(
        self, account: Account, chosen: list[Account], room: int, *, is_forced: bool = False
    ) -> int:
        """Start jobs to fill the room, and return how many points the stage adds to the batch."""
        jobs, is_chosen = account.jobs, account in chosen
        n_points = 0 if is_chosen else jobs.n_points
        while n_points < room and not account.is_closed:
            n_running, share = 0 if is_forced else len(jobs), self._unfinished_share
            if share is not None and n_running > share * jobs.n_ended:
                break
            steps = account.stage.next_job(n_running)
            if steps is None:
                break
            n_points += jobs.add(steps)
        if jobs.ready and not is_chosen:
            chosen.append(account)
        return n_points

    def _charge(self, account: Account, n_evals: int) -> None:
        if self.spent >= self._shares_expire:
            self._shares_expire = self.spent + min(self.spent / WIDTH_SHARE, SHARES_LAST)
            padding = PADDING + self.spent / PADDING_SHARE
            yields = [
                a.weight * a.stage.promise * (a.finds + 1) / (a.spent + padding)
                for a in self._accounts
            ]
            total = sum(yields)
            for other, its_yield in zip(self._accounts, yields, strict=True):
                other.pace = total / its_yield
        account.clock += n_evals * account.pace
        account.spent += n_evals
        account.total += n_evals

    def _fade(self, n_evals: int) -> None:
        memory = math.exp(-FADING * n_evals / (self.spent + FADING_PADDING))
        for account in self._accounts:
            account.spent *= memory
            account.finds *= memory
