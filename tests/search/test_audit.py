"""The stopping rule, on descents whose ends are made up."""

import numpy as np
import pytest
from stepping import drive

from ldpde._common.random import Random
from ldpde._jobs.protocol import Task
from ldpde._problem.variables.space import Space
from ldpde._search.archive import Archive
from ldpde._search.audit import Audit, Ending, Verdict
from ldpde._search.starts import Sampler


def audit_of(verdict_at, smallest_basin=None, seed=0):
    """An audit in (0, 1), and the list of its uniform starts."""
    task = Task(
        1, Random(seed), int, np.empty((0, 1)), Space.unit_box(1), smallest_basin=smallest_basin
    )
    archive, uniform = Archive(), []

    def descend(start, is_over_decades):
        yield start[None]
        uniform.extend([] if is_over_decades else start)
        ending, answer = verdict_at(start[0])
        if answer is not None and archive.admit(answer):
            ending = Ending.NEW
        return Verdict(ending, answer)

    return Audit(task, Sampler(task.random, task.space), archive, descend), archive, uniform


def finish(audit, most=100_000):
    while not audit.is_complete and audit.n_ended < most:
        drive(audit.next_job(0), np.ravel)


def one_answer(_):
    return Ending.KNOWN, "only"


@pytest.mark.parametrize("goal", [0.5, 0.2, 0.02, 0.001])
def test_a_given_goal_is_reached_and_no_more(goal):
    audit, _, uniform = audit_of(one_answer, goal)
    finish(audit)
    assert 0.8 * goal < audit.smallest_basin <= goal
    assert (1 - audit.smallest_basin) ** len(uniform) < 0.05


def test_descents_count_only_in_the_order_of_their_starts():
    audit, _, _ = audit_of(one_answer, 0.2)
    slow, *others = iter(lambda: audit.next_job(0), None)
    for job in others:
        drive(job, np.ravel)
    assert (audit.smallest_basin, audit.has_begun_all, audit.is_complete) == (1, True, False)
    drive(slow, np.ravel)
    assert audit.is_complete
    assert audit.smallest_basin <= 0.2


def test_stalled_descents_prove_nothing():
    audit, _, _ = audit_of(lambda _: (Ending.STALLED, None))
    finish(audit, most=2000)
    assert (audit.is_complete, audit.smallest_basin) == (False, 1)
    assert "2,000 stalled" in audit.remark(10**6)


@pytest.mark.parametrize(
    ("verdict_at", "low", "high"),
    [
        pytest.param(one_answer, 0.019, 0.02, id="one wide basin"),
        pytest.param(lambda x: (Ending.KNOWN, int(200 * x)), 0, 0.005, id="small basins"),
        pytest.param(
            lambda x: (Ending.NEW, None) if x > 0.5 else one_answer(x), 0, 0.004, id="rugged"
        ),
        pytest.param(lambda _: (Ending.KNOWN, None), 0.004, 0.008, id="no answer"),
    ],
)
def test_the_default_goal_follows_what_the_run_meets(verdict_at, low, high):
    audit, _, _ = audit_of(verdict_at)
    finish(audit)
    assert audit.is_complete
    assert low < audit.smallest_basin <= high


def test_the_estimate_of_what_is_missing_is_right_on_average_for_equal_basins():
    errors = []
    for seed in range(100):
        audit, archive, _ = audit_of(lambda x: (Ending.KNOWN, int(1e9 * x) % 100), 0.001, seed)
        finish(audit, most=150)
        errors.append(audit.n_missing() - (100 - len(archive.answers)))
    assert abs(np.mean(errors)) < 2


def test_a_young_search_does_not_think_that_little_is_missing():
    audit, _, _ = audit_of(one_answer)
    finish(audit, most=3)
    assert audit.n_missing() > 1
    finish(audit)
    assert audit.n_missing() < 0.1


def test_a_family_counts_as_one_answer():
    archive = Archive()
    for answer in "abc":
        archive.admit(answer)
        archive.visit(answer)
    archive.link("a", "b")
    archive.withdraw("a")
    assert not archive.admit("d", like="b")
    assert (archive.visits(), archive.answers) == ([2, 1], ["b", "c", "d"])
