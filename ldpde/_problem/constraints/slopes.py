"""The constraints and their slopes, in the coordinates in which points are projected.

Those are the user's, but for the logarithm of a logarithmic variable; and a periodic variable may
run past its seam. A slope is the change of an excess over a free variable's span. It comes
from a linear constraint's matrix, from the user's `jac`, or else from forward differences.
"""

import numpy as np

from ldpde._common.typing import Floats
from ldpde._common.warn import warn
from ldpde._problem.constraints.forms import Constraints
from ldpde._problem.constraints.spans import Spans
from ldpde._problem.derivatives.comparison import judge, probes
from ldpde._problem.variables.box import Box
from ldpde._problem.variables.space import EPSILON

# Wider than the usual 1e-8. A bias in the slopes is harmless here, but their rounding noise would
# pass into the values from which the search takes differences of its own.
_DIFFERENCE = 1e-6
_SINGLE_DIFFERENCE = 2e-4  # the same, where a constraint is computed in single precision
_SINGLE_EPSILON = 2.0**-24  # the relative rounding there
_STAIRS = np.array([1e-10, 1e-4])  # relative moves: single precision shows only the second
_LEAST_ROUNDINGS = 1e3  # of a variable, that a difference spans


class ConstraintSlopes:
    def __init__(self, constraints: Constraints, box: Box) -> None:
        self._constraints, self._box = constraints, box
        self._free = np.flatnonzero(box.is_free)
        self._low, self._high = box.linear_bounds[self._free].T
        self.spans = Spans(box)
        self._periodic = box.kinds["periodic"]
        self._is_log = np.isin(self._free, box.kinds["log"])
        self._is_plain = not (self._periodic or self._is_log.any())
        # A row is rounded by the share `epsilon` of its terms, and by the `grain` of its limit.
        self.epsilon = self._measure_precision()
        is_single = self.epsilon > EPSILON
        self.grain = is_single * self.epsilon * np.abs(constraints.limits.limit_of_row)
        self.difference = _SINGLE_DIFFERENCE if is_single.any() else _DIFFERENCE
        parts = constraints.parts
        linear = [index for index, part in enumerate(parts) if part.matrix is not None]
        self.differentiated = linear + self._with_sound_jac()  # the parts that need no differences
        # Between whole numbers, a tangent is no guide.
        self._known = linear if box.is_integer.any() else self.differentiated
        self.needs_differences = len(self._known) < len(parts)

    def to_user(self, points: Floats) -> Floats:
        return points if self._is_plain else self._box.from_linear(self._wrapped(points))

    def excess(self, points: Floats) -> Floats:
        return np.ascontiguousarray(self._constraints(self.to_user(points)))

    def __call__(self, points: Floats, excess: Floats, differences: Floats) -> Floats:
        """(n, rows, dim), given each point's excess and its difference as a share of the spans.

        A slope that is not finite counts as 0.
        """
        if self.needs_differences:
            slopes = self._measured(points, excess, differences)
        else:
            slopes = np.empty((*excess.shape, len(self._free)))
        for index in self._known:
            slopes[:, self._constraints.part_of_row == index] = self._given(index, points)
        slopes[~np.isfinite(slopes)] = 0
        return slopes

    def _given(self, index: int, points: Floats) -> Floats:
        user = self.to_user(points)
        stretch = np.where(self._is_log, user[:, self._free], 1) * self.spans(points)
        slopes: Floats = self._constraints.jacobian(index, user)[..., self._free] * stretch[:, None]
        return slopes

    def _measured(self, points: Floats, excess: Floats, differences: Floats) -> Floats:
        """Differences stay in the box, keep integers whole, and do not cross a seam."""
        points, dim = self._wrapped(points), len(self._free)
        here, width = points[:, self._free], self.spans(points)
        roundings = _LEAST_ROUNDINGS * np.finfo(float).eps * np.abs(here)
        span = np.maximum(differences[:, None] * width, roundings).clip(max=width / 2)
        span[:, self._box.is_integer[self._free]] = 1
        there = np.where(here + span <= self._high, here + span, here - span).clip(min=self._low)
        shifted = np.repeat(points[:, None], dim, axis=1)
        shifted[:, np.arange(dim), self._free] = there
        asked = self.to_user(shifted.reshape(-1, points.shape[1]))
        beside = self._constraints(asked, self._known).reshape(len(points), dim, -1)
        with np.errstate(all="ignore"):
            slopes = (beside - excess[:, None]) * (width / (there - here))[..., None]
        return np.ascontiguousarray(slopes.transpose(0, 2, 1))

    def _wrapped(self, points: Floats) -> Floats:
        if not self._periodic:
            return points
        wrapped, angles = points.copy(), points[:, self._periodic]
        low, high = self._box.bounds[self._periodic].T
        turned = angles - (high - low) * np.floor((angles - low) / (high - low))
        wrapped[:, self._periodic] = np.where((low <= turned) & (turned < high), turned, low)
        return wrapped

    def _measure_precision(self) -> Floats:
        """A row is in single precision if it stands still where it should clearly have moved."""
        constraints, box = self._constraints, self._box
        is_single = constraints.gives_single_precision()
        here, is_real = constraints.excess_at_probe, ~box.is_integer & box.is_free
        if is_real.any() and any(part.matrix is None for part in constraints.parts):
            room = np.minimum(
                constraints.probe - box.bounds[:, 0], box.bounds[:, 1] - constraints.probe
            )
            move = np.minimum(np.abs(constraints.probe), room) * is_real
            move *= np.linspace(0.6, 1, len(move))
            with np.errstate(invalid="ignore"):
                near, far = constraints(constraints.probe + _STAIRS[:, None] * move) - here
            rounding = EPSILON * (np.abs(here) + np.abs(constraints.limits.limit_of_row))
            expected = np.abs(far) * _STAIRS[0] / _STAIRS[1]
            is_single |= (near == 0) & (expected > _LEAST_ROUNDINGS * rounding)
        return np.where(is_single, _SINGLE_EPSILON, EPSILON)

    def _with_sound_jac(self) -> list[int]:
        """The parts whose `jac` agrees with differences at one point. The others get a warning."""
        constraints, box = self._constraints, self._box
        offered = [index for index, part in enumerate(constraints.parts) if part.jac]
        is_real = box.grid == 0
        if not offered or not is_real.any():
            return []
        point = box.to_linear(constraints.probe[None])
        here, (spans,) = point[0, self._free], self.spans(point)
        sizes = np.where(box.space.has_zero, np.minimum(np.abs(here) + spans / 100, spans), spans)
        asked = np.tile(point, (2 * is_real.sum(), 1))
        beside = probes(here[is_real], sizes[is_real], self._low[is_real], self._high[is_real])
        asked[:, self._free[is_real]] = beside
        moves, there = (beside - here[is_real]) / spans[is_real], self.excess(asked)
        sound = []
        for index in offered:
            rows = constraints.part_of_row == index
            try:
                given = self._given(index, point)[0][:, is_real]
            except Exception as error:  # the constraint can do without it
                fault = f"it failed with {error!r}"
            else:
                excess = constraints.excess_at_probe[rows]
                if not (wrong := judge(given, moves, excess, there[:, rows])):
                    sound.append(index)
                    continue
                column = wrong[0]
                measured = (there[column, rows] - excess) / moves[column, column]
                fault = _slip(self._free[is_real][column], given[:, column], measured)
            warn(
                f"The jac of {constraints.parts[index].name} is not used, and differences take "
                f"its place: at x = {constraints.probe.tolist()}, {fault}."
            )
        return sound


def _slip(variable: int, given: Floats, measured: Floats) -> str:
    row = np.abs(given - measured).argmax()
    ratio = given[row] / (measured[row] or np.nan)
    how = f" by a factor of {ratio:.3g}" if np.isfinite(ratio) and ratio else ""
    return f"its derivative by variable {variable} differs from theirs{how}"
