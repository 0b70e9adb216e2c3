"""Profile intervals, bands and the figures of a report, against lmfit and formulas."""

import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import ldpde
from ldpde import curve_fit, prediction_band
from ldpde._results.fits.report import rounded

QUICK = {"smallest_basin": 0.2, "random_state": 0}
X = np.linspace(0.2, 6, 14)
NOISE = np.random.default_rng(3).normal(size=len(X))
BOUNDS = [(0, 100), (0, 100), (-100, 100)]


def decay(x, amount, rate, level):
    return amount * np.exp(-rate * x) + level


def line(x, slope, offset):
    return slope * x + offset


Y = decay(X, 3, 0.7, 0.5) + 0.1 * NOISE


@pytest.fixture(scope="module")
def fit():
    return curve_fit(decay, X, Y, BOUNDS, intervals=0.95, **QUICK)


@pytest.fixture(scope="module")
def peer():
    return pytest.importorskip("lmfit").Model(decay).fit(Y, x=X, amount=3, rate=0.7, level=0.5)


def test_the_figures_are_lmfits(fit, peer):
    assert fit.params == pytest.approx(peer.best_values, rel=1e-4)
    figures = fit.reduced_chi2, fit["aic"], fit.bic
    assert figures == pytest.approx((peer.redchi, peer.aic, peer.bic), rel=1e-6)
    assert fit.correlations[0, 1, 2] == pytest.approx(peer.params["rate"].correl["level"], rel=1e-3)


def test_the_intervals_are_lmfits(fit, peer):
    ends = [[low, high] for (_, low), _, (_, high) in peer.conf_interval(sigmas=[0.95]).values()]
    assert_allclose(fit.intervals[0] - fit.x[:, None], ends - fit.x[:, None], rtol=5e-3)


def test_the_bands_are_lmfits(fit, peer):
    x = np.linspace(0, 9, 7)
    margins = peer.eval_uncertainty(x=x, sigma=0.9, dscale=1e-3)
    low, high = prediction_band(decay, x, fit, level=0.9)
    assert_allclose([low, high], decay(x, *fit.x) + np.outer([-1, 1], margins), rtol=1e-3)
    low, high = prediction_band(decay, x, fit, level=0.9, observations=True)
    assert_allclose((high - low) / 2, peer.dely_predicted, rtol=1e-3)


def test_a_result_pickles_and_shows_it_all(fit):
    again = pickle.loads(pickle.dumps(fit))
    assert_array_equal(prediction_band(decay, X, again), prediction_band(decay, X, fit))
    for text in "14 data points, 3 free parameters", "95% interval", "AIC", "rate, level":
        assert text in repr(again)
    pytest.importorskip("pandas")
    row = again.to_frame().iloc[0]
    assert [row.rate_low, row.rate_high] == fit.intervals[0, 1].tolist()
    assert (row.aic, row.amount_rate_corr) == (fit.aic, fit.correlations[0, 0, 1])


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1700003000.123, 3, "1700003000.1"),
        (0.0271828, 0.0043, "0.0272"),
        (6.62607e-34, 2.1e-37, "6.6261e-34"),
        (-0.0004, 0.3, "0.00"),
        (12345.6, 230, "12350"),
        (2.5, 0, "2.5"),
    ],
)
def test_a_value_has_the_digits_that_its_error_warrants(value, error, text):
    assert rounded(value, error) == text


@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize("origin", [0, 1e5])
def test_a_line_has_the_textbooks_intervals_and_band(absolute_sigma, origin):
    x, y = origin + X, line(X, 2, 1) + 0.1 * NOISE
    options = {"sigma": 0.1, "absolute_sigma": absolute_sigma, "intervals": 0.9}
    result = curve_fit(line, x, y, [(-99, 99), (-1e7, 1e7)], **options, **QUICK)
    peer, spread = scipy.stats.linregress(x, y), np.sum((X - X.mean()) ** 2)
    scale = scipy.stats.t.ppf(0.95, 12) * peer.stderr * np.sqrt(spread)
    if absolute_sigma:
        scale = scipy.stats.norm.ppf(0.95) * 0.1
    margins = scale * np.sqrt([1 / spread, 1 / 14 + x.mean() ** 2 / spread])
    assert_allclose(result.intervals[0] - result.x[:, None], np.outer(margins, [-1, 1]), rtol=1e-3)
    low, high = prediction_band(line, x, result, level=0.9, observations=True)
    expected = scale * np.sqrt(1 + 1 / 14 + (X - X.mean()) ** 2 / spread)
    assert_allclose((high - low) / 2, expected, rtol=1e-3)


def saturation(x, top, half):
    return top * x / (half + x)


STRAIGHT = saturation(X, 30, 40) + 0.15 * NOISE


def lower_end_of_half(limit):
    def excess(half):
        column = saturation(X, 1, half)
        return STRAIGHT @ STRAIGHT - (column @ STRAIGHT) ** 2 / (column @ column) - limit

    return scipy.optimize.brentq(excess, 0.1, 30)


@pytest.mark.parametrize(
    ("kind", "note"),
    [
        ((0, 1e4), "reaches the upper bound"),
        (ldpde.Real(1e-3, 1e4, log=True), "reaches the upper bound"),
        ((0, np.inf), "has no upper end"),
    ],
)
def test_an_interval_that_does_not_close_says_so(kind, note):
    result = curve_fit(saturation, X, STRAIGHT, [kind] * 2, intervals=0.99, **QUICK)
    limit = result.fun * (1 + scipy.stats.f.ppf(0.99, 1, 12) / 12)
    assert result.x[1] < 3 * result.std_errors[0, 1]  # so the errors alone would cross 0
    assert result.intervals[0, 1, 0] == pytest.approx(lower_end_of_half(limit), rel=5e-3)
    assert result.intervals[0, 1, 1] == result._variables.bounds[1, 1]
    assert ("upper end depends on the bound of half" in repr(result)) == ("bound" in note)
    assert note in repr(result)


@pytest.mark.filterwarnings("ignore:The data do not determine")
def test_what_is_undetermined_has_no_interval_and_leaves_the_band():
    def redundant(x, gain, slope, offset):
        return line(x, gain * slope, offset)

    y = line(X, 2, 1) + 0.1 * NOISE
    result = curve_fit(redundant, X, y, [(0.1, 10), (0.01, 99), (-9, 9)], intervals=0.95, **QUICK)
    assert result.intervals[0, 0].tolist() == [0.1, 10]
    plain = curve_fit(line, X, y, [(-9, 9)] * 2, intervals=0.95, **QUICK)
    widening = np.sqrt(12 / 11) * scipy.stats.t.ppf(0.975, 11) / scipy.stats.t.ppf(0.975, 12)
    assert np.ptp(result.intervals[0, 2]) == pytest.approx(
        widening * np.ptp(plain.intervals[0, 1]), 1e-2
    )
    widths = np.ptp(prediction_band(redundant, X, result), axis=0)
    assert_allclose(widths, widening * np.ptp(prediction_band(line, X, plain), axis=0), rtol=1e-2)
    assert np.isinf(prediction_band(lambda x, gain, slope, offset: gain * x, X, result)).all()


def test_a_profile_that_meets_a_better_fit_makes_it_the_answer():
    def residuals(a):
        return [a * a - 1, 0.3 * (a - 1), 1]

    options = {"x0": {"a": -1}, "smallest_basin": 1, "absolute_sigma": True, "random_state": 0}
    assert ldpde.least_squares(residuals, {"a": (-9, 9)}, **options).x < 0
    result = ldpde.least_squares(residuals, {"a": (-9, 9)}, intervals=0.95, **options)
    assert result.success
    assert_allclose(result.optima, [[1]], rtol=1e-5)
    ends = [np.sum(np.square(residuals(end))) for end in result.intervals[0, 0]]
    assert_allclose(ends, 1 + scipy.stats.chi2.ppf(0.95, 1), rtol=1e-2)


def test_the_report_tells_of_an_accepted_fit_beyond_the_intervals():
    def residuals(a):
        return [9 * (a * a - 1), 0.8 * (a - 1)]

    for level in 0.8, 0.95:  # the other fit is worse by 2.55
        options = {"absolute_sigma": True, "intervals": level, "x0": [[-1], [1]]}
        result = ldpde.least_squares(residuals, {"a": (-9, 9)}, **options, **QUICK)
        assert ("also accept a worse fit" in repr(result)) == (level == 0.95)


def test_twins_have_each_others_intervals():
    def decays(x, a, k, b, m):
        return decay(x, a, k, 0) + decay(x, b, m, 0)

    y = decays(X, 3, 2, 1, 0.2) + 0.005 * NOISE
    result = curve_fit(decays, X, y, [(0, 99)] * 4, intervals=0.95, **QUICK)
    assert result.n_twins.tolist() == [2, 2]
    assert_allclose(result.intervals[1], result.intervals[0, [2, 3, 0, 1]])
    assert (np.abs(result.intervals.mean(axis=2) - result.optima) < result.std_errors).all()
    one = curve_fit(decays, X, y, [(0, 99)] * 4, twins=False, **QUICK)
    assert (len(one.optima), one.n_twins.tolist()) == (1, [2])


def test_intervals_follow_an_equality_and_stop_at_an_inequality():
    y, options = line(X, 2, 1) + 0.1 * NOISE, {"intervals": 0.95, **QUICK}
    equal = scipy.optimize.LinearConstraint([[1, -2]], 0, 0)
    result = curve_fit(line, X, y, [(-9, 9)] * 2, constraints=equal, **options)
    margins = scipy.stats.t.ppf(0.975, 13) * result.std_errors[0]
    assert_allclose(result.intervals[0] - result.x[:, None], np.outer(margins, [-1, 1]), rtol=1e-2)
    free = curve_fit(line, X, y, [(-9, 9)] * 2, **options)
    limit = free.x[0] + free.std_errors[0, 0]
    result = curve_fit(line, X, y, [(-9, 9)] * 2, constraints=lambda p: p[0] - limit, **options)
    assert_allclose(result.intervals[0, 0], [free.intervals[0, 0, 0], limit], rtol=1e-4)
    assert "reaches a constraint" in repr(result)


def test_fixed_integer_and_periodic_parameters():
    def wave(x, height, n, phase, level):
        return height * np.sin(n * x + phase) + level

    bounds = [(0, 9), ldpde.Integer(1, 3), ldpde.Real(0, 2 * np.pi, periodic=True), (1, 1)]
    result = curve_fit(wave, X, wave(X, 2, 2, 0, 1) + 0.3 * NOISE, bounds, intervals=0.95, **QUICK)
    assert result.params["n"] == 2
    assert np.isnan(result.intervals[0, 1]).all()
    assert result.intervals[0, 3].tolist() == [1, 1]
    margin = scipy.stats.t.ppf(0.975, 11) * result.std_errors[0, 2]
    assert_allclose(result.intervals[0, 2] - result.x[2], [-margin, margin], rtol=0.05)


@pytest.mark.parametrize("options", [{"n_jobs": 2, "asynchronous": True}, {"vectorized": True}])
def test_other_ways_to_evaluate_give_the_same_intervals(fit, options):
    from joblib import parallel_config

    with parallel_config(backend="threading"):
        result = curve_fit(decay, X, Y, BOUNDS, intervals=0.95, **options, **QUICK)
    assert_allclose(result.intervals, fit.intervals, rtol=1e-3)


def test_the_journal_serves_the_intervals(fit, tmp_path):
    calls = []

    def counted(x, amount, rate, level):
        calls.append(rate)
        return decay(x, amount, rate, level)

    for level in None, 0.95, 0.95:
        result = curve_fit(counted, X, Y, BOUNDS, intervals=level, journal=tmp_path / "j", **QUICK)
        assert len(calls) == result.nfev
    assert_array_equal(result.intervals, fit.intervals)


def test_a_search_that_spends_its_budget_leaves_enough_for_the_intervals(fit):
    options = {"max_evals": 2000, "early_stopping": False, "random_state": 0}
    result = curve_fit(decay, X, Y, BOUNDS, intervals=0.95, **options)
    assert result.success
    assert result.nfev <= 2000
    assert_allclose(result.intervals, fit.intervals, rtol=1e-3)


def test_a_run_that_is_cut_short_has_provisional_errors(fit):
    for budget in range(20, 200, 4):
        options = {"x0": 1.2 * fit.x, "smallest_basin": 1, "max_evals": budget}
        result = curve_fit(decay, X, Y, BOUNDS, **options, random_state=0)
        if result.fun < 1.01 * fit.fun:
            break
    assert (result.success, result.provisional.tolist()) == (False, [True])
    assert_allclose(result.std_errors, fit.std_errors, rtol=0.2)
    assert "provisional" in repr(result)


def test_an_exact_fit_has_intervals_of_no_width():
    result = curve_fit(decay, X, decay(X, 3, 0.7, 0.5), BOUNDS, intervals=0.95, **QUICK)
    assert result.success
    assert_allclose(result.intervals[0].T, [[3, 0.7, 0.5]] * 2, rtol=1e-9)


def test_a_band_needs_a_level_and_the_sigma_of_new_observations(fit):
    with pytest.raises(ValueError, match="level must be a number in"):
        prediction_band(decay, X, fit, level=95)
    weighted = curve_fit(decay, X, Y, BOUNDS, sigma=X, absolute_sigma=True, **QUICK)
    with pytest.raises(ValueError, match="unequal sigma"):
        prediction_band(decay, X, weighted, observations=True)
    curve = np.ptp(prediction_band(decay, X, weighted), axis=0) / 2
    new = np.ptp(prediction_band(decay, X, weighted, observations=True, sigma=X), axis=0) / 2
    assert_allclose(new, np.hypot(curve, 1.959964 * X), rtol=1e-4)
