"""What the tests of the driver share."""

import numpy as np
from numpy.testing import assert_array_equal

import ldpde

BOX = [(-6, 6), (-6, 6)]
HIMMELBLAU_MINIMA = [(-3.779310, -3.283186), (-2.805118, 3.131312), (3, 2), (3.584428, -1.848126)]


def himmelblau(x):
    """Gives the same bits for a point alone and in a batch."""
    a, b = x.T[0], x.T[1]
    u, v = a * a + b - 11, a + b * b - 7
    return u * u + v * v


def himmelblau_residuals(x):
    a, b = x.T[0], x.T[1]
    return np.stack([a * a + b - 11, a + b * b - 7], axis=-1)


def himmelblau_gradient(x):
    u, v = himmelblau_residuals(x).T
    return np.stack([4 * u * x.T[0] + 2 * v, 2 * u + 4 * v * x.T[1]], axis=-1)


class Counted:
    """Keeps each call, and raises `error` in place of the one after `limit`."""

    def __init__(self, f=himmelblau, limit=None, error=None):
        self.f, self.limit, self.error = f, limit, error or ZeroDivisionError("the solver failed")
        self.points, self.values = [], []

    def __call__(self, x):
        if len(self.values) == self.limit:
            self.failed_at = x.copy()
            raise self.error
        self.points.append(x.copy())
        self.values.append(self.f(x))
        return self.values[-1]

    def __reduce_ex__(self, protocol):
        raise TypeError("no copy may be made, and a journal takes any of these for any other")


def make_objective(before=None):
    """Himmelblau's function as a closure, which reaches a worker without this module."""

    def f(x):
        if before:
            before(x)
        a, b = x.T[0], x.T[1]
        u, v = a * a + b - 11, a + b * b - 7
        return u * u + v * v

    return f


def nth_point(n):
    """Of the run with seed 0."""
    ldpde.minimize(f := Counted(), BOX, max_evals=300, n_jobs=1, random_state=0)
    return f.points[n]


def in_order(points):
    return points[np.argsort(points[:, 0])]


def assert_same_result(first, second):
    for name in first.keys():  # noqa: SIM118
        if name == "history":
            assert first.history.tobytes() == second.history.tobytes()
        else:
            assert_array_equal(first[name], second[name], err_msg=name)
