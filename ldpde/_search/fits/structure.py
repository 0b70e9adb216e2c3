"""Which parameters of a model are linear, and which belong to one term of a sum.

Both show in second differences of the residuals r, taken over long steps a and b. A parameter is
linear if r(x + 2a) - 2 r(x + a) + r(x) vanishes, and two parameters *interact* unless
r(x + a + b) - r(x + a) - r(x + b) + r(x) does. Linear parameters that do not interact can be solved
for together. The terms are the connected parts of the graph of interactions.

A term that has died out at x shows nothing, so the findings at several points add up. None is
relied on: a descent checks each linear solution, and the terms only suggest starts.
"""

import numpy as np

from ldpde._common.typing import Floats, Indices, Mask
from ldpde._jobs.combinators import with_details
from ldpde._jobs.protocol import Steps

VANISHING = 1e-11  # of the largest residual: a smaller second difference is rounding error
VISIBLE = 1e-7  # of it: the change by which a parameter can show that it is linear
NOISE_MARGIN = 100  # a noisy model's second differences vanish below so many times its noise
MAX_RESIDUALS = 2**20  # in one batch
SURELY_BENT = 1e-2  # no noise explains this much, so it is not measured again


class Structure:
    def __init__(self, dim: int, has_constraints: bool) -> None:
        self._has_constraints = has_constraints
        # The greatest relative first and second differences so far; the bends are on the diagonal.
        self._changes, self._mixed = np.zeros(dim), np.zeros((dim, dim))
        self._vanishing = VANISHING
        self._n_examined, self._knows_pairs = 0, False
        self.is_linear: Mask
        self.terms: list[Indices]  # a parameter that several terms share is in none
        self._conclude()

    @property
    def like_terms(self) -> list[Indices]:
        """The largest terms, if they have several parameters."""
        size = max(2, *map(len, self.terms))
        return [term for term in self.terms if len(term) == size]

    def examine(self, here: Floats, there: Floats) -> Steps[None]:
        """Move each parameter, and each pair of them, from one point toward the other."""
        mixed, singles = self._mixed, np.where(np.eye(len(here), dtype=bool), there, here)
        residuals = yield from self._evaluate(np.vstack([singles, here]))
        is_finite = np.asarray(np.isfinite(residuals).all(axis=1))
        is_open = (
            np.tril(mixed < SURELY_BENT) & is_finite[:-1] & is_finite[:-1, None] & is_finite[-1]
        )
        yield from self._probe(np.diag(is_open.diagonal()), here, there, residuals)
        self._conclude()
        # Pairs are dear. Without a linear parameter they can wait, and are looked at only once.
        self._n_examined += 1
        if self.is_linear.any() or self._n_examined == 2:
            yield from self._probe(np.tril(is_open, -1), here, there, residuals)
            self._knows_pairs = True
            self._conclude()

    def _evaluate(self, points: Floats) -> Steps[Floats]:
        """A point that was projected shows nothing. Its last residual is the way that it moved."""
        _, residuals = yield from with_details(points)
        return (
            np.where(residuals[:, -1:] == 0, residuals, np.nan)
            if self._has_constraints
            else residuals
        )

    def _probe(self, is_open: Mask, here: Floats, there: Floats, residuals: Floats) -> Steps[None]:
        mixed, singles = self._mixed, np.where(np.eye(len(here), dtype=bool), there, here)
        pairs, base = np.argwhere(is_open), residuals[-1]
        size = max(1, MAX_RESIDUALS // len(base))
        for first in range(0, len(pairs), size):
            j, k = pairs[first : first + size].T
            # With the parameter itself as its partner, the probe is the midpoint.
            probes, is_own = singles[k], j == k
            probes[np.arange(len(j)), j] = np.where(is_own, (here[j] + there[j]) / 2, there[j])
            both = yield from self._evaluate(probes)
            with np.errstate(all="ignore"):
                one, other = residuals[j], residuals[k]
                second = np.where(is_own[:, None], one - 2 * both + base, both - one - other + base)
                sizes = np.maximum(_largest(one), _largest(base))
                found = _largest(second) / (sizes + _largest(both) + _largest(other))
                changes = (_largest(one - base) / sizes + 0 * _largest(both))[is_own]
            self._changes[j[is_own]] = np.fmax(self._changes[j[is_own]], changes)
            mixed[j, k] = mixed[k, j] = np.fmax(mixed[j, k], found)

    def allow_for(self, noise: float) -> None:
        self._vanishing = max(VANISHING, NOISE_MARGIN * noise)
        self._conclude()
        self.is_linear &= self._knows_pairs

    def _conclude(self) -> None:
        interact = self._mixed > self._vanishing
        is_visible = self._changes > max(VISIBLE, NOISE_MARGIN * self._vanishing)
        is_linear = is_visible & ~interact.diagonal()
        interact |= ~is_visible & ~is_visible[:, None]  # they may be one term that has died out
        np.fill_diagonal(interact, False)
        self.is_linear = _jointly_linear(is_linear, interact)
        interact |= not self._knows_pairs
        self.terms = _split_into_terms(interact)


def _largest(residuals: Floats) -> Floats:
    largest: Floats = np.abs(residuals).max(axis=-1)
    return largest


def _jointly_linear(is_linear: Mask, interact: Mask) -> Mask:
    """A large set of linear parameters of which no two interact."""
    chosen = np.zeros(len(is_linear), dtype=bool)
    for j in np.argsort((interact & is_linear).sum(axis=1), kind="stable"):
        chosen[j] = is_linear[j] and not (interact[j] & chosen).any()
    return chosen


def _split_into_terms(interact: Mask) -> list[Indices]:
    """The connected parts, without any parameters that tie several terms together."""
    degrees = interact.sum(axis=1)
    for limit in sorted(set(degrees.tolist()), reverse=True):
        terms = _components(interact, degrees <= limit)
        if sum(len(term) > 1 for term in terms) > 1:
            return terms
    return _components(interact, np.ones(len(interact), dtype=bool))


def _components(interact: Mask, among: Mask) -> list[Indices]:
    reach = (interact | np.eye(len(among), dtype=bool)) & among
    for j in np.flatnonzero(among):  # Warshall's closure
        reach |= reach[:, [j]] & reach[j]
    return [np.flatnonzero(reach[j]) for j in np.flatnonzero(among) if reach[j].argmax() == j]
