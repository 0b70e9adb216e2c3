"""Named, logarithmic, periodic and complex variables; the Jacobians; and the table."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import cos, pi, sin
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.special import lambertw
from support import Counted, assert_same_result
from systems import BOX, CROSSINGS, assert_roots, parabolas, solve

import ldpde
from ldpde import Integer, Real

NAMED = {"x": (-6, 6), "y": (-6, 6)}
SQUARE = [(-3 - 3j, 3 + 3j)]


def by_name(x, y):
    return x * x + y - 11, x + y * y - 7


def test_names_change_no_evaluation():
    seen, f = [], Counted(parabolas)
    plain = solve(f, BOX, x0=[1, 2], constraints=lambda p: -p[0])
    named = solve(
        lambda x, y: seen.append([x, y]) or by_name(x, y),
        NAMED,
        x0={"y": 2, "x": 1},
        constraints=lambda x, y: -x,
    )
    assert_array_equal(seen, f.points)
    assert_array_equal(named.roots, plain.roots)
    assert (plain.names, named.names) == (("x0", "x1"), ("x", "y"))


def test_the_table():
    result = solve(by_name, NAMED)
    frame = result.to_frame()
    assert list(frame) == ["x", "y", "residual", "isolated"]
    assert_array_equal(frame[["x", "y"]], result.roots)
    assert "4 roots:\n          x         y\n" in repr(result)
    assert "<th>y</th>" in result._repr_html_()
    assert solve(lambda x: x * x + 1, {"x": (-1, 1)}).to_frame().shape == (0, 3)


@pytest.mark.parametrize("jac", [None, lambda x, y: {"y": [1, 2 * y], "x": [2 * x, 1]}])
def test_the_jacobian_at_each_root(jac):
    result = solve(by_name, {"x": (-6, 6), "y": Real(1e-3, 1e3, log=True)}, jac=jac)
    assert_roots(result, CROSSINGS[1:3])
    true = [[[2 * x, 1], [1, 2 * y]] for x, y in result.roots]
    assert_allclose(result.jacobians, true, rtol=1e-14 if jac else 1e-5)


def test_jacobians_of_a_fixed_variable_and_in_single_precision():
    result = solve(lambda p: p @ p - 25, [(3, 3), (0, 9)])
    assert_allclose(result.jacobians, [[[np.nan, 8]]], rtol=1e-6)
    result = solve(lambda p: parabolas(p.astype(np.float32)), [(0, 6), (0, 6)])
    assert_allclose(result.jacobians, [[[6, 1], [1, 4]]], rtol=0.05)


def test_logarithmic_variables_keep_every_decade():
    result = solve(lambda x: sin(pi * np.log10(x) / 10), Real(1e-45, 1e45, log=True))
    assert_allclose(result.roots[:, 0], 10.0 ** np.arange(-40, 41, 10), rtol=1e-12)


@settings(max_examples=8)
@given(seam=st.sampled_from([0, pi / 3]) | st.floats(-7, 7), dim=st.integers(1, 2))
def test_moving_the_seam_changes_no_root(seam, dim):
    result = solve(lambda a: sin(3 * a), [Real(seam, seam + 2 * pi, periodic=True)] * dim)
    sixths = result.roots * 3 / pi
    assert_allclose(sixths, sixths.round(), atol=1e-12)
    assert len(np.unique(sixths.round() % 6, axis=0)) == len(sixths) == 6**dim


def test_a_double_root_on_the_seam_is_one_root():
    angles = [Real(0, 2 * pi, periodic=True)] * 2
    assert len(solve(lambda a: (1 - cos(a[0]), sin(a[1])), angles).roots) == 2


@pytest.mark.parametrize("jac", [None, lambda z: 1 - np.exp(-z)])
def test_complex_zeros(jac):
    result = solve(lambda z: z + np.exp(-z), [(-9 - 30j, 9 + 30j)], jac=jac)
    assert_roots(result, lambertw(-1, np.arange(-5, 5)))
    assert result.residuals.dtype == result.x.dtype == complex
    assert_allclose(result.jacobians[:, 0], 1 - np.exp(-result.roots), rtol=1e-13 if jac else 1e-5)


def test_complex_residuals_of_real_unknowns():
    def miss(p):
        return p[0] * np.exp(1j * p[1]) - 2j

    result = solve(miss, [(-3, 3), (-3, 3)], jac=lambda p: np.exp(1j * p[1]) * np.r_[1, 1j * p[0]])
    assert_roots(result, [(-2, -pi / 2), (2, pi / 2)])
    assert (result.roots.dtype, result.residuals.shape) == (float, (2, 1))
    assert_allclose(result.jacobians, [[[-1j, -2]], [[1j, -2]]], atol=1e-14)


def test_a_real_variable_beside_a_complex_one():
    def residuals(z, a):
        assert isinstance(a, float)
        return z * z + a, a * a - 16

    bounds = {"z": SQUARE[0], "a": (0, 9)}
    upper_half = NonlinearConstraint(lambda z, a: z.imag, 0, np.inf)
    result = solve(
        residuals, bounds, x0={"z": 1j, "a": 1}, constraints=upper_half, smallest_basin=0.2
    )
    assert_roots(result, [2j, 4])
    assert result.to_frame().dtypes[:2].tolist() == [complex, float]
    assert_allclose(result.jacobians, [[[4j, 1], [0, 8]]], rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("options", [{"vectorized": True}, {"n_jobs": 2}])
def test_how_complex_residuals_are_evaluated_changes_nothing(options):
    hasty = {"smallest_basin": 0.3}
    assert_same_result(solve(np.cos, SQUARE, **hasty, **options), solve(np.cos, SQUARE, **hasty))


def test_a_journal_of_complex_roots(tmp_path):
    first = solve(np.cos, SQUARE, journal=tmp_path / "j")
    assert_same_result(solve(np.cos, SQUARE, journal=tmp_path / "j"), first)
    assert len(ldpde.read_journal(tmp_path / "j").points) == first.nfev


@pytest.mark.parametrize(
    ("bounds", "options", "message"),
    [
        ({"x": (0, 1), "z": (0, 1)}, {}, "names the variable 'z'"),
        ({"x": (0, 1), "y": Real(0, 1, log=True)}, {}, "variable 'y'.*positive"),
        ({"x": (0, 1), "y": Integer(0, 9)}, {}, "variable 'y' as an Integer"),
        ({"x": (0, 1), "y": (0, 1j, 2)}, {}, "'y' must be two corners"),
        ({"x": (0, 1), "y": (0, 1 + 1j)}, {"x0": [0.5j, 0]}, "complex in variable 'x'"),
        ({"x": (0, 1), "y": (0, 1 + 1j)}, {"x0": [0, 2j]}, "'y.imag'"),
        ({"x": (0, 1), "y": (0, 1j)}, {"constraints": LinearConstraint([1, 1], 0)}, "no order"),
    ],
)
def test_bad_variables_cost_no_evaluation(bounds, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ldpde.find_roots(lambda x, y: pytest.fail("evaluated"), bounds, **options)
