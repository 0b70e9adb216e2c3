"""What the tests of awkward problems share."""

import numpy as np

from ldpde import LDPDE

SQUARE = np.array([(-2.0, 2.5), (-2.5, 2.0)])
WELLS = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])


def wells(x):
    return ((x * x - 1) ** 2).sum(axis=-1)


def fit(f, bounds, *, x0=None, constraints=(), integrality=None, **settings):
    estimator = LDPDE(**{"random_state": 0, "vectorized": True, **settings})
    return estimator.fit(f, bounds, x0=x0, constraints=constraints, integrality=integrality)


def assert_each_once(found, expected, atol=1e-5):
    expected = np.reshape(expected, (-1, found.shape[1]))
    assert len(found) == len(expected), found
    matches = (np.abs(found[:, None] - expected) <= atol).all(axis=2)
    assert (matches.sum(axis=0) == 1).all(), found


class Watched:
    """A vectorised f that keeps what it was shown."""

    def __init__(self, f):
        self.f, self.batches = f, []

    def __call__(self, points):
        self.batches.append(points.copy())
        return self.f(points)

    @property
    def points(self):
        return np.vstack(self.batches)
