"""What the pictures of a fit draw."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ldpde
from ldpde import curve_fit, plot

Figure = pytest.importorskip("matplotlib.figure").Figure

QUICK = {"smallest_basin": 0.2, "random_state": 0}
X = np.linspace(1, 8, 15)
NOISE = np.random.default_rng(2).normal(size=15)


def decay(x, amount, rate):
    return amount * np.exp(-rate * x)


Y = decay(X, 3, 0.5) + 0.1 * NOISE


@pytest.fixture(scope="module")
def fit():
    return curve_fit(decay, X, Y, [(0, 99)] * 2, intervals=0.95, **QUICK)


def new_axes():
    return Figure().add_subplot()


def curves(ax):
    return [line for line in ax.lines if line.get_linestyle() != "None"]


def residuals(ax):
    return ax.figure.axes[-1].lines[:-1]


@pytest.mark.parametrize("observations", [False, True])
def test_the_band_is_the_prediction_band(fit, observations):
    ax = plot.fits(decay, X, Y, fit, band=0.9, observations=observations, ax=new_axes())
    corners = ax.collections[-1].get_paths()[0].vertices
    ends = ldpde.prediction_band(decay, [1], fit, level=0.9, observations=observations)
    assert_allclose(np.unique(corners[corners[:, 0] == 1, 1]), np.ravel(ends))
    assert ax.get_xscale() == "linear"


def test_aliases_work_names_stay_text_and_missing_points_are_left_out(fit):
    y = pytest.importorskip("pandas").Series(Y, name="$a_$").mask(X == 1)
    ax = plot.fits(decay, X, y, fit, ax=new_axes(), lw=4, ls=":", c="red")
    (curve,) = curves(ax)
    assert (curve.get_linewidth(), curve.get_linestyle(), curve.get_color()) == (4, ":", "red")
    assert_allclose(residuals(ax)[0].get_xydata().T, [X[1:], (Y - decay(X, *fit.x))[1:]])
    ax.figure.draw_without_rendering()


def test_complex_data_over_decades():
    def impedance(frequency, resistance, delay):
        return resistance / (1 + 1j * frequency * delay)

    x = np.geomspace(0.01, 1e3, 15)
    z = impedance(x, 2, 0.3) + 0.02 * (NOISE + 1j * NOISE[::-1])
    result = curve_fit(impedance, x, z, [(0, 99)] * 2, **QUICK)
    ax = plot.fits(impedance, x, z, result, band=0.95, ax=new_axes())
    misfit = z - impedance(x, *result.x)
    assert ax.get_xscale() == "log"
    assert_allclose([line.get_ydata() for line in residuals(ax)], [misfit.real, misfit.imag])
    (arc,) = curves(plot.fits(impedance, x, z, result, complex_plane=True, ax=new_axes()))
    radius = result.x[0] / 2
    assert_allclose(np.hypot(arc.get_xdata() - radius, arc.get_ydata()), radius)


def test_counts_in_bins_have_the_roots_of_their_deviances():
    def binned(edges, amount, rate):
        return -np.diff(decay(edges, amount, rate))

    counts = np.random.default_rng(0).poisson(binned(X, 100, 0.5))
    result = curve_fit(binned, X, counts, [(0, 999)] * 2, loss="poisson", **QUICK)
    x, roots = residuals(plot.fits(binned, X, counts, result, ax=new_axes()))[0].get_data()
    assert_allclose(x, X[1:] - 0.25)
    assert roots @ roots == pytest.approx(result.fun)
    assert (np.sign(roots) == np.sign(counts - binned(X, *result.x))).all()


def test_a_profile_crosses_its_limit_at_the_ends_of_the_interval(fit):
    panels = plot.profiles(fit, ax=new_axes())
    assert [panel.get_xlabel() for panel in panels] == ["amount", "rate"]
    for panel, ends in zip(panels, fit.intervals[0], strict=True):
        (x, rises), limit = panel.lines[0].get_data(), panel.lines[-1].get_ydata()[0]
        assert_allclose(x[rises <= limit][[0, -1]], ends, atol=0.015 * np.ptp(ends))
    with pytest.raises(ValueError, match="no profile of 'speed'"):
        plot.profiles(fit, parameters=["speed"])
    with pytest.raises(ValueError, match="fit with intervals"):
        plot.profiles(curve_fit(decay, X, Y, [(0, 99)] * 2, **QUICK))
