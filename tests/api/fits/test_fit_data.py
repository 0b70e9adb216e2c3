"""Data as people have them, and the errors that name what is wrong with a fit's input."""

import datetime
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint

from ldpde import curve_fit, least_squares

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

X, Y = [0, 1, 2, 3], [1.0, 3.0, 5.0, 7.0]
BOUNDS = [(-99, 99)] * 2


def line(x, slope, offset):
    return slope * x + offset


def fitted(*problem, **options):
    return curve_fit(*problem, BOUNDS, smallest_basin=0.2, random_state=0, **options).optima


@pytest.mark.parametrize("x", [X, tuple(X), range(4), np.array(X, dtype=np.float32)])
def test_sequences(x):
    assert_allclose(fitted(line, x, Y), [(2, 1)])


def test_pandas_columns_are_matched_by_position_and_tables_pass():
    table = pytest.importorskip("pandas").DataFrame({"u": X, "y": Y}, index=[7, 3, 9, 1])
    assert_allclose(fitted(line, table.u, table.y.reset_index(drop=True)), [(2, 1)])
    assert_allclose(fitted(lambda t, a, b: a * t.u + b, table[["u"]], table.y), [(2, 1)])
    table.loc[9, "u"] = None
    with pytest.raises(ValueError, match=r"xdata\['u'\] holds NaN .* index 2"):
        fitted(line, table, table.y)


def test_several_predictors_and_an_image():
    def plane(x, a, b):
        return a * x[0] + b * x[1]

    assert_allclose(fitted(plane, (X, [1, 1, 1, 1]), Y), [(2, 1)])
    grid = np.meshgrid(range(3), range(5))
    assert_allclose(fitted(plane, grid, 2 * grid[0] + grid[1]), [(2, 1)])
    assert_allclose(fitted(plane, grid, 2 * grid[0] + grid[1], vectorized=True), [(2, 1)])


def test_args_follow_the_parameters():
    def model(x, slope, offset, unit):
        return unit * line(x, slope, offset)

    assert_allclose(fitted(model, X, Y, args=(2,)), [(1, 0.5)])
    named = curve_fit(model, X, Y, {"offset": (0, 9), "slope": (0, 9)}, args=2, random_state=0)
    assert_allclose(named.optima, [(0.5, 1)])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ydata": [1, np.nan, 5, 7]}, "ydata holds NaN .* in 1 of 4 places, first at index 1"),
        ({"ydata": np.ma.masked_all(4)}, "no point is left"),
        ({"ydata": np.array([1, "NaT", 5, 7], "m8[s]")}, "ydata holds NaN .* index 1"),
        ({"xdata": np.array([1, 2, "NaT", 7], "M8[s]")}, "xdata holds NaN .* index 2"),
        ({"sigma": [1, 1, 1, np.nan]}, "sigma holds NaN .* index 3"),
        ({"nan_policy": "propagate"}, "nan_policy must be"),
        ({"loss": "l1"}, "loss must be 'linear' or"),
        ({"loss": "huber", "f_scale": 0}, "f_scale must be"),
        ({"loss": "poisson", "ydata": [1, 0, -2, 3]}, "needs counts, but ydata is -2 at index 2"),
        ({"loss": "poisson", "sigma": 1}, "takes no sigma"),
        ({"intervals": 95}, r"intervals must be None or a number in \(0, 1\)"),
        ({"intervals": True}, "intervals must be"),
        ({"twins": "no"}, "twins must be True or False"),
        ({"method": "nelder-mead"}, "method must be"),
        ({"p0": [1, 1], "x0": [1, 1]}, "give one of them"),
        ({"model": lambda x, *p: x, "bounds": None}, "does not tell its parameters"),
        ({"ydata": [1, None, 5, 7]}, "ydata holds NaN"),
        ({"ydata": ["a", "b", "c", "d"]}, "ydata must be an array of numbers"),
        ({"ydata": []}, "ydata must be an array of measurements"),
        ({"xdata": [0, 1, np.inf, 3]}, "xdata holds infinity"),
        ({"sigma": [1, -1, 1, 1]}, "sigma must be positive, but is -1 at index 1"),
        ({"sigma": 0}, "sigma must be positive"),
        ({"sigma": [1, 1, 1]}, r"sigma must .* but has shape \(3,\)"),
        ({"sigma": np.ones((4, 4))}, "positive definite"),
        ({"confidence": 95}, r"confidence must be None or a number in \(0, 1\)"),
        ({"confidence": 0.9, "keep": 2}, "give one of them"),
        ({"absolute_sigma": "yes"}, "absolute_sigma must be True or False"),
        ({"jac": "4-point"}, "jac must be None or a function"),
        ({"sigmas": 1}, "did you mean 'sigma'"),
        ({"noisy": True}, "no option 'noisy': its differences"),
        ({"bounds": BOUNDS * 2}, r"model takes \(x, slope, offset\), but .* 4 parameters"),
        ({"bounds": {"slope": (0, 1), "ofset": (0, 1)}}, "names the variable 'ofset'"),
        ({"bounds": ([0, 0, 0], [1, 1, 1])}, "the 3 parameters"),
        ({"model": Y}, "model must be a function"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(change, message):
    def model(x, slope, offset):
        pytest.fail("the model was called")

    with pytest.raises((TypeError, ValueError), match=message):
        curve_fit(**{"model": model, "xdata": X, "ydata": Y, "bounds": BOUNDS} | change)


@pytest.mark.parametrize("on_error", ["raise", "nan"])
@pytest.mark.parametrize(
    ("returned", "message"),
    [(np.ones((4, 1)), r"shape \(4,\), but got shape \(4, 1\)"), (None, "return statement")],
)
def test_a_model_of_the_wrong_shape_fails_at_its_first_call(returned, message, on_error):
    calls = []
    with pytest.raises(ValueError, match=f"model must return .*{message}"):
        fitted(lambda x, a, b: calls.append(a) or returned, X, Y, on_error=on_error)
    assert len(calls) == 1


def test_residuals_whose_squares_underflow():
    with pytest.raises(ValueError, match="underflow: scale them"):
        least_squares(lambda p: 1e-200 * (p - 1), BOUNDS)


def test_a_jacobian_of_the_wrong_shape():
    with pytest.raises(ValueError, match=r"shape \(3, 2\), but got shape \(2, 3\)"):
        least_squares(lambda p: np.sin([*p, p[0] * p[1]]), BOUNDS, jac=lambda p: np.ones((2, 3)))


NOISY_X = np.arange(1, 21.0)
NOISY_Y = 2 * NOISY_X + 1 + np.random.default_rng(0).normal(0, 0.1, 20)
BEST = np.polyfit(NOISY_X, NOISY_Y, 1)
IS_BAD = np.isin(np.arange(20), [3, 11])
BEST_OF_REST, COVARIANCE_OF_REST = np.polyfit(NOISY_X[~IS_BAD], NOISY_Y[~IS_BAD], 1, cov=True)
QUICK = {"smallest_basin": 0.2, "random_state": 0}


def masked(values):
    return np.ma.array(np.where(IS_BAD, -999, values), mask=IS_BAD)


def assert_fits_the_rest(result):
    assert (result.success, result.dof) == (True, 16)
    assert_allclose(result.optima, [BEST_OF_REST], rtol=1e-6)
    assert_allclose(result.covariances, [COVARIANCE_OF_REST], rtol=1e-4)


@pytest.mark.parametrize(
    ("model", "x", "y", "sigma"),
    [
        (line, NOISY_X, masked(NOISY_Y), None),
        (line, masked(NOISY_X), NOISY_Y, None),
        (line, NOISY_X, list(masked(NOISY_Y)), None),
        (line, NOISY_X, NOISY_Y, masked(np.ones(20))),
        (line, NOISY_X, masked(NOISY_Y), np.where(IS_BAD, 0, 3)),
        (line, NOISY_X, masked(NOISY_Y), np.eye(20)),
        (lambda x, a, b: a * x[0] + b * x[1], (masked(NOISY_X), np.ones(20)), NOISY_Y, None),
        (lambda x, a, b: a * x[0] + b * x[1], (masked(NOISY_X), 1), NOISY_Y, None),
        (lambda x, a, b: a * x["u"] + b, {"u": masked(NOISY_X)}, NOISY_Y, None),
        (line, NOISY_X[None], [masked(NOISY_Y)], None),
        (line, masked(NOISY_X).reshape(4, 5), NOISY_Y.reshape(4, 5), None),
    ],
)
def test_masked_points_are_left_out_wherever_the_mask_is(model, x, y, sigma):
    assert_fits_the_rest(curve_fit(model, x, y, BOUNDS, sigma=sigma, **QUICK))


def test_missing_points_are_refused_or_left_out():
    pandas = pytest.importorskip("pandas")
    holed = pandas.Series(NOISY_X).mask(IS_BAD)
    dates = pandas.to_datetime(holed, unit="D", utc=True)

    def by_day(dates, a, b):
        return line((dates - np.datetime64("1970")) / np.timedelta64(1, "D"), a, b)

    nanoseconds = np.where(IS_BAD, np.timedelta64("NaT"), (1e9 * NOISY_Y).astype("m8[ns]"))
    for model, x, y in [
        (line, holed, NOISY_Y),
        (line, holed.astype("Int64"), NOISY_Y),
        (line, NOISY_X, [pandas.NA if bad else y for bad, y in zip(IS_BAD, NOISY_Y, strict=True)]),
        (lambda table, a, b: a * table.u + b, holed.to_frame("u"), NOISY_Y),
        (by_day, dates.dt.tz_localize(None), NOISY_Y),
        (lambda x, a, b: line(x / 864e11, a, b), dates.dt.as_unit("ns"), NOISY_Y),
        (lambda x, a, b: 1e9 * line(x, a, b), NOISY_X, nanoseconds),
    ]:
        with pytest.raises(ValueError, match=r"2 of 20 places, first at index 3: give nan_policy"):
            curve_fit(model, x, y, BOUNDS)
        assert_fits_the_rest(curve_fit(model, x, y, BOUNDS, nan_policy="omit", **QUICK))


@pytest.mark.parametrize("options", [{}, {"vectorized": True}, {"n_jobs": 2}, {"jac": True}])
def test_masked_residuals_are_left_out(options):
    x, y = NOISY_X, masked(NOISY_Y)
    if "jac" in options:
        options = {"jac": lambda p: np.c_[x, np.ones(20)]}
    result = least_squares(lambda p: p[..., :1] * x + p[..., 1:] - y, BOUNDS, **options, **QUICK)
    assert_fits_the_rest(result)


@pytest.mark.parametrize("x0", [-2.5, 1])
def test_what_numpy_masks_at_some_points_only_is_a_failure_there(x0):
    """Left out, the residuals that cannot be computed would make any shift below -19 exact."""
    y = masked(np.log(NOISY_X + 3))
    with pytest.warns(RuntimeWarning, match="f returned NaN"):
        result = least_squares(lambda p: np.ma.log(NOISY_X + p) - y, [(-20, 9)], x0=[x0], **QUICK)
    assert_allclose(result.optima, [[3]])
    assert result.dof == 17


def test_the_model_cannot_change_the_data():
    def shifted(x, a, b):
        x -= b
        return a * x

    def shifted_part(x, a, b):
        x["u"] -= b
        return a * x["u"]

    x, expected = NOISY_X.copy(), [(BEST[0], -BEST[1] / BEST[0])]
    assert_allclose(curve_fit(shifted, x, NOISY_Y, BOUNDS, **QUICK).optima, expected, rtol=1e-6)
    result = curve_fit(shifted_part, {"u": x}, NOISY_Y, BOUNDS, **QUICK)
    assert_allclose(result.optima, expected, rtol=1e-6)
    assert (x == NOISY_X).all()


def test_the_models_output_decides_the_shapes():
    edges, rows = np.arange(0.5, 21), NOISY_X[:, None] + np.linspace(-1, 1, 50)
    binned = fitted(lambda e, a, b: np.diff(a * e**2 / 2 + b * e), edges, NOISY_Y)
    assert_allclose(binned, [BEST], rtol=1e-6)
    averaged = fitted(lambda x, a, b: line(x, a, b).mean(axis=1), rows, NOISY_Y)
    assert_allclose(averaged, [BEST], rtol=1e-6)
    with pytest.raises(ValueError, match="xdata and ydata have unequal lengths"):
        fitted(line, X[:3], Y)


@pytest.mark.parametrize("on_error", ["raise", "nan"])
@pytest.mark.parametrize(
    ("model", "x", "advice"),
    [
        (lambda x, a, b: a if x < b else 0, X, "np.where"),
        (lambda x, a, b: a * math.exp(b * x), X, "np.exp for math.exp"),
        (line, np.array(X, "M8[D]"), "holds dates"),
        (line, [datetime.date(2020, 1, 1 + day) for day in X], "holds dates"),
    ],
)
def test_the_usual_slips_in_a_model_are_named(model, x, advice, on_error):
    with pytest.raises(ValueError, match=advice):
        fitted(model, x, Y, on_error=on_error)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_sympy_is_told_to_lambdify():
    sympy = pytest.importorskip("sympy")
    x, a, b = sympy.symbols("x a b")
    for model in a * x + b, lambda x, a, b: a * sympy.exp(b * x):
        with pytest.raises(TypeError, match="lambdify"):
            fitted(model, X, Y)
    with pytest.raises(TypeError, match="write 'a'"):
        curve_fit(line, X, Y, {a: (0, 9), b: (0, 9)})
    assert_allclose(fitted(sympy.lambdify((x, a, b), a * x + b), X, Y), [(2, 1)])


@pytest.mark.parametrize(
    ("bounds", "read", "best"),
    [
        (((0, 0), (10, 10)), "SciPy's .*0 to 10 and 0 to 10.*0 to 0 and 10 to 10", (2, 1)),
        (([0, 0], [10, 10]), "SciPy's", (2, 1)),
        ([[0, 1], [5, 10]], "pairs, 0 to 1 and 5 to 10.*0 to 5 and 1 to 10", (4 / 14, 5)),
    ],
)
def test_bounds_with_two_readings_show_both(bounds, read, best):
    with pytest.warns(RuntimeWarning, match=f"read as {read}"):
        assert_allclose(curve_fit(line, X, Y, bounds, **QUICK).x, best)
    with pytest.warns(RuntimeWarning, match=f"read as {read}"):
        assert_allclose(least_squares(lambda p: line(np.array(X), *p) - Y, bounds).x, best)


@pytest.mark.parametrize(
    "bounds", [(0, 10), ([1, 0], [9, 5]), (0, [9, 5]), [(0, 5), (0.5, 9)], Bounds(0, 10)]
)
def test_bounds_with_one_reading_just_work(bounds):
    assert_allclose(curve_fit(line, X, Y, bounds=bounds, **QUICK).x, (2, 1))


def test_a_start_in_the_place_of_the_bounds_is_refused():
    with pytest.raises(ValueError, match="give it as p0="):
        curve_fit(line, X, Y, [1, 2])


def test_a_search_that_spends_its_budget_on_request_succeeds():
    result = curve_fit(line, NOISY_X, NOISY_Y, BOUNDS, early_stopping=False, max_evals=900)
    assert (result.success, result.nfev) == (True, 900)


@pytest.mark.parametrize("seed", range(5))
def test_a_broken_line_has_no_success_without_convergence(seed):
    def broken(x, knot, level, first, second):
        return level + np.where(x < knot, first, second) * (x - knot)

    y, bounds = [0, 1, 2, 3.5, 3, 3, 3], [(0, 6)] + [(-10, 10)] * 3
    result = curve_fit(broken, range(7), y, bounds, smallest_basin=0.2, random_state=seed)
    assert result.success == result.converged.all()
    assert_allclose(result.x, np.array([78, 85, 29, -3]) / 26, atol=1e-4)


def test_the_position_of_a_jump_is_given_as_a_range():
    def step(x, at, left, right):
        return np.where(x < at, left, right)

    y = NOISY_Y - 2 * NOISY_X + 5 * (NOISY_X > 7)
    result = curve_fit(step, NOISY_X, y, [(0, 21), (-9, 9), (-9, 9)], intervals=0.95, **QUICK)
    assert "fits as well anywhere from 7.000 to 8.000" in repr(result)
    assert_allclose(result.intervals[0, 0], [7, 8], atol=1e-3)
    assert_allclose(result.std_errors[0, 1:] ** 2, result.fun / 17 / np.array([7, 13]), rtol=1e-4)


def test_a_model_that_fails_only_on_a_bound_gets_no_warning():
    def peak(x, height, width):
        return height * np.exp(-(((x - 2) / width) ** 2))

    y = peak(np.array(X), 3, 1.5)
    result = curve_fit(peak, X, y, [(0, 9), (0, 9)], x0=[1, 0], **QUICK)
    assert result.n_failed
    assert_allclose(result.x, [3, 1.5])


def test_an_active_equality_gives_a_degree_of_freedom_back():
    equal = LinearConstraint([[1, -2]], 0, 0)
    result = curve_fit(line, NOISY_X, NOISY_Y, BOUNDS, constraints=equal, **QUICK)
    column = 2 * NOISY_X + 1
    assert result.dof == 19
    assert_allclose(result.std_errors[0, 1] ** 2, result.fun / 19 / (column @ column), rtol=1e-4)
