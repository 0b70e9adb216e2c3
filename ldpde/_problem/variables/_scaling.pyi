from ldpde._common.typing import Floats, Mask

class Scaling:
    def __init__(
        self,
        bounds: Floats,
        ends: Floats,
        origin: Floats,
        width: Floats,
        is_integer: Mask,
        is_log: Mask,
        is_periodic: Mask,
    ) -> None: ...
    def __call__(self, unit: Floats) -> Floats: ...

def all_finite(values: Floats) -> bool: ...
