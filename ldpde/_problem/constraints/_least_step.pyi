from ldpde._common.typing import Floats, Mask

class LeastStep:
    def __init__(self, is_equality: Mask, n_variables: int) -> None: ...
    def __call__(
        self, normals: Floats, limits: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, bool]: ...
