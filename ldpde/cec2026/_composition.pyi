from ldpde._common.typing import Floats

def compose(
    basic: int,
    points: Floats,
    centres: Floats,
    radii: Floats,
    maps: Floats,
    hardness: Floats,
) -> Floats: ...
