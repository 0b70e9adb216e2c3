from ldpde._common.typing import Floats

def deflate(
    points: Floats, values: Floats, best: float, centers: Floats, powers: Floats, reach: float
) -> Floats: ...
