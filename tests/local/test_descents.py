"""Descents, the hill-valley test and the tolerances."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear, rosen
from stepping import run, state_of

from ldpde._local.basin import Basin
from ldpde._local.descent import descend
from ldpde._local.hill_valley import are_apart, share_basin
from ldpde._local.integers import Integers
from ldpde._local.tolerances import Tolerances


def descend_from(f, point):
    point = np.array(point, dtype=float)
    state = state_of(f, 0 * point)
    state.tolerances.note_batch(point[None], np.array([f(point)]))
    steps = descend(state, Basin(point, f(point), 0.05), to_the_end=True)
    return *run(steps, f, state.tolerances), state


@pytest.mark.parametrize("seed", range(5))
def test_a_descent_agrees_with_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(8, 5))
    target = matrix @ rng.uniform(-0.5, 1.5, 5)
    end, spent, _ = descend_from(lambda x: np.sum((matrix @ x - target) ** 2), [0.5] * 5)
    assert end.converged
    assert spent < 400
    np.testing.assert_allclose(end.point, lsq_linear(matrix, target, (0, 1), "bvls").x, atol=1e-6)


def test_a_descent_follows_a_curved_valley_by_its_gradient():
    end, _, state = descend_from(lambda x: rosen(4 * x - 2), [0.2, 0.75])
    np.testing.assert_allclose(end.point, 0.75, atol=1e-6)
    assert (state.smoothness.n_smooth, state.smoothness.n_rough) == (1, 0)


def test_a_descent_from_the_bottom_is_cheap():
    end, spent, _ = descend_from(lambda x: np.sum((x - 0.3) ** 2), [0.3, 0.3])
    assert end.converged
    assert spent < 40


def test_a_cusp_is_left_to_the_evolution_strategy():
    end, _, state = descend_from(lambda x: np.sqrt(np.abs(x - 0.3)).sum(), [0.4, 0.25, 0.37])
    np.testing.assert_allclose(end.point, 0.3, atol=1e-9)
    assert state.smoothness.n_rough == 1


@pytest.mark.parametrize("sizes", [(1000, 1000), (1000, 0)])
def test_settling_follows_a_valley_that_no_single_move_can(sizes):
    def f(x):
        a, b = np.where(sizes, np.floor(1000 * x), 1000 * x)
        return 100 * (a - b) ** 2 + (a - 700) ** 2 / 100

    state = state_of(f, [1 / size if size else 0 for size in sizes])
    start = np.array([0.2005, 0.2005])
    end, spent = run(Integers(state).settle(Basin(start, f(start), 0.01)), f, state.tolerances)
    assert end.converged
    assert np.floor(1000 * end.point[0]) == 700
    assert spent < 5000


def test_only_pairs_without_a_ridge_share_a_basin():
    starts, ends = np.array([[0.2], [0.2]]), np.array([[0.3], [0.8]])
    same, _ = run(
        share_basin(starts, ends, np.full(2, 0.1)), lambda x: np.cos(2 * np.pi * x[0]) ** 2
    )
    assert same.tolist() == [True, False]


def test_a_faint_ridge_counts_only_as_one_clean_hump():
    ends, rng = (np.zeros(1), np.ones(1)), np.random.default_rng(0)
    assert run(are_apart(*ends, 0, 1e-9), lambda x: 1e-15 * x[0] * (1 - x[0]))[0]
    assert not run(are_apart(*ends, 0, 1e-9), lambda x: 1e-15 * rng.random())[0]


def test_the_tolerance_follows_the_scale_of_f_but_not_its_offset():
    def tolerance(values):
        tolerances = Tolerances(None)
        tolerances.note_batch(np.zeros((len(values), 1)), values)
        tolerances.note_sample(values)
        return tolerances.tolerance

    values = np.linspace(0, 1, 20)
    assert tolerance(1e3 + values) / tolerance(values) == pytest.approx(1)
    assert tolerance(1e-9 * values) / tolerance(values) == pytest.approx(1e-9, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(5))
def test_a_descent_reaches_the_end_of_a_very_narrow_rotated_valley(seed):
    rng = np.random.default_rng(seed)
    matrix = np.logspace(0, 5, 4)[:, None] * np.linalg.qr(rng.normal(size=(4, 4)))[0]
    end, _, _ = descend_from(lambda x: 1 + np.sum((matrix @ (x - 0.4)) ** 2), rng.uniform(size=4))
    assert end.converged
    np.testing.assert_allclose(end.point, 0.4, atol=1e-6)


@pytest.mark.parametrize(
    ("f", "is_flat"),
    [
        (lambda x: np.sum((x - 0.4) ** 2 * [1, 100]), False),
        (lambda x: np.sum((x - 0.4) ** 4), True),
        (lambda x: (x[0] - x[1]) ** 2, True),
        (lambda x: (np.sum((x - 0.5) ** 2) - 0.1) ** 2, True),
    ],
    ids=["bowl", "quartic", "line", "ring"],
)
def test_the_shape_of_a_bottom_is_told(f, is_flat):
    for start in np.random.default_rng(0).uniform(size=(20, 2)):
        end, _, _ = descend_from(f, start)
        assert (end.converged, end.flat) == (True, is_flat)


def test_a_saddle_is_no_bottom():
    end, _, _ = descend_from(lambda x: (x[0] - 0.5) ** 2 + np.cos(8 * (x[1] - 0.5)), [0.3, 0.5])
    assert end.value == pytest.approx(-1)
