"""The hard rows around a feasible point: the way back to them, and differences within them."""

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._local.sqp._model import Model
from ldpde._local.sqp.cell import Cell
from ldpde._local.sqp.end import RANK
from ldpde._problem.constraints._least_step import LeastStep

MAX_CORRECTIONS = 25  # of one trial
MAX_SETBACKS = 3  # among them, that do not halve its distance from the feasible set
NEAR = 4  # differences: a row or bound within so many is in their way
CLEARANCE = (
    1e-3  # the least slope at which a difference leaves a border; it covers errors and bends
)
LEAST_OPENING = 1e-4  # rows that leave a narrower angle between them amount to an equality


def settle(cell: Cell, model: Model, trial: Floats | None) -> tuple[Floats, Floats] | None:
    """A trial corrected until it meets the hard rows, and its excess; None if that fails."""
    least, n_setbacks = np.inf, 0
    for _ in range(MAX_CORRECTIONS):
        if trial is None:
            break
        excess = cell.excess(trial[None])[0]
        levels = np.append(0.0, excess)
        if not (distance := model.distance(levels, cell.n_hard)):
            return trial, excess
        n_setbacks += not distance < least / 2
        if distance == np.inf or n_setbacks > MAX_SETBACKS:
            break
        least, trial = min(least, distance), model.correct(trial, levels)
    return None


class Border:
    def __init__(self, cell: Cell) -> None:
        self._cell, constraints, n = cell, cell.constraints, cell.n_hard
        self._is_equality = constraints.hard_equalities
        noise = np.append(0.0, constraints.hard_epsilon)
        self._model = Model(cell.space, self._is_equality, n, constraints.limit_sizes[:n], noise)
        self._share = float(np.sqrt(noise.max()))

    def move_to(self, point: Floats, excess: Floats, sizes: Floats) -> None:
        self._point, self._excess, self._sizes = point, excess, sizes
        self.normals = hard_normals(self._cell, point, excess, sizes)
        slopes = np.vstack([np.zeros_like(point), self.normals])
        self._model.place(point, np.append(0.0, excess), slopes, sizes, self._share)

    def feasible(self, points: Floats) -> tuple[Floats, Floats]:
        """Points close by, corrected where they need it, with their excesses. Some may be lost."""
        model, excess = self._model, self._cell.excess(points)
        is_kept = np.ones(len(points), dtype=bool)
        allowed = self._is_equality * model.roundings[1:]
        is_unmet = np.where(self._is_equality, np.abs(excess), excess) > allowed
        for row in np.flatnonzero(is_unmet.any(axis=1)):
            if model.distance(levels := np.append(0.0, excess[row]), len(allowed)):
                model.plan(None, 1.0)
                if settled := settle(self._cell, model, model.correct(points[row].copy(), levels)):
                    points[row], excess[row] = settled
                is_kept[row] = settled is not None
        return points[is_kept], excess[is_kept]

    def moves(self, steps: Floats) -> Floats:
        """Rows of about the lengths of the `steps`, that span all feasible ones."""
        space, point, lengths = self._cell.space, self._point, np.abs(steps)
        normals = self.normals * lengths
        norms = np.hypot.reduce(normals, axis=1)
        is_near = (norms > 0) & (self._is_equality | (self._excess > -NEAR * norms))
        if not is_near.any():
            return np.diag(steps)
        is_walled = space.room(point) < NEAR * lengths
        walls = -np.diag(space.inward(point))[is_walled]
        normals = np.vstack([normals[is_near] / norms[is_near, None], walls])
        is_level = np.append(self._is_equality[is_near], np.zeros(len(walls), dtype=bool))
        moves: Floats = _feasible_directions(normals, is_level) * lengths
        return moves


def hard_normals(cell: Cell, point: Floats, excess: Floats, sizes: Floats) -> Floats:
    share = np.sqrt(cell.constraints.hard_epsilon.max(initial=0))
    steps = inward_steps(cell, point, sizes, share)
    normals = cell.normals(point, excess, steps)
    if not np.isfinite(normals).all():  # a constraint has no value on that side
        other = (
            cell.normals(point, excess, -steps) if (cell.space.room(point) > 0).any() else normals
        )
        normals = np.where(np.isfinite(normals), normals, np.where(np.isfinite(other), other, 0))
    return normals


def inward_steps(cell: Cell, point: Floats, sizes: Floats, share: float) -> Floats:
    """Differences of this share of the sizes, and longer where an offset takes digits away."""
    space = cell.space
    lengths = np.minimum(
        share * np.sqrt(sizes) * np.sqrt(sizes + space.offset), (space.high - space.low) / 4
    )
    steps: Floats = (point + space.inward(point) * lengths) - point
    return steps


def _feasible_directions(normals: Floats, is_level: Mask) -> Floats:
    """A basis of the directions along the level normals that lean away from all the others."""
    dim = normals.shape[1]
    while True:
        basis = np.eye(dim)
        if is_level.any():
            _, values, rows = np.linalg.svd(normals[is_level])
            basis = rows[np.count_nonzero(values > RANK) :]
        others = normals[~is_level] @ basis.T
        if not others.size:
            return basis
        is_pinched = np.hypot.reduce(others, axis=1) < LEAST_OPENING
        if not is_pinched.any():
            n, far = len(others), np.full(len(basis), 1 / LEAST_OPENING)
            inward, _ = LeastStep(np.zeros(n, dtype=bool), len(basis))(
                others, -np.ones(n), -far, far
            )
            is_pinched = others @ inward > -0.5
        if not is_pinched.any():
            break
        is_level[np.flatnonzero(~is_level)[is_pinched]] = True
    # Each axis is turned to the side of `inward`, so that leaning that way keeps them independent.
    signs = np.where(inward < 0, -1.0, 1.0)
    leans = ((others * signs + CLEARANCE) / -(others @ inward)[:, None]).max(axis=0).clip(min=0)
    directions = np.diag(signs) + np.outer(leans, inward)
    unit: Floats = directions / np.abs(directions).max(axis=1, keepdims=True) @ basis
    return unit
