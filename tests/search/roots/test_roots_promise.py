"""`smallest_basin`, the starts that follow from symmetry, and roots on curves."""

import numpy as np
import pytest
from support import Counted
from systems import BOX, CROSSINGS, assert_roots, parabolas, solve


def test_more_certainty_costs_more_and_is_reported():
    results = [solve(parabolas, BOX, smallest_basin=share) for share in (0.3, 0.05, 0.005)]
    for result, share in zip(results, (0.3, 0.05, 0.005), strict=True):
        assert result.success
        assert 0.8 * share < result.smallest_basin <= share
    assert results[0].nfev < results[1].nfev < results[2].nfev
    assert "missed with a chance under 5%" in repr(results[0])
    assert 0.02 < solve(parabolas, BOX, max_evals=600).smallest_basin < 1


@pytest.mark.parametrize("bounds", [BOX, [(None, None)] * 2])
def test_1_only_descends_from_x0(bounds):
    result = solve(parabolas, bounds, x0=[2.5, 2.5], smallest_basin=1)
    assert_roots(result, [3, 2])
    assert (result.success, result.smallest_basin) == (True, 1)
    assert result.nfev < 40


def test_x0_comes_before_the_grid_of_one_unknown():
    assert_roots(solve(lambda x: np.exp(x) - 2, [(None, None)], x0=[1], max_evals=40), np.log(2))


def test_of_very_many_starts_the_best_get_a_descent():
    earlier = Counted(parabolas)
    solve(earlier, BOX)
    result = solve(parabolas, BOX, x0=earlier.points, smallest_basin=1)
    assert_roots(result, CROSSINGS)
    assert result.nfev < len(earlier.points) + 1000


def test_the_image_of_a_root_is_found_however_small_its_basin():
    def residuals(p):
        """It is even in y, but has hardly any values around (2, -1)."""
        is_hidden = p[0] > 1.5 and p[1] < 0 and np.abs(p - [2, -1]).max() > 1e-3
        return [np.nan] * 2 if is_hidden else [(p[0] + 3) * (p[0] - 2), p[1] ** 2 - (3 - p[0])]

    root = np.sqrt(6)
    assert_roots(solve(residuals, BOX), [(-3, -root), (-3, root), (2, -1), (2, 1)])


@pytest.mark.filterwarnings("ignore:Some roots are not isolated")
@pytest.mark.parametrize("budget", [900, 1500, 10_000])
def test_no_point_of_a_curve_in_many_unknowns_is_marked_isolated(budget):
    def residuals(x):
        circle = x[0] ** 2 + x[1] ** 2 - 1
        return np.concatenate([[circle, circle * (2 + x[0])], x[2:8] ** 2 - 1, x[8:]])

    result = solve(residuals, [(-1.5, 1.5)] * 26, max_evals=budget)
    assert len(result.roots) > 5 or budget < 10_000
    assert not result.is_isolated.any()


def test_a_double_root_in_a_noisy_blur_is_listed_once():
    def residuals(p):
        x, y = p
        return x * x + 0.7 * x + 0.1225, y - 0.3 * x * x

    starts = [-0.35, 0.04] + 0.01 * np.random.default_rng(0).normal(size=(50, 2))
    assert_roots(solve(residuals, BOX, x0=starts, smallest_basin=1), [-0.35, 0.03675], 1e-7)
