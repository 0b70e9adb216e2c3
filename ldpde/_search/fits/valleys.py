"""Whether a fit is one point, and if not, how far its equals reach.

A singular Jacobian does not settle that, since the bottom of x**4 has one too. So the test steps
away from the fit and descends again. To an isolated fit the descent comes back; in a valley it ends
somewhere else at the same value.
"""

import math

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._problem.variables.space import Space
from ldpde._search.fits.descent import Descents, Start
from ldpde._search.fits.fit import Fit

STEP = 0.1  # of the scales, away from the fit
NEAR = 30  # a second step is so many times shorter, so that a twin cannot pass for a valley
STAYED = 1 / 3  # of the step: a descent that ends further away has not come back
LADDER = 0.5 ** np.arange(1, 41)  # of a scale, the distances at which a jump is looked for
DECADES = 10.0 ** np.arange(-60, 61)  # of the user's unit, at which an idle parameter is tried
BISECTIONS = 40  # by which each end of a jump's range is located
OUTWARD = 100  # the factor by which a parameter is moved toward infinity, or back
MAX_INWARD = 12  # such moves back


def lies_in_valley(descents: Descents, fit: Fit, direction: Floats, margin: float) -> Steps[bool]:
    """Whether fits within `margin` of its value lead away along a direction, or against it."""
    model = descents.model
    move = STEP * direction / np.abs(direction / fit.scales).max()
    for way in move, -move:
        for step in way, way / NEAR:
            point = model.space.clip(fit.point + step)
            end = yield from descents.holding(Start(point), ~model.is_real)
            if end is None or abs(end.value - fit.value) > margin + end.slack:
                break
            offset = model.space.difference(model.coordinates.projected(end.point), fit.point)
            if np.abs(offset / fit.scales).max() < STAYED * np.abs(step / fit.scales).max():
                break
        else:
            return True
    return False


def runs_off(descents: Descents, fit: Fit) -> Steps[bool]:
    """Whether the fit is the limit of ever better ones toward an infinite bound.

    Then a parameter can grow at no cost while the others follow, and cannot shrink for ever. On a
    continuum it can, or it is stopped by another parameter's bound.
    """
    space, ceiling = descents.model.space, fit.value + fit.slack
    if space.has_run_off(fit.point).any():
        return True
    is_open = np.where(fit.point < 0, *space.is_open) & (fit.point != 0)
    errors = fit.errors(descents.model.is_real) * math.sqrt(fit.tie)
    for j in np.flatnonzero(is_open & (OUTWARD * errors > np.abs(fit.point))).tolist():
        end = yield from _scaled(descents, fit, j, OUTWARD)
        if end is None or end.value - end.slack > ceiling:
            continue
        if end.value + end.slack < fit.value - fit.slack:
            return True
        end = fit
        for _ in range(MAX_INWARD):
            end = yield from _scaled(descents, end, j, 1 / OUTWARD)
            if end is None or end.machine is None:
                break
            if (rise := end.value - end.slack - ceiling) > fit.tie:
                # What the other parameters could undo but for their bounds does not count.
                columns, residuals = end.machine.jacobian * end.scales, end.machine.residuals
                undone = columns @ np.linalg.lstsq(columns, residuals, rcond=1e-8)[0]
                if undone @ undone < rise / 2:
                    return True
                break
    return False


def _scaled(descents: Descents, fit: Fit, j: int, factor: float) -> Steps[Fit | None]:
    """The best fit with one parameter multiplied, from a start on the valley's power law."""
    model, is_held = descents.model, np.arange(len(fit.point)) == j
    columns = fit.triangle * fit.point
    powers = np.linalg.lstsq(columns * ~is_held, -columns[:, j], rcond=None)[0]
    powers = np.where(is_held, 1, np.rint(powers).clip(-3, 3) * model.space.has_zero)
    point = model.space.clip(fit.point * factor**powers)
    return descents.holding(Start(point), is_held, projects=True)


def scan_idle(descents: Descents, fit: Fit, j: int) -> Steps[Floats | None]:
    """A better point along a variable that has no slope, such as the position of a jump.

    If there is none, and the value jumps up on both sides, the fit is given that range.
    """
    space = descents.model.space
    points = np.tile(fit.point, (2, len(LADDER), 1))
    reach = min(space.high[j] - space.low[j], 2 * max(abs(fit.point[j]), space.unit[j]))
    points[:, :, j] += reach * np.array([-LADDER, LADDER])
    points = space.clip(points)
    if space.has_zero[j] and (better := (yield from _scan_decades(space, fit, j))) is not None:
        return better
    values = (yield points.reshape(-1, space.dim)).reshape(2, -1)
    if values.min() < fit.value - fit.slack:
        return np.array(points.reshape(-1, space.dim)[values.argmin()])
    ends = []
    for side, its_values in zip(points, values, strict=True):
        (changed,) = np.nonzero(its_values > fit.value + fit.slack)
        if not len(changed):
            return None
        inner, outer, value = fit.point, side[changed[-1]], its_values[changed[-1]]
        for _ in range(BISECTIONS):
            middle: Floats = (inner + outer) / 2
            (found,) = yield middle[None]
            if found < fit.value - fit.slack:
                return middle
            if found > fit.value + fit.slack:
                outer, value = middle, found
            else:
                inner = middle
        if value < fit.value + 2 * fit.slack or value == math.inf:  # it rises without a jump
            return None
        ends.append(float(inner[j]))
    fit.jumps[j] = ends[0], ends[1]
    return None


def _scan_decades(space: Space, fit: Fit, j: int) -> Steps[Floats | None]:
    """A parameter may be idle because it is of quite another size than any start had."""
    points = np.tile(fit.point, (2 * len(DECADES), 1))
    points[:, j] = space.unit[j] * np.concatenate([DECADES, -DECADES])
    points = points[space.contains(points)]
    if not len(points):
        return None
    values = yield points
    return points[values.argmin()] if values.min() < fit.value - fit.tie - fit.slack else None
