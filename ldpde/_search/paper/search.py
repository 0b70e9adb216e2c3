"""The published algorithm: LDPDE generations until the budget ends, then the best of each niche."""

from ldpde._jobs.protocol import Steps, Task
from ldpde._search.paper.generation import Generations, Settings
from ldpde._search.population import PopulationSearch

# The paper's own table of sizes was not available; these are the usual ones on its benchmark.
SMALL_POPULATION = 100  # NP in few variables
LARGE_POPULATION = 200  # NP in more: more niches, against fewer generations
FEW_VARIABLES = 2  # the most that get the small one


class PaperSearch(PopulationSearch):
    def __init__(self, task: Task, settings: Settings) -> None:
        usual = SMALL_POPULATION if task.dim <= FEW_VARIABLES else LARGE_POPULATION
        super().__init__(task, settings.population_size or usual)
        self._generations = Generations(self.size, task.dim, settings, task.random)

    def generation(self) -> Steps[None]:
        self.low_density_share = yield from self._generations.step(self.points, self.values)
