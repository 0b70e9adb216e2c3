"""The covariance of a fit from second differences of its value.

Differences along the variables lose the weak directions of a correlated fit. So they are repeated
along the principal axes, each with a step of its own, until those have settled.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.combinators import together
from ldpde._jobs.protocol import Steps, T
from ldpde._search.profiles.surface import Surface

RISE = 1e-2  # of a second difference: its step is a tenth of a standard error
LEAST_RISE = 1e-7  # a smaller one shows nothing
FIRST_STEP = 1e-3  # of a variable's size
GROWTH = 100.0  # of a step from one trial to the next, at most
SHRINKING = 30.0  # of the rise, where the values are no parabola yet
MAX_TRIALS = 24  # for one step
REACH = 1e5  # times the variables' own steps, within which a direction must rise
PARABOLIC = 1.5e-3  # how far from a quarter the rise at half of a step may be, for full accuracy
NEARLY_PARABOLIC = 0.05  # the same, for the best that can be had
WALL = 100.0  # a kink with one side so many times steeper is an edge of the function
MAX_PASSES = 4
SETTLED = 0.3  # the least eigenvalue, with a unit diagonal, that needs no further pass
ON_BOUND = 1e-6  # of a variable's unit
PART = 1e-2  # a smaller part in a flat direction is an error of the differences


class Curvature(NamedTuple):
    axes: Floats  # rows along each of which the rise is the square of the multiple
    flat: Floats
    is_held: Mask  # the variables on a bound or an edge, where no parabola can be seen
    n_constrained: int


class Line(NamedTuple):
    step: Floats
    rise: float  # 0 along a flat direction, and NaN where the function ends at the fit


def measure_curvature(surface: Surface, guess: Floats | None = None) -> Steps[Curvature]:
    """`guess` has rows that are about the axes, and leave out the directions known to be flat."""
    room, eye = surface.room(surface.centre).min(axis=0), np.eye(len(surface.centre))
    is_held = surface.is_real & (room <= ON_BOUND * surface.unit)
    near = np.flatnonzero(is_held)
    lines = yield from in_order(_line(surface, eye[j] * room[j]) for j in near)
    is_held[near] = [not line.rise > 0 for line in lines]
    is_moved = surface.is_real & ~is_held
    directions = FIRST_STEP * surface.tangents(is_moved)
    n_constrained = int(is_moved.sum()) - len(directions)
    if guess is not None and not is_held.any():
        directions = math.sqrt(RISE) * guess
    flat, axes, widths = [], eye[:0], None
    for _ in range(MAX_PASSES):
        lines = yield from in_order(_line(surface, row, widths) for row in directions)
        if widths is None:
            widths = np.abs([*(line.step for line in lines), 0 * room]).max(axis=0).clip(1e-300)
        flat += [line.step for line in lines if not line.rise]
        for line in lines:
            is_held |= (line.step != 0) & math.isnan(line.rise)
        if not (lines := [line for line in lines if line.rise > 0]):
            axes = eye[:0]
            break
        strengths, vectors = np.linalg.eigh((yield from _coupling(surface, lines)))
        unit_steps = np.array([line.step / math.sqrt(line.rise) for line in lines])
        axes = vectors.T @ unit_steps / np.sqrt(np.abs(strengths).clip(LEAST_RISE))[:, None]
        if strengths[0] > SETTLED:
            break
        directions = math.sqrt(RISE) * axes
    else:
        flat, axes = [*flat, *axes[strengths <= SETTLED**4]], axes[strengths > SETTLED**4]
    rows = np.reshape(flat, (-1, len(room)))
    parts = np.abs(rows) / widths
    rows = np.where(parts > PART * parts.max(axis=1, keepdims=True), rows, 0)
    return Curvature(axes, rows, is_held, n_constrained)


def in_order(jobs: Iterable[Steps[T]]) -> Steps[list[T]]:
    """Run the jobs side by side, and return their results in the jobs' order."""

    def numbered(index: int, job: Steps[T]) -> Steps[tuple[int, T]]:
        return index, (yield from job)

    results = dict((yield from together(numbered(*pair) for pair in enumerate(jobs))))
    return [results[index] for index in range(len(results))]


def _second_differences(surface: Surface, steps: Floats) -> Steps[Floats]:
    rises = yield from surface.rises(surface.centre + np.vstack([steps, -steps]))
    means: Floats = rises.reshape(2, -1).mean(axis=0)
    return means


def _line(
    surface: Surface, direction: Floats, widths: Floats | None = None, target: float = RISE
) -> Steps[Line]:
    """The step along a direction over which the values are a parabola.

    With the `widths` of an earlier pass the direction is a principal axis. If that rises only in a
    higher order, it is the tangent of a flat valley that curves away.
    """
    if not (is_moved := direction != 0).any():
        return Line(direction, 0.0)
    limits = surface.room(surface.centre).min(axis=0) / 2  # two steps are added up later
    if widths is not None:
        limits = np.minimum(limits, REACH * widths)
    reach = float((limits[is_moved] / np.abs(direction[is_moved])).min())
    length, is_rough, has_risen = 1.0, target > RISE, False
    best, least_error = Line(direction, 0.0), NEARLY_PARABOLIC
    short, long = 0.0, math.inf  # lengths that are known to miss the target
    for _ in range(MAX_TRIALS):
        length = min(length, reach)
        step = length * direction
        sides = yield from surface.rises(surface.centre + np.outer([1, -1, 0.5, -0.5], step))
        rise, half = sides.reshape(2, 2).mean(axis=1)
        if not math.isfinite(rise + half):
            reach, best = length / 4, best if best.rise else Line(direction, math.nan)
            continue
        has_risen |= rise > LEAST_RISE
        if rise > 4 * target or (rise < target / 4 and length < reach):
            short, long = (short, length) if rise > target else (length, long)
            power = min(max(math.log2(rise / half), 1), 4) if min(rise, half) > 0 else 2
            factor = (target / max(rise, 1e-300)) ** (1 / power)
            length *= min(max(factor, 1 / GROWTH), GROWTH)
            length = length if short < length < long else math.sqrt(short * long)
            continue
        if rise < LEAST_RISE:
            break
        error = half / rise - 1 / 4
        if is_rough and sides[:2].max() > WALL * abs(sides[:2].min()):
            return Line(step, math.nan)
        if is_rough or abs(error) < least_error:
            best, least_error = Line(step, rise), abs(error)
        if is_rough or least_error < PARABOLIC:
            break
        # At a kink, or in noise, a step of a whole standard error tells the most.
        is_rough = error > NEARLY_PARABOLIC and target == RISE
        target = 1 if is_rough else rise / SHRINKING
        short, long = 0.0, math.inf
        if target < LEAST_RISE:
            break
    if has_risen and not (best.rise > 0 or is_rough) and widths is None:
        return (yield from _line(surface, direction, target=1))
    return best


def _coupling(surface: Surface, lines: list[Line]) -> Steps[Floats]:
    """The Hessian along the lines, scaled to a unit diagonal."""
    steps, roots = np.array([line.step for line in lines]), np.sqrt([line.rise for line in lines])
    first, second = np.triu_indices(len(lines), 1)
    matrix = np.eye(len(lines))
    if len(first):
        both = np.vstack([steps[first] + steps[second], steps[first] - steps[second]])
        with_, against = np.split((yield from _second_differences(surface, both)), 2)
        mixed = np.where(np.isfinite(with_) & np.isfinite(against), with_, 0)
        mixed -= np.where(np.isfinite(with_) & np.isfinite(against), against, 0)
        matrix[first, second] = matrix[second, first] = mixed / 4 / (roots[first] * roots[second])
    return matrix
