"""The hill-valley test: two points share a basin if no ridge shows between them.

A few *probes* on the straight line between the two are evaluated. One that is worse than both of
them lies on a ridge (Ursem, 1999).
"""

import numpy as np

from ldpde._common.typing import Floats, Indices, Mask
from ldpde._jobs.protocol import Steps

MAX_PROBES = 5  # more would see narrower ridges, and all are paid for where there is none
# Multiples of the golden ratio spread over a segment, and never all fall in step with a period.
_GOLDEN = (5**0.5 - 1) / 2
_PROBES = np.arange(1, MAX_PROBES + 1)[:, None] * _GOLDEN % 1
_PROFILE = np.linspace(0.03, 0.95, 12)[:, None]
_RISING = range(3, 9)  # steps of the profile that rise, if it is one hump near the middle


def share_basin(
    starts: Floats, ends: Floats, ceilings: Floats, n_probes: int | Indices = MAX_PROBES
) -> Steps[Mask]:
    """For each pair of rows, whether no probe between them has a value above the pair's ceiling.

    All pairs advance together, and a pair costs nothing more once it has shown a ridge.
    """
    same = np.ones(len(starts), dtype=bool)
    for probe in range(1, int(np.max(n_probes, initial=0)) + 1):
        (open_,) = np.nonzero(same & (n_probes >= probe))
        if not open_.size:
            break
        origin = starts[open_]
        values = yield origin + probe * _GOLDEN % 1 * (ends[open_] - origin)
        same[open_] = values <= ceilings[open_]
    return same


def are_apart(start: Floats, end: Floats, ceiling: float, doubt: float) -> Steps[bool]:
    """Whether a ridge parts two bottoms.

    A ridge lower than `doubt` may be rounding error, and counts only if it is one clean hump.
    """
    span = end - start
    highest = -np.inf
    for shares in _PROBES[:1], _PROBES[1:]:
        highest = max(highest, (yield start + shares * span).max())
        if highest > ceiling + doubt:
            return True
    if highest <= ceiling:
        return False
    slopes = np.diff((yield start + _PROFILE * span))
    n_rising = np.count_nonzero(slopes > 0)
    return bool(n_rising in _RISING and (slopes[:n_rising] > 0).all() and (slopes != 0).all())
