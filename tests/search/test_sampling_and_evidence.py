"""What all the searches share: where starts come from, and when enough is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ldpde._common.random import Random
from ldpde._search.evidence import Evidence, Outcome, estimate_missing
from ldpde._search.sampling import Sampler, Scales

zeros = st.lists(st.floats(-3, 4) | st.just(np.nan), min_size=1, max_size=5)


def sampler_for(zero, seed=0):
    return Sampler(Random(seed), Scales(np.array(zero, dtype=float)))


@given(st.integers(0, 2**40), st.integers(0, 50))
def test_the_random_numbers_are_numpys(seed, n):
    random, theirs = Random(seed), np.random.Generator(np.random.PCG64(seed))
    np.testing.assert_array_equal(random.uniform((n, 2)), theirs.random((n, 2)))
    assert random.chance() == theirs.random()


@given(zeros, st.integers(0, 99))
def test_samples_stay_in_the_box(zero, seed):
    sampler = sampler_for(zero, seed)
    sampler.note_singular(np.ones(len(zero)))
    for points in sampler.uniform(30), sampler.over_decades(30):
        assert points.shape == (30, len(zero))
        assert 0 <= points.min() <= points.max() <= 1


@given(st.integers(1, 40), st.integers(0, 99))
def test_a_uniform_sample_has_one_point_in_each_stratum(n, seed):
    strata = np.sort(np.floor(n * sampler_for([0, 0], seed).uniform(n)), axis=0)
    assert strata.T.tolist() == [list(range(n))] * 2


@pytest.mark.parametrize("anchor", [0, 0.4, 1, 0.77])
def test_each_decade_toward_a_bound_zero_or_a_pole_gets_points(anchor):
    sampler = sampler_for([0.4])
    sampler.note_singular(np.array([0.77]))
    distances = np.abs(sampler.over_decades(20_000) - anchor)
    assert np.histogram(distances, 10.0 ** np.arange(-6, 1))[0].min() > 20


def evidence_of(*runs):
    evidence = Evidence(2)
    for outcome, count in runs:
        for _ in range(count):
            evidence.record(outcome)
    return evidence


@pytest.mark.parametrize(
    ("runs", "is_enough"),
    [
        ([(Outcome.DISCOVERY, 1), (Outcome.RETURN, 60)], True),
        ([(Outcome.DISCOVERY, 1), (Outcome.RETURN, 20)], False),
        ([(Outcome.DISCOVERY, 1), (Outcome.KNOWN, 5000)], False),
        ([(Outcome.DISCOVERY, 1), (Outcome.RETURN, 20), (Outcome.STALL, 5000)], False),
        ([(Outcome.DISCOVERY, 1), (Outcome.RETURN, 20), (Outcome.NEW, 300)], False),
        ([(Outcome.RETURN, 500), (Outcome.DISCOVERY, 1), (Outcome.RETURN, 400)], False),
    ],
    ids=["returns", "few", "met once", "stalls", "new basins", "late discovery"],
)
def test_only_finished_descents_that_come_back_are_evidence(runs, is_enough):
    assert evidence_of(*runs).is_sufficient(1) == is_enough


def test_a_rugged_function_needs_visits_to_its_rarest_answer():
    smooth = evidence_of((Outcome.RETURN, 600))
    rugged = evidence_of(*[(Outcome.RETURN, 3), (Outcome.NEW, 1)] * 150)
    assert smooth.is_sufficient(2, fewest_visits=0)
    assert rugged.is_sufficient(2, fewest_visits=20)
    assert not rugged.is_sufficient(2, fewest_visits=3)
    assert "reached 10 times, and the count for one is 3" in rugged.remark(2, fewest_visits=3)


def test_that_there_is_no_answer_takes_more_descents_and_no_stalls():
    assert not evidence_of((Outcome.KNOWN, 60)).is_sufficient(0)
    assert not evidence_of((Outcome.STALL, 5000)).is_sufficient(0)
    assert evidence_of((Outcome.KNOWN, 300)).is_sufficient(0)


def test_the_estimate_of_what_is_missing_is_right_on_average_for_equal_basins():
    rng, errors = np.random.default_rng(0), []
    for _ in range(200):
        visits = np.bincount(rng.integers(100, size=150), minlength=100)
        errors.append(estimate_missing(visits[visits > 0].tolist()) - np.sum(visits == 0))
    assert abs(np.mean(errors)) < 2
