"""Random numbers from PCG64's raw stream.

NumPy keeps that stream stable across its versions, but not the methods of `Generator`, and a
journal can only be replayed by a run that draws the same numbers.
"""

from typing import TypeAlias

import numpy as np

from ldpde._common._uniform import Uniform
from ldpde._common.typing import Floats, Indices

Shape: TypeAlias = int | tuple[int, ...]


class Random:
    """The one source of chance in a run; compiled code draws from it through `_bitgen.pxd`."""

    def __init__(self, seed: int) -> None:
        self.bits = np.random.PCG64(seed)
        source = Uniform(self.bits)
        self.uniform, self.chance = source.array, source.one  # on [0, 1): an array, or one number

    def log_uniform(self, low: float, high: float) -> float:
        return float(low * (high / low) ** self.chance())

    def normal(self, shape: Shape) -> Floats:
        """Standard normal, by Box and Muller's transform."""
        radius = np.sqrt(-2 * np.log1p(-self.uniform(shape)))
        normal: Floats = radius * np.cos(2 * np.pi * self.uniform(shape))
        return normal

    def integers(self, high: int | Indices, shape: Shape) -> Indices:
        """Uniform on 0, ..., high - 1."""
        return (self.uniform(shape) * high).astype(np.intp)
