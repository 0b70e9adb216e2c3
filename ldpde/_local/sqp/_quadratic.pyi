from ldpde._common.typing import Floats, Mask

class QuadraticProgram:
    def __init__(self, rows: int, dim: int) -> None: ...
    def __call__(
        self,
        hessian: Floats,
        gradient: Floats,
        normals: Floats,
        limits: Floats,
        is_equality: Mask,
        lower: Floats,
        upper: Floats,
    ) -> tuple[Floats, Floats] | None: ...
