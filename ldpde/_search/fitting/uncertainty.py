"""What the Jacobian J at a fit says about its parameters.

The covariance is the inverse of J'J. To tell a singular J from an ill-conditioned one, each column
is divided by its own numerical error: a direction in which the residuals then change by about 1 or
less is *flat*, and the parameters that take part in it are *undetermined*. The others get their
covariance from the pseudo-inverse, which is exact for them.
"""

from typing import NamedTuple

import numpy as np

from ldpde._typing import Floats, Mask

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
