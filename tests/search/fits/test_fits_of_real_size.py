"""Boxes of any width, families of twins, data far from 0, creases, jumps, and the price chosen."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ldpde import Integer, Real, curve_fit, least_squares

pytestmark = pytest.mark.filterwarnings("ignore:f returned NaN")

EXAMPLES = Path(__file__).parents[3] / "examples"
T = np.linspace(0, 10, 40)
NOISE = np.random.default_rng(0).normal(size=len(T))
QUICK = {"smallest_basin": 0.2, "random_state": 0}
ANY = (-np.inf, np.inf)


def decay(t, amount, rate, level):
    return amount * np.exp(-rate * t) + level


def peaks(t, *parameters):
    height, centre, width = np.reshape(parameters, (-1, 3)).T[:, :, None]
    return np.sum(height * np.exp(-(((t - centre) / width) ** 2)), axis=0)


def by_scipy(model, x, y, start):
    best, covariance = scipy.optimize.curve_fit(model, x, y, start, ftol=1e-14, xtol=1e-14)
    return best, np.sqrt(covariance.diagonal())


DECAY = decay(T, 3, 0.5, 1) + 0.02 * NOISE


@pytest.mark.parametrize(
    ("model", "truth"), [(decay, [3, 0.5, 1]), (lambda t, a, b: a**3 * t + b**3, [1.2, -1.5])]
)
def test_the_width_of_the_box_changes_no_fit_and_little_of_its_price(model, truth):
    y = model(T, *truth) + 0.02 * NOISE
    best, errors = by_scipy(model, T, y, truth)
    widths = 1e3, 1e20, 1e100, np.inf
    results = [curve_fit(model, T, y, [(-w, w)] * len(truth), **QUICK) for w in widths]
    for result in results:
        assert result.success
        assert_allclose(result.optima, [best], rtol=1e-6)
        assert_allclose(result.std_errors, [errors], rtol=1e-4)
        assert result.nfev < 5 * results[0].nfev


@settings(max_examples=8)
@given(st.integers(-40, 40), st.integers(-40, 40))
def test_units_change_no_fit(amount_power, rate_power):
    units = np.array([10.0**amount_power, 10.0**rate_power, 1])
    bounds = [(0, 1000 * unit) for unit in units]
    result = least_squares(lambda p: decay(T, *p / units) - DECAY, bounds, **QUICK)
    assert_allclose(result.optima / units, [by_scipy(decay, T, DECAY, [3, 0.5, 1])[0]], rtol=1e-6)


@pytest.mark.parametrize("shape", [lambda u: u, lambda u: np.exp(-u)], ids=["linear", "not"])
def test_plancks_constant_between_minus_one_and_one(shape):
    hertz = np.linspace(5e14, 1e15, len(T))
    y = shape(6.626e-34 * hertz / 4e-19) + 1e-4 * NOISE
    result = curve_fit(lambda f, h: shape(h * f / 4e-19), hertz, y, [(-1, 1)], **QUICK)
    assert result.stop_reason == "converged"
    assert_allclose(result.optima, [[6.626e-34]], rtol=1e-4)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_fit_that_runs_off_is_none_but_an_endless_line_of_fits_is_one():
    y = T + 0.02 * T**2
    saturating = curve_fit(lambda t, a, k: a * t / (k + t), T, y, [(0, np.inf)] * 2, **QUICK)
    assert (saturating.success, saturating.stop_reason) == (False, "no_best_point")
    line = curve_fit(lambda t, a, b: (a - b) * t, T, y, [(0, np.inf)] * 2, **QUICK)
    assert line.stop_reason == "not_isolated"


X = np.linspace(0, 28, 200)
SEVEN = np.ravel([(1 + k % 3, 2 + 4 * k, 0.5 + k / 10) for k in range(7)])
SPECTRUM = peaks(X, *SEVEN) + 0.02 * np.random.default_rng(1).normal(size=len(X))


def test_thousands_of_twins_are_one_sorted_answer():
    bounds = [(0, 100), (0, 28), (0.1, 5)] * 7
    result = curve_fit(peaks, X, SPECTRUM, bounds, smallest_basin=0.7, random_state=0)
    assert result.success
    assert result.n_twins.tolist() == [5040]
    assert_allclose(result.optima, [by_scipy(peaks, X, SPECTRUM, SEVEN)[0]], rtol=1e-5)


def test_ordering_the_terms_makes_no_fit_worse():
    x, y, bounds = X[:112], SPECTRUM[:112], [(0, 100), (0, 16), (0.1, 5)] * 4
    options = {"constraints": lambda p: -np.diff(p[1::3]), "max_evals": 8000, "random_state": 0}
    result = curve_fit(peaks, x, y, bounds, **options)
    assert_allclose(result.optima, [by_scipy(peaks, x, y, SEVEN[:12])[0]], rtol=1e-4)


def test_the_twins_of_a_tone_are_counted_over_signs_and_turns():
    def tone(t, amplitude, rate, phase):
        return amplitude * np.sin(rate * t + phase)

    y, bounds = tone(T, 2, 1.3, 1) + 0.02 * NOISE, [(-9, 9), (0, 3), (0, 4 * np.pi)]
    a, rate, phase = by_scipy(tone, T, y, [2, 1.3, 1])[0]
    every = curve_fit(tone, T, y, bounds, **QUICK).optima
    expected = [((-1) ** k * a, rate, phase + k * np.pi) for k in range(4)]
    assert_allclose(every[every[:, 2].argsort()], expected, rtol=1e-6)
    one = curve_fit(tone, T, y, bounds, twins=False, **QUICK)
    assert one.n_twins.tolist() == [4]
    assert_allclose(one.optima, expected[:1], rtol=1e-6)


def test_twins_that_tell_another_story_are_not_hidden():
    def dose(t, uptake, clearance, volume):
        return (
            uptake
            / (volume * (uptake - clearance))
            * (np.exp(-clearance * t) - np.exp(-uptake * t))
        )

    y = dose(T, 1.8, 0.1, 0.1) + 0.05 * NOISE
    result = curve_fit(dose, T, y, [(0, 100)] * 3, twins=False, **QUICK)
    assert_allclose(np.sort(result.optima[:, 0]), [0.1, 1.8], rtol=0.05)


@pytest.mark.parametrize(
    ("model", "truth", "origin", "bounds", "kept"),
    [
        (lambda t, a, b: a * t + b, [1, 2], 1.7e9, [ANY] * 2, [0]),
        (peaks, [3, 4, 1], 1.7e9, [(0, 99), (1.7e9, 1.7e9 + 10), (0, 99)], [0, 2]),
        (
            lambda t, a, rate, phase: a * np.sin(rate * t + phase),
            [1, 2, 1],
            2454290,
            [(0, 9), (1.8, 2.2), Real(0, 2 * np.pi, periodic=True)],
            [0, 1],
        ),
    ],
    ids=["line", "peak", "tone"],
)
def test_dates_give_the_fit_and_the_errors_of_times_from_zero(model, truth, origin, bounds, kept):
    y = model(T, *truth) + 0.03 * NOISE
    best, errors = by_scipy(model, T, y, truth)
    result = curve_fit(model, origin + T, y, bounds, **QUICK)
    assert result.stop_reason == "converged"
    assert_allclose((result.x - best)[kept] / errors[kept], 0, atol=0.05)
    assert_allclose(result.std_errors[0, kept], errors[kept], rtol=0.01)


@pytest.mark.parametrize(
    "model",
    [
        lambda x, knot, level, a, b: level + np.where(x < knot, a, b) * (x - knot),
        lambda x, a, b, c, d: np.minimum(a + b * x, c + d * x),
    ],
    ids=["along an axis", "oblique"],
)
def test_a_broken_line_whose_best_knot_lies_on_a_datum(model):
    x, y = np.arange(7.0), np.array([0, 1, 2, 3.5, 3, 3, 3])
    design = np.c_[np.ones(7), np.minimum(x - 3, 0), np.maximum(x - 3, 0)]
    result = curve_fit(model, x, y, [(-6, 6)] * 4, smallest_basin=0.1, random_state=0)
    assert result.success
    assert_allclose(
        model(x, *result.x), design @ np.linalg.lstsq(design, y, rcond=None)[0], atol=1e-4
    )


def test_a_jump_lies_between_two_data():
    x = np.arange(400.0)
    y = 3.0 * (x >= 123) + 0.1 * np.random.default_rng(2).normal(size=len(x))
    bounds = [(0, 400), (-99, 99), (-99, 99)]
    result = curve_fit(lambda x, at, a, b: np.where(x < at, a, b), x, y, bounds, **QUICK)
    assert result.stop_reason == "converged"
    assert_allclose(result.optima, [(122.5, y[:123].mean(), y[123:].mean())], rtol=1e-6)


def test_integer_amplitudes_cost_a_small_factor():
    def decays(t, a, k, b, m):
        return decay(t, a, k, 0) + decay(t, b, m, 0)

    y = decays(T, 30, 2, 12, 0.3) + 0.02 * NOISE
    real = curve_fit(decays, T, y, [(0, 100), (0, 10)] * 2, **QUICK)
    whole = curve_fit(decays, T, y, [Integer(0, 100), (0, 10)] * 2, **QUICK)
    assert sorted(whole.optima[:, 0]) == [12, 30]
    assert whole.nfev < 5 * real.nfev


def test_one_descent_from_x0_costs_about_what_scipy_does():
    calls = []
    best, _ = by_scipy(lambda *p: calls.append(None) or decay(*p), T, DECAY, [1, 1, 0.5])
    result = curve_fit(decay, T, DECAY, [ANY] * 3, x0=[1, 1, 0.5], smallest_basin=1)
    assert (result.success, result.smallest_basin) == (True, 1)
    assert_allclose(result.optima, [best], rtol=1e-6)
    assert result.nfev < 3 * len(calls)


def test_a_better_fit_in_a_fifth_of_the_box_is_rarely_missed():
    """Elsewhere the model is exactly linear, and solving for that would leave the hidden basin."""

    def residuals(p):
        wide, steep = p - 0.25, 2.35 * (p - 0.8)
        return np.r_[steep, 1] if steep @ steep < wide @ wide + 0.01 else np.r_[wide, 1.01**0.5]

    sample = np.random.default_rng(0).random((2000, 2))
    assert np.mean([residuals(p)[2] == 1 for p in sample]) == pytest.approx(0.2, abs=0.03)
    runs = [
        least_squares(residuals, [(0, 1)] * 2, **QUICK | {"random_state": s}) for s in range(40)
    ]
    assert sum(result.fun > 1.005 for result in runs) <= 4


def test_the_examples_find_scipys_fits():
    spectrum = runpy.run_path(str(EXAMPLES / "spectrum.py"))
    problem = [spectrum[name] for name in ("spectrum", "SHIFT", "COUNTS", "TRUTH")]
    best, _ = scipy.optimize.curve_fit(*problem, sigma=problem[2] ** 0.5, ftol=1e-14)
    assert_allclose(spectrum["result"].optima, [best], rtol=1e-4)
    epidemic = runpy.run_path(str(EXAMPLES / "epidemic.py"))
    best, _ = by_scipy(*(epidemic[name] for name in ("sick", "DAYS", "SICK")), [2, 3, 0.5])
    assert_allclose(epidemic["result"].optima, [best], rtol=1e-4)
