"""What the end of a descent is: no root, a known root, or a new one.

Two ends are one root if a point between them is a root too, so no radius has to be guessed.
"""

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.roots._root_descent import Descent
from ldpde._local.roots._system import System
from ldpde._local.roots.system import FINE_STEP, Point, evaluate, length
from ldpde._search.roots._archive import KnownRoots
from ldpde._search.roots.certificate import (
    SMALL,
    ULPS,
    MeasuredJacobian,
    is_rough_between,
    is_rounding,
    rounding_of,
    usual_sizes,
)
from ldpde._search.roots.illusions import Illusions
from ldpde._search.roots.linear_model import RootModel, fit_model
from ldpde._search.roots.root import Root
from ldpde._search.roots.sizes import settle_sizes

MAX_BLUR = 0.05  # rounding does not spread one root over more of the box than this
BETWEEN = 0.382  # the golden section, at which no third root of a regular pattern lies
SINGULAR_BLUR = 1e-7  # of the largest size: nearer singular roots are one, however bent their blur
ROUGH_TOL = 100  # a descent that ends within so many times `tol` goes on to the very minimum
FAR = 1e-3  # in sizes: an end so far from zero is a dead end, unless its residuals have vanished
STEEP = 1e-6  # in sizes: an end so near to zero may lie beside a pole
STEEP_RESIDUAL = 1e-2  # of an equation's usual size, which rounding may leave there
BORDER = 1e-9  # a root this many of its sizes beyond the border of a constraint still meets it
BORDER_ULPS = 1000  # the same, in units of the resolution


class Judge:
    def __init__(self, task: Task, system: System) -> None:
        self._system, self._space, self._tol = system, task.space, task.tol
        self._illusions = Illusions(task.space, task.random)

    def certify(
        self, descent: Descent, began_close: bool = False
    ) -> Steps[MeasuredJacobian | None]:
        """The slopes at the end of a descent that has run, if that is a root.

        One that `began_close` is judged even if it has made no progress.
        """
        space, tol = self._space, self._tol
        if tol is not None and np.abs(descent.values).max() <= ROUGH_TOL * tol:
            yield from descent.minimise()
        if descent.destination >= 0:
            return None
        at, remaining = Point(descent.point, descent.values), descent.remaining
        left, is_small = np.abs(at.residuals), True
        if tol is not None:
            if left.max() > tol:
                return None
        elif remaining > FAR and not (began_close or (left <= SMALL * descent.first_values).all()):
            return None
        elif left.any():
            usual = yield from usual_sizes(space, at, descent.sizes)
            is_small = bool((left <= SMALL * usual).all())
            if not (is_small or (remaining < STEEP and (left <= STEEP_RESIDUAL * usual).all())):
                return None
        if space.has_run_off(at.x).any():
            return None
        sizes = descent.sizes
        yield from settle_sizes(space, descent)
        slopes = yield from self._slopes_at_root(descent, is_small)
        if slopes is None and remaining < STEEP and (descent.sizes < sizes).any():
            # A small variable may lack its last digits, which its former size did not show.
            yield from descent.polish()
            if descent.destination < 0:
                slopes = yield from self._slopes_at_root(descent, is_small)
        return slopes

    def known_as(
        self, descent: Descent, at: Point, slopes: MeasuredJacobian, known: KnownRoots
    ) -> Steps[Root | None]:
        """The known root that this one is: the nearest, if a point between them is a root too."""
        tested = None
        # While one is tested, other descents may add a nearer one.
        while (root := known.nearest(at.x, slopes.sizes)) is not tested and root is not None:
            tested, gap = root, self._space.difference(root.point.x, at.x)
            if (np.abs(gap) <= ULPS * slopes.resolution).all():
                return root
            if length(gap / np.maximum(np.abs(at.x), 1)) > MAX_BLUR:
                break
            ends = np.maximum(np.abs(at.residuals), np.abs(root.point.residuals))
            if (yield from self.is_root(at.x + BETWEEN * gap, ends, slopes)):
                return root
            if length(gap) > SINGULAR_BLUR * root.sizes.max():
                continue
            if (yield from is_rough_between(self._space, at, gap, ends)):
                return root
            if _leaves_no_room(root.model, gap / root.sizes):
                model = yield from fit_model(self._space, descent, at, slopes)
                if _leaves_no_room(model, gap / slopes.sizes):
                    return root
        return None

    def is_root(self, x: Floats, ends: Floats, slopes: MeasuredJacobian) -> Steps[bool]:
        """Whether x is a root, judged by the slopes and by the residuals `ends` of roots nearby."""
        at = yield from evaluate(self._space, x)
        left = np.abs(at.residuals)
        if (left <= np.maximum(2 * ends, self._tol or 0)).all():
            return True
        if self._tol is not None or not (left <= SMALL * slopes.steepness() + ends / SMALL).all():
            return False
        return (yield from is_rounding(self._space, at, slopes, leeway=4))

    def _slopes_at_root(self, descent: Descent, is_small: bool) -> Steps[MeasuredJacobian | None]:
        space, at = self._space, Point(descent.point, descent.values)
        step = FINE_STEP if is_small else 0
        jacobian = yield from descent.jacobian(step)
        rounding = rounding_of(space, at.x)
        slopes = MeasuredJacobian(jacobian, descent.steps(step), descent.sizes, rounding)
        if self._tol is None and not (yield from is_rounding(space, at, slopes, 1, is_small)):
            return None
        return None if (yield from self._illusions.explain(at, slopes)) else slopes

    def admits(self, x: Floats) -> bool:
        """Whether a root meets the constraints, or misses them only by its own uncertainty."""
        if self._system.excess is None:
            return True
        (excess,) = self._system.excess(x[None])
        if (excess <= 0).all():
            return True
        space = self._space
        doubt = BORDER * space.magnitude(x, 0) + BORDER_ULPS * space.resolution(x)
        changes = self._system.excess(x + np.diag(space.inward(x) * doubt)) - excess
        return bool((excess <= np.nan_to_num(np.abs(changes), posinf=0).sum(axis=0)).all())


def _leaves_no_room(model: RootModel | None, gap: Floats) -> bool:
    """For another root so near: this one is singular, or its model holds well beyond."""
    return model is None or 2 * length(gap) < model.reach
