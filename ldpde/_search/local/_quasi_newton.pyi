from ldpde._typing import Floats

class QuasiNewton:
    point: Floats
    value: float
    promise: float  # the decrease that the quadratic model expects
    trusted: bool  # the model foretold the last two steps
    step_length: float
    sharpness: float  # the most that f rises to both sides, over a central difference
    finished: bool
    converged: bool
    terraced: bool  # some step was finer than f can tell
    def __init__(
        self, start: Floats, value: float, reach: float, difference: float, precision: float
    ) -> None: ...
    def ask(self) -> Floats: ...
    def tell(self, values: Floats) -> None: ...
