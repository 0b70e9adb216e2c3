"""A lattice, and the algebra of finding a short basis for one.

With the basis vectors as the rows of B, the lattice is the set of all k B with k a row of integers.
A lattice vector near v is round(v B⁺) B (Babai's rounding), and it is the nearer the shorter and
more orthogonal the basis. Gauss's sieve shortens a set of vectors by replacing v with v ± w for as
long as that is shorter. The *cell* is the mean length of the basis vectors.
"""

import numpy as np

from ldpde._common.typing import Floats
from ldpde._problem.variables.space import Space

MAX_MISFIT = 0.1  # a basis whose steps end higher up a well than this is not used
INWARD_TRIES = 4  # to move a target inward until its lattice point lies in the box
INWARD_STEP = 0.15  # in cells, at each try: fewer tries against a point further from the target
INDEPENDENCE = 0.7  # of the least length: how far a new basis vector stands out of the others' span
KEPT_PER_VARIABLE = 3  # vectors that the sieve returns: more choice against more trials


class Lattice:
    def __init__(self, basis: Floats, misfit: float = 0.0) -> None:
        """`misfit` is how high its steps lead: about 0 to a bottom, and 1 to anywhere else."""
        self.basis = basis
        self.rank = len(basis) if misfit < MAX_MISFIT else 0
        self.is_complete = self.rank == basis.shape[1]
        self.cell = float(np.linalg.norm(basis, axis=1).mean()) if len(basis) else 0.0
        self.n_uses = 0  # how many funnels have been followed on it
        self._inverse = np.linalg.pinv(basis)

    def snap(self, vectors: Floats) -> Floats:
        """Lattice vectors near the given ones (Babai's rounding)."""
        snapped: Floats = np.rint(vectors @ self._inverse) @ self.basis
        return snapped

    def normal_part(self, vectors: Floats) -> Floats:
        return vectors - vectors @ self._inverse @ self.basis

    def place(self, space: Space, origin: Floats, targets: Floats) -> Floats:
        """Points of the box near the targets that lie on the lattice through the origin.

        What stands out of the lattice's span is left as it is.
        """
        for _ in range(INWARD_TRIES):
            coordinates = (targets - origin) @ self._inverse
            points = targets + (np.rint(coordinates) - coordinates) @ self.basis
            inside = space.clip(points)
            if (inside == points).all():
                break
            # Clipping would move a point off the lattice along every axis.
            inward = inside - points
            targets = targets + inward + INWARD_STEP * self.cell * np.sign(inward)
        return inside


def squares(vectors: Floats) -> Floats:
    lengths: Floats = np.einsum("ij,ij->i", vectors, vectors)
    return lengths


def shortest_first(vectors: Floats) -> Floats:
    return vectors[np.argsort(squares(vectors), kind="stable")]


def independent(vectors: Floats, least: float) -> list[int]:
    """The rows, from the top, that stand out of the span of those before by most of `least`."""
    outside, chosen = vectors.copy(), []
    for _ in range(vectors.shape[1]):
        heights = np.sqrt(squares(outside))
        (rows,) = np.nonzero(heights > INDEPENDENCE * least)
        if not rows.size:
            break
        chosen.append(int(rows[0]))
        direction = outside[rows[0]] / heights[rows[0]]
        outside -= np.outer(outside @ direction, direction)
    return chosen


def sieve(vectors: Floats, least: float) -> Floats:
    """Subtract the vectors from one another for as long as that shortens them (Gauss's sieve).

    What becomes shorter than `least` is taken for zero.
    """
    kept, queue = vectors[:0], list(shortest_first(vectors)[::-1])
    while queue:
        vector = queue.pop()
        square = vector @ vector
        if square <= least**2:
            continue
        products = kept @ vector
        gains = 2 * np.abs(products) - squares(kept)
        if len(kept) and gains.max() > least**2 / 2:
            row = gains.argmax()
            queue.append(vector - np.sign(products[row]) * kept[row])
        else:
            shortens = 2 * np.abs(products) - square > least**2 / 2
            queue.extend(kept[shortens] - np.sign(products[shortens])[:, None] * vector)
            kept = np.concatenate([kept[~shortens], vector[None]])
    return shortest_first(kept)[: KEPT_PER_VARIABLE * vectors.shape[1]]
