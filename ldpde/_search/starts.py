"""Where starts come from: the whole box, and every scale within it.

People give (0, 1000) for a rate of 0.3, so the answer may lie in a tiny part of the box. It then
lies beside an *anchor*: a bound, the user's 0, or a pole or other singular point. Over the decades,
a start's distance from its anchor is

    room * 10 ** -(common + spread * u),        u uniform on (0, 1),

where `room` is the way from the anchor to the bound. `common` and `spread` are drawn once for each
point: all the ranges of a box tend to be too wide together, and some more so than others. A bound
of 1e20 or infinity says nothing of the answer's size, but people choose units that bring it near 1.
So for many points the room ends at a *usual* size in the user's units.
"""

from collections import deque

import numpy as np

from ldpde._common.random import Random
from ldpde._common.typing import Floats, Mask
from ldpde._problem.variables.space import Space

COMMON_DECADES = 3.0  # more reach wider boxes, and give each decade fewer points
SPREAD_DECADES = 4.0  # the same, for one variable against the others
DEEP_SHARE = 0.15  # of the points, which cover more decades
DEEP_FACTOR = 2.5  # on the decades of those
TOWARD_ZERO = 0.7  # of the points; in the others each variable draws its own anchor
ONE_SIDE = 0.3  # of the points have one sign throughout, as quantities of one kind do
USUAL_SIZE = 1e3  # in the user's units
USUAL_SHARE = 0.6  # of the points, whose room ends at the usual size
BETWEEN_SHARE = 0.2  # of the points, whose room ends between that and the bound
FAR_DECADES = 12.0  # beyond the usual size, at which the room toward infinity ends
SINGULAR_SHARE = 0.3  # of the guided points, once a singular point is known
LIKE_SHARE = 0.3  # of the guided points, which have about the sizes of an answer
LIKE_DECADES = 1.5  # the greatest deviation of their logarithms
MAX_NOTED = 64  # singular points and answers that are kept, the latest of each


class Sampler:
    """`uniform` and `over_decades` owe nothing to the run. `guided` follows what it has met."""

    def __init__(self, random: Random, space: Space) -> None:
        self._random, self._space = random, space
        self._singular: deque[Floats] = deque(maxlen=MAX_NOTED)
        self._answers: deque[Floats] = deque(maxlen=MAX_NOTED)
        self._usual = USUAL_SIZE * np.maximum(space.unit, space.offset)
        far = self._usual * 10**FAR_DECADES
        self._ends = np.where(space.is_open, [-far, far], [space.low, space.high])

    def note_singular(self, point: Floats) -> None:
        """Take a pole, or a singular point at which a descent has ended, as an anchor."""
        self._singular.append(point.copy())

    def note_answer(self, point: Floats) -> None:
        """Guided points will reach to its sizes, however far from the usual ones those are."""
        self._answers.append(point.copy())

    def uniform(self, n: int) -> Floats:
        """Independent points of the box. An infinite range is covered over its decades."""
        return self._in_box(self._random.uniform((n, self._space.dim)))

    def latin_hypercube(self, n: int) -> Floats:
        """The same, but spread more evenly, and so not independent of each other."""
        shape = n, self._space.dim
        strata = np.argsort(self._random.uniform(shape), axis=0)
        return self._in_box((strata + self._random.uniform(shape)) / n)

    def over_decades(self, n: int) -> Floats:
        """Independent points at all scales of distance from 0 and the bounds."""
        return self._around(*self._anchors(n))

    def guided(self, n: int) -> Floats:
        """Over the decades, but also beside singular points and at the sizes of the answers."""
        random, space = self._random, self._space
        anchors, is_anchored = self._anchors(n)
        kind = random.uniform(n)
        if self._singular:
            rows = kind < SINGULAR_SHARE
            anchors[rows], is_anchored[rows] = self._some(self._singular, rows), True
        points = self._around(anchors, is_anchored)
        if self._answers:
            rows = kind > 1 - LIKE_SHARE
            sizes = space.magnitude(self._some(self._answers, rows), 0)
            decades = LIKE_DECADES * random.uniform((len(sizes), 1)) * random.normal(sizes.shape)
            like = space.origin + np.copysign(sizes * 10**decades, points[rows] - space.origin)
            is_like = space.has_zero & (sizes > 0) & (space.room(like) > 0)
            points[rows] = np.where(is_like, like, points[rows])
        return points

    def _some(self, noted: deque[Floats], rows: Mask) -> Floats:
        return np.array(noted)[self._random.integers(len(noted), int(rows.sum()))]

    def _in_box(self, shares: Floats) -> Floats:
        space = self._space
        points = space.corner + shares
        if not space.is_bounded:
            anchors = np.broadcast_to(space.origin, shares.shape)
            points = np.where(space.is_infinite, self._around(anchors, True), points)
        return space.clip(points)

    def _anchors(self, n: int) -> tuple[Floats, Mask]:
        random, space = self._random, self._space
        # For each variable: toward 0, toward the lower bound, toward the upper one, or anywhere.
        is_toward_zero = random.uniform((n, 1)) < TOWARD_ZERO
        choice = np.where(is_toward_zero, 3 * ~space.has_zero, random.integers(4, (n, space.dim)))
        low, high = np.where(space.is_open, space.origin, [space.low, space.high])
        anchors = np.where(choice == 1, low, np.where(choice == 2, high, space.origin))
        return anchors, (choice < 3) | space.is_infinite

    def _around(self, anchors: Floats, is_anchored: Mask | bool) -> Floats:
        random, space, shape = self._random, self._space, anchors.shape
        depth, common, spread, sides, reach, between = random.uniform((6, len(anchors), 1))
        decades = COMMON_DECADES * common + SPREAD_DECADES * spread * random.uniform(shape)
        decades *= np.where(depth < DEEP_SHARE, DEEP_FACTOR, 1)
        # Both sides of an anchor are drawn equally often, however unequal their lengths.
        anywhere = random.uniform(shape)
        is_below = np.where(sides < ONE_SIDE, anywhere[:, :1], anywhere) < 0.5
        is_below = (is_below | (anchors >= space.high)) & (anchors > space.low)
        room = np.abs(np.where(is_below, *self._ends) - anchors)
        is_at_zero = space.has_zero & (anchors == space.origin)
        usual = np.where(is_at_zero, np.minimum(room, self._usual), room)
        share = np.where(space.is_infinite | (reach < USUAL_SHARE + BETWEEN_SHARE), between, 1)
        share *= reach >= USUAL_SHARE
        distances = usual ** (1 - share) * room**share * 10.0**-decades
        points = anchors + np.where(is_below, -distances, distances)
        return space.clip(np.where(is_anchored, points, space.corner + anywhere))
