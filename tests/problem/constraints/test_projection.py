import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog, lsq_linear

from ldpde._problem import Problem
from ldpde._problem.constraints._least_step import LeastStep


@settings(max_examples=80, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 6), st.integers(1, 6))
def test_least_step_meets_the_optimality_conditions_or_none_exists(seed, rows, dim):
    rng = np.random.default_rng(seed)
    normals = rng.normal(size=(rows, dim))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    limits = rng.normal(size=rows) * 0.4
    equal = rng.random(rows) < 0.25
    lower, upper = -rng.random(dim), rng.random(dim)
    step, solved = LeastStep(equal, dim)(normals, limits, lower, upper)

    every_normal = np.vstack([normals, -normals[equal], np.eye(dim), -np.eye(dim)])
    every_limit = np.r_[limits, -limits[equal], upper, -lower]
    assert solved == linprog(np.zeros(dim), every_normal, every_limit, bounds=(None, None)).success
    if solved:
        excess = every_normal @ step - every_limit
        assert excess.max() < 1e-10
        active = np.vstack([every_normal[excess > -1e-10], np.zeros(dim)])
        assert lsq_linear(active.T, -step, (0, np.inf), method="bvls").cost < 1e-18


def seen_by_f(problem, n=100):
    unit = np.random.default_rng(0).random((n, problem.dim))
    batch = problem.batch(problem.place(unit))
    values = batch.search_values(batch.points.sum(axis=1))
    return unit, batch.points, values


SQUARE = [(-2, 2)] * 2


@pytest.mark.parametrize(
    ("bounds", "g"),
    [
        (SQUARE, lambda x: x @ x - 1),
        (SQUARE, lambda x: 1 - x @ x),
        (SQUARE, lambda x: x @ x - 1e-8),
        (SQUARE, lambda x: 1e-20 * (x @ x - 1)),
        (SQUARE, lambda x: (1e6 + x @ x) - 1_000_001),
        (SQUARE, lambda x: abs(x @ x - 1) - 1e-6),
        (SQUARE, lambda x: np.exp(10 * x.sum()) - 1),
        (SQUARE, lambda x: [1e9 * (x[0] - x[1]), 1e-9 * (x[1] + 1)]),
        ([(0, 1)] * 2, lambda x: x[0]),
        ([(-1e6, 1e6)] * 2, lambda x: x @ x - 1),
        ([(1e9 - 2, 1e9 + 2)] * 2, lambda x: np.sum((x - 1e9) ** 2) - 1),
    ],
)
def test_every_point_is_moved_to_where_an_inequality_holds_exactly(bounds, g):
    _, points, values = seen_by_f(Problem(bounds, constraints=g))
    assert np.isfinite(values).all()
    assert max(np.max(g(x)) for x in points) <= 0


@pytest.mark.parametrize(
    "circle",
    [
        NonlinearConstraint(lambda x: x @ x, 1, 1),
        {"type": "eq", "fun": lambda x, radius: x @ x - radius**2, "args": (1,)},
        [lambda x: x @ x - 1, lambda x: 1 - x @ x],
    ],
)
def test_points_move_along_the_radius_on_to_a_circle(circle):
    unit, points, _ = seen_by_f(Problem(SQUARE, constraints=circle))
    assert np.abs(np.hypot(*points.T) - 1).max() < 1e-14
    start = 4 * unit - 2
    radius = np.hypot(*start.T)[:, None]
    away_from_centre = radius[:, 0] > 0.3  # from there the first step does not meet the box
    assert np.abs(points - start / radius)[away_from_centre].max() < 1e-4


def test_projection_on_a_simplex_is_the_known_one():
    problem = Problem([(0, 1)] * 30, constraints=LinearConstraint(np.ones(30), 1, 1))
    unit, points, _ = seen_by_f(problem, 20)
    shifts = (np.sort(unit)[:, ::-1].cumsum(axis=1) - 1) / np.arange(1, 31)
    expected = np.maximum(unit - shifts.max(axis=1, keepdims=True), 0)
    np.testing.assert_allclose(points, expected, atol=1e-7)


@pytest.mark.parametrize("integrality", [True, [True, True, False]])
def test_integers_are_repaired_and_constraints_see_them_whole_and_in_the_box(integrality):
    seen = []

    def total(x):
        seen.append(x)
        return x @ [0.1, 0.2, 0.3]

    constraint = NonlinearConstraint(total, 1.3, 1.3)
    _, points, values = seen_by_f(
        Problem([(0, 10)] * 3, constraints=constraint, integrality=integrality)
    )
    assert np.isfinite(values).all()
    np.testing.assert_allclose(points @ [1, 2, 3], 13, rtol=1e-14)
    seen = np.array(seen)
    assert (seen[:, :2] % 1 == 0).all()
    assert 0 <= seen.min() <= seen.max() <= 10


@pytest.mark.parametrize("noisy", [False, True])
def test_a_search_s_points_and_values_translate_back_to_those_of_f(noisy):
    problem = Problem(SQUARE, constraints=lambda x: x @ x - 1, maximize=True, noisy=noisy)
    unit, points, values = seen_by_f(problem)
    moved = np.hypot(*(4 * unit - 2).T) > 1
    assert np.array_equal(values > -points.sum(axis=1), moved)
    some = slice(3, 40, 2)
    back, raw = problem.to_user(unit[some], values[some])
    assert np.array_equal(back, points[some])
    np.testing.assert_allclose(raw, back.sum(axis=1), rtol=0, atol=1e-13 * noisy)


def test_a_constraint_without_slope_or_value_shuts_points_out():
    problem = Problem(SQUARE, constraints=lambda x: np.nan if x[0] > 0 else np.sign(x[1]))
    unit, points, values = seen_by_f(problem)
    assert np.array_equal(np.isfinite(values), (unit < 0.5).all(axis=1))
    assert points.max() < 0


@pytest.mark.parametrize("dim", [2, 5])
def test_an_equality_in_single_precision_is_met_to_that_precision(dim):
    sphere = NonlinearConstraint(lambda x: np.square(x.astype(np.float32)).sum(), 1, 1)
    _, points, values = seen_by_f(Problem([(-2, 2)] * dim, constraints=sphere))
    assert np.isfinite(values).all()
    np.testing.assert_allclose(np.square(points).sum(axis=1), 1, atol=3e-6)
