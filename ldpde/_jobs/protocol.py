"""What passes between the driver and a search."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from ldpde._common.random import Random
from ldpde._common.typing import Floats, Mask
from ldpde._problem.variables.space import Space

T = TypeVar("T")

# Yields a batch, (n, dim) with n >= 1 and inside `Task.space`, and is sent its n values: smaller is
# better, and +inf stands for a failed evaluation; NaN and -inf never come. The receiver copies what
# it keeps of a batch. Where the budget ends inside a batch, the generator is closed.
Steps: TypeAlias = Generator[Floats, Floats, T]


@dataclass(slots=True)
class Detailed:
    """A batch whose answer is (values, details), with a row of details for each wanted point.

    Only `jobs` and the scheduler yield this; a job says `yield from with_details(points)`.
    """

    points: Floats
    wanted: Mask

    def __len__(self) -> int:
        return len(self.points)


Question: TypeAlias = Floats | Detailed
Answer: TypeAlias = Floats | tuple[Floats, Floats]


class Submission(NamedTuple):
    """What an asynchronous scheduler yields: more questions, for which it does not wait."""

    questions: list[tuple[Any, Question]]  # each with a key that no open question has


class Arrivals(NamedTuple):
    """What it is sent in return."""

    answers: list[tuple[Any, Answer]]  # by key, to questions of this or of earlier submissions
    room: int  # how many more points could be begun at once


@dataclass(frozen=True)
class Task:
    """All that a search may know of the problem."""

    dim: int
    random: Random
    remaining: Callable[[], int]  # evaluations left in the budget, now
    x0: Floats  # (k, dim), k >= 0: points that join the first sample
    space: Space
    tol: float | None = None
    early_stopping: bool = True
    batch_size: int | None = None  # how many points the caller can evaluate at once
    keep: str | int = "global"  # the optima wanted: "global", "all", or how many of the best
    asynchronous: bool = False  # whether the driver takes a `Submission`
    details: Literal["gradient", "residuals", "outputs"] | None = None  # of `with_details`
    has_jacobian: bool = False  # whether `with_jacobian` may be asked
    # With constraints: the feasible point that a point stands for, if that lies well away from it.
    stand_in: Callable[[Floats], Floats | None] = field(default=lambda point: None)
    # One point less another, as f sees them: constraints may project both on to the same place.
    difference: Callable[[Floats, Floats], Floats] = np.subtract
    constraints: Any = None  # the problem's, for a search that knows of them
    smallest_basin: float | None = None  # the audit's goal, if the user has one


@dataclass(frozen=True)
class Findings:
    """The distinct basins that a search has met, best first, and its population."""

    points: Floats
    values: Floats
    is_global: Mask
    converged: Mask  # False: the descent was abandoned, or is not finished
    population: Floats
    population_values: Floats
    n_missing: float = float("nan")  # estimate of the global optima not yet found
    isolated: bool = True  # False: the global optima form a plateau, a curve or a surface
    tolerance: float = float("nan")  # how far above the best value the search counts as a tie
    remark: str = ""  # what the search saw and what to try, for the result's message
    smallest_basin: float = 1.0  # the share of the box that the run can vouch for


class Progress(NamedTuple):
    """The figures that are cheap enough to read after every batch."""

    n_iter: int
    n_optima: int
    low_density_share: float = float("nan")  # of the last generation's mutations, those by eq. 6
    way_gone: float = float("nan")  # the share of the way to the audit's goal
    smallest_basin: float = 1.0  # that the run can vouch for now


class Search(Protocol):
    def run(self) -> Steps[str]:
        """Search, and return why it ended: "converged", "not_isolated" or "max_evals"."""

    def progress(self) -> Progress: ...

    def findings(self) -> Findings:
        """What is known now. It may be asked at any time, and changes nothing."""
