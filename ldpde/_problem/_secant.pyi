from ldpde._problem.slopes import Slopes
from ldpde._typing import Floats, Mask

class Secant:
    def __init__(
        self, bounds: Floats, reach: Floats, is_equality: Mask, coefficients: Floats
    ) -> None: ...
    def project(self, slopes: Slopes, points: Floats, excess: Floats) -> Mask: ...
