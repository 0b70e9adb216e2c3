"""What the Jacobian J at a fit says about its parameters.

The covariance is the inverse of J'J. To tell a singular J from an ill-conditioned one, each column
is divided by its own numerical error: a direction in which the residuals then change by about 1 or
less is *flat*, and the parameters that take part in it are *undetermined*. The others get their
covariance from the pseudo-inverse, which is exact for them.
"""

import sys
from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.levenberg._levenberg import LevenbergMarquardt
from ldpde._search.fits.model import Model

SIGNIFICANT = 30  # times the numerical error, for a singular value or a part in a flat direction
MAX_REMEASURED = 3  # flat directions; with more, some surely are flat
LONG = 0.05  # of the scales, for a difference along a flat direction


class Uncertainty(NamedTuple):
    """Over the real variables."""

    axes: Floats  # rows, such that axes.T @ axes is the covariance for residuals of variance 1
    flat_directions: Floats  # rows, each with as few parameters as possible
    errors: Floats  # infinite for the undetermined parameters
    n_constrained: int  # the directions that constraints forbid


def analyse(jacobian: Floats, column_errors: Floats, tangents: Floats | None = None) -> Uncertainty:
    """`jacobian` is any tall matrix with the right J'J.

    Under active constraints, the parameters move only along the rows of `tangents`.
    """
    dim = len(column_errors)
    spread = np.eye(dim) if tangents is None else np.linalg.qr((tangents * column_errors).T)[0].T
    relative = np.nan_to_num(jacobian / column_errors, posinf=0, neginf=0)
    _, strengths, directions = np.linalg.svd(relative @ spread.T, full_matrices=False)
    is_flat = strengths < SIGNIFICANT
    axes = (directions[~is_flat] / strengths[~is_flat, None]) @ spread
    flat, errors = directions[is_flat] @ spread, np.linalg.norm(axes, axis=0)
    if len(flat):
        flat = _sparse(flat, SIGNIFICANT * errors)
        errors[flat.any(axis=0)] = np.inf
    return Uncertainty(
        axes / column_errors, flat / column_errors, errors / column_errors, dim - len(spread)
    )


def remeasured(
    model: Model, machine: LevenbergMarquardt, rough: Uncertainty
) -> Steps[tuple[Uncertainty, Floats | None]]:
    """With long differences along the directions that seem flat.

    Against Julian dates, a rate and a phase change the residuals so much alike that the errors of
    their own columns hide the difference. Moved together, they show it, and also where along
    their valley the bottom lies, which is returned too.
    """
    is_real, directions = model.is_real, rough.flat_directions
    directions = directions[np.count_nonzero(directions, axis=1) > 1]
    if not 0 < len(directions) <= MAX_REMEASURED:
        return rough, None
    columns, errors = machine.jacobian[:, is_real], machine.column_errors[is_real]
    sizes = np.where(model.period > 0, model.period, LONG * machine.scales)[is_real]
    basis, owners = np.eye(len(errors)), np.count_nonzero(rough.flat_directions, axis=0)
    for direction in directions:
        pivot = (np.abs(direction) * errors * (owners == 1)).argmax()
        basis[pivot] = direction / np.abs(direction / sizes).max()
        points = np.tile(machine.point, (4, 1))
        points[:, is_real] += np.outer([1, -1, 0.5, -0.5], basis[pivot])
        if (model.space.room(points)[:, model.period == 0] < 0).any():
            return rough, None
        values, (a, b, c, d) = yield from model.evaluate(model.wrapped(points))
        if values.max() == np.inf:
            return rough, None
        columns[:, pivot] = c - d
        rounding = max(model.noise, sys.float_info.epsilon) * machine.magnitude
        errors[pivot] = np.linalg.norm((a - b) / 2 - (c - d)) + rounding
    exact = analyse(columns, errors)
    if len(exact.flat_directions) or len(columns) < len(errors):
        return rough, None
    axes = exact.axes @ basis
    bottom = machine.point.copy()
    bottom[is_real] -= (exact.axes @ (columns.T @ machine.residuals)) @ axes
    return exact._replace(axes=axes, errors=np.hypot.reduce(axes, axis=0)), model.wrapped(bottom)


def along(
    model: Model, tangents: Floats, point: Floats, machine: LevenbergMarquardt
) -> Steps[tuple[Floats, Floats]]:
    """The triangle and the column errors of a Jacobian that is measured along the tangents only.

    The machine's own differences cross the constraint, where the search's residuals have a kink.
    """
    is_real, noise = model.is_real, max(model.noise, sys.float_info.epsilon)
    scales = machine.scales[is_real]
    if not len(tangents):
        return np.zeros((1, len(scales))), 1 / scales
    step, moves = noise ** (1 / 3), np.zeros((len(tangents), len(is_real)))
    moves[:, is_real] = np.linalg.qr((tangents / scales).T)[0].T * scales * step
    ends = model.space.clip(point + np.array([moves, -moves]))
    _, residuals = yield from model.evaluate(ends.reshape(-1, len(is_real)))
    ahead, behind = np.split(residuals, 2)
    changes = np.nan_to_num(ahead - behind)
    jacobian = changes.T @ np.linalg.pinv((ends[0] - ends[1]).T[is_real] / scales[:, None])
    error = noise * machine.magnitude / step + step**2 * np.linalg.norm(jacobian)
    return np.linalg.qr(jacobian, mode="r") / scales, max(error, 1e-150) / scales


def _sparse(directions: Floats, blur: Floats) -> Floats:
    """Gauss-Jordan elimination. Parts below `blur` are owed to the error of the Jacobian."""
    rows = directions.copy()
    for index, row in enumerate(rows):
        pivot = np.abs(row).argmax()
        row /= row[pivot]
        shares = rows[:, pivot].copy()
        shares[index] = 0
        rows -= shares[:, None] * row
    return np.where(np.abs(rows) > blur.clip(1e-12, 1 / SIGNIFICANT), rows, 0)
