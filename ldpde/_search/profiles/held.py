"""A descent on values alone with one variable held: BFGS, from the curvature at the fit."""

import numpy as np

from ldpde._common.typing import Floats, Indices
from ldpde._jobs.protocol import Steps
from ldpde._search.profiles.surface import Surface

DIFFERENCE = 1e-2  # of the change in a variable that alone makes a rise of 1
DONE = 1e-5  # the rise that may be left to gain
ALL_BUT_DONE = 1e-2  # a step that promises less, and keeps its promise, is the last
AS_PROMISED = 0.2  # the share by which its gain may miss the promise
STIFFNESS = 1e6  # of a constraint, beside the Hessian's unit diagonal
MAX_STEPS = 60
MAX_CUTS = 10  # of one step, each to a quarter
LEAST_BEND = 0.2  # of the curvature along a step, that an update leaves
RIDGE = 1e-12  # added to the Hessian's unit diagonal
RESCALING = 10.0  # of a difference from one step to the next, at most


class HeldDescent:
    """`axes` and `flat` are those of the fit's covariance, in the search's coordinates."""

    def __init__(self, surface: Surface, axes: Floats, flat: Floats) -> None:
        self._surface = surface
        sizes = np.linalg.norm(axes, axis=0)
        is_known = sizes > 0
        sizes = np.where(is_known, sizes, DIFFERENCE * surface.sizes)
        flat = flat / np.abs(flat / sizes).max(axis=1, keepdims=True, initial=1e-300)
        rows = np.vstack([axes / sizes, flat / sizes / DIFFERENCE, np.diag(~is_known)])
        inverse = np.linalg.pinv(rows)
        lengths = np.linalg.norm(inverse, axis=1).clip(RIDGE)
        self._widths = sizes / lengths
        self._coupling = (inverse / lengths[:, None]) @ (inverse / lengths[:, None]).T

    def __call__(self, point: Floats, rise: float, held: int) -> Steps[tuple[Floats, float]]:
        """From a point that meets the constraints, to the least rise."""
        surface = self._surface
        (moved,) = np.nonzero(surface.is_real & (np.arange(len(point)) != held))
        widths, hessian = self._widths[moved], self._coupling[np.ix_(moved, moved)]
        last: tuple[Floats, Floats] | None = None
        for _ in range(MAX_STEPS if len(moved) else 0):
            slopes, new_widths = yield from self._slopes(point, rise, held, moved, widths)
            if last is not None:  # the Hessian is kept in units of the widths
                ratios = new_widths / widths
                hessian = hessian * ratios * ratios[:, None]
                hessian = _updated(hessian, last[0] / new_widths, (slopes - last[1]) * new_widths)
            widths, is_kinked = new_widths, (new_widths * RESCALING / 2 < widths).any()
            step = np.zeros(len(point))
            step[moved] = self._step(point, held, moved, widths, hessian, slopes)
            promise = -slopes @ step[moved]
            if not promise > DONE:
                break
            for cuts in range(MAX_CUTS):
                trials = surface.restored((point + step / 4**cuts)[None], held)
                (new_rise,) = yield from surface.rises(trials)
                if new_rise < rise:
                    break
            else:
                if not is_kinked:
                    break
                last, hessian = None, np.eye(len(moved))  # shorter differences may pass the kink
                continue
            last = surface.space.difference(trials[0], point)[moved], slopes
            point, rise, gain = trials[0], float(new_rise), rise - new_rise
            if promise < ALL_BUT_DONE and abs(gain - promise) < AS_PROMISED * promise:
                break
        return point, rise

    def _step(
        self,
        point: Floats,
        held: int,
        moved: Indices,
        widths: Floats,
        hessian: Floats,
        slopes: Floats,
    ) -> Floats:
        """Newton's. Each constraint that it breaks becomes a stiff spring, and it tries again."""
        surface, slopes = self._surface, slopes * widths
        down, up = surface.room(point)[:, moved] / widths
        step = widths * _newton(hessian, slopes, -down, up)
        for _ in range(len(moved) * surface.problem.has_constraints):
            trial = point.copy()
            trial[moved] += step
            back = (surface.restored(trial[None], held)[0] - trial)[moved]
            if not np.abs(back / widths).max() > DIFFERENCE**2:
                break
            normal = back * widths / np.linalg.norm(back * widths)
            hessian = hessian + STIFFNESS * np.outer(normal, normal)
            slopes = slopes - STIFFNESS * (normal @ ((step + back) / widths)) * normal
            step = widths * _newton(hessian, slopes, -down, up)
        return step

    def _slopes(
        self, point: Floats, rise: float, held: int, moved: Indices, widths: Floats
    ) -> Steps[tuple[Floats, Floats]]:
        """Half of the gradient of the rise, and widths that suit the curvature here."""
        surface = self._surface
        lengths = np.minimum(DIFFERENCE * widths, surface.room(point)[:, moved])
        axes = np.eye(len(point))[moved]
        probes = point + np.vstack([-lengths[0, :, None] * axes, lengths[1, :, None] * axes])
        rises = (yield from surface.rises(surface.restored(probes, held))).reshape(2, -1) - rise
        is_usable = np.isfinite(rises)
        (below, above), lengths = np.where(is_usable, rises, 0), lengths * is_usable
        slopes = (above - below) / lengths.sum(axis=0).clip(1e-300) / 2
        bend = ((above + below) / 2 / DIFFERENCE**2).clip(RESCALING**-2, RESCALING**2)
        is_central = (lengths == DIFFERENCE * widths).all(axis=0) & (above + below > 0)
        factors = np.where(
            is_central, bend**-0.5, np.where(is_usable.all(axis=0), 1, 1 / RESCALING)
        )
        return slopes, widths * factors


def _updated(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """By BFGS, with Powell's damping, which keeps it positive definite."""
    expected = hessian @ step
    bend, seen = step @ expected, step @ change
    if not (bend > 0 and np.isfinite(seen)):
        return hessian
    if seen < LEAST_BEND * bend:
        change = expected + (1 - LEAST_BEND) * bend / (bend - seen) * (change - expected)
    new: Floats = hessian - np.outer(expected, expected) / bend
    return new + np.outer(change, change) / (step @ change)


def _newton(hessian: Floats, slopes: Floats, low: Floats, high: Floats) -> Floats:
    """The first variable that the step takes to a bound stays there, and the rest try again."""
    step, is_free = np.zeros(len(slopes)), ~np.where(slopes > 0, low >= 0, high <= 0)
    while is_free.any() and np.isfinite(hessian).all():
        block = hessian[np.ix_(is_free, is_free)] + RIDGE * np.eye(is_free.sum())
        change = np.zeros(len(slopes))
        change[is_free] = -np.linalg.lstsq(block, (slopes + hessian @ step)[is_free], rcond=0)[0]
        shares = np.full(len(slopes), np.inf)
        np.divide(np.where(change > 0, high, low) - step, change, out=shares, where=change != 0)
        step += min(shares.min(), 1) * change
        if shares.min() >= 1:
            break
        is_free[shares.argmin()] = False
    return step
