"""The quick way down, for as long as the slopes stand well above the noise.

It is BFGS on central differences, each just long enough to show its variable's curvature through
the noise. It only brings a descent nearer to its end, and may give up anywhere. Its unit along each
variable is the own size, or more where the noise hides such a step.
"""

import contextlib
import itertools
import math

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.protocol import Steps
from ldpde._problem.variables.space import Space
from ldpde._search.noisy.estimate import ROUNDING, Estimate, means, measured
from ldpde._search.noisy.evolution import own_size

DRAWS = 3  # of each point on the way, which measure the noise there
BEND = 30  # the second difference that is aimed at, in deviations of the noise
VISIBLE = 4  # deviations of the noise, by which a difference must show
GAIN = 2  # deviations of the noise, by which a step must lead down
SHORTEST = 1e-4  # difference, in units
LONGEST = 0.2  # difference, in units
LOPSIDED = 1e-3  # of its length: a difference whose sides differ by more has met a bound
LARGEST_UNIT = 0.5  # to which that of a variable without effect grows
MOST_CHANGE = 3  # factor on a difference or a unit, from one step to the next
LEAST_CURVATURE = 0.1  # that is assumed at first, as a share of the steepest slope
LONGEST_STEP = 0.9  # in units
TRIALS = (1, 0.3, 0.06)  # shares of a step
FAILURES = 2  # steps in a row without a gain, after which it ends
MAX_STEPS = 300
FALLEN = 1e-4  # of its first unit: a variable that has shrunk so far may have many decades to go
RUNG = 1e-2  # the factor by which it then shrinks at a time
SPARE_RUNGS = 2  # the last ones are not taken, since they may have passed over a basin


class Approach:
    """The first step is at most `reach` units long, and each further one twice the last."""

    def __init__(self, space: Space, here: Estimate, reach: float, limit: float, repeats: int):
        self._space, self._here, self._repeats = space, here, repeats
        self._reach, self._limit = reach, min(limit, LONGEST_STEP)
        self._unit = self._first_unit = own_size(space, here.point)
        self._lengths = reach * self._unit  # of the differences
        self._is_level = np.zeros(space.dim, dtype=bool)

    def run(self) -> Steps[Estimate]:
        space, n_failures = self._space, 0
        last: tuple[Floats, Floats, Floats] | None = None  # step, slopes and Hessian, in units
        for _ in range(MAX_STEPS):
            slopes, curvatures = yield from self._differences()
            if last:
                hessian = _updated(last[2], last[0], slopes - last[1], curvatures)
            else:
                hessian = np.diag(np.maximum(curvatures, LEAST_CURVATURE * np.abs(slopes).max()))
            step, start = _newton_step(space, self._here.point, hessian, slopes), self._here
            if not 0 < np.abs(step).max() < np.inf:
                break
            yield from self._search_line(step)
            n_failures = n_failures + 1 if self._here is start else 0
            if n_failures == FAILURES:
                break
            ratios = self._change_units()
            step = space.difference(self._here.point, start.point) / self._unit
            last = (
                None if n_failures else (step, slopes * ratios, hessian * np.outer(ratios, ratios))
            )
            if (have_fallen := space.has_zero & (self._unit < FALLEN * self._first_unit)).any():
                yield from self._zoom(have_fallen)
                last = None
        return self._here

    def _noise(self) -> float:
        return math.sqrt(self._here.variance / self._repeats) + ROUNDING * abs(self._here.mean)

    def _differences(self) -> Steps[tuple[Floats, Floats]]:
        """The slopes and the curvatures; 0 for a curvature that does not show."""
        space, here, unit, noise = self._space, self._here, self._unit, self._noise()
        lengths = np.maximum(self._lengths.clip(SHORTEST * unit, LONGEST * unit), space.grid)
        points = space.snap(here.point + np.vstack([np.diag(lengths), -np.diag(lengths)]))
        up, down = np.split((yield from means(points, self._repeats)) - here.mean, 2)
        ahead, behind = map(np.diag, np.split(space.difference(points, here.point), 2))
        is_central = np.abs(ahead + behind) < LOPSIDED * lengths
        self._is_level = np.maximum(np.abs(up), np.abs(down)) < VISIBLE * noise
        factors = np.sqrt(BEND * noise / np.abs(up + down)).clip(1 / MOST_CHANGE, MOST_CHANGE)
        factors = np.where(is_central & (factors > 0), factors, 1)
        self._lengths = lengths * np.where(self._is_level, MOST_CHANGE, factors)
        is_bent = is_central & (up + down > 2 * VISIBLE * noise)
        return (up - down) / (ahead - behind) * unit, is_bent * (up + down) * (unit / lengths) ** 2

    def _search_line(self, step: Floats) -> Steps[None]:
        longest, ceiling = np.abs(step).max(), self._here.mean - GAIN * self._noise()
        for length in min(longest, self._reach) * np.array(TRIALS):
            point = self._space.snap(self._here.point + length / longest * step * self._unit)
            if (yield from means(point[None], self._repeats))[0] < ceiling:
                self._reach = min(max(2 * length, self._reach / 2), self._limit)
                self._here = yield from measured(Estimate(point), DRAWS * self._repeats)
                return

    def _change_units(self) -> Floats:
        """Return the factors by which they have changed."""
        old = self._unit
        visible = np.minimum(self._lengths / LONGEST, np.where(self._is_level, LARGEST_UNIT, old))
        self._unit = np.max(
            [own_size(self._space, self._here.point), visible, old / MOST_CHANGE], 0
        )
        return np.asarray(self._unit / old)

    def _zoom(self, variables: Mask) -> Steps[None]:
        """In a box that is far too wide, shrink these toward 0 while the value keeps falling."""
        point, value, noise = self._here.point, self._here.mean, self._noise()
        way, rung = variables * (point - self._space.origin), np.where(variables, RUNG, 1)
        fixed, share = (
            np.where(variables, self._space.origin, point),
            noise / max(abs(value), noise),
        )
        for n_rungs in itertools.count():
            ceiling = value - GAIN * share * abs(value)
            (value,) = yield from means(fixed + way * rung[None] ** (n_rungs + 1), self._repeats)
            if not value < ceiling:
                break
        factors = rung ** max(n_rungs - SPARE_RUNGS, 0)
        self._here = yield from measured(Estimate(fixed + way * factors), DRAWS * self._repeats)
        self._unit = self._first_unit = self._unit * factors
        self._lengths = self._lengths * factors


def _newton_step(space: Space, point: Floats, hessian: Floats, slopes: Floats) -> Floats:
    """The variables that press against a bound stay there."""
    is_free, step = np.where(slopes > 0, point > space.low, point < space.high), 0 * slopes
    if not np.isfinite(slopes).all():
        return np.zeros(space.dim)
    with contextlib.suppress(np.linalg.LinAlgError):
        step[is_free] = -np.linalg.solve(hessian[np.ix_(is_free, is_free)], slopes[is_free])
    return step


def _updated(hessian: Floats, step: Floats, change: Floats, curvatures: Floats) -> Floats:
    """It first takes the measured curvatures, where they differ from its own by more than half."""
    ratios = curvatures / np.diag(hessian)
    factors = np.where((curvatures > 0) & ((ratios > 2) | (ratios < 0.5)), np.sqrt(ratios), 1)
    hessian = hessian * np.outer(factors, factors)
    if not change @ step > 0:
        return np.asarray(hessian / 2)
    pushed = hessian @ step
    gained, lost = change / (change @ step), pushed / (pushed @ step)
    return np.asarray(hessian + np.outer(change, gained) - np.outer(pushed, lost))
