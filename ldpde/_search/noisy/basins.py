"""The basins met so far: each once, and judged by as many evaluations as it takes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ldpde._search.local.hill_valley import MAX_PROBES, share_basin
from ldpde._search.noisy.descent import NoisyDescent
from ldpde._search.noisy.estimate import (
    SIGNIFICANCE,
    Estimate,
    averaged,
    may_be_best,
    measure,
    variances,
)
from ldpde._search.protocol import Steps
from ldpde._typing import Floats, Indices, Mask

# So many descents that settle this far from an optimum, as low as it and with no ridge between,
# show a plateau.
_PLATEAU_WITNESSES, _PLATEAU_WIDTH = 3, 0.2


@dataclass(eq=False)
class Basin:
    descent: NoisyDescent
    estimate: Estimate
    converged: bool
    has_contended: bool = False
    n_distant_equals: int = 0


class Basins:
    def __init__(self, dim: int, remaining: Callable[[], int]) -> None:
        self._dim, self._remaining = dim, remaining
        self.tol = 0.0
        self.members: list[Basin] = []  # best first
        self.is_global: Mask = np.zeros(0, dtype=bool)

    @property
    def points(self) -> Floats:
        return np.array([basin.estimate.point for basin in self.members]).reshape(-1, self._dim)

    @property
    def values(self) -> Floats:
        return np.array([basin.estimate.mean for basin in self.members])

    @property
    def contenders(self) -> list[Basin]:
        return [self.members[row] for row in np.flatnonzero(self.is_global)]

    @property
    def are_isolated(self) -> bool:
        return all(basin.n_distant_equals < _PLATEAU_WITNESSES for basin in self.contenders)

    def admit(self, descents: list[NoisyDescent], repeats: int) -> Steps[None]:
        """Measure where the descents ended, and keep the best end in each basin."""
        repeats = max(2, min(repeats, self._remaining() // (4 * len(descents) + 1)))
        new = [Basin(each, Estimate(each.point), each.converged) for each in descents]
        yield from measure([basin.estimate for basin in new], repeats)
        new = [basin for basin in new if basin.estimate.n_finite]
        yield from self._merge(self.members + new, new, repeats)

    def remeasure(self, basins: list[Basin], repeats: int) -> Steps[None]:
        """Move these basins to where their descents have got to since."""
        estimates = [Estimate(basin.descent.point) for basin in basins]
        yield from measure(estimates, repeats)
        for basin, estimate in zip(basins, estimates, strict=True):
            if estimate.n_finite:
                basin.estimate = estimate
                basin.converged |= basin.descent.converged
        self._rank(self.members)
        yield from self._merge(self.members, basins, repeats)

    def race(self, n_draws: int) -> Steps[None]:
        """Double the evaluations of all that may be the best, up to `n_draws` each."""
        while behind := [b.estimate for b in self.contenders if b.estimate.n_draws < n_draws]:
            fewest = min(estimate.n_draws for estimate in behind)
            behind = [each for each in behind if each.n_draws < 2 * fewest][: self._remaining()]
            if not behind:
                return
            repeats = min(fewest, n_draws - fewest, self._remaining() // len(behind))
            yield from measure(behind, repeats)
            self._rank(self.members)

    def _merge(self, basins: list[Basin], moved: list[Basin], repeats: int) -> Steps[None]:
        if not moved:
            return
        basins = sorted(basins, key=lambda basin: basin.estimate.mean)
        estimates = [basin.estimate for basin in basins]
        points = np.array([estimate.point for estimate in estimates])
        counts = np.array([estimate.n_finite for estimate in estimates])
        margins = SIGNIFICANCE * np.sqrt(variances(estimates) * (1 / counts + 1 / repeats))
        means = np.array([estimate.mean for estimate in estimates])
        is_moved = np.array([basin in moved for basin in basins])
        rows, ceilings = np.arange(len(basins)), means + margins + self.tol
        owners, _ = yield from averaged(
            find_owners(points, rows, ceilings, MAX_PROBES, is_moved), repeats
        )
        for row in np.flatnonzero(owners >= 0)[::-1]:
            owner = owners[row]
            basins[owner].has_contended |= basins[row].has_contended
            if basins[row].converged and means[row] - means[owner] <= margins[row] + self.tol:
                is_distant = np.abs(points[row] - points[owner]).max() > _PLATEAU_WIDTH
                basins[owner].n_distant_equals += basins[row].n_distant_equals + int(is_distant)
        self._rank([basin for basin, owner in zip(basins, owners, strict=True) if owner < 0])

    def _rank(self, basins: list[Basin]) -> None:
        self.members = sorted(basins, key=lambda basin: basin.estimate.mean)
        self.is_global = may_be_best([basin.estimate for basin in self.members], self.tol)


def find_owners(
    points: Floats, rows: Indices, ceilings: Floats, n_probes: int, is_new: Mask
) -> Steps[tuple[Indices, Floats]]:
    """For each row: which of the three nearest earlier points shares its basin (or -1), and how
    far the nearest is. Two points of which neither is new are known to lie apart."""
    owners, gaps = np.full(len(rows), -1), np.full(len(rows), np.inf)
    nearest = np.full((len(rows), 3), -1)
    for i, row in enumerate(rows):
        squares = ((points[:row] - points[row]) ** 2).sum(axis=1)
        order = np.argsort(squares, kind="stable")[:3]
        nearest[i, : len(order)], gaps[i] = order, np.sqrt(squares.min(initial=np.inf))
    for others in nearest.T:
        (open_,) = np.nonzero((owners < 0) & (others >= 0) & (is_new[rows] | is_new[others]))
        mine = rows[open_]
        same = yield from share_basin(points[mine], points[others[open_]], ceilings[mine], n_probes)
        owners[open_[same]] = others[open_[same]]
    return owners, gaps
