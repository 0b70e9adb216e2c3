"""What the end of a descent is: no root, a known root, or a new one, isolated or not.

Two ends are one root if a point between them is a root too, so no radius has to be guessed. A
singular root is part of a continuum if descents find other roots at several distances from it.
"""

import numpy as np

from ldpde._common.random import Random
from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.roots._root_descent import Descent
from ldpde._local.roots._system import System
from ldpde._local.roots.system import FINE_STEP, Point, evaluate, length
from ldpde._search.roots._archive import RootArchive, Shell
from ldpde._search.roots.certificate import (
    SMALL,
    MeasuredJacobian,
    above_tail,
    flat_zeros,
    has_underflowed,
    is_rounding,
)
from ldpde._search.roots.linear_model import fit_model
from ldpde._search.roots.root import Root
from ldpde._search.roots.sample import Sample
from ldpde._search.sampling import LEAST_SIZE, Scales

MAX_BLUR = 0.05  # rounding does not spread one root over more of the box than this
BETWEEN = 0.382  # the golden section, at which no third root of a regular pattern lies
# Two singular roots within this share of the box are one, even if their blur is too bent for that.
SINGULAR_BLUR = 1e-8
# Shares of the box, or of the root's distance from 0. A continuum has roots at all of them, the
# blur of a multiple root only at the short ones, and a cluster only at the long ones.
CONTINUUM_DISTANCES = (3e-3, 4e-4, 1e-6)
N_DIRECTIONS = 3  # in which a continuum is sought, each both ways
ROUGH_TOL = 100  # a descent that ends within so many times `tol` goes on to the very minimum
STEEP = 1e-6  # in sizes: a descent that ends this close to zero is judged, whatever its residuals
NARROWEST_TAIL = 1e-4  # of the box, for an equation whose values the even sample has seen
TOWARD_ZERO = np.logspace(-1, -9, 9)[:, None]  # where the values of any other are sought
BORDER = 1e-9  # a root this many of its sizes beyond the border of a constraint still meets it


class Judge:
    def __init__(
        self, system: System, scales: Scales, sample: Sample, random: Random, tol: float | None
    ) -> None:
        self._system, self._scales, self._sample = system, scales, sample
        self._random, self._tol = random, tol
        self._decades: tuple[Floats, Floats] | None = None  # points, and their residuals

    def certify(self, descent: Descent) -> Steps[MeasuredJacobian | None]:
        """The slopes at the end of a descent that has run, if that is a root."""
        if self._tol is not None and np.abs(descent.values).max() <= ROUGH_TOL * self._tol:
            yield from descent.minimise()
        if descent.destination >= 0:
            return None
        residuals = descent.values
        is_small = self._is_small(residuals, descent.first_values)
        # Just beside a pole, even the rounding of the point leaves a large residual.
        if not is_small and (self._tol is not None or not descent.remaining < STEEP):
            return None
        at, step = Point(descent.point, residuals), FINE_STEP if is_small else 0
        jacobian = yield from descent.jacobian(step)
        resolution = self._system.resolution(at.x)
        slopes = MeasuredJacobian(jacobian, descent.steps(step), descent.sizes, resolution)
        if self._tol is None and not (yield from is_rounding(at, slopes, may_be_noise=is_small)):
            return None
        for equation in flat_zeros(at, jacobian):
            if (yield from self._is_in_tail(at.x, equation)):
                return None
        return slopes

    def known_as(
        self, descent: Descent, at: Point, slopes: MeasuredJacobian, archive: RootArchive
    ) -> Steps[Root | None]:
        """The known root that this one is: the nearest, if a point between them is a root too."""
        tested = None
        # While one is tested, other descents may add a nearer one.
        while (root := archive.nearest(at.x)) is not tested and root is not None:
            tested, gap = root, self._system.difference(root.point.x, at.x)
            if (np.abs(gap) <= 8 * slopes.resolution).all():
                return root
            if length(gap) > MAX_BLUR:
                break
            ends = np.maximum(np.abs(at.residuals), np.abs(root.point.residuals))
            if (yield from self._is_root(at.x + BETWEEN * gap, ends, slopes)):
                return root
            may_be_blur = root.is_singular and length(gap) < SINGULAR_BLUR
            if may_be_blur and (yield from fit_model(descent, at, slopes.jacobian)) is None:
                return root
        return None

    def is_isolated(
        self, root: Point, slopes: MeasuredJacobian, other: Floats | None
    ) -> Steps[bool]:
        """False if a singular root lies on a curve, a surface or a plateau of roots.

        `other` is a point of a known continuum, towards which this one is sought first, and at
        fewer distances.
        """
        directions = self._random.normal((N_DIRECTIONS, len(root.x)))
        distances = CONTINUUM_DISTANCES if other is None else CONTINUUM_DISTANCES[::2]
        if other is not None and (gap := self._system.difference(other, root.x)).any():
            directions = np.vstack([gap, directions])
        if (yield from self._is_continuum(root.x, directions, distances, 1)):
            return False
        # In a wide box, a whole curve may be smaller than those distances. So may the blur of a
        # multiple root at 0, but that reaches all the way to 0.
        scale, inward = self._scales.magnitude(root.x, 0).max(), self._scales.origin - root.x
        if not 0 < scale < 0.1:
            return True
        if (yield from self._is_root(root.x + BETWEEN * inward, np.abs(root.residuals), slopes)):
            return True
        return not (yield from self._is_continuum(root.x, directions, distances, scale))

    def admits(self, x: Floats) -> bool:
        """Whether a root meets the constraints, or misses them only by its own uncertainty."""
        if self._system.excess is None:
            return True
        (excess,) = self._system.excess(x[None])
        if (excess <= 0).all():
            return True
        doubt = BORDER * self._scales.magnitude(x, 0) + 1000 * self._system.resolution(x)
        changes = self._system.excess(x + np.diag(np.where(x > 0.5, -doubt, doubt))) - excess
        return bool((excess <= np.nan_to_num(np.abs(changes), posinf=0).sum(axis=0)).all())

    def _is_in_tail(self, x: Floats, equation: int) -> Steps[bool]:
        even = self._sample
        if len(even.points) and len(seen := above_tail(even.points, even.residuals[:, equation])):
            return (yield from has_underflowed(x, equation, seen, NARROWEST_TAIL))
        # In a wide box, an equation may have underflowed at every point of the even sample.
        if self._decades is None:
            points = self._scales.origin + TOWARD_ZERO * (x - self._scales.origin)
            self._decades = points, (yield points).copy()
        seen = above_tail(self._decades[0], self._decades[1][:, equation])
        return (yield from has_underflowed(x, equation, seen, LEAST_SIZE))

    def _is_root(self, x: Floats, ends: Floats, slopes: MeasuredJacobian) -> Steps[bool]:
        """Whether x is a root, judged by the slopes and by the residuals `ends` of roots nearby."""
        at = yield from evaluate(x)
        if (np.abs(at.residuals) <= np.maximum(2 * ends, self._tol or 0)).all():
            return True
        return self._is_small(at.residuals, ends) and (yield from is_rounding(at, slopes, leeway=4))

    def _is_continuum(
        self, x: Floats, directions: Floats, distances: tuple[float, ...], scale: float
    ) -> Steps[bool]:
        for distance in distances:
            if not (yield from self._has_root_at(x, directions, distance, scale)):
                return False
        return True

    def _has_root_at(
        self, x: Floats, directions: Floats, distance: float, scale: float
    ) -> Steps[bool]:
        shell = Shell(self._system, x, 0.15 * distance * scale, 3 * distance * scale)
        sizes = np.full(len(x), float(scale))
        for direction in directions:
            for move in direction, -direction:
                start = x + move * (distance * scale / length(move))
                descent = Descent(self._system, start, None, sizes, distance / 3, shell)
                yield from descent.run()
                if not descent.has_failed and (yield from self.certify(descent)) is not None:
                    return True
        return False

    def _is_small(self, residuals: Floats, others: Floats) -> bool:
        """Beside the usual sizes of the equations, or the `others` where those are larger."""
        if self._tol is not None:
            return bool(np.abs(residuals).max() <= self._tol)
        return bool((np.abs(residuals) <= SMALL * np.maximum(self._sample.scales, others)).all())
