from ldpde._search.local._system import Lookout, System
from ldpde._search.protocol import Steps
from ldpde._typing import Floats

class Descent:
    destination: int
    has_failed: bool
    has_stalled: bool
    point: Floats
    values: Floats
    first_values: Floats
    sizes: Floats
    remaining: float
    def __init__(
        self,
        system: System,
        start: Floats,
        residuals: Floats | None,
        sizes: Floats | None,
        radius: float,
        lookout: Lookout | None = None,
        patient: bool = False,
        steered: bool = False,
    ) -> None: ...
    def cell(self) -> int: ...
    def run(self) -> Steps[None]: ...
    def minimise(self) -> Steps[None]: ...
    def jacobian(self, step: float) -> Steps[Floats]: ...
    def steps(self, step: float) -> Floats: ...
