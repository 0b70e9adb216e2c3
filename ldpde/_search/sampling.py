"""Where starts come from: the whole box, and every scale within it.

People give (0, 1000) for a rate of 0.3, so the answer may lie in a tiny part of the box. It then
lies beside an *anchor*: a bound, the user's 0, or a pole or other singular point. A variable's
*own size* at a point is its distance from the nearest anchor. The sampler draws that distance as

    room * 10 ** -(common + spread * u),        u uniform on (0, 1),

where `room` is the way from the anchor to the bound. `common` and `spread` are drawn once for each
point: all the ranges of a box tend to be too wide together, and some more so than others.
"""

from collections import deque

import numpy as np

from ldpde._common.random import Random
from ldpde._common.typing import Floats
from ldpde._local.scales import LEAST_SIZE, Scales

# More decades reach wider boxes, and give each decade fewer points.
COMMON_DECADES, SPREAD_DECADES = 3.0, 4.0
DEEP_SHARE, DEEP_FACTOR = 0.15, 2.5  # this share of the points covers so many times the decades
# Most wide boxes are wide around 0. In the other points each variable draws its own anchor.
TOWARD_ZERO = 0.7
ONE_SIDE = 0.3  # of the points have one sign throughout, as quantities of one kind do
SINGULAR_SHARE = 0.3  # of the points, once a singular point is known
MAX_SINGULAR = 64  # the latest singular points are kept
__all__ = ["LEAST_SIZE", "Sampler", "Scales"]


class Sampler:
    def __init__(self, random: Random, scales: Scales) -> None:
        self._random, self._scales = random, scales
        self._dim = len(scales.origin)
        self._singular: deque[Floats] = deque(maxlen=MAX_SINGULAR)

    def note_singular(self, point: Floats) -> None:
        """Take a pole, or a singular point at which a descent has ended, as an anchor."""
        self._singular.append(point.copy())

    def uniform(self, n: int) -> Floats:
        """A Latin hypercube."""
        shape = n, self._dim
        strata = np.argsort(self._random.uniform(shape), axis=0)
        return (strata + self._random.uniform(shape)) / n

    def over_decades(self, n: int) -> Floats:
        """Points at all scales of distance from the anchors."""
        random, scales, shape = self._random, self._scales, (n, self._dim)
        kind, depth = random.uniform((2, n, 1))
        # For each variable: toward 0, toward the lower bound, toward the upper one, or anywhere.
        choice = np.where(kind < TOWARD_ZERO, 3 * ~scales.has_zero, random.integers(4, shape))
        anchors = np.where(choice == 0, scales.origin, choice == 2)
        is_anchored = choice < 3
        if self._singular:
            rows = random.uniform(n) < SINGULAR_SHARE
            chosen = random.integers(len(self._singular), int(rows.sum()))
            anchors[rows], is_anchored[rows] = np.array(self._singular)[chosen], True
        common, spread = random.uniform((2, n, 1)) * np.where(depth < DEEP_SHARE, DEEP_FACTOR, 1)
        decades = COMMON_DECADES * common + SPREAD_DECADES * spread * random.uniform(shape)
        anywhere = random.uniform(shape)
        # The side of an anchor that has more room is drawn more often.
        sides = np.where(random.uniform((n, 1)) < ONE_SIDE, anywhere[:, :1], anywhere)
        room = np.where(sides < anchors, -anchors, 1 - anchors)
        points: Floats = np.where(is_anchored, anchors + room * 10.0**-decades, anywhere)
        return points
