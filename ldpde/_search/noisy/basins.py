"""The basins met so far: each once, and judged by as many evaluations as it takes.

The end of a descent is compared with its nearest basins by the hill-valley test, on means of
repeated evaluations: it joins one from which no significant ridge parts it. Ends on plateaus of one
level that hold no answer are one basin, wherever they lie.

The *answers* are the basins that the user wants: those that no other beats, the k best, or all.
Those that may be answers are the *contenders*, and a *race* evaluates them more and more often.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import mapped
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.hill_valley import share_basin
from ldpde._search.archive import Archive
from ldpde._search.noisy.estimate import SIGNIFICANCE, Estimate, averaged, measure
from ldpde._search.noisy.evolution import CLOUD, Evolution, own_size
from ldpde._search.noisy.scan import is_far

NEIGHBORS = 3  # basins against which an end is tested: cost against listing one twice
LEAD = 0.4  # in whole numbers, by which integer variables are ahead or behind in that test
ARRIVAL = 1.5  # widths of a narrow or held cloud, within which a basin is the one that it is in
NARROW = 0.02  # in own sizes: cost against missing a close twin
HELD = 3  # generations
COVERED_CELLS = 2  # whole numbers of a cloud's width that do not count toward an arrival
SAME_LEVEL = 0.01  # of a loser's height above the best, within which a point is as high as it
CONFIRMATIONS = 2  # descents that must finish in a basin before later ones are cut short there
# An end as low as its basin's, but far from it, is a witness of a plateau. So is a *bridge*: an
# end that no ridge parts from two basins as low as itself, as on a curve of optima.
WITNESSES = 3  # that show a plateau
WITNESS_SHARE = 0.15  # of all the descents that came, which they must also be
BRIDGES = 2  # that show a curve by themselves
SUSPECT_ENDS = 8  # descents that must finish in a basin to clear it of being a plateau


@dataclass(eq=False)
class End:
    evolution: Evolution
    estimate: Estimate
    converged: bool
    extent: Floats  # along each variable, how far from the bottom an end may come to lie
    is_flat: bool = False  # it lies on a plateau, or in a valley with a level floor


@dataclass(eq=False)
class NoisyBasin:
    end: End
    n_ends: int = 1  # of descents that finished as low as it
    n_arrivals: int = 0  # of those that were cut short
    n_witnesses: int = 0
    n_bridges: int = 0
    sharpness: int = 0  # the repeats with which it was last sharpened
    has_contended: bool = False

    @property
    def estimate(self) -> Estimate:
        return self.end.estimate

    @property
    def is_confirmed(self) -> bool:
        return self.end.converged and self.n_ends >= CONFIRMATIONS

    @property
    def is_suspect(self) -> bool:
        """Of being a part of a plateau or a curve."""
        return self.end.is_flat or self.n_witnesses + self.n_bridges > 0

    @property
    def is_certain(self) -> bool:
        """Whether it is known to have a single bottom."""
        is_cleared = not self.is_suspect or self.n_ends >= SUSPECT_ENDS
        return self.is_confirmed and is_cleared and not self.is_plateau

    @property
    def is_plateau(self) -> bool:
        needed = max(WITNESSES, WITNESS_SHARE * (self.n_ends + self.n_arrivals))
        return self.n_witnesses + self.n_bridges >= needed or self.n_bridges >= BRIDGES


class NoisyBasins:
    def __init__(self, task: Task) -> None:
        self._task, self._space = task, task.space
        self.archive: Archive[NoisyBasin] = Archive()  # of the contenders
        self.members: list[NoisyBasin] = []  # best first
        self.contenders: list[NoisyBasin] = []
        self.answers: list[NoisyBasin] = []
        self.points = np.empty((0, task.dim))
        self._bar: Estimate | None = None  # what this beats is no contender
        self._plateaus: list[NoisyBasin] = []  # one for each level

    @property
    def are_isolated(self) -> bool:
        return not any(basin.is_plateau for basin in self.answers)

    def with_clouds(self, clouds: Iterable[Evolution]) -> tuple[list[NoisyBasin], list[NoisyBasin]]:
        """The members and the answers, if the clouds that rest apart from them ended now."""
        basins, is_young = list(self.members), not any(b.is_confirmed for b in self.answers)
        for cloud, level in sorted(((c, c.level()) for c in clouds), key=lambda pair: pair[1].mean):
            basin = NoisyBasin(End(cloud, level, False, CLOUD * cloud.width))
            is_best = not basins or level.beats(basins[0].estimate)
            is_telling = level.n_finite and (is_best or (is_young and cloud.n_held >= HELD))
            if is_telling and all(self._lie_apart(basin, other) for other in basins):
                basins.append(basin)
        basins.sort(key=lambda basin: basin.estimate.mean)
        answers = self._wanted(self._contest(basins)[1])
        return [each for each in basins if each in answers or each in self.members], answers

    def gaps(self) -> Iterator[tuple[Floats, Floats]]:
        """Each suspect answer's point, and the way from there to the nearest other answer."""
        points = np.array([basin.estimate.point for basin in self.answers])
        for row in [row for row, basin in enumerate(self.answers) if basin.is_suspect]:
            ways = np.delete(self._space.difference(points, points[row]), row, axis=0)
            if len(ways):
                yield points[row], ways[np.square(ways).sum(axis=1).argmin()]

    def arrival(self, evolution: Evolution) -> NoisyBasin | None:
        """The known basin in which this cloud is about to come to rest."""
        is_held, width = evolution.n_held >= HELD, evolution.width
        if not self.members or not (is_held or evolution.radius < 2 * NARROW):
            return None
        space, point = self._space, evolution.point
        if not is_held and (width > NARROW * own_size(space, point)).any():
            return None
        is_near = (np.abs(space.difference(self.points, point)) <= self._covered(width)).all(axis=1)
        for row in np.flatnonzero(is_near):
            basin = self.members[row]
            if basin.is_certain:
                level = evolution.level()
                if not level.beats(basin.estimate) and not (
                    is_held and basin.estimate.beats(level)
                ):
                    basin.n_arrivals += 1
                    return basin
        return None

    def recognise(self, rest: Estimate) -> NoisyBasin | None:
        """The known basin of a point from which no way leads down.

        Its place must show that it is at a contender; for a plateau or a loser, its level will do.
        """
        distances = np.abs(self._space.difference(self.points, rest.point))
        for basin, apart in zip(self.members, distances, strict=True):
            known, tol = basin.estimate, 0.0
            if basin in self.contenders:
                is_near = (
                    basin.is_certain and (apart <= self._covered(basin.end.extent / CLOUD)).all()
                )
                is_there = is_near or basin.is_plateau
            else:
                is_there = basin.end.converged
                tol = SAME_LEVEL * (known.mean - self.members[0].estimate.mean)
            if is_there and not (known.beats(rest, tol) or rest.beats(known, tol)):
                basin.n_arrivals += not basin.is_plateau
                return basin
        return None

    def place(self, end: End, repeats: int) -> Steps[NoisyBasin]:
        """The basin to which this end belongs; a new one, if need be."""
        if end.is_flat and not self._may_contend(end.estimate, self._bar):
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
            n_bridges = 1 + max(each.n_bridges for each in equals)  # all lie on one continuum
            for each in equals:
                each.n_bridges = n_bridges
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
        while behind := [b.estimate for b in self.contenders if b.estimate.n_draws < n_draws]:
            fewest = min(estimate.n_draws for estimate in behind)
            behind = [each for each in behind if each.n_draws < 2 * fewest]
            yield from measure(behind, min(fewest, n_draws - fewest))
            self._rank(self.members)

    def _covered(self, width: Floats) -> Floats:
        """A cloud of whole numbers covers its neighbours, however different their values are."""
        grid = self._space.grid
        covered: Floats = np.maximum(ARRIVAL * (width - COVERED_CELLS * grid), grid / 2)
        return covered

    def _nearest(self, basin: NoisyBasin, joined: list[NoisyBasin]) -> list[NoisyBasin]:
        """By the differences of the variables, as shares of their sizes."""
        space, point = self._space, basin.estimate.point
        sizes = own_size(space, self.points) + own_size(space, point) + basin.end.evolution.width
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
        return bool((yield from averaged(mapped(test, self._space.snap), repeats))[0])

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
        is_witness = is_far(apart, own_size(self._space, point), extent)
        basin.n_witnesses += other.n_witnesses + is_witness
        basin.n_bridges = max(basin.n_bridges, other.n_bridges)
        basin.n_ends += other.n_ends
        basin.n_arrivals += other.n_arrivals
        if other.has_contended:
            basin.has_contended = True
            self.archive.link(other, basin)

    def _may_contend(self, estimate: Estimate, bar: Estimate | None) -> bool:
        n_pairs = max(math.comb(len(self.contenders), 2), 1)
        return bar is None or not bar.beats(estimate, self._task.tol or 0, n_pairs)

    def _contest(self, basins: list[NoisyBasin]) -> tuple[Estimate | None, list[NoisyBasin]]:
        """The estimate that is to be matched, and the basins that it does not beat."""
        keep, bar = self._task.keep, None
        # A stalled descent shows that a value can be reached, but not that an optimum lies there.
        eligible = [each for each in basins if each.end.converged or keep == "global"]
        place = None if keep == "all" else 1 if keep == "global" else int(keep)
        if place and len(eligible) >= place:
            estimates = (basin.estimate for basin in eligible)
            # Not one that is only lucky.
            bar = sorted(estimates, key=lambda e: e.mean + SIGNIFICANCE / 2 * e.error)[place - 1]
        return bar, [basin for basin in eligible if self._may_contend(basin.estimate, bar)]

    def _wanted(self, contenders: list[NoisyBasin]) -> list[NoisyBasin]:
        return contenders[: self._task.keep if isinstance(self._task.keep, int) else None]

    def _rank(self, basins: list[NoisyBasin]) -> None:
        self.members = sorted(basins, key=lambda basin: basin.estimate.mean)
        points: list[Floats] = [basin.estimate.point for basin in self.members]
        self.points = np.array(points).reshape(-1, self._task.dim)
        if any(basin.is_confirmed for basin in self.answers):
            # An unfinished descent has the benefit of the doubt only until there is a firm answer.
            for basin in self.members:
                basin.estimate.slack *= basin.end.converged
        self._bar, self.contenders = self._contest(self.members)
        self.answers = self._wanted(self.contenders)
        for basin in set(self.archive.answers).difference(self.contenders):
            self.archive.withdraw(basin)
        for basin in self.contenders:
            self.archive.admit(basin, basin if basin.has_contended else self._family(basin))
            basin.has_contended = True

    def _family(self, new: NoisyBasin) -> NoisyBasin | None:
        """What only ties with a plateau, or with the last of the k best, is no discovery."""
        known = [basin for basin in self.contenders if basin.has_contended]
        is_full = isinstance(self._task.keep, int) and len(known) >= self._task.keep
        kin = (basin for basin in reversed(known) if is_full or basin.is_plateau)
        return next((basin for basin in kin if basin.estimate.ties_with(new.estimate)), None)


def _standing(basin: NoisyBasin) -> tuple[bool, int, float]:
    """Of ends that tie in one basin, the greatest stands for it."""
    return basin.end.converged, basin.sharpness, -basin.estimate.mean
