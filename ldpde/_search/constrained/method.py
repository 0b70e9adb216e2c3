"""The local method under constraints: SQP, or the one for plain values where f is too rough."""

import math
from dataclasses import replace

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.basin import Basin, BasinIndex
from ldpde._local.context import Context
from ldpde._local.descent import ODDS_OF_SLOPES, by_evolution, slopes_or_evolution
from ldpde._local.frames import frame_for, scale_of
from ldpde._local.sqp.cell import Cell
from ldpde._local.sqp.descent import Noise, begin_at, descend, quietly
from ldpde._local.sqp.end import End, Ending
from ldpde._local.sqp.iteration import Iteration
from ldpde._local.zoom import AcrossScales
from ldpde._search.constrained.bottom import SAME_PLACE, Bottom
from ldpde._search.constrained.ranks import rank, revalued

NOISE_CHECKS = 4  # so many of the first ends are checked for noise, and later only the best
RARE = 0.2  # while a smaller share of the descents is rough, those are simply given up
UNRESOLVED = 1e-3  # of the box: an end with a smaller size needs a frame of its own
ROUGH_STEP = 1e-2  # of the sizes: the first radius of the cloud that goes on from a kink
PENALTY = 3.0  # times its multiplier: the weight of a violated output, for that cloud

_BY_VALUES = AcrossScales(slopes_or_evolution)
_BY_CLOUD = AcrossScales(by_evolution)


class ConstrainedMethod:
    """It evaluates the start itself. An infeasible end's value is the `rank` of its outputs."""

    def __init__(self, task: Task) -> None:
        self._task, self._noise = task, Noise()
        self.basins = BasinIndex(task.dim)  # a descent that is heading for one of these ends early
        self.is_fine = False  # set once forward differences have proved too coarse for this f
        self.n_descents = self.n_rough = self._n_noise_checks = 0

    @property
    def is_rough(self) -> bool:
        return 2 * self.n_rough > self.n_descents

    def __call__(self, context: Context, start: Basin, *, to_the_end: bool) -> Steps[Basin]:
        return quietly(self._descend(context, start, to_the_end))

    def _descend(self, context: Context, start: Basin, to_the_end: bool) -> Steps[Basin]:
        cell = Cell(self._task, context.whole(start.point))
        odds = ODDS_OF_SLOPES * (self.n_descents - self.n_rough + 1) / (self.n_rough + 1)
        if not cell.constraints.has_outputs and odds < 1 and context.random.chance() > odds:
            return (yield from self._by_values(context, start, to_the_end))
        step = start.radius * math.sqrt(context.dim) * float(scale_of(start).max())
        iteration = yield from self._begin(context, cell, start.point, step)
        if iteration is None:
            return Basin(start.point, float((yield start.point[None])[0]), converged=True)
        known: list[Basin] = []
        iteration.is_fine = self.is_fine
        may_arrive = not to_the_end and context.dim == self._task.dim
        end = yield from descend(
            iteration,
            context.tolerances.precision or math.inf,
            lambda: may_arrive and self._has_arrived(iteration, known),
            lambda: self._may_be_noisy(context, iteration),
        )
        self.n_descents += 1
        if end.ending is Ending.CALLED_OFF:
            return known[-1]
        if cell.space.has_run_off(end.point).any() and end.is_feasible:
            return Basin(end.point, end.value, has_run_off=True)
        if end.ending in (Ending.ROUGH, Ending.STALLED):
            self.n_rough += 1
            if end.is_feasible and not context.tolerances.depth:  # no sample has given a scale
                context.tolerances.note_surroundings(end.value + end.variation)
            is_leading = end.value <= context.tolerances.goal
            if not (to_the_end or is_leading or self.n_rough > RARE * self.n_descents + 1):
                return Basin(end.point, end.value if end.is_feasible else math.inf, stalled=True)
            return (yield from self._past_a_kink(context, cell, end, to_the_end))
        return self.basin_at(cell, end)

    def descend_beside(self, bottom: Bottom, move: Floats) -> Steps[Basin | None]:
        """From a bottom moved by these shares of its sizes, to the last digits."""
        cell, end = Cell(self._task, bottom.point), bottom.end
        point = cell.space.clip(end.point + move * end.sizes)
        step = float(max(np.abs(move).max(), ROUGH_STEP) * end.sizes.max())
        iteration = yield from begin_at(cell, point, step, self._noise, end.variation, end.sizes)
        if iteration is None:
            return None
        iteration.is_fine = iteration.keeps_sizes = True
        other = yield from descend(iteration)
        return self.basin_at(cell, other) if other.ending is Ending.BOTTOM else None

    def basin_at(self, cell: Cell, end: End) -> Basin:
        if not end.is_feasible:
            return Basin(end.point, float(rank(end.row[1:], end.is_equality)), converged=True)
        cell.constraints.certify(cell.whole(end.point[None])[0], end.active_rows)
        scale = None
        if not UNRESOLVED < end.sizes.min() <= end.sizes.max() <= 1:
            scale = frame_for(cell.space, end.point, end.sizes)
        return Bottom(
            end.point,
            end.value,
            SAME_PLACE,
            True,
            end.slack,
            scale=scale,
            end=end,
            cell=cell,
        )

    def _begin(
        self, context: Context, cell: Cell, point: Floats, step: float
    ) -> Steps[Iteration | None]:
        """Where SQP cannot restore the hard rows, the projection may."""
        depth = context.tolerances.depth
        iteration = yield from begin_at(cell, point, step, self._noise, depth)
        if iteration is None and cell.n_hard:
            (other,), (is_met,) = cell.constraints.project(cell.whole(point[None]))
            if is_met and ((other := other[self._task.space.grid == 0]) != point).any():
                return (yield from begin_at(cell, other, step, self._noise, depth))
        return iteration

    def _has_arrived(self, iteration: Iteration, known: list[Basin]) -> bool:
        model = iteration.model
        basin, _ = self.basins.nearest(model.goal)
        if isinstance(basin, Bottom) and not basin.flat and basin.is_goal_of(model):
            known.append(basin)
        return bool(known)

    def _may_be_noisy(self, context: Context, iteration: Iteration) -> bool:
        self._n_noise_checks += 1
        tolerances = context.tolerances
        is_best = (
            iteration.is_feasible and iteration.row[0] < tolerances.best - tolerances.tolerance
        )
        is_due = self._n_noise_checks <= NOISE_CHECKS or tolerances.best == math.inf
        return is_best or is_due

    def _by_values(self, context: Context, start: Basin, to_the_end: bool) -> Steps[Basin]:
        start = replace(start, value=float((yield start.point[None])[0]))
        return (yield from _BY_VALUES(context, start, to_the_end=to_the_end))

    def _past_a_kink(
        self, context: Context, cell: Cell, end: End, to_the_end: bool
    ) -> Steps[Basin]:
        scale = frame_for(cell.space, end.point, end.sizes)
        start = Basin(
            end.point, math.inf, ROUGH_STEP * float((end.sizes / scale).min()), scale=scale
        )
        if not cell.constraints.has_outputs:
            return (yield from self._by_values(context, start, to_the_end))
        soft = slice(1 + cell.n_hard, None)
        lengths = np.hypot.reduce(np.nan_to_num(end.slopes) * end.sizes, axis=1)
        least = (lengths[0] or 1) / np.where(lengths[soft] > 0, lengths[soft], 1)
        weights = PENALTY * np.maximum(np.abs(end.multipliers[soft]), least)
        is_equality = end.is_equality[cell.n_hard :]

        def merit(details: Floats) -> Floats:
            excess = details[:, 1:]
            return (
                details[:, 0] + np.where(is_equality, np.abs(excess), excess.clip(min=0)) @ weights
            )

        start.value = float(merit(np.append(end.value, end.row[soft])[None])[0])
        cloud = yield from revalued(_BY_CLOUD(context, start, to_the_end=to_the_end), merit)
        if cloud in context.optima or (yield cloud.point[None])[0] < math.inf:
            return cloud
        # The cloud has closed on the border from outside.
        iteration = yield from begin_at(cell, cloud.point, 0, self._noise, end.variation, end.sizes)
        if iteration is not None:
            last = yield from descend(iteration, is_called_off=lambda: iteration.is_feasible)
            if last.is_feasible:
                cell.constraints.certify(cell.whole(last.point[None])[0], last.active_rows)
                slack = cloud.slack + abs(last.value - cloud.value)
                is_near = cloud.converged and slack <= SAME_PLACE * end.variation
                return replace(
                    cloud,
                    point=last.point,
                    value=last.value,
                    slack=slack * is_near,
                    converged=is_near,
                )
        return Basin(cloud.point, math.inf, stalled=True)
