from ldpde._common.random import Random
from ldpde._common.typing import Floats
from ldpde._problem.variables.space import Space

class Cma:
    mean: Floats
    best_point: Floats
    best_value: float
    leading_value: float  # the best of the last generation
    spread: float  # median less best, the largest of the last three generations
    radius: float  # root mean square of the variables' standard deviations
    generation: int
    stale: int  # generations since best_value fell
    def __init__(
        self,
        random: Random,
        start: Floats,
        sigma: float,
        size: int,
        learning: float = 1,
        space: Space | None = None,
    ) -> None: ...
    def widen(self, factor: float) -> None: ...
    def ask(self) -> Floats: ...
    def tell(self, values: Floats) -> None: ...
