"""The default search as a whole, on functions whose optima are known by construction."""

import itertools

import numpy as np
import pytest

from ldpde import LDPDE
from ldpde.cec2013 import Problem


def fit(f, bounds, seed=0, **options):
    return LDPDE(vectorized=True, random_state=seed, **options).fit(f, bounds)


def assert_same_points(found, expected, atol=1e-5):
    expected = np.array(list(expected), dtype=float)
    assert len(found) == len(expected)
    assert np.abs(found[:, None] - expected).max(axis=2).min(axis=0).max() < atol


def rotation(dim, seed):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]


def double_well(x):
    return ((x * x - 1) ** 2).sum(axis=1)


@pytest.mark.parametrize("dim", [1, 2, 5])
def test_stops_by_itself_with_every_corner_of_a_double_well(dim):
    search = fit(double_well, [(-2, 2.5)] * dim)
    assert_same_points(search.optima_, itertools.product([-1, 1], repeat=dim))
    assert search.stop_reason_ == "converged"
    assert search.n_missing_ < 1


def test_a_simple_function_costs_little():
    assert fit(double_well, [(-2, 2.5)] * 2).n_evals_ <= 5000


@pytest.mark.parametrize("decimals", [5, 6, 7, 8, 9])
@pytest.mark.parametrize("seed", range(2))
def test_a_terrace_of_rounded_values_is_taken_for_no_bottom(decimals, seed):
    search = fit(lambda x: double_well(x).round(decimals), [(-2, 2.5)] * 2, seed, max_evals=6000)
    assert_same_points(search.optima_, itertools.product([-1, 1], repeat=2), atol=2e-3)
    assert not search.local_converged_.any()


@pytest.mark.parametrize("seed", range(3))
def test_a_flat_valley_is_followed_to_its_end(seed):
    def narrow_wells(x):
        return (x * x - 1) ** 2 @ [1, 1e3, 1e6]

    search = fit(narrow_wells, [(-2, 2.4)] * 3, seed, max_evals=12_000, early_stopping=False)
    assert_same_points(search.optima_, itertools.product([-1, 1], repeat=3), atol=1e-2)


@pytest.mark.parametrize("seed", range(3))
def test_a_floor_that_slopes_by_less_than_the_tolerance_is_no_continuum(seed):
    search = fit(lambda x: (x * x - 1) ** 2 @ [1, 1e4, 1e8], [(-2, 2.4)] * 3, seed)
    assert search.stop_reason_ == "converged"
    assert_same_points(search.optima_, itertools.product([-1, 1], repeat=3), atol=0.05)


@pytest.mark.parametrize("seed", [9, 15])
def test_a_logarithm_of_a_loss_loses_no_optimum(seed):
    search = fit(lambda x: np.log(1e-2 + (x * x - 1) ** 2 @ [1, 1e2, 1e4]), [(-2, 2.4)] * 3, seed)
    assert_same_points(search.optima_, itertools.product([-1, 1], repeat=3), atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_constant_penalty_makes_no_local_optimum_global(seed):
    def fenced(x):
        return np.where(np.abs(x).max(axis=1) < 2, double_well(x) + x[:, 0] / 10, 1e20)

    left = np.roots([4, 0, -4, 0.1]).min()
    assert_same_points(fit(fenced, [(-5, 5)] * 2, seed).optima_, [[left, -1], [left, 1]], atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_tips_of_cones_are_all_reached(seed):
    search = fit(lambda x: np.sqrt(double_well(x)), [(-2, 2.4)] * 2, seed)
    assert_same_points(search.optima_, itertools.product([-1, 1], repeat=2))


def test_a_grid_of_optima_costs_few_evaluations_for_each():
    search = fit(lambda x: np.cos(2 * np.pi * x).sum(axis=1), [(0, 20)] * 2, max_evals=16_000)
    assert_same_points(search.optima_, itertools.product(np.arange(20) + 0.5, repeat=2))


def test_basins_of_very_unequal_sizes():
    search = fit(lambda x: (np.sin(np.pi * np.log2(x)) ** 2).sum(axis=1), [(0.8, 80)] * 2)
    assert_same_points(search.optima_, itertools.product(2 ** np.arange(7), repeat=2), atol=1e-4)


def test_local_optima_are_listed_and_converged():
    search = fit(lambda x: x[:, 0] ** 4 / 4 - x[:, 0] ** 3 / 3 - x[:, 0] ** 2, [(-3, 4)])
    assert_same_points(search.optima_, [[2]])
    assert_same_points(search.local_optima_, [[-1]])
    assert search.local_values_ == pytest.approx([-5 / 12])
    assert search.local_converged_.all()


def test_an_abandoned_descent_is_marked():
    def tilted_waves(x):
        return (x / 5 - np.cos(2 * np.pi * x)).sum(axis=1)

    search = fit(tilted_waves, [(-0.4, 5.4)] * 2, max_evals=3000)
    slopes = np.abs(1 / 5 + 2 * np.pi * np.sin(2 * np.pi * search.local_optima_)).max(axis=1)
    assert (slopes[search.local_converged_] < 1e-3).all()
    assert (slopes[~search.local_converged_] > 1e-3).any()


def test_the_estimate_of_missing_optima_falls_as_they_are_found():
    centers = np.random.default_rng(0).uniform(size=(60, 2))

    def wells(x):
        return np.square(x[:, None] - centers).sum(axis=2).min(axis=1)

    early, late = fit(wells, [(0, 1)] * 2, max_evals=900), fit(wells, [(0, 1)] * 2)
    assert len(early.optima_) < 50
    assert early.n_missing_ > 5
    assert_same_points(late.optima_, centers)
    assert late.n_missing_ < 1


@pytest.mark.parametrize("seed", range(2))
def test_the_bottom_of_a_rotated_funnel_of_smooth_pits(seed):
    turn, center = rotation(8, seed), np.linspace(-2, 2, 8)

    def pitted(x):
        z = (x - center) @ turn
        return (z * z + 8 * (1 - np.cos(5 * z))).sum(axis=1)

    search = fit(pitted, [(-6, 6)] * 8, seed, max_evals=120_000, early_stopping=False)
    assert_same_points(search.optima_, [center])


def test_a_fractal_funnel_beside_a_broad_bowl():
    turn, center, bowl = rotation(5, 1), np.array([0.3, 0.6, 0.4, 0.7, 0.5]), np.full(5, 0.9)

    def two_funnels(x):
        z = (x - center) @ turn * 25
        ripples = sum(0.6**k * (1 - np.cos(2 * np.pi * 2**k * z)) for k in range(6))
        fractal = ripples.mean(axis=1) + np.square(x - center).sum(axis=1)
        return np.minimum(fractal, 8 * np.square(x - bowl).sum(axis=1))

    search = fit(two_funnels, [(0, 1)] * 5, max_evals=150_000, early_stopping=False)
    assert_same_points(search.optima_, [center, bowl])


@pytest.mark.parametrize("seed", range(4))
def test_rugged_ground_is_not_left_while_optima_hide_in_it(seed):
    problem = Problem(14, instance=1)
    search = fit(problem, problem.bounds, seed, maximize=True, max_evals=30_000)
    is_complete = problem.count_optima(search.optima_) == problem.n_optima
    assert is_complete or search.stop_reason_ == "max_evals"


def test_a_longer_run_begins_as_a_shorter_one():
    seen = {2000: [], 9000: []}
    for max_evals, batches in seen.items():

        def f(x, batches=batches):
            batches.append(x)
            return double_well(x)

        fit(f, [(-2, 2)] * 2, max_evals=max_evals, early_stopping=False)
    np.testing.assert_array_equal(np.vstack(seen[2000]), np.vstack(seen[9000])[:2000])


def share_of_full_batches(objective, bounds, batch_size):
    sizes = []

    def f(x):
        sizes.append(len(x))
        return objective(x)

    fit(f, bounds, max_evals=batch_size * 200, batch_size=batch_size, early_stopping=False)
    return np.mean(np.equal(sizes, batch_size))


def test_batches_are_as_large_as_asked():
    assert share_of_full_batches(double_well, [(-2, 2)] * 3, 64) > 0.9


def test_batches_stay_full_while_abandoned_descents_are_finished():
    problem = Problem(12, instance=1)
    assert share_of_full_batches(lambda x: -problem(x), problem.bounds, 512) > 0.9
