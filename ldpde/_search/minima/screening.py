"""Is a point in the basin of a known optimum? A few evaluations tell what a descent would.

Within a basin, f falls along the line to the optimum, and roughly as a power of the distance. Two
probes on that line give two estimates of the power, p and q. The point's *misfit* is

    max(p / q, q / p),      or infinite if f does not fall,

for the optimum that fits it best. Those of least *clearance* are tried, which is the distance to an
optimum divided by that optimum's *spacing*, its distance to the next one. Screening can be wrong,
so it only cuts short descents that are no evidence.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import points_of, values_of
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.context import Context
from ldpde._search.minima._clearance import owners_of

N_OWNERS = 3  # optima that are tried for a point
NEAR_PROBE = 0.2  # of the way to one
FAR_PROBE = 0.62  # of that way
SMOOTH_FIT = 1.3  # a point with less misfit is in the optimum's basin
ROUGH_FIT = 2.5  # the same where ripples make f stray further from a power
PROGRESS = 3  # a descent is screened each time that its gap to the best value shrinks by this,
SETTLED = 1e3  # until that has shrunk by this in all
CAPTURE = 0.2  # it is also given up at this share of its first distance from the optima
STALE = 0.03  # the optima are listed anew once their number has changed by this share


class Known(NamedTuple):
    points: Floats
    values: Floats
    spacings: Floats


class Screen:
    def __init__(self, context: Context) -> None:
        self._optima, self._tolerances = context.optima, context.tolerances
        self._known = Known(np.empty((0, context.dim)), np.empty(0), np.empty(0))

    @property
    def known(self) -> Known:
        """The optima; where they are many, perhaps not the latest."""
        optima, known = self._optima, self._known
        is_beaten = len(known.values) and known.values[0] > self._tolerances.goal
        if is_beaten or abs(len(optima) - len(known.values)) > STALE * len(optima):
            points = np.array([b.point for b in optima]).reshape(-1, known.points.shape[1])
            squared = optima.query(points, 2)[1][:, 1].clip(1e-300, points.shape[1])
            self._known = Known(points, np.array([b.value for b in optima]), np.sqrt(squared))
        return self._known

    def misfits(self, points: Floats, values: Floats, fit: float) -> Steps[Floats]:
        """No more optima are tried for a point once its misfit is less than `fit`."""
        known = self.known
        misfits = np.full(len(points), np.inf)
        for owners in owners_of(points, known.points, known.spacings, N_OWNERS).T:
            rows = np.flatnonzero((misfits > fit) & (known.values[owners] < values))
            if not len(rows):
                continue
            starts, ways = points[rows], known.points[owners[rows]] - points[rows]
            near = yield starts + NEAR_PROBE * ways
            falls = near < values[rows]
            if falls.any():
                rows = rows[falls]
                far = yield starts[falls] + FAR_PROBE * ways[falls]
                heights = np.array([values[rows], near[falls], far]) - known.values[owners[rows]]
                misfits[rows] = np.fmin(misfits[rows], _misfits(heights))
        return misfits

    def watch(self, descent: Steps[Basin], start: Basin, fit: float) -> Steps[Basin | None]:
        """The end of a descent, or None once it has come into a known optimum's basin."""
        optima, tolerances = self._optima, self._tolerances
        checkpoint = tolerances.best + (start.value - tolerances.best) / PROGRESS
        settled = tolerances.best + (start.value - tolerances.best) / SETTLED
        capture = CAPTURE * optima.nearest(start.point)[1]
        try:
            question = next(descent)
            while True:
                answer = yield question
                values = values_of(answer)
                row = values.argmin()
                if tolerances.goal < (value := values[row]) < checkpoint and len(optima):
                    checkpoint = tolerances.best + (value - tolerances.best) / PROGRESS
                    point = points_of(question)[row, None].copy()
                    if optima.nearest(point[0])[1] < capture < math.inf:
                        return None
                    if value > settled and (yield from self.misfits(point, value[None], fit)) < fit:
                        return None
                question = descent.send(answer)
        except StopIteration as end:
            return cast(Basin, end.value)


def _misfits(heights: Floats) -> Floats:
    """From the heights above the optimum, of the points and of their two probes."""
    with np.errstate(all="ignore"):
        drops = np.log(heights[1:] / heights[0])
        ratios = drops[0] / drops[1] * (math.log(1 - FAR_PROBE) / math.log(1 - NEAR_PROBE))
        return np.where(drops[1] < drops[0], np.maximum(ratios, 1 / ratios), np.inf)
