"""Calls that were written for SciPy's `curve_fit`."""

import inspect

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import ldpde

pytestmark = pytest.mark.filterwarnings("ignore:f returned NaN")

X = np.linspace(0, 4, 30)


def decay(x, a, b, c=0.0):
    return a * np.exp(-b * x) + c


def slopes(x, a, b, c):
    return np.c_[np.exp(-b * x), -a * x * np.exp(-b * x), np.ones(len(x))]


Y = decay(X, 2.5, 1.3, 0.5) + np.random.default_rng(0).normal(0, 0.05, 30)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"f": lambda x, *p: decay(x, *p), "p0": (1, 1, 1), "maxfev": 200, "epsfcn": 1e-12},
        {"bounds": (0, [3.0, 1.0, 0.5]), "method": "dogbox", "jac": "3-point", "x_scale": "jac"},
        {"bounds": (-np.inf, np.inf), "jac": slopes, "full_output": True, "nan_policy": None},
        {
            "bounds": scipy.optimize.Bounds([0] * 3, [np.inf] * 3),
            "sigma": 1 + X,
            "check_finite": False,
        },
    ],
)
def test_a_call_by_keywords_runs_as_it_is(options):
    call = {"f": decay, "xdata": X, "ydata": Y} | options
    values, covariance, *_ = scipy.optimize.curve_fit(**call)
    result = ldpde.curve_fit(**call, smallest_basin=0.2, random_state=0)
    assert result.success
    assert_allclose(result.optima, [values], rtol=1e-4)
    assert_allclose(result.covariances, [covariance], rtol=1e-3)


def test_without_bounds_the_names_are_the_models_and_any_size_is_found():
    def energy(frequency, planck, work):
        return planck * frequency - work

    frequency = np.linspace(5e14, 1e15, 8)
    result = ldpde.curve_fit(energy, frequency, energy(frequency, 6.626e-34, 3e-19), random_state=0)
    assert result.params == pytest.approx({"planck": 6.626e-34, "work": 3e-19}, rel=1e-8, abs=0)


def test_a_start_may_be_given_by_name_and_be_all_that_is_tried():
    start = {"c": 0, "a": 1, "b": 1}
    result = ldpde.curve_fit(decay, X, Y, p0=start, smallest_basin=1)
    assert_allclose(result.optima, [scipy.optimize.curve_fit(decay, X, Y)[0]], rtol=1e-4)
    assert (result.success, result.smallest_basin) == (True, 1)


def test_help_spells_out_no_type_alias():
    for function in ldpde.least_squares, ldpde.curve_fit, ldpde.fit_likelihood:
        assert "numpy." not in str(inspect.signature(function))
