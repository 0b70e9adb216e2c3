"""Shares the evaluations among the stages of a search, by what each has lately found.

A stage's yield is

    promise * (finds + 1) / (evaluations + padding),

where old finds and evaluations fade, and its share is its part of the sum of all yields. Each stage
has a clock that runs by its evaluations divided by its share. The jobs of the stages whose clocks
are furthest behind make up the next batch, so no stage is ever shut out.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ldpde._search.jobs import Pool
from ldpde._search.protocol import Steps, T, Task
from ldpde._typing import Floats

# Wide batches cost less time for each point; but the descents that the budget cuts off are lost,
# and they are long in many variables. A batch is at most this share of the evaluations so far,
WIDTH_SHARE = 8
# and holds about this many coordinates, within these numbers of points.
WIDTH_COORDINATES = 700
LEAST_WIDTH, USUAL_WIDTH, GREATEST_WIDTH = 4, 96, 256
MAX_LEAD = 16  # in batches: a stage further ahead of its share does not fill up a batch
# What a stage did counts half once the run is about a quarter longer. Fading faster would follow
# the luck of single finds.
FADING, FADING_PADDING = 3, 1000
# Evaluations that every stage is charged, and that share of the run, so that none starts far ahead.
PADDING, PADDING_SHARE = 100, 50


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
        self.clock = self.spent = self.finds = 0.0
        self.jobs = Pool(self._credit)

    def _credit(self, has_found: bool) -> None:
        self.finds += has_found


class Scheduler:
    """Every evaluation of a search passes through here; `observe` sees it before any job does."""

    def __init__(
        self, task: Task, accounts: list[Account], observe: Callable[[Floats, Floats], None]
    ) -> None:
        self._accounts, self._observe = accounts, observe
        self._limit = task.batch_size
        self._max_width = min(max(WIDTH_COORDINATES // task.dim, USUAL_WIDTH), GREATEST_WIDTH)
        self._spent = 0

    def advance(self) -> Steps[None]:
        """Evaluate one batch."""
        yield from self._serve(self._choose())

    def advance_only(self, account: Account) -> Steps[None]:
        """Evaluate one batch of this stage, out of turn."""
        if self._fill(account, 1):
            account.jobs.deliver((yield from self._evaluate(self._batch([account]))))

    def run_now(self, stage: Stage, steps: Steps[bool]) -> Steps[None]:
        """Run a job out of turn. The others get only the workers that it would leave idle."""
        if not self._limit:
            yield from self.run_alone(steps)
            return
        urgent = Account(stage)
        urgent.jobs.add(steps)
        while urgent.jobs.running:
            yield from self._serve([urgent, *self._choose()])

    def run_alone(self, steps: Steps[T]) -> Steps[None]:
        """Run a job while all others wait."""
        pool: Pool[T] = Pool(lambda _: None)
        pool.add(steps)
        while pool.running:
            pool.deliver((yield from self._evaluate(pool.running[0].points)))

    def _batch(self, chosen: list[Account]) -> Floats:
        requests = [job.points for account in chosen for job in account.jobs.running]
        return np.concatenate(requests)[: self._limit]

    def _evaluate(self, batch: Floats) -> Steps[Floats]:
        values = yield batch
        self._spent += len(batch)
        self._observe(batch, values)
        return values

    def _serve(self, chosen: list[Account]) -> Steps[None]:
        values = yield from self._evaluate(self._batch(chosen))
        first = 0
        for account in chosen:
            n_used = account.jobs.deliver(values[first:])
            first += n_used
            self._charge(account, n_used)
        memory = math.exp(-FADING * len(values) / (self._spent + FADING_PADDING))
        for account in self._accounts:
            account.spent *= memory
            account.finds *= memory

    def _choose(self) -> list[Account]:
        """The stages that are furthest behind their share, until the batch is full."""
        width = self._limit or min(max(self._spent // WIDTH_SHARE, LEAST_WIDTH), self._max_width)
        chosen: list[Account] = []
        idle: list[Account] = []
        n_points = 0
        for account in sorted(self._accounts, key=lambda account: account.clock):
            if n_points >= width:
                break
            if chosen and not self._limit and account.clock > chosen[0].clock + MAX_LEAD * width:
                break
            if self._spent >= account.opens_at or (self._limit and chosen):
                n_points += self._fill(account, width - n_points)
            if account.jobs.running:
                chosen.append(account)
            elif not chosen:
                idle.append(account)
        for account in idle:  # a share that is not used is not saved up
            account.clock = chosen[0].clock
        return chosen

    def _fill(self, account: Account, room: int) -> int:
        n_points = sum([len(job.points) for job in account.jobs.running])
        while n_points < room:
            steps = account.stage.next_job(0 if self._limit else len(account.jobs.running))
            if steps is None:
                break
            n_points += account.jobs.add(steps)
        return n_points

    def _charge(self, account: Account, n_evals: int) -> None:
        padding = PADDING + self._spent / PADDING_SHARE
        yields = [
            other.stage.promise * (other.finds + 1) / (other.spent + padding)
            for other in (account, *self._accounts)
        ]
        account.clock += n_evals * sum(yields[1:]) / yields[0]
        account.spent += n_evals
