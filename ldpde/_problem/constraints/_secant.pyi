from ldpde._common.typing import Floats, Mask
from ldpde._problem.constraints.slopes import ConstraintSlopes

class Secant:
    def __init__(
        self, bounds: Floats, reach: Floats, is_equality: Mask, coefficients: Floats
    ) -> None: ...
    def project(self, slopes: ConstraintSlopes, points: Floats, excess: Floats) -> Mask: ...
