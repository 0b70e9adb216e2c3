"""Which points of a sample open a basin of their own, by the hill-valley test."""

import math

import numpy as np

from ldpde import _core
from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.hill_valley import MAX_PROBES, share_basin
from ldpde._search.minima.state import SearchState

MAX_NEIGHBORS = 4  # more join more points of one basin, and cost more tests for a true seed
STEP_TO_BETTER = 0.45  # a seed's first step is at most this share of the way to a better point,
STEP_OF_SPACING = 0.3  # and this share of the spacing
LEAST_STEP = 1e-5  # of the box


def find_seeds(
    state: SearchState, points: Floats, values: Floats, spacing: float, reach: float
) -> Steps[list[Basin]]:
    """Starts for descents, best first as the points are.

    A point is left out if no ridge parts it from one of its nearest better points, be that another
    of the sample or a known basin. `spacing` is the usual distance between the points, and none is
    joined to one beyond `reach`.
    """
    basins, dim, n = state.archive.basins, state.dim, len(points)
    k = min(dim + 1, MAX_NEIGHBORS)
    nodes, to_known = basins.query(points, k)
    to_known[basins.values_at(nodes) > values[:, None]] = np.inf
    to_sample = _core.squared_distances(points)
    to_sample[np.arange(n) >= np.arange(n)[:, None]] = np.inf
    better = _core.neighbors(to_sample, min(k, n), skip_self=False)
    squared = np.hstack([to_known, np.take_along_axis(to_sample, better, axis=1)])
    ends = np.concatenate([basins.points_at(nodes), points[better]], axis=1)
    order = np.argsort(squared, axis=1, kind="stable")

    alone = np.ones(n, dtype=bool)
    for columns in order.T[:k]:
        (rows,) = np.nonzero(alone & (squared[np.arange(n), columns] < reach**2))
        columns = columns[rows]
        n_probes = np.minimum(1 + np.sqrt(squared[rows, columns]) / spacing, MAX_PROBES)
        ceilings = values[rows] + state.tolerances.rounding
        joined = yield from share_basin(
            points[rows], ends[rows, columns], ceilings, n_probes.astype(np.intp)
        )
        alone[rows[joined]] = False

    steps = np.minimum(STEP_TO_BETTER * np.sqrt(squared.min(1) / dim), STEP_OF_SPACING * spacing)
    return [
        Basin(points[row].copy(), float(values[row]), max(float(steps[row]), LEAST_STEP))
        for row in np.flatnonzero(alone)
        if math.isfinite(values[row])
    ]
