from ldpde._common.typing import Floats, Mask

class LevenbergMarquardt:
    """`zero` and `offset` are those of `Task`; `noise` is the relative error of the model."""

    point: Floats
    residuals: Floats
    value: float
    target: float  # a descent that stays far above this ends early
    finished: bool
    converged: bool
    stalled: bool  # an end that is neither this nor converged was abandoned
    central: bool
    iteration: int  # 0: there is no Jacobian
    takes_jacobian: bool  # whether `tell_jacobian` may stand in for `ask` and `tell`
    # As of the last Jacobian J:
    promise: float  # what the linear model would gain
    slack: float  # a gain that counts as none
    reducible: float  # the value, or the part of it that the variables can change, if that is less
    rounding: float  # the error of the value
    magnitude: float  # the size of the model's values, as a norm
    scales: Floats
    jacobian: Floats
    triangle: Floats  # R, with R'R = J'J
    column_errors: Floats  # the norm of the error in each column of J

    def __init__(
        self,
        start: Floats,
        value: float,
        residuals: Floats,
        zero: Floats,
        offset: Floats,
        is_linear: Mask,
        noise: float,
    ) -> None: ...
    def ask(self) -> Floats: ...
    def tell(self, values: Floats, residuals: Floats) -> None: ...
    def tell_jacobian(self, jacobian: Floats) -> None: ...
    def refine(self, noise: float) -> None: ...
    def gains(self, residuals: Floats) -> Floats: ...
