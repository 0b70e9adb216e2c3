"""What f may do and return."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import BOX, Counted, assert_same_result, himmelblau

import ldpde
from ldpde import LDPDE

both_forms = pytest.mark.parametrize("vectorized", [False, True])


def run(f, **options):
    return ldpde.minimize(f, BOX, **{"max_evals": 400, "random_state": 0} | options)


@pytest.mark.parametrize("limit", [0, 5, 250])
@pytest.mark.parametrize("error", [ZeroDivisionError("mine"), StopIteration("mine")])
def test_an_exception_is_the_users_own_and_the_results_stay(limit, error):
    f, search = Counted(limit=limit, error=type(error)("mine")), LDPDE(random_state=0)
    with pytest.raises(type(error)) as caught:
        search.fit(f, BOX)
    assert caught.value is f.error
    assert caught.value.__notes__ == [f"while evaluating the point x = {f.failed_at.tolist()}"]
    assert caught.value.ldpde_result is search.result_
    assert (search.stop_reason_, search.n_evals_) == ("error", limit)
    assert search.values_[:1].tolist() == sorted(f.values)[:1]


def test_an_exception_from_a_vectorized_f_notes_the_batch():
    f = Counted(limit=2)
    with pytest.raises(ZeroDivisionError) as caught:
        run(f, vectorized=True)
    assert repr(f.failed_at[0, 0].item())[:10] in caught.value.__notes__[0]
    assert caught.value.ldpde_result.nfev == sum(map(len, f.values))


@both_forms
def test_f_may_overwrite_its_argument(vectorized):
    def overwriting(x):
        value = himmelblau(x)
        x[...] = np.nan
        return value

    assert_same_result(run(overwriting, vectorized=vectorized), run(himmelblau))


@both_forms
def test_f_may_keep_its_argument_and_what_it_returned(vectorized):
    kept = []

    def keeping(x):
        value = np.array(himmelblau(x))
        kept.append((x, x.copy(), value, value.copy()))
        return value

    run(keeping, vectorized=vectorized, maximize=True)
    for x, x_then, value, value_then in kept:
        assert x.tolist() == x_then.tolist()
        assert value.tolist() == value_then.tolist()


@both_forms
def test_f_may_return_one_buffer_again_and_again(vectorized):
    buffer = np.empty(10_000)

    def reusing(x):
        out = buffer[: np.size(himmelblau(x))]
        out[:] = himmelblau(x)
        return out

    assert_same_result(run(reusing, vectorized=vectorized), run(himmelblau))


@pytest.mark.parametrize(
    "convert",
    [
        int,
        np.float32,
        np.int64,
        np.longdouble,
        np.array,
        Fraction,
        Decimal,
        lambda value: [value],
        lambda value: np.array([[value]]),
    ],
)
def test_any_real_number_is_accepted(convert):
    def whole(x):
        return float(np.floor(himmelblau(x) * 100))

    assert_same_result(run(lambda x: convert(whole(x)), max_evals=60), run(whole, max_evals=60))


@pytest.mark.parametrize("convert", [list, np.ma.array, lambda values: values[:, np.newaxis]])
def test_a_batch_may_be_a_list_or_a_column(convert):
    assert_same_result(run(lambda X: convert(himmelblau(X)), vectorized=True), run(himmelblau))


def test_a_masked_value_is_a_failure():
    with pytest.warns(RuntimeWarning, match="NaN"):
        result = run(lambda X: np.ma.array(himmelblau(X), mask=X[:, 0] < 0), vectorized=True)
    assert result.n_failed
    assert (result.optima[:, 0] >= 0).all()


@pytest.mark.parametrize(
    ("f", "vectorized", "error", "text"),
    [
        (lambda x: None, False, TypeError, "real number, but got None"),
        (lambda x: 1 + 2j, False, TypeError, r"real number, but got the complex \(1\+2j\)"),
        (lambda x: np.complex128(1), False, TypeError, "real number.*complex128"),
        (lambda x: "1.5", False, TypeError, "real number, but got the str '1.5'"),
        (lambda x: (1.0, x), False, TypeError, "real number, but got the tuple"),
        (lambda x: x, False, ValueError, r"one number.*got shape \(2,\)"),
        (lambda X: None, True, TypeError, r"shape \(\d+,\), but got None"),
        (lambda X: [None] * len(X), True, TypeError, r"real number.*\[None, None"),
        (lambda X: X[:, 0] + 0j, True, TypeError, "real number.*complex128"),
        (lambda X: X, True, ValueError, r"shape \((\d+),\), but got shape \(\1, 2\)"),
        (lambda X: X[0], True, ValueError, r"shape \(\d+,\), but got shape \(2,\)"),
        (lambda X: X.sum(), True, ValueError, r"shape \(\d+,\), but got shape \(\)"),
    ],
)
def test_a_bad_value_is_named_beside_what_was_expected(f, vectorized, error, text):
    f = Counted(f)
    with pytest.raises(error, match=text):
        run(f, vectorized=vectorized)
    assert len(f.values) == 1


@pytest.mark.parametrize(
    ("f", "maximize", "reason", "text"),
    [
        (lambda x: np.nan, False, "no_finite_value", "no finite value"),
        (lambda x: np.inf, False, "no_finite_value", "no finite value"),
        (lambda x: 10**400, False, "no_finite_value", "no finite value"),
        (lambda x: -np.inf, True, "no_finite_value", "no finite value"),
        (lambda x: -np.inf if x[0] > 0 else himmelblau(x), False, "unbounded", "-inf"),
        (lambda x: np.inf if x[0] > 0 else himmelblau(x), True, "unbounded", r"\+inf"),
    ],
)
def test_without_a_finite_best_there_is_no_optimum(f, maximize, reason, text):
    with pytest.warns(RuntimeWarning, match=text) as warned:
        result = run(f, maximize=maximize)
    assert [warning.filename for warning in warned] == [__file__]
    assert (result.stop_reason, result.success, result.status) == (reason, False, 2)
    assert result.optima.shape == result.local_optima.shape == (0, 2)
    assert np.isnan([*result.x, result.fun]).all()


@both_forms
@pytest.mark.parametrize(("args", "shift"), [((1.0, 2.0), 3), (2.0, 2), (np.ones(4), 4)])
def test_args_follow_the_point(vectorized, args, shift):
    result = run(lambda x, *more: himmelblau(x) + np.sum(more), args=args, vectorized=vectorized)
    assert_array_equal(result.values, himmelblau(result.optima) + shift)
