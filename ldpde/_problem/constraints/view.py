"""The constraints as a search may know them, in its own coordinates.

The *hard* rows are those of constraints that are functions of their own. They cost no evaluation,
and f sees no point that misses them. The *soft* rows are those of `Outputs`, and come with f's
value as its details. Wherever both are listed, the hard ones come first.
"""

from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._problem.constraints.feasible_set import FeasibleSet
from ldpde._problem.constraints.simulated import Simulated
from ldpde._problem.memo import keys_of
from ldpde._problem.variables.box import Box

# Where no descent has told, a row is active within this share of its limit or of a usual excess.
_ACTIVE_WITHIN = 1e-6


class Standing(NamedTuple):
    """How some points stand to the constraints: a row for each point, a column for each name."""

    names: tuple[str, ...]
    margins: Floats
    active: Mask


class SearchConstraints:
    def __init__(self, box: Box, hard: FeasibleSet | None, soft: Simulated | None) -> None:
        self._box, self._hard, self._soft = box, hard, soft
        self.has_outputs = soft is not None
        self.hard_equalities = hard.constraints.is_equality if hard else np.zeros(0, dtype=bool)
        self.n_hard = len(self.hard_equalities)
        # The relative rounding of each hard row.
        self.hard_epsilon = hard.project.slopes.epsilon if hard else np.zeros(0)
        self._limits = [hard.constraints.limits] if hard else []
        self._active: dict[bytes, Mask] = {}  # rows, by the user's point

    @property
    def is_equality(self) -> Mask:
        """Of all rows. The soft ones may be missing until f has returned a value."""
        soft = self._soft.limits.is_equality if self._soft else self.hard_equalities[:0]
        return np.concatenate([self.hard_equalities, soft])

    @property
    def limit_sizes(self) -> Floats:
        """Of all rows: a value that is near its limit is rounded as that is."""
        limits = self._limits + ([self._soft.limits] if self._soft else [])
        sizes: Floats = np.abs(np.concatenate([part.limit_of_row for part in limits]))
        return sizes

    def excess(self, points: Floats) -> Floats:
        """Of the hard rows; +inf where a constraint has no value."""
        if self._hard is None:
            return np.empty((len(points), 0))
        return self._hard.constraints(self._box.to_user(points))

    def normals(self, point: Floats, excess: Floats, steps: Floats) -> Floats:
        """The hard rows' slopes by each variable that has a step, by differences if need be."""
        (variables,) = steps.nonzero()
        normals = np.empty((self.n_hard, len(variables)))
        if self._hard is None:
            return normals
        box, constraints = self._box, self._hard.constraints
        given = self._hard.project.slopes.differentiated
        if len(given) < len(constraints.parts):
            beside = constraints(box.to_user(point + np.diag(steps)[variables]), given)
            normals[:] = (beside - excess).T / steps[variables]
        for index in given:
            user = box.to_user(point[None])
            slopes = constraints.jacobian(index, user)[0][:, box.is_free] * box.stretch(user[0])
            normals[constraints.part_of_row == index] = slopes[:, variables]
        return normals

    def is_met(self, points: Floats) -> Mask:
        """Which points meet the hard rows as they are, and so would not be projected."""
        excess = self.excess(points)
        is_met = np.asarray(~np.where(self.hard_equalities, excess != 0, excess > 0).any(axis=1))
        self.admit(points[is_met], excess[is_met])
        return is_met

    def project(self, points: Floats) -> tuple[Floats, Mask]:
        """The nearest points that meet the hard rows but for rounding, and which were reached."""
        if self._hard is None:
            return points, np.ones(len(points), dtype=bool)
        proposed = self._box.to_user(points)
        ends, _, feasible = self._hard.project(proposed)
        return np.where(
            ends[:, self._box.is_free] == proposed[:, self._box.is_free],
            points,
            self._box.to_unit(ends),
        ), feasible

    def admit(self, points: Floats, excess: Floats) -> None:
        """These meet the hard rows as well as they can be met, and f is to see them as they are."""
        if self._hard:
            self._hard.project.admit(self._box.to_user(points), excess)

    def certify(self, point: Floats, is_active: Mask) -> None:
        """A descent has ended here, with all rows met as well as they can be."""
        (user,) = self._box.to_user(point[None])
        self._active[user.tobytes()] = is_active
        if self._soft:
            self._soft.certify(user)

    def pin(self, point: Floats) -> None:
        """Remember the constraints at this point, for a result may list it."""
        (user,) = self._box.to_user(point[None])
        if self._hard:
            self._hard.project.pin(user)
            (user,) = self._hard.project(user[None]).points
        if self._soft:
            self._soft.pin(user)

    def standing(self, points: Floats) -> Standing:
        """Of the user's points, from what is remembered of them."""
        parts = []
        if hard := self._hard:
            usual = hard.constraints.excess_at_probe
            parts.append((hard.constraints.limits, hard.project.excess_at(points), usual))
        if soft := self._soft:
            parts.append((soft.limits, soft.excess_at(points), soft.first_excess))
        told = [self._active.get(key) for key in keys_of(points)]
        names, margins, active, first = [], [], [], 0
        for limits, excess, usual in parts:
            sizes = np.abs(limits.limit_of_row)
            if len(usual):
                sizes = np.maximum(sizes, np.where(np.isfinite(usual), np.abs(usual), 0))
            is_active = limits.is_equality | (excess >= -_ACTIVE_WITHIN * sizes)
            for row, rows in enumerate(told):
                if rows is not None:
                    is_active[row] = rows[first : first + len(sizes)]
            first += len(sizes)
            names += limits.names
            margins.append(limits.margins(excess))
            active.append(limits.any_row(is_active))
        return Standing(tuple(names), np.hstack(margins), np.hstack(active))
