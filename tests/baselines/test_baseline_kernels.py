"""The compiled steps, against plain statements of them and against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import cdist

from ldpde._common.random import Random
from ldpde.baselines import _steps
from ldpde.baselines._pools import Pools
from ldpde.baselines._spanning_tree import subtrees

samples = st.builds(
    lambda seed, n, dim: np.random.default_rng(seed).random((2, n, dim + 1)),
    st.integers(0, 1000),
    st.integers(4, 30),
    st.integers(1, 5),
)


def split(sample):
    """Points and their values."""
    return sample[:, 1:].copy(), sample[:, 0].copy()


@given(samples, st.booleans())
def test_crowding(sample, synchronous):
    (points, values), (trials, trial_values) = map(split, sample)
    expected, expected_values, wins = points.copy(), values.copy(), []
    for trial, value in zip(trials, trial_values, strict=True):
        nearest = cdist([trial], points if synchronous else expected).argmin()
        wins.append(value < expected_values[nearest])
        if wins[-1]:
            expected[nearest], expected_values[nearest] = trial, value
    won = _steps.replace_nearest(points, values, trials, trial_values, synchronous)
    assert won.tolist() == wins
    np.testing.assert_array_equal(points, expected)
    np.testing.assert_array_equal(values, expected_values)


@given(samples, st.floats(0.01, 1))
def test_species_by_radius(sample, radius):
    points, values = split(sample[0])
    distances, order, seeds = cdist(points, points), values.argsort(), []
    for i in order:
        if (distances[i, seeds] > radius).all():
            seeds.append(i)
    expected = [next(seed for seed in seeds if row[seed] <= radius) for row in distances]
    assert _steps.seeds_by_radius(distances**2, order, radius).tolist() == expected


@given(samples, st.integers(4, 9))
def test_species_by_size(sample, size):
    points, values = split(sample[0])
    distances, free, expected = cdist(points, points), set(range(len(points))), {}
    while free:
        seed = min(free, key=values.__getitem__)
        near = sorted(free, key=distances[seed].__getitem__)
        expected |= dict.fromkeys(near[:size] if len(near) >= 2 * size else near, seed)
        free -= expected.keys()
    assert dict(enumerate(_steps.seeds_by_size(distances**2, values.argsort(), size))) == expected


@given(samples, st.integers(0, 3))
def test_subtrees_are_the_clusters_of_single_linkage(sample, n_cuts):
    expected = cut_tree(linkage(sample[0], "single"), n_cuts + 1)
    labels = subtrees(sample[0], n_cuts)
    np.testing.assert_array_equal(labels[:, None] == labels, expected == expected.T)


@given(samples, st.floats(0.01, 1))
def test_niche_counts(sample, radius):
    distances = cdist(sample[0], sample[0])
    expected = np.maximum(1 - distances / radius, 0).sum(axis=1)
    np.testing.assert_allclose(_steps.niche_counts(distances**2, radius), expected)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, 2, 5, np.inf], [1, 0.75, 0, 0]),
        ([3, 3, np.inf], [1, 1, 0]),
        ([np.inf], [0]),
        ([-1.5e308, 0, 1.5e308], [1, 0.5, 0]),
    ],
)
def test_merits(values, expected):
    assert _steps.merits(np.array(values, dtype=float)).tolist() == expected


def test_the_roulette_draws_without_replacement():
    weights, bits = np.tile([9.0, 1, 2, 5], (4, 1)), Random(0).bits
    draws = np.array([_steps.draw_by_weight(weights, 2, bits)[0] for _ in range(8000)])
    shares = np.bincount(draws @ [4, 1], minlength=16).reshape(4, 4) / len(draws)
    w = np.array([0, 1, 2, 5])  # no one is its own donor
    expected = (w / 8)[:, None] * w / (8 - w)[:, None] * (1 - np.eye(4))
    np.testing.assert_allclose(shares, expected, atol=0.02)
    assert not shares[expected == 0].any()


def test_the_roulette_gets_past_a_weight_that_dwarfs_the_rest():
    weights = np.tile([1, 1e100, 1e-100, 1], (4, 1))
    assert _steps.draw_by_weight(weights, 3, Random(0).bits)[0].tolist() == [1, 3, 2]


def test_a_pool_too_small_is_refused():
    with pytest.raises(ValueError, match="pool of 3"):
        Pools.of_groups(np.zeros(3, dtype=np.intp)).donors(Random(0))


@pytest.mark.parametrize("rate", [0, 0.4, 1])
def test_crossover_takes_one_coordinate_and_the_others_at_the_rate(rate):
    n, points = 2000, np.repeat([[0.5], [0.75], [0.25]], 5, axis=1)
    donors = np.tile(np.arange(3), (n, 1))
    trials = _steps.make_trials(
        np.zeros((n, 5)),
        points,
        donors,
        np.full(n, 0.5),
        np.full(n, rate, float),
        False,
        Random(0).bits,
    )
    assert set(trials.ravel()) <= {0, 0.75}
    assert trials.any(axis=1).all()
    assert np.mean(trials > 0) == pytest.approx(0.2 + 0.8 * rate, abs=0.02)
