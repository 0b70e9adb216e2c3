"""How many descents must finish, judging by the roots themselves, whatever the shared rule says.

That rule sees only how descents end. But roots come in families, so one with a small basin warns
of others with smaller ones. There are three signs of a small basin: the root has had few visits;
it has a scale far below those of the roots at large; or it is steep, as it is beside a pole.
"""

import math

import numpy as np

from ldpde._common.typing import Floats
from ldpde._search.evidence import MAX_VARIABLES
from ldpde._search.roots.root import Root

# Larger numbers of descents miss fewer roots, and make every run with such a root longer.
FEW_VISITS, RARE_DESCENTS = 2, 40  # descents for each variable, counting two more
# The same for each decade, up to so many, by which the reach of a root's linear model, or a
# variable's distance from 0, is below these shares of the greatest such distance among the roots.
# They are not shares of the box, so that a box that is merely too wide costs no more.
DECADE_DESCENTS, MAX_DECADES, USUAL_REACH, USUAL_MAGNITUDE = 20, 3, 0.3, 0.01
ZERO = 1e-13  # a smaller distance is taken for rounding
# For each time its usual size that a residual changes by, as the variables change by theirs.
STEEP_DESCENTS, MAX_STEEP_DESCENTS = 3, 1200


class Assurance:
    """Steepness is no warning to a search that `sees_poles` from afar."""

    def __init__(self, dim: int, sees_poles: bool) -> None:
        self._sees_poles = sees_poles
        self._factor = 2 + min(dim, MAX_VARIABLES)
        self._rare: set[Root] = set()
        self._smallest, self._largest = math.inf, ZERO  # scales, in the unit box
        self.steepness = 0.0  # the greatest among the roots

    @property
    def least_descents(self) -> float:
        decades = math.log10(max(self._largest / self._smallest, 1))
        for_scales = DECADE_DESCENTS * min(decades, MAX_DECADES)
        for_poles = min(STEEP_DESCENTS * self.steepness, MAX_STEEP_DESCENTS)
        return max(self._factor * max(for_scales, RARE_DESCENTS * bool(self._rare)), for_poles)

    def note_root(self, root: Root, magnitudes: Floats, usual: Floats) -> None:
        """`magnitudes` are its distances from 0, and `usual` the sizes of residuals in the box."""
        if root.n_visits < FEW_VISITS:
            self._rare.add(root)
        if root.model is None:
            return
        if not self._sees_poles:
            changes = np.abs(root.jacobian) @ root.sizes / np.where(usual > 0, usual, np.inf)
            self.steepness = max(self.steepness, float(changes.max()))
        self._largest = max(self._largest, float(magnitudes.max()))
        self._smallest = min(
            self._smallest,
            float(magnitudes.min(where=magnitudes > ZERO, initial=1)) / USUAL_MAGNITUDE,
            float(root.model.reach * root.sizes.max()) / USUAL_REACH,
        )

    def note_visit(self, root: Root) -> None:
        """An independent descent has come to it."""
        root.n_visits += 1
        if root.n_visits >= FEW_VISITS:
            self._rare.discard(root)

    def forget(self, root: Root) -> None:
        """It has proved to be no isolated root."""
        self._rare.discard(root)
