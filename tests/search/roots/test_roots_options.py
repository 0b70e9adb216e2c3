"""The options of find_roots, and its errors."""

import itertools
import pickle
import time

import joblib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint
from support import Counted, assert_same_result
from systems import BOX, CROSSINGS, assert_roots, parabolas, solve

import ldpde


def slopes(point):
    return [[2 * point[0], 1], [1, 2 * point[1]]]


@pytest.fixture(scope="module")
def plain():
    return solve(parabolas, BOX)


def test_result(plain):
    assert_allclose(plain.roots, CROSSINGS, atol=1e-12)
    assert_array_equal(plain.residuals, parabolas(plain.roots))
    assert plain.x.tolist() in plain.roots.tolist()
    assert (plain.success, plain.status, plain["stop_reason"]) == (True, 0, "converged")
    assert "0  -3.77931  -3.28319" in repr(plain)
    assert_same_result(pickle.loads(pickle.dumps(plain)), plain)


@pytest.mark.parametrize("options", [{"vectorized": True}, {"n_jobs": 2}, {"verbose": True}])
def test_how_it_is_evaluated_changes_nothing(plain, options):
    assert_same_result(solve(parabolas, Bounds([-6, -6], [6, 6]), **options), plain)


@settings(max_examples=12)
@given(budget=st.integers(1, 400), corner=st.floats(-4, 3), width=st.floats(1e-6, 9))
def test_box_and_budget_are_kept(budget, corner, width):
    f = Counted(parabolas)
    result = solve(f, [(corner, corner + width)] * 2, max_evals=budget)
    assert len(f.points) == result.nfev == budget
    assert corner <= np.min(f.points) <= np.max(f.points) <= corner + width
    assert (result.stop_reason, result.success, result.status) == ("max_evals", False, 1)


def test_without_early_stopping_the_budget_is_spent():
    result = solve(parabolas, BOX, max_evals=2001, early_stopping=False)
    assert result.nfev == 2001
    assert_roots(result, CROSSINGS)


def test_args_reach_residuals_and_jac():
    result = solve(lambda x, a: x * x - a, (-3, 3), args=(2,), jac=lambda x, a: 2 * x)
    assert_roots(result, [-(2**0.5), 2**0.5], atol=2e-15)
    assert result.njev > 0


def test_jac_saves_evaluations(plain):
    jac = Counted(slopes)
    result = solve(parabolas, BOX, jac=jac)
    assert_roots(result, CROSSINGS)
    assert result.njev == len(jac.points)
    assert result.nfev < 0.9 * plain.nfev


def test_a_callback_stops_the_search():
    result = solve(parabolas, BOX, callback=lambda now: len(now.roots) == 4)
    assert_roots(result, CROSSINGS)
    assert result.stop_reason == "callback"


def test_a_wrong_jac_is_noticed_and_set_aside():
    with pytest.warns(RuntimeWarning, match="jac disagrees"):
        result = solve(parabolas, BOX, jac=lambda x: np.negative(slopes(x)))
    assert_roots(result, CROSSINGS)


def test_a_jac_of_the_wrong_shape():
    with pytest.raises(ValueError, match=r"jac must .* \(2, 2\), but got shape \(2,\)"):
        solve(parabolas, BOX, jac=lambda x: x)


def test_fixed_variables():
    result = solve(lambda p: p @ p - 25, [(3, 3), (-9, 9)], jac=lambda p: 2 * p)
    assert_roots(result, [(3, -4), (3, 4)])
    assert_roots(solve(parabolas, [(3, 3), (2, 2)]), [3, 2])
    assert solve(parabolas, [(3, 3), (1, 1)]).stop_reason == "no_root"


def test_x0_finds_what_no_sample_would():
    def speck(p):
        return p - 0.3 if np.abs(p - 0.3).max() < 1e-4 else [np.nan, np.nan]

    assert_roots(solve(speck, BOX, x0=[0.30005, 0.29995], max_evals=1000), [0.3, 0.3])


def test_tol_admits_equations_that_hold_roughly():
    def ranges(p):
        return np.hypot(*(p - [(0, 0), (2, 0), (5, 0)]).T) - [1.414, 1.415, 4.123]

    assert_roots(solve(ranges, BOX, tol=1e-3), [(1, -1), (1, 1)], atol=2e-3)
    assert len(solve(ranges, BOX, tol=1e-5, max_evals=1000).roots) == 0


def test_constraints_leave_roots_out():
    # (3, 2) lies on the border of the first.
    constraints = [LinearConstraint([1, 1], ub=5), lambda p: -p[0]]
    assert_roots(solve(parabolas, BOX, constraints=constraints), CROSSINGS[2:])
    result = solve(parabolas, BOX, constraints=lambda p: p @ p - 1)
    assert (result.stop_reason, len(result.roots), result.status) == ("infeasible", 0, 2)


def test_batch_size_widens_the_batches():
    f = Counted(parabolas)
    assert_roots(solve(f, BOX, vectorized=True, batch_size=64), CROSSINGS)
    assert np.mean([len(batch) for batch in f.points]) > 16


def test_max_time():
    assert solve(parabolas, BOX, max_time=1e-9).stop_reason == "max_time"


def test_an_error_keeps_the_roots_and_the_journal_goes_on(plain, tmp_path):
    journal = tmp_path / "roots.journal"
    with pytest.raises(ZeroDivisionError) as caught:
        solve(Counted(parabolas, limit=400), BOX, journal=journal)
    assert_roots(caught.value.ldpde_result, CROSSINGS)
    f = Counted(parabolas)
    assert_same_result(solve(f, BOX, journal=journal), plain)
    assert len(f.points) == plain.nfev - 400


def test_no_finite_value():
    with pytest.warns(RuntimeWarning, match="no finite value"):
        result = ldpde.find_roots(lambda p: [np.nan, 0], BOX)
    assert (result.stop_reason, len(result.roots)) == ("no_finite_value", 0)
    assert result.nfev < 10_000


def test_numpy_error_settings_reach_the_residuals_but_not_the_search():
    seen = set()

    def residuals(x):
        seen.add(np.geterr()["divide"])
        return [float(x[0]) ** 2 if x[0] > -0.5 else np.inf]

    with np.errstate(all="raise"), pytest.warns(RuntimeWarning, match="NaN"):
        assert_roots(ldpde.find_roots(residuals, (-1, 1), random_state=0), [0], atol=1e-9)
    assert seen == {"raise"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"integrality": [True, False]}, "'integrality'.*continuous"),
        ({"noisy": True}, "'noisy'"),
        ({"maxfev": 10}, "no option 'maxfev'"),
        ({"jac": "2-point"}, "jac must be None or a function"),
        ({"tol": -1}, "tol must be"),
        ({"max_evals": 0}, "max_evals must be"),
        ({"x0": [9, 9]}, "x0 must lie within"),
        ({"constraints": LinearConstraint([1, 1], 5, 5)}, "add them to the residuals"),
        ({"bounds": [(0, 1), (1, 0)]}, "variable 1"),
        ({"bounds": [(0, 1)] * 201}, "up to 200 unknowns"),
    ],
)
def test_bad_input_costs_no_evaluation(options, message):
    f = Counted(parabolas)
    with pytest.raises((TypeError, ValueError), match=message):
        ldpde.find_roots(f, **{"bounds": BOX} | options)
    assert not f.points


@pytest.mark.parametrize("bounds", [BOX, [(-6, 6)]], ids=["plane", "line"])
def test_asynchronous_workers_find_the_same_roots(bounds):
    def uneven(p):
        time.sleep(2e-3 * (hash(p[0]) % 50 == 0))
        return p * p - 4

    with joblib.parallel_config(backend="threading"):
        result = solve(uneven, bounds, asynchronous=True, n_jobs=8)
    assert_roots(result, list(itertools.product([-2, 2], repeat=len(bounds))))
    assert result.success


@pytest.mark.filterwarnings("ignore:.*(failed|raised)")
@pytest.mark.parametrize("options", [{}, {"batch_size": 1}, {"asynchronous": True}])
def test_exceptions_can_count_as_failed_evaluations(options):
    calls = itertools.count()

    def brittle(p):
        if next(calls) < 3 or p[0] < 0:
            raise ArithmeticError("diverged")
        return parabolas(p)

    result = solve(brittle, BOX, on_error="nan", **options)
    assert_roots(result, CROSSINGS[2:])
    assert result.success
    assert result.n_failed > 0


def hanging(x):
    time.sleep(60 * (x[0] == 1))
    return x * x - 2


@pytest.mark.filterwarnings("ignore:.*(failed|timeout)")
def test_an_evaluation_that_hangs_is_ended():
    result = solve(hanging, (-3, 3), x0=[1], timeout=0.5, smallest_basin=0.2)
    assert_roots(result, [-(2**0.5), 2**0.5])
    assert (result.success, result.n_failed) == (True, 1)
