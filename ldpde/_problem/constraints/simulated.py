"""What f has returned in a run with `Outputs`, and which of its points are feasible.

Whether an equality holds as well as it can takes its slopes to tell. So only a descent can find
that, and it then *certifies* its end.
"""

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._problem.constraints.limits import Limits, Miss, read_limits
from ldpde._problem.constraints.outputs import Outputs, n_outputs
from ldpde._problem.memo import Rows, keys_of
from ldpde._problem.variables.space import EPSILON

_ROUNDINGS = 4  # of its limit, by which an equality may be missed without a certificate


class Simulated:
    """A row of what is `returned` is the value and then the outputs, and all NaN for a failure."""

    def __init__(self, outputs: Outputs) -> None:
        self._outputs = outputs
        self.limits = self._limits_for(n_outputs(outputs))  # none, until their number is known
        self._rows = Rows()  # the value, and the excesses
        self._certified: set[bytes] = set()
        self._was_reached = False
        self._least_violation = np.inf
        self._nearest: tuple[Floats, Floats] | None = None  # a point, and its excess
        self.first_excess = np.empty(0)

    def note(self, points: Floats, returned: Floats) -> None:
        has_value = ~np.isnan(returned).any(axis=1)
        if not has_value.any():
            return
        points, returned = points[has_value], returned[has_value]
        excess = self._excess(returned)
        self._rows.make_room()
        self._rows.store(keys_of(points), np.column_stack([returned[:, 0], excess]))
        if not len(self.first_excess):
            self.first_excess = excess[0]
        if not self._was_reached:
            self._was_reached = bool(self._is_met(excess).any())
            violations = np.hypot.reduce(self.limits.violations(excess), axis=1, initial=0)
            best = violations.argmin()
            if self._nearest is None or violations[best] < self._least_violation:
                self._nearest = points[best].copy(), excess[best]
                self._least_violation = violations[best]

    def are_met(self, returned: Floats) -> Mask:
        if returned.shape[1] == 1:
            return np.zeros(len(returned), dtype=bool)
        return self._is_met(self._excess(returned))

    def unknown(self, points: Floats) -> Floats:
        """Those that `look_up` would not find, each once."""
        return points[self._rows.missing(keys_of(points))]

    def look_up(self, points: Floats) -> tuple[Floats, Floats, Mask]:
        """f's values, the excesses, and which points are feasible."""
        keys = keys_of(points)
        table = self._rows.table(keys, 1 + len(self.limits.is_equality))
        is_certified = np.array([key in self._certified for key in keys], dtype=bool)
        return table[:, 0], table[:, 1:], self._is_met(table[:, 1:]) | is_certified

    def excess_at(self, points: Floats) -> Floats:
        """NaN where a point is not remembered."""
        excess = np.full((len(points), len(self.limits.is_equality)), np.nan)
        for row, point in enumerate(points[:, None]):
            if not len(self.unknown(point)):
                excess[row] = self.look_up(point)[1]
        return excess

    def certify(self, point: Floats) -> None:
        self._certified.update(keys_of(point[None]))
        self._was_reached = True

    def pin(self, point: Floats) -> None:
        """Never forget this point's outputs."""
        self._rows.pin(*keys_of(point[None]))

    def least_violating(self) -> Miss | None:
        if self._was_reached or self._nearest is None:
            return None
        return Miss(self._nearest[0], self.limits.unmet(self._nearest[1]))

    def _limits_for(self, size: int) -> Limits:
        low, high = read_limits("Outputs", self._outputs.lb, self._outputs.ub, size)
        return Limits(low, high, [f"outputs[{index}]" for index in range(size)])

    def _excess(self, returned: Floats) -> Floats:
        if not self.limits.names:
            self.limits = self._limits_for(returned.shape[1] - 1)
        return self.limits.excess(returned[:, 1:])

    def _is_met(self, excess: Floats) -> Mask:
        limits = self.limits
        allowed = limits.is_equality * _ROUNDINGS * EPSILON * np.abs(limits.limit_of_row)
        return np.asarray((limits.violations(excess) <= allowed).all(axis=1))
