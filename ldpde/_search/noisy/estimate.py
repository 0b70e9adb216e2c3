"""Values known only through repeated evaluation, and which of them may be the best.

A point's value is the mean m of n evaluations, with the squared standard error e = variance / n.
A point *contends* for the best value unless another beats it significantly:

    m - m_best > tol + SIGNIFICANCE * sqrt(e + e_best).
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ldpde._search.protocol import Steps
from ldpde._typing import Floats, Mask

T = TypeVar("T")

# Standard errors by which two means must differ. Chance does that once in 4,000 comparisons.
SIGNIFICANCE = 3.5


def mean_of_finite(draws: Floats) -> Floats:
    """For each row; an evaluation may fail by chance too, so only failing always gives +inf."""
    finite = draws < np.inf
    counts = finite.sum(axis=1)
    return np.where(counts, np.where(finite, draws, 0).sum(axis=1) / np.maximum(counts, 1), np.inf)


def draw(points: Floats, repeats: int) -> Steps[Floats]:
    """Evaluate each point several times: (n, repeats)."""
    return (yield np.repeat(points, repeats, axis=0)).reshape(len(points), repeats)


def averaged(steps: Steps[T], repeats: int) -> Steps[T]:
    """Carry out the steps, telling them the mean of several evaluations for each point."""
    try:
        points = next(steps)
        while True:
            points = steps.send(mean_of_finite((yield from draw(points, repeats))))
    except StopIteration as end:
        result: T = end.value
        return result


@dataclass
class Estimate:
    """The mean at one point, from evaluations that played no part in choosing that point."""

    point: Floats
    n_draws: int = 0
    n_finite: int = 0
    mean: float = np.inf
    squares: float = 0.0  # summed squared deviations from the mean

    def add(self, draws: Floats) -> None:
        self.n_draws += len(draws)
        for value in draws[draws < np.inf].tolist():  # Welford's update
            self.n_finite += 1
            if self.n_finite == 1:
                self.mean = value
            deviation = value - self.mean
            self.mean += deviation / self.n_finite
            self.squares += deviation * (value - self.mean)


def measure(estimates: list[Estimate], repeats: int) -> Steps[None]:
    if estimates:
        draws = yield from draw(np.array([estimate.point for estimate in estimates]), repeats)
        for estimate, row in zip(estimates, draws, strict=True):
            estimate.add(row)


def variances(estimates: list[Estimate]) -> Floats:
    """Of one evaluation at each point. A few draws can agree by luck, so the others have a say."""
    counts = np.array([max(estimate.n_finite, 1) for estimate in estimates])
    squares = np.array([estimate.squares for estimate in estimates])
    typical = np.median(squares / np.maximum(counts - 1, 1))
    pooled: Floats = (squares + typical) / counts
    return pooled


def may_be_best(estimates: list[Estimate], tol: float) -> Mask:
    """Those that no other has been shown to beat by more than `tol`."""
    if not estimates:
        return np.zeros(0, dtype=bool)
    means = np.array([estimate.mean for estimate in estimates])
    errors = variances(estimates) / [estimate.n_finite for estimate in estimates]
    best = (means + np.sqrt(errors) * SIGNIFICANCE / 2).argmin()  # not one that is only lucky
    # Student's quantile, to first order: few draws give a poor estimate of the variance.
    allowance = 1 + (SIGNIFICANCE**2 + 1) / 4 / np.array([each.n_finite for each in estimates])
    margins = SIGNIFICANCE * allowance * np.sqrt(errors + errors[best])
    contending: Mask = means <= means[best] + tol + margins
    return contending
