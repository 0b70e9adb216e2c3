from ldpde._common.typing import Floats, Mask
from ldpde._problem.variables.space import Space

class Model:
    point: Floats
    levels: Floats
    slopes: Floats
    sizes: Floats
    multipliers: Floats
    lengths: Floats
    magnitudes: Floats
    roundings: Floats
    goal: Floats
    is_active: Mask
    is_restoring: bool
    is_cut_short: bool
    has_room: bool
    gain: float
    length: float
    residual: float
    def __init__(
        self, space: Space, is_equality: Mask, n_hard: int, limit_sizes: Floats, noise: Floats
    ) -> None: ...
    def place(
        self, point: Floats, levels: Floats, slopes: Floats, sizes: Floats, blur: float
    ) -> None: ...
    def plan(self, hessian: Floats | None, radius: float) -> None: ...
    def merit(self, levels: Floats) -> float: ...
    def shun_bounds(self, trial: Floats) -> bool: ...
    def has_fallen_short(self, levels: Floats) -> bool: ...
    def distance(self, levels: Floats, n_rows: int) -> float: ...
    def correct(self, trial: Floats, levels: Floats) -> Floats | None: ...
