"""Tell the niches of a population apart, by the hill-valley test instead of a radius.

A *niche* is the set of individuals in one basin, and its *head* is the best of them. Each
individual is tested against its nearest better one: a few points between the two are evaluated,
and they share a niche unless one of those is worse than both. Those that join no other are heads.
"""

import numpy as np

from ldpde._common.typing import Floats, Indices, Mask
from ldpde._core import nearest, nearest_earlier
from ldpde._jobs.protocol import Steps
from ldpde._local.hill_valley import MAX_PROBES, share_basin

COINCIDENT = 1e-9  # points this close, in the unit box, are one point and need no test
_UNTESTED = 1e-2  # a niche radius that stands in for the test while no evaluation can be spent


def ranked(points: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Copies of the points that have a finite value, best first."""
    order = np.argsort(values, kind="stable")[: np.count_nonzero(values < np.inf)]
    return points[order], values[order]


def snapped(points: Floats, grid: Floats) -> Floats:
    """With each integer variable at the middle of its cell, so that equal points coincide."""
    if not grid.any():
        return points
    width = np.where(grid > 0, grid, 1)
    cell = np.minimum(np.floor(points / width), np.rint(1 / width) - 1)
    return np.where(grid > 0, (cell + 0.5) * width, points)


def guess_heads(points: Floats) -> Mask:
    """Of points ranked best first, those far from any better one. Costs no evaluation."""
    return nearest_earlier(points)[1] > _UNTESTED**2


def cost_of_heads(points: Floats) -> int:
    """The evaluations to set aside for `find_heads`: one whole test a point, and a second try."""
    n_tests = np.count_nonzero(nearest_earlier(points)[1][1:] > COINCIDENT**2)
    return int(n_tests) * (MAX_PROBES + 1)


def find_heads(points: Floats, values: Floats, resolution: float) -> Steps[Mask]:
    """Of points ranked best first, the best of each basin.

    A point joins its nearest better one unless a ridge higher than `resolution` parts them. That
    neighbour may lie across a narrow basin, so those left try the nearest better one left, too.
    """
    heads = np.ones(len(points), dtype=bool)
    tried = np.full(len(points), -1)
    for _ in range(2):
        (members,) = np.nonzero(heads)
        better, squared = nearest_earlier(points[members])
        better = members[better]
        heads[members[squared <= COINCIDENT**2]] = False
        untested = (squared > COINCIDENT**2) & (squared < np.inf) & (better != tried[members])
        worse, better = members[untested], better[untested]
        tried[worse] = better
        same = yield from share_basin(points[worse], points[better], values[worse] + resolution)
        heads[worse[same]] = False
    return heads


def niche_of(points: Floats, heads: Floats) -> tuple[Indices, Floats]:
    """Each point's nearest head, and the distance to it."""
    index, squared = nearest(np.ascontiguousarray(points), heads, 1)
    return index[:, 0], np.sqrt(squared[:, 0])
