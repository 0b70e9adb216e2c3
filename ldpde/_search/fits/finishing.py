"""What only the fits that are returned get: their last digits, their extent, and their twins.

That is dear, and wasted on a fit that is outdone soon after. So it waits until the best value has
stood for a while, or until the search is about to end.
"""

import itertools
from collections.abc import Callable

import numpy as np

from ldpde._jobs.protocol import Steps
from ldpde._search.fits.descent import Start
from ldpde._search.fits.fit import Fit
from ldpde._search.fits.stages import Explorer
from ldpde._search.fits.valleys import lies_in_valley, runs_off, scan_idle

SETTLED = 3  # times the evaluations after which the best value was found
N_FLAT_DIRECTIONS = 3  # that are tested for a continuum
MAX_JUMP_MOVES = 50  # of the parameters that have no slope
MAX_SWAPS = 200  # of two parameters, that are evaluated
N_SWAP_DESCENTS = 3  # from the best of those
HASTY = 0.1  # with this `smallest_basin` or a larger one, there is one such descent


class Finishing:
    """A stage. `is_hurried` says whether the end is near."""

    promise = 1.0

    def __init__(
        self,
        explorer: Explorer,
        lists_twins: bool,
        is_hurried: Callable[[], bool],
    ) -> None:
        self._explorer, self._archive = explorer, explorer.archive
        self._descents, self._model = explorer.descents, explorer.model
        self._lists_twins, self._is_hurried = lists_twins, is_hurried
        self._is_running = False
        self._swapped: list[Fit] = []

    @property
    def has_open_work(self) -> bool:
        return self._is_running or self.next_fit() is not None

    def next_fit(self) -> Fit | None:
        """The lowest end is among them even if it has stalled."""
        fits = itertools.chain(self._archive.fits[:1], self._archive.answers)
        return next((fit for fit in fits if not fit.is_finished), None)

    def next_job(self, n_running: int) -> Steps[bool] | None:
        if self._is_running or (fit := self.next_fit()) is None:
            return None
        if self._explorer.spent() < SETTLED * self._explorer.improved_at and not self._is_hurried():
            return None
        self._is_running = True
        return self._job(fit)

    def _job(self, fit: Fit) -> Steps[bool]:
        yield from self.finish(fit, explores=True)
        self._is_running = False
        return False

    def finish(self, fit: Fit, *, explores: bool) -> Steps[None]:
        """Unless it `explores`, it looks at nothing but the fit's own basin."""
        archive, descents = self._archive, self._descents
        end = yield from descents.refined(fit)
        if end.converged and (beyond := (yield from self._past_plateaus(end))) is not end:
            yield from self._explorer.report(beyond)
            if not archive.is_answer(fit):
                fit.is_finished = True
                return
        if end.value > fit.value + fit.tie + fit.slack:  # a better end has come in meanwhile
            return
        fit.move_to(end)
        fit.jumps, point = end.jumps, fit.point
        archive.reconsider()
        if fit.converged:
            fit.is_on_continuum = yield from self._is_on_continuum(fit)
            fit.is_broad |= fit.is_on_continuum
        if not self._model.space.is_bounded:
            fit.has_run_off = yield from runs_off(descents, fit)
        if explores and archive.is_answer(fit):
            yield from archive.absorb_equals(fit)
        if explores and archive.is_answer(fit) and not fit.is_on_continuum:
            yield from (yield from archive.family_of(fit)).list_twins(self._lists_twins)
            archive.reconsider()
            yield from self._try_swaps(fit)
        fit.is_finished = fit.point is point
        if not fit.is_finished:
            fit.twins = []

    def _past_plateaus(self, fit: Fit) -> Steps[Fit]:
        for _ in range(MAX_JUMP_MOVES):
            flat = fit.analysed(self._model.is_real).flat_directions != 0
            is_idle = flat[flat.sum(axis=1) == 1].any(axis=0)
            for j in np.flatnonzero(self._model.is_real)[is_idle].tolist():
                if (better := (yield from scan_idle(self._descents, fit, j))) is not None:
                    break
            else:
                break
            end = yield from self._descents.holding(Start(better), ~self._model.is_real)
            if end is None:
                break
            fit = yield from self._descents.refined(end)
        for j, (low, high) in fit.jumps.items():
            fit.point[j] = (low + high) / 2
        return fit

    def _is_on_continuum(self, fit: Fit) -> Steps[bool]:
        is_real = self._model.is_real
        directions = np.zeros((len(flat := fit.analysed(is_real).flat_directions), len(is_real)))
        directions[:, is_real] = flat
        directions[:, list(fit.jumps)] = 0
        for direction in directions[directions.any(axis=1)][:N_FLAT_DIRECTIONS]:
            if (yield from lies_in_valley(self._descents, fit, direction, fit.slack)):
                return True
        return False

    def _try_swaps(self, fit: Fit) -> Steps[None]:
        """Two rates may change places if the rest adjust, and then tell another story."""
        if any(abs(other.value - fit.value) <= fit.tie for other in self._swapped):
            return
        self._swapped.append(fit)
        coordinates = self._model.coordinates
        pairs = itertools.combinations(np.flatnonzero(~self._model.structure.is_linear), 2)
        if not (swaps := list(itertools.islice(pairs, MAX_SWAPS))):
            return
        rows = np.tile(coordinates.values(fit.point[None]), (len(swaps), 1))
        for row, (i, j) in zip(rows, swaps, strict=True):
            row[[i, j]] = row[[j, i]]
        points, is_inside = coordinates.places(rows)
        if not is_inside.any():
            return
        values = yield (points := points[is_inside])
        order = [
            row for row in values.argsort(kind="stable") if values[row] > fit.value + fit.slack
        ]
        is_hasty = (self._model.task.smallest_basin or 0) >= HASTY
        for row in order[: 1 if is_hasty else N_SWAP_DESCENTS]:
            yield from self._explorer.follow(Start(points[row]))
