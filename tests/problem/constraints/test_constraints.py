import checks
import numpy as np
import pytest
from checks import SQUARE, WELLS, Watched, assert_each_once, wells
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array

DIAGONAL = np.array([(1, 1), (-1, -1)]) / np.sqrt(2)


def fit(f, bounds, **options):
    """With a short audit: these optima have large basins."""
    goal = None if options.get("strategy") == "paper" else 0.1
    return checks.fit(f, bounds, smallest_basin=goal, **options)


def saddle(x):
    return -x[:, 0] * x[:, 1]


@pytest.mark.parametrize(
    "disc",
    [
        lambda x: x @ x - 1,
        lambda x: (x * x).sum(axis=1) - 1,
        lambda x: 1e-9 * (x @ x - 1),
        NonlinearConstraint(lambda x: x @ x, -np.inf, 1),
        {"type": "ineq", "fun": lambda x: 1 - x @ x},
    ],
)
def test_optima_on_a_curved_border_are_precise_and_f_sees_feasible_points_only(disc):
    f = Watched(saddle)
    found = fit(f, SQUARE, constraints=disc)
    assert_each_once(found.optima_, DIAGONAL)
    assert np.array_equal(found.values_, saddle(found.optima_))
    np.testing.assert_allclose(found.values_, -0.5, rtol=0, atol=1e-10)
    assert found.converged_.all()
    assert (f.points**2).sum(axis=1).max() <= 1 + 3e-16  # the constraints round their own way


@pytest.mark.parametrize("strategy", ["auto", "paper"])
def test_an_equality(strategy):
    f = Watched(saddle)
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1)
    found = fit(f, SQUARE, constraints=circle, strategy=strategy, max_evals=6000)
    assert_each_once(found.optima_, DIAGONAL, 1e-5 if strategy == "auto" else 1e-2)
    assert np.abs((f.points**2).sum(axis=1) - 1).max() < 1e-12


@pytest.mark.parametrize("matrix", [np.array, csr_array])
def test_optima_at_the_vertices_of_a_polygon(matrix):
    diamond = LinearConstraint(matrix([[1, 1], [1, -1]]), -1, 1)
    found = fit(lambda x: (x * x).sum(axis=1), SQUARE, constraints=diamond, maximize=True)
    assert_each_once(found.optima_, [(1, 0), (-1, 0), (0, 1), (0, -1)], 1e-9)
    assert not len(found.local_optima_)


def test_optima_inside_and_on_the_border_side_by_side():
    def f(x):
        return np.minimum(((x - 1) ** 2).sum(axis=1), ((x + 2) ** 2).sum(axis=1) - 2)

    found = fit(f, SQUARE, constraints=LinearConstraint([1, 1], -2, np.inf))
    assert_each_once(found.optima_, [(1, 1), (-1, -1)])


def test_constraints_shut_out_optima_and_may_come_from_an_iterator():
    constraints = iter([Bounds([-0.5, -np.inf], np.inf), lambda x: x[1] - 1.5])
    assert_each_once(fit(wells, SQUARE, constraints=constraints).optima_, WELLS[2:])


def test_feasible_islands_that_no_sample_would_meet():
    radius = 0.005
    found = fit(
        lambda x: (x * x).sum(axis=1),
        SQUARE,
        constraints=lambda x: np.hypot(abs(x[0]) - 1, abs(x[1]) - 1) - radius,
    )
    assert_each_once(found.optima_, WELLS * (1 - radius / np.sqrt(2)))


def test_mixtures_that_sum_to_one():
    found = fit(
        lambda x: -(x * x).sum(axis=1), [(0, 1)] * 5, constraints=LinearConstraint(np.ones(5), 1, 1)
    )
    assert_each_once(found.optima_, np.eye(5), 1e-9)


@pytest.mark.parametrize(
    ("constraints", "nearest"),
    [
        (lambda x: np.sum((x - 0.3) ** 2) + 1, (0.3, 0.3)),
        (LinearConstraint([1, 1], 10, 10), (2.5, 2)),
        ([lambda x: np.sum((x - 1) ** 2) - 1, lambda x: np.sum((x + 1) ** 2) - 1], (0, 0)),
    ],
)
def test_without_a_feasible_point_the_least_violating_one_is_given(constraints, nearest):
    with pytest.warns(RuntimeWarning, match="No feasible point") as caught:
        found = fit(wells, SQUARE, constraints=constraints)
    assert (found.stop_reason_, found.n_evals_, len(found.optima_)) == ("infeasible", 0, 0)
    assert len(caught) == 1
    assert not found.result_.success
    np.testing.assert_allclose(found.least_violating_, nearest, atol=1e-3)


def test_the_search_does_not_stop_while_slow_descents_are_under_way():
    found = fit(
        lambda x: (x * x).sum(axis=1),
        SQUARE,
        constraints=lambda x: 1 - abs(x[0] * x[1]),
        random_state=3,
    )
    assert_each_once(found.optima_, WELLS)


def test_a_constraint_without_limits_changes_nothing():
    free = NonlinearConstraint(lambda x: x[0], -np.inf, np.inf)
    assert_each_once(fit(wells, SQUARE, constraints=free).optima_, WELLS)


def test_a_fixed_point_may_be_infeasible():
    with pytest.warns(RuntimeWarning, match="No feasible point"):
        found = fit(wells, [(1, 1)], constraints=lambda x: x[0])
    assert found.least_violating_.tolist() == [1]


def test_a_fixed_point_may_be_feasible():
    assert fit(wells, [(1, 1)], constraints=lambda x: x[0] - 4).optima_.tolist() == [[1]]


@pytest.mark.parametrize("width", [200, 2000])
def test_optima_on_the_border_are_isolated_however_wide_the_box(width):
    """The points just outside, which are projected on to an optimum, are no plateau."""
    found = fit(
        lambda x: (x[:, 0] ** 2 - 1) ** 2 + x[:, 1],
        [(-width, width)] * 2,
        constraints=lambda x: 0.5 - x[1],
    )
    assert found.stop_reason_ == "converged"
    assert_each_once(found.optima_, np.array([(-1, 0.5), (1, 0.5)]))


def test_a_border_of_equal_values_is_not_isolated():
    with pytest.warns(RuntimeWarning, match="not isolated"):
        found = fit(
            lambda x: -(x * x).sum(axis=1), [(-20, 20)] * 2, constraints=lambda x: x @ x - 1
        )
    np.testing.assert_allclose(np.hypot(*found.optima_.T), 1)
