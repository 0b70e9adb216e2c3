"""Values known only through repeated evaluation, and which of them may be the best.

A point's value is the mean m of n evaluations, with the squared standard error e = variance / n.
Its *slack* is how far it may lie above the bottom of its basin. One point *beats* another if

    m_other - slack_other - m > SIGNIFICANCE * sqrt(e + e_other).

Every term is measured at the two points themselves, so values elsewhere in the box play no part.
"""

import math
from dataclasses import dataclass

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps, T

# Standard errors by which two means must differ. Chance does that once in 4,000 comparisons.
SIGNIFICANCE = 3.5
ROUNDING = 1e-12  # values that differ by less than this share are equal
MOST_PRIOR = 10  # times the squares seen at a point: the noise nearby may have been a wall's
LARGEST = 1e150  # a higher value counts as failed, since its variance would overflow


def draw(points: Floats, repeats: int) -> Steps[Floats]:
    """Evaluate each point several times: (n, repeats)."""
    values = yield points if repeats == 1 else np.repeat(points, repeats, axis=0)
    return np.where(values < LARGEST, values, np.inf).reshape(len(points), repeats)


def means(points: Floats, repeats: int) -> Steps[Floats]:
    """An evaluation may fail by chance too, so only a point that always fails has the mean +inf."""
    draws = yield from draw(points, repeats)
    if repeats == 1:
        return draws[:, 0]
    finite = draws < np.inf
    counts = finite.sum(axis=1)
    return np.where(counts, np.where(finite, draws, 0).sum(axis=1) / np.maximum(counts, 1), np.inf)


def averaged(steps: Steps[T], repeats: int) -> Steps[T]:
    """Carry out the steps, telling them the mean of several evaluations for each point."""
    try:
        points = next(steps)
        while True:
            points = steps.send((yield from means(points, repeats)))
    except StopIteration as end:
        result: T = end.value
        return result


@dataclass
class Estimate:
    """The mean at one point, from evaluations that played no part in choosing that point."""

    point: Floats
    slack: float = 0.0
    prior: float = 0.0  # the variance seen nearby. It counts as one draw: a few can agree by luck
    n_draws: int = 0
    n_finite: int = 0
    mean: float = math.inf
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

    @property
    def variance(self) -> float:
        """Of one evaluation."""
        prior = min(self.prior, MOST_PRIOR * self.squares) if self.squares else self.prior
        return (self.squares + prior) / max(self.n_finite, 1)

    @property
    def error(self) -> float:
        """The standard error, widened as Student's quantile is, to first order, for few draws."""
        n = max(self.n_finite, 1)
        return math.sqrt(self.variance / n) * (1 + (SIGNIFICANCE**2 + 1) / (4 * n))

    def margin(self, repeats: int) -> float:
        """How far a mean of so many evaluations must be from this one, to differ from it."""
        chance = SIGNIFICANCE * math.sqrt(self.variance * (1 / max(self.n_finite, 1) + 1 / repeats))
        return chance + ROUNDING * abs(self.mean)

    def beats(self, other: "Estimate", tol: float = 0, n_pairs: int = 1) -> bool:
        """Of many pairs of equals some differ by more: hence Bonferroni's correction."""
        significance = math.sqrt(SIGNIFICANCE**2 + 2 * math.log(n_pairs))
        chance = significance * math.hypot(self.error, other.error)
        return other.mean - other.slack - self.mean > tol + chance + ROUNDING * abs(self.mean)

    def ties_with(self, other: "Estimate") -> bool:
        return not (self.beats(other) or other.beats(self))


def measure(estimates: list[Estimate], repeats: int) -> Steps[None]:
    draws = yield from draw(np.array([estimate.point for estimate in estimates]), repeats)
    for estimate, row in zip(estimates, draws, strict=True):
        estimate.add(row)


def measured(estimate: Estimate, repeats: int) -> Steps[Estimate]:
    yield from measure([estimate], repeats)
    return estimate
