"""The last checks before a success, of places to which no slope leads.

All descents agree on a wrong answer if a variable matters in only a small part of its range.

- A narrow peak may lie anywhere in its bounds. Elsewhere its position has no effect, and the best
  value is a plateau. So each variable is scanned over its range, with the others as at points of
  the continuum. If it has an effect in a few places, a second scan stays near those.
- A cross-section of 1e-19 may have the bounds (0, 1). Seen from the decades that are sampled, it
  rests on 0 or has no effect. So such a variable is tried once in each decade below those, and a
  *dip* there shows that the evidence was about the wrong problem.
"""

from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._search.minima.state import SearchState
from ldpde._search.sampling import LEAST_SIZE

# Longer scans find narrower peaks, and add to the price of every true continuum.
SCAN_SHARE, MAX_SCAN = 0.5, 4096  # of the evaluations so far in all scans, and points in one
RARE_EFFECT = 0.1  # of a scan's points: with more, descents have met those places too
BATCH = 128  # bounds the memory that their residuals take
TINY_SHARES = LEAST_SIZE * 10.0 ** -np.arange(1, 41)  # of the range: atoms in SI units
SHARE_OF_VALUE = 1e-3  # a shallower dip may be rounding error


def scan_continuum(state: SearchState) -> Steps[None]:
    """It only evaluates: the review follows up a better point."""
    random, members = state.random, list(filter(state.archive.is_on_continuum, state.optima))
    if not members:
        return
    sample = np.array([member.point for member in members])
    levels = np.array([member.value for member in members])
    margin = max(member.slack for member in members) + state.tolerances.tolerance
    size = min(int(SCAN_SHARE * state.spent / state.dim) + 1, MAX_SCAN)

    def with_effect(variable: int, places: Floats) -> Steps[Floats]:
        rows, changes = random.integers(len(members), len(places)), np.empty(len(places))
        for start in range(0, len(places), BATCH):
            batch = slice(start, start + BATCH)
            points = sample[rows[batch]]
            points[:, variable] = places[batch]
            changes[batch] = np.abs((yield points) - levels[rows[batch]])
        return places[(changes > margin) & (changes < np.inf)]

    for variable in range(state.dim):
        places = yield from with_effect(variable, (np.arange(size) + random.chance()) / size)
        if 0 < len(places) < RARE_EFFECT * size:
            centres = places[random.integers(len(places), size)]
            yield from with_effect(variable, (centres + random.normal(size) / size).clip(0, 1))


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
        points = np.tile(point, (len(TINY_SHARES), 1))
        points[:, variable] = TINY_SHARES
        # Unless a dip beats the corner too, it shows only that a descent stopped short of that.
        values = yield np.vstack([points, np.where(is_resting, 0, point)])
        row = values[:-1].argmin()
        depth = min(optimum.value, *values[-2:].tolist()) - float(values[row])
        if depth > least_depth:
            return Dip(float(TINY_SHARES[row] - zero[variable]), depth)
    return None
