"""Measure a well: how wide it is, and how deep.

The mean of f(bottom + r z) - f(bottom), over normal z, grows with r inside the well and levels off
once the steps reach other wells. The r at which it does is the well's *width*, and that level is
its *rise*. With gap = f(bottom) - best value, the well's *height* is gap / (gap + rise). It falls
to 0 at a funnel's centre, whatever the scale of that funnel.
"""

import math
from dataclasses import dataclass

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._problem.variables.space import Space
from ldpde._search.minima.stages.funnels.lattice import Lattice
from ldpde._search.minima.state import SearchState

LEVEL = 0.85  # values have levelled off where they reach this share of those further out
ON_LATTICE = 0.25  # steps that rise by less than this share of a well's depth end at other bottoms
DEEP = 0.1  # a level stretch lower than this share of the greatest rise is a ripple, not the rim
RADII = 0.5 * 0.7 ** np.arange(20)[::-1]  # a finer ladder costs more and gives a more exact width
RIM = 1.5  # in widths: where the rise of a well of known width is measured
GUESS_ERROR = 6  # a width is looked for down to a guess divided by this
PAIRS = 3  # of opposite steps at each radius: cost against precision
PAIRS_OVER_DIM = 16  # more, divided by the variables, since few terms average badly
EXACT_PAIRS = 12  # more, for a well that is to be followed
RIM_PAIRS = 16  # at the rim of a well whose width is known


@dataclass(eq=False, slots=True)
class Well:
    bottom: Basin
    width: float  # the standard deviation of steps from the bottom at which values level off
    rise: float  # how far above the bottom they do
    lattice: Lattice | None = None  # one of an earlier funnel that holds here too

    def height(self, best: float) -> float:
        """The bottom's place between the best value, 0, and the ridges around it, 1."""
        gap = self.bottom.value - best
        return gap / (gap + self.rise) if self.rise > 0 else 1.0

    def adopt(self, space: Space, lattices: list[Lattice]) -> Steps[None]:
        """Take the first of them whose steps lead from this bottom to others."""
        for lattice in lattices:
            if self.lattice is None:
                steps = np.concatenate([lattice.basis, -lattice.basis])
                values = yield space.clip(self.bottom.point + steps)
                if np.median(values) - self.bottom.value < ON_LATTICE * self.rise:
                    self.lattice = lattice


def measure_well(
    state: SearchState, bottom: Basin, width: float | None = None
) -> Steps[Well | None]:
    """None where values do not level off. Given a first guess of the width, it is more exact."""
    radii, n_pairs = RADII, PAIRS + PAIRS_OVER_DIM // state.dim
    if width:
        radii, n_pairs = radii[radii > width / GUESS_ERROR], n_pairs + EXACT_PAIRS
    if bottom.value == math.inf:
        return None
    rises = yield from _rises(state, bottom, radii, n_pairs)
    rises -= max((rises / radii**2).min(), 0) * radii**2  # the bowl of the funnel around it
    inner, beyond = rises[:-3], (rises[1:-2] + rises[2:-1] + rises[3:]) / 3
    is_deep = inner > DEEP * np.abs(rises).max()
    (rows,) = np.nonzero(is_deep & (inner > LEVEL * beyond) & (beyond > 0))
    return Well(bottom, float(radii[rows[0]]), float(beyond[rows[0]])) if rows.size else None


def measure_rise(state: SearchState, bottom: Basin, width: float) -> Steps[float]:
    return float((yield from _rises(state, bottom, np.array([RIM * width]), RIM_PAIRS))[0])


def _rises(state: SearchState, bottom: Basin, radii: Floats, n_pairs: int) -> Steps[Floats]:
    """The mean rise at each radius, over the points at which f did not fail."""
    offsets = state.random.normal((len(radii), n_pairs, state.dim)) * radii[:, None, None]
    points = state.space.clip(bottom.point + np.hstack([offsets, -offsets]))
    values = (yield points.reshape(-1, state.dim)).reshape(len(radii), -1)
    is_finite = values < np.inf
    totals = np.where(is_finite, values - bottom.value, 0).sum(axis=1)
    rises: Floats = totals / np.maximum(is_finite.sum(axis=1), 1)
    return rises
