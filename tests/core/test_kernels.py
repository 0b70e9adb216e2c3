"""Every build of the loops over all pairs that this machine can run, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from ldpde import _core
from ldpde._search.paper.cutoff import TOLERANCE, cutoff

pytestmark = pytest.mark.usefixtures("each_instruction_set")

SIZES = [*range(1, 20), 31, 32, 33, 63, 100, 257]  # every remainder by the lanes and blocks


def squared_between(a, b):
    return sum((a[:, None, d] - b[:, d]) ** 2 for d in range(a.shape[1]))


def entropy_of(squared, sigma):
    potential = np.exp(-squared / sigma**2).sum(axis=1)
    shares = potential / potential.sum()
    return -(shares * np.log(shares)).sum()


def cutoff_of(squared):
    """The textbook search, which works out both inner values at every step."""
    low, high = np.sqrt([squared[squared > 0].min(), squared.max()])
    first = high - low
    while high - low > 1.1 * TOLERANCE * first:
        step = (high - low) * (np.sqrt(5) - 1) / 2
        if entropy_of(squared, high - step) < entropy_of(squared, low + step):
            high = low + step
        else:
            low = high - step
    return 3 / np.sqrt(2) * (low + high) / 2, 3 / np.sqrt(2) * TOLERANCE * first


@pytest.mark.parametrize("dim", [1, 2, 10])
def test_distances_have_the_bits_of_the_formula(dim):
    rng = np.random.default_rng(0)
    for n in SIZES:
        a, b = rng.random((n, dim)), rng.random((n + 3, dim))
        assert_array_equal(_core.squared_distances(a), squared_between(a, a))
        assert_array_equal(_core.squared_distances(a, b), squared_between(a, b))
    assert _core.squared_distances(a, b[:0]).shape == (n, 0)
    assert _core.squared_distances(a[:0], b).shape == (0, n + 3)


@pytest.mark.parametrize("width", [1e-6, 0.01, 0.2, 3, 1e6])
def test_potential_entropy_and_density(width):
    rng = np.random.default_rng(1)
    for n in SIZES:
        points = rng.random((n, 2))
        squared = squared_between(points, points)
        field, density = _core.Field(squared), np.empty(n)
        field.density(width, density)
        sums = np.exp(-squared / width**2).sum(axis=1)
        assert_allclose(field.potential(width), sums, rtol=2e-10)
        assert_allclose(field.entropy(width), entropy_of(squared, width), rtol=0, atol=1e-10)
        assert_allclose(density, sums - 1, rtol=2e-10, atol=1e-15)
        least = squared.min(where=squared > 0, initial=np.inf)
        assert field.extent() == (np.sqrt(least), np.sqrt(squared.max()))


def test_coinciding_points_have_the_same_density_to_the_bit():
    points = np.random.default_rng(2).random((7, 3))[np.arange(45) % 7]
    density = np.empty(45)
    _core.Field(_core.squared_distances(points)).density(0.4, density)
    assert_array_equal(density, density[np.arange(45) % 7])


@pytest.mark.parametrize("k", [1, 2, 15, 40, 256])
@pytest.mark.parametrize("decimals", [0, 1, 15])  # rounding makes ties
def test_neighbors_are_the_head_of_a_stable_sort(k, decimals):
    rng = np.random.default_rng(3)
    for n in (n for n in SIZES if n > k):
        points, queries = rng.random((2, n, 2)).round(decimals)
        squared = squared_between(queries, points)
        order = np.argsort(squared, axis=1, kind="stable")[:, :k]
        assert_array_equal(_core.neighbors(squared, k, skip_self=False), order)
        near, distances = _core.nearest(queries, points, k)
        assert_array_equal(near, order)
        assert_array_equal(distances, np.sort(squared, axis=1)[:, :k])

        squared = squared_between(points, points)
        others = np.argsort(squared + np.diag([np.inf] * n), axis=1, kind="stable")[:, :k]
        assert_array_equal(_core.neighbors(squared, k), others)
        assert_array_equal(_core.nearest(points, points, k, skip_self=True)[0], others)


@settings(max_examples=40)
@given(arrays(float, st.integers(1, 70)), st.data())
def test_neighbors_of_any_floats(row, data):
    k = data.draw(st.integers(1, len(row)))
    order = np.argsort(np.where(np.isnan(row), np.inf, row), kind="stable")
    assert_array_equal(_core.neighbors(row[None], k, skip_self=False)[0], order[:k])


def test_nearest_earlier():
    points = np.random.default_rng(4).random((70, 2)).round(1)
    earlier = np.where(np.tri(70, k=-1, dtype=bool), squared_between(points, points), np.inf)
    near, squared = _core.nearest_earlier(points)
    assert_array_equal(near, earlier.argmin(axis=1))
    assert_array_equal(squared, earlier.min(axis=1))


def populations(spread):
    for seed, (n, dim) in enumerate([(20, 1), (100, 2), (60, 10)] * 3):
        rng = np.random.default_rng(seed)
        points = rng.random((n, dim))
        if spread:
            points = points[rng.integers(4, size=n)] + spread * rng.normal(size=(n, dim))
        yield squared_between(points, points)


@pytest.mark.parametrize("spread", [None, 3e-2, 1e-3, 1e-5], ids=str)
def test_cutoff_on_uniform_clustered_and_converged_populations(spread):
    for squared in populations(spread):
        expected, tolerance = cutoff_of(squared)
        assert abs(cutoff(_core.Field(squared)) - expected) <= tolerance


@pytest.mark.parametrize("spread", [1e-6, 1e-8, 1e-12])
def test_cutoff_where_the_entropy_is_flat_to_rounding(spread):
    """Here the formula's own answer changes with the order of the points, but not its entropy."""
    for squared in populations(spread):
        ours, (expected, tolerance) = cutoff(_core.Field(squared)), cutoff_of(squared)
        here, there = (entropy_of(squared, width * np.sqrt(2) / 3) for width in (ours, expected))
        assert abs(ours - expected) <= tolerance or abs(here - there) <= 4 * np.spacing(there)


@pytest.mark.parametrize("gap", [0, 5e-324, 1e-160, 1e-16, 1])
def test_coinciding_individuals_give_no_nan(gap):
    points = np.zeros((12, 2))
    points[:5] = gap
    field, density = _core.Field(_core.squared_distances(points)), np.empty(12)
    width = cutoff(field)
    field.density(width, density)
    assert 0 < width < np.inf
    assert ((density >= 4) & (density <= 11)).all()
    assert 0 < field.entropy(0) <= np.log(12) + 1e-15
