"""Boxes of any width or none, units of any size, and what only looks like a root far out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf
from numpy.testing import assert_allclose
from systems import BOX, CROSSINGS, assert_roots, parabolas, solve

HYPERBOLA = [(-2, -1), (-1, -2), (1, 2), (2, 1)]
HASTY = {"smallest_basin": 0.1}


def crossing(p):
    return p[0] ** 2 + p[1] ** 2 - 5, p[0] * p[1] - 2


@pytest.mark.parametrize(
    "widths", [(1e14, 1e14), (1e20, 1e20), (1e100, 1e100), (1e3, 1e100), (inf, inf), (9, inf)]
)
def test_any_box_gives_the_same_roots_for_a_small_factor(widths):
    result = solve(crossing, [(-width, width) for width in widths])
    assert_roots(result, HYPERBOLA, 1e-14)
    assert result.success
    assert result.nfev < 5 * solve(crossing, [(-1e3, 1e3)] * 2).nfev


@pytest.mark.parametrize("bounds", [(-1e100, 1e100), (None, None), (-1e8, 20)])
def test_any_interval_gives_the_same_roots(bounds):
    result = solve(lambda x: x**3 - 2 * x + 0.5, [bounds])
    assert_roots(result, np.roots([1, 0, -2, 0.5]), 1e-14)
    assert result.success


@settings(max_examples=10)
@given(
    equations=st.tuples(*[st.integers(-30, 30)] * 2),
    units=st.tuples(*[st.integers(-60, 60)] * 2),
    shift=st.just(0.0) | st.floats(-1000, 1000),
    widening=st.sampled_from([1, 1e3, 1e20]),
    seed=st.integers(0, 1000),
)
def test_units_change_no_root(equations, units, shift, widening, seed):
    equations, units = 10.0 ** np.array(equations), 10.0 ** np.array(units)
    bounds = (np.multiply(BOX, widening) + shift) * units[:, None]
    result = solve(lambda p: parabolas(p / units - shift) * equations, bounds, random_state=seed)
    assert_allclose(result.roots / units - shift, CROSSINGS, atol=1e-11)


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize(
    ("root", "bounds"), [(6.6e-34, (-1, 1)), (1e30, (0, inf)), (1e-30, (0, inf))]
)
def test_a_root_far_from_1_keeps_its_digits(root, bounds, dim):
    result = solve(lambda x: (x / root) ** 3 - 1, [bounds] * dim, **HASTY)
    assert_allclose(result.roots, [[root] * dim], rtol=1e-14)


def test_a_variable_at_0_in_a_huge_box_has_its_true_slopes():
    def lorenz(p):
        return 10 * (p[1] - p[0]), p[0] * (28 - p[2]) - p[1], p[0] * p[1] - 2 * p[2] + p[2] ** 2

    result = solve(lorenz, [(-1e30, 1e30)] * 3)
    assert_roots(result, [(0, 0, 0), (0, 0, 2)])
    assert_allclose(result.jacobians[0], [[-10, 10, 0], [28, -1, 0], [0, 0, -2]], atol=1e-5)


def test_a_multiple_root_at_0_hides_no_other_in_a_huge_box():
    result = solve(lambda p: (p[0] ** 2 * (p[0] - 1), p[1] - 3 * p[0]), [(-1e30, 1e30)] * 2)
    assert_roots(result, [(0, 0), (1, 3)])


FADING = {
    "underflow": lambda x: np.exp(-x),
    "power": lambda x: 1 / (1 + x),
    "high power": lambda x: 1 / (1 + x) ** 4,
    "saturation": lambda x: np.tanh(x) - 1,
    "slow saturation": lambda x: x / (1 + x) - 1,
}


@pytest.mark.parametrize("name", FADING)
@pytest.mark.parametrize("dim", [1, 2])
def test_a_descent_that_runs_off_finds_no_root(name, dim):
    result = solve(FADING[name], [(0, inf)] * dim, **HASTY)
    assert (len(result.roots), result.stop_reason) == (0, "no_root")
    assert "ran off towards infinity" in result.message


def test_a_plateau_that_reaches_infinity_is_no_tail():
    with pytest.warns(RuntimeWarning, match="not isolated"):
        result = solve(lambda x: np.maximum(1 - x, 0), [(0, inf)], **HASTY)
    assert result.success
    assert result.roots.min() >= 1


@pytest.mark.parametrize(
    ("residuals", "expected"),
    [
        (lambda p: (p[0] - p[1], p[0] - p[1] - 1), []),
        (lambda p: (p[0] ** 2 - p[1] ** 2 + p[0], p[0] ** 2 - p[1] ** 2 - p[0]), [(0, 0)]),
    ],
    ids=["constant", "linear"],
)
def test_a_term_that_is_lost_in_rounding_makes_no_root(residuals, expected):
    result = solve(residuals, [(-1e30, 1e30)] * 2, **HASTY)
    assert result.roots.shape == (len(expected), 2)
    assert_allclose(result.roots, np.reshape(expected, (-1, 2)), atol=1e-12)


@pytest.mark.parametrize("budget", range(40, 400, 45))
def test_what_a_short_run_lists_is_a_root(budget):
    roots = solve(crossing, [(-1e20, 1e20)] * 2, max_evals=budget).roots
    assert_allclose([crossing(root) for root in roots], 0, atol=1e-14)
