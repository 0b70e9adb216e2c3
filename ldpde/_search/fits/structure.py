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
SURELY_BENT = 1e-2  # no noise explains this much, so it is not measured again


class Structure:
    def __init__(self, is_real: Mask) -> None:
        dim = len(is_real)
        self._reals = np.flatnonzero(is_real)
        # The greatest relative first and second differences so far; the bends are on the diagonal.
        self._changes, self._mixed = np.zeros(dim), np.zeros((dim, dim))
        self._vanishing = VANISHING
        self.is_linear: Mask
        self.terms: list[Indices]  # a parameter that several terms share is in none
        self._conclude()

    def examine(self, here: Floats, there: Floats) -> Steps[None]:
        """Move each parameter, and each pair of them, from one point toward the other."""
        reals, mixed = self._reals, self._mixed
        singles = np.where(np.eye(len(here), dtype=bool)[reals], there, here)
        _, residuals = yield from with_details(np.vstack([singles, here]))
        base = residuals[-1]
        for row, j in enumerate(reals):
            # With the parameter itself as its partner, the probe is the midpoint.
            (partners,) = np.nonzero(mixed[j, reals[: row + 1]] < SURELY_BENT)
            if not len(partners) or not np.isfinite(residuals[[row, -1]]).all():
                continue
            is_own = partners == row
            probes = singles[partners]
            probes[:, j] = np.where(is_own, (here[j] + there[j]) / 2, there[j])
            _, both = yield from with_details(probes)
            with np.errstate(all="ignore"):
                others = residuals[partners]
                second = np.where(
                    is_own[:, None], others - 2 * both + base, both - others - residuals[row] + base
                )
                size = np.abs(residuals[[row, -1]]).max()
                sizes = size + np.abs(both).max(axis=1) + np.abs(others).max(axis=1)
                found = np.fmax(mixed[j, reals[partners]], np.abs(second).max(axis=1) / sizes)
                if np.isfinite(both[is_own]).all():
                    change = np.abs(residuals[row] - base).max() / size
                    self._changes[j] = np.fmax(self._changes[j], change)
            mixed[j, reals[partners]] = mixed[reals[partners], j] = found
        self._conclude()

    def allow_for(self, noise: float) -> None:
        self._vanishing = max(VANISHING, NOISE_MARGIN * noise)
        self._conclude()

    def _conclude(self) -> None:
        interact = self._mixed > self._vanishing
        is_visible = self._changes > max(VISIBLE, NOISE_MARGIN * self._vanishing)
        is_linear = is_visible & ~interact.diagonal()
        is_unseen = np.zeros_like(is_visible)
        is_unseen[self._reals] = ~is_visible[self._reals]
        interact |= is_unseen & is_unseen[:, None]  # they may be one term that has died out
        np.fill_diagonal(interact, False)
        self.is_linear = _jointly_linear(is_linear, interact)
        self.terms = [term for term in _split_into_terms(interact) if term[0] in self._reals]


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
