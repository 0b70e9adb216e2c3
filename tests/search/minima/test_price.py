"""What `smallest_basin` buys, and what a result says of it."""

import numpy as np
import pytest
import scipy.optimize
from support import BOX, Counted, himmelblau

import ldpde


def minimize(seed=0, **options):
    return ldpde.minimize(himmelblau, BOX, vectorized=True, random_state=seed, **options)


def test_more_certainty_costs_more():
    goals = [0.2, 0.02, 0.005]
    results = [minimize(smallest_basin=goal) for goal in goals]
    for goal, result in zip(goals, results, strict=True):
        assert (result.success, len(result.optima)) == (True, 4)
        assert 0.9 * goal < result.smallest_basin <= goal
    assert (np.diff(np.log([result.nfev for result in results])) > np.log(2)).all()


def test_a_result_gives_its_promise_and_the_price_of_a_better_one():
    result = minimize()
    assert "covers 2% of the box is missed with a chance under 5%" in repr(result)
    price = result.message.partition("smallest_basin=0.01 would take about ")[2].split()[0]
    more = minimize(smallest_basin=0.01).nfev - result.nfev
    assert 0.4 < int(price.replace(",", "")) / more < 2.5


def test_a_run_that_is_cut_short_says_how_far_it_got():
    results = [minimize(max_evals=budget) for budget in (20, 1000, 3000)]
    first, second, third = (result.smallest_basin for result in results)
    assert 1 == first > second > third > 0.02
    assert not any(result.success for result in results)
    assert "covers" not in repr(results[0])


def test_the_largest_basin_only_descends_from_x0():
    result = minimize(smallest_basin=1, x0=[2.5, 2.5])
    local = scipy.optimize.minimize(himmelblau, [2.5, 2.5])
    np.testing.assert_allclose(result.optima, [local.x], atol=1e-5)
    assert (result.success, result.smallest_basin) == (True, 1)
    assert result.nfev < 4 * local.nfev


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"smallest_basin": 0}, "smallest_basin must be"),
        ({"smallest_basin": 2}, "smallest_basin must be"),
        ({"smallest_basin": 1}, "needs an x0"),
        ({"smallest_basin": 0.1, "strategy": "paper"}, "promises nothing"),
    ],
)
def test_a_bad_goal_is_refused_before_any_evaluation(options, text):
    with pytest.raises(ValueError, match=text):
        ldpde.minimize(f := Counted(), BOX, **options)
    assert not f.values


@pytest.mark.parametrize("seed", range(5))
def test_a_small_budget_gives_keep_as_many_of_the_best_as_the_default_meets(seed):
    def tilted(x):
        return (x / 5 - np.cos(2 * np.pi * x)).sum()

    def n_best(points):
        return len({cell for cell in map(tuple, points.round()) if sum(cell) <= 2})

    options = {"bounds": [(-0.4, 3.4)] * 2, "max_evals": 200, "random_state": seed}
    default, kept = ldpde.minimize(tilted, **options), ldpde.minimize(tilted, keep=6, **options)
    assert n_best(kept.optima) >= n_best(np.vstack([default.optima, default.local_optima]))
