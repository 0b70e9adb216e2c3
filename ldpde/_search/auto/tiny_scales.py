"""The last check before a success: does a variable matter on a scale that no sample has reached?

A cross-section of 1e-19 may be given the bounds (0, 1). Seen from the decades that are sampled,
such a variable rests on 0 or has no effect, and all descents agree on that. So it is tried once in
each decade below those. A dip there shows that the evidence was about the wrong problem.
"""

from typing import NamedTuple

import numpy as np

from ldpde._search.auto.state import SearchState
from ldpde._search.local.basin import Basin
from ldpde._search.protocol import Steps
from ldpde._search.sampling import LEAST_SIZE

SHARES = LEAST_SIZE * 10.0 ** -np.arange(1, 41)  # of the range; enough for atoms in SI units
SHARE_OF_VALUE = 1e-3  # a shallower dip may be rounding error


class Dip(NamedTuple):
    share: float  # of the variable's range
    depth: float

    @property
    def remark(self) -> str:
        return (
            f"A variable does best at about {self.share:.0e} of its upper bound, which is too "
            "small a part to search. Narrow its bounds, or give it as Real(low, high, log=True)."
        )


def find_dip(state: SearchState, optimum: Basin, least_depth: float) -> Steps[Dip | None]:
    """Only beside a lower bound of 0 are the floats of the unit box dense enough for this."""
    zero, point = state.task.zero, optimum.point
    starts_at_zero = (np.abs(zero) < LEAST_SIZE) & (state.grid == 0)
    is_resting = starts_at_zero & (point < LEAST_SIZE)
    is_flat = optimum.flat or state.archive.is_on_continuum(optimum)
    least_depth = max(least_depth, SHARE_OF_VALUE * abs(optimum.value))
    for variable in np.flatnonzero(starts_at_zero if is_flat else is_resting):
        points = np.tile(point, (len(SHARES), 1))
        points[:, variable] = SHARES
        # Unless a dip beats the corner too, it shows only that a descent stopped short of that.
        values = yield np.vstack([points, np.where(is_resting, 0, point)])
        row = values[:-1].argmin()
        depth = min(optimum.value, *values[-2:].tolist()) - float(values[row])
        if depth > least_depth:
            return Dip(float(SHARES[row] - zero[variable]), depth)
    return None
