"""Small versions of the ways in which a search can be sure of a wrong answer."""

import itertools

import numpy as np
import pytest
from scipy.optimize import brentq, least_squares

import ldpde
from ldpde import cec2013

CORNERS = list(itertools.product([-1, 1], repeat=2))


def minimize(f, bounds, seed=0, **options):
    """f takes a row for each variable."""
    return ldpde.minimize(lambda x: f(*x.T), bounds, vectorized=True, random_state=seed, **options)


def assert_found(result, expected, atol=1e-5):
    expected = np.array(expected, dtype=float)
    assert len(result.optima) == len(expected)
    assert np.abs(result.optima[:, None] - expected).max(axis=2).min(axis=0).max() < atol


def assert_converged_on(result, expected, atol=1e-5):
    assert_found(result, expected, atol)
    assert (result.success, result.stop_reason) == (True, "converged")


def wells(x, y):
    return (x * x - 1) ** 2 + (y * y - 1) ** 2


@pytest.mark.parametrize("seed", range(2))
def test_a_model_that_has_died_out_in_most_of_the_box_is_fitted(seed):
    t = np.linspace(0.5, 8, 20)[:, None]
    data = 3 * np.exp(-0.4 * t) + 0.05 * np.cos(7 * t)

    def residuals(amount, rate):
        return amount * np.exp(-rate * t) - data

    best = least_squares(lambda v: residuals(*v).ravel(), [3, 0.4], xtol=1e-14, ftol=1e-14).x
    result = minimize(lambda *v: np.square(residuals(*v)).sum(axis=0), [(0, 1e4)] * 2, seed)
    assert_converged_on(result, [best])


@pytest.mark.parametrize("bounds", [[(-2000, 2500)] * 2, [(-2, 2.5), (-900, 1500)]])
def test_a_box_a_thousand_times_too_wide_costs_a_small_factor(bounds):
    result = minimize(wells, bounds)
    assert_converged_on(result, CORNERS)
    assert result.nfev < 5 * minimize(wells, [(-2, 2.5)] * 2).nfev


def test_an_answer_close_to_an_upper_bound_is_met():
    def f(x, y):
        return -np.exp(
            -(np.log((7 - x) / 1e-4 + 1e-300) ** 2) - np.log((9 - y) / 1e-3 + 1e-300) ** 2
        )

    assert_converged_on(minimize(f, [(2, 7), (1, 9)]), [(7 - 1e-4, 9 - 1e-3)], atol=1e-7)


def test_optima_that_are_close_only_by_the_measure_of_the_box_stay_apart():
    result = minimize(lambda x, y: (x - 1e-4) ** 2 * (x - 3e-4) ** 2 + 1e-8 * y * y, [(-9, 99)] * 2)
    assert_converged_on(result, [(1e-4, 0), (3e-4, 0)], atol=1e-7)


@pytest.mark.parametrize("seed", range(2))
def test_huge_values_far_away_make_no_local_optimum_tie(seed):
    result = minimize(lambda x, y: wells(x, y) + 1e-3 * x, [(-3e3, 5e3)] * 2, seed)
    left = np.roots([4, 0, -4, 1e-3]).min()
    assert_converged_on(result, [(left, -1), (left, 1)])


@pytest.mark.filterwarnings("ignore:f returned NaN")
def test_poor_ends_beside_walls_do_not_keep_the_tolerance_wide():
    t = np.linspace(1.3, 1.7, 6)[:, None]
    data = 0.8 * t**3.9 + 0.03 * np.cos(40 * t)
    best = least_squares(lambda v: (v[0] * t ** v[1] - data).ravel(), [1, 4], xtol=1e-14).x
    with np.errstate(all="ignore"):
        result = minimize(
            lambda a, b: np.square(a * t**b - data).sum(axis=0),
            [(0, 1000), (0, 4000)],
            max_evals=40_000,
        )
    assert_found(result, [best], atol=1e-4)


def test_an_exact_zero_beats_a_valley_just_above_it():
    def powell(x, y):
        return (1e4 * x * y - 1) ** 2 + (np.exp(-x) + np.exp(-y) - 1.0001) ** 2

    far = brentq(lambda y: np.exp(-1e-4 / y) + np.exp(-y) - 1.0001, 5, 20)
    result = minimize(powell, [(0, 100)] * 2, max_evals=40_000)
    assert result.values.max() < 1e-12
    assert np.abs(result.optima.max(axis=1) - far).max() < 1e-2


@pytest.mark.parametrize("seed", range(5))
def test_a_plateau_does_not_hide_a_pit_beside_it(seed):
    def f(x, y):
        return np.minimum(np.maximum(np.hypot(x, y) - 3, 0), 4 * np.hypot(x - 4, y + 4) ** 2 - 0.5)

    assert_converged_on(minimize(f, [(-5, 5)] * 2, seed), [(4, -4)])


def test_a_curve_of_optima_does_not_hide_an_isolated_one():
    with pytest.warns(RuntimeWarning, match="not isolated"):
        result = minimize(
            lambda x, y: np.minimum((np.hypot(x, y) - 1) ** 2, (x - 3) ** 2 + (y - 3) ** 2),
            [(-2, 4)] * 2,
        )
    is_on_ring = np.abs(np.hypot(*result.optima.T) - 1) < 1e-4
    assert (result.stop_reason, is_on_ring.sum() > 10) == ("not_isolated", True)
    np.testing.assert_allclose(result.optima[~is_on_ring], [(3, 3)], atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_straight_line_of_zeros_is_no_single_optimum(seed):
    with pytest.warns(RuntimeWarning, match="not isolated"):
        result = minimize(lambda x, y: (x - y) ** 2, [(-2, 2.5)] * 2, seed)
    assert result.stop_reason == "not_isolated"


def test_a_very_flat_optimum_in_a_bent_valley_is_one_point():
    result = minimize(lambda x, y: (x - 1) ** 6 + (y - x * x) ** 2, [(-5, 6)] * 2)
    assert_converged_on(result, [(1, 1)], atol=0.05)


@pytest.mark.parametrize("seed", [3001, 3006])
def test_easy_optima_do_not_vouch_for_a_rugged_function(seed):
    problem = cec2013.Problem(12)
    result = ldpde.minimize(
        lambda x: -problem(x), problem.bounds, vectorized=True, max_evals=140_000, random_state=seed
    )
    assert not result.success
    assert "The goal needs" in result.message


def test_a_best_value_that_is_seldom_met_is_no_success():
    table = np.random.default_rng(0).random((300, 300))
    result = minimize(
        lambda i, j: table[i.astype(int), j.astype(int)],
        [(0, 299)] * 2,
        integrality=True,
        max_evals=15_000,
    )
    assert (result.success, result.stop_reason) == (False, "max_evals")
    assert "The goal needs" in result.message


def absorbed(density, intensity, cross_section):
    return intensity * np.exp(-cross_section * density)


DENSITIES = np.linspace(0, 3e19, 20)
ABSORBED = absorbed(DENSITIES, 100, 1.3e-19) + np.sin(np.arange(20) ** 2)


def test_a_parameter_far_below_the_sampled_decades_is_fitted():
    result = ldpde.curve_fit(absorbed, DENSITIES, ABSORBED, [(0, 1e4), (0, 1)], random_state=0)
    share = least_squares(lambda v: absorbed(DENSITIES, *v * [1, 1e-19]) - ABSORBED, [100, 1]).x
    assert result.optima == pytest.approx(share[None] * [1, 1e-19], rel=1e-5, abs=0)
    assert (result.success, result.stop_reason) == (True, "converged")


@pytest.mark.parametrize("seed", range(3))
def test_a_minimum_far_below_the_sampled_decades_does_not_pass_for_one_at_zero(seed):
    result = minimize(
        lambda x, y: np.log1p((1e25 * x - 1) ** 2) + (y - 3) ** 2,
        [(0, 1), (-9, 9)],
        seed,
        max_evals=50_000,
    )
    assert not result.success or result.fun < 1e-6


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("f", "answer"),
    [
        (lambda x, y: (x - y) ** 2 + (x + y) ** 2 / 100, (0, 0)),
        (lambda x, y: (x - 1) ** 2 + (y - x + 1) ** 2, (1, 0)),
        (lambda x, y: np.sqrt(np.abs(x - y)) + np.sqrt(x + y), (0, 0)),
    ],
)
def test_a_minimum_that_does_rest_on_zero_is_a_success(f, answer, seed):
    assert_converged_on(minimize(f, [(0, 7), (0, 9)], seed), [answer], atol=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_a_tiny_factor_does_not_make_a_poor_fit_tie_with_the_best(seed):
    def planck(wavelength, factor, temperature):
        with np.errstate(all="ignore"):
            return factor / wavelength**5 / np.expm1(1.4388e-2 / wavelength / temperature)

    wavelengths = np.linspace(3e-7, 3e-6, 40)
    light = planck(wavelengths, 3e-30, 5800) + 0.1 * np.sin(np.arange(40) ** 2)
    result = ldpde.curve_fit(planck, wavelengths, light, [(0, 1), (1, 1e6)], random_state=seed)
    assert (len(result.optima), result.stop_reason) == (1, "converged")
    assert result.x[1] == pytest.approx(5800, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_plateau_does_not_hide_a_narrow_peak_in_the_middle_of_its_bounds(seed):
    wavelengths = np.linspace(650, 660, 60)[:, None]

    def line(height, centre, background):
        return height * np.exp(-(((wavelengths - centre) / 0.5) ** 2)) + background

    def misfit(*parameters):
        return ((line(*parameters) - line(5, 656.3, 2)) ** 2).sum(axis=0)

    result = minimize(misfit, [(0, 1000), (0, 5000), (-1000, 1000)], seed, max_evals=40_000)
    assert_found(result, [(5, 656.3, 2)], atol=1e-3)
