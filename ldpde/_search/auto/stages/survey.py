"""A closer look at what has been found.

Other stages take everything near a known optimum for that optimum. This one looks around it at
ever smaller scales: for twins, for ties in the neighbouring integers, and for a continuum of
optima. It also descends the best local basins to their bottoms.
"""

import heapq
import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from ldpde._search.auto.archive import MAX_NOT_ISOLATED
from ldpde._search.auto.state import SearchState
from ldpde._search.jobs import together
from ldpde._search.local.basin import Basin
from ldpde._search.local.descent import descend, descend_reals
from ldpde._search.local.hill_valley import share_basin
from ldpde._search.local.integers import Integers
from ldpde._search.protocol import Steps
from ldpde._typing import Floats

# Distances from an optimum, in the unit box.
SHELLS = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3)  # sampled for points behind a ridge
# Descents from opposite sides end at twins, if there are any.
NEAR_SIDES, FAR_SIDES = 1.2e-4, (1e-3, 2e-2)
CONTINUUM = (1e-5, 3e-3)  # equal optima at both distances, in one direction, make a continuum

N_OPTIMA = 4  # that are surveyed before a search stops, whatever that costs
EXTRA_COST = 0.3  # more are surveyed for up to this share of what the search has spent
N_LOCAL = 10  # the best local basins, which are descended to their bottoms
FIRST_CHECK = 500  # evaluations for each variable; then each is tried for having no effect
FIRST_SWARM = 20  # so many optima, and each doubling of that, may all belong to one continuum

Check: TypeAlias = Callable[[], Steps[bool]]


class Survey:
    promise = 0.02

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._is_real = state.task.grid == 0
        self._has_reals = bool(self._is_real.any())
        self._integers = None if self._is_real.all() else Integers(state)
        self._n_seen = self._n_tied = 0  # of the archive's discoveries
        self._surveyed: set[Basin] = set()
        self._unfinished: list[Check] = []
        self._has_swept = False
        self._swarm, self._next_check = FIRST_SWARM, FIRST_CHECK * state.dim
        self._stray = math.inf

    def next_job(self, n_running: int) -> Steps[bool] | None:
        check = None if n_running else self._next_task(more_optima=False)
        return self._tracked(check) if check else None

    @property
    def is_due(self) -> bool:
        n_optima = len(self._state.archive.optima)
        return n_optima >= self._swarm or (self._state.spent >= self._next_check and n_optima > 0)

    def review(self) -> Steps[bool]:
        """What cannot wait for its turn, as it misleads the other stages meanwhile.

        They would fill the archive from a continuum, and keep out of a wrongly abandoned basin.
        """
        yield from self._check_for_continuum()
        return (yield from self._complete_best_local(min_visits=2))

    def _check_for_continuum(self) -> Steps[None]:
        archive = self._state.archive
        is_swarm = len(archive.optima) >= self._swarm
        self._swarm *= 1 + is_swarm
        self._next_check = 2 * self._state.spent
        latest = next(basin for basin in reversed(archive.discoveries) if basin in archive.optima)
        if not (archive.isolated and self._has_reals):
            return
        if is_swarm:
            ends = yield from self._from_both_sides(latest, NEAR_SIDES)
            yield from self._look_for_continuum(latest, ends)
        else:
            yield from self._look_for_idle_variable(latest)

    def finish(self) -> Steps[None]:
        """What is still to be done before the search stops."""
        state, archive = self._state, self._state.archive
        limit = (1 + EXTRA_COST) * state.spent
        while self._unfinished:  # the scheduler may never come back to them
            yield from self._unfinished.pop()()
        if self._integers and not self._has_swept and self._integers.n_cells <= 2 * state.spent:
            self._has_swept = True
            if archive.isolated:
                yield from self._enter((yield from self._integers.best_of_all()))
        while check := self._next_task(more_optima=state.spent < limit):
            yield from check()
        yield from self._complete_best_local(min_visits=0)

    def _complete_best_local(self, min_visits: int) -> Steps[bool]:
        archive = self._state.archive
        local = [basin for basin in archive.basins if basin not in archive.optima]
        found = yield from together(
            [
                self._complete(basin)
                for basin in heapq.nsmallest(N_LOCAL, local, key=lambda basin: basin.value)
                if not basin.converged and archive.visits(basin) >= min_visits
            ]
        )
        return any(found)

    def _tracked(self, check: Check) -> Steps[bool]:
        self._unfinished.append(check)
        found = yield from check()
        if check in self._unfinished:
            self._unfinished.remove(check)
        return found

    def _next_task(self, more_optima: bool) -> Check | None:
        return self._next_ties() or self._stray_point() or self._next_optimum(more_optima)

    def _next_optimum(self, more_optima: bool) -> Check | None:
        archive = self._state.archive
        while self._n_seen < len(archive.discoveries) and archive.isolated and self._has_reals:
            if not more_optima and sum(b in archive.optima for b in self._surveyed) >= N_OPTIMA:
                return None
            optimum = archive.discoveries[self._n_seen]
            self._n_seen += 1
            if optimum in archive.optima:
                self._surveyed.add(optimum)
                return partial(self._look_around, optimum)
        return None

    def _next_ties(self) -> Check | None:
        archive = self._state.archive
        while self._integers and archive.isolated and self._n_tied < len(archive.discoveries):
            optimum = archive.discoveries[self._n_tied]
            self._n_tied += 1
            if optimum in archive.optima:
                return partial(self._flood_ties, self._integers, optimum)
        return None

    def _stray_point(self) -> Check | None:
        """A descent from the best point of all, if no stage has followed it up."""
        tolerances, archive = self._state.tolerances, self._state.archive
        is_stray = tolerances.best < archive.best - tolerances.tolerance or not len(archive.optima)
        if tolerances.best_point is None or not is_stray or tolerances.best >= self._stray:
            return None
        self._stray = tolerances.best
        return partial(self._complete, Basin(tolerances.best_point, tolerances.best, 1e-3))

    def _complete(self, basin: Basin) -> Steps[bool]:
        archive = self._state.archive
        start = Basin(basin.point, basin.value, max(basin.radius, 1e-5))
        end = yield from descend_reals(self._state, start, to_the_end=True)
        if basin not in archive.optima:
            archive.basins.discard(basin)
        return (yield from archive.enter(end))

    def _flood_ties(self, integers: Integers, optimum: Basin) -> Steps[bool]:
        """Enter the cells joined to an optimum by ties; too many of them are a plateau."""
        archive = self._state.archive
        patch = [optimum]
        for cell in patch:
            for tie in (yield from integers.ties(cell)):
                if not any(archive.share_cell(tie, other) for other in patch):
                    patch.append(tie)
            if len(patch) > MAX_NOT_ISOLATED:
                archive.note_continuum(optimum.value)
                break
        return (yield from self._enter(patch[1:]))

    def _look_around(self, optimum: Basin) -> Steps[bool]:
        near = yield from self._from_both_sides(optimum, NEAR_SIDES)
        yield from self._look_for_continuum(optimum, near)
        if not self._state.archive.isolated:
            return False
        # Where only CMA-ES works, each descent is too dear for all the scales.
        distances = FAR_SIDES[self._state.smoothness.is_rough :]
        jobs = [self._from_both_sides(optimum, distance) for distance in distances]
        far = yield from together([*jobs, self._behind_ridges(optimum)])
        return (yield from self._enter(near + [end for ends in far for end in ends]))

    def _enter(self, ends: list[Basin]) -> Steps[bool]:
        found = False
        for end in ends:
            found |= yield from self._state.archive.enter(end)
        return found

    def _from_both_sides(self, optimum: Basin, distance: float) -> Steps[list[Basin]]:
        (offset,) = distance * self._directions(1)
        starts = optimum.point + np.array([offset, -offset])
        return (yield from self._descents(optimum, starts, distance / 3))

    def _look_for_continuum(self, optimum: Basin, near: list[Basin]) -> Steps[None]:
        def equals_beyond(ends: list[Basin], distance: float) -> list[Basin]:
            ceiling = optimum.value + optimum.slack + 3 * self._state.tolerances.precision
            return [
                end
                for end in ends
                if end.value <= ceiling and math.dist(end.point, optimum.point) > distance
            ]

        center = optimum.point
        for other in equals_beyond(near, NEAR_SIDES / 100):
            direction = (other.point - center) / math.dist(other.point, center)
            for distance in CONTINUUM:
                starts = center + distance * direction[None]
                ends = yield from self._descents(optimum, starts, distance / 30)
                if not (equals := equals_beyond(ends, distance / 3)):
                    break
            else:
                if not (yield from self._lead_to_one_bottom(optimum, equals[0])):
                    self._state.archive.note_continuum(optimum.value)
                return

    def _lead_to_one_bottom(self, first: Basin, second: Basin) -> Steps[bool]:
        """Between steep walls, a valley's floor may slope by less than the tolerance."""
        state, distance = self._state.refined(), math.dist(first.point, second.point)
        first, second = yield from together(
            descend_reals(state, Basin(end.point, end.value, distance / 30), to_the_end=True)
            for end in (first, second)
        )
        return math.dist(first.point, second.point) < distance / 4

    def _look_for_idle_variable(self, optimum: Basin) -> Steps[None]:
        center, value = optimum.point, optimum.value
        inward = np.diag(np.where(center < 0.5, 1.0, -1.0))[self._is_real]
        for distance in 0.013, 0.0071, 0.0023:  # in step with no period
            inward = inward[(yield center + distance * inward) == value]
            if not len(inward):
                return
        self._state.archive.note_continuum(value)

    def _behind_ridges(self, optimum: Basin) -> Steps[list[Basin]]:
        """In each shell, descend from the best point that no known basin accounts for."""
        state, basins = self._state, self._state.archive.basins
        size = min(4 * int(self._is_real.sum()), 16)
        distances = np.repeat(SHELLS, size)
        lengths = distances * 3 ** (state.random.uniform(len(distances)) - 0.5)
        points = np.clip(optimum.point + lengths[:, None] * self._directions(len(lengths)), 0, 1)
        values = yield points
        owners = basins.points_at(basins.query(points, 1)[0][:, 0])
        n_probes = 2 * (values < np.inf)
        is_known = yield from share_basin(
            points, owners, values + state.tolerances.precision, n_probes
        )
        unexplained = np.where(is_known, np.inf, values).reshape(len(SHELLS), size)
        rows = unexplained.argmin(axis=1) + size * np.arange(len(SHELLS))
        return (
            yield from together(
                descend(state, Basin(points[row], float(values[row]), distances[row] / 10))
                for row in rows[~is_known[rows]]
            )
        )

    def _descents(self, optimum: Basin, starts: Floats, reach: float) -> Steps[list[Basin]]:
        """In a state without known optima, which would attract them."""
        state = self._state
        blank = state.without_archive()
        starts = starts.clip(0, 1)
        values = yield starts
        is_level = values <= optimum.value + state.tolerances.rounding
        radius = reach / math.sqrt(state.dim)
        ends = yield from together(
            descend_reals(blank, Basin(start, float(value), radius))
            for start, value in zip(starts[~is_level], values[~is_level], strict=True)
            if value < math.inf
        )
        level = zip(starts[is_level], values[is_level].tolist(), strict=True)
        return ends + [Basin(start, value, radius) for start, value in level]

    def _directions(self, n: int) -> Floats:
        normal = self._state.random.normal((n, self._state.dim)) * self._is_real
        directions: Floats = normal / np.linalg.norm(normal, axis=1, keepdims=True)
        return directions
