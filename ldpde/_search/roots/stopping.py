"""When to stop looking for further roots."""

from dataclasses import dataclass

from ldpde._search.roots.archive import Root

# The search goes on to a multiple of the evaluations that the last new root took:
PATIENCE = 2.5
RARE_ROOT_PATIENCE = 5  # while some root has had few visits, since others may have had none
RARE_ARRIVAL_PATIENCE = 10  # while few descents from the sample have come to any root
FEW_VISITS = 5
FEW_DESCENTS = 20
DOUBT = 8  # how much harder to look before saying that there is no root at all


@dataclass
class Effort:
    n_evals: int = 0
    n_descents: int = 0
    # How the descents from the sample have ended; only they say anything of the whole box.
    n_arrivals: int = 0
    n_dead_ends: int = 0


def is_complete(
    now: Effort, last_find: Effort, n_sampled: int, roots: list[Root], dim: int
) -> bool:
    doubt = 1 if roots else DOUBT
    # A line is cheap to cover, and a plane worth it once a dead end has shown it to be uneven.
    least_sample = {1: 512, 2: 256 if now.n_dead_ends else 32}.get(dim, 32)
    if (
        n_sampled <= doubt * least_sample
        or now.n_evals < doubt * min(200 * (dim + 1), 800)
        # Where nearly all of the box fails or is remote, sampling must stand in for descents.
        or now.n_descents + n_sampled // 100 < 2 * last_find.n_descents + FEW_DESCENTS
    ):
        return False
    # Where most descents lead nowhere, basins are small and their sizes uneven.
    lost = now.n_dead_ends / max(now.n_arrivals + now.n_dead_ends, 1)
    patience = PATIENCE * (1 + lost**2)
    if now.n_arrivals < 1.5 * last_find.n_arrivals + FEW_DESCENTS:
        patience = RARE_ARRIVAL_PATIENCE
    elif any(root.n_visits < FEW_VISITS for root in roots if root.isolated):
        patience = RARE_ROOT_PATIENCE
    return now.n_evals >= patience * last_find.n_evals
