"""Where the descents start that explore for roots. They prove nothing: the audit does that."""

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.roots._root_descent import Descent
from ldpde._local.roots.system import length
from ldpde._search.audit import DEFAULT_GOAL, Audit, descents_for
from ldpde._search.roots._starts import NearRootStarts
from ldpde._search.roots.feasible import FeasibleStarts
from ldpde._search.roots.finder import Finder
from ldpde._search.roots.plain import PATIENT_SHARE, own_sizes
from ldpde._search.roots.root import Root

MAX_RADIUS = 0.5  # of the first step, in sizes
ROUND = 64  # scattered starts that are drawn at once
UNSTEERED_SHARE = 0.25  # of them ignore the constraints, until a root is known
PATIENT_NEAR = 4  # one in so many of the descents from the roots found is patient
RECENT = 1.5  # times the audit's descents at the last discovery, up to which that is recent
FINDING_PROMISE = 2.0  # of those descents against the audit's, while roots are being found
WARY_PROMISE = 0.2  # the same, once the audit has seen signs of small basins
USUAL_PROMISE = 0.05  # the same, otherwise
TWIN_OVERHANG = 0.1  # how far outside the box a predicted twin may lie
FAR_TWIN = 10  # in sizes
TWIN_SHARES = (1.0, 0.3)  # of the way to such a twin, from which descents start
MAX_TWIN_DISTANCE = 1e6  # in sizes; a smaller bend is rounding


class Scattered:
    """Starts over the decades, beside singular points and at the sizes of the roots found.

    With constraints, some descents ignore those. They tell a system with no root from one with no
    feasible root.
    """

    promise = 0.1

    def __init__(self, task: Task, finder: Finder, feasible: FeasibleStarts | None) -> None:
        self._random, self._finder, self._feasible = task.random, finder, feasible
        self._waiting: list[Floats] = []

    def next_job(self, n_running: int) -> Steps[bool] | None:
        finder, chance = self._finder, self._random.chance
        if not self._waiting:
            points = finder.sampler.guided(ROUND)
            if self._feasible is not None:
                points = self._feasible.replace(points)
            self._waiting = list(points)
        start = self._waiting.pop()
        sizes = own_sizes(finder.space, start)
        steered = bool(finder.known.roots) or chance() > UNSTEERED_SHARE
        patient = chance() < PATIENT_SHARE
        return finder.pursue(finder.descent(start, None, sizes, MAX_RADIUS, patient, steered))


class NearRoots:
    """The starts of `_starts.pyx`, which follow from the roots found.

    They reach small basins far sooner than the audit does, so their promise is set against its.
    """

    def __init__(self, task: Task, finder: Finder, audit: Audit) -> None:
        self._finder, self._starts = finder, NearRootStarts(finder.known, task.random.bits)
        self._audit = audit
        self._n_discoveries = self._n_ended_at_discovery = 0
        self._n_drawn = 0
        self._n_drawn = 0

    @property
    def promise(self) -> float:
        audit, n_discoveries = self._audit, len(self._finder.archive.discoveries)
        if n_discoveries > self._n_discoveries:
            self._n_discoveries, self._n_ended_at_discovery = n_discoveries, audit.n_ended
        if audit.n_ended < RECENT * self._n_ended_at_discovery:
            return FINDING_PROMISE * audit.promise
        is_wary = audit.n_ended > RECENT * descents_for(DEFAULT_GOAL)
        return (WARY_PROMISE if is_wary else USUAL_PROMISE) * audit.promise

    def next_job(self, n_running: int) -> Steps[bool] | None:
        if (drawn := self._starts.draw()) is None:
            return None
        kind, start, sizes, radius = drawn
        self._n_drawn += 1
        patient = self._n_drawn % PATIENT_NEAR == 0
        return self._follow(kind, self._finder.descent(start, None, sizes, radius, patient))

    def _follow(self, kind: int, descent: Descent) -> Steps[bool]:
        has_found = yield from self._finder.pursue(descent)
        if has_found:
            self._starts.note_find(kind)
        return has_found


class Twins:
    """A start for each new root, where its model bends back to zero: the likeliest of all.

    A root that any stage has reached is such work too, from before it has been examined.
    """

    promise = 4.0

    def __init__(self, finder: Finder) -> None:
        self._finder, self._n_running = finder, 0

    @property
    def has_open_work(self) -> bool:
        return bool(self._finder.n_examining or self._finder.fresh or self._n_running)

    def next_job(self, n_running: int) -> Steps[bool] | None:
        finder = self._finder
        while finder.fresh:
            root = finder.fresh.pop()
            if root.model and length(root.model.twin) < MAX_TWIN_DISTANCE:
                return self._follow(root, root.model.twin)
        return None

    def _follow(self, root: Root, move: Floats) -> Steps[bool]:
        """A far twin is also sought part of the way: what is not quadratic mostly bends sooner."""
        finder, has_found = self._finder, False
        self._n_running += 1
        for share in TWIN_SHARES if length(move) > FAR_TWIN else TWIN_SHARES[:1]:
            start = root.point.x + share * move * root.sizes
            if not has_found and finder.space.room(start).min() > -TWIN_OVERHANG:
                descent = finder.descent(start, None, root.sizes, share * length(move) / 2)
                has_found = yield from finder.pursue(descent)
        self._n_running -= 1
        return has_found
