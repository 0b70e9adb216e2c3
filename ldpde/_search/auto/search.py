"""The default search: its stages, run side by side."""

import numpy as np

from ldpde._search.auto.explore import N_GENERATIONS, Explorer
from ldpde._search.auto.stages.differences import Differences
from ldpde._search.auto.stages.funnels import Funnels
from ldpde._search.auto.stages.restarts import Restarts
from ldpde._search.auto.stages.rounds import Rounds
from ldpde._search.auto.stages.survey import Survey
from ldpde._search.auto.state import SearchState
from ldpde._search.auto.stopping import Stopping
from ldpde._search.paper.generation import Settings
from ldpde._search.protocol import Findings, Progress, Steps, Task
from ldpde._search.scheduler import Account, Scheduler


class AutoSearch:
    n_generations = N_GENERATIONS

    def __init__(self, task: Task, settings: Settings) -> None:
        self._state = state = SearchState(task)
        self._explorer = Explorer(state, settings, self.n_generations)
        self._survey, self._funnels = Survey(state), Funnels(state)
        self._accounts = list(self.accounts().values())
        self._scheduler = Scheduler(task, self._accounts, state.observe)
        self._stopping = Stopping(state, self._funnels)

    def accounts(self) -> dict[str, Account]:
        state, explorer, dim = self._state, self._explorer, self._state.dim
        first = max(min(12 * dim, 128), state.task.batch_size or 0)
        later = 1000 * dim  # the stages for rugged functions wait until the fast path had its turn
        return {
            "smooth rounds": Account(Rounds(state, explorer, first, smooth=True)),
            "differences": Account(Differences(state)),
            "survey": Account(self._survey, opens_at=later // 4),
            "rough rounds": Account(Rounds(state, explorer, 4 * first, smooth=False), later),
            "restarts": Account(Restarts(state), later),
            "funnels": Account(self._funnels, 3 * later),
        }

    def run(self) -> Steps[str]:
        yield from self._explorer.thin_x0()
        while True:
            yield from self._scheduler.advance()
            if self._survey.is_due:
                yield from self._scheduler.run_now(self._survey.review())
            if self._state.task.early_stopping and (reason := self._stopping.reason()):
                if reason == "converged":
                    yield from self._follow_open_seeds()
                yield from self._scheduler.run_now(self._survey.finish())
                if reason == self._stopping.reason():
                    return reason

    def _follow_open_seeds(self) -> Steps[None]:
        """Each lies in a basin not yet known, but its stage may have had too small a share."""
        for account in self._accounts:
            if isinstance(account.stage, Rounds):
                while account.stage.has_open_seeds and self._stopping.reason():
                    yield from self._scheduler.advance(account)

    def progress(self) -> Progress:
        explorer = self._explorer
        n_optima = len(self._state.archive.optima)
        return Progress(explorer.n_iter, n_optima, explorer.low_density_share)

    def findings(self) -> Findings:
        archive = self._state.archive
        basins = sorted(archive.basins, key=lambda basin: basin.value)
        return Findings(
            points=np.array([basin.point for basin in basins]).reshape(-1, self._state.dim),
            values=np.array([basin.value for basin in basins]),
            is_global=np.array([basin in archive.optima for basin in basins], dtype=bool),
            converged=np.array([basin.converged for basin in basins], dtype=bool),
            population=self._explorer.population.copy(),
            population_values=self._explorer.values.copy(),
            n_missing=self._stopping.n_missing(),
            isolated=archive.isolated,
        )
