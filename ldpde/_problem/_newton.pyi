from ldpde._problem.slopes import Slopes
from ldpde._typing import Floats, Mask

class Newton:
    def __init__(
        self, bounds: Floats, reach: Floats, is_integer: Mask, is_equality: Mask
    ) -> None: ...
    def project(
        self, slopes: Slopes, points: Floats, excess: Floats, least_gain: float
    ) -> Mask: ...
