"""The settings of a run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Options:
    """The settings that belong to the driver, already checked."""

    max_evals: int
    max_time: float | None = None
    smallest_basin: float | None = None
    tol: float | None = None
    early_stopping: bool = True
    batch_size: int | None = None
    n_jobs: int | None = None
    callback: Callable[[Any], Any] | None = None
    verbose: bool = False
    random_state: Any = None
    journal: Any = None
    keep: str | int = "global"
    asynchronous: bool = False
    timeout: float | None = None
    on_error: str = "raise"
    # From rows of residuals to their values, in place of their sums of squares.
    reduce: Callable[[Any], Any] | None = None
    answers: str = "optima"  # what the progress bar calls them
