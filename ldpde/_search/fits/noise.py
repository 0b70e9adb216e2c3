"""How many digits of a model are right, as after an ODE solver or in single precision.

Along a short line the differences of a smooth function shrink from order to order, while those of
noise with deviation s have the deviation s * sqrt((2k)! / k!^2) at order k. So there is noise where
two high orders tell the same s (More and Wild, 2011).
"""

import math

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import with_details
from ldpde._jobs.protocol import Steps
from ldpde._problem.variables.space import Space

# Shares of each variable's scale. The longer ones are for a model whose values are rounded.
SPACINGS = (1e-6, 1e-4, 1e-2)
ORDER = 4  # of the differences that are compared with the next higher ones
AGREEMENT = 2  # the factor within which the two must agree
RESOLVED = 10  # a spacing is long enough if it changes the residuals by so many times the noise
SIZE_MARGIN = 3  # the model is at most so many times larger than its change along the line shows
MAX_NOISE = 1e-3


def measure_noise(space: Space, point: Floats, scales: Floats, magnitude: float) -> Steps[float]:
    """The norm of the residuals' error near a point, as a share of `magnitude`; 0 if none shows."""
    # The line begins off the point, since descents come to rest on jumps and kinks.
    line = np.arange(1.0, ORDER + 3)[:, None] * space.inward(point) * scales * (space.grid == 0)
    line *= np.linspace(0.6, 1, len(point))
    farness = max(
        float(((np.abs(point) + space.offset) / scales)[space.has_zero].max(initial=1)), 1
    )
    for spacing in SPACINGS:
        values, residuals = yield from with_details(point + spacing * line)
        if values.max() == math.inf:
            break
        change, lower, higher = (_deviation(residuals, order) for order in (1, ORDER, ORDER + 1))
        if lower > AGREEMENT * higher:
            break
        if change > RESOLVED * higher:
            # A Jacobian that the noise has spoilt shows far too large a model.
            magnitude = min(magnitude, SIZE_MARGIN * farness * change / spacing)
            return min(higher / magnitude, MAX_NOISE) if magnitude else 0.0
    return 0.0


def _deviation(residuals: Floats, order: int) -> float:
    differences = np.diff(residuals, order, axis=0)
    size = math.comb(2 * order, order) * len(differences)
    return float(np.linalg.norm(differences / math.sqrt(size)))
