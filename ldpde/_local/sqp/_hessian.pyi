from ldpde._common.typing import Floats

def lagrangian_hessian(
    moves: list[tuple[Floats, Floats]],
    multipliers: Floats,
    sizes: Floats,
    steepness: float,
    base: Floats | None,
) -> Floats: ...
