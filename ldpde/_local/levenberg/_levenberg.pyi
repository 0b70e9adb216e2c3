from ldpde._common.typing import Floats, Mask
from ldpde._local.levenberg._differences import Differences

class LevenbergMarquardt(Differences):
    """`geometry` is from `geometry_of`, and `noise` is the relative error of the model.

    With a `plain_radius` it begins with a step of that length, and takes none that gains little.
    """

    target: float  # a descent that stays far above this ends early
    precision: float  # a share of the variance: a descent that promises less ends too
    finished: bool
    converged: bool
    stalled: bool  # an end that is neither this nor converged was abandoned
    iteration: int  # 0: there is no Jacobian
    is_fresh: bool  # the Jacobian has just been measured, at `point`
    is_foreseen: bool  # the value is that of the linear variables' model, and was not evaluated
    is_creased: bool  # it has stalled only because several variables cross one crease
    takes_jacobian: bool  # whether `tell_jacobian` may stand in for `ask` and `tell`
    # As of the last Jacobian J:
    promise: float  # what the linear model would gain
    slack: float  # a gain that counts as none
    rounding: float  # the error of the value
    variance: float  # of one residual: twice this is one unit of log-likelihood
    triangle: Floats  # R, with R'R = J'J
    column_errors: Floats  # the norm of the error in each column of J

    def __init__(
        self,
        start: Floats,
        value: float,
        residuals: Floats,
        geometry: Floats,
        noise: float,
        is_linear: Mask,
        is_held: Mask,
        plain_radius: float = 0.0,
    ) -> None: ...
    def tell(self, values: Floats, residuals: Floats) -> None: ...
    def tell_jacobian(self, jacobian: Floats) -> None: ...
    def resume(self) -> None: ...
    def mark(self) -> Floats: ...
    def mark_ahead(self, marks: Floats, count: int) -> int: ...
    def refine(self, noise: float) -> None: ...
    def gains(self, residuals: Floats) -> Floats: ...
    def heads_for(self, bottom: Floats, value: float, triangle: Floats) -> bool: ...
    def may_reach(self, bottom: float) -> bool: ...
