"""Where a projection gets its slopes: a matrix, a `jac`, predicted normals, or differences."""

import numpy as np
import pytest
from checks import assert_each_once
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array

import ldpde
from ldpde import Real
from ldpde._problem.constraints.feasible_set import FeasibleSet
from ldpde._problem.variables.box import Box


class Counted:
    def __init__(self, function):
        self.function, self.n_calls = function, 0

    def __call__(self, x):
        self.n_calls += 1
        return self.function(x)


def ball(x):
    return x @ x - 1


def projection(bounds, *constraints):
    return FeasibleSet(list(constraints), Box(bounds), vectorized=False).project


def starts(n, dim, seed=0):
    return np.random.default_rng(seed).uniform(-2, 2, (n, dim))


def test_a_ball_in_ten_variables_takes_at_most_eight_calls_an_evaluation():
    g = Counted(ball)
    result = ldpde.minimize(
        lambda x: -abs(x[:, 0] * x[:, 1]) - 0.1 * x[:, 2],
        [(-1, 1)] * 10,
        constraints=g,
        vectorized=True,
        smallest_basin=0.15,
        random_state=0,
    )
    side = np.sqrt(0.99 / 2)
    optima = [[a * side, b * side, 0.1, *[0] * 7] for a in (-1, 1) for b in (-1, 1)]
    assert_each_once(result.optima, optima, 1e-4)
    assert g.n_calls <= 8 * result.nfev


@pytest.mark.parametrize(
    "g", [ball, lambda x: np.linalg.norm(x) - 1, lambda x: 1e-9 * np.expm1(ball(x) / 4)]
)
def test_however_a_ball_is_written_points_move_along_its_radius(g):
    points = starts(50, 6)
    ends, _, feasible = projection([(-2, 2)] * 6, g)(points)
    assert feasible.all()
    assert max(map(g, ends)) <= 0
    assert_allclose(ends, points / np.linalg.norm(points, axis=1)[:, None], atol=1e-4)
    assert_allclose(np.linalg.norm(ends, axis=1), 1, atol=1e-13)


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(4, 8), st.booleans())
def test_a_projection_is_feasible_smooth_and_a_function_of_its_point_alone(seed, dim, on_plane):
    rng = np.random.default_rng(seed)
    shape, centre = np.eye(dim) + rng.normal(0, 0.1, (dim, dim)), rng.uniform(-0.1, 0.1, dim)
    constraints = [lambda x: ball(shape @ (x - centre)) + 0.1 * x[0] ** 4]
    constraints += [LinearConstraint(np.ones(dim), 0, 0)] * on_plane
    project, other = (projection([(-2, 2)] * dim, *constraints) for _ in range(2))
    points = starts(12, dim, seed)
    ends, _, feasible = project(points)
    assert feasible.all()
    assert max(map(constraints[0], ends)) <= 0
    assert not on_plane or np.abs(ends.sum(axis=1)).max() < 1e-13
    assert_array_equal([other(point[None]).points[0] for point in points[::-1]], ends[::-1])

    near, step = ends + 0.01 * (points - ends), rng.normal(0, 1e-8, points.shape)
    before, at, after = (project(near + k * step).points for k in (-1, 0, 1))
    assert np.abs(before - 2 * at + after).max() < 1e-11


def test_normals_that_cannot_be_predicted_are_measured():
    def islands(x):
        return ball(5 * (np.abs(x) - 1))

    points = starts(40, 4)
    ends, _, feasible = projection([(-2, 2)] * 4, islands)(points)
    assert feasible.all()
    assert_array_equal(np.sign(ends), np.sign(points))


@pytest.mark.parametrize(
    "form",
    [
        lambda g: NonlinearConstraint(g, -np.inf, 0, jac=lambda x: 2 * x),
        lambda g: NonlinearConstraint(g, 0, 0, jac=lambda x: csr_array(2 * x[None])),
        lambda g: {
            "type": "INEQ",
            "fun": lambda x, sign: sign * g(x),
            "jac": lambda x, sign: sign * 2 * x,
            "args": (-1,),
        },
    ],
)
def test_a_jac_takes_the_place_of_differences(form):
    g, points = Counted(ball), starts(20, 200)
    project = projection([(-2, 2)] * 200, form(g), LinearConstraint(np.ones(200), -100, 100))
    g.n_calls = 0
    assert_allclose(project(points).points, points / np.linalg.norm(points, axis=1)[:, None])
    assert g.n_calls <= 12 * len(points)
    g.n_calls = 0
    project(points)
    assert g.n_calls == 0


def test_differences_of_one_constraint_do_not_call_another_that_has_a_jac():
    with_jac, without = Counted(ball), Counted(lambda x: x[0] - x[1] ** 3)
    constraints = without, NonlinearConstraint(with_jac, -np.inf, 0, jac=lambda x: 2 * x)
    assert projection([(-2, 2)] * 3, *constraints)(starts(50, 3)).feasible.all()
    assert with_jac.n_calls < without.n_calls / 2


@pytest.mark.parametrize(
    ("jac", "fault"),
    [
        (lambda x: -2 * x, "by variable 0 differs from theirs by a factor of -1"),
        (lambda x: [2 * x[0], 0], "by variable 1 differs"),
        (lambda x: x[:1], r"shape \(1, 2\)"),
    ],
)
def test_a_wrong_jac_is_named_and_does_no_harm(jac, fault):
    with pytest.warns(RuntimeWarning, match=rf"jac of constraints\[0\] is not used.*{fault}"):
        project = projection([(-2, 2)] * 2, NonlinearConstraint(ball, 0, 0, jac=jac))
    assert_allclose(np.hypot(*project(starts(20, 2)).points.T), 1)


@pytest.mark.parametrize("jac", ["2-point", lambda a, b: [b, a]])
def test_a_border_far_down_a_logarithmic_range(jac):
    result = ldpde.minimize(
        lambda a, b: (np.log10(a / b) ** 2 - 4) ** 2 + np.log10(a * b),
        {"a": Real(1e-9, 1e3, log=True), "b": Real(1e-9, 1e3, log=True)},
        constraints=NonlinearConstraint(lambda a, b: a * b, 1e-10, np.inf, jac=jac),
        smallest_basin=0.15,
        random_state=0,
    )
    assert_each_once(np.log10(result.optima), [(-4, -6), (-6, -4)], 1e-4)
    assert all(1e-10 <= a * b < 1e-10 * (1 + 1e-9) for a, b in result.optima)


def test_a_feasible_point_keeps_its_last_bit_on_a_logarithmic_scale():
    points = np.abs(starts(50, 2))
    project = projection([Real(1e-9, 2, log=True)] * 2, LinearConstraint([1, 1], 0, 2))
    ends, inside = project(points).points, points.sum(axis=1) <= 2
    assert_array_equal(ends[inside], points[inside])
    assert_allclose(ends[~inside].sum(axis=1), 2, rtol=1e-13)


def test_a_projection_takes_the_short_way_across_a_seam():
    seen = []

    def near_six(x):
        seen.append(x[0])
        return np.cos(0.1) - np.cos(x[0] - 6)

    project = projection([Real(0, 2 * np.pi, periodic=True)], near_six)
    ends = project(np.array([[0.1], [0.5]])).points
    assert_allclose(ends, 6.1)
    assert 0 <= min(seen) <= max(seen) < 2 * np.pi
    distance = np.sqrt(project.squared_distances(np.array([[0.1]]), ends[:1]))
    assert_allclose(distance, 1 - 6 / (2 * np.pi))


def test_an_optimum_where_a_border_meets_a_seam_is_reported_once():
    result = ldpde.minimize(
        lambda angle, r: -r,
        {"angle": Real(0, 2 * np.pi, periodic=True), "r": (0, 3)},
        constraints=lambda angle, r: r - 1 - 0.5 * np.cos(2 * angle),
        smallest_basin=0.15,
        random_state=0,
    )
    assert_allclose(result.values, [-1.5, -1.5])
    assert_allclose(np.sort(np.cos(result.optima[:, 0])), [-1, 1])
