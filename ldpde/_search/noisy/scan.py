"""From a point, along each axis in both directions, to the first value that differs from its own.

Noise hides slopes, so no descent can tell a bottom from a plateau by small steps. The scan's steps
grow by a constant factor. They are measured first from the point and then from the variable's
anchor, so that they visit every decade toward a bound or 0 as well as away from it. Since a scan
stops at the first rise, it does not leave the basin that it starts in.
"""

from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._problem.variables.space import TINY, Space
from ldpde._search.noisy.estimate import Estimate, means
from ldpde._search.noisy.evolution import own_size

GROWTH = 3.0  # of the steps: fewer evaluations against stepping over a hollow
STEPS_INWARD = 7  # toward the anchor: a wider box against the cost on each plateau
STEPS_OUTWARD = 19  # after which they grow faster, since a range may have hundreds of decades
FAR_IN_BOX = 0.2  # of the box: values that stay level so far are a plateau's
FAR_IN_SIZE = 0.5  # of a variable's own size: the same
FAR_IN_STEPS = 2  # first steps, which that way must also span
_FASTER = np.geomspace(STEPS_OUTWARD, -np.log(TINY) / np.log(GROWTH), 12)
_POWERS = GROWTH ** np.r_[-STEPS_INWARD:STEPS_OUTWARD, _FASTER]


class Scan(NamedTuple):
    lower: Floats | None  # the lowest point met, if it is significantly lower
    reach: Floats  # for each variable, the shortest step that changed the value, or the last one
    is_flat: bool


def scan(space: Space, centre: Estimate, first_steps: Floats, repeats: int) -> Steps[Scan]:
    point, dim = centre.point, len(centre.point)
    size = own_size(space, point)
    margin = centre.margin(repeats) + centre.slack
    first_steps = np.maximum(first_steps, space.grid + space.resolution(point))
    for axis in np.flatnonzero(space.has_zero & (point == space.origin)).tolist():
        first_steps[axis] = yield from _sound(space, centre, axis, margin, repeats)
        size[axis] = first_steps[axis]
    ladders = _ladders(space, point, size, first_steps)
    lower, lowest = None, centre.mean - margin
    reach, level = np.full(dim, np.inf), np.zeros(dim)
    while ladders := [(axis, steps) for axis, steps in ladders if steps]:
        points = np.tile(point, (len(ladders), 1))
        for row, (axis, steps) in enumerate(ladders):
            points[row, axis] += steps[-1]
        points = space.snap(points)
        values = yield from means(points, repeats)
        if values.min() < lowest:
            lower, lowest = points[values.argmin()], values.min()
        for (axis, steps), value in zip(ladders, values.tolist(), strict=True):
            length = abs(steps.pop())
            if abs(value - centre.mean) <= margin:
                level[axis] = max(level[axis], length)
            else:
                reach[axis] = min(reach[axis], length)
                steps.clear()
    is_flat = is_far(level, size, FAR_IN_STEPS * first_steps)
    return Scan(lower, np.where(reach < np.inf, reach, level), is_flat)


def is_far(distances: Floats, size: Floats, least: Floats) -> bool:
    """Whether equal values so far apart along some variable are more than one optimum's."""
    return bool((distances > np.maximum(FAR_IN_SIZE * size, least).clip(0, FAR_IN_BOX)).any())


def _sound(space: Space, centre: Estimate, axis: int, margin: float, repeats: int) -> Steps[float]:
    """A variable at the origin has no size. Bisect for the shortest step that changes the value."""
    probe, side = centre.point.copy(), space.inward(centre.point)[axis]
    short, long = max(space.resolution(probe)[axis], TINY), 0.5
    while long > GROWTH * short:
        step = np.sqrt(short * long)
        probe[axis] = centre.point[axis] + side * step
        (value,) = yield from means(probe[None], repeats)
        short, long = (step, long) if abs(value - centre.mean) <= margin else (short, step)
    return float(long)


def _ladders(
    space: Space, point: Floats, size: Floats, first_steps: Floats
) -> list[tuple[int, list[float]]]:
    """For each axis and direction, the steps to take, the last one first."""
    first, is_periodic = first_steps[:, None], space.period > 0
    near = first * _POWERS[STEPS_INWARD:]
    near[near > np.maximum(size[:, None] / 2, first)] = 0
    far, to_anchor = size[:, None] * _POWERS, (space.anchor(point) - point)[:, None]
    far[is_periodic] = size[is_periodic, None] * np.where(_POWERS > 1, 2, 1)
    steps = np.hstack([near, -near, to_anchor + far, to_anchor - far])
    steps[np.abs(steps) < first] = 0
    bounded = space.snap(point + steps.T).T - point[:, None]
    steps = np.where(is_periodic[:, None], steps, bounded)
    ladders = []
    for axis, row in enumerate(steps):
        row = np.unique(row)
        ladders += [(axis, row[row < 0].tolist()), (axis, row[row > 0][::-1].tolist())]
    return ladders
