"""DE/isolated/1: individuals migrate to the most isolated one."""

from dataclasses import dataclass

import numpy as np

from ldpde import _core
from ldpde._api.arguments import refusing_unknown
from ldpde._common.typing import Floats, Indices
from ldpde._jobs.protocol import Steps
from ldpde.baselines._de import DESearch
from ldpde.baselines._estimator import Baseline, documented_baseline

N_NEIGHBORS = 5  # Nd
PATIENCE = 150  # Nw: trials rejected in a row, after which DE/rand/1 takes over until one wins
DEFAULT_BATCH = 20


class IsolatedSearch(DESearch):
    """Each trial must see the winners before it, or all would migrate to one place at once.

    So a batch holds the next trials on the guess that none wins, and those after the first winner
    are discarded.
    """

    scale = 0.9
    n_rejected = 0
    next_parent = 0
    _squared: Floats
    _most_isolated: int

    def generation(self) -> Steps[None]:
        most = self.task.batch_size or DEFAULT_BATCH
        for start in range(0, self.size, most):
            yield from self.attempt(min(most, self.size - start))

    def attempt(self, count: int) -> Steps[None]:
        rows = np.arange(self.next_parent, self.next_parent + count) % self.size
        donors = self.isolated_donors(count) if self.n_rejected < PATIENCE else self.donors()[rows]
        trials = self.breed(self.points.take(rows, axis=0), self.points, donors)
        trial_values = yield trials
        won = trial_values <= self.values[rows]
        first = won.argmax()
        if won[first]:
            self.points[rows[first]], self.values[rows[first]] = trials[first], trial_values[first]
            self.next_parent, self.n_rejected = rows[first] + 1, 0
        else:
            self.next_parent, self.n_rejected = rows[-1] + 1, self.n_rejected + count

    def isolated_donors(self, count: int) -> Indices:
        """The most isolated as the base; each difference joins a random one to a near neighbour."""
        if self.n_rejected == 0:  # else nothing has moved
            self._squared = _core.squared_distances(self.points)
            self._squared.ravel()[:: self.size + 1] = np.inf
            self._most_isolated = int(self._squared.min(axis=0).argmax())
        n_near = min(N_NEIGHBORS, self.size - 1)
        heads, ranks = np.divmod(self.task.random.integers(self.size * n_near, count), n_near)
        near = _core.neighbors(self._squared[heads], n_near, skip_self=False)
        donors = np.empty((count, 3), dtype=np.intp)
        donors[:, 0], donors[:, 1] = self._most_isolated, heads
        donors[:, 2] = near[np.arange(count), ranks]
        return donors


@documented_baseline
@refusing_unknown
@dataclass(kw_only=True, repr=False, eq=False)
class IsolatedDE(Baseline):
    """DE/isolated/1 (Otani et al., 2013): the base is the individual farthest from any other.

    `batch_size=1` is the published algorithm. Larger batches, by default 20, are quicker but
    waste the evaluations that follow a batch's first winner.
    """

    _search = IsolatedSearch

    batch_size: int | None = None
