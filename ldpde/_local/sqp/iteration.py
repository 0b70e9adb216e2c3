"""The iterations of one descent, within a trust region.

f is called only where the hard rows are met: each trial is first corrected on to them. The soft
rows are weighed against f in a merit. Slopes cost an evaluation for each variable and a correction
costs one, so a trial that misses the soft rows is corrected too, while that pays.
"""

from collections.abc import Callable

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.sqp._hessian import lagrangian_hessian
from ldpde._local.sqp._model import Model
from ldpde._local.sqp.border import Border, hard_normals, settle
from ldpde._local.sqp.cell import Cell
from ldpde._local.sqp.differences import least_sizes, measure_noise, measure_slopes, suitable_sizes
from ldpde._local.sqp.end import End, Ending
from ldpde._problem.variables.space import EPSILON

MEMORY = 30  # moves from which the Hessian is built
ITERATIONS = 150  # after which a descent has stalled,
ITERATIONS_PER_VARIABLE = 10  # and so many more
PRECISION = 1e-11  # of the variation: a smaller gain is not worth another iteration
LEVEL = 2e-6  # of the variation: the Lagrangian's slope at a bottom
NEARLY_LEVEL = 1e-4  # the same, where no step succeeds any more
ROUNDINGS = 10  # of the merit, that a gain must exceed to be seen
GOOD = 0.6  # of the promised gain: after a step that gains this, the trust region may grow
POOR = 0.1  # and after one that gains less, it shrinks
AMPLE = 1.25  # and after one that gains this, a longer one is tried
GROWTH = 4.0  # of the trust region
GREATEST_RADIUS = 100.0  # in sizes
SLOW = 0.03  # of the distance from the feasible set: a restoring step that gains less is slow
MAX_SLOW = 3  # such steps, after which the set counts as out of reach
FIRST_REACH = 3  # radii: the length of the first step, were nothing in its way
COSTLY = 0.25  # a trial is corrected if its violations cost this share of the promised gain,
CLOSE = 1e-3  # or if that gain is below this share of the variation
VARIABLES_PER_CORRECTION = 3  # a trial may have one, and another for so many
TINY_STEP = 0.1  # of a difference: the slopes say nothing of a shorter step
MAX_TINY = 5  # such steps, after which the descent gives up
MAX_UNSEEN = 12  # the same for steps whose gains are lost in rounding, and are taken on trust
LONG_STEP = 3e-3  # of the sizes: over a shorter one, a kink would pass for a great curvature
STEADY = 0.01  # a slope that changes by less than this share over a long step is that of a line
WALL = 1e3  # times as steep as its foot: a wall, if f falls far less than its slope promised
MAX_POLISHES = 8  # corrections of the last point
LONGEST_DIFFERENCE = 1e-2  # of the sizes
MISFIT = 300  # sizes or differences that are off by this factor are chosen anew
MAX_RESIZINGS = 10  # in a row
MAX_ENLARGEMENT = 1e8  # of a size, in one of those
TOUCHING = 1e3  # roundings: a row that is no further inside its border is active
NOISIER = 30  # times the assumed noise, from which the measured one takes its place


class Iteration:
    """`row` has the levels at the point, and then any residuals.

    `noise` is relative, by level, and shared with other descents. `depth` is a known change of f
    over the sizes. With `only_hard`, the hard rows are restored and f is never called.
    """

    def __init__(
        self,
        cell: Cell,
        point: Floats,
        row: Floats,
        sizes: Floats,
        radius: float,
        noise: Floats,
        *,
        depth: float = 0.0,
        only_hard: bool = False,
    ) -> None:
        self.cell, self.point, self.row, self.sizes, self.radius = cell, point, row, sizes, radius
        self._noise, self._depth, self._only_hard = noise, depth, only_hard
        constraints, n_rows = cell.constraints, len(noise) - 1
        self._n_hard, self.n_rows = 0 if only_hard else cell.n_hard, n_rows
        self._is_equality = constraints.is_equality[:n_rows]
        self.hessian: Floats = np.zeros((len(point), len(point)))
        self.model = Model(
            cell.space,
            self._is_equality,
            self._n_hard,
            constraints.limit_sizes[:n_rows],
            noise,
        )
        self.border = Border(cell) if self._n_hard else None
        self._moves: list[tuple[Floats, Floats]] = []
        self.share = float(np.sqrt(noise.max()))  # of the sizes, that a difference spans
        self.variation = self.rounding = 0.0  # of the Lagrangian, over the sizes
        self.n_steps = 0
        self._is_linear = np.zeros(len(point), dtype=bool)  # f, along each one's last long move
        self._bend = 0.0  # the curvature along the last long step that failed
        self.keeps_sizes = False  # whether they are known to suit this place
        self._is_settled = True  # whether the last trial could be brought on to the hard rows
        self._has_failed = False  # whether the last trial had no value
        self.is_fine = False  # whether it goes on to the last digits, with second-order differences
        self._n_slow, self._largest = 0, np.full(len(point), np.inf)

    @property
    def levels(self) -> Floats:
        return self.row[: 1 + self.n_rows]

    @property
    def is_feasible(self) -> bool:
        return not self.model.distance(self.row, self.n_rows)

    def begin(self) -> Steps[None]:
        """Measure the first slopes, with sizes that suit them. Old moves are forgotten."""
        self._moves, self._bend = [], 0.0
        depth = self._depth
        for _ in range(MAX_RESIZINGS):
            self._depth = depth
            yield from self._measure()
            # Beside a bottom the slopes vanish, and would undo what the curvature has shown.
            largest = np.where(self.slopes[0] == 0, np.inf, self._largest)
            suitable = np.minimum(self.suitable_sizes(), MAX_ENLARGEMENT * self.sizes)
            suitable = np.minimum(suitable, np.maximum(largest, self.sizes))
            is_off = np.abs(np.log(suitable / self.sizes)) > np.log(MISFIT)
            share = self._suitable_share()
            if self.keeps_sizes or (not is_off.any() and share < MISFIT * self.share):
                return
            self.sizes = np.where(is_off, suitable, self.sizes)
            self.share = self.share if is_off.any() else share

    def suitable_sizes(self) -> Floats:
        slopes = self.slopes[: 1 + self.n_rows]
        suitable = suitable_sizes(self.cell, self.point, self.levels, slopes, self.sizes)
        return np.where(self._is_linear & (self.point == 0), self.sizes, suitable)

    def finer_sizes(self, is_vague: bool) -> Floats:
        """At an end, where the slopes vanish, the curvature tells what sizes would suit."""
        space, curvatures = self.cell.space, self.hessian.diagonal()
        magnitude = np.abs(self.model.multipliers) @ self.model.magnitudes
        magnitude = abs(self.row[0]) if is_vague else magnitude
        reach = self.sizes * np.where(curvatures > 0, np.sqrt(magnitude / curvatures), 1)
        # The Hessian blurs the variables, so it takes none below the others without need.
        is_free = is_vague & ~self._is_linear & (np.abs(self.point) > 0)
        least = np.where(is_free, 0, least_sizes(space, self.point))
        reach = np.maximum(reach, np.maximum(space.magnitude(self.point), least))
        return np.fmin(self.suitable_sizes(), reach)

    def run(self, precision: float, is_called_off: Callable[[], bool]) -> Steps[Ending]:
        """`is_called_off` is asked whenever a step has been planned from new slopes."""
        model, is_new, n_tiny, n_unseen = self.model, True, 0, 0
        limit = self.n_steps + ITERATIONS + ITERATIONS_PER_VARIABLE * len(self.point)
        while self.n_steps < limit:
            if self._only_hard and self.is_feasible:
                return Ending.BOTTOM
            if not np.isfinite(self.slopes).all():
                return Ending.ROUGH
            self._plan(is_new)
            if is_new and is_called_off():
                return Ending.CALLED_OFF
            merit = model.merit(self.levels)
            if model.is_restoring and not model.gain > EPSILON**0.5 * merit:
                return Ending.ROUGH if self.is_feasible else Ending.INFEASIBLE
            least = 0 if self.is_fine else min(PRECISION * self.variation, precision)
            least += ROUNDINGS * self.rounding
            n_unseen += model.gain <= ROUNDINGS * self.rounding
            is_done = (
                model.gain <= least
                and self._is_level(0 if self.is_fine else LEVEL)
                and not model.is_cut_short
            )
            if is_done and not model.is_restoring and (yield from self._polish()):
                return Ending.BOTTOM
            is_new = yield from self._step(merit)
            if self._n_slow > MAX_SLOW:
                return Ending.INFEASIBLE
            n_tiny += model.length < TINY_STEP * self.share
            if n_tiny > MAX_TINY or n_unseen > MAX_UNSEEN or self.radius < TINY_STEP * self.share:
                return (yield from self._give_up())
        return Ending.STALLED

    def check_noise(self) -> Steps[bool]:
        """Whether the levels are noisier than was assumed. If so, `begin` again."""
        model = self.model
        found = yield from measure_noise(
            self.cell, self.border, self.point, self.row, model.slopes, self.sizes
        )
        scales = np.maximum(model.magnitudes, np.append(self.variation, model.lengths[1:]))
        found = np.minimum(found / scales, LONGEST_DIFFERENCE**2)
        is_noisier = found > NOISIER * self._noise
        self._noise[is_noisier] = found[is_noisier]
        if is_noisier.any():
            self.share = max(self.share, float(np.sqrt(self._noise.max())))
            self.radius = max(self.radius, MISFIT * self.share)
        return bool(is_noisier.any())

    def resize(self, sizes: Floats) -> None:
        """What was seen at other sizes says nothing of these. `begin` again."""
        shares = sizes / self.sizes  # the Hessian blurs the variables: the most shrunk one speaks
        self._depth = float(self.hessian.diagonal().max() * min(shares.min(), 1) ** 2)
        self.sizes = self._largest = sizes
        self.radius, self.variation, self._n_slow = 1.0, 0.0, 0
        self.share = float(np.sqrt(self._noise.max()))

    def end(self, ending: Ending) -> End:
        model, n_rows = self.model, self.n_rows
        is_active = model.is_active.copy()
        is_active[:n_rows] |= self.levels[1:] >= -TOUCHING * model.roundings[1:]
        is_active[:n_rows] |= self._is_equality
        bias = float(self.hessian.trace()) * self.share**2  # forward differences miss the bottom
        return End(
            ending,
            self.point,
            self.row,
            self.slopes,
            self.sizes,
            self.hessian,
            model.multipliers.copy(),
            self._is_equality,
            is_active,
            self.is_feasible,
            ROUNDINGS * (abs(model.gain) + bias + ROUNDINGS * self.rounding),
            self.variation,
        )

    def evaluate(self, trial: Floats | None) -> Steps[tuple[Floats, Floats] | None]:
        """The trial as it was corrected, and its row; None if it has none."""
        if trial is None:
            return None
        if self._only_hard:
            row = np.append(0.0, self.cell.excess(trial[None]))
            return (trial, row) if np.isfinite(row).all() else None
        excess = np.empty(0)
        if self._n_hard:
            settled = settle(self.cell, self.model, trial)
            self._is_settled = settled is not None
            if settled is None:
                return None
            trial, excess = settled
        (row,) = yield from self.cell.evaluate(trial[None], excess[None])
        return (trial, row) if row[0] < np.inf else None

    def _measure(self) -> Steps[None]:
        cell, n_levels = self.cell, 1 + self.n_rows
        own = cell.space.magnitude(self.point)
        share = self.share ** (2 / 3) if self.is_fine else self.share
        if (growth := own.max() / self.sizes.max()) > 1:  # ranges tend to be too narrow together
            self.sizes = np.maximum(self.sizes, np.minimum(growth * self.sizes, 1))
        self.sizes = np.maximum(self.sizes, own)
        if self._only_hard:
            normals = hard_normals(cell, self.point, self.row[1:], self.sizes)
            self.slopes: Floats = np.vstack([np.zeros_like(self.point), normals])
        else:
            self.slopes = yield from measure_slopes(
                cell, self.border, self.point, self.row, self.sizes, share
            )
        if self.is_fine and not cell.has_gradient:
            wider = yield from measure_slopes(
                cell, self.border, self.point, self.row, self.sizes, 2 * share
            )
            self.slopes = np.where(np.isfinite(wider), 2 * self.slopes - wider, self.slopes)
        if len(self.row) > n_levels:  # exact where the residuals are linear, as differences are not
            self.slopes[0] = 2 * self.row[n_levels:] @ self.slopes[n_levels:]
        slopes = np.where(np.isfinite(self.slopes), self.slopes, 0)[:n_levels]
        self.model.place(self.point, self.levels, slopes, self.sizes, ROUNDINGS * self.share)
        self._weigh()

    def _weigh(self) -> float:
        weights = np.abs(self.model.multipliers)
        steepness = float(weights @ self.model.lengths)
        self._depth = max(self._depth, float(self.model.lengths[0]))
        # Beside a bottom of 0, f is still rounded as the terms that cancel there.
        self.rounding = float(weights @ self.model.roundings + self._noise[0] * self.variation)
        return steepness

    def _suitable_share(self) -> float:
        """Differences are longer where an offset of f would drown them."""
        share = np.sqrt(max(self._noise.max(), self.model.roundings[0] / (self._depth or np.inf)))
        return min(float(share), LONGEST_DIFFERENCE)

    def _plan(self, is_new: bool) -> None:
        model = self.model
        if self._only_hard:
            model.plan(None, self.radius)
            return
        for _ in range(1 + (is_new and bool(self._moves))):  # again, with the new multipliers
            self.hessian = self._hessian()
            model.plan(self.hessian, self.radius)
            if model.is_restoring:
                return
        curvature = float(self.hessian.diagonal().max()) * bool(self._moves)
        self.variation = min(self._weigh() + max(curvature, self._bend), self._depth)
        self._weigh()  # again, for the rounding follows the variation

    def _hessian(self) -> Floats:
        model, moves = self.model, self._moves
        base: Floats | None = None
        if len(jacobian := self.slopes[1 + self.n_rows :] * self.sizes):
            base, moves = 2 * jacobian.T @ jacobian, moves[-1:]
            for step, change in moves:  # the constraints' own curvature
                bend = (
                    model.multipliers[1:] @ change[1:] @ step / np.square(step / self.sizes).sum()
                )
                base += max(bend, 0) * np.eye(len(step))
        elif not moves:
            base = np.eye(len(self.sizes)) * (model.lengths[0] / self.radius / FIRST_REACH)
        steepness = float(np.abs(model.multipliers) @ model.lengths)
        return lagrangian_hessian(moves, model.multipliers, self.sizes, steepness, base)

    def _is_level(self, share: float) -> bool:
        step = self.share ** (2 / 3) if self.is_fine else self.share
        blur = ROUNDINGS * (self.rounding + self.share**2 * self.variation) / step
        return self.model.residual <= share * self.variation + blur

    def _step(self, merit: float) -> Steps[bool]:
        """Try the planned step, and return whether it was taken."""
        model = self.model
        best = yield from self.evaluate(model.goal)
        self._has_failed = not best
        if not best and self._has_no_value(model.goal) and model.shun_bounds(model.goal):
            return False
        gain = merit - model.merit(best[1]) if best else -np.inf
        for _ in range(
            1 + len(self.point) // VARIABLES_PER_CORRECTION if self.n_rows > self._n_hard else 0
        ):
            if not best or not self._needs_correction(best[1], gain):
                break
            other = yield from self.evaluate(model.correct(best[0], best[1][: 1 + self.n_rows]))
            if not other or not model.merit(other[1]) < merit - gain:
                break
            best, gain = other, merit - model.merit(other[1])
        if best and not model.is_restoring and self._may_go_further(best[1], gain):
            best = yield from self._further(best)
        is_trusted = (self.is_fine and self.row[0] != 0) or not self.is_feasible
        blur = 0 if model.is_restoring else ROUNDINGS * self.rounding
        ratio = gain / model.gain if model.gain > blur else float(gain > -blur * is_trusted)
        if ratio >= GOOD:
            self.radius = min(max(self.radius, GROWTH * model.length), GREATEST_RADIUS)
        elif ratio < POOR:  # to the bottom of a parabola through what was seen
            self.radius = model.length * (min(max(0.5 / (1 - ratio), 0.1), 0.5) if best else 0.25)
        if best and ratio < 0 and not model.is_restoring and model.length > LONG_STEP:
            self._bend = 2 * (model.gain - gain) / model.length**2
            self._depth = max(self._depth, self._bend)
        if not best or not ratio > 0:
            return False
        is_slow = model.is_restoring and gain < SLOW * merit
        self._n_slow += is_slow and not (model.is_cut_short and ratio >= GOOD)
        self._n_slow *= is_slow
        self._bend *= model.length < LONG_STEP
        before, slopes, value = self.point, model.slopes, self.row[0]
        (self.point, self.row), self.n_steps = best, self.n_steps + 1
        if self._only_hard and self.is_feasible:
            return True
        yield from self._measure()
        has_moved = np.abs(self.point - before) > LONG_STEP * self.sizes
        is_steady = np.abs(model.slopes[0] - slopes[0]) <= STEADY * np.abs(model.slopes[0])
        self._is_linear = np.where(has_moved, is_steady, self._is_linear)
        step = self.point - before
        is_gentler = WALL * model.lengths[0] < np.hypot.reduce(slopes[0] * self.sizes)
        if is_gentler and 0 < value - self.row[0] < POOR * -(slopes[0] @ step):
            # It has come down a wall, whose curvature would make any point pass for a bottom.
            self._moves, self._depth = [], float(model.lengths[0])
        elif model.length > self.share:
            self._moves = [*self._moves[1 - MEMORY :], (step, model.slopes - slopes)]
        self.share = self._suitable_share()
        return True

    def _has_no_value(self, trial: Floats) -> bool:
        """Of a failed trial: unless it only could not be corrected on to the hard rows."""
        if not self._n_hard or self._is_settled:
            return True
        return not np.isfinite(self.cell.excess(trial[None])).all()

    def _may_go_further(self, row: Floats, gain: float) -> bool:
        """Up a steep wall or along an exponential, the model's steps are far too short."""
        model = self.model
        if model.is_cut_short or model.gain < MISFIT * self.rounding or gain < GOOD * model.gain:
            return False
        return gain > AMPLE * model.gain or model.has_fallen_short(row)

    def _further(self, best: tuple[Floats, Floats]) -> Steps[tuple[Floats, Floats]]:
        """Double the step while that gains, within the trust region."""
        model, step, factor = self.model, best[0] - self.point, 2
        while factor * model.length <= self.radius:
            other = yield from self.evaluate(self.cell.space.clip(self.point + factor * step))
            if not other or not model.merit(other[1]) < model.merit(best[1]):
                break
            best, factor = other, 2 * factor
        return best

    def _needs_correction(self, row: Floats, gain: float) -> bool:
        model = self.model
        distance = model.distance(row, self.n_rows)
        if not distance or distance > model.length:
            return False
        if model.is_restoring:
            return not model.is_cut_short or gain < GOOD * model.gain
        is_last = model.gain < CLOSE * self.variation and distance > self.share
        return bool(is_last or model.merit(row) - row[0] > COSTLY * model.gain)

    def _polish(self) -> Steps[bool]:
        """Take the last step without new slopes. Returns whether the end is feasible."""
        model = self.model
        trial: Floats | None = model.goal
        if self.is_feasible and model.length < EPSILON * ROUNDINGS:
            return True
        ceiling = self.row[0]
        for _ in range(MAX_POLISHES):
            if not (found := (yield from self.evaluate(trial))):
                break
            point, row = found
            if not model.distance(row, self.n_rows):
                if row[0] <= ceiling or not self.is_feasible:
                    self.point, self.row = point, row
                return True
            trial = model.correct(point, row[: 1 + self.n_rows])
        return self.is_feasible

    def _give_up(self) -> Steps[Ending]:
        """No step succeeds, however short."""
        model, self.radius = self.model, MISFIT * self.share
        self._plan(False)
        if model.is_restoring:
            return Ending.ROUGH if self.is_feasible or self._has_failed else Ending.INFEASIBLE
        is_spent = model.gain <= NEARLY_LEVEL**2 * self.variation + ROUNDINGS * self.rounding
        is_bottom = is_spent and self._is_level(NEARLY_LEVEL) and not model.is_cut_short
        if is_bottom and (yield from self._polish()):
            return Ending.BOTTOM
        return Ending.ROUGH
