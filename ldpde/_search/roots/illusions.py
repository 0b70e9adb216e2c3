"""Points at which the residuals vanish only because floats end, as they do far from the origin.

A tail underflows, as that of exp(-x) does, or cancels to 0, as that of tanh(x) - 1 does. And where
a term of an equation is lost beside the others, x - y = 0 and x - y = 1 hold at once.
"""

import numpy as np

from ldpde._common.random import Random
from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.roots.system import Point, evaluate
from ldpde._problem.variables.space import Space
from ldpde._search.roots.certificate import ULPS, MeasuredJacobian, slant
from ldpde._search.starts import Sampler

FLAT = 1e-280  # values and slopes that count as zero
TAIL = 1e-200  # values on the way to underflow
CANCELLED = 1e-15  # of the constant term: values on the way to cancelling it
NARROWEST_TAIL = 1e-3  # of the way to a point outside it; a narrower one is missed
N_SURVEYED = 16  # points in the box, and as many over the decades, at which equations are not 0
LOST = 1e-3  # of the constant term: rounding that is larger leaves the equation in doubt
SIGNIFICANT = 1e-9  # of an equation's value at the user's 1: a smaller constant is rounding
FAR_OUT = 1e4  # in the user's units: the way from such a point to the origin is examined
FIRST_RUNG = 1 / 8  # of the way; powers of 2 add no rounding
RUNG = 1 / 128  # the factor from each rung to the next
UNSEEN = 1e-12  # of an equation's size: a term that rounding hides, or nearly
EMERGED = 1e-10  # the same for one that it does not
PLAIN = 1e-3  # the same for one that is not small
# In the user's units. The origin itself is avoided, since many functions have no value there.
AROUND_ORIGIN = np.array([[0.7], [1e-20], [1e-40]])


class Illusions:
    def __init__(self, space: Space, random: Random) -> None:
        self._space, self._sampler = space, Sampler(random, space)
        self._survey: tuple[Floats, Floats] | None = None  # points, and their residuals
        self._constants: Floats | None = None

    def explain(self, at: Point, slopes: MeasuredJacobian) -> Steps[bool]:
        """Whether a point that has passed for a root is one of these."""
        steepness = np.abs(slopes.jacobian)
        for equation in np.flatnonzero(np.maximum(abs(at.residuals), steepness.max(axis=1)) < FLAT):
            if (yield from self._is_in_tail(at.x, int(equation))):
                return True
        if (yield from self._has_lost_term(at.x)):
            return True
        if slopes.is_regular():
            return False
        constants = yield from self._constant_terms()
        rounding = ULPS * steepness @ slopes.resolution
        return bool(((constants > 0) & (rounding > LOST * constants)).any())

    def _has_lost_term(self, x: Floats) -> Steps[bool]:
        """Whether the equations also hold much nearer to the origin, until a term fades in."""
        space = self._space
        reaches = space.has_zero * np.abs(x - space.origin) / np.maximum(space.unit, space.offset)
        if reaches.max() < FAR_OUT:
            return False
        constants, way = (
            (yield from self._constant_terms()),
            (reaches >= FAR_OUT) * (x - space.origin),
        )
        share, base = FIRST_RUNG, np.where(way, space.origin, x)
        while share * reaches.max() > 1:
            rung = base + share * way
            beside = rung - share * way * slant(len(x)) ** 4 / 2
            left, usual = np.abs((yield space.clip(np.array([rung, beside]))))
            worst = np.nan_to_num(left / np.maximum(usual, constants)).max()
            if worst > (UNSEEN if share == FIRST_RUNG else EMERGED):
                return bool(share < FIRST_RUNG and worst < PLAIN)
            share *= RUNG
        return False

    def _constant_terms(self) -> Steps[Floats]:
        """Their sizes; 0 for an equation that has none."""
        if self._constants is None:
            space = self._space
            moves = AROUND_ORIGIN * np.minimum(space.unit, 0.5) * space.inward(space.origin)
            usual, near, nearer = np.abs((yield space.origin + moves))
            is_constant = (np.abs(near - nearer) < LOST * near) & (near > SIGNIFICANT * usual)
            self._constants = np.where(is_constant, near, 0)
        return self._constants

    def _is_in_tail(self, x: Floats, equation: int) -> Steps[bool]:
        """For an equation that is zero all around x: whether it fades away at the edge of that."""
        faint = max(TAIL, CANCELLED * (yield from self._constant_terms())[equation])
        points, residuals = yield from self._surveyed(x)
        outside = points[(np.abs(residuals[:, equation]) > faint) & (residuals[:, 0] < np.inf)]
        if not len(outside):
            return False
        start = outside[np.abs(outside - x).max(axis=1).argmin()]
        # The shares of the way from there to x at which the equation is not zero, and is.
        outer, inner = 0.0, 1.0
        while inner - outer > NARROWEST_TAIL * inner:
            share = (outer * inner) ** 0.5 if outer else inner * min(inner, 0.5)
            middle = yield from evaluate(self._space, start + share * (x - start))
            size = abs(middle.residuals[equation])
            if 0 < size < faint:
                return True
            outer, inner = (share, inner) if size else (outer, share)
        return False

    def _surveyed(self, x: Floats) -> Steps[tuple[Floats, Floats]]:
        if self._survey is None:
            space, sampler = self._space, self._sampler
            way = x - space.origin
            n_decades = np.log10(max(np.abs(way / space.unit).max(), 1) / SIGNIFICANT)
            inward = space.origin + 0.1 ** np.arange(1, n_decades)[:, None] * way
            points = np.vstack(
                [inward, sampler.uniform(N_SURVEYED), sampler.over_decades(N_SURVEYED)]
            )
            self._survey = points, (yield points).copy()
        return self._survey
