"""All that a descent may know of the search around it."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.basin import Basin, BasinIndex
from ldpde._local.tolerances import Tolerances
from ldpde._local.trails import Trail

COARSE = 1e-4  # a frame cannot tell an optimum whose own frame is a smaller share of it
CHECKS_PER_ERROR = 10  # no descent is abandoned while more than one check in so many fails


@dataclass
class Smoothness:
    """How the quasi-Newton descents have fared."""

    n_smooth: int = 0  # those that ended properly
    n_rough: int = 0  # those that f was too rough for

    @property
    def is_rough(self) -> bool:
        return self.n_rough > self.n_smooth

    @property
    def share(self) -> float:
        """Of the descents, those that slopes are expected to serve."""
        return (self.n_smooth + 1) / (self.n_smooth + self.n_rough + 1)


@dataclass
class SpotChecks:
    """Some descents that look hopeless go on all the same, to show whether looks deceive."""

    n_checked: int = 0
    n_wrong: int = 0  # those that went lower than was thought possible

    @property
    def share(self) -> float:
        """Of the next ones, those to be checked."""
        return (1 + CHECKS_PER_ERROR * self.n_wrong) / (1 + self.n_checked)


class LocalMethod(Protocol):
    def __call__(self, context: "Context", start: Basin, *, to_the_end: bool) -> Steps[Basin]:
        """Descend over real variables; `start.radius` is the first step.

        Unless `to_the_end`, it may stop where it cannot reach `tolerances.goal`. It may return one
        of `context.optima`, once it is clearly heading there.
        """


class Context:
    """`optima` are those already known: a descent that is heading for one ends early."""

    _to_whole: Callable[[Floats], Floats] | None = None
    # In a frame: its scale, and the sizes of the largest variable at which a descent leaves it.
    scale: Floats | None = None
    inner = 0.0
    outer = math.inf
    keeps_frame = False  # whether a descent is one leg, whatever it meets
    trail: Trail | None = None  # of a descent that may end by joining an earlier one's

    def __init__(self, task: Task, tolerances: Tolerances, method: LocalMethod) -> None:
        self.random, self.dim = task.random, task.dim
        self.space, self.grid, self.details = task.space, task.space.grid, task.details
        self.difference, self.constraints = task.difference, task.constraints
        self.has_integers = bool(self.grid.any())
        self.tolerances, self.method = tolerances, method
        self.smoothness, self.spot_checks = Smoothness(), SpotChecks()
        self.optima = BasinIndex(self.dim)

    def without_optima(self) -> Self:
        """One whose descents are drawn to nothing, and teach this one nothing."""
        blank = copy.copy(self)
        blank.smoothness, blank.optima = copy.copy(self.smoothness), BasinIndex(self.dim)
        vars(blank).pop("reals", None)
        return blank

    def refined(self) -> Self:
        """One without optima, whose descents go on far below the tolerance."""
        blank = self.without_optima()
        blank.tolerances, blank.smoothness = self.tolerances.refined(), Smoothness()
        blank.keeps_frame = True
        return blank

    def zoomed(self, scale: Floats | None, inner: float, outer: float) -> Self:
        """This one for a descent in a frame (see `zoom.py`). `optima` keep their coordinates."""
        space = self.space if scale is None else self.space.zoomed(scale)
        return self.changed(space=space, scale=scale, inner=inner, outer=outer)

    def changed(self, **attributes: object) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), **attributes)
        return other

    def nearest_optimum(self, point: Floats) -> tuple[Basin, Floats, float] | None:
        """With its place and distance in this frame, unless that is too coarse to tell it."""
        scale = self.scale
        known, distance = self.optima.nearest(point if scale is None else point * scale, scale)
        if known is None:
            return None
        if (
            known.scale is not None
            and (known.scale < COARSE * (1 if scale is None else scale)).any()
        ):
            return None
        return known, known.point if scale is None else known.point / scale, distance

    def within(self, to_whole: Callable[[Floats], Floats]) -> Self:
        """This one for the real variables of a cell, whose integers `to_whole` puts back."""
        part = copy.copy(self)
        part._to_whole = to_whole
        return part

    def whole(self, point: Floats) -> Floats:
        """A descent's point, or rows of them, with any integer variables that are held."""
        if self._to_whole is None:
            return point
        return self._to_whole(point) if point.ndim == 2 else self._to_whole(point[None])[0]

    @cached_property
    def reals(self) -> "Context":
        """The real variables alone, with the same tolerances."""
        is_real, part = self.grid == 0, self.without_optima()
        part.grid, part.dim = self.grid[is_real], int(is_real.sum())
        part.space = self.space.part(is_real)
        part.has_integers, part.optima = False, BasinIndex(part.dim)
        return part
