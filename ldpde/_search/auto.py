"""The default search: its stages, run side by side."""

import numpy as np

from ldpde._search.differences import Differences
from ldpde._search.explore import N_GENERATIONS, Explorer
from ldpde._search.funnels import Funnels
from ldpde._search.generation import Settings
from ldpde._search.protocol import Findings, Progress, Steps, Task
from ldpde._search.restarts import Restarts
from ldpde._search.rounds import Rounds
from ldpde._search.scheduler import Account, Scheduler
from ldpde._search.stopping import Stopping
from ldpde._search.survey import Survey
from ldpde._search.terrain import Terrain


class AutoSearch:
    n_generations = N_GENERATIONS

    def __init__(self, task: Task, settings: Settings) -> None:
        self._terrain = terrain = Terrain(task)
        self._explorer = Explorer(terrain, settings, self.n_generations)
        self._survey, self._funnels = Survey(terrain), Funnels(terrain)
        self._accounts = list(self.accounts().values())
        self._scheduler = Scheduler(terrain, self._accounts)
        self._stopping = Stopping(terrain, self._funnels)

    def accounts(self) -> dict[str, Account]:
        terrain, explorer, dim = self._terrain, self._explorer, self._terrain.dim
        first = max(min(12 * dim, 128), terrain.task.batch_size or 0)
        later = 1000 * dim  # the stages for rugged functions wait until the fast path had its turn
        return {
            "smooth rounds": Account(Rounds(terrain, explorer, first, smooth=True)),
            "differences": Account(Differences(terrain)),
            "survey": Account(self._survey, opens_at=later // 4),
            "rough rounds": Account(Rounds(terrain, explorer, 4 * first, smooth=False), later),
            "restarts": Account(Restarts(terrain), later),
            "funnels": Account(self._funnels, 3 * later),
        }

    def run(self) -> Steps[str]:
        yield from self._explorer.thin_x0()
        terrain, steps = self._terrain, self._search()
        try:
            points = next(steps)
            while True:
                values = yield points
                terrain.spent += len(points)
                terrain.levels.note_batch(points, values)
                points = steps.send(values)
        except StopIteration as end:
            return str(end.value)

    def _search(self) -> Steps[str]:
        while True:
            yield from self._scheduler.advance()
            if self._survey.is_due:
                yield from self._scheduler.run_now(self._survey, self._survey.review())
            if self._terrain.task.early_stopping and (reason := self._stopping.reason()):
                if reason == "converged":
                    yield from self._follow_open_seeds()
                yield from self._survey.finish()
                if reason == self._stopping.reason():
                    return reason

    def _follow_open_seeds(self) -> Steps[None]:
        """Each lies in a basin not yet known, but its stage may have had too small a share."""
        for account in self._accounts:
            if isinstance(account.stage, Rounds):
                while account.stage.has_open_seeds and self._stopping.reason():
                    yield from self._scheduler.advance_only(account)

    def progress(self) -> Progress:
        explorer = self._explorer
        n_optima = len(self._terrain.archive.optima)
        return Progress(explorer.n_iter, n_optima, explorer.low_density_share)

    def findings(self) -> Findings:
        archive = self._terrain.archive
        basins = sorted(archive.basins, key=lambda basin: basin.value)
        return Findings(
            points=np.array([basin.point for basin in basins]).reshape(-1, self._terrain.dim),
            values=np.array([basin.value for basin in basins]),
            is_global=np.array([basin in archive.optima for basin in basins], dtype=bool),
            converged=np.array([basin.converged for basin in basins], dtype=bool),
            population=self._explorer.population.copy(),
            population_values=self._explorer.values.copy(),
            n_missing=self._stopping.n_missing(),
            isolated=archive.isolated,
        )
