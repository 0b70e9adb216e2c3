import warnings

import numpy as np
import pytest
from checks import SQUARE, WELLS, Watched, assert_each_once, fit, wells

import ldpde
from ldpde import Real
from ldpde._search.noisy.estimate import Estimate

HASTY = {"noisy": True, "smallest_basin": 0.2}  # a tenth of the default's descents


def with_noise(f, size, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: f(x) + size * rng.normal(size=len(x))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("size", "atol"), [(0, 1e-4), (0.003, 0.01), (0.2, 0.08)])
def test_each_optimum_is_found_once_with_an_honest_value(size, atol, seed):
    found = fit(with_noise(wells, size, seed), SQUARE, random_state=seed, **HASTY)
    assert_each_once(found.optima_, WELLS, atol)
    assert found.stop_reason_ == "converged"
    assert not len(found.local_optima_)
    # The luckiest single evaluation would be off by about three times the noise.
    assert np.abs(found.values_ - wells(found.optima_)).max() <= size / 4 + 1e-15


def test_repeats_tell_apart_optima_that_differ_by_less_than_the_noise():
    def tilted(x):  # the wells at y = -1 lie 0.04 higher
        return wells(x) + 0.01 * (x[:, 1] - 1) ** 2 * (x[:, 1] + 2)

    found = fit(with_noise(tilted, 0.06), SQUARE, **HASTY)
    assert_each_once(found.optima_, [(-1, 1), (1, 1)], 0.05)
    assert_each_once(found.local_optima_, [(-1, -1), (1, -1)], 0.05)
    assert len(fit(with_noise(tilted, 0.06), SQUARE, tol=0.1, **HASTY).optima_) == 4


@pytest.mark.parametrize(
    "settings",
    [
        {"max_evals": 2000},
        {"max_evals": 30_000, "early_stopping": False},
        {"max_evals": 10_000, "strategy": "paper"},
    ],
)
def test_a_budget_is_spent_and_still_leaves_enough_for_judging(settings):
    found = fit(with_noise(wells, 0.02), SQUARE, noisy=True, **settings)
    assert_each_once(found.optima_, WELLS, 0.1)
    assert found.n_evals_ <= settings["max_evals"]
    assert (found.stop_reason_ == "max_evals") == (found.n_evals_ == settings["max_evals"])


def test_without_enough_evidence_it_says_what_it_saw_and_what_to_try():
    result = fit(with_noise(wells, 0.02), SQUARE, noisy=True, max_evals=15_000).result_
    assert (result.success, result.stop_reason) == (False, "max_evals")
    assert 0.02 < result.smallest_basin < 1
    assert "Raise max_evals" in result.message
    assert_each_once(result.optima, WELLS, 0.05)


def test_a_box_far_too_wide_hides_no_optimum():
    found = fit(with_noise(wells, 0.01), [(-900, 1500), (-2, 2.5)], **HASTY)
    assert_each_once(found.optima_, WELLS, 0.03)
    assert found.stop_reason_ == "converged"


def test_by_default_it_vouches_for_two_hundredths_of_the_box():
    result = fit(with_noise(wells, 0.02), SQUARE, noisy=True).result_
    assert result.success
    assert result.smallest_basin <= 0.02
    assert_each_once(result.optima, WELLS, 0.05)


def test_a_smallest_basin_of_one_only_descends_from_x0():
    found = fit(with_noise(wells, 0.02), SQUARE, noisy=True, smallest_basin=1, x0=[0.5, -0.5])
    assert_each_once(found.optima_, [(1, -1)], 0.05)
    assert found.n_evals_ < 5000


@pytest.mark.parametrize("budgets", [(100, 500), (500, 1000), (3000, 9000)], ids=str)
def test_a_run_goes_on_from_its_journal_with_a_larger_budget(tmp_path, budgets):
    def run(f, max_evals, **options):
        options |= {"noisy": True, "vectorized": True, "random_state": 0}
        return ldpde.minimize(f, SQUARE, max_evals=max_evals, **options)

    f, unbroken = Watched(with_noise(wells, 0.02)), Watched(with_noise(wells, 0.02))
    with warnings.catch_warnings(action="error"):
        results = [run(lambda x: f(x), budget, journal=tmp_path / "run") for budget in budgets]
    expected = run(unbroken, budgets[1])
    np.testing.assert_array_equal(f.points, unbroken.points)
    np.testing.assert_array_equal(results[1].optima, expected.optima)


def test_a_run_cut_short_before_any_end_reports_a_mean_and_no_lucky_draw():
    results = [
        fit(with_noise(wells, 0.2, seed), SQUARE, noisy=True, max_evals=500, random_state=seed)
        for seed in range(10)
    ]
    # The luckiest of the draws lies about 0.4 below the truth.
    assert abs(np.mean([each.values_[0] - wells(each.optima_[0]) for each in results])) < 0.1


def test_a_plateau_does_not_end_the_search():
    def hole(x):
        return 1 - np.exp(-((x - [0.3, 2]) ** 2 / [0.05, 1]).sum(axis=1))

    found = fit(with_noise(hole, 0.02), [(0, 1000)] * 2, **HASTY)
    assert_each_once(found.optima_, [(0.3, 2)], 0.05)
    assert found.stop_reason_ == "converged"


def test_huge_values_elsewhere_do_not_make_two_optima_tie():
    def walled(x):  # the well at -1 lies 0.4 higher
        return np.expm1(wells(x).clip(0, 60)) + 0.1 * (x[:, 0] - 1) ** 2 * (x[:, 0] + 2)

    found = fit(with_noise(walled, 0.01), [(-6, 7)], **HASTY)
    assert_each_once(found.optima_, [1], 0.02)
    assert found.stop_reason_ == "converged"


def test_the_noise_of_a_wall_nearby_does_not_make_a_high_point_tie_with_the_best():
    rng = np.random.default_rng(0)
    best, high = Estimate(np.zeros(1)), Estimate(np.ones(1), prior=1e16)
    best.add(rng.normal(0, 0.01, 16))
    high.add(rng.normal(40, 2, 16))
    assert best.beats(high)


def test_descents_follow_a_bent_valley_to_its_end():
    def valley(x):
        return 100 * (x[:, 1] - x[:, 0] ** 2) ** 2 + (x[:, 0] - 3) ** 2

    found = fit(with_noise(valley, 0.001), [(-100, 200), (-500, 900)], **HASTY)
    assert_each_once(found.optima_, [(3, 9)], 0.1)
    assert found.stop_reason_ == "converged"
    found = fit(with_noise(valley, 0.001), [(-100, 200), (-500, 900)], noisy=True, max_evals=20_000)
    assert_each_once(found.optima_, [(3, 9)], 0.1)  # without the descents that were cut short


def test_of_many_optima_that_tie_none_is_dropped_by_bad_luck():
    f = with_noise(lambda x: np.cos(2 * np.pi * x * [5, 6]).sum(axis=1), 0.05, seed=20)
    found = fit(f, [(0, 1)] * 2, noisy=True, random_state=20)
    assert_each_once(found.optima_ * [5, 6] - 0.5, list(np.ndindex(5, 6)), 0.1)


def test_close_twins_are_told_apart():
    twins = np.array([(0.4, 0.5), (0.43, 0.5)])
    f = with_noise(lambda x: np.abs(x[:, None] - twins).sum(axis=2).min(axis=1), 0.001)
    assert_each_once(fit(f, [(0, 1)] * 2, **HASTY).optima_, twins, 0.003)


def test_a_curve_of_optima_is_not_isolated():
    ring = with_noise(lambda x: ((x * x).sum(axis=1) - 1) ** 2, 0.02)
    with pytest.warns(RuntimeWarning, match="not isolated"):
        found = fit(ring, SQUARE, max_evals=60_000, **HASTY)
    np.testing.assert_allclose(np.hypot(*found.optima_.T), 1, atol=0.05)


@pytest.mark.parametrize(
    ("settings", "n"), [({"keep": "all"}, 6), ({"tol": np.inf}, 6), ({"keep": 4}, 4)], ids=str
)
def test_keep_gives_the_local_optima_even_the_shallow_ones(settings, n):
    def camel(points):
        x, y = points.T
        return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2

    minima = np.repeat([(0.0898, -0.7126), (1.7036, -0.7961), (1.6071, 0.5687)], 2, axis=0)
    minima[::2] *= -1
    found = fit(
        with_noise(camel, 0.01), [(-3, 3), (-2, 2)], noisy=True, smallest_basin=0.05, **settings
    )
    assert_each_once(found.optima_, minima[:n], 0.05)
    assert found.stop_reason_ == "converged"


def test_keeping_one_of_several_that_tie_needs_no_decision_between_them():
    found = fit(with_noise(wells, 0.02), SQUARE, keep=1, max_evals=30_000, **HASTY)
    assert_each_once(np.abs(found.optima_), [(1, 1)], 0.03)
    assert found.stop_reason_ == "converged"


def test_optima_on_the_seams_of_periodic_variables_are_reported_once():
    f = with_noise(lambda x: -np.cos(2 * x).sum(axis=1), 0.05)
    found = fit(f, [Real(0, 2 * np.pi, periodic=True)] * 2, **HASTY)
    assert_each_once(np.cos(found.optima_), WELLS, 0.01)
    assert (found.stop_reason_, len(found.local_optima_)) == ("converged", 0)


@pytest.mark.parametrize("seed", range(4))
def test_whole_numbers_that_are_diagonal_neighbours_are_two_optima(seed):
    def f(x):
        return np.abs(x.sum(axis=1) - 9) + 0.2 * (x[:, 0] - x[:, 1]) ** 2

    settings = {"integrality": True, "random_state": seed, **HASTY}
    found = fit(with_noise(f, 0.05, seed), [(0, 300), (0, 500)], **settings)
    assert_each_once(found.optima_, [(4, 5), (5, 4)])


def test_noise_with_a_face_an_integer_and_a_constraint():
    found = fit(
        with_noise(lambda x: x[:, 0] + wells(x[:, 1:2] / 2) - x[:, 2], 0.05),
        [(0, 1), (-4, 4), (0, 2)],
        **HASTY,
        integrality=[False, True, False],
        constraints=lambda x: x[2] - 1,
    )
    assert_each_once(found.optima_, [(0, -2, 1), (0, 2, 1)], 0.01)


def test_evaluations_that_fail_by_chance_are_left_out_of_the_means():
    rng, f = np.random.default_rng(1), with_noise(wells, 0.02)
    with pytest.warns(RuntimeWarning, match="NaN"):
        found = fit(lambda x: np.where(rng.random(len(x)) < 0.1, np.nan, f(x)), SQUARE, **HASTY)
    assert_each_once(found.optima_, WELLS, 0.05)


def test_noise_alone_gives_no_swarm():
    with pytest.warns(RuntimeWarning, match="not isolated"):
        found = fit(with_noise(lambda x: 0, 1), SQUARE, **HASTY)
    assert len(found.optima_) + len(found.local_optima_) == 1


def test_no_finite_value_is_reported_under_noise_too():
    with pytest.warns(RuntimeWarning, match="no finite value"):
        found = fit(lambda x: np.full(len(x), np.nan), SQUARE, **HASTY)
    assert (found.stop_reason_, len(found.optima_)) == ("no_finite_value", 0)


@pytest.mark.parametrize("options", [{}, {"strategy": "paper"}, {"integrality": True}])
def test_undeclared_noise_draws_a_warning_that_names_the_option(options):
    with pytest.warns(RuntimeWarning, match="two values.*noisy=True") as caught:
        fit(with_noise(wells, 1e-6), SQUARE, max_evals=1000, **options)
    assert len(caught) == 1


@pytest.mark.parametrize("size", [2e-16, 1e-10], ids=["plain", "magnified by a steep f"])
def test_rounding_is_not_noise(size):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit(with_noise(lambda x: 1 + wells(x), size), SQUARE, max_evals=1000)
    assert not caught
