"""Find which differences of bottoms are periods of the function, and make a basis of them.

A descent that was trapped on its way gives differences that are slightly off, and often shorter
than the true ones. So each candidate v is tried from several bottoms x, at small multiples k. Its
*misfit* is the mean of

    ((f(x + k v) + f(x - k v)) / 2 - f(x)) / rise,

which is near 0 for a period and near 1 for any other vector. Those that pass are combined into
shorter ones, which are tried in turn. The basis takes the shortest and best that are independent.
"""

import numpy as np

from ldpde import _core
from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.context import Context
from ldpde._search.minima.stages.funnels.lattice import (
    Lattice,
    independent,
    shortest_first,
    sieve,
    squares,
)

N_PAIRS = 6  # of opposite steps, for each candidate
MAX_MULTIPLE = 5  # of a vector that is tried; multiples magnify its error
MAX_STRIDE = 0.08  # of the box; longer steps would measure the funnel's curvature instead
TYPICAL = 3  # the misfit a third of the way up the sorted list stands for that of a true period
EXCESS = 0.3  # over that, divided by the variables, fails: false periods against lost ones
LENGTH_COST = 0.5  # the weight of a vector's squared length beside its misfit, in choosing a basis
N_LINKS = 2  # nearest bottoms to which each bottom's difference is a candidate
REPEAT = 0.01  # of the least length: candidates that differ by less are tried once

# Halves and thirds of the basis vectors are tried too:
NEARLY_FULL_RANK = 0.8  # once the basis spans this share of the variables,
LONG = 1.5  # for those whose squared length is this many times the shortest one's,
FRACTIONS_PER_VARIABLE = 20  # in at most so many combinations: cost against a missed period


def fit_lattice(
    bottoms: list[Basin], previous: Lattice, least: float, rise: float, context: Context
) -> Steps[Lattice]:
    """A basis of short vectors, longer than `least`, that lead from bottom to bottom."""
    points = np.array([bottom.point for bottom in bottoms])
    trials = _Trials(bottoms, least, rise, len(previous.basis), context)
    yield from trials.add(_candidates(points, previous.basis, least))
    if not len(trials.passed()[0]):
        return previous
    yield from trials.add(sieve(trials.passed()[0], least))
    fractions = yield from _fractions(trials.passed()[0], trials.origins[0], least, context)
    if len(fractions):
        yield from trials.add(fractions)
        yield from trials.add(sieve(trials.passed()[0], least))
    vectors, misfits = trials.passed()
    costs = misfits * points.shape[1] + LENGTH_COST * squares(vectors) / squares(vectors).min()
    order = np.argsort(costs, kind="stable")
    chosen = order[independent(vectors[order], least)]
    return Lattice(vectors[chosen], float(np.sort(misfits[chosen])[len(chosen) // TYPICAL]))


class _Trials:
    """Vectors, and how high they lead from the best bottoms, as shares of a well's depth."""

    def __init__(
        self, bottoms: list[Basin], least: float, rise: float, n_trusted: int, context: Context
    ) -> None:
        best = (sorted(bottoms, key=lambda bottom: bottom.value) * N_PAIRS)[:N_PAIRS]
        self.origins = np.array([bottom.point for bottom in best])
        self._values = np.array([bottom.value for bottom in best])
        self._least, self._rise, self._n_trusted, self._context = least, rise, n_trusted, context
        self._vectors, self._misfits = self.origins[:0], np.empty(0)
        self._strides = np.empty(0)  # the mean squared length of each one's steps

    def add(self, vectors: Floats) -> Steps[None]:
        vectors = _without_repeats(vectors, self._vectors, self._least)
        if not len(vectors):
            return
        most = np.minimum(MAX_STRIDE / np.sqrt(squares(vectors)), MAX_MULTIPLE)
        multiples = np.ceil(most[:, None] * (1 - self._context.random.uniform(N_PAIRS)))
        steps = multiples[:, :, None] * vectors[:, None]
        targets = self.origins + np.stack([steps, -steps])  # whose mean is free of the slope
        points = self._context.space.clip(targets)
        values = yield points.reshape(-1, vectors.shape[1])
        rises = (values.reshape(2, -1, N_PAIRS) - self._values).mean(axis=0)
        valid = (points == targets).all(axis=(0, 3)) & (rises < np.inf)
        means = np.where(valid, rises, 0).sum(axis=1) / np.maximum(valid.sum(axis=1), 1)
        is_tried = valid.any(axis=1)
        self._vectors = np.concatenate([self._vectors, vectors[is_tried]])
        self._misfits = np.append(self._misfits, means[is_tried] / self._rise)
        strides = (multiples**2).mean(axis=1) * squares(vectors)
        self._strides = np.append(self._strides, strides[is_tried])

    def passed(self) -> tuple[Floats, Floats]:
        vectors, misfits = self._vectors, self._misfits
        if not len(misfits):
            return vectors, misfits
        typical = min(self._n_trusted, len(misfits)) // TYPICAL
        curvature = max(np.sort(misfits / self._strides)[typical], 0)  # of the funnel itself
        excess = misfits - curvature * self._strides
        # A vector that is off along one axis of many leads only that much higher.
        passes = excess <= np.sort(excess)[typical] + EXCESS / vectors.shape[1]
        return vectors[passes], misfits[passes]


def _candidates(bottoms: Floats, basis: Floats, least: float) -> Floats:
    """The basis so far, and the shortest differences, with enough of them to span them all."""
    first, second = np.triu_indices(len(bottoms), 1)
    vectors = shortest_first(bottoms[first] - bottoms[second])
    vectors = vectors[squares(vectors) > least**2]
    spanning = np.concatenate([basis, vectors[independent(vectors, least)]])
    # Each bottom's way to its nearest ones, so that a new bottom is heard however far it lies.
    squared = _core.squared_distances(bottoms)
    near = np.argsort(np.where(squared > least**2, squared, np.inf), axis=1, kind="stable")
    links = (bottoms[:, None] - bottoms[near[:, :N_LINKS]]).reshape(-1, bottoms.shape[1])
    if not len(basis):
        return np.concatenate([spanning, links])
    # In a right-angled lattice, a vector's height over the others is free of their errors.
    duals = np.linalg.pinv(spanning[independent(spanning, least)]).T
    return np.concatenate([spanning, links, duals / squares(duals)[:, None]])


def _fractions(vectors: Floats, origin: Floats, least: float, context: Context) -> Steps[Floats]:
    """Few differences may span only every second or third bottom: the best steps between those."""
    random = context.random
    dim, vectors = len(origin), shortest_first(vectors)
    basis = vectors[independent(vectors, least)]
    long = basis[squares(basis) > LONG * squares(basis)[0]]
    if len(basis) < NEARLY_FULL_RANK * dim or not len(long):
        return basis[:0]
    shape = min(FRACTIONS_PER_VARIABLE * dim, 3 ** (len(long) + 1)), len(long)
    parts = 2 + (np.arange(shape[0])[:, None] % 3 == 0)
    shares = random.integers(parts, shape) * (2 * random.integers(2, shape) - 1) / parts
    shares -= np.sign(shares) * (np.abs(shares) > 0.5)  # 2/3 of a period is as good as -1/3
    steps = _without_repeats(shares @ long, basis, least)
    if not len(steps):
        return steps
    values = yield context.space.clip(origin + steps)
    return steps[np.argsort(values, kind="stable")[: 2 + dim // 3]]


def _without_repeats(vectors: Floats, known: Floats, least: float) -> Floats:
    """Those longer than `least` that are, whatever their sign, neither known nor listed earlier."""
    every = np.concatenate([known, vectors])
    lengths = squares(every)
    apart = lengths + lengths[:, None] - 2 * np.abs(every @ every.T)
    is_repeat = np.tril(apart < (REPEAT * least) ** 2, -1).any(axis=1)
    fresh: Floats = vectors[(~is_repeat & (lengths > least**2))[len(known) :]]
    return fresh
