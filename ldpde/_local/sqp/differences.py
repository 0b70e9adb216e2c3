"""Slopes by differences, the sizes that suit those, and the noise that limits them."""

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import with_details
from ldpde._jobs.protocol import Steps
from ldpde._local.sqp.border import Border, inward_steps
from ldpde._local.sqp.cell import Cell
from ldpde._problem.variables.space import TINY, Space

LEAST_EFFECT = 1e-3  # of f's magnitude: its change over a variable's size, lest rounding drown it
NOISE_SPACINGS = 1e-6, 3e-5, 1e-3  # of the sizes; the next is tried where a level stands still
NOISE_POINTS = 1.0 + np.arange(7)
STEEPEST_STAIR = 2.5  # times the least, in a level that is rounded
THIRD_DIFFERENCE = 3.0  # the usual size of a third difference of noise, in its deviations


def measure_slopes(
    cell: Cell, border: Border | None, point: Floats, row: Floats, sizes: Floats, share: float
) -> Steps[Floats]:
    """Of each number in the point's `row`. NaN by a variable that f fails on both sides of.

    f's slope across a hard equality cannot be had, and is not needed.
    """
    hard = slice(1, 1 + cell.n_hard)
    if border:
        border.move_to(point, row[hard], sizes)
    if border and cell.has_gradient:
        _, (gradient,) = yield from with_details(point[None])
        if np.isfinite(gradient).all():
            return np.vstack([gradient, border.normals])
    steps = inward_steps(cell, point, sizes, share)
    moves = border.moves(steps) if border else np.diag(steps)
    made, changes = yield from _changes(cell, border, point, row, moves)
    if (has_failed := ~np.isfinite(changes).all(axis=1)).any():
        again, more = yield from _changes(cell, border, point, row, -made[has_failed])
        made, changes = (
            np.vstack([made[~has_failed], again]),
            np.vstack([changes[~has_failed], more]),
        )
    is_good = np.isfinite(changes).all(axis=1) & made.any(axis=1)
    shares = made[is_good] / steps
    if shares.shape == (len(steps),) * 2 and (shares == np.eye(len(steps))).all():
        slopes: Floats = np.ascontiguousarray(changes[is_good].T / steps)
    else:
        slopes = np.ascontiguousarray(
            np.linalg.lstsq(shares, changes[is_good], rcond=1e-7)[0].T / steps
        )
        if is_good.sum() < len(moves):
            slopes[0, ~shares.any(axis=0) | shares.any(axis=0).all()] = np.nan
    if border:
        slopes[hard] = border.normals
    return slopes


def suitable_sizes(
    cell: Cell, point: Floats, levels: Floats, slopes: Floats, sizes: Floats
) -> Floats:
    """How far each variable must move to change some level by that level's own magnitude."""
    space, steepness = cell.space, np.abs(slopes)
    own = space.magnitude(point, 0)
    magnitudes = np.abs(levels) + np.nan_to_num(steepness) @ (np.abs(point) + space.offset)
    reaches = np.where(steepness > 0, magnitudes[:, None] / steepness, np.inf)
    usual = np.minimum(space.unit, 1)
    least = np.where(steepness[0] > 0, LEAST_EFFECT * reaches[0], usual)
    # A row whose terms all vanish at the point is no reason for sizes below those of the others.
    by_rows = np.maximum(reaches[1:].min(axis=0, initial=np.inf), least_sizes(space, point))
    reach = np.maximum(np.minimum(reaches[0], by_rows), least)
    # Where f overflows beside the point, or all is 0 at it, the levels tell nothing.
    reach = np.where(
        np.isnan(slopes[0]) | (np.maximum(reach, own) <= TINY), np.minimum(sizes, usual), reach
    )
    suitable: Floats = np.maximum(np.minimum(reach, 1), own)
    return suitable


def least_sizes(space: Space, point: Floats) -> Floats:
    """The user's unit, unless all the variables are smaller than that."""
    common = space.magnitude(point, 0).max()
    least: Floats = np.minimum(space.unit, min(common, 1) or 1)
    return least


def measure_noise(
    cell: Cell, border: Border | None, point: Floats, row: Floats, slopes: Floats, sizes: Floats
) -> Steps[Floats]:
    """Of each level, from third differences along a line. Their median overlooks a kink."""
    noise, n_levels = np.zeros(len(slopes)), len(slopes)
    is_open = np.ones(n_levels, dtype=bool)
    is_open[1 : 1 + cell.n_hard] = False
    for spacing in NOISE_SPACINGS:
        steps = inward_steps(cell, point, sizes, spacing)
        moves = border.moves(steps) if border else np.diag(steps)
        if not len(moves):
            break
        line = np.outer(NOISE_POINTS, np.linspace(0.6, 1, len(moves)) @ moves)
        made, changes = yield from _changes(cell, border, point, row, line)
        changes = changes[:, :n_levels]
        if len(made) < len(line) or not np.isfinite(changes).all():
            break
        thirds = np.diff(changes - (made - line) @ slopes.T, 3, axis=0)
        is_erratic = (thirds.min(axis=0) < 0) & (thirds.max(axis=0) > 0)
        found = is_erratic * np.median(np.abs(thirds), axis=0) / THIRD_DIFFERENCE
        # A level that climbs by stairs is rounded by half of the least of them.
        stairs = np.abs(np.diff(changes, axis=0))
        n_values = 1 + np.count_nonzero(stairs, axis=0)
        least = np.where(stairs > 0, stairs, np.inf).min(axis=0)
        is_stepped = (n_values < len(line) - 1) & (stairs.max(axis=0) < STEEPEST_STAIR * least)
        found = np.where(is_stepped & (n_values > 2), least / 2, found)
        noise = np.where(is_open, found, noise)
        is_open &= (n_values <= 2) & (is_open[0] & (n_values[0] <= 2) | (row[:n_levels] > 0))
        if not is_open.any():
            break
    return noise


def _changes(
    cell: Cell, border: Border | None, point: Floats, row: Floats, moves: Floats
) -> Steps[tuple[Floats, Floats]]:
    """The moves as they could be made, and what each changes in the row."""
    points, excess = cell.space.clip(point + moves), np.empty((len(moves), 0))
    if border:
        points, excess = border.feasible(points)
    changes = np.full((len(points), len(row)), np.inf)
    if len(points) and (rows := (yield from cell.evaluate(points, excess))).shape == changes.shape:
        changes = rows - row
    return points - point, changes
