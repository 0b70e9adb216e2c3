"""A closer look around each optimum, for twins that the other stages take for that optimum.

Descents start on opposite sides of it at several distances, and from points that a ridge parts
from it. The distances are shares of each variable's own magnitude. With integer variables, the
neighbouring cells are tried for ties, and a small grid is visited whole before the search stops.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import together
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.descent import descend, descend_reals
from ldpde._local.frames import scale_of
from ldpde._local.hill_valley import share_basin
from ldpde._local.integers import Integers
from ldpde._search.minima.archive import MAX_NOT_ISOLATED
from ldpde._search.minima.state import SearchState

SIDES = (1.2e-4, 2e-2, 1e-3)  # distances of the opposite starts; the last only for a smooth f
SHELLS = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3)  # distances that are sampled for points behind a ridge
SHELL_POINTS = 4  # for each variable
MAX_SHELL_POINTS = 16  # in all
FULL_SIZE = 0.1  # the distances shrink for a variable whose magnitude is less than this,
LEAST_SCALE = 1e-6  # down to this share of them
N_OPTIMA = 2  # that are surveyed before a search stops, unless the user has chosen a price
EXTRA_COST = 0.15  # more are surveyed for up to this share of what the search has spent
SWEEP_COST = 2  # a grid is visited whole if it is no larger than so many times the search so far

MakeJob: TypeAlias = Callable[[], Steps[bool]]


class Survey:
    promise = 0.02

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._is_real = state.grid == 0
        self._integers = None if self._is_real.all() else Integers(state)
        self._n_seen = self._n_tied = 0  # of the archive's discoveries
        self._surveyed: set[Basin] = set()
        self._n_running = 0
        self._least = N_OPTIMA if state.task.smallest_basin is None else 1
        self._has_swept = False

    @property
    def has_open_work(self) -> bool:
        return self._n_running > 0

    def next_job(self, n_running: int) -> Steps[bool] | None:
        if n_running or self._state.is_finishing():
            return None
        make_job = self._next_ties() or self._next_optimum(more_optima=False)
        return self._counted(make_job()) if make_job else None

    def finish(self) -> Steps[None]:
        """What is still to be done before the search stops."""
        state, integers = self._state, self._integers
        limit = (1 + EXTRA_COST) * state.spent
        if integers and not self._has_swept and integers.n_cells <= SWEEP_COST * state.spent:
            self._has_swept = True
            if state.archive.isolated:
                yield from self._report((yield from integers.best_of_all()))
        while make_job := self._next_ties() or self._next_optimum(state.spent < limit):
            yield from make_job()

    def _counted(self, job: Steps[bool]) -> Steps[bool]:
        self._n_running += 1
        found = yield from job
        self._n_running -= 1
        return found

    def _next_optimum(self, more_optima: bool) -> MakeJob | None:
        archive = self._state.archive
        while self._n_seen < len(archive.discoveries) and self._is_real.any():
            if not more_optima and sum(b in archive.optima for b in self._surveyed) >= self._least:
                return None
            optimum = archive.discoveries[self._n_seen]
            self._n_seen += 1
            if optimum in archive.optima and not archive.is_on_continuum(optimum):
                self._surveyed.add(optimum)
                return partial(self._look_around, optimum)
        return None

    def _next_ties(self) -> MakeJob | None:
        archive = self._state.archive
        while self._integers and self._n_tied < len(archive.discoveries):
            optimum = archive.discoveries[self._n_tied]
            self._n_tied += 1
            if optimum in archive.optima and not archive.is_on_continuum(optimum):
                return partial(self._flood_ties, self._integers, optimum)
        return None

    def _flood_ties(self, integers: Integers, optimum: Basin) -> Steps[bool]:
        """Enter the cells joined to an optimum by ties; too many of them are a plateau."""
        archive = self._state.archive
        patch = [optimum]
        for cell in patch:
            for tie in (yield from integers.ties(cell)):
                if not any(archive.share_cell(tie, other) for other in patch):
                    patch.append(tie)
            if len(patch) > MAX_NOT_ISOLATED:
                archive.note_continuum(optimum)
                break
        return (yield from self._report(patch[1:]))

    def _look_around(self, optimum: Basin) -> Steps[bool]:
        state = self._state
        sizes = state.space.magnitude(optimum.point) / scale_of(optimum)
        scale = (sizes / FULL_SIZE).clip(LEAST_SCALE, 1)
        # Where only CMA-ES works, each descent is too dear for all the distances.
        sides = SIDES[: len(SIDES) - state.smoothness.is_rough]
        jobs = [self._from_both_sides(optimum, distance * scale) for distance in sides]
        groups = yield from together([*jobs, self._behind_ridges(optimum, scale)])
        return (yield from self._report([end for ends in groups for end in ends]))

    def _report(self, ends: list[Basin]) -> Steps[bool]:
        found = False
        for end in ends:
            found |= yield from self._state.report(end)
        return found

    def _from_both_sides(self, optimum: Basin, distances: Floats) -> Steps[list[Basin]]:
        """Only in a bowl can a descent tell from afar that it will end at the optimum itself."""
        blank = self._state if optimum.flat is False else self._state.without_optima()
        (offset,) = distances * self._directions(1)
        starts = blank.space.clip(optimum.point + np.array([offset, -offset]) * scale_of(optimum))
        values = yield starts
        radius = math.hypot(*offset) / (3 * math.sqrt(blank.dim))
        return (
            yield from together(
                descend_reals(blank, optimum.moved(start, float(value), radius))
                for start, value in zip(starts, values, strict=True)
                if math.inf > value > optimum.value
            )
        )

    def _behind_ridges(self, optimum: Basin, scale: Floats) -> Steps[list[Basin]]:
        """In each shell, descend from the best point that no known basin accounts for."""
        state, basins = self._state, self._state.archive.basins
        size = min(SHELL_POINTS * int(self._is_real.sum()), MAX_SHELL_POINTS)
        distances = np.repeat(SHELLS, size)
        lengths = distances * 3 ** (state.random.uniform(len(distances)) - 0.5)  # fills the gaps
        offsets = lengths[:, None] * self._directions(len(lengths)) * scale
        points = state.space.clip(optimum.point + offsets * scale_of(optimum))
        values = yield points
        owners = basins.points_at(basins.query(points, 1)[0][:, 0])
        ceilings, n_probes = values + state.tolerances.precision, 2 * (values < np.inf)
        is_known = yield from share_basin(points, owners, ceilings, n_probes)
        unexplained = np.where(is_known, np.inf, values).reshape(len(SHELLS), size)
        rows = unexplained.argmin(axis=1) + size * np.arange(len(SHELLS))
        radii = np.linalg.norm(offsets, axis=1) / 10
        return (
            yield from together(
                descend(state, optimum.moved(points[row], float(values[row]), radii[row]))
                for row in rows[~is_known[rows]]
            )
        )

    def _directions(self, n: int) -> Floats:
        normal = self._state.random.normal((n, self._state.dim)) * self._is_real
        directions: Floats = normal / np.linalg.norm(normal, axis=1, keepdims=True)
        return directions
