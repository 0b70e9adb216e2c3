"""Many starting points, as a journal's warm start gives them, cut down to a sample's worth."""

import numpy as np

from ldpde._common.typing import Floats
from ldpde._core import nearest_earlier
from ldpde._jobs.protocol import Steps

MAX_STARTS = 128  # more would crowd the first sample's own points out
_CELLS = 1000  # along each variable; points in one cell are mostly steps of one descent
_MAX_COMPARED = 10_000  # the best cells; the time grows with their square


def thinned(x0: Floats) -> Steps[tuple[Floats, Floats]]:
    """Those farthest from any better point, which are the best of their basins, with values."""
    values = yield x0
    order = np.argsort(values, kind="stable")
    cells = np.floor(x0[order].clip(-1, 1) * _CELLS).astype(np.int16)
    best_of_cells = np.unique(cells.view(f"V{cells.strides[0]}"), return_index=True)[1]
    order = order[np.sort(best_of_cells)[:_MAX_COMPARED]]
    kept = order[np.argsort(-nearest_earlier(x0[order])[1], kind="stable")[:MAX_STARTS]]
    return x0[kept], values[kept]
