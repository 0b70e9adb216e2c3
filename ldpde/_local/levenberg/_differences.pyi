from ldpde._common.typing import Floats
from ldpde._problem.variables.space import Space

class Differences:
    point: Floats
    residuals: Floats
    value: float
    central: bool
    is_blocked: bool  # the model fails beside the point
    spacings: Floats  # of the differences, as shares of the scales
    # As of the last Jacobian:
    reducible: float  # the value, or the part of it that the variables can change, if that is less
    magnitude: float  # the size of the model's values, as a norm
    scales: Floats
    jacobian: Floats

    def ask(self) -> Floats: ...

def geometry_of(space: Space, period: Floats, fineness: Floats) -> Floats: ...
