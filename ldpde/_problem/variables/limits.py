"""Sizes beyond which a run is refused, since its square matrices would exhaust the memory."""

MAX_VARIABLES = 2_000
MAX_POPULATION = 10_000
# Above this, neighbouring whole numbers cannot be told apart on the way through the unit box.
MAX_INTEGER = 10**15


def check_dimension(dim: int) -> None:
    if dim > MAX_VARIABLES:
        raise ValueError(
            f"bounds has {dim} free variables, and the limit is {MAX_VARIABLES}: "
            "each descent keeps a matrix of variables x variables."
        )


def check_population(size: int | None) -> None:
    if size is not None and size > MAX_POPULATION:
        raise ValueError(
            f"population_size is {size}, and the limit is {MAX_POPULATION}: the distances between "
            f"all individuals would take {8 * int(size) ** 2 / 1e9:,.1f} GB of memory."
        )
