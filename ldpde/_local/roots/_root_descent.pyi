from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.roots._system import EarlyEnd, System

class Descent:
    destination: int
    has_failed: bool
    has_stalled: bool
    point: Floats
    values: Floats
    start_point: Floats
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
        early_end: EarlyEnd | None = None,
        patient: bool = False,
        steered: bool = False,
    ) -> None: ...
    def resize(self, sizes: Floats) -> None: ...
    def cell(self) -> int: ...
    def run(self) -> Steps[None]: ...
    def polish(self) -> Steps[None]: ...
    def minimise(self) -> Steps[None]: ...
    def jacobian(self, step: float) -> Steps[Floats]: ...
    def steps(self, step: float) -> Floats: ...
