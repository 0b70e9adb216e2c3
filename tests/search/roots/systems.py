"""What the tests of find_roots share."""

import warnings

import numpy as np
from numpy.testing import assert_allclose

import ldpde

BOX = [(-6, 6), (-6, 6)]
# y = 11 - x^2 turns the second equation into a quartic in x.
_X = np.sort(np.roots([1, 0, -22, 1, 114]))
CROSSINGS = np.column_stack([_X, 11 - _X**2])


def parabolas(point):
    """Himmelblau's two equations, for a point or a batch."""
    x, y = point.T
    return np.array([x * x + y - 11, x + y * y - 7]).T


def solve(residuals, bounds, **options):
    """With a fixed seed, and silent about failed evaluations."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*NaN")
        return ldpde.find_roots(residuals, bounds, **{"random_state": 0} | options)


def assert_roots(result, expected, atol=1e-12):
    """Each expected root once, and no other."""
    expected = np.reshape(expected, (-1, result.roots.shape[1]))
    assert len(result.roots) == len(expected), result
    gaps = np.abs(result.roots[:, None] - expected).max(axis=2)
    assert sorted(gaps.argmin(axis=1)) == list(range(len(expected))), result
    assert_allclose(gaps.min(axis=1), 0, atol=atol)
    assert result.isolated
