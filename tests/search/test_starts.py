"""Where starts come from."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ldpde._common.random import Random
from ldpde._problem.variables.box import Box
from ldpde._search.starts import Sampler

ENDS = [-np.inf, -1e100, -1e8, -3, 0, 1e-9, 2, 20, 1e20, np.inf]
ranges = st.lists(st.sampled_from(ENDS), min_size=2, max_size=2, unique=True).map(sorted)


def sampler_for(bounds, seed=0):
    box = Box(bounds, centred=True)
    return box, Sampler(Random(seed), box.space)


@given(st.integers(0, 2**40), st.integers(0, 50))
def test_the_random_numbers_are_numpys(seed, n):
    random, theirs = Random(seed), np.random.Generator(np.random.PCG64(seed))
    np.testing.assert_array_equal(random.uniform((n, 2)), theirs.random((n, 2)))
    assert random.chance() == theirs.random()


@given(st.lists(ranges, min_size=1, max_size=5), st.integers(0, 99))
def test_samples_stay_in_the_box(bounds, seed):
    box, sampler = sampler_for(bounds, seed)
    sampler.note_singular(sampler.uniform(1)[0])
    sampler.note_answer(sampler.uniform(1)[0])
    for draw in sampler.uniform, sampler.latin_hypercube, sampler.over_decades, sampler.guided:
        points = draw(30)
        assert points.shape == (30, len(bounds))
        assert box.space.contains(points).all()
        assert not box.space.has_run_off(points).any()


@given(st.integers(1, 40), st.integers(0, 99))
def test_a_latin_hypercube_has_one_point_in_each_stratum(n, seed):
    box, sampler = sampler_for([(0, n), (-n, 0)], seed)
    strata = np.sort(np.floor(box.to_user(sampler.latin_hypercube(n))), axis=0)
    assert strata.T.tolist() == [list(range(n)), list(range(-n, 0))]


@pytest.mark.parametrize("anchor", [-0.4, 0, 0.6, 0.37])
def test_each_decade_toward_a_bound_zero_or_a_pole_gets_points(anchor):
    box, sampler = sampler_for([(-0.4, 0.6)])
    sampler.note_singular(np.array([0.37]))
    distances = np.abs(box.to_user(sampler.guided(20_000)) - anchor)
    assert np.histogram(distances, 10.0 ** np.arange(-6, 1))[0].min() > 20


@pytest.mark.parametrize("bounds", [(-1e8, 20), (-np.inf, 20), (-1e100, 1e100), (-np.inf, np.inf)])
def test_both_sides_of_zero_get_points_of_a_usual_size(bounds):
    box, sampler = sampler_for([bounds])
    points = box.to_user(sampler.over_decades(2000))
    for side in points, -points:
        assert np.mean((side > 0.1) & (side < 10)) > 0.05


def test_guided_points_reach_to_the_size_of_an_answer():
    box, sampler = sampler_for([(-np.inf, np.inf)])
    sampler.note_answer(box.to_unit(np.array([[3e-40]]))[0])
    sizes = np.abs(box.to_user(sampler.guided(1000)))
    assert np.mean((sizes > 3e-41) & (sizes < 3e-39)) > 0.1


@given(ranges, st.floats(-30, 30), st.sampled_from([-1, 1]))
def test_a_point_keeps_its_digits_in_any_box(bounds, exponent, sign):
    box, _ = sampler_for([bounds])
    point = np.clip([[sign * 10**exponent]], *bounds)
    np.testing.assert_allclose(box.to_user(box.to_unit(point)), point, rtol=1e-15)
