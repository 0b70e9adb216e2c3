"""The quick way down, for as long as the slopes stand well above the noise.

It is BFGS on central differences, each just long enough to show its variable's curvature through
the noise. It only brings a descent nearer to its end, and may give up anywhere. Its unit along each
variable is the own size, or more where the noise hides such a step.
"""

import contextlib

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
MOST_CHANGE = 3  # factor on a difference or a unit, from one step to the next
LEAST_CURVATURE = 0.1  # that is assumed at first, as a share of the steepest slope
LONGEST_STEP = 0.9  # in units
TRIALS = (1, 0.3, 0.06)  # shares of a step
FAILURES = 2  # steps in a row without a gain, after which it ends
MAX_STEPS = 300
FALLEN = 1e-4  # of its first unit: a variable that has shrunk so far may have many decades to go
RUNG = 1e-2  # the factor by which it then shrinks at a time
SPARE_RUNGS = 2  # the last ones are not taken, since they may have passed over a basin


def approach(
    space: Space, here: Estimate, reach: float, limit: float, repeats: int
) -> Steps[Estimate]:
    """The first step is at most `reach` units long, and each further one twice the last."""
    unit, n_failures = own_size(space, here.point), 0
    first_unit = unit
    lengths, hessian = reach * unit, np.zeros((space.dim, space.dim))
    taken = old_slopes = np.zeros(space.dim)
    for _ in range(MAX_STEPS):
        noise = np.sqrt(here.variance / repeats) + ROUNDING * abs(here.mean)
        lengths = np.maximum(lengths.clip(SHORTEST * unit, LONGEST * unit), space.grid)
        points = space.snap(here.point + np.vstack([np.diag(lengths), -np.diag(lengths)]))
        up, down = np.split((yield from means(points, repeats)) - here.mean, 2)
        ahead, behind = map(np.diag, np.split(space.difference(points, here.point), 2))
        slopes = (up - down) / (ahead - behind) * unit
        if not 0 < np.abs(slopes).max() < np.inf:
            break
        is_central = np.abs(ahead + behind) < 1e-3 * lengths
        is_bent = is_central & (up + down > 2 * VISIBLE * noise)
        curvatures = is_bent * (up + down) * (unit / lengths) ** 2
        if taken.any():
            hessian = _updated(hessian, taken / unit, slopes - old_slopes, curvatures)
        else:
            hessian = np.diag(np.maximum(curvatures, LEAST_CURVATURE * np.abs(slopes).max()))
        step = _newton_step(space, here.point, hessian, slopes)
        longest = np.abs(step).max()
        if not 0 < longest < np.inf:
            break
        step *= unit * min(reach / longest, 1)
        is_level = np.maximum(np.abs(up), np.abs(down)) < VISIBLE * noise
        factors = np.sqrt(BEND * noise / np.abs(up + down)).clip(1 / MOST_CHANGE, MOST_CHANGE)
        lengths = lengths * np.where(is_level, MOST_CHANGE, np.where(is_central, factors, 1))
        taken, n_failures = 0 * taken, n_failures + 1
        for share in TRIALS:
            point = space.snap(here.point + share * step)
            if (yield from means(point[None], repeats))[0] < here.mean - GAIN * noise:
                taken, n_failures = space.difference(point, here.point), 0
                reach = min(max(2 * share * min(longest, reach), reach / 2), LONGEST_STEP, limit)
                here = yield from measured(Estimate(point), DRAWS * repeats)
                break
        if n_failures == FAILURES:
            break
        wanted = np.minimum(lengths / LONGEST, np.where(is_level, 0.5, unit))
        ratios = np.maximum(np.maximum(own_size(space, here.point), wanted) / unit, 1 / MOST_CHANGE)
        unit, old_slopes, hessian = (
            unit * ratios,
            slopes * ratios,
            hessian * np.outer(ratios, ratios),
        )
        if (is_falling := space.has_zero & (unit < FALLEN * first_unit)).any():
            here, factors = yield from _zoom(space, here, is_falling, noise, repeats)
            unit, lengths, first_unit, taken = (
                unit * factors,
                lengths * factors,
                unit * factors,
                0 * taken,
            )
    return here


def _zoom(
    space: Space, here: Estimate, variables: Mask, noise: float, repeats: int
) -> Steps[tuple[Estimate, Floats]]:
    """In a box that is far too wide, shrink these toward 0 while the value keeps falling."""
    rung, lowest, n_rungs = np.where(variables, RUNG, 1), here.mean, 0
    share = GAIN * noise / max(abs(here.mean), noise)

    def at(n: int) -> Floats:
        return np.where(variables, space.origin + (here.point - space.origin) * rung**n, here.point)

    while (value := (yield from means(at(n_rungs + 1)[None], repeats))[0]) < lowest - share * abs(
        lowest
    ):
        lowest, n_rungs = value, n_rungs + 1
    n_rungs = max(n_rungs - SPARE_RUNGS, 0)
    return (yield from measured(Estimate(at(n_rungs)), DRAWS * repeats)), rung**n_rungs


def _newton_step(space: Space, point: Floats, hessian: Floats, slopes: Floats) -> Floats:
    """The variables that press against a bound stay there."""
    is_free, step = np.where(slopes > 0, point > space.low, point < space.high), 0 * slopes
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
