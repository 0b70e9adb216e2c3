"""Data as people have them, and the errors that name what is wrong with a fit's input."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ldpde import curve_fit, least_squares

X, Y = [0, 1, 2, 3], [1.0, 3.0, 5.0, 7.0]
BOUNDS = [(-99, 99)] * 2


def line(x, slope, offset):
    return slope * x + offset


def fitted(*problem, **options):
    return curve_fit(*problem, BOUNDS, random_state=0, **options).optima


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
        ({"ydata": [1, np.nan, 5, 7]}, "ydata holds NaN or infinity in 1 of 4 places, first at"),
        ({"ydata": np.ma.masked_equal(Y, 5)}, "ydata holds NaN .* index 2"),
        ({"ydata": [1, None, 5, 7]}, "ydata holds NaN"),
        ({"ydata": ["a", "b", "c", "d"]}, "ydata must be an array of numbers"),
        ({"ydata": []}, "ydata must be an array of measurements"),
        ({"xdata": [0, 1, np.inf, 3]}, "xdata holds NaN or infinity"),
        ({"xdata": [0, 1, 2]}, r"unequal lengths: shapes \(3,\) and \(4,\)"),
        ({"sigma": [1, -1, 1, 1]}, "sigma must be positive, but is -1 at index 1"),
        ({"sigma": 0}, "sigma must be positive"),
        ({"sigma": [1, 1, 1]}, r"sigma must .* but has shape \(3,\)"),
        ({"sigma": np.ones((4, 4))}, "positive definite"),
        ({"confidence": 95}, r"confidence must be None or a number in \(0, 1\)"),
        ({"confidence": 0.9, "keep": 2}, "give one of them"),
        ({"absolute_sigma": "yes"}, "absolute_sigma must be True or False"),
        ({"jac": "2-point"}, "jac must be None or a function"),
        ({"p0": [1, 1]}, "did you mean 'x0'"),
        ({"noisy": True}, "no option 'noisy': its differences"),
        ({"bounds": BOUNDS * 2}, r"model takes \(x, slope, offset\), but .* 4 pairs"),
        ({"bounds": {"slope": (0, 1), "ofset": (0, 1)}}, "names the variable 'ofset'"),
        ({"bounds": ([0, 0, 0], [1, 1, 1])}, r"zip\(lows, highs\)"),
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


def test_scipys_form_of_bounds_is_not_misread_in_silence():
    with pytest.warns(RuntimeWarning, match=r"zip\(lows, highs\)"):
        curve_fit(line, X, Y, ([0, 0], [9, 9]))
