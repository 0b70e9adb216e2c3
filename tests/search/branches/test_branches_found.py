"""Whole branches and their folds, against algebra."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import ldpde

SYSTEMS = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/problems/branch_systems.py"))
CASES, faults, one, real = (SYSTEMS[name] for name in ("CASES", "faults", "one", "real"))
# One of each kind of difficulty. The benchmark runs them all.
CHOSEN = [
    "s curve in a wide box",
    "duffing, sharp",
    "ring, small",
    "neighbours",
    "near miss",
    "half a pitchfork",
    "binding, nanomolar",
    "folds close together",
    "inscribed circle",
    "transcritical",
    "three lines through a point",
    "double trivial branch",
    "stiff",
    "ignition",
    "function ends",
    "jump",
    "diamond",
    "logarithms",
    "pendulum",
    "crank",
    "single precision",
]

pytestmark = pytest.mark.filterwarnings("ignore:.*(NaN|encountered in):RuntimeWarning")


def find(f, bounds, **options):
    return ldpde.find_branches(
        f, bounds, **{"along": -1, "random_state": 0, "smallest_basin": 0.1} | options
    )


@pytest.mark.parametrize("name", CHOSEN)
def test_every_branch_and_fold_is_found_once(name):
    case = CASES[name]
    result = find(case.f, case.bounds)
    assert faults(case, result) == []
    assert result.success


def test_a_stirred_tank_has_a_closed_branch_of_roots_with_their_jacobians():
    def tank(a, b, time):
        return (1 - a) / time - a * b * b, (0.005 - b) / time + a * b * b - 0.05 * b

    bounds = {"a": (0, 1), "b": (0, 1.1), "time": ldpde.Real(1, 1000, log=True)}
    result = find(tank, bounds, along="time", smallest_basin=None)
    assert result.success
    assert result.nfev < 15_000
    assert result.ends == [("bound", "bound"), ("closed", "closed")]
    assert (result.branches[1][0] == result.branches[1][-1]).all()
    for points, jacobians in zip(result.branches, result.jacobians, strict=True):
        a, b, time = points.T
        assert np.abs(tank(a, b, time)).max() < 1e-14
        exact = [[-1 / time - b * b, -2 * a * b], [b * b, 2 * a * b - 0.05 - 1 / time]]
        np.testing.assert_allclose(jacobians, np.transpose(exact, (2, 0, 1)), 1e-6, 1e-9)
    a, b, time = result.folds.T
    determinants = (1 / time + b * b) * (0.05 + 1 / time - 2 * a * b) + 2 * a * b**3
    assert len(determinants) == 2
    assert np.abs(determinants).max() < 1e-9


def test_straight_lines_between_the_points_stay_on_a_small_flat_ellipse():
    ellipse = one(lambda x, p: ((x - 5) / 0.01) ** 2 + (p - 1) ** 2 - 1)
    (points,) = find(ellipse, [(0, 10), (-5, 5)]).branches
    middles = (points[1:] + points[:-1]) / 2
    assert np.abs(np.hypot((middles[:, 0] - 5) / 0.01, middles[:, 1] - 1) - 1).max() < 3e-3


def test_a_spike_that_a_step_passes_over_is_traced_for_its_tails():
    spike = one(lambda x, p: x - p - 1e-8 / ((p - 1.3) ** 2 + 1e-8))
    assert find(spike, [(0, 5), (0, 3)]).at(1.3)[:, 0] == pytest.approx([2.3], rel=1e-4)


def test_a_spike_without_tails_joins_its_branch_once_a_descent_reaches_it():
    spike = one(lambda x, p: x - p - np.exp(-(((p - 1.3) / 1e-4) ** 2)))
    result = find(spike, [(0, 5), (0, 3)], x0=[[0.5, 0.5], [2.3, 1.3]], smallest_basin=1)
    assert len(result.branches) == 1
    assert result.at(1.3)[:, 0] == pytest.approx([2.3], rel=1e-4)


def test_a_crossing_leads_on_to_the_other_branch():
    result = find(CASES["buckling"].f, CASES["buckling"].bounds, x0=[0, 0.5], smallest_basin=1)
    assert len(result.branches) == 4


def test_a_function_that_fails_at_odd_points_keeps_its_branch_whole():
    flaky = one(lambda x, p: x**3 - x - p if hash((x, p)) % 20 else np.nan)
    result = find(flaky, [(-3, 3), (-3, 3)])
    assert (result.success, len(result.branches), len(result.folds)) == (True, 1, 2)
    assert result.at(0.1)[:, 0] == pytest.approx(np.sort(real(1, 0, -1, -0.1)), rel=1e-4)


@pytest.mark.parametrize(
    "f",
    [
        lambda v: [v[0] * v[2] - v[1], v[1] - v[0] * v[2]],
        lambda v: [v @ v - 1, (v @ v - 1) * (4 + v[0])],
    ],
    ids=["conserved total", "sphere"],
)
def test_a_surface_is_reported_as_such(f):
    with pytest.warns(RuntimeWarning, match="form a surface around x0="):
        result = find(f, [(-3, 3)] * 3)
    assert (result.success, result.stop_reason, result.branches) == (False, "surface", [])


def test_a_curve_of_double_roots_is_no_success():
    with pytest.warns(RuntimeWarning, match="could not be followed"):
        result = find(one(lambda x, p: (x - p) ** 2), [(-3, 9), (1, 3)], smallest_basin=0.3)
    assert (result.success, result.stop_reason) == (False, "untraceable")


def test_a_lone_root_is_a_branch_of_one_point():
    result = find(one(lambda x, p: (x - 1) ** 2 + (p - 2) ** 2), [(0, 3)] * 2, smallest_basin=0.5)
    assert result.ends == [("point", "point")]
    np.testing.assert_allclose(result.branches[0], [[1, 2]], atol=1e-7)


def test_a_system_without_roots_gives_an_empty_result():
    result = find(one(lambda x, p: x * x + p * p + 1), [(-3, 3)] * 2)
    assert (result.success, result.stop_reason) == (False, "no_root")
    assert result.at(0).shape == result.folds.shape == (0, 2)
    assert "0 branches" in repr(result)
    assert result.to_frame().empty
