"""The end of an SQP descent as a basin, and the test for "the same" that its model allows."""

from dataclasses import dataclass, field

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.sqp._model import Model
from ldpde._local.sqp.cell import Cell
from ldpde._local.sqp.descent import evaluate_near, quietly
from ldpde._local.sqp.end import End

SAME_PLACE = 1e-6  # of the sizes: ends that are nearer are one
BESIDE = 1e-3  # and so are these, if they are as good and the model does not rise between them,
NEAR = 0.02  # or these, if a point between them is as good too
CLOSE = 1e-9  # of the user's unit: the same, whatever the sizes and values
PROBE = 0.4  # of the way, at which that point lies
COARSE = 1e3  # a model whose sizes are so many times larger cannot tell one bottom from another
RISE = 100  # slacks, at most, that the model then rises by
ARRIVAL = 0.2  # a step may miss a known bottom by this share of its length, and of its gain
LONGEST_ARRIVAL = 0.3  # of that bottom's sizes, for such a step
CHANGE = 0.3  # of each variable's magnitude, over which f's rise is its depth,
DEPTH_PER_RISE = 30  # times this
AT_ZERO = 1e-12  # of the variation: a smaller depth is that of a bottom at 0, which has no scale


@dataclass(eq=False, slots=True)
class Bottom(Basin):
    end: End = field(kw_only=True)
    cell: Cell = field(kw_only=True)

    def holds(self, other: "Bottom") -> Steps[bool]:
        """Whether the other is the same: as good, close by, and with no ridge between the two."""
        mine, theirs = self.end, other.end
        step = self.cell.space.difference(theirs.point, mine.point)
        distance = np.abs(step / np.minimum(mine.sizes, theirs.sizes)).max()
        if distance <= SAME_PLACE:
            return True
        slack = RISE * (self.slack + other.slack)
        gap = abs(self.value - other.value)
        # At a kink or at 0, the sizes shrink until rounding alone sets two ends apart.
        is_close = (np.abs(step) <= CLOSE * np.minimum(self.cell.space.unit, 1)).all()
        if not is_close and (distance > NEAR or gap > slack):
            return False
        if distance <= BESIDE and min(mine.rise(step), theirs.rise(step)) <= slack:
            return True
        point = self.cell.space.clip(mine.point + PROBE * step)
        if (found := (yield from quietly(evaluate_near(self.cell, point)))) is None:
            return False
        # The straight line leaves a curved border, for which the multipliers make up.
        lagrangian = float(mine.multipliers @ found[1]) - float(mine.multipliers @ mine.row)
        return abs(lagrangian) <= 2 * (slack + gap)

    def is_goal_of(self, model: Model) -> bool:
        """Whether the planned step leads here, by its place, its gain and its active rows."""
        end = self.end
        if model.is_restoring or model.is_cut_short or (model.sizes > COARSE * end.sizes).any():
            return False
        way = np.abs((end.point - model.point) / end.sizes).max()
        miss = np.abs((end.point - model.goal) / end.sizes).max()
        if way > LONGEST_ARRIVAL or miss > ARRIVAL * way + SAME_PLACE:
            return False
        gap = model.merit(model.levels) - self.value
        is_alike = not (model.is_active & ~end.is_active).any()
        return is_alike and abs(gap - model.gain) <= ARRIVAL * gap + self.slack

    def depth(self, magnitudes: Floats) -> float:
        """How far a typical value nearby lies above this one."""
        end = self.end
        changes = np.minimum(CHANGE * magnitudes / end.sizes, 1)
        rise = np.abs(end.slopes[0] * end.sizes) @ changes + end.hessian.diagonal() @ changes**2
        depth = DEPTH_PER_RISE * float(rise)
        return min(depth, end.variation) if depth > AT_ZERO * end.variation else end.variation
