"""Whether a singular root is isolated.

It is part of a curve, a surface or a plateau if descents find other roots at several distances
from it. They start along the null space of its Jacobian, which holds the tangents.
"""

from dataclasses import replace

import numpy as np

from ldpde._common.random import Random
from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.roots._root_descent import Descent
from ldpde._local.roots._system import System
from ldpde._local.roots.system import Point, length
from ldpde._search.roots._archive import Shell
from ldpde._search.roots.certificate import MAX_REGULAR_CONDITION, MeasuredJacobian
from ldpde._search.roots.judge import BETWEEN, Judge

# In sizes. A continuum has roots at all of them, the blur of a multiple root only at the short
# ones, and a cluster only at the long ones.
DISTANCES = (3e-3, 4e-4, 1e-6)
N_TANGENTS = 3  # directions in a null space of several dimensions, each tried both ways
INNER = 0.15  # of the distance: a descent that comes nearer is bound for the root itself
OUTER = 3  # times the distance: one that goes further is bound for another


class ContinuumTest:
    def __init__(self, system: System, judge: Judge, random: Random) -> None:
        self._system, self._judge, self._random = system, judge, random

    def is_isolated(self, at: Point, slopes: MeasuredJacobian, other: Floats | None) -> Steps[bool]:
        """`other` is a point of a known continuum. This one is then also sought towards that, and
        at fewer distances."""
        space = self._system.space
        is_underdetermined = len(at.residuals) < space.dim and slopes.condition < 1 / INNER
        if is_underdetermined and (space.room(at.x) > 0).all():
            return False
        sizes = yield from self._sizes_beyond_blur(at, slopes)
        directions = self._tangents(replace(slopes, sizes=sizes))
        if other is not None and (gap := space.difference(other, at.x)).any():
            directions.insert(1, gap / sizes)
        for distance in DISTANCES if other is None else DISTANCES[::2]:
            if not (yield from self._has_root_at(at.x, sizes, directions, distance)):
                return True
        return False

    def _sizes_beyond_blur(self, at: Point, slopes: MeasuredJacobian) -> Steps[Floats]:
        """A variable that may as well be 0 could lie in the blur of a multiple root, which has its
        size. It gets that of the other variables, or of the box."""
        space = self._system.space
        magnitudes = space.magnitude(at.x, 0)
        is_blurred = magnitudes == 0
        for j in np.flatnonzero((magnitudes > 0) & (magnitudes < BETWEEN)):
            nearer = at.x.copy()
            nearer[j] = space.origin[j] + BETWEEN * (at.x[j] - space.origin[j])
            is_blurred[j] = yield from self._judge.is_root(nearer, np.abs(at.residuals), slopes)
        others = 1 if is_blurred.all() else min(magnitudes[~is_blurred].max(), 1)
        return np.maximum(slopes.sizes, np.where(is_blurred & (magnitudes > 0), others, magnitudes))

    def _tangents(self, slopes: MeasuredJacobian) -> list[Floats]:
        """In sizes. The last is any direction, since the slopes at a kink or a cusp mislead."""
        n = len(slopes.sizes)
        _, singular, right = np.linalg.svd(slopes.scaled())
        rank = min(int((MAX_REGULAR_CONDITION * singular > 1).sum()), n - 1)
        mixtures = self._random.normal((min(n - rank, N_TANGENTS), n - rank))
        return [*(mixtures @ right[rank:]), *self._random.normal((min(n - 1, 1), n))]

    def _has_root_at(
        self, x: Floats, sizes: Floats, directions: list[Floats], distance: float
    ) -> Steps[bool]:
        shell = Shell(self._system, x, sizes, INNER * distance, OUTER * distance)
        for direction in directions:
            for move in direction, -direction:
                start = x + move * sizes * (distance / length(move))
                descent = Descent(self._system, start, None, sizes, distance / 3, shell)
                yield from descent.run()
                if not descent.has_failed and (yield from self._judge.certify(descent)):
                    return True
        return False
