"""What all searches that evolve one population share: the start, the budget and the ending.

The first population is uniform in the box, beside the caller's points. Generations follow until the
budget left is just enough to tell the niches apart (`niches`). What those tests leave over goes to
further generations, whose points can improve a niche's head but found no new niche.

A head is a global optimum if its value equals the best, and has converged if a second individual
of its niche has that value too.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ldpde._common.typing import Floats
from ldpde._core import nearest_earlier
from ldpde._jobs.protocol import Findings, Progress, Steps, T, Task
from ldpde._local.hill_valley import MAX_PROBES
from ldpde._search.population import niches

RESOLUTION = 1e-7  # for ties, as a share of the gap from the best to the first sample's quartile
_RECOUNT = 10  # generations between counts of the optima, for `progress`
_PLATEAU = 0.05  # a niche whose best value recurs this far away is no isolated optimum
_MAX_STARTS = 10_000  # the best of the caller's points, which compete for a place
_NICHE_PARTS = 5  # the budget's parts, of which at most one goes to telling niches apart
# Known points cost no evaluation, so with integers or constraints a converged population may never
# spend its budget.
_FREE_TRIALS = 5000  # allowed in any case
_TRIALS_PER_EVALUATION = 10  # allowed beyond those


class PopulationSearch(ABC):
    """Runs `generation` until the budget is nearly spent, then tells the niches apart."""

    def __init__(self, task: Task, size: int) -> None:
        self.task = task
        self.size = size
        self.points = np.empty((0, task.dim))
        self.values = np.empty(0)
        self.n_iter = 0
        self.low_density_share = float("nan")
        self._typical_value = -np.inf
        self._n_optima = 0
        self._budget = 0
        self._heads: tuple[Floats, Floats] | None = None

    @abstractmethod
    def generation(self) -> Steps[None]:
        """Advance `points` and `values` by one generation."""

    def run(self) -> Steps[str]:
        self._budget = self.task.remaining()
        most_for_niches = min(self.size * (MAX_PROBES + 1), self._budget // _NICHE_PARTS)
        yield from self._start()
        while self._may_go_on(most_for_niches) and not self._is_exhausted():
            yield from self._advance()
        yield from self._separate()
        while self.task.remaining() and not self._is_exhausted():  # what the tests did not need
            yield from self._advance()
        return "exhausted" if self.task.remaining() else "max_evals"

    def progress(self) -> Progress:
        return Progress(self.n_iter, self._n_optima, self.low_density_share)

    def findings(self) -> Findings:
        members, member_values = self._ranked(self.points, self.values)
        points, values = self._current_heads(members, member_values)
        is_global = np.arange(len(values)) < self._n_global(values)
        converged = np.zeros(0, dtype=bool)
        isolated = True
        if len(values):
            niche, distance = niches.niche_of(members, points)
            excess = member_values - values[niche]
            agreeing = niche[excess <= self._resolution(values[0])]
            converged = np.bincount(agreeing, minlength=len(values)) >= 2
            level = is_global[niche] & (excess == 0) & (distance > _PLATEAU)
            isolated = self._heads is None or not level.any()
        return Findings(
            points,
            values,
            is_global,
            converged,
            self.points.copy(),
            self.values.copy(),
            isolated=isolated,
        )

    def _start(self) -> Steps[None]:
        x0 = self.task.x0
        n_drawn = max(self.size - len(x0), self.size // 2)
        points = np.vstack([x0, self.task.random.uniform((n_drawn, self.task.dim))])
        values = np.array((yield points))
        _, drawn = niches.ranked(points[len(x0) :], values[len(x0) :])
        if len(drawn):
            self._typical_value = float(drawn[(len(drawn) - 1) // 4])
        if len(points) > self.size:
            # Those farthest from any better point: the best of each basin, then a spread of others.
            best = np.argsort(values, kind="stable")[: max(_MAX_STARTS, self.size)]
            apart = nearest_earlier(points[best])[1]
            kept = best[np.argsort(-apart, kind="stable")[: self.size]]
            points, values = points[kept], values[kept]
        self.points, self.values = points, values
        self._count_optima()

    def _may_go_on(self, most_for_niches: int) -> bool:
        spare = self.task.remaining() - self.size
        if spare >= most_for_niches:
            return True
        return spare >= niches.cost_of_heads(self._ranked(self.points, self.values)[0])

    def _is_exhausted(self) -> bool:
        spent = self._budget - self.task.remaining()
        return self.n_iter * self.size > _FREE_TRIALS + _TRIALS_PER_EVALUATION * spent

    def _ranked(self, points: Floats, values: Floats) -> tuple[Floats, Floats]:
        return niches.ranked(niches.snapped(points, self.task.space.grid), values)

    def _advance(self) -> Steps[None]:
        if self._heads is None and self.task.remaining() >= self.size:
            yield from self.generation()
        else:
            yield from self._within_budget(self.generation(), self._improve_heads)
        self.n_iter += 1
        if self._heads is not None or self.n_iter % _RECOUNT == 0:
            self._count_optima()

    def _separate(self) -> Steps[None]:
        points, values = self._ranked(self.points, self.values)
        if len(values):
            probes: list[tuple[Floats, Floats]] = []
            heads = yield from self._within_budget(
                niches.find_heads(points, values, self._resolution(values[0])),
                lambda *probe: probes.append(probe),
                unpaid=-np.inf,  # a ridge that was not seen parts nothing
            )
            self._heads = points[heads], values[heads]
            for probe in probes:
                self._improve_heads(*probe)
            self._count_optima()

    def _within_budget(
        self, steps: Steps[T], watch: Callable[[Floats, Floats], None], unpaid: float = np.inf
    ) -> Steps[T]:
        """Run `steps` to the end, with the value `unpaid` for points beyond the budget."""
        try:
            batch = next(steps)
            while True:
                values = np.full(len(batch), unpaid)
                if paid := min(len(batch), self.task.remaining()):
                    values[:paid] = yield batch[:paid]
                    watch(batch[:paid].copy(), values[:paid].copy())
                batch = steps.send(values)
        except StopIteration as end:
            result: T = end.value
            return result

    def _improve_heads(self, points: Floats, values: Floats) -> None:
        """Let points evaluated since the niches were told apart replace their nearest head."""
        if self._heads is None:
            return
        heads, head_values = self._heads
        points, values = self._ranked(points, values)
        niche, first = np.unique(niches.niche_of(points, heads)[0], return_index=True)
        better = values[first] < head_values[niche]
        heads[niche[better]] = points[first[better]]
        head_values[niche[better]] = values[first[better]]
        self._heads = niches.ranked(heads, head_values)

    def _current_heads(self, members: Floats, values: Floats) -> tuple[Floats, Floats]:
        if self._heads is not None:
            return self._heads[0].copy(), self._heads[1].copy()
        # Untested, only those that tie with the best are worth naming.
        n_best = self._n_global(values)
        heads = niches.guess_heads(members[:n_best])
        return members[:n_best][heads], values[:n_best][heads]

    def _count_optima(self) -> None:
        _, values = self._current_heads(*self._ranked(self.points, self.values))
        self._n_optima = self._n_global(values)

    def _n_global(self, ranked_values: Floats) -> int:
        if not len(ranked_values):
            return 0
        best = ranked_values[0]
        tolerance = self._resolution(best) if self.task.tol is None else self.task.tol
        return int(np.count_nonzero(ranked_values <= best + tolerance))

    def _resolution(self, best: float) -> float:
        rounding = 4 * abs(float(np.spacing(best)))
        return RESOLUTION * max(self._typical_value - best, 0) + rounding
