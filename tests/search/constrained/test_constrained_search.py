"""Each problem is stated both ways: with constraints of their own, and as `Outputs`."""

import numpy as np
import pytest
from checks import assert_each_once
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

import ldpde
from ldpde import Integer, Outputs

INF = np.inf
DIAGONAL = np.array([(1, 1), (-1, -1)]) / np.sqrt(2)
SQUARE = [(-2, 2)] * 2


def saddle(x):
    return -x[0] * x[1]


def square(x):
    return x @ x


def minimize(f, bounds, constraints, **options):
    options = {"random_state": 0, "smallest_basin": 0.4, "max_evals": 20_000, **options}
    return ldpde.minimize(f, bounds, constraints=constraints, **options)


def apart(f, bounds, g, lb=-INF, ub=0, **options):
    return minimize(f, bounds, NonlinearConstraint(g, lb, ub), **options)


def together(f, bounds, g, lb=-INF, ub=0, **options):
    return minimize(lambda x: (f(x), g(x)), bounds, Outputs(lb, ub), **options)


@pytest.fixture(params=[apart, together])
def solve(request):
    return request.param


def test_a_vertex_is_reached_exactly_whatever_the_rows_scales_and_repeats(solve):
    def g(x):
        return [1e9 * (x @ x - 5), 1e-9 * (x[0] - 2 * x[1]), x[0] - 2 * x[1], -x[0]]

    result = solve(lambda x: -3 * x[0] - x[1], [(-4, 4)] * 2, g)
    assert result.success
    assert_each_once(result.optima, [2, 1], 1e-13)
    assert result.active.tolist() == [[True, True, True, False]]
    assert_allclose(result.margins[0, 3], 2)
    assert (result.margins >= 0).all()


def test_dependent_equalities(solve):
    result = solve(saddle, SQUARE, lambda x: [x @ x, 3 * x @ x], [1, 3], [1, 3])
    assert_each_once(result.optima, DIAGONAL, 1e-6)
    assert_allclose(result.margins, 0, atol=1e-13)
    assert result.active.all()


def test_one_descent_from_an_infeasible_start_agrees_with_slsqp(solve):
    x0, bounds = np.full(4, 1.9), [(-2, 2)] * 4
    rule = NonlinearConstraint(square, -INF, 3)
    peer = optimize.minimize(optimize.rosen, x0, bounds=bounds, constraints=rule, tol=1e-14)
    result = solve(optimize.rosen, bounds, square, ub=3, x0=x0, smallest_basin=1)
    assert_allclose(result.x, peer.x, atol=1e-6)
    assert result.nfev < 2 * peer.nfev + 200


@pytest.mark.parametrize(("width", "lb"), [(1e6, -INF), (1e100, 1), (INF, -INF)])
def test_the_same_answers_in_a_box_of_any_width(solve, width, lb):
    result = solve(saddle, [(-width, width)] * 2, square, lb, 1)
    assert result.success
    assert_each_once(result.optima, DIAGONAL, 1e-6)


def test_a_tiny_variable_keeps_its_digits(solve):
    result = solve(lambda x: (x[0] / 6.6e-34 - 1) ** 2 + x[1], SQUARE, lambda x: 0.2 - x[1])
    assert result.stop_reason == "converged"
    assert_allclose(result.optima, [[6.6e-34, 0.2]], rtol=1e-6)


def test_running_off_along_a_constraint_is_no_success(solve):
    result = solve(lambda x: -x[0] - x[1] / 2, [(None, None)] * 2, lambda x: x[1] - x[0])
    assert (result.success, result.stop_reason) == (False, "no_best_point")


@pytest.mark.parametrize("lb", [-INF, 1.1])
@pytest.mark.parametrize("finish", [np.float32, float])
def test_a_constraint_in_single_precision(solve, lb, finish):
    def g(x):
        return finish(square(x.astype(np.float32))) + 0.1

    result = solve(saddle, SQUARE, g, lb, 1.1)
    assert result.stop_reason == "converged"
    assert_each_once(result.optima, DIAGONAL, 1e-3)
    assert_allclose(result.values, -0.5, atol=2e-6)


def test_a_function_without_a_value_on_the_bounds(solve):
    def entropy(x):
        return x @ np.log(x) if x.all() else np.nan

    faces = np.arange(1, 5)
    rate = optimize.brentq(lambda r: np.average(faces, weights=r**faces) - 3.3, 1, 9)
    result = solve(entropy, [(0, 1)] * 4, lambda x: [x.sum(), x @ faces], [1, 3.3], [1, 3.3])
    assert_each_once(result.optima, rate**faces / (rate**faces).sum(), 1e-6)


def test_optima_at_the_kinks_of_a_constraint(solve):
    starts = {"x0": [(0.5, 0.3), (-0.5, 0.3), (-0.7, -1.1)], "smallest_basin": 1}
    result = solve(lambda x: -(x[0] ** 2), SQUARE, lambda x: np.abs(x).sum(), ub=1, **starts)
    assert_each_once(result.optima, [(1, 0), (-1, 0)], 1e-6)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: (x[0] - 0.3) ** 4 + x[2] + 1 + (x[1] - 0.3) ** 2,
        lambda x: 1e5 * (x[0] - x[1]) ** 2 + (x[0] - 0.3) ** 2 + x[2] + 1,
    ],
)
def test_a_flat_bottom_or_a_narrow_valley_is_one_optimum(solve, f):
    result = solve(f, [(-2, 2)] * 3, lambda x: -x[2])
    assert result.stop_reason == "converged"
    assert_each_once(result.optima, [0.3, 0.3, 0], 2e-3)


def test_a_bottom_at_zero_is_reached_at_little_cost(solve):
    result = solve(square, SQUARE, np.sum, ub=1)
    assert_each_once(result.optima, [0, 0], 1e-30)
    assert result.nfev < 1000


def test_coming_down_a_huge_wall_leaves_no_false_optimum():
    def f(x):
        return np.exp(20 * (x[0] + 1) ** 2) + x[1]

    result = together(f, SQUARE, square, 1, 1, smallest_basin=0.5, keep="all")
    angles = np.linspace(0, 2 * np.pi, 200_001)
    values = f([np.cos(angles), np.sin(angles)])
    is_bottom = (values[1:-1] < values[:-2]) & (values[1:-1] < values[2:])
    assert_allclose(result.values, np.sort(values[1:-1][is_bottom]), atol=1e-7)


def test_an_edge_of_equal_values_is_not_isolated(solve):
    with pytest.warns(RuntimeWarning, match="not isolated"):
        result = solve(lambda x: -x.sum(), SQUARE, np.sum, ub=1)
    assert_allclose(result.optima.sum(axis=1), 1)


def test_keep_lists_the_local_optima_on_a_border(solve):
    result = solve(lambda x: -(x[0] ** 2) - 0.1 * x[0], SQUARE, square, ub=1, keep="all")
    assert_allclose(result.optima, [(1, 0), (-1, 0)], atol=1e-6)


def test_an_integer_beside_a_real_under_an_equality(solve):
    result = solve(lambda x: x[0] + x[1] ** 2, [Integer(0, 30), (0, 5)], np.prod, 7, 7)
    assert_each_once(result.optima, [5, 1.4], 1e-9)


def test_integers_alone_with_outputs():
    result = together(np.sum, [Integer(0, 30)] * 2, np.prod, 60, 60, smallest_basin=None)
    assert_each_once(result.optima, [(6, 10), (10, 6)], 0)


def test_the_constraints_that_cannot_be_met_are_named(solve):
    with pytest.warns(RuntimeWarning, match="No feasible point"):
        result = solve(saddle, SQUARE, lambda x: [x[0] - 1, x @ x + 2])
    name = "outputs[1]" if solve is together else "constraints[0][1]"
    assert (result.stop_reason, result.success) == ("infeasible", False)
    assert f"misses {name} by 2" in result.message
    assert "," not in result.message.partition("misses")[2]


def test_f_is_called_once_for_each_point_and_only_within_the_cheap_constraints():
    seen = []

    def f(points):
        seen.extend(map(tuple, points))
        return points[:, 0] * points[:, 1], (points**2).sum(axis=1)

    constraints = [LinearConstraint([1, 0], -0.5, 0.5), Outputs(ub=1)]
    result = minimize(f, SQUARE, constraints, vectorized=True, maximize=True)
    assert_each_once(result.optima, [(0.5, 0.75**0.5), (-0.5, -(0.75**0.5))], 1e-12)
    assert len(set(seen)) == len(seen) == result.nfev
    assert np.abs(seen)[:, 0].max() <= 0.5
    assert result.constraint_names == ("constraints[0]", "outputs[0]")
    assert "active" in repr(result)


def test_an_output_that_is_nan_is_a_failed_evaluation():
    with pytest.warns(RuntimeWarning, match="NaN"):
        result = together(saddle, SQUARE, lambda x: x @ x if x @ x < 3 else np.nan, ub=1)
    assert_each_once(result.optima, DIAGONAL)
    assert result.n_failed


def test_a_run_that_is_cut_short_reports_a_feasible_point():
    result = together(saddle, SQUARE, square, ub=1, max_evals=30)
    assert not result.success
    assert square(result.x) <= 1
    assert_allclose(result.margins[0], 1 - square(result.x))


def test_with_all_derivatives_given_no_differences_are_taken():
    dim, calls = 30, []

    def g(x):
        calls.append(x)
        return x @ x

    rules = [
        NonlinearConstraint(g, -INF, 1, jac=lambda x: 2 * x),
        LinearConstraint(np.eye(dim)[0], 0, 0),
    ]
    result = minimize(np.sum, [(-2, 2)] * dim, rules, jac=np.ones_like)
    assert_allclose(result.fun, -np.sqrt(dim - 1))
    assert max(result.nfev, len(calls) / 3) < dim * result.njev / 4


@pytest.mark.parametrize(
    "options", [{}, {"strategy": "paper", "smallest_basin": None}, {"noisy": True}]
)
def test_a_callback_costs_no_calls_of_the_constraints(options):
    def calls_with(callback):
        calls = []

        def g(x):
            calls.append(x)
            return x @ x

        result = apart(saddle, SQUARE, g, 1, 1, max_evals=400, callback=callback, **options)
        return len(calls), result.x

    (plain, x), (watched, watched_x) = calls_with(None), calls_with(lambda result: None)
    assert watched == plain
    assert_array_equal(x, watched_x)


def test_a_right_jac_with_an_integer_and_an_equality_gives_no_warning():
    def f(x):
        return (x[0] - 2.2) ** 2 + x[1] ** 2 + 3 * x[2] ** 2

    def jac(x):
        return np.array([2 * (x[0] - 2.2), 2 * x[1], 6 * x[2]])

    bounds = [Integer(0, 9), (-3, 3), (-3, 3)]
    result = apart(f, bounds, np.sum, 4, 4, jac=jac, smallest_basin=0.8)
    assert_allclose(result.x, [3, 0.75, 0.25], atol=1e-6)
    with pytest.warns(RuntimeWarning, match="disagrees"):
        apart(f, bounds, np.sum, 4, 4, jac=lambda x: jac(x) * [1, 1, 2], smallest_basin=0.8)


@pytest.mark.parametrize(
    ("make", "error", "text"),
    [
        (lambda: Outputs(1, 0), ValueError, "No value meets"),
        (lambda: Outputs([0, 0], [1, 1, 1]), ValueError, "one for each output"),
        (lambda: minimize(saddle, SQUARE, [Outputs(), Outputs()]), ValueError, "one Outputs"),
        (lambda: ldpde.find_roots(np.sin, SQUARE, constraints=Outputs()), TypeError, "minimize"),
        (lambda: ldpde.least_squares(np.sin, SQUARE, constraints=Outputs()), TypeError, "minimize"),
    ],
)
def test_bad_outputs(make, error, text):
    with pytest.raises(error, match=text):
        make()
