"""Robust losses, counts and likelihoods, against SciPy, iminuit and formulas."""

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ldpde
from ldpde import curve_fit, fit_likelihood, prediction_band
from ldpde._statistics.counts import count_quantile
from ldpde._statistics.losses import ROBUST_LOSSES, PoissonLoss, RobustLoss

QUICK = {"smallest_basin": 0.2, "random_state": 0}
RNG = np.random.default_rng(5)
X = np.linspace(0, 8, 40)


def decay(x, amount, rate, level):
    return amount * np.exp(-rate * x) + level


def slopes(x, amount, rate, level):
    return np.c_[np.exp(-rate * x), -amount * x * np.exp(-rate * x), np.ones(len(x))]


Y = decay(X, 3, 0.7, 0.5) + 0.05 * RNG.normal(size=40) + 2 * np.isin(range(40), [4, 17, 30])
COUNTS = RNG.poisson(decay(X, 12, 0.7, 0.4))
EVENTS = RNG.gamma(3, 2, size=25)


@pytest.mark.parametrize("jac", [None, slopes])
@pytest.mark.parametrize("loss", ROBUST_LOSSES)
def test_robust_fits_are_scipys(loss, jac):
    options = {"loss": loss, "f_scale": 0.1}
    result = curve_fit(decay, X, Y, [(0, 1000)] * 3, jac=jac, **options, **QUICK)
    peer = scipy.optimize.least_squares(
        lambda p: decay(X, *p) - Y, [3, 0.7, 0.5], ftol=1e-14, xtol=1e-14, **options
    )
    assert result.success
    assert_allclose(result.optima, [peer.x], rtol=1e-4)
    assert result.fun == pytest.approx(2 * peer.cost)
    # SciPy scales the same Hessian by the whole loss, which the outliers inflate.
    dispersion = RobustLoss(loss, 0.1).dispersion(peer.fun, 37)
    errors = np.sqrt(dispersion * np.linalg.inv(peer.jac.T @ peer.jac).diagonal())
    assert_allclose(result.std_errors, [errors], rtol=0.01 if loss in ("huber", "soft_l1") else 0.1)


@pytest.mark.parametrize("loss", ROBUST_LOSSES)
def test_the_dispersion_gives_the_true_scatter_of_a_robust_mean(loss):
    rng, robust = np.random.default_rng(0), RobustLoss(loss, 1.5)
    samples = rng.normal(size=(1500, 60)) * np.where(rng.random((1500, 60)) < 0.1, 10, 1)
    means = np.median(samples, axis=1, keepdims=True)
    for _ in range(30):
        pulls = robust.transform(samples - means) * robust.slopes(samples - means)
        means += pulls.mean(axis=1, keepdims=True)
    least, at_truth = (np.square(robust.transform(samples - m)).sum(axis=1) for m in (means, 0))
    dispersions = [robust.dispersion(row, 59) for row in samples - means]
    is_covered = (at_truth - least) / dispersions < scipy.stats.f.ppf(0.95, 1, 59)
    assert 0.93 < is_covered.mean() < 0.97


@given(st.integers(0, 10**6), st.floats(-12, 3), st.sampled_from([-1, 1]))
def test_the_poisson_transform_is_the_root_of_the_deviance(count, decades, sign):
    mean = max(count, 1) * (1 + 10**decades) ** sign
    loss = PoissonLoss(np.array([count], dtype=float))
    residuals = (mean - count) * loss.weights
    expected = 2 * scipy.special.kl_div(count, mean)
    assert loss.transform(residuals) ** 2 == pytest.approx(expected, rel=1e-8, abs=1e-14 * mean)
    step = 1e-6 * mean * loss.weights
    change = loss.transform(residuals + step) - loss.transform(residuals - step)
    assert loss.slopes(residuals) == pytest.approx(change / step / 2, rel=1e-4)


def minuit(nll, start):
    peer = pytest.importorskip("iminuit").Minuit(nll, start)
    peer.errordef, peer.tol, peer.strategy = 0.5, 1e-5, 2
    peer.limits = (0, None)
    peer.migrad().hesse()
    errors = np.sqrt(np.diag(peer.covariance))  # its `errors` are bent by the limits
    peer.minos(cl=0.95)
    return np.array(peer.values), errors, [(e.lower, e.upper) for e in peer.merrors.values()]


def assert_is_minuits(result, nll, start):
    values, errors, ends = minuit(nll, start)
    assert result.success
    assert_allclose(result.optima, [values], rtol=1e-4)
    assert_allclose(result.std_errors, [errors], rtol=0.01)
    assert_allclose(result.intervals[0] - result.x[:, None], ends, rtol=0.01)


def test_counts_with_zeros_are_fitted_as_minuit_does():
    assert (COUNTS == 0).sum() > 5
    result = curve_fit(decay, X, COUNTS, [(0, 1e4)] * 3, loss="poisson", intervals=0.95, **QUICK)
    assert_is_minuits(
        result, lambda p: -scipy.stats.poisson.logpmf(COUNTS, decay(X, *p)).sum(), [12, 0.7, 0.4]
    )
    assert result.fun == pytest.approx(2 * scipy.special.kl_div(COUNTS, decay(X, *result.x)).sum())
    assert result.aic == pytest.approx(result.fun + 6)
    low, high = prediction_band(decay, X, result, observations=True)
    assert (low[-1], high[-1]) == scipy.stats.poisson.interval(0.95, decay(X[-1], *result.x))


def test_a_background_of_no_counts_rests_on_its_bound():
    counts = np.where(X < 4, COUNTS, 0)
    result = curve_fit(decay, X, counts, [(0, 1e4)] * 3, loss="poisson", intervals=0.95, **QUICK)
    assert result.success
    assert result.at_bounds.tolist() == [[False, False, True]]
    assert result.intervals[0, 2, 0] == 0 < result.intervals[0, 2, 1] < 0.3
    assert np.isfinite(result.std_errors[0, :2]).all()


def test_a_mean_that_reaches_zero_is_an_edge_with_right_intervals():
    counts = np.random.default_rng(1).poisson(np.maximum(5 - X, 0))
    result = curve_fit(
        lambda x, a, b: a * x + b, X, counts, loss="poisson", intervals=0.95, **QUICK
    )
    assert result.x[1] == pytest.approx(counts.mean() * 2, rel=1e-2)
    assert not result.undetermined.any()
    ends = [2 * scipy.special.kl_div(counts, b * (1 - X / 8)).sum() for b in result.intervals[0, 1]]
    assert_allclose(np.subtract(ends, result.fun), 3.8415, rtol=1e-2)


@pytest.mark.parametrize("loss", ["poisson", "cauchy"])
def test_a_loss_keeps_the_twins(loss):
    def peaks(x, a, p, b, q):
        return a * np.exp(-((x - p) ** 2)) + b * np.exp(-((x - q) ** 2)) + 0.1

    counts = np.random.default_rng(0).poisson(peaks(X, 30, 2, 10, 6))
    result = curve_fit(peaks, X, counts, [(0, 1e3), (0, 8)] * 2, loss=loss, f_scale=3, **QUICK)
    assert result.n_twins.tolist() == [2, 2]
    assert_allclose(result.std_errors[1], result.std_errors[0, [2, 3, 0, 1]], rtol=1e-3)


@pytest.mark.parametrize("share", [0.025, 0.975])
def test_the_range_of_a_new_count_is_negative_binomial(share):
    means = np.array([0.01, 0.7, 5, 60, 900, 1e6])
    variances = 0.3 * means
    expected = scipy.stats.nbinom.ppf(share, means**2 / variances, 1 / 1.3)
    assert_array_equal(count_quantile(share, means, variances), expected)


def gamma_nll(p):
    with np.errstate(all="ignore"):
        terms = (p[0] - 1) * np.log(EVENTS) - EVENTS / p[1] - p[0] * np.log(p[1])
        return len(EVENTS) * scipy.special.gammaln(p[0]) - terms.sum()


@pytest.mark.filterwarnings("ignore:f returned NaN")
@pytest.mark.parametrize("kind", [(0, 100), (0, None), ldpde.Real(1e-3, 1e3, log=True)])
def test_a_likelihood_is_fitted_as_minuit_does(kind):
    result = fit_likelihood(gamma_nll, [kind] * 2, intervals=0.95, **QUICK)
    assert_is_minuits(result, gamma_nll, [3, 2])
    assert result.aic == pytest.approx(2 * gamma_nll(result.x) + 4)
    assert "negative log-likelihood" in repr(result)


@pytest.mark.parametrize("mean", [lambda a, b: a * b, lambda a, b: a + b, lambda a, b: a])
def test_a_likelihood_names_what_it_does_not_determine(mean):
    def nll(a, b, spread):
        return np.sum(((EVENTS - mean(a, b)) / spread) ** 2 / 2 + np.log(spread))

    names = "b:" if mean(2, 3) == 2 else "a, b:"
    with pytest.warns(RuntimeWarning, match=f"do not determine {names}"):
        result = fit_likelihood(nll, dict.fromkeys(["a", "b", "spread"], (0.1, 20)), **QUICK)
    assert result.std_errors[0, 2] == pytest.approx(EVENTS.std() / np.sqrt(50), rel=0.01)


def test_a_likelihood_with_a_kink_or_an_edge_is_not_called_undetermined():
    events = EVENTS[:24]  # an even number, so that any median between two of them is as good

    def laplace(centre):
        return np.abs(events - centre).sum()

    with pytest.warns(RuntimeWarning, match="not isolated"):
        result = fit_likelihood(laplace, {"centre": (0, 99)}, **QUICK)
    assert 0.1 < result.std_errors[0, 0] < 1

    def uniform(end):
        return 24 * np.log(end) if end >= events.max() else np.inf

    with pytest.warns(RuntimeWarning, match="f returned NaN"):
        result = fit_likelihood(uniform, {"end": (0, 99)}, intervals=0.95, **QUICK)
    assert not result.undetermined.any()
    assert_allclose(result.intervals[0, 0], events.max() * np.exp([0, 3.8415 / 48]), rtol=1e-3)


def test_a_strongly_correlated_likelihood_under_an_equality():
    covariance = np.array([[1, 0.99999, 0], [0.99999, 1, 0], [0, 0, 4]])

    def nll(p):
        return (p - 1) @ np.linalg.solve(covariance, p - 1) / 2

    result = fit_likelihood(nll, [(-20, 20)] * 3, **QUICK)
    assert_allclose(result.covariances, [covariance], rtol=1e-3, atol=1e-4)
    row = np.array([1, 0, 1])
    equal = scipy.optimize.LinearConstraint([row], 3, 3)
    held = fit_likelihood(nll, [(-20, 20)] * 3, constraints=equal, **QUICK)
    pull = covariance @ row
    assert_allclose(held.covariances, [covariance - np.outer(pull, pull) / (row @ pull)], rtol=1e-3)


@pytest.mark.parametrize(("confidence", "n_fits"), [(0.6, 1), (0.95, 2)])
def test_confidence_is_by_the_likelihood_ratio(confidence, n_fits):
    def nll(a):
        return min(8 * (a - 2) ** 2, 1 + 2 * (a + 2) ** 2)

    result = fit_likelihood(nll, {"a": (-5, 5)}, confidence=confidence, **QUICK)
    assert_allclose(result.optima.ravel(), [2, -2][:n_fits], atol=1e-4)
    assert_allclose(result.std_errors.ravel(), [0.25, 0.5][:n_fits], rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"intervals": 0}, "intervals must be"), ({"maximize": True}, "negative of the")],
)
def test_a_likelihood_refuses_bad_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit_likelihood(pytest.fail, [(0, 1)], **options)
