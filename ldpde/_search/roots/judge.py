"""What the end of a descent is: no root, a known root, or a new one, isolated or not."""

import numpy as np

from ldpde._random import Random
from ldpde._search.local.root_descent import Descent
from ldpde._search.local.system import FINE_STEP, Point, System, evaluate, length
from ldpde._search.protocol import Steps
from ldpde._search.roots.archive import Root, RootArchive
from ldpde._search.roots.certificate import SMALL, has_underflowed, is_rounding
from ldpde._search.roots.sample import Sample
from ldpde._typing import Floats

MAX_BLUR = 0.05  # rounding does not spread one root over more of the box than this
_CURVE_DISTANCES = (3e-3, 4e-4)


class Judge:
    def __init__(self, system: System, sample: Sample, random: Random, tol: float | None) -> None:
        self._system, self._sample, self._random, self._tol = system, sample, random, tol

    def settle(self, descent: Descent) -> Steps[Floats | None]:
        """Carry a descent to its end; if that is a root, return the Jacobian there."""
        scales = np.maximum(self._sample.scales, np.abs(descent.at.residuals))
        yield from descent.run()
        if self._tol is not None and np.abs(descent.at.residuals).max() <= 100 * self._tol:
            yield from descent.minimise()
        at = descent.at
        if descent.abandoned or not self._is_small(at, scales):
            return None
        jacobian = yield from self._system.differences(at, FINE_STEP)
        if self._tol is None and not (yield from is_rounding(self._system, at, jacobian)):
            return None
        if (yield from has_underflowed(at, jacobian, self._sample.points, self._sample.residuals)):
            return None
        return jacobian

    def known_as(self, at: Point, jacobian: Floats, archive: RootArchive) -> Steps[Root | None]:
        """The known root that this one is: the nearest, if a point between them is a root too."""
        tested = None
        # While one is tested, other descents may add a nearer one.
        while (root := archive.nearest(at.x)) is not tested and root is not None:
            tested, gap = root, root.point.x - at.x
            if (np.abs(gap) <= 8 * self._system.resolution(at.x)).all():
                return root
            if length(gap) > MAX_BLUR:
                break
            between = yield from evaluate(at.x + 0.382 * gap)
            ends = np.maximum(np.abs(at.residuals), np.abs(root.point.residuals))
            if (np.abs(between.residuals) <= np.maximum(2 * ends, self._tol or 0)).all():
                return root
            if self._is_small(between, self._sample.scales) and (
                yield from is_rounding(self._system, between, jacobian, leeway=4)
            ):
                return root
        return None

    def is_isolated(self, root: Point) -> Steps[bool]:
        """False if other roots lie at each of two short distances, as on a curve or a plateau."""
        for distance in _CURVE_DISTANCES:
            if not (yield from self._has_root_at(root, distance)):
                return True
        return False

    def _has_root_at(self, root: Point, distance: float) -> Steps[bool]:
        def has_strayed(at: Point) -> bool:
            return not 0.15 * distance < length(at.x - root.x) < 3 * distance

        for direction in self._random.normal((3, len(root.x))):
            for move in direction, -direction:
                start = yield from evaluate(root.x + move * (distance / length(move)))
                if np.isfinite(start.residuals).all():
                    descent = Descent(self._system, start, distance / 3, has_strayed)
                    if (yield from self.settle(descent)) is not None:
                        return True
        return False

    def _is_small(self, at: Point, scales: Floats) -> bool:
        limits = SMALL * scales if self._tol is None else self._tol
        return bool((np.abs(at.residuals) <= limits).all())
