from ldpde._common.typing import Floats, Mask
from ldpde._problem.constraints.slopes import ConstraintSlopes

class Newton:
    def __init__(
        self,
        bounds: Floats,
        reach: Floats,
        is_integer: Mask,
        is_equality: Mask,
        slopes: ConstraintSlopes,
    ) -> None: ...
    def project(
        self, slopes: ConstraintSlopes, points: Floats, excess: Floats, least_gain: float
    ) -> Mask: ...
