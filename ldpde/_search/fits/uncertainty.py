"""What the Jacobian J at a fit says about its parameters.

The covariance is the inverse of J'J. To tell a singular J from an ill-conditioned one, each column
is divided by its own numerical error: a direction in which the residuals then change by about 1 or
less is *flat*, and the parameters that take part in it are *undetermined*. The others get their
covariance from the pseudo-inverse, which is exact for them.
"""

import sys
from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.combinators import with_details
from ldpde._jobs.protocol import Steps
from ldpde._local.levenberg._levenberg import LevenbergMarquardt

SIGNIFICANT = 30  # times the numerical error, for a singular value or a part in a flat direction


class Uncertainty(NamedTuple):
    covariance: Floats  # for residuals of variance 1; meaningless for the undetermined parameters
    flat_directions: Floats  # (k, dim), each with as few parameters as possible
    undetermined: Mask
    n_free: int  # the directions that the constraints leave

    @property
    def errors(self) -> Floats:
        return np.where(self.undetermined, np.inf, np.sqrt(self.covariance.diagonal()))


def analyse(jacobian: Floats, column_errors: Floats, tangents: Floats | None = None) -> Uncertainty:
    """`jacobian` is any tall matrix with the right J'J.

    Under active constraints, the parameters move only along the rows of `tangents`.
    """
    spread = np.diag(1 / column_errors)
    if tangents is not None:
        spread = np.linalg.qr((tangents * column_errors).T)[0].T / column_errors
    _, strengths, directions = np.linalg.svd(jacobian @ spread.T, full_matrices=False)
    is_flat = strengths < SIGNIFICANT
    axes = directions[~is_flat] / strengths[~is_flat, None]
    axes, flat = axes @ spread, directions[is_flat] @ spread
    if len(flat):
        blur = SIGNIFICANT * np.linalg.norm(axes, axis=0) * column_errors
        flat = _sparse(flat * column_errors, blur) / column_errors
    return Uncertainty(axes.T @ axes, flat, flat.any(axis=0), len(spread))


def along(
    tangents: Floats, point: Floats, machine: LevenbergMarquardt, noise: float
) -> Steps[tuple[Floats, Floats]]:
    """The triangle and the column errors of a Jacobian that is measured along the tangents only.

    The machine's own differences cross the constraint, where the search's residuals have a kink.
    """
    scales, noise = machine.scales, max(noise, sys.float_info.epsilon)
    if not len(tangents):
        return np.zeros((1, len(point))), 1 / scales
    step = noise ** (1 / 3)
    moves = np.linalg.qr((tangents / scales).T)[0].T * scales * step
    ends = (point + np.array([moves, -moves])).clip(0, 1)
    _, residuals = yield from with_details(ends.reshape(-1, len(point)))
    ahead, behind = np.split(residuals, 2)
    changes = np.nan_to_num(ahead - behind)
    jacobian = changes.T @ np.linalg.pinv((ends[0] - ends[1]).T / scales[:, None])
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
