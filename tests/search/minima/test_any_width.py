"""Boxes of any width, or none."""

import numpy as np
import pytest
from scipy.optimize import Bounds

import ldpde

pytestmark = pytest.mark.filterwarnings("ignore:f returned NaN")

CROSSINGS = [[-2, -1], [-1, -2], [1, 2], [2, 1]]
EVERYWHERE = [(None, None)] * 2


def minimize(f, bounds, seed=0, **options):
    """f takes a row for each variable."""
    with np.errstate(all="ignore"):
        return ldpde.minimize(
            lambda x: f(*x.T), bounds, vectorized=True, random_state=seed, **options
        )


def crossing(x, y):
    return (x * x + y * y - 5) ** 2 + (x * y - 2) ** 2


def assert_converged_on(result, expected, units=1):
    assert (result.success, result.stop_reason) == (True, "converged")
    assert sorted((result.optima / units).round(5).tolist()) == expected


@pytest.mark.parametrize("width", [1e8, 1e20, 1e100, np.inf])
def test_a_wider_box_gives_the_same_answers_for_a_small_factor(width):
    result = minimize(crossing, [(-width, width)] * 2)
    assert_converged_on(result, CROSSINGS)
    assert result.nfev < 5 * minimize(crossing, [(-1e3, 1e3)] * 2).nfev


@pytest.mark.parametrize(
    "bounds", [[(0, None), (0, np.inf)], Bounds([0, 0], np.inf), [ldpde.Real(0, np.inf)] * 2]
)
def test_the_ways_to_give_no_upper_bound(bounds):
    assert_converged_on(minimize(crossing, bounds), CROSSINGS[2:])


def test_the_short_side_of_zero_is_searched():
    assert_converged_on(minimize(crossing, [(-1e8, 20)] * 2), CROSSINGS)


@pytest.mark.parametrize("unit", [1e-30, 1e20])
def test_answers_far_from_the_usual_sizes_need_no_bounds(unit):
    result = minimize(lambda x, y: crossing(x / unit, y / unit), EVERYWHERE)
    assert_converged_on(result, CROSSINGS, unit)


def test_plancks_constant_is_not_taken_for_zero():
    assert_converged_on(minimize(lambda h: (h - 6.626e-34) ** 2, [(-1, 1)]), [[6.626]], 1e-34)


@pytest.mark.parametrize("width", [6, 1e3, 1e20, np.inf])
def test_an_optimum_with_a_variable_at_zero_is_listed_once(width):
    result = minimize(lambda x, y: (x * x - 1) ** 2 + y * y, [(-width, width)] * 2, seed=1)
    assert_converged_on(result, [[-1, 0], [1, 0]])


@pytest.mark.parametrize(
    ("f", "bounds"),
    [
        (lambda x, y: x + y * y, EVERYWHERE),
        (lambda x, y: x * x - np.log1p(y), [(None, None), (0, None)]),
        (lambda x: np.exp(-x), [(0, None)]),
        (lambda x, y: 1 + 1 / (1 + x * x + y * y), EVERYWHERE),
    ],
)
def test_a_function_without_a_best_point_has_no_success(f, bounds):
    result = minimize(f, bounds, smallest_basin=0.1)
    assert (result.success, result.stop_reason, len(result.optima)) == (False, "no_best_point", 0)
    assert "infinity" in result.message


def test_a_local_minimum_beside_a_slope_to_infinity_is_only_local():
    result = minimize(lambda x: x**3 - 3 * x, [(None, None)])
    assert (result.success, len(result.optima)) == (False, 0)
    assert result.local_optima[result.local_converged] == pytest.approx(np.ones((1, 1)), abs=1e-5)


def test_a_level_that_is_only_approached_at_infinity_does_not_spoil_a_better_minimum():
    assert_converged_on(minimize(lambda x: -x * np.exp(-x), [(0, None)]), [[1]])


def test_a_jump_at_zero_makes_no_optimum_there():
    result = minimize(
        lambda x, y: (x * x - 1) ** 2 + (y * y - 1) ** 2 + (x > 0), [(-2, 2)] * 2, keep="all"
    )
    assert_converged_on(result, [[-1, -1], [-1, 1], [1, -1], [1, 1]])


def test_the_papers_search_needs_finite_bounds():
    with pytest.raises(ValueError, match="variable 0 must be finite"):
        minimize(crossing, EVERYWHERE, strategy="paper")
