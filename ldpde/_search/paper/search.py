"""The published algorithm: LDPDE generations until the budget ends, then the best of each niche."""

from ldpde._search.paper.generation import Generations, Settings
from ldpde._search.population import PopulationSearch
from ldpde._search.protocol import Steps, Task


class PaperSearch(PopulationSearch):
    def __init__(self, task: Task, settings: Settings) -> None:
        # The paper's own sizes are lost; these are the usual ones on its benchmark.
        super().__init__(task, settings.population_size or (100 if task.dim <= 2 else 200))
        self._generations = Generations(self.size, task.dim, settings, task.random)

    def generation(self) -> Steps[None]:
        self.low_density_share = yield from self._generations.step(self.points, self.values)
