"""The points of one batch that must be evaluated, and their values as they come in."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np

from ldpde._common.typing import Floats, Indices

# Rows of a batch, ascending, and their values.
Part: TypeAlias = tuple[Indices, Floats]

N_LABELS = 2**30  # the labels of an asynchronous run begin again here


class Log(Protocol):
    """Where evaluations are made to last."""

    def append(self, labels: Indices, points: Floats, values: Floats, seconds: float) -> None:
        """`seconds` is how long they took, where the time since the last call does not show it."""

    def appender(self, labels: Indices, points: Floats) -> Callable[[Any], None]:
        """A function to call with the value of each point in turn."""


class Request:
    """Values may come in parts and in any order; a request that is cut short keeps what came."""

    __slots__ = (
        "first_label",
        "is_gradient",
        "log",
        "n_delivered",
        "n_taken",
        "parts",
        "points",
        "rows",
        "tick",
    )

    def __init__(self, points: Floats, rows: Indices, is_gradient: bool = False) -> None:
        self.points = points
        self.rows = rows  # where the points stand in their batch, ascending
        self.is_gradient = is_gradient  # whether it is for `jac` in place of f
        self.first_label = 0
        self.log: Log | None = None
        self.parts: list[Part] = []
        self.n_taken = self.n_delivered = 0
        # Is told how many more evaluations have finished, and answers whether to begin no more.
        self.tick: Callable[[int], bool] | None = None

    @property
    def labels(self) -> Indices:
        """What the journal knows the points by."""
        return (self.rows + self.first_label) % N_LABELS if self.first_label else self.rows

    def take(self, n: int) -> slice:
        """The next points that nobody is evaluating yet, n at most."""
        start, self.n_taken = self.n_taken, min(self.n_taken + n, len(self.points))
        return slice(start, self.n_taken)

    def deliver(self, start: int, values: Floats, seconds: float = 0) -> bool:
        """Take the values of the points from `start` on, and say whether to begin no more."""
        self.keep(start, values)
        if self.log:
            span = slice(start, start + len(values))
            self.log.append(self.labels[span], self.points[span], values, seconds)
        return self.tick is not None and self.tick(len(values))

    def keep(self, start: int, values: Floats) -> None:
        """Take values for which the caller has served `log` and `tick`."""
        self.parts.append((self.rows[start : start + len(values)], values))
        self.n_delivered += len(values)

    def drop_delivered(self) -> None:
        """Leave only the points without a value to be taken. Nobody may be evaluating any."""
        if self.n_delivered:
            is_open = ~np.isin(self.rows, gather(self.parts)[0])
            self.points, self.rows = self.points[is_open], self.rows[is_open]
        self.n_taken = self.n_delivered = 0


def gather(parts: list[Part]) -> Part:
    """Rows and values in the batch's order."""
    if len(parts) == 1:
        return parts[0]
    if not parts:
        return np.empty(0, np.intp), np.empty(0)
    shape = max([values.shape[1:] for _, values in parts])
    rows = np.concatenate([rows for rows, _ in parts])
    values = np.concatenate([widened(values, shape) for _, values in parts])
    order = rows.argsort()
    return rows[order], values[order]


def widened(values: Floats, shape: tuple[int, ...]) -> Floats:
    """A failure that came before any residuals did is a single NaN, and here becomes a row."""
    return values if values.shape[1:] == shape else np.full((len(values), *shape), np.nan)
