from numpy.random import BitGenerator

from ldpde._common.typing import Floats, Indices, Mask

def draw_from_pools(
    members: Indices, starts: Indices, sizes: Indices, bit_generator: BitGenerator
) -> Indices: ...
def draw_by_weight(weights: Floats, count: int, bit_generator: BitGenerator) -> Indices: ...
def replace_nearest(
    points: Floats, values: Floats, trials: Floats, trial_values: Floats, synchronous: bool = False
) -> Mask: ...
def replace_nearest_in_pools(
    points: Floats,
    values: Floats,
    trials: Floats,
    trial_values: Floats,
    members: Indices,
    starts: Indices,
    sizes: Indices,
) -> None: ...
def seeds_by_radius(squared: Floats, order: Indices, radius: float) -> Indices: ...
def seeds_by_size(squared: Floats, order: Indices, size: int) -> Indices: ...
def spanning_order(squared: Floats) -> tuple[Indices, Floats]: ...
def niche_counts(squared: Floats, radius: float) -> Floats: ...
def merits(values: Floats) -> Floats: ...
def make_trials(
    parents: Floats,
    points: Floats,
    donors: Indices,
    scales: Floats,
    rates: Floats,
    redraw: bool,
    bit_generator: BitGenerator,
) -> Floats: ...
