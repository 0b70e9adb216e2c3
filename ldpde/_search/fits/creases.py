"""A crease across several variables, as where the two parts of a broken line meet at a datum.

No variable alone can then gain anything, although the value may fall along the crease. So the
coordinates are sheared until only one variable crosses it, which Levenberg-Marquardt can hold. Each
residual that has the kink has a second difference of |n . z| over a move z, where n is the normal.
"""

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._search.fits.model import Model

PROBE = 1e-4  # of the scales; it must be far longer than the way to the crease
KINK = 3e-3  # of a first difference: a greater second one shows a kink
ACROSS = 1e-3  # of the greatest second difference: a variable with more crosses the crease


def find_shear(model: Model, point: Floats, scales: Floats) -> Steps[Floats | None]:
    """Rows: a move along the crease for each variable but one. None if there is no need."""
    moves = np.diag(PROBE * scales * model.is_real * (model.space.room(point) > 2 * PROBE * scales))
    first, second = yield from _differences(model, point, moves)
    second[~(np.abs(second).max(axis=1) > KINK * np.abs(first).max(axis=1))] = 0
    pivot, row = np.unravel_index(np.abs(second).argmax(), second.shape)
    normal = np.abs(second[:, row])
    (others,) = np.nonzero((normal > ACROSS * normal[pivot]) & (np.arange(len(point)) != pivot))
    if not len(others):
        return None
    ratios = normal[others] / normal[pivot]
    _, both = yield from _differences(model, point, moves[others] - np.outer(ratios, moves[pivot]))
    ratios *= np.where(np.abs(both[:, row]) < normal[others], 1, -1)
    shear = np.eye(len(point))
    shear[others, pivot] = -ratios * scales[pivot] / scales[others]
    return shear


def _differences(model: Model, point: Floats, moves: Floats) -> Steps[tuple[Floats, Floats]]:
    _, residuals = yield from model.evaluate(np.vstack([point, point + moves, point - moves]))
    ahead, behind = np.split(np.nan_to_num(residuals[1:] - residuals[0]), 2)
    return ahead - behind, ahead + behind
