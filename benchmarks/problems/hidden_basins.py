"""Landscapes with an answer hidden in a basin whose share of the box is known. See calibration.py.

In the unit box, the value is w = floor + |u - bottom|^2, a wide bowl, except in a pit. A *shape* is
a map r(u) with a single zero, the hidden answer, and the pit is where |r| < 1. There the value is

    v + (w - v) |r|^2,

which meets the bowl at the rim and falls to v at the answer. Nothing outside hints at the pit, and
r is scaled so that the pit covers the share that is asked for. Steepest descent from within the pit
ends at the answer, so the basin is at least that large: `share_that_descends` checks it.
"""

from dataclasses import dataclass

import numpy as np

FLOOR = 1.0  # of the wide bowl, unless its bottom is a root
DEPTH = 0.05  # by which a hidden best point lies below that floor
POINTS_IN_PIT = 1000  # of the sample that sizes it, so that its share is right to about 3%
BOTTOM_DRAWS = 30  # places for the bowl's bottom, of which the one furthest from the pit is taken
THINNESS = 12  # a slab, shell or valley is so many times steeper across than along


def rotation(rng, dim):
    return np.linalg.qr(rng.normal(size=(dim, dim)))[0]


def ball(rng, dim):
    """A shape gives the answer, r of the way from the answer, and perhaps the bowl's bottom."""
    return rng.uniform(0.15, 0.85, dim), lambda way: way


def corner(rng, dim):
    answer = rng.choice([0.01, 0.99], dim)
    return answer, lambda way: way, (1 - answer).clip(0.05, 0.95)


def face(rng, dim):
    """The answer lies on a bound, and the pit is spread along it."""
    answer, steepness = rng.uniform(0.3, 0.7, dim), np.ones(dim)
    axis = rng.integers(dim)
    answer[axis], steepness[axis] = rng.integers(2), THINNESS
    return answer, lambda way: way * steepness


def slab(rng, dim):
    axes = rotation(rng, dim) * np.r_[THINNESS, np.ones(dim - 1)]
    return rng.uniform(0.25, 0.75, dim), lambda way: way @ axes


def shell(rng, dim):
    """A part of a sphere's skin. Along it, r is the stereographic projection."""
    axes, radius = rotation(rng, dim), 0.2 * np.sqrt(dim)

    def r(way):
        spoke = way @ axes + radius * np.eye(dim)[0]
        length = np.linalg.norm(spoke, axis=1, keepdims=True)
        along = 2 * radius * spoke[:, 1:] / (length + spoke[:, :1] + 1e-12)
        return np.hstack([THINNESS * (length - radius), along])

    return 0.5 + radius * axes[:, 0] / 2, r


def valley(rng, dim):
    """Its floor winds from side to side."""
    axes = rotation(rng, dim)

    def r(way):
        turned = way @ axes
        turned[:, 0] = THINNESS * (turned[:, 0] - 0.06 * np.sin(9 * turned[:, 1]))
        return turned

    return rng.uniform(0.35, 0.65, dim), r


def beside(rng, dim):
    """The answer lies next to the bowl's bottom, behind a wall, and the pit opens away from it."""
    axes = rotation(rng, dim)

    def r(way):
        turned = way @ axes
        turned[:, 0] -= 0.005 * np.expm1(-turned[:, 0].clip(-0.5) / 0.008)
        return turned

    answer = rng.uniform(0.3, 0.7, dim)
    return answer, r, answer - 0.08 * axes[:, 0]


SHAPES = {shape.__name__: shape for shape in (ball, corner, face, slab, shell, valley, beside)}


@dataclass(frozen=True)
class Landscape:
    """Its methods take an array of points of the unit box."""

    answer: np.ndarray
    r: object
    bottom: np.ndarray
    floor: float
    answer_value: float

    def is_in_pit(self, points):
        return np.square(self.r(points)).sum(axis=1) < 1

    def residuals(self, points):
        """As many as there are variables, and one more unless both bottoms are roots."""
        way, r = points - self.bottom, self.r(points)
        inside = np.square(r).sum(axis=1, keepdims=True) < 1
        rim = np.square(way).sum(axis=1, keepdims=True) + self.floor - self.answer_value
        residuals = np.where(inside, np.sqrt(np.abs(rim)) * r, way)
        if not self.floor:
            return residuals
        return np.hstack([residuals, np.sqrt(np.where(inside, self.answer_value, self.floor))])

    def values(self, points):
        return np.square(self.residuals(points)).sum(axis=1)


def hide(shape, dim, share, seed, rank="best"):
    """The hidden answer is the "best" point, the "second" best minimum, or one "root" of two."""
    rng = np.random.default_rng([seed, dim, *shape.encode()])
    answer, unscaled, *bottoms = SHAPES[shape](rng, dim)
    sample = rng.random((round(POINTS_IN_PIT / share), dim))
    lengths = np.linalg.norm(unscaled(sample - answer), axis=1)
    rim = np.quantile(lengths, share)
    pit = sample[lengths < rim]

    def clearance(point):
        return np.square(pit - point).sum(axis=1).min()

    bottom = max(bottoms or rng.uniform(0.05, 0.95, (BOTTOM_DRAWS, dim)), key=clearance)
    floor, answer_value = {
        "best": (FLOOR, FLOOR - DEPTH),
        "second": (FLOOR, FLOOR + clearance(bottom) / 10),
        "root": (0.0, 0.0),
    }[rank]
    return Landscape(answer, lambda u: unscaled(u - answer) / rim, bottom, floor, answer_value)


def share_that_descends(landscape, points, step=0.003, n_steps=800):
    """Of these starts, those in the pit from which steepest descent goes most of the way down."""
    (n_points, dim), points = points.shape, points[landscape.is_in_pit(points)]
    for _ in range(n_steps):
        around = points[:, None] + 1e-7 * np.vstack([np.zeros(dim), np.eye(dim)])
        values = landscape.values(around.reshape(-1, dim)).reshape(-1, dim + 1)
        slopes = values[:, 1:] - values[:, :1]
        slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300
        points = (points - step * slopes).clip(0, 1)
    return np.count_nonzero(np.linalg.norm(landscape.r(points), axis=1) < 0.3) / n_points
