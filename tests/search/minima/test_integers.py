import itertools

import numpy as np
import pytest
from checks import Watched, assert_each_once, fit, wells
from scipy.optimize import LinearConstraint

from ldpde._problem import Problem, memo


def test_fractional_bounds_round_inward():
    f = Watched(lambda x: -np.abs(x[:, 0]) + wells(x[:, 1:]))
    found = fit(f, [(-3.9, 3.2), (-2, 2)], integrality=[True, False])
    assert_each_once(found.optima_, [(-3, -1), (-3, 1), (3, -1), (3, 1)])
    assert set(f.points[:, 0]) == set(range(-3, 4))


@pytest.mark.parametrize("strategy", ["auto", "paper"])
def test_only_the_check_for_noise_pays_twice_for_a_point(strategy):
    f = Watched(lambda x: wells(x / 7))
    found = fit(f, [(-12, 10)] * 2, integrality=True, strategy=strategy)
    assert_each_once(found.optima_, [(-7, -7), (-7, 7), (7, -7), (7, 7)], 0)
    assert found.n_evals_ <= len(np.unique(f.points, axis=0)) + 1
    assert found.result_.isolated


def test_neighbouring_integers_that_tie_are_both_optima():
    found = fit(lambda x: ((x - [2.5, 4]) ** 2).sum(axis=1), [(0, 9)] * 2, integrality=True)
    assert_each_once(found.optima_, [(2, 4), (3, 4)], 0)


def test_a_wide_range_is_searched_to_the_last_unit():
    found = fit(lambda x: np.abs(np.abs(x[:, 0]) - 123_456_789), [(-1e9, 1e9)], integrality=True)
    assert_each_once(found.optima_, [-123_456_789, 123_456_789], 0)


def test_a_knapsack_agrees_with_enumeration():
    weights, worth = np.array([3, 4, 5, 7, 8, 9, 2, 6]), np.array([4, 5, 7, 9, 11, 12, 2, 8])
    every = np.array(list(itertools.product([0, 1], repeat=8)))
    every = every[every @ weights <= 17]
    found = fit(
        lambda x: x @ worth,
        [(0, 1)] * 8,
        integrality=True,
        constraints=LinearConstraint(weights, 0, 17),
        maximize=True,
    )
    assert_each_once(found.optima_, every[every @ worth == (every @ worth).max()], 0)


def test_mixed_variables_under_a_constraint():
    found = fit(
        lambda x: -np.abs(x[:, 0] * x[:, 1]),
        [(-4, 4), (0, 4)],
        integrality=[True, False],
        constraints=lambda x: x @ x - 10,
    )
    assert_each_once(found.optima_, [(-2, 6**0.5), (2, 6**0.5)], 1e-8)


def test_a_full_memo_forgets_old_points_and_still_answers_rightly(monkeypatch):
    monkeypatch.setattr(memo, "_MAX_BYTES", 20 * 138)
    problem = Problem([(0, 99)], integrality=True)
    paid = 0
    for unit in np.random.default_rng(0).random((100, 10, 1)):
        batch = problem.batch(problem.place(unit))
        paid += len(batch.points)
        assert np.array_equal(batch.search_values(batch.points[:, 0]), np.floor(100 * unit[:, 0]))
    assert 100 < paid < 950
