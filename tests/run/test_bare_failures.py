"""Residuals may return one NaN, in place of all, where their solver fails."""

import math

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal

import ldpde

pytestmark = pytest.mark.filterwarnings("ignore:f returned")
SOLVERS = pytest.mark.parametrize("solve", [ldpde.least_squares, ldpde.find_roots])
BOX, FAILING_START = [(-5, 5)] * 2, [-4, 0]


def make_residuals(failure):
    return lambda x: failure if x[0] < 0 else [x[0] ** 2 - 4, x[1] - 1]


@SOLVERS
@pytest.mark.parametrize("failure", [np.nan, np.inf, np.float32("nan"), [np.nan], np.array(np.nan)])
def test_it_is_a_failed_evaluation_even_at_first(solve, failure):
    result = solve(make_residuals(failure), BOX, x0=FAILING_START, random_state=0)
    assert_allclose(result.x, [2, 1])
    assert result.success
    assert result.n_failed > 0


@SOLVERS
@pytest.mark.parametrize(
    "options",
    [{"n_jobs": 2}, {"vectorized": True}, {"asynchronous": True}, {"integrality": [0, 1]}],
    ids=str,
)
def test_in_every_way_of_evaluating_and_in_the_journal(solve, options, tmp_path):
    if solve is ldpde.find_roots and "integrality" in options:
        options = {"constraints": lambda x: x[1] - 3}  # its other way to meet a point twice
    one = make_residuals(np.nan)
    f = (lambda X: [one(x) for x in X]) if "vectorized" in options else one
    options = options | {"x0": FAILING_START, "random_state": 0, "journal": tmp_path / "journal"}
    with parallel_config(backend="threading"):
        first, second = (
            solve(f, BOX, max_evals=400, **options),
            solve(f, BOX, max_evals=400, **options),
        )
    assert_allclose(first.x, [2, 1])
    assert_array_equal(second.x, first.x)
    points, values = ldpde.read_journal(tmp_path / "journal")
    assert len(points) == first.nfev
    assert_array_equal(np.isnan(values), np.tile(points[:, :1] < 0, 2))


@SOLVERS
def test_residuals_that_always_fail_have_no_finite_value(solve):
    result = solve(lambda x: np.nan, BOX, max_evals=200, random_state=0)
    assert (result.stop_reason, result.n_failed) == ("no_finite_value", result.nfev)


def test_one_finite_number_in_place_of_several_is_still_a_fault():
    with pytest.raises(ValueError, match="must return 2 numbers, as it did before, but got 1"):
        ldpde.least_squares(make_residuals(1e9), BOX, x0=[1, 1], random_state=0)


@pytest.mark.parametrize("solve", [ldpde.minimize, ldpde.find_roots])
@pytest.mark.parametrize("vectorized", [False, True])
def test_an_overflow_is_a_failed_evaluation_only_in_a_vast_box(solve, vectorized):
    def one(x):
        residual = math.exp(x[0]) - 2
        return abs(residual) if solve is ldpde.minimize else [residual]

    f = (lambda X: [one(x) for x in X]) if vectorized else one
    options = {"x0": [[900], [1]], "vectorized": vectorized, "max_evals": 5000, "random_state": 0}
    result = solve(f, [(None, None)], **options)
    assert_allclose(result.x, np.log(2), rtol=1e-5)
    assert result.n_failed > 0
    with pytest.raises(OverflowError):
        solve(f, [(0, 1000)], **options)
