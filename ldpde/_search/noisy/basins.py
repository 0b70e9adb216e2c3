"""The basins met so far: each once, and judged by as many evaluations as it takes.

The end of a descent is compared with its nearest basins by the hill-valley test, on means of
repeated evaluations: it joins one from which no significant ridge parts it. Ends on plateaus of one
level that hold no answer are one basin, wherever they lie.

The *answers* are the basins that the user wants: those that no other beats, the k best, or all.
Those that may be answers are the *contenders*, and a *race* evaluates them more and more often.
"""

import math
from dataclasses import dataclass

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import mapped
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.hill_valley import share_basin
from ldpde._search.noisy.descent import End
from ldpde._search.noisy.estimate import SIGNIFICANCE, Estimate, averaged, measure
from ldpde._search.noisy.evolution import SMALL, Evolution
from ldpde._search.noisy.scan import is_far
from ldpde._search.noisy.space import Space

NEIGHBORS = 3  # basins against which an end is tested: cost against listing one twice
LEAD = 0.4  # in whole numbers, by which integer variables are ahead or behind in that test
# A descent has arrived at a basin that lies within ARRIVAL widths of its cloud, once that cloud is
# NARROW, in own sizes, or has been held for HELD generations: cost against missing a close twin.
ARRIVAL, NARROW, HELD = 1.5, 0.02, 3
COVERED_CELLS = 2  # whole numbers of a cloud's width that do not count toward that
CONFIRMATIONS = 2  # descents that must finish in a basin before later ones are cut short there
# An end as low as its basin's, but far from it, is a witness of a plateau. So is a *bridge*: an
# end that no ridge parts from two basins as low as itself, as on a curve of optima.
WITNESSES, WITNESS_SHARE = 3, 0.15  # so many, and this share of all that came, show one
SUSPECT_ENDS = 8  # descents that must finish in a basin to clear it of being a plateau


@dataclass(eq=False)
class NoisyBasin:
    end: End
    n_ends: int = 1  # of descents that finished as low as it
    n_arrivals: int = 0  # of those that were cut short
    n_witnesses: int = 0
    n_bridges: int = 0
    n_visits: int = 0  # of independent descents
    sharpness: int = 0  # the repeats with which it was last sharpened
    was_answer: bool = False

    @property
    def estimate(self) -> Estimate:
        return self.end.estimate

    @property
    def is_confirmed(self) -> bool:
        return self.end.converged and self.n_ends >= CONFIRMATIONS

    @property
    def may_be_plateau(self) -> bool:
        is_suspect = self.end.is_flat or self.n_witnesses + self.n_bridges > 0
        return self.is_plateau or (is_suspect and self.n_ends < SUSPECT_ENDS)

    @property
    def is_plateau(self) -> bool:
        needed = max(WITNESSES, WITNESS_SHARE * (self.n_ends + self.n_arrivals))
        return self.n_witnesses + self.n_bridges >= needed


class NoisyBasins:
    def __init__(self, task: Task, space: Space) -> None:
        self._task, self._space = task, space
        self.members: list[NoisyBasin] = []  # best first
        self.contenders: list[NoisyBasin] = []
        self.answers: list[NoisyBasin] = []
        self.points = np.empty((0, task.dim))
        self._bar: Estimate | None = None  # what this beats is no contender
        self._plateaus: list[NoisyBasin] = []  # one for each level

    def arrival(self, evolution: Evolution) -> NoisyBasin | None:
        """The known basin in which this cloud is about to come to rest."""
        is_held, width = evolution.n_held >= HELD, evolution.width
        if not self.members or not (is_held or width.max() < NARROW):
            return None
        space, point = self._space, evolution.point
        if not is_held and (width > NARROW * space.size(point, SMALL)).any():
            return None
        # A cloud of whole numbers covers its neighbours, however different their values are.
        reach = np.maximum(ARRIVAL * (width - COVERED_CELLS * space.grid), space.grid / 2)
        is_near = (np.abs(space.difference(self.points, point)) <= reach).all(axis=1)
        for row in np.flatnonzero(is_near):
            basin = self.members[row]
            if basin.is_confirmed and not basin.may_be_plateau:
                level = evolution.level()
                if not level.beats(basin.estimate) and not (
                    is_held and basin.estimate.beats(level)
                ):
                    basin.n_arrivals += 1
                    return basin
        return None

    def place(self, end: End, repeats: int) -> Steps[NoisyBasin]:
        """The basin to which this end belongs; a new one, if need be."""
        if end.is_flat and not self._may_contend(end.estimate):
            for plateau in self._plateaus:
                if plateau.estimate.ties_with(end.estimate):
                    return plateau
            self._plateaus.append(NoisyBasin(end))
        return (yield from self.settle(NoisyBasin(end, n_ends=int(end.converged)), repeats))

    def settle(self, basin: NoisyBasin, repeats: int) -> Steps[NoisyBasin]:
        """Make it a member, or merge it with those from which no ridge parts it.

        Other jobs change the members meanwhile, so it ends only when no neighbour is untested.
        """
        tested = {basin}
        joined: list[NoisyBasin] = []
        while others := [each for each in self._nearest(basin, joined) if each not in tested]:
            tested.add(other := others[0])
            is_placed = any(each.estimate.beats(basin.estimate) for each in joined)
            if not is_placed and (yield from self._share_basin(basin, other, repeats)):
                joined.append(other)
        joined = [each for each in joined if each in self.members]
        equals = [each for each in joined if each.estimate.ties_with(basin.estimate)]
        better = [e for e in joined if e not in equals and e.estimate.mean < basin.estimate.mean]
        if better:
            owner, merged = better[0], [basin]
        elif basin not in self.members and any(self._lie_apart(equals[0], e) for e in equals[1:]):
            owner, merged = equals[0], [basin]
            for each in equals:
                each.n_bridges += 1
        else:
            owner = max([*equals, basin], key=_standing)
            merged = [each for each in (basin, *joined) if each is not owner]
        for other in merged:
            self._credit(owner, other)
        self._rank([owner, *(each for each in self.members if each not in (owner, *merged))])
        return owner

    def move(self, basin: NoisyBasin, end: End) -> None:
        """Take a sharpened end, unless its cloud has strayed to a close neighbour."""
        steps = self._space.difference(self.points, end.estimate.point)
        if self.members[np.abs(steps).sum(axis=1).argmin()] is basin:
            basin.end, self.points[self.members.index(basin)] = end, end.estimate.point
        else:
            basin.estimate.slack = 0

    def forget_ends(self) -> None:
        """With more repeats, what looked like a plateau may show a shape."""
        for basin in self.contenders:
            basin.n_ends = basin.n_arrivals = basin.n_witnesses = basin.n_bridges = 0

    def race(self, n_draws: int) -> Steps[None]:
        """Double the evaluations of all contenders, up to `n_draws` each."""
        remaining = self._task.remaining
        while behind := [b.estimate for b in self.contenders if b.estimate.n_draws < n_draws]:
            fewest = min(estimate.n_draws for estimate in behind)
            behind = [each for each in behind if each.n_draws < 2 * fewest][: remaining()]
            if not behind:
                return
            yield from measure(behind, min(fewest, n_draws - fewest, remaining() // len(behind)))
            self._rank(self.members)

    def _nearest(self, basin: NoisyBasin, joined: list[NoisyBasin]) -> list[NoisyBasin]:
        """By the differences of the variables, as shares of their sizes."""
        space, point = self._space, basin.estimate.point
        sizes = (
            space.size(self.points, SMALL) + space.size(point, SMALL) + basin.end.evolution.width
        )
        distances = np.log1p(np.abs(space.difference(self.points, point)) / sizes).sum(axis=1)
        rows = np.argsort(distances, kind="stable")[: NEIGHBORS + len(joined) + 1]
        others = [self.members[row] for row in rows if self.members[row] is not basin]
        return others[: NEIGHBORS + len(joined)]

    def _share_basin(self, basin: NoisyBasin, other: NoisyBasin, repeats: int) -> Steps[bool]:
        worse, better = sorted([basin.estimate, other.estimate], key=lambda each: -each.mean)
        step = self._space.difference(better.point, worse.point)
        if not step.any():
            return True
        # Without noise, rounding can make a ridge as high as the ends are imprecise.
        ceiling = np.array(
            [worse.mean + worse.margin(repeats) + worse.slack * (not worse.variance)]
        )
        # Integer variables step in turn: no probe would lie between two diagonal neighbours.
        leads = np.sign(step) * self._space.grid
        leads *= LEAD * (-1) ** np.cumsum(leads != 0)
        start = worse.point + leads
        test = share_basin(start[None], (start + step)[None], ceiling)
        return bool((yield from averaged(mapped(test, self._space.inside), repeats))[0])

    def _lie_apart(self, basin: NoisyBasin, other: NoisyBasin) -> bool:
        """If not, chance made the ridge that has kept them two."""
        apart = np.abs(self._space.difference(other.estimate.point, basin.estimate.point))
        return bool((apart > np.maximum(basin.end.extent, other.end.extent)).any())

    def _credit(self, basin: NoisyBasin, other: NoisyBasin) -> None:
        """Count for a basin the descents of another that turned out to be the same."""
        if not other.end.converged or basin.estimate.beats(other.estimate):
            return
        point = basin.estimate.point
        apart = np.abs(self._space.difference(other.estimate.point, point))
        extent = np.maximum(basin.end.extent, other.end.extent)
        is_witness = is_far(apart, self._space.size(point, SMALL), extent)
        basin.n_witnesses += other.n_witnesses + is_witness
        basin.n_bridges = max(basin.n_bridges, other.n_bridges)
        basin.n_ends += other.n_ends
        basin.n_arrivals += other.n_arrivals
        basin.n_visits += other.n_visits
        basin.was_answer |= other.was_answer

    def _may_contend(self, estimate: Estimate) -> bool:
        n_pairs = max(math.comb(len(self.contenders), 2), 1)
        return self._bar is None or not self._bar.beats(estimate, self._task.tol or 0, n_pairs)

    def _rank(self, basins: list[NoisyBasin]) -> None:
        keep = self._task.keep
        self.members = sorted(basins, key=lambda basin: basin.estimate.mean)
        points: list[Floats] = [basin.estimate.point for basin in self.members]
        self.points = np.array(points).reshape(-1, self._task.dim)
        if any(basin.is_confirmed for basin in self.answers):
            # An unfinished descent has the benefit of the doubt only until there is a firm answer.
            for basin in self.members:
                basin.estimate.slack *= basin.end.converged
        # A stalled descent shows that a value can be reached, but not that an optimum lies there.
        eligible = [each for each in self.members if each.end.converged or keep == "global"]
        place = None if keep == "all" else 1 if keep == "global" else int(keep)
        self._bar = None
        if place and len(eligible) >= place:
            estimates = (basin.estimate for basin in eligible)
            # Not one that is only lucky.
            self._bar = sorted(estimates, key=lambda e: e.mean + SIGNIFICANCE / 2 * e.error)[
                place - 1
            ]
        self.contenders = [basin for basin in eligible if self._may_contend(basin.estimate)]
        self.answers = self.contenders[: keep if isinstance(keep, int) else None]


def _standing(basin: NoisyBasin) -> tuple[bool, int, float]:
    """Of ends that tie in one basin, the greatest stands for it."""
    return basin.end.converged, basin.sharpness, -basin.estimate.mean
