"""Covariances, undetermined parameters, the test of confidence, and how they are shown."""

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ldpde
from ldpde import curve_fit, least_squares
from ldpde._statistics.measure import Measure

pytestmark = pytest.mark.filterwarnings("ignore:f returned NaN")

QUICK = {"smallest_basin": 0.2, "random_state": 0}
X = np.linspace(0, 10, 40)
NOISE = np.random.default_rng(1).normal(size=len(X))


def decay(x, amount, rate):
    return amount * np.exp(-rate * x)


Y = decay(X, 3, 0.5) + 0.02 * NOISE
CORRELATED = 4e-4 * 0.6 ** np.abs(np.subtract.outer(range(len(X)), range(len(X))))


@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize("sigma", [None, 0.3, 0.01 + X / 100, CORRELATED])
def test_covariances_are_scipys(sigma, absolute_sigma):
    options = {"sigma": sigma, "absolute_sigma": absolute_sigma}
    result = curve_fit(decay, X, Y, [(0, 1e4)] * 2, **QUICK, **options)
    expected, covariance = scipy.optimize.curve_fit(decay, X, Y, [3, 0.5], ftol=1e-14, **options)
    assert_allclose(result.optima, [expected], rtol=1e-6)
    assert_allclose(result.covariances, [covariance], rtol=1e-4)
    assert_allclose(result.std_errors**2, [covariance.diagonal()], rtol=1e-4)
    assert not result.undetermined.any()
    assert not result.at_bounds.any()


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 5), st.floats(0, 5))
def test_linear_models_of_any_scale_agree_with_linear_algebra(seed, dim, widening):
    rng = np.random.default_rng(seed)
    scales = 10 ** rng.uniform(-8, 8, dim)
    design = np.vander(np.linspace(1, 2, 20), dim)
    y = design @ rng.normal(size=dim) + 1e-3 * rng.normal(size=20)
    expected, (least,), *_ = np.linalg.lstsq(design, y, rcond=None)
    reach = 2 * np.abs(expected).max() * 10**widening * scales
    result = least_squares(lambda p: design @ (p / scales) - y, np.c_[-reach, reach], **QUICK)
    errors = np.linalg.norm(np.linalg.pinv(design), axis=1) * np.sqrt(least / (20 - dim))
    assert result.success
    assert_allclose((result.optima / scales - expected) / errors, np.zeros((1, dim)), atol=1e-3)
    assert_allclose(result.std_errors / scales, [errors], rtol=1e-3)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 6))
def test_bounded_linear_models_agree_with_an_active_set_method(seed, dim):
    rng = np.random.default_rng(seed)
    design, y = rng.normal(size=(12, dim)) + 2, 3 * rng.normal(size=12)
    bounds = np.sort(rng.normal(size=(dim, 2)))
    expected = scipy.optimize.lsq_linear(design, y, bounds.T, method="bvls")
    result = least_squares(lambda p: design @ p - y, list(map(tuple, bounds)), **QUICK)
    assert_allclose(result.optima, [expected.x], atol=1e-6)
    assert result.at_bounds[0].tolist() == (expected.active_mask != 0).tolist()


@pytest.mark.parametrize(
    ("amount", "note"),
    [
        (lambda a, b: a * b, "the data fix only a * b"),
        (lambda a, b: a / b**2, "the data fix only a / b**2"),
        (lambda a, b: a**2 / b, "the data fix only a**2 / b"),
        (lambda a, b: a - b, "the data fix only a - b"),
        (lambda a, b: a + 0.37 * b, "the data fix only a + 0.37 * b"),
    ],
)
def test_a_combination_that_the_data_do_not_split(amount, note):
    def model(x, a, b, rate):
        return decay(x, amount(a, b), rate)

    with pytest.warns(RuntimeWarning, match="do not determine a, b:"):
        result = curve_fit(model, X, Y, [(0.01, 100)] * 3, random_state=0)
    assert (result.stop_reason, result.isolated) == ("not_isolated", False)
    assert (result.undetermined == [True, True, False]).all()
    assert np.isinf(result.std_errors[:, :2]).all()
    # The rate is determined all the same; one more parameter costs a degree of freedom.
    variance = scipy.optimize.curve_fit(decay, X, Y, [3, 0.5])[1][1, 1] * 38 / 37
    assert_allclose(result.covariances[:, 2, 2], variance, rtol=1e-3)
    assert note in repr(result)


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_line_of_fits_is_noticed_although_descents_slide_to_its_end(seed):
    def misfit(p):
        return (p[0] - p[1]) * X - Y

    with pytest.warns(RuntimeWarning, match="do not determine"):
        assert not least_squares(misfit, [(0.01, 100)] * 2, random_state=seed).isolated


def test_a_parameter_without_effect():
    with pytest.warns(RuntimeWarning, match="do not determine idle:"):
        result = curve_fit(
            lambda x, a, k, idle: decay(x, a, k), X, Y, [(0, 99)] * 3, random_state=0
        )
    assert np.isinf(result.std_errors[0]).tolist() == [False, False, True]
    assert "it has no effect here" in repr(result)


def test_fewer_residuals_than_parameters():
    with pytest.warns(RuntimeWarning, match="do not determine x0, x1, x2"):
        result = least_squares(lambda p: [p @ p - 1], [(0.1, 2)] * 3, random_state=0)
    assert not result.isolated
    assert np.isinf(result.std_errors).all()
    assert "trades off against" in repr(result)


def test_no_degree_of_freedom_leaves_the_errors_unknown():
    problem = decay, [0, 1], [3, 2], [(0, 99)] * 2
    assert np.isinf(curve_fit(*problem, random_state=0).std_errors).all()
    known = curve_fit(*problem, sigma=0.1, absolute_sigma=True, random_state=0)
    assert_allclose(known.std_errors, [[0.1, np.hypot(0.1 / 3, 0.1 / 2)]], rtol=1e-6)


def test_a_sharp_line_far_from_zero_has_the_errors_that_it_has_near_zero():
    def line(x, height, centre, width):
        return height / (1 + ((x - centre) / width) ** 2)

    y = line(X, 3, 4, 0.5) + 0.02 * NOISE
    options = {"x0": [2, 50_004.2, 1], "max_evals": 500, "random_state": 0}
    result = curve_fit(line, 50_000 + X, y, [(0, 99), (0, 1e5), (0, 99)], **options)
    covariance = scipy.optimize.curve_fit(line, X, y, [3, 4, 0.5], ftol=1e-14)[1]
    assert_allclose(result.std_errors**2, [covariance.diagonal()], rtol=1e-3)


def test_a_continuum_among_the_fits_kept_is_reported():
    """In the third best fit one decay is over before the second datum, at any high rate."""
    y = decay(X, 3, 2) + decay(X, 1, 0.3) + 0.01 * NOISE
    with pytest.warns(RuntimeWarning, match="not isolated"):
        result = least_squares(
            lambda p: decay(X, *p[:2]) + decay(X, *p[2:]) - y,
            [(0, 999)] * 4,
            keep=3,
            random_state=0,
        )
    assert result.undetermined.any(axis=1).tolist() == [False, False, True]


def test_a_parameter_on_its_bound_is_marked():
    result = curve_fit(decay, X, Y, [(0, 99), (0.6, 99)], random_state=0)
    expected, covariance = scipy.optimize.curve_fit(decay, X, Y, [3, 1], bounds=([0, 0.6], 99))
    assert result.success
    assert result.at_bounds.tolist() == [[False, True]]
    assert_allclose(result.optima, [expected], rtol=1e-6)
    assert_allclose(result.covariances, [covariance], rtol=1e-4)
    assert "at its lower bound" in repr(result)


@given(st.integers(1, 200), st.integers(1, 10**6), st.floats(0.01, 0.99999))
@settings(max_examples=40)
def test_the_thresholds_are_those_of_f_and_chi_square(p, dof, level):
    by_f = p / dof * scipy.stats.f.ppf(level, p, dof)
    assert Measure(False).greatest_accepted(1, level, p, dof) - 1 == pytest.approx(by_f, rel=1e-3)
    by_chi_square = scipy.stats.chi2.ppf(level, p)
    assert Measure(True).greatest_accepted(0, level, p, dof) == pytest.approx(
        by_chi_square, rel=1e-3
    )


@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999])
def test_confidence_returns_the_aliases_that_a_scan_accepts(confidence, absolute_sigma):
    """Nearly even samples can hardly tell a frequency from its aliases."""
    t = np.arange(40) + 0.004 * NOISE[::-1]
    y = np.sin(1.1 * t) + 0.15 * NOISE
    grid = np.linspace(0, 40, 40_001)
    sums = np.sum(((np.sin(grid[:, None] * t) - y) / 0.15) ** 2, axis=1)
    limit = sums.min() * (1 + scipy.stats.f.ppf(confidence, 1, 39) / 39)
    if absolute_sigma:
        limit = sums.min() + scipy.stats.chi2.ppf(confidence, 1)
    is_minimum = (sums < np.roll(sums, 1)) & (sums < np.roll(sums, -1))
    options = {"confidence": confidence, "absolute_sigma": absolute_sigma, "random_state": 0}
    options["smallest_basin"] = 0.01
    result = curve_fit(lambda t, w: np.sin(w * t), t, y, [(0, 40)], sigma=0.15, **options)
    assert result.success
    assert_allclose(np.sort(result.optima.ravel()), grid[is_minimum & (sums <= limit)], atol=1e-3)
    assert np.isfinite(result.std_errors).all()


@pytest.fixture(scope="module")
def mirrored():
    def model(x, amount, root):
        return decay(x, amount, root**2)

    return model, curve_fit(model, X, Y, {"root": (-9, 9), "amount": (0, 99)}, random_state=0)


def test_the_report_has_a_family_once_with_its_errors(mirrored):
    _, result = mirrored
    for text in repr(result), result._repr_html_():
        assert "2 fits, with 38 degrees of freedom" in text
        assert text.count(f"sum of squares {result.fun:.8g}, one of 2 twins") == 1
        assert text.count(f"{result.std_errors[0, 1]:.2g}") == 1
    pytest.importorskip("pandas")
    assert_allclose(result.to_frame()[["root_error", "amount_error"]], result.std_errors)
    assert len(result.to_frame(local=True)) == 2 + len(result.local_optima)


def test_the_plots_show_the_curve_its_residuals_and_the_descents(mirrored):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    model, result = mirrored
    left, right = figure.subplots(1, 2)
    assert ldpde.plot.fits(model, X, Y, result, ax=left) is left
    (curve,) = [line for line in left.lines if "1 twin" in line.get_label()]
    root, amount = result.x
    assert_allclose(curve.get_ydata(), model(curve.get_xdata(), amount, root))
    assert_allclose(figure.axes[-1].lines[0].get_ydata(), Y - model(X, amount, root))
    ends = ldpde.plot.waterfall(result, ax=right).lines[0].get_ydata()
    assert len(ends) == result.nit
    assert (np.diff(ends) >= 0).all()
    assert ends[0] == pytest.approx(result.fun)
    with pytest.raises(TypeError, match="needs the result of least_squares"):
        ldpde.plot.waterfall(ldpde.minimize(abs, [(0, 1)], max_evals=9))


def test_the_labels_of_the_residuals_lie_within_the_figure(mirrored):
    figure = pytest.importorskip("matplotlib.figure").Figure(layout="constrained")
    model, result = mirrored
    ldpde.plot.fits(model, X, Y, result, ax=figure.add_subplot())
    figure.draw_without_rendering()
    assert figure.axes[-1].get_tightbbox().min.min() >= 0
