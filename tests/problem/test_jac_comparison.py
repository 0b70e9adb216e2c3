import numpy as np
import pytest

from ldpde._problem.derivatives.comparison import judge, probes

POINT, ONES = np.array([0.3, 0.7]), np.ones(2)


def function(x):
    return np.array([1e9 * np.exp(x[0]) * x[1], 1e-9 * x[0] ** 2])


def jacobian(x):
    return np.array([[1e9 * np.exp(x[0]) * x[1], 1e9 * np.exp(x[0])], [2e-9 * x[0], 0]])


def verdict(f, given):
    points = probes(POINT, ONES, 0 * ONES, ONES)
    return judge(given, points - POINT, f(POINT), np.array([f(point) for point in points]))


@pytest.mark.parametrize(
    "f",
    [
        function,
        lambda x: function(x.astype(np.float32)).astype(np.float32).astype(float),
        lambda x: function(x) + np.array([1e22, 0]),
        lambda x: function(x) * (np.nan if x[0] > 0.3 else 1),
    ],
)
def test_rounding_and_failures_do_not_count_against_a_right_jac(f):
    assert verdict(f, jacobian(POINT)) == []


@pytest.mark.parametrize(("row", "column"), [(0, 0), (0, 1), (1, 0)])
@pytest.mark.parametrize("factor", [0, 1.2, -1, np.nan])
def test_a_slip_is_found_whatever_the_units_of_its_row(row, column, factor):
    given = jacobian(POINT)
    given[row, column] *= factor
    assert column in verdict(function, given)
