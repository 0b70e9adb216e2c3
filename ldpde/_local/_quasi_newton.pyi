import numpy as np
from numpy.typing import NDArray

from ldpde._common.typing import Floats
from ldpde._problem.variables.space import Space

class QuasiNewton:
    point: Floats
    value: float
    goal: Floats  # where the quadratic model has its least point,
    distance: float  # how far that is,
    promise: float  # and the decrease that it expects there
    trusted: bool  # the model foretold the last two steps
    step_length: float
    extent: float  # the size of the largest variable, once a step has been taken
    noise: float  # by how much the last failed step, a very short one, changed f
    iteration: int
    takes_gradient: bool
    is_stepping: bool
    finished: bool
    converged: bool
    axes: Floats  # a row for each; row i is that of variable i while it is held
    free: NDArray[np.uint8]  # which variables are not held
    def __init__(
        self,
        start: Floats,
        value: float,
        reach: float,
        difference: float,
        precision: float,
        space: Space | None = None,
    ) -> None: ...
    def ask(self) -> Floats: ...
    def tell(self, values: Floats) -> None: ...
    def tell_gradient(self, gradient: Floats) -> None: ...
    def spans(self) -> Floats: ...
    def is_pressed(self) -> bool: ...
    def resume(self, point: Floats, value: float) -> None: ...
