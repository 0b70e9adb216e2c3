"""Is the end of a quasi-Newton descent a bottom, and of what shape?

Small slopes prove little: they are also small at a saddle, and anywhere along the floor of a narrow
valley that the model has not yet learned. So the rise of f is measured along each axis of the
model, over a ladder of distances that grow fourfold. The rise grows

    16-fold   where f is quadratic,
    4-fold    at a kink,
    less      at a cusp, where slopes can be trapped anywhere along a crease,
    faster, or not at all,   where f is flat.

Among the quadratic axes the whole Hessian is then measured. Axes on which it is far from the unit
matrix are replaced by its eigenvectors, and the descent goes on along those. It also goes on from
any lower point that was met.
"""

from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local._quasi_newton import QuasiNewton
from ldpde._local.basin import Basin
from ldpde._problem.variables.space import Space

RUNG = 4
AGREEMENT = 1.3  # curvatures on two rungs that differ by less than this factor are one
N_ALIKE = 2  # rungs in a row that show a kink, or a flat bottom
FARTHEST = 2e-2  # of the frame: an axis that is level so far is flat
MAX_HESSIAN = 30  # variables; its cost grows with their square
LEAST_EIGENVALUE = 0.05  # below it, the errors of the differences may hide a valley
DOUBTFUL_EIGENVALUE = 0.3  # below it, the other side is measured too, which cancels third powers
MAX_STRETCH = 30  # of an axis, in one examination
ROUNDINGS = 100  # a move of fewer units in the last place shows nothing


class Shape(Enum):
    BOWL = auto()
    FLAT = auto()
    KINK = auto()
    CUSP = auto()
    UNSETTLED = auto()  # the machine has been resumed


def grain(machine: QuasiNewton, space: Space) -> float:
    """A change of f that the rounding of the point alone may cause."""
    roundings = ROUNDINGS * np.spacing(np.abs(machine.point) + space.offset)
    try:
        along_axes = np.linalg.solve(machine.axes.T, np.diag(roundings))
    except np.linalg.LinAlgError:
        return 0.0
    return float(np.square(along_axes).sum())


def examine(machine: QuasiNewton, space: Space, slack: float) -> Steps[Shape]:
    """A point counts as lower if it gains more than `slack`."""
    center, value = machine.point.copy(), machine.value
    lowest = Basin(center, value)

    def rises_at(moves: Floats) -> Steps[Floats]:
        points = space.clip(center + moves)
        values = yield points
        if values[row := values.argmin()] < min(lowest.value, value - slack):
            lowest.point, lowest.value = points[row], float(values[row])
        return values - value

    rows = np.flatnonzero(machine.free)
    moves = machine.axes[rows] * machine.spans()[rows, None] / RUNG
    room = space.room(center)
    outer, inner = np.full((2, 2, len(rows)), np.nan)  # rises on two rungs, ahead and behind
    n_slow, n_fast = np.zeros((2, len(rows)), dtype=int)
    is_quadratic = np.zeros(len(rows), dtype=bool)
    climbing = np.arange(len(rows))
    while len(climbing) and lowest.point is center:
        moves[climbing] *= RUNG
        rises = (yield from rises_at(np.vstack([moves[climbing], -moves[climbing]]))).reshape(2, -1)
        inner[:, climbing], outer[:, climbing] = outer[:, climbing], rises
        both = outer.sum(axis=0)
        with np.errstate(all="ignore"):
            growth = both[climbing] / (RUNG**2 * inner[:, climbing].sum(axis=0))
        is_inside = (np.abs(moves[climbing]) <= room).all(axis=1)
        # Just off the floor of a bent valley, the bend itself passes for a slight curvature.
        is_visible = both[climbing] > RUNG**3 * slack
        is_steady = (growth > 1 / AGREEMENT) & (growth < AGREEMENT)
        is_quadratic[climbing] = is_steady & is_inside & is_visible
        n_slow[climbing] = (n_slow[climbing] + 1) * (is_visible & (growth < 1 / AGREEMENT))
        n_fast[climbing] = (n_fast[climbing] + 1) * (is_visible & (growth > AGREEMENT))
        is_open = ~is_quadratic & (n_slow < N_ALIKE) & (n_fast <= N_ALIKE) & (both < np.inf)
        climbing = np.flatnonzero(is_open & (np.abs(moves).max(axis=1) < FARTHEST))

    has_turned = False
    if lowest.point is center and 2 <= is_quadratic.sum() <= MAX_HESSIAN:
        # The rung below the last is less touched by the higher powers.
        steps, (ahead, behind) = moves[is_quadratic] / RUNG, inner[:, is_quadratic]
        widths = np.sqrt(ahead + behind)
        hessian = yield from _hessian(rises_at, steps, ahead, widths)
        if np.linalg.eigvalsh(hessian)[0] < DOUBTFUL_EIGENVALUE:
            hessian = (hessian + (yield from _hessian(rises_at, -steps, behind, widths))) / 2
        curvatures, directions = np.linalg.eigh(hessian)
        if has_turned := bool(curvatures[0] < LEAST_EIGENVALUE):
            lengths = np.maximum(np.abs(curvatures), MAX_STRETCH**-2) ** -0.5
            machine.axes[rows[is_quadratic]] = (directions * lengths).T @ (steps / widths[:, None])
    if has_turned or lowest.point is not center:
        machine.resume(lowest.point, lowest.value)
        return Shape.UNSETTLED
    if (n_slow >= N_ALIKE).any():
        is_sharp = outer.sum(axis=0) < RUNG / AGREEMENT * inner.sum(axis=0)
        return Shape.CUSP if (is_sharp & (n_slow >= N_ALIKE)).any() else Shape.KINK
    # A variable that a bound holds may have no effect at all.
    return Shape.BOWL if is_quadratic.all() and machine.is_pressed() else Shape.FLAT


def _hessian(
    rises_at: Callable[[Floats], Steps[Floats]], steps: Floats, rises: Floats, widths: Floats
) -> Steps[Floats]:
    """Its lower triangle, scaled to a unit diagonal, by one-sided differences."""
    first, second = np.triu_indices(len(steps), 1)
    mixed = (yield from rises_at(steps[first] + steps[second])) - rises[first] - rises[second]
    hessian = np.eye(len(steps))
    hessian[second, first] = np.where(mixed < np.inf, mixed, 0) / (widths[first] * widths[second])
    return hessian
