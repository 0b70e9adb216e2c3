"""What a run needs of the evaluations that its journal holds."""

from typing import Protocol

from ldpde._common.typing import Floats, Indices
from ldpde._run.budget import Budget
from ldpde._run.evaluation.request import Part


class Departure(Exception):
    """The run asks for other points than its journal holds."""


class Stored(Protocol):
    """`journal.replay.Replay` is the one that there is."""

    @property
    def is_spent(self) -> bool: ...
    def gradients(self, points: Floats) -> tuple[list[Part], Indices]: ...
    def answer(
        self, points: Floats, budget: Budget, *, in_order: bool
    ) -> tuple[list[Part], Indices] | None: ...
