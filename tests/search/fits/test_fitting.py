"""`least_squares` and `curve_fit`: the fits that they find, and their options."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal

import ldpde
from ldpde import Integer, Real, curve_fit, least_squares

pytestmark = pytest.mark.filterwarnings("ignore:f returned NaN")

T = np.linspace(0, 10, 60)
NOISE = np.random.default_rng(0).normal(size=len(T))
WIDE = [(0, 1000)] * 4
QUICK = {"smallest_basin": 0.15, "random_state": 0}


def decay(t, amount, rate):
    return amount * np.exp(-rate * t)


def decays(t, a, k, b, m):
    return decay(t, a, k) + decay(t, b, m)


def peak(t, height, centre, width):
    return height * np.exp(-(((t - centre) / width) ** 2))


def tone(t, amplitude, frequency, phase):
    return amplitude * np.sin(frequency * t + phase)


ONE = decay(T, 3, 0.5) + 0.02 * NOISE
TWO = decays(T, 3, 2, 1, 0.3) + 0.01 * NOISE


def local_fit(model, y, start, **options):
    fine = dict.fromkeys(["xtol", "ftol", "gtol"], 1e-14)
    return scipy.optimize.curve_fit(model, T, y, start, **fine, **options)[0]


def assert_each_once(found, expected, rtol=1e-5):
    matches = np.isclose(found[:, None], np.array(expected), rtol=rtol, atol=1e-8).all(axis=2)
    assert len(found) == len(expected)
    assert (matches.sum(axis=0) == 1).all()


def assert_both_decays(result, rtol=1e-5):
    best = local_fit(decays, TWO, [3, 2, 1, 0.3])
    assert result.success
    assert_each_once(result.optima, [best, np.roll(best, 2)], rtol)


@pytest.mark.parametrize("seed", range(3))
def test_two_decays_and_their_twin_in_a_box_far_too_wide(seed):
    result = curve_fit(decays, T, TWO, WIDE, random_state=seed)
    assert_both_decays(result)
    assert result.fun == pytest.approx(np.sum((decays(T, *result.x) - TWO) ** 2))
    assert result.names == ("a", "k", "b", "m")


def test_every_arrangement_of_two_tanh_units():
    def network(t, *weights):
        return sum(a * np.tanh(b * (t - 5) + c) for a, b, c in np.reshape(weights, (2, 3)))

    y = network(T, 2, 1.5, 3, -1.2, 2.5, -4) + 0.01 * NOISE
    units = local_fit(network, y, [2, 1.5, 3, -1.2, 2.5, -4]).reshape(2, 3)
    expected = [
        np.ravel(np.array(signs)[:, None] * order)
        for signs in itertools.product([1, -1], repeat=2)
        for order in (units, units[::-1])
    ]
    result = curve_fit(network, T, y, [(-300, 300)] * 6, **QUICK)
    assert_each_once(result.optima, expected, 1e-4)


def test_every_order_of_four_like_factors():
    lags = np.array([8, 2, 0.5, 0.1])

    def residuals(p):
        return np.prod(1 + np.outer(T, lags), axis=1) / np.prod(1 + np.outer(T, p), axis=1) - 1

    result = least_squares(residuals, [(0, 100)] * 4, **QUICK)
    assert_each_once(result.optima, list(itertools.permutations(lags)))


def test_twins_whose_terms_have_different_bounds():
    result = curve_fit(decays, T, TWO, [(0, 10), (0, 700), (-50, 90), (0.1, 3)], random_state=0)
    assert_both_decays(result)


def test_a_twin_outside_the_bounds_is_left_out():
    result = curve_fit(decays, T, TWO, [(0, 99), (1, 99), (0, 99), (0, 99)], random_state=0)
    assert_each_once(result.optima, [local_fit(decays, TWO, [3, 2, 1, 0.3])])


def test_exact_data_give_exact_twins():
    result = curve_fit(decays, T, decays(T, 3, 2, 1, 0.3), WIDE, random_state=0)
    assert result.success
    assert_each_once(result.optima, [(3, 2, 1, 0.3), (1, 0.3, 3, 2)], 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_model_that_misses_the_data_is_no_answer(seed):
    """Nearly everywhere in this box the model is zero, and descents end at once."""
    t = 445 + T
    y = peak(t, 0.4, 451, 1.5) + 0.01 * NOISE
    result = curve_fit(peak, t, y, [(0, 20), (0, 9000), (0, 30)], random_state=seed)
    assert_allclose(result.optima, [(0.4, 451, 1.5)], rtol=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_a_poor_fit_with_a_steep_parameter_does_not_tie_with_the_best(seed):
    def thermistor(t, a, b, c):
        return a * np.exp(b / (50 + 7.5 * t + c))

    y = thermistor(T, 0.0056, 6181, 345) + 2 * NOISE
    result = curve_fit(thermistor, T, y, [(0, 0.1), (0, 1e5), (0, 3e3)], random_state=seed)
    assert_each_once(result.optima, [local_fit(thermistor, y, [0.0056, 6181, 345])], 1e-4)


@pytest.mark.parametrize("outlier", [1e3, 1e5, 1e6])
def test_a_huge_residual_that_no_parameter_changes_hides_no_fit(outlier):
    result = least_squares(lambda p: [*(p * p - 1), outlier], [(-2, 2)] * 2, random_state=0)
    assert_each_once(result.optima, list(itertools.product([1, -1], repeat=2)), 0.05)


@pytest.mark.parametrize("seed", range(4))
def test_a_slow_tone_does_not_hide_a_stronger_fast_one(seed):
    t = np.sort(np.random.default_rng(0).uniform(0, 100, 150))
    bounds = [(0, 100), (0, 10), Real(0, 2 * np.pi, periodic=True)]
    y = np.sin(5.1 * t) + 0.8 * np.sin(0.1 * t)
    options = {"callback": lambda so_far: so_far.x[1] > 5 and so_far.fun < 60, "random_state": seed}
    assert curve_fit(tone, t, y, bounds, **options).x[1] == pytest.approx(5.1, abs=0.02)


def test_worse_fits_are_local_minima():
    y = np.sin(2 * T) + 0.1 * NOISE
    result = curve_fit(lambda t, w: np.sin(w * t), T, y, [(0.2, 5)], random_state=0)
    assert len(result.local_optima) >= 3
    for (frequency,), value in zip(result.local_optima, result.local_values, strict=True):
        nearby = (frequency + np.array([[-0.01], [0.01]])).clip(0.2, 5)
        assert result.fun < value <= np.sum((np.sin(nearby * T) - y) ** 2, axis=1).min()


@pytest.mark.parametrize(("keep", "count"), [(3, 3), ("all", 7)])
def test_keep(keep, count):
    def residuals(p):
        return [np.sin(p[0]), (p[0] - 0.3) / 20]

    result = least_squares(residuals, [(-10.5, 10.5)], keep=keep, random_state=0)
    assert result.success
    assert np.rint(result.optima.ravel() / np.pi).tolist() == [0, 1, -1, 2, -2, 3, -3][:count]
    assert np.isfinite(result.std_errors).all()


def test_named_logarithmic_and_fixed_parameters():
    bounds = {"rate": Real(1e-9, 1e9, log=True), "level": (0, 0), "amount": (-1e4, 1e4)}
    result = curve_fit(
        lambda t, amount, rate, level: level + decay(t, amount, rate),
        T,
        ONE,
        bounds,
        random_state=0,
    )
    (amount, rate), covariance = scipy.optimize.curve_fit(decay, T, ONE, [3, 0.5])
    assert result.names == ("rate", "level", "amount")
    assert_allclose(result.optima, [(rate, 0, amount)], rtol=1e-5)
    assert_allclose(result.covariances[0][np.ix_([2, 0], [2, 0])], covariance, rtol=1e-4)
    assert result.std_errors[0, 1] == 0


def test_a_phase_on_its_seam_is_one_fit():
    y = tone(T, 2, 1.3, 0)
    bounds = [(0, 100), (0, 10), Real(0, 2 * np.pi, periodic=True)]
    result = curve_fit(tone, T, y, bounds, random_state=0)
    assert result.success
    assert len(result.optima) == 1
    assert_allclose(tone(T, *result.x), y, atol=1e-9)
    assert not result.at_bounds.any()


def test_an_integer_parameter():
    def erlang(t, amount, rate, order):
        assert isinstance(order, int)
        return amount * t**order * np.exp(-rate * t)

    y = erlang(T, 2, 1, 3) + 0.02 * NOISE
    result = curve_fit(erlang, T, y, [(0, 100), (0, 100), Integer(0, 8)], random_state=0)
    expected = local_fit(lambda t, a, k: erlang(t, a, k, 3), y, [2, 1])
    assert_allclose(result.optima, [(*expected, 3)], rtol=1e-5)
    assert np.isfinite(result.std_errors[0]).tolist() == [True, True, False]


def test_only_integers_or_only_fixed_parameters():
    def residuals(p):
        return [p[0] - 2.2, p[0] * p[1] - 6]

    assert least_squares(residuals, [Integer(0, 9)] * 2, random_state=0).x.tolist() == [2, 3]
    result = least_squares(residuals, [Real(2, 2), Real(3, 3)])
    assert (result.fun, result.nfev, result.dof) == (pytest.approx(0.04), 1, 2)
    assert not result.std_errors.any()


def test_a_constraint_that_orders_the_terms_leaves_one_fit():
    result = curve_fit(decays, T, TWO, WIDE, constraints=lambda p: p[3] - p[1], **QUICK)
    assert result.success
    assert_each_once(result.optima, [local_fit(decays, TWO, [3, 2, 1, 0.3])])


@pytest.mark.parametrize("low", [3.8, -np.inf])
def test_an_active_constraint_is_like_one_parameter_less(low):
    total = scipy.optimize.LinearConstraint([[1, 0, 1, 0]], low, 3.8)
    result = curve_fit(decays, T, TWO, [(0, 100)] * 4, constraints=total, **QUICK)
    (a, k, m), covariance = scipy.optimize.curve_fit(
        lambda t, a, k, m: decays(t, a, k, 3.8 - a, m), T, TWO, [3, 2, 0.3], ftol=1e-14
    )
    assert result.success
    assert_each_once(result.optima, [(a, k, 3.8 - a, m), (3.8 - a, m, a, k)], 1e-4)
    errors = result.std_errors[result.optima[:, 1].argmax()]
    assert_allclose(errors, np.sqrt(covariance.diagonal())[[0, 1, 0, 2]], rtol=1e-2)


def test_a_curved_constraint_in_a_wide_box():
    def on_circle(t, a, b, angle):
        return decays(t, a, 1.7 * np.cos(angle), b, 1.7 * np.sin(angle))

    result = curve_fit(
        decays, T, TWO, WIDE, constraints=lambda p: p[1] ** 2 + p[3] ** 2 - 1.7**2, **QUICK
    )
    (a, b, angle), covariance = scipy.optimize.curve_fit(on_circle, T, TWO, [3, 1, 0.2], ftol=1e-14)
    best = a, 1.7 * np.cos(angle), b, 1.7 * np.sin(angle)
    assert result.success
    assert_each_once(result.optima, [best, np.roll(best, 2)], 1e-4)
    errors = result.std_errors[result.optima[:, 1].argmax(), [0, 2]]
    assert_allclose(errors**2, covariance.diagonal()[:2], rtol=1e-3)


def test_an_active_constraint_beside_an_integer():
    bounds = [Integer(2, 4), (1, 9), (0, 9), (0, 1)]
    options = {"constraints": lambda p: p[1] + p[3] - 2, "max_evals": 2000, "random_state": 0}
    result = curve_fit(decays, T, TWO, bounds, **options)
    (k, b), covariance = scipy.optimize.curve_fit(
        lambda t, k, b: decays(t, 3, k, b, 2 - k), T, TWO, [1.7, 1], ftol=1e-14
    )
    assert result.isolated
    assert_allclose(result.optima, [(3, k, b, 2 - k)], rtol=1e-4)
    assert_allclose(result.std_errors[0, 1:3] ** 2, covariance.diagonal() * 58 / 57, rtol=1e-3)


def test_complex_data_count_as_their_two_parts():
    def response(t, gain, delay):
        return gain / (1 + 1j * t * delay)

    def slopes(t, gain, delay):
        return np.c_[response(t, 1, delay), -1j * t * gain / (1 + 1j * t * delay) ** 2]

    def parts(t, gain, delay):
        return response(t, gain, delay).view(float)

    y = response(T, 5, 0.7) + 0.05 * (NOISE + 1j * NOISE[::-1])
    expected, covariance = scipy.optimize.curve_fit(parts, T, y.view(float), [5, 0.7])
    for jac in None, slopes:
        result = curve_fit(response, T, y, WIDE[:2], jac=jac, random_state=0)
        assert result.dof == 2 * len(T) - 2
        assert_allclose(result.optima, [expected], rtol=1e-5)
        assert_allclose(result.covariances, [covariance], rtol=1e-4)


def logistic(t, rate, middle, power):
    return (1 + np.exp(-rate * (t - middle))) ** -power


def logistic_slopes(t, rate, middle, power):
    base = 1 + np.exp(-rate * (t - middle))
    inner = power * base ** (-power - 1) * (base - 1)
    return np.c_[inner * (t - middle), -inner * rate, -np.log(base) * base**-power]


@pytest.mark.filterwarnings("error:jac disagrees")
def test_a_jacobian_saves_evaluations():
    y = logistic(T, 1, 4, 2) + 0.01 * NOISE
    problem = logistic, T, y, [(0, 9), (-9, 20), Real(0.1, 10, log=True)]
    plain = curve_fit(*problem, sigma=1 + T, random_state=0)
    given = curve_fit(*problem, sigma=1 + T, jac=logistic_slopes, random_state=0)
    assert_allclose(given.optima, plain.optima, rtol=1e-5)
    assert given.njev > plain.njev == 0
    assert given.nfev < 0.8 * plain.nfev


@pytest.mark.parametrize("factor", [-1, 0, 1.5])
def test_a_wrong_jacobian_is_named_and_dropped(factor):
    def wrong(*arguments):
        return logistic_slopes(*arguments) * [1, factor, 1]

    y = logistic(T, 1, 4, 2) + 0.01 * NOISE
    with pytest.warns(RuntimeWarning, match="jac disagrees .* column for middle, so"):
        result = curve_fit(logistic, T, y, [(0, 9)] * 3, jac=wrong, random_state=0)
    assert_each_once(result.optima, [local_fit(logistic, y, [1, 4, 2])], 1e-4)


@pytest.mark.parametrize(
    "blur",
    [
        lambda values: values.astype(np.float32),
        lambda values: values.round(6),
        lambda values: values * (1 + 1e-7 * np.sin(1e13 * values)),
    ],
    ids=["single precision", "printed", "solver's error"],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_model_with_few_digits(blur, seed):
    result = curve_fit(
        lambda t, *p: blur(decays(t, *p)),
        T,
        TWO,
        [(0, 100)] * 4,
        smallest_basin=0.15,
        random_state=seed,
    )
    assert_both_decays(result, 1e-3)
    errors = np.sqrt(scipy.optimize.curve_fit(decays, T, TWO, result.x)[1].diagonal())
    assert_allclose(result.std_errors[0], errors, rtol=0.02)


def test_a_model_that_fails_in_part_of_the_box():
    def root(t, size, start):
        return size * np.sqrt(t - start)

    y = root(T, 2, -0.5) + 0.01 * NOISE
    with pytest.warns(RuntimeWarning, match="NaN"):
        result = curve_fit(root, T, y, [(0, 99), (-9, 99)], random_state=0)
    assert result.success
    assert_each_once(result.optima, [local_fit(root, y, [2, -0.5])])


def test_a_model_that_always_fails():
    with pytest.warns(RuntimeWarning, match="no finite value"):
        result = least_squares(lambda p: [np.nan] * 3, [(0, 1)], max_evals=200)
    assert (result.success, result.stop_reason) == (False, "no_finite_value")
    assert result.covariances.shape == (0, 1, 1)
    assert "no finite value" in repr(result)


def test_x0_leads_to_a_needle():
    y = peak(T, 1, 5, 0.5)
    bounds = [(0, 9), (-1e9, 1e9), (0.4, 0.6)]
    result = curve_fit(peak, T, y, bounds, x0=[2, 4.8, 0.55], max_evals=150, random_state=0)
    assert_allclose(result.x, [1, 5, 0.5], rtol=1e-5)


@pytest.mark.parametrize("max_evals", [1, 12, 70, 400])
def test_a_spent_budget_is_no_success(max_evals):
    result = curve_fit(decays, T, TWO, WIDE, max_evals=max_evals, random_state=0)
    assert (result.success, result.stop_reason, result.nfev) == (False, "max_evals", max_evals)
    has_errors = ~np.isnan(result.std_errors).all(axis=1)
    assert has_errors.all() == (max_evals >= 70)
    assert ("provisional" in repr(result)) or not (has_errors & ~result.converged).any()
    assert "Fit 0" in repr(result)


@pytest.mark.parametrize("options", [{"vectorized": True}, {"n_jobs": 2}])
def test_how_points_are_evaluated_changes_nothing(options):
    expected = curve_fit(decay, T, ONE, WIDE[:2], random_state=0)
    result = curve_fit(decay, T, ONE, WIDE[:2], random_state=0, **options)
    assert result.nfev == expected.nfev
    assert_array_equal(result.optima, expected.optima)


@pytest.mark.parametrize("options", [{"batch_size": 32}, {"asynchronous": True, "n_jobs": 3}])
def test_many_workers(options):
    import joblib

    with joblib.parallel_config("threading"):
        assert_both_decays(curve_fit(decays, T, TWO, WIDE, random_state=0, **options))


def test_a_journal_resumes_and_knows_its_data(tmp_path):
    calls = []

    def counted(t, amount, rate):
        calls.append((amount, rate))
        return decay(t, amount, rate)

    options = {"journal": tmp_path / "fit.journal", "random_state": 0}
    expected = curve_fit(decay, T, ONE, WIDE[:2], random_state=0)
    curve_fit(counted, T, ONE, WIDE[:2], max_evals=300, **options)
    result = curve_fit(counted, T, ONE, WIDE[:2], **options)
    assert len(calls) == expected.nfev
    assert_array_equal(result.covariances, expected.covariances)
    with pytest.raises(ldpde.JournalError):
        curve_fit(counted, T, TWO, WIDE[:2], **options)


def test_the_callback_and_an_exception_get_the_fits_so_far(capsys):
    result = curve_fit(
        decay, T, ONE, WIDE[:2], callback=lambda r: r.converged.any(), verbose=True, random_state=0
    )
    assert result.stop_reason == "callback"
    assert "fits" in capsys.readouterr().err
    calls = itertools.count()
    with pytest.raises(ZeroDivisionError) as raised:
        least_squares(lambda p: [p[0] - 1, p[0] - 2 + 0 / (next(calls) - 99)], [(0, 9)])
    assert_allclose(raised.value.ldpde_result.std_errors, [[0.5]])


def test_a_result_can_be_pickled():
    result = curve_fit(lambda t, a, k: decay(t, a, k), T, ONE, WIDE[:2], random_state=0)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_unrelated_exact_fits_are_all_found():
    def residuals(x):
        return x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7

    results = [ldpde.least_squares(residuals, [(-4, 60)] * 2, random_state=s) for s in range(6)]
    assert [len(result.optima) for result in results] == [4] * 6
