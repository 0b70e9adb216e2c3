"""Where an SQP descent has ended, and what its last model says of that place."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ldpde._common.typing import Floats, Mask

STRONG = 1e-6  # of the variation: a constraint whose multiplier is worth less may bind nothing
RANK = 1e-6  # a singular value of the unit normals that is below this counts as 0


class Ending(Enum):
    BOTTOM = auto()  # feasible, and no step gains
    INFEASIBLE = auto()  # no step comes nearer to the feasible set
    ROUGH = auto()  # steps fail although the slopes promise a gain
    STALLED = auto()
    CALLED_OFF = auto()


@dataclass(slots=True)
class End:
    """Over the real variables. The Hessian is the Lagrangian's, in shares of the sizes."""

    ending: Ending
    point: Floats
    row: Floats  # the levels, and then any residuals
    slopes: Floats  # of each of those
    sizes: Floats
    hessian: Floats
    multipliers: Floats  # by level, with 1 for f
    is_equality: Mask
    is_active: Mask  # the rows, and then the variables that lie on a bound
    is_feasible: bool
    slack: float  # how far the value may be from that of the bottom
    variation: float  # of the Lagrangian, over the sizes

    @property
    def value(self) -> float:
        return float(self.row[0])

    @property
    def active_rows(self) -> Mask:
        return self.is_active[: len(self.is_equality)]

    @property
    def has_idle_variable(self) -> bool:
        """One without an effect on f, that no constraint or bound holds in its place."""
        n_rows = len(self.is_equality)
        effects = np.abs(self.slopes[: 1 + n_rows][np.append(True, self.active_rows)]) * self.sizes
        is_idle = (effects <= STRONG * effects.max(axis=1, keepdims=True)).all(axis=0)
        return bool((is_idle & ~self.is_active[n_rows:]).any())

    def rise(self, move: Floats) -> float:
        """Of the Lagrangian."""
        step = move / self.sizes
        return float(step @ self.hessian @ step) / 2

    def free_directions(self) -> Floats:
        """Orthonormal rows, in shares of the sizes, along which f has no slope to a constraint."""
        n_rows, least = len(self.is_equality), STRONG * self.variation
        slopes = self.slopes[: 1 + n_rows] * self.sizes
        forces = np.abs(self.multipliers) * np.hypot.reduce(slopes, axis=1)
        is_walled = self.is_active[n_rows:] & (np.abs(self.multipliers @ slopes) > least)
        normals = slopes[1:][self.is_equality | (forces[1:] > least)]
        lengths = np.hypot.reduce(normals, axis=1, keepdims=True)
        normals = np.vstack([normals / np.where(lengths, lengths, 1), np.diag(is_walled)])
        _, values, directions = np.linalg.svd(normals)
        free: Floats = directions[np.count_nonzero(values > RANK) :]
        return free
