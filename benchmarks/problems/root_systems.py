"""Systems of equations, each with its box and its number of roots there.

All but the last two are from the literature; docs/benchmarks/roots.md says from where.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import cos, e, exp, pi, sin


class System(NamedTuple):
    residuals: Callable
    bounds: list[tuple[float, float]]
    n_roots: int


def himmelblau(point):
    x, y = point
    return [
        4 * x**3 + 4 * x * y + 2 * y**2 - 42 * x - 14,
        4 * y**3 + 2 * x**2 + 4 * x * y - 26 * y - 22,
    ]


def ferraris_tronconi(point):
    x, y = point
    return [
        0.5 * sin(x * y) - 0.25 * y / pi - 0.5 * x,
        (1 - 0.25 / pi) * (exp(2 * x) - e) + e * y / pi - 2 * e * x,
    ]


def reactors(point):
    """Two stirred tanks in series, with a recycle ratio of 0.96."""
    x, y = point
    return [
        0.04 * (11 / 15 - x) * exp(10 * x / (1 + x / 100)) - x,
        0.04 * (2.2 - 2 * x - 3 * y) * exp(10 * y / (1 + y / 100)) + x - 3 * y,
    ]


def effati(point):
    x, y = point
    return [cos(2 * x) - cos(2 * y) - 0.4, 2 * (y - x) + sin(2 * y) - sin(2 * x) - 1.2]


def merlet(point):
    x, y = point
    return [sin(x) * cos(y) + 2 * cos(x) * sin(y), cos(x) * sin(y) + 2 * sin(x) * cos(y)]


def kearfott(point):
    x, y, z = point
    return [
        5 * x**9 - 6 * x**5 * y**2 + x * y**4 + 2 * x * z,
        -2 * x**6 * y + 2 * x**2 * y**3 + 2 * y * z,
        x**2 + y**2 - 0.265625,
    ]


def cyclohexane(x):
    y = x[[1, 2, 0]]
    return 24 * x * y - x**2 - y**2 - (x * y) ** 2 - 13


def brown(x):
    return [*(x[:-1] + x.sum() - len(x) - 1), x.prod() - 1]


def six_joints(angles):
    s1, s2, s3, s4, s5, s6 = sin(angles)
    c1, c2, c3, c4, c5, c6 = cos(angles)
    reach = 3 * c2 + 2 * c3 + c4
    return [
        c6 * (c2 + c3 + c4) + c5 * s6 * (s2 - s3 - s4) - 0.4077,
        c5 * s1 + c1 * s5 * (c2 + c3 + c4) - 1.9115,
        s5 * (s2 + s3 + s4) - 1.9791,
        c1 * reach - 4.0616,
        s1 * reach - 1.7172,
        3 * s2 + 2 * s3 + s4 - 3.9701,
    ]


def puma(x):
    a, b, c, d, _, f, g, h = x
    return [
        0.004731 * a * c - 0.3578 * b * c - 0.1238 * a + g - 0.001637 * b - 0.9338 * d - 0.3571,
        0.2238 * a * c + 0.7623 * b * c + 0.2638 * a - g - 0.07745 * b - 0.6734 * d - 0.6022,
        f * h + 0.3578 * a + 0.004731 * b,
        -0.7623 * a + 0.2238 * b + 0.3461,
        *(x[::2] ** 2 + x[1::2] ** 2 - 1),
    ]


def yamamura(x):
    return 2.5 * x**3 - 10.5 * x**2 + 11.8 * x + x.sum() - np.arange(1, len(x) + 1)


def lagrange_points(point, moon=0.0123):
    """Two of the five lie close to the Moon's pole, and two in a long, bent valley."""
    x, y = point
    near, far = moon / np.hypot(x + 1 - moon, y) ** 3, (1 - moon) / np.hypot(x - moon, y) ** 3
    return [x - near * (x + 1 - moon) - far * (x - moon), y * (1 - near - far)]


def cluster(point):
    """Nine roots within a thousandth of the box; from outside, they look like one."""
    x, y = point
    u, v = 1000 * (x + y - 0.3), 1000 * (x - 2 * y)
    return [u**3 - u, v**3 - v]


SYSTEMS = {
    "himmelblau": System(himmelblau, [(-5, 5)] * 2, 9),
    "ferraris-tronconi": System(ferraris_tronconi, [(-1, 3), (-17, 4)], 12),
    "reactors": System(reactors, [(0, 1)] * 2, 7),
    "effati": System(effati, [(-10, 10)] * 2, 13),
    "merlet": System(merlet, [(-10, 10)] * 2, 85),
    "kearfott": System(kearfott, [(-0.6, 0.6), (-0.6, 0.6), (-5, 5)], 12),
    "cyclohexane": System(cyclohexane, [(-20, 20)] * 3, 16),
    "brown": System(brown, [(-10, 10)] * 5, 3),
    "six-joints": System(six_joints, [(0, 2 * pi)] * 6, 16),
    "puma": System(puma, [(-1, 1)] * 8, 16),
    "yamamura": System(yamamura, [(-10, 10)] * 10, 9),
    "earth-moon": System(lagrange_points, [(-2, 2)] * 2, 5),
    "cluster": System(cluster, [(-1, 1)] * 2, 9),
}
