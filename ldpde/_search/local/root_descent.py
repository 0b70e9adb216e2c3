"""One bounded Levenberg-Marquardt descent, with Broyden's updates between Jacobians."""

from collections.abc import Callable

import numpy as np

from ldpde._search.local._bounded_step import bounded_step
from ldpde._search.local.system import Point, System, evaluate, length, row_weights
from ldpde._search.protocol import Steps
from ldpde._typing import Floats

MAX_STEPS = 400
VANISHING = 1e-150  # residuals this small, far from converged, are a tail that fades for ever
SLOW = 0.7  # a Jacobian that leaves more than this share of the residuals has stalled
NEAR = 1e-3  # weighted residuals below this: every equation holds close by
HOP = 0.1


class Descent:
    """The equations are weighted anew with each Jacobian, so that their scales do not matter."""

    def __init__(
        self, system: System, start: Point, radius: float, is_futile: Callable[[Point], bool]
    ) -> None:
        self._system, self._is_futile = system, is_futile
        self.at = start
        self.abandoned = is_futile(start)
        self._radius = self._stride = radius
        self._n_steps = 0
        self._weights = np.ones_like(start.residuals)
        self._model = np.empty((0, 0))  # the last Jacobian, weighted
        self._at_floor = bool(np.abs(start.residuals).max() < VANISHING)

    def run(self) -> Steps[None]:
        """Go down until rounding, a dead end or `is_futile` ends it."""
        yield from self._go_down()
        # A stall close to all the surfaces at once may be in a narrow, bent valley. Only a step
        # that first climbs its wall gets along that, so hop, and go down from there.
        hop, n_misses = HOP, 0
        while n_misses < 2 and self._is_live() and self._size() < NEAR:
            stall, model, weights, size = self.at, self._model, self._weights, self._size()
            move = bounded_step(model, stall.residuals * weights, stall.x, hop)
            if length(move) < 2 * self._radius:
                return
            landing = yield from evaluate(stall.x + move)
            if np.isfinite(landing.residuals).all():
                self._radius = length(move) / 3
                self._accept(landing, self._radius)
                yield from self._go_down()
            if not length(self.at.residuals * weights) < 0.98 * size and not self._at_floor:
                self.at, self._model, self._weights, self._radius = stall, model, weights, 0
                hop, n_misses = length(move) / 5, n_misses + 1

    def minimise(self) -> Steps[None]:
        """Go on to the very minimum of the sum of squares, with no equation weighted."""
        yield from self._go_down(plain=True)

    def _go_down(self, *, plain: bool = False) -> Steps[None]:
        n_stalls = 0
        while self._is_live():
            self._radius = max(self._radius, self._stride)
            jacobian = yield from self._system.slopes(self.at, min(1e-5, 0.01 * self._stride))
            self._weights = weights = row_weights(jacobian, self.at.residuals)
            if plain:
                weights[:] = weights.min()
            self._model = np.ascontiguousarray(jacobian * weights[:, None])
            before = self._size()
            yield from self._follow(self._model.copy(), weights)
            n_stalls = 0 if self._size() < (1 - 1e-6 if plain else SLOW) * before else n_stalls + 1
            if n_stalls >= (2 if self._size() < NEAR else 1):
                return

    def _is_live(self) -> bool:
        return not (self.abandoned or self._at_floor) and self._n_steps < MAX_STEPS

    def _size(self) -> float:
        return length(self.at.residuals * self._weights)

    def _follow(self, model: Floats, weights: Floats) -> Steps[None]:
        """Take steps on one Jacobian and its updates, until two in a row are poor."""
        n_poor, is_exact = 0, True
        moves: list[Floats] = []
        while n_poor < 2 and self._n_steps < MAX_STEPS and not self.abandoned:
            self._n_steps += 1
            x, residuals = self.at.x, self.at.residuals * weights
            size = length(residuals)
            move = bounded_step(model, residuals, x, self._radius)
            distance = length(move)
            if not distance > 1e-6 and not (np.abs(move) > self._system.resolution(x)).any():
                self._at_floor = is_exact or self._is_rounding(model, residuals)
                return
            if (leap := _limit_of(moves, move)) is not None:
                trial = yield from evaluate(x + leap)
                if length(trial.residuals * weights) < 0.2 * size:
                    self._radius = max(self._radius, length(leap))
                    self._accept(trial, distance / 5)
                    return
                moves.clear()

            trial = yield from evaluate(x + move)
            reached = trial.residuals * weights
            new_size = length(reached)
            if not new_size < np.inf:
                self._radius = distance / 3
                continue
            predicted = residuals + model @ move
            gain = (size - new_size) / max(size - length(predicted), 1e-300)
            is_better = new_size < size
            if not is_better and self._is_nearer(model, reached, distance):
                is_better, gain = True, 0.5
            if gain < 0.1:
                self._radius = distance / (3 if is_exact and not is_better else 2)
            elif gain > 0.5:
                self._radius = max(self._radius, 2 * distance)
            if is_better or not is_exact:
                if is_better or new_size < 3 * size:
                    model += (reached - predicted)[:, None] * (move / distance**2)
                n_poor = 0 if new_size < 0.9 * size or gain > 0.5 else n_poor + 1
                is_exact = False
            moves = [*moves[-1:], move] if is_better else []
            if is_better:
                self._accept(trial, distance)
            elif size < 1e-6 and self._is_rounding(model, residuals):
                self._at_floor = True
                return

    def _accept(self, trial: Point, stride: float) -> None:
        self.at, self._stride = trial, stride
        self.abandoned = self._is_futile(trial)
        self._at_floor = stride > 1e-6 and np.abs(trial.residuals).max() < VANISHING

    def _is_rounding(self, model: Floats, residuals: Floats) -> bool:
        return bool(
            (np.abs(residuals) <= 2 * np.abs(model) @ self._system.resolution(self.at.x)).all()
        )

    def _is_nearer(self, model: Floats, reached: Floats, distance: float) -> bool:
        """Whether a full Newton step halves the next one; in a bent valley, residuals rise."""
        if distance > 0.9 * self._radius:
            return False
        return length(bounded_step(model, reached, self.at.x, self._radius)) < distance / 2


def _limit_of(moves: list[Floats], move: Floats) -> Floats | None:
    """The sum of the moves to come, if they shrink by a steady ratio, as at a multiple root."""
    if len(moves) < 2:
        return None
    first, second = moves
    ratio = move.dot(second) / second.dot(second)
    if not 0.5 < ratio < 1.02 or ratio * length(second) < 0.98 * length(move):
        return None
    rest = max(1 - ratio, 0.05)
    is_steady = abs(ratio - second.dot(first) / first.dot(first)) < 0.15 * rest
    return move * (0.95 / rest) if is_steady else None
