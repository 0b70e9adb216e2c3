"""Jobs that advance together, and the shares of the stages."""

import numpy as np
import pytest
from stepping import drive

from ldpde._common.random import Random
from ldpde._jobs.combinators import together
from ldpde._jobs.protocol import Arrivals, Task
from ldpde._problem.variables.space import Space
from ldpde._search.minima.state import SearchState
from ldpde._search.scheduler import Account, Scheduler


def echo(size, n_steps, finds=False):
    for step in range(n_steps):
        points = (np.arange(size)[:, None] + step) / 100
        np.testing.assert_array_equal((yield points), points[:, 0])
    return finds


def test_together_gives_each_job_its_own_values():
    jobs = [echo(3, 4, "long"), echo(5, 1, "short"), echo(1, 0, "empty")]
    assert drive(together(jobs), lambda x: x[:, 0]) == ["empty", "short", "long"]


def test_together_takes_a_job_only_when_there_is_room():
    jobs = [echo(3, 4, "long"), echo(5, 1, "short"), echo(2, 1, "late")]
    sizes = []

    def f(x):
        sizes.append(len(x))
        return x[:, 0]

    assert drive(together(jobs, width=2), f) == ["short", "late", "long"]
    assert sizes == [8, 5, 3, 3]


class Stage:
    promise = 1.0

    def __init__(self, finds):
        self.finds, self.n_jobs = finds, 0

    def next_job(self, n_running):
        self.n_jobs += 1
        return echo(7, 10, self.finds)


@pytest.mark.parametrize("batch_size", [None, 5, 64])
@pytest.mark.parametrize(("finds", "low", "high"), [(False, 0.8, 1.25), (True, 5, np.inf)])
def test_the_stage_that_finds_gets_the_budget(batch_size, finds, low, high):
    task = Task(1, Random(0), int, np.empty((0, 1)), Space.unit_box(1), batch_size=batch_size)
    state, stages = SearchState(task), [Stage(finds), Stage(False)]
    scheduler = Scheduler(task, [Account(stage) for stage in stages], state.observe)

    def f(points):
        assert batch_size in (None, len(points))
        return points[:, 0].copy()

    while state.spent < 40_000:
        drive(scheduler.advance(), f)
    assert low < stages[0].n_jobs / stages[1].n_jobs < high
    assert stages[1].n_jobs > 3


class Steady:
    """A stage of jobs with ten steps, which would rather run only `most` of them at once."""

    promise = 1.0

    def __init__(self, most):
        self.most, self.n_evals = most, 0

    def next_job(self, n_running):
        return self.job() if n_running < self.most else None

    def job(self):
        for _ in range(10):
            yield np.zeros((1, 1))
            self.n_evals += 1
        return False


def test_asynchronous_stages_keep_their_shares_and_no_job_waits_for_its_turn():
    task = Task(1, Random(0), lambda: 1, np.empty((0, 1)), Space.unit_box(1), asynchronous=True)
    modest, greedy = accounts = [Account(Steady(1)), Account(Steady(100))]
    scheduler, rng, out = Scheduler(task, accounts, lambda *_: None), np.random.default_rng(0), []
    for _ in range(5000):
        step = scheduler.advance()
        out += next(step).questions
        assert not modest.jobs.ready + greedy.jobs.ready
        answers = [(out.pop(rng.integers(len(out)))[0], np.zeros(1))] if out else []
        with pytest.raises(StopIteration):
            step.send(Arrivals(answers, 8 - len(out)))
    assert len(out) == 7
    assert modest.stage.n_evals == pytest.approx(greedy.stage.n_evals, rel=0.15)
