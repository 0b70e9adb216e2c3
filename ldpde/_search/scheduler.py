"""Advances the jobs of all stages in lockstep, and shares the budget by recent yield."""

import math
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ldpde._search.protocol import Steps
from ldpde._search.terrain import Terrain
from ldpde._typing import Floats


class Stage(Protocol):
    @property
    def promise(self) -> float:
        """What is expected of it. While no stage finds anything, shares go by the root of this."""

    def next_job(self, n_running: int) -> Steps[bool] | None:
        """A job, which returns whether it found a new global optimum; None if there is none now.

        `n_running` counts the stage's unfinished jobs, or is 0 if workers would be left idle.
        """


@dataclass(slots=True)
class _Job:
    steps: Steps[bool]
    points: Floats  # those not yet evaluated
    answered: list[Floats] = field(default_factory=list)  # of a request split over batches


@dataclass(slots=True)
class Account:
    """A stage, its running jobs, and what it has lately spent and found."""

    stage: Stage
    opens_at: int = 0  # evaluations of the whole search
    clock: float = 0.0  # evaluations spent, each divided by the stage's share at the time
    spent: float = 0.0
    finds: float = 0.0
    jobs: list[_Job] = field(default_factory=list)


class Scheduler:
    def __init__(self, terrain: Terrain, accounts: list[Account]) -> None:
        self._terrain, self._accounts = terrain, accounts
        self._limit = terrain.task.batch_size
        # Descents in many variables are long, and those that the budget cuts off are lost.
        self._max_width = min(max(700 // terrain.dim, 96), 256)

    def advance(self) -> Steps[None]:
        """Evaluate one batch."""
        yield from self._evaluate(self._choose())

    def advance_only(self, account: Account) -> Steps[None]:
        """Evaluate one batch of this stage, out of turn."""
        if self._fill(account, 1):
            batch = np.concatenate([job.points for job in account.jobs])[: self._limit]
            self._deliver(account, account.jobs, (yield batch))

    def run_now(self, stage: Stage, steps: Steps[bool]) -> Steps[None]:
        """Run a job out of turn. The others get only the workers that it would leave idle."""
        if not self._limit:
            yield from steps
        elif (points := next(steps, None)) is not None:
            urgent = Account(stage, jobs=[_Job(steps, points)])
            while urgent.jobs:
                yield from self._evaluate([(urgent, urgent.jobs), *self._choose()])

    def _evaluate(self, chosen: list[tuple[Account, list[_Job]]]) -> Steps[None]:
        terrain = self._terrain
        batch = np.concatenate([job.points for _, jobs in chosen for job in jobs])[: self._limit]
        values = yield batch
        first = 0
        for account, jobs in chosen:
            n_used = self._deliver(account, jobs, values[first:])
            first += n_used
            self._charge(account, n_used)
        # What a stage did counts half once the run is about a quarter longer.
        memory = math.exp(-3 * len(batch) / (terrain.spent + 1000))
        for account in self._accounts:
            account.spent *= memory
            account.finds *= memory

    def _choose(self) -> list[tuple[Account, list[_Job]]]:
        """The stages that are furthest behind their share, until the batch is full."""
        width = self._limit or min(max(self._terrain.spent // 8, 4), self._max_width)
        chosen: list[tuple[Account, list[_Job]]] = []
        idle: list[Account] = []
        n_points = 0
        for account in sorted(self._accounts, key=lambda account: account.clock):
            ahead = chosen and not self._limit and account.clock > chosen[0][0].clock + 16 * width
            if n_points >= width or ahead:
                break
            if self._terrain.spent >= account.opens_at or (self._limit and chosen):
                n_points += self._fill(account, width - n_points)
            if account.jobs:
                chosen.append((account, account.jobs))
            elif not chosen:
                idle.append(account)
        for account in idle:  # a share that is not used is not saved up
            account.clock = chosen[0][0].clock
        return chosen

    def _fill(self, account: Account, room: int) -> int:
        n_points = sum([len(job.points) for job in account.jobs])
        while n_points < room:
            steps = account.stage.next_job(0 if self._limit else len(account.jobs))
            if steps is None:
                break
            try:
                account.jobs.append(_Job(steps, next(steps)))
                n_points += len(account.jobs[-1].points)
            except StopIteration as end:
                account.finds += end.value
        return n_points

    def _deliver(self, account: Account, jobs: list[_Job], values: Floats) -> int:
        """Hand out values for as long as they last; jobs that got none are first next time."""
        served: list[_Job] = []
        unserved: list[_Job] = []
        first, n_values = 0, len(values)
        for job in jobs:
            last = first + len(job.points)
            answer = values[first:last]
            first = last
            if last > n_values:
                job.points = job.points[len(answer) :]
                job.answered += [answer] if len(answer) else []
                unserved.append(job)
                continue
            if job.answered:
                answer, job.answered = np.concatenate([*job.answered, answer]), []
            try:
                job.points = job.steps.send(answer)
                served.append(job)
            except StopIteration as end:
                account.finds += end.value
        account.jobs = unserved + served
        return min(first, n_values)

    def _charge(self, account: Account, n_evals: int) -> None:
        """A stage's share is its finds, and one to start with, for each evaluation of late."""
        padding = 100 + self._terrain.spent / 50
        yields = [
            other.stage.promise * (other.finds + 1) / (other.spent + padding)
            for other in (account, *self._accounts)
        ]
        account.clock += n_evals * sum(yields[1:]) / yields[0]
        account.spent += n_evals
