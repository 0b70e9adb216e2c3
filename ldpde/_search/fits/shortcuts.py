"""How a descent knows early where it will end: in a known bowl, or on an earlier one's trail."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats
from ldpde._local.levenberg._levenberg import LevenbergMarquardt
from ldpde._search.fits.fit import Fit

MAX_BOWLS = 24  # the latest are kept, since each is looked at after each Jacobian
MAX_MARKS = 2000  # on all trails, for the same reason
SAME_BOWL = 0.1  # of the scales: a bottom so near replaces an earlier one


class Bowl(NamedTuple):
    """Around a fit, or around one of its twins."""

    fit: Fit
    bottom: Floats
    triangle: Floats


class Shortcuts:
    def __init__(self, dim: int) -> None:
        self._bowls: deque[Bowl] = deque(maxlen=MAX_BOWLS)
        self._marks = np.empty((MAX_MARKS, dim + 1))  # a point and its value
        self._ends: list[Fit] = []  # for each mark

    def add_bowl(self, fit: Fit, end: Fit) -> None:
        near = SAME_BOWL * end.scales
        for index, bowl in enumerate(self._bowls):
            if bowl.fit is fit and (np.abs(bowl.bottom - end.point) < near).all():
                if end.value > fit.value:
                    return
                del self._bowls[index]
                break
        self._bowls.append(Bowl(fit, end.point, end.triangle))

    def add_trail(self, marks: list[Floats], fit: Fit) -> None:
        for mark in marks[: MAX_MARKS - len(self._ends)]:
            self._marks[len(self._ends)] = mark
            self._ends.append(fit)

    def end_of(self, machine: LevenbergMarquardt) -> Fit | None:
        """To be asked when the machine has just measured its Jacobian."""
        for fit, bottom, triangle in self._bowls:
            if machine.may_reach(fit.value) and machine.heads_for(bottom, fit.value, triangle):
                return fit
        row = -1 if machine.finished else machine.mark_ahead(self._marks, len(self._ends))
        return self._ends[row] if row >= 0 else None
