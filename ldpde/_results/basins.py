"""From what a search has found to the basins that a result lists."""

import math
from typing import Any, NamedTuple

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.protocol import Findings
from ldpde._problem import Problem
from ldpde._problem.variables.box import Box, wrap
from ldpde._run.driver import Driver

# Two points are one if they differ by this share of the box, and more cannot be said against it.
_SAME_PLACE = 1e-3
# A point is not an optimum's if it lies further off than this share of the way to the next one.
_SHARE_OF_SPACING = 0.1
# For a search without a tolerance of its own: the share of the landscape's depth that is a tie.
_SAME_VALUE = 1e-5
# A population's two images of one optimum, a period apart, agree to this share of the box.
_SAME_IMAGE = 5e-3


class Listing(NamedTuple):
    """Best first, in the user's coordinates."""

    points: Floats
    values: Floats
    is_wanted: Mask
    converged: Mask

    def take(self, keep: Mask) -> "Listing":
        return Listing(
            self.points[keep], self.values[keep], self.is_wanted[keep], self.converged[keep]
        )


def read_basins(findings: Findings, problem: Problem, has_generations: bool) -> Listing:
    """A search by generations knows nothing of periods, so its images of one basin are merged."""
    points, values = problem.to_user(findings.points, findings.values)
    # Where the projection jumps, a descent can come to rest at a point that is no optimum.
    is_stuck = problem.is_displaced(findings.points, points) & ~findings.is_global
    basins = Listing(points, values, findings.is_global, findings.converged & ~is_stuck)
    is_listed = problem.distinct(points) & np.isfinite(values)
    if problem.box.period.any() and has_generations:
        is_listed &= _first_images(findings, problem.box.period)
    return basins.take(is_listed)


def with_best_evaluation(
    basins: Listing, findings: Findings, driver: Driver[Any]
) -> tuple[Listing, bool]:
    """Put the best evaluation first, where the search has not taken it in.

    The flag says that it lies apart from the search's optima, and is clearly better than they are.
    """
    point, value, problem = driver.best_point, driver.best_value, driver.problem
    if point is None:
        return basins, False
    keep, converged, is_outdone = driver.options.keep, False, False
    if basins.is_wanted.any():
        gain = problem.sign * (float(basins.values[basins.is_wanted][0]) - value)
        if gain <= 0:
            return basins, False
        is_tie = gain <= _tolerance(findings, driver)
        nearest, is_near = _nearest(problem.box, basins.points, point, is_tie)
        is_outdone = not (is_tie or is_near)
        if keep == "global":
            basins = basins._replace(is_wanted=basins.is_wanted & is_tie)
        if is_near or not basins.converged[nearest]:
            converged = bool(is_tie and basins.converged[nearest])
            basins = basins.take(np.arange(len(basins.values)) != nearest)
    is_wanted = np.append(True, basins.is_wanted)
    if isinstance(keep, int):
        is_wanted &= is_wanted.cumsum() <= keep
    points, values = np.vstack([point, basins.points]), np.append(value, basins.values)
    return Listing(points, values, is_wanted, np.append(converged, basins.converged)), is_outdone


def _tolerance(findings: Findings, driver: Driver[Any]) -> float:
    if driver.options.tol is not None:
        return driver.options.tol
    if not math.isnan(findings.tolerance):
        return findings.tolerance
    return _SAME_VALUE * abs(driver.typical_value - driver.best_value)


def _nearest(box: Box, points: Floats, point: Floats, is_tie: bool) -> tuple[int, bool]:
    """Which of the points is nearest to `point`, and whether the two are one.

    The box may be far too wide to be a measure. So the spacing of the points must agree, and
    where the values differ, so must the size of each variable.
    """
    (place,) = box.to_unit(point[None])
    units = np.maximum(np.abs(place), 1)  # an infinite range has no length to measure by
    steps = np.abs(box.differences(points, point)) / units
    distances = steps.max(axis=1, initial=0)
    nearest = int(distances.argmin())
    spacings = np.abs(box.differences(np.delete(points, nearest, axis=0), points[nearest]))
    spacing = (spacings / units).max(axis=1, initial=0).min(initial=np.inf)
    is_near = distances[nearest] <= min(_SAME_PLACE, _SHARE_OF_SPACING * spacing)
    if not is_tie:
        # Toward 0 a variable has no size, and a narrow box stands in for it.
        sizes = np.nan_to_num(np.abs(place - box.space.zero), nan=1) / units
        is_near &= (steps[nearest] <= _SAME_PLACE * np.maximum(sizes, _SAME_PLACE**2)).all()
    return nearest, bool(is_near)


def _first_images(findings: Findings, period: Floats) -> Mask:
    """Marks the best image of each basin. The end of the unit interval is no true bound."""
    unit = findings.points
    at_end = ((np.minimum(unit, 1 - unit) < _SAME_IMAGE) & (period > 0)).any(axis=1)
    is_first = findings.is_global | ~at_end
    for index in np.flatnonzero(is_first):
        steps = unit[:index][is_first[:index]] - unit[index]
        is_image = np.abs(wrap(steps, period)).max(axis=1) <= _SAME_IMAGE
        is_first[index] = not (is_image & (np.abs(steps).max(axis=1) > _SAME_IMAGE)).any()
    return is_first
