"""A variable's unit changes no answer."""

import numpy as np
from checks import assert_each_once
from hypothesis import given, settings
from hypothesis import strategies as st

import ldpde

POWERS = st.lists(st.integers(-100, 100), min_size=2, max_size=2)
BOXES = st.sampled_from([[(-3, 4), (-5, 3)], [(-3e3, 1e4), (-1e6, 30)], [(-1e12, 1e12)] * 2])
SOLUTIONS = [(1, 2), (2, 1), (-1, -2), (-2, -1)]


def residuals(points):
    x, y = points.T
    return np.column_stack([x * x + y * y - 5, x * y - 2, np.full(len(x), 0.5)])


def answers(search, f, box, powers):
    """In the first units, of a search that is given the others."""
    units = 10.0 ** np.array(powers)
    bounds = (np.array(box) * units[:, None]).tolist()
    result = search(lambda x: f(x / units), bounds, vectorized=True, random_state=0)
    assert result.success
    return result.optima / units


@settings(max_examples=6)
@given(BOXES, POWERS)
def test_of_minimize(box, powers):
    found = answers(ldpde.minimize, lambda x: np.square(residuals(x)).sum(axis=1), box, powers)
    assert_each_once(found, SOLUTIONS)


@settings(max_examples=6)
@given(BOXES, POWERS)
def test_of_least_squares(box, powers):
    assert_each_once(answers(ldpde.least_squares, residuals, box, powers), SOLUTIONS)
