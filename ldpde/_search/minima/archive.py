"""Every distinct basin met so far, and which of them are wanted: the *optima*.

The end of a descent belongs to the nearest known basin if it lies within the uncertainty of that
basin's bottom, or if the hill-valley test finds no ridge between the two. A converged basin is an
optimum if its value is within the *limit*: the best value and its tolerance, or with `keep` the
value of the k-th best. A plateau, curve or surface of equal values is a *continuum*. It is one
more basin, and a few of its points stand for it.
"""

import bisect
import math

import numpy as np

from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin, BasinIndex
from ldpde._local.context import Context
from ldpde._local.frames import scale_of
from ldpde._local.hill_valley import are_apart
from ldpde._local.integers import Integers
from ldpde._local.tolerances import NEAR_MISS
from ldpde._search.archive import Archive
from ldpde._search.audit import Ending, Verdict

SAME_POINT = 2e-6  # of each variable's magnitude: ends nearer than this are one, untested
LEAST_SIZE = 1e-9  # of its frame: the magnitude of a variable that lies at 0
BLUR = 3  # times the sum of their radii: the same, for ends that are not exact
# Beside a bowl, a ridge of so many times its slack is real, however loose the tolerance is.
SURE_RIDGE = 1e6
MAX_LOCAL = 2000  # beyond this many local basins and two for each optimum, the worst quarter goes
MAX_NOT_ISOLATED = 50  # the size of the sample that stands for a continuum of global optima
SAME_LEVEL = 1e-9  # of their value: bottoms this close in value are images of one another
SHARE_OF_RIDGE = 1e-4  # two exact optima that differ by this share of their ridge are no tie,
SHARE_OF_TOLERANCE = 1e-12  # unless that is less than this share of the tolerance


class BasinArchive(Archive[Basin]):
    def __init__(self, context: Context, keep: str | int = "global") -> None:
        super().__init__()
        self._grid, self._tolerances, self._dim = context.grid, context.tolerances, context.dim
        self._space, self._keep = context.space, keep
        self._integers = Integers(context) if context.grid.any() else None
        self.basins = BasinIndex(context.dim)
        self.optima = context.optima
        self.best = math.inf
        self._continua: list[Basin] = []  # the first member of each
        self._lowest_continuum = math.inf  # its value less its slack, as `is_wanted` has it
        self._levels: list[float] = []  # the values of all bottoms, sorted
        self.highest = -math.inf  # no optimum has a higher value
        self._kth_best = -math.inf if keep == "global" else math.inf
        self._is_hasty = isinstance(keep, int)
        self._tolerances.want(-math.inf if self._is_hasty else self._kth_best)

    @property
    def limit(self) -> float:
        return max(self.best, self._kth_best) + self._tolerances.tolerance

    @property
    def isolated(self) -> bool:
        return not self._continua or self._lowest_continuum > self.limit

    def is_wanted(self, basin: Basin) -> bool:
        return basin.converged and basin.value - basin.slack <= self.limit

    def is_on_continuum(self, basin: Basin) -> bool:
        return self._continuum_of(basin) is not None

    def note_continuum(self, member: Basin) -> None:
        if not self.is_on_continuum(member):
            self._continua.append(member)
        self._lowest_continuum = min(self._lowest_continuum, member.value - member.slack)
        member.flat = True
        members = [optimum for optimum in self.optima if self.is_on_continuum(optimum)]
        for other in members:
            self.admit(other, like=self._continuum_of(other))
        for surplus in members[self._sample_size() :]:
            self.discard(surplus)
        self.reconsider()

    def end_haste(self) -> None:
        """With `keep`, the first descents only locate basins, so that a small budget sees many."""
        if self._is_hasty:
            self._is_hasty = False
            self.reconsider()

    def share_cell(self, first: Basin, second: Basin) -> bool:
        """Whether two settled points agree in every integer variable."""
        return not (self._grid * (np.abs(first.point - second.point) > self._grid / 2)).any()

    def enter(self, end: Basin) -> Steps[Verdict]:
        """Take in the end of a descent. The verdict names its basin, even if that is no answer."""
        if not math.isfinite(end.value):
            return Verdict(Ending.STALLED)
        if self._integers and end not in self.basins:
            end = yield from self._integers.settle(end, self._is_settled)
        continuum = self._continuum_of(end) if self.is_wanted(end) else None
        if continuum and (member := self._member_if_sampled(end)):
            return Verdict(Ending.KNOWN, member)
        known = end if end in self.basins else (yield from self._find_same(end))
        is_familiar = known is not None or self._has_level(end)
        was_wanted = continuum is not None or (known is not None and known in self.optima)
        if known is None:
            self._store(end)
        elif self._improves(known, end):
            was_wanted &= end.value >= known.value - known.slack - self._tolerances.tolerance
            converged = end.converged or was_wanted
            self.basins.discard(known)
            self.optima.discard(known)
            if not was_wanted:
                self.withdraw(known)
            known.move_to(end)
            known.converged = converged
            self._store(known)
        basin = known or end
        if basin in self.optima and not was_wanted:
            return Verdict(Ending.NEW, basin)
        if end.stalled:
            return Verdict(Ending.STALLED)
        if was_wanted and end.value > basin.value + NEAR_MISS * self._tolerances.depth:
            return Verdict(Ending.KNOWN)  # no ridge parts the two, but it never got there
        return Verdict(Ending.KNOWN if is_familiar or was_wanted else Ending.NEW, basin)

    def discard(self, basin: Basin) -> None:
        self.basins.discard(basin)
        self._demote(basin)

    def reconsider(self, *, is_stricter: bool = False) -> None:
        """Sort all basins into optima and others anew, after the tolerance has changed."""
        if is_stricter:
            self._continua, self._lowest_continuum = [], math.inf
        for optimum in self.optima if is_stricter else ():
            if optimum.value > self.limit >= optimum.value - optimum.slack:
                optimum.converged, optimum.slack = False, 0.0
            elif self._tolerances.is_too_vague(optimum.slack):
                optimum.slack = self._tolerances.tolerance
        self._rank([basin for basin in self.basins if basin.converged])
        for basin in self.basins:
            if not self.is_wanted(basin):
                self._demote(basin)
            elif basin not in self.optima:
                self._promote(basin)
        self.highest = max((b.value - b.slack for b in self.optima), default=-math.inf)

    def are_same(self, end: Basin, other: Basin, distance: float) -> Steps[bool]:
        """Whether an end lies in a known basin, which is this far from it."""
        tolerances, is_exact = self._tolerances, end.flat is None and other.flat is False
        # A radius says nothing of a frame that is finer than its own.
        if other.scale is not None and end.scale is None:
            distance = math.hypot(*(end.point - other.point) / other.scale)
        if is_exact and distance <= end.radius + other.radius <= SAME_POINT:
            return True
        # The bottom of a bowl is known exactly, however vague the other end is.
        bowls = [basin for basin in (end, other) if basin.flat is False]
        is_resolved = len(bowls) == 2 and distance > BLUR * (end.radius + other.radius)
        if distance <= SAME_POINT * self._dim and not is_resolved:
            least = LEAST_SIZE * np.minimum(scale_of(end), scale_of(other))
            sizes = self._space.magnitude(np.array([end.point, other.point]), least).max(axis=0)
            if (np.abs(end.point - other.point) <= SAME_POINT * sizes).all():
                return True
        if self.is_wanted(end) and self.is_on_continuum(end) and self.is_on_continuum(other):
            return False  # one more point of its sample
        is_blurred = distance <= BLUR * (end.radius + other.radius) * math.sqrt(self._dim)
        if is_blurred and not self.is_wanted(end):
            return True
        slack = sum(basin.slack for basin in bowls) if bowls else max(end.slack, other.slack)
        ceiling = max(end.value, other.value) + slack
        # Between the ends in one very flat bottom, a straight line leaves the bent valley.
        is_one_floor = is_blurred or bool(end.flat and other.flat)
        ceiling += tolerances.doubt * is_one_floor
        doubt = tolerances.doubt
        if bowls and end.converged and other.converged:
            doubt = min(doubt, SURE_RIDGE * (slack + tolerances.rounding))
        if not (yield from are_apart(end.point, other.point, ceiling, doubt)):
            return True
        yield from self._check_tolerance(end, other)
        return False

    def _promote(self, basin: Basin) -> None:
        self.optima.add(basin)
        self.admit(basin, like=self._continuum_of(basin))

    def _demote(self, basin: Basin) -> None:
        self.optima.discard(basin)
        self.withdraw(basin)

    def _continuum_of(self, basin: Basin) -> Basin | None:
        margin = self._tolerances.tolerance + basin.slack
        for first in self._continua if basin.flat is not False else ():
            if abs(basin.value - first.value) <= margin:
                return first
        return None

    def _is_settled(self, end: Basin) -> bool:
        """Whether it is a known bottom, so that the cells around it need not be tried again."""
        known, distance = self.basins.nearest(end.point, end.scale)
        if known is None or not known.converged or not self.share_cell(end, known):
            return False
        return distance <= SAME_POINT + BLUR * (end.radius + known.radius)

    def _improves(self, known: Basin, end: Basin) -> bool:
        settles = end.converged and not known.converged
        if end.flat is None and known.flat is not None and end.value > known.value - known.slack:
            return False
        return end.value < known.value or (settles and end.value <= known.value + end.slack)

    def _sample_size(self) -> int:
        return MAX_NOT_ISOLATED if self._keep == "global" else 1

    def _member_if_sampled(self, end: Basin) -> Basin | None:
        """One of the points of the continuum that it lies on, if that has enough of them."""
        margin = self._tolerances.tolerance + end.slack
        equals = [optimum for optimum in self.optima if abs(optimum.value - end.value) <= margin]
        if len(equals) < self._sample_size():
            return None
        return next(filter(self.is_on_continuum, equals), equals[0])

    def _has_level(self, end: Basin) -> bool:
        """Whether a bottom of this value is known, as on a plateau or by symmetry; it is now."""
        if not end.converged:
            return False
        margin = SAME_LEVEL * abs(end.value) + end.slack
        row = bisect.bisect_left(self._levels, end.value - margin)
        if row < len(self._levels) and self._levels[row] <= end.value + margin:
            return True
        if len(self._levels) < MAX_LOCAL:
            self._levels.insert(row, end.value)
        return False

    def _find_same(self, end: Basin) -> Steps[Basin | None]:
        """Others enter and move while this one waits for values, so it looks again after each."""
        tested: dict[Basin, float] = {}  # the value that each had, which changes when it moves
        same: Basin | None = None
        while True:
            # An optimum comes first, or an unfinished end beside it would turn into its copy.
            for index in (self.optima, self.basins) if self.is_wanted(end) else (self.basins,):
                other, distance = index.nearest(end.point, end.scale)
                if same is not None and same in index and tested[same] == same.value:
                    return same
                if other is not None and tested.get(other) != other.value:
                    break
            else:
                return None
            tested[other] = other.value
            if self._integers and not self.share_cell(end, other):
                if self.is_wanted(end) and other.value <= end.value + self._tolerances.tolerance:
                    continue
                if end.value == other.value and distance < 2 * self._grid.max():
                    return other
            if (yield from self.are_same(end, other, distance)):
                same = other
            elif same is other:
                same = None

    def _check_tolerance(self, first: Basin, second: Basin) -> Steps[None]:
        """Walls far from two optima may have inflated the tolerance by which they tie."""
        tolerances = self._tolerances
        gap = abs(first.value - second.value) - first.slack - second.slack
        are_exact = first.flat is False and second.flat is False
        are_tied = max(first.value, second.value) <= self.best + tolerances.tolerance
        least = max(SHARE_OF_TOLERANCE * tolerances.tolerance, tolerances.rounding / SHARE_OF_RIDGE)
        if are_exact and are_tied and tolerances.tolerance > gap > least:
            (ridge,) = yield (first.point[None] + second.point) / 2
            if SHARE_OF_RIDGE * abs(ridge - first.value) < gap < ridge - self.best:
                tolerances.tell_apart(gap)

    def _store(self, basin: Basin) -> None:
        self.basins.add(basin)
        self.best = min(self.best, basin.value)
        if self.is_wanted(basin):
            self._promote(basin)
            self.highest = max(self.highest, basin.value - basin.slack)
            if isinstance(self._keep, int):
                self._rank(list(self.optima))
        else:
            self.withdraw(basin)
            self._drop_worst()
        if self.highest > self.limit:
            for demoted in [other for other in self.optima if not self.is_wanted(other)]:
                self._demote(demoted)
            self.highest = max((b.value - b.slack for b in self.optima), default=-math.inf)

    def _rank(self, bottoms: list[Basin]) -> None:
        if not isinstance(self._keep, str):
            values = sorted(basin.value for basin in bottoms)
            self._kth_best = values[self._keep - 1] if len(values) >= self._keep else math.inf
        if self._keep != "global" and not self._is_hasty:
            self._tolerances.want(self.limit)

    def _drop_worst(self) -> None:
        room = MAX_LOCAL + 2 * len(self.optima)
        if len(self.basins) - len(self.optima) > room:
            local = [basin for basin in self.basins if basin not in self.optima]
            for row in np.argsort([basin.value for basin in local])[room * 3 // 4 :]:
                self.basins.discard(local[row])
