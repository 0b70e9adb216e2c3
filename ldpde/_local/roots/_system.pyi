from collections.abc import Callable

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Task
from ldpde._problem.variables.space import Space

class System:
    space: Space
    dim: int
    n_constraints: int
    n_equations: int  # 0 until an evaluation has succeeded
    jacobian: Callable[[Floats, int], Floats] | None
    excess: Callable[[Floats], Floats] | None
    def __init__(
        self,
        task: Task,
        jacobian: Callable[[Floats, int], Floats] | None = None,
        excess: Callable[[Floats], Floats] | None = None,
        n_constraints: int = 0,
    ) -> None: ...

class EarlyEnd: ...
