from ldpde._common.typing import Floats

def lagrangian_hessian(
    moves: list[tuple[Floats, Floats]], multipliers: Floats, sizes: Floats, base: Floats | None
) -> Floats: ...
