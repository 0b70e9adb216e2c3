"""A scan of a plateau of optima, for a narrow pit to which no slope leads.

A narrow peak of a model may lie anywhere in its bounds. Elsewhere its position has no effect, and
the best value is a plateau. So each variable is scanned over its range, with the others as at
points of the continuum. If it has an effect in a few places, a second scan stays near those.
"""

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._search.minima.state import SearchState

# Longer scans find narrower peaks, and add to the price of every true continuum.
SCAN_SHARE = 0.5  # of the evaluations so far, in all scans together
LEAST_SCAN = 2048  # points in one, unless the user has chosen a price
MAX_SCAN = 4096  # points in one
RARE_EFFECT = 0.1  # of a scan's points: with more, descents have met those places too
BATCH = 128  # bounds the memory that their residuals take


def scan_continuum(state: SearchState) -> Steps[None]:
    """It only evaluates: the review follows up a better point."""
    random, members = state.random, list(filter(state.archive.is_on_continuum, state.optima))
    if not members:
        return
    sample = np.array([member.point for member in members])
    levels = np.array([member.value for member in members])
    margin = max(member.slack for member in members) + state.tolerances.tolerance
    least = LEAST_SCAN * (state.task.smallest_basin is None)
    size = min(max(int(SCAN_SHARE * state.spent / state.dim) + 1, least), MAX_SCAN)

    def with_effect(variable: int, places: Floats) -> Steps[Floats]:
        rows, changes = random.integers(len(members), len(places)), np.empty(len(places))
        for start in range(0, len(places), BATCH):
            batch = slice(start, start + BATCH)
            points = sample[rows[batch]]
            points[:, variable] = state.space.corner[variable] + places[batch]
            changes[batch] = np.abs((yield state.space.clip(points)) - levels[rows[batch]])
        return places[(changes > margin) & (changes < np.inf)]

    for variable in range(state.dim):
        places = yield from with_effect(variable, (np.arange(size) + random.chance()) / size)
        if 0 < len(places) < RARE_EFFECT * size:
            centres = places[random.integers(len(places), size)]
            yield from with_effect(variable, (centres + random.normal(size) / size).clip(0, 1))
