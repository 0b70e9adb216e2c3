"""Where the optima of a problem lie, how hard each is, and how it is turned.

The steps draw their numbers in the competition's order, so its tables give its placements.
"""

import math
from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats, Indices
from ldpde.cec2026._draws import Draws

N_INSTANCES = 15
_REACH = 4.5  # the optima stay this near the centre of the box, in every variable
_CANDIDATES = 5  # drawn for each optimum
_LEAST_GAP = 0.3  # between crowded optima, times the square root of the dimension


class Placement(NamedTuple):
    centres: Floats  # (count, dim)
    radii: Floats  # half the distance to the nearest other centre
    hardness: Floats  # from 0 to 1
    rotations: Floats  # (count, dim, dim)


def place(draws: Draws, count: int, dim: int, instance: int, crowding: float) -> Placement:
    candidates = draws.uniform(_CANDIDATES * count * dim).reshape(-1, dim)
    focus = max(math.ceil(count * draws.uniform(1)[0]) - 1, 0)
    centres = _crowded(2 * _REACH * _far_apart(candidates, count) - _REACH, focus, crowding)
    radii = np.array([_gap(centres, k) / 2 for k in range(count)])
    hardness = np.argsort(draws.uniform(count)) / (count - 1)
    linkages = _linkages(draws, count, dim, instance)
    rotations = np.array([_rotation(draws, blocks, dim) for blocks in linkages])
    return Placement(centres, radii, hardness, rotations)


def _far_apart(candidates: Floats, count: int) -> Floats:
    """The first candidate, and then always the one farthest from all that were chosen."""
    chosen, gaps = [0], np.full(len(candidates), np.inf)
    for _ in range(count - 1):
        gaps = np.minimum(gaps, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1))
        chosen.append(int(gaps.argmax()))
    return candidates[chosen]


def _crowded(points: Floats, focus: int, crowding: float) -> Floats:
    """Pull the points towards one of them, the nearest first and most, but keep them apart."""
    count, dim = points.shape
    centres, spokes = points.copy(), points - points[focus]
    by_distance = np.argsort(np.linalg.norm(spokes, axis=1))
    for rank in range(2, count):
        k = by_distance[rank - 1]
        pull = (0.2 + 0.8 * rank / count) ** crowding
        trials = points[focus] + pull ** (1 - np.arange(101)[:, None] / 100) * spokes[k]
        gaps = np.linalg.norm(trials[:, None] - np.delete(centres, k, axis=0), axis=2).min(axis=1)
        has_room = gaps >= _LEAST_GAP * math.sqrt(dim)
        centres[k] = trials[has_room.argmax() if has_room.any() else -1]
    return centres


def _gap(centres: Floats, k: int) -> float:
    return float(np.linalg.norm(np.delete(centres, k, axis=0) - centres[k], axis=1).min())


def _linkages(draws: Draws, count: int, dim: int, instance: int) -> list[list[Indices]]:
    """For each optimum, the blocks of variables that are rotated together."""
    n_blocks = 1 + math.floor((instance - 1) * (dim - 1) / (N_INSTANCES - 1) + 0.5)
    if n_blocks in (1, dim):
        return [np.split(np.arange(dim), n_blocks)] * count
    shared_order = np.argsort(draws.uniform(dim))
    cuts = np.cumsum(_block_sizes(draws, dim, n_blocks))[:-1]
    linkages = []
    for _ in range(count):
        order = shared_order.copy()
        for _ in range(1 + 3 * dim // 10):
            a, b = _index(draws, dim), _index(draws, dim)
            order[a], order[b] = order[b], order[a]
        linkages.append(np.split(order, cuts))
    return linkages


def _block_sizes(draws: Draws, dim: int, n_blocks: int) -> Indices:
    mean = dim / n_blocks
    least = max(1, min(math.floor(mean), math.floor(0.7 * mean + 0.5)))
    most = max(math.ceil(mean), math.floor(1.3 * mean + 0.5))
    sizes = np.full(n_blocks, least, dtype=np.intp)
    for _ in range(dim - least * n_blocks):
        with_room = np.flatnonzero(sizes < most)
        sizes[with_room[_index(draws, len(with_room))]] += 1
    return sizes


def _index(draws: Draws, count: int) -> int:
    return int(count * draws.uniform(1)[0])


def _rotation(draws: Draws, blocks: list[Indices], dim: int) -> Floats:
    """Each block is turned in one random plane, by an angle of up to half a turn."""
    rotation = np.eye(dim)
    for block in blocks:
        if len(block) == 1:
            continue
        u, v = np.zeros((2, dim))
        u[block], v[block] = draws.normal(len(block)), draws.normal(len(block))
        u /= np.linalg.norm(u)
        v -= (u @ v) * u
        v /= np.linalg.norm(v)
        angle = math.pi * draws.uniform(1)[0]
        rotation += math.sin(angle) * (np.outer(v, u) - np.outer(u, v))
        rotation += (math.cos(angle) - 1) * (np.outer(u, u) + np.outer(v, v))
    return rotation
