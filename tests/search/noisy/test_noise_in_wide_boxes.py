import numpy as np
import pytest
from checks import assert_each_once

import ldpde


def search(f, bounds, smallest_basin=0.3):
    rng = np.random.default_rng(0)
    options = {
        "noisy": True,
        "vectorized": True,
        "smallest_basin": smallest_basin,
        "random_state": 0,
    }
    return ldpde.minimize(lambda x: f(x) + 0.01 * rng.normal(size=len(x)), bounds, **options)


@pytest.mark.parametrize("width", [1e20, 1e100, np.inf])
def test_the_answers_do_not_depend_on_the_width(width):
    result = search(lambda x: np.hypot(*(np.abs(x) - [3, 7]).T), [(0, width), (-width, width)])
    assert result.success
    assert_each_once(result.optima, [(3, 7), (3, -7)], 0.02)


def test_a_constant_in_si_units_keeps_its_digits():
    result = search(lambda x: np.square(x / [6.6e-34, 2] - 1).sum(axis=1), [(-1, 1), (0, 5)])
    assert result.success
    assert_each_once(result.optima / [6.6e-34, 2], [(1, 1)], 0.03)


def test_a_descent_toward_infinity_is_no_optimum():
    result = search(lambda x: -np.log1p(x[:, 0]), [(0, np.inf)], smallest_basin=0.7)
    assert (result.success, result.stop_reason, len(result.optima)) == (False, "no_best_point", 0)
