"""Every root, once, and nothing else."""

import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy import cos, exp, pi, sin, sqrt, tan
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from systems import BOX, CROSSINGS, assert_roots, parabolas, solve

import ldpde

PROJECT = Path(__file__).parents[3]
SQUARE = [(-2, 2)] * 2


def test_lagrange_points_between_two_poles():
    def pull(point):
        x, y = point
        r, s = np.hypot(x + 0.7, y) ** 3, np.hypot(x - 0.3, y) ** 3
        return x - 0.3 * (x + 0.7) / r - 0.7 * (x - 0.3) / s, y - 0.3 * y / r - 0.7 * y / s

    brackets = (-2, -0.71), (-0.69, 0.29), (0.31, 2)
    in_line = [(brentq(lambda x: pull((x, 0))[0], *ends, xtol=1e-15), 0) for ends in brackets]
    assert_roots(solve(pull, SQUARE), [*in_line, (-0.2, sqrt(0.75)), (-0.2, -sqrt(0.75))])


@pytest.mark.parametrize("seed", [22, 28])
def test_small_basins_beside_a_pole_are_not_given_up_early(seed):
    system = runpy.run_path(str(PROJECT / "benchmarks/problems/root_systems.py"))["SYSTEMS"][
        "earth-moon"
    ]
    until_all = {"callback": lambda now: len(now.roots) == 5, "random_state": seed}
    assert solve(system.residuals, system.bounds, **until_all).stop_reason == "callback"


def test_square_well_with_a_pole_and_nan():
    def well(z):
        return z * tan(z) - sqrt(18 - z * z)

    result = solve(well, (0, 5))
    assert_roots(result, [brentq(well, *ends, xtol=1e-15) for ends in [(1, 1.5), (3, 4)]])
    assert result.n_failed > 0


def test_double_roots_on_the_boundary():
    assert_roots(solve(lambda t: 3 - 3 * cos(t) ** 2, (0, 2 * pi)), [0, pi, 2 * pi], atol=1e-7)


def test_planar_arm():
    def miss(joints):
        angles = np.cumsum(joints)
        return [3, 2, 1] @ cos(angles) - 4, [3, 2, 1] @ sin(angles) - 2, sin(angles[2] / 2)

    shoulder = 2 * np.arctan(2 / 3)
    expected = [(0, pi / 2, -pi / 2), (shoulder, -pi / 2, pi / 2 - shoulder)]
    assert_roots(solve(miss, [(-pi, pi)] * 3), expected)


def test_least_residual_is_no_root():
    result = solve(lambda x: x * x + 1, (-3, 3))
    assert result.roots.shape == result.residuals.shape == (0, 1)
    assert (result.stop_reason, result.success, result.status) == ("no_root", False, 2)
    assert abs(result.x[0]) < 0.05


IMPOSTORS = {
    "low minimum": (lambda x: x * x + 1e-12, (-3, 3)),
    "low minimum after cancellation": (lambda x: 1 - cos(x) + 1e-11, (-3, 3)),
    "flat minimum": (lambda x: (x - 0.3) ** 8 + 1e-27, (-1, 1)),
    "kink": (lambda x: abs(x - 0.3) + 1e-9, (-3, 3)),
    "curves that almost touch": (lambda p: (p[1] - p[0] ** 2 - 1e-9, p[1]), SQUARE),
    "pole": (lambda x: 1 / (x - 0.3), (-1, 1)),
    "small jump": (lambda x: x - 0.3 + np.where(x > 0.3, 1e-7, -1e-7), (-1, 1)),
    "stairs": (lambda x: np.floor(10 * x) - 2.5, (-1, 1)),
    "penalty cliff": (lambda p: (1e12 if p[0] < 0.5 else p[0], p[1]), SQUARE),
    "just outside": (lambda x: x - 1 - 1e-9, (0, 1)),
    "fading tail": (lambda x: exp(-x), (0, 200)),
    "underflow": (lambda x: exp(-x * x), (-50, 50)),
    "almost consistent": (lambda p: (*parabolas(p), p[0] - 3 + 1e-8), BOX),
}


@pytest.mark.parametrize("name", IMPOSTORS)
def test_no_false_root(name):
    assert len(solve(*IMPOSTORS[name], max_evals=1200).roots) == 0


def seven_in_a_ring(point):
    value = (complex(*point) - 0.3) ** 7 - 1e-21
    return value.real, value.imag


RING = 0.3 + 1e-3 * exp(2j * pi * np.arange(7) / 7)
STEPS = 1e-4 * np.arange(5)
HALF_WIDTH = 0.002 * sqrt(np.log(2))
HARD = {
    "unequal scales": (lambda p: parabolas(p) * [1e12, 1e-12], BOX, CROSSINGS, 1e-12),
    "huge box": (parabolas, [(-1e6, 1e6)] * 2, CROSSINGS, 1e-9),
    "box far from 0": (lambda p: parabolas(p - 1e8), np.add(BOX, 1e8), CROSSINGS + 1e8, 1e-7),
    "single precision": (lambda p: parabolas(p.astype(np.float32)), BOX, CROSSINGS, 1e-6),
    "cancellation": (lambda p: parabolas(p) + 1e7 - 1e7 + 1e-10, BOX, CROSSINGS, 1e-8),
    "overdetermined": (lambda p: (*parabolas(p), p[0] * p[1] - 6), BOX, [3, 2], 1e-14),
    "all double": (lambda p: parabolas(p) ** 2, BOX, CROSSINGS, 1e-9),
    "triple, expanded": (lambda x: np.polyval([1, -2, 0, 2, -1], x), (-3, 3), [-1, 1], 1e-4),
    "tangent": (lambda p: (p @ p - 1, p.sum() - sqrt(2)), SQUARE, [sqrt(0.5)] * 2, 1e-7),
    "cube root": (lambda x: np.cbrt(x - 0.3), (-1, 1), [0.3], 1e-12),
    "edge of NaN": (lambda x: sqrt(0.7 - x * x), (-2, 2), [-sqrt(0.7), sqrt(0.7)], 1e-12),
    "between jumps": (lambda x: x % 1 - 0.5, (0, 3.2), [0.5, 1.5, 2.5], 1e-14),
    "corners": (lambda p: sin(pi * p), [(0, 1)] * 2, [0, 0, 0, 1, 1, 0, 1, 1], 1e-14),
    "close pair": (lambda p: (p[1] - p[0] ** 2 + 1e-12, p[1]), SQUARE, [-1e-6, 0, 1e-6, 0], 1e-10),
    "close five": (lambda x: np.prod(x - 0.3 - STEPS), (-1, 1), 0.3 + STEPS, 1e-14),
    "close seven": (seven_in_a_ring, SQUARE, np.c_[RING.real, RING.imag], 1e-13),
    "beside a double": (lambda x: (x - 0.3) ** 2 * (x - 0.3001), (-1, 1), [0.3, 0.3001], 1e-9),
    "needle": (
        lambda x: (x + 0.5) * (1 - 2 * exp(-(((x - 0.3) / 0.002) ** 2))),
        (-1, 1),
        [-0.5, 0.3 - HALF_WIDTH, 0.3 + HALF_WIDTH],
        1e-14,
    ),
    "crowding": (lambda x: sin(1 / x), (0.01, 1), 1 / (pi * np.arange(1, 32)), 1e-14),
    "hundreds": (
        sin,
        [(-23, 23)] * 2,
        pi * np.array([*itertools.product(range(-7, 8), repeat=2)]),
        1e-13,
    ),
}


@pytest.mark.parametrize("name", HARD)
def test_every_root_once(name):
    residuals, bounds, expected, atol = HARD[name]
    result = solve(residuals, bounds)
    assert_roots(result, expected, atol)
    assert result.stop_reason == "converged"


def test_a_curve_is_sampled_and_a_root_beside_it_is_still_found():
    with pytest.warns(RuntimeWarning, match="not isolated"):
        result = solve(lambda p: (p @ p - 1) * (p - 0.2), SQUARE)
    assert (result.stop_reason, result.isolated, result.success) == ("not_isolated", False, True)
    on_circle = np.abs(np.hypot(*result.roots.T) - 1) < 1e-12
    assert on_circle.sum() >= 5
    assert_allclose(result.roots[~on_circle], [[0.2, 0.2]])


@pytest.mark.parametrize(
    "residuals",
    [lambda p: p @ p - 1, lambda p: (max(p[0], 0), 0), lambda p: (0, 0), lambda p: [p[0] - 1] * 2],
    ids=["too few equations", "plateau", "constant", "ignored variable"],
)
def test_roots_that_are_not_isolated_end_promptly(residuals):
    with pytest.warns(RuntimeWarning, match="not isolated"):
        result = solve(residuals, SQUARE)
    assert result.stop_reason == "not_isolated"
    assert result.nit < 250  # the least that the default asks for
    assert 2 <= len(result.roots) <= 100
    assert_allclose([residuals(x) for x in result.roots], 0, atol=1e-14)


@pytest.mark.parametrize("name", ["reactors", "kearfott", "puma"])
def test_published_numbers_of_roots(name):
    system = runpy.run_path(str(PROJECT / "benchmarks/problems/root_systems.py"))["SYSTEMS"][name]
    result = solve(system.residuals, system.bounds)
    assert (
        len(np.unique(result.roots.round(6) + 0.0, axis=0)) == len(result.roots) == system.n_roots
    )
    assert_allclose([system.residuals(x) for x in result.roots], 0, atol=1e-13)


def test_many_roots_beside_poles_are_resolved_within_the_default_budget():
    result = ldpde.find_roots(lambda x: tan(x) - x, [(1, 600)], vectorized=True, random_state=0)
    brackets = [(k * pi, (k + 0.5) * pi) for k in range(1, 191)]
    expected = [brentq(lambda x: sin(x) - x * cos(x), *bracket) for bracket in brackets]
    assert result.success
    assert_allclose(np.sort(result.roots[:, 0]), expected, rtol=1e-10)
