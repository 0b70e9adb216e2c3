"""The constraints and their slopes, in the coordinates in which points are projected.

Those are the user's, but for the logarithm of a logarithmic variable; and a periodic variable may
run past its seam. A slope is the change of an excess over a free variable's whole range. It comes
from a linear constraint's matrix, from the user's `jac`, or else from forward differences.
"""

import numpy as np

from ldpde._common.typing import Floats
from ldpde._common.warn import warn
from ldpde._problem.constraints.forms import Constraints
from ldpde._problem.variables.box import Box

# Wider than the usual 1e-8. A bias in the slopes is harmless here, but their rounding noise would
# pass into the values from which the search takes differences of its own.
DIFFERENCE = 1e-6
_LEAST_ROUNDINGS = 1e3  # of a variable, that a difference spans
_JAC_TOLERANCE = 1e-2  # of the steepest slope: above the differences' own error, below a slip's


class ConstraintSlopes:
    def __init__(self, constraints: Constraints, box: Box) -> None:
        self._constraints, self._box = constraints, box
        self._free = np.flatnonzero(box.is_free)
        self._low, self._high = box.linear_bounds[self._free].T
        self._width = self._high - self._low
        self._periodic = box.kinds["periodic"]
        self._is_log = np.isin(self._free, box.kinds["log"])
        self._is_plain = not (self._periodic or self._is_log.any())
        parts = constraints.parts
        self._known = [index for index, part in enumerate(parts) if part.matrix is not None]
        if box.dim and not box.is_integer.any():  # between whole numbers, a tangent is no guide
            self._known += self._with_sound_jac()
        self.needs_differences = len(self._known) < len(parts)

    def to_user(self, points: Floats) -> Floats:
        return points if self._is_plain else self._box.from_linear(self._wrapped(points))

    def excess(self, points: Floats) -> Floats:
        return np.ascontiguousarray(self._constraints(self.to_user(points)))

    def __call__(self, points: Floats, excess: Floats, differences: Floats) -> Floats:
        """(n, rows, dim), given each point's excess and its difference as a share of the ranges.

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
        stretch = np.where(self._is_log, user[:, self._free], 1) * self._width
        slopes: Floats = self._constraints.jacobian(index, user)[..., self._free] * stretch[:, None]
        return slopes

    def _measured(self, points: Floats, excess: Floats, differences: Floats) -> Floats:
        """Differences stay in the box, keep integers whole, and do not cross a seam."""
        points, dim = self._wrapped(points), len(self._free)
        here = points[:, self._free]
        roundings = _LEAST_ROUNDINGS * np.finfo(float).eps * np.abs(here)
        span = np.maximum(differences[:, None] * self._width, roundings).clip(max=self._width / 2)
        span[:, self._box.is_integer[self._free]] = 1
        there = np.where(here + span <= self._high, here + span, here - span).clip(min=self._low)
        shifted = np.repeat(points[:, None], dim, axis=1)
        shifted[:, np.arange(dim), self._free] = there
        asked = self.to_user(shifted.reshape(-1, points.shape[1]))
        beside = self._constraints(asked, self._known).reshape(len(points), dim, -1)
        with np.errstate(all="ignore"):
            slopes = (beside - excess[:, None]) * (self._width / (there - here))[..., None]
        return np.ascontiguousarray(slopes.transpose(0, 2, 1))

    def _wrapped(self, points: Floats) -> Floats:
        if not self._periodic:
            return points
        wrapped, angles = points.copy(), points[:, self._periodic]
        low, high = self._box.bounds[self._periodic].T
        turned = angles - (high - low) * np.floor((angles - low) / (high - low))
        wrapped[:, self._periodic] = np.where((low <= turned) & (turned < high), turned, low)
        return wrapped

    def _with_sound_jac(self) -> list[int]:
        """The parts whose `jac` agrees with differences at one point. The others get a warning."""
        constraints = self._constraints
        offered = [index for index, part in enumerate(constraints.parts) if part.jac]
        if not offered:
            return []
        point = self._box.to_linear(constraints.probe[None])
        measured = self._measured(point, self.excess(point), np.array([DIFFERENCE]))[0]
        sound = []
        for index in offered:
            if fault := self._fault(index, point, measured[constraints.part_of_row == index]):
                name = constraints.parts[index].name
                warn(
                    f"The jac of {name} is not used, and differences take its place: "
                    f"at x = {constraints.probe.tolist()}, {fault}."
                )
            else:
                sound.append(index)
        return sound

    def _fault(self, index: int, point: Floats, measured: Floats) -> str | None:
        try:
            given = self._given(index, point)[0]
        except Exception as error:  # the constraint can do without it
            return f"it failed with {error!r}"
        measured = np.where(np.isfinite(measured), measured, given)
        tolerance = _JAC_TOLERANCE * np.abs(measured).max(axis=1, keepdims=True)
        for row, column in np.argwhere(~(np.abs(given - measured) <= tolerance))[:1]:
            ratio = given[row, column] / (measured[row, column] or np.nan)
            how = f" by a factor of {ratio:.3g}" if np.isfinite(ratio) and ratio else ""
            return f"its derivative by variable {self._free[column]} differs from theirs{how}"
        return None
