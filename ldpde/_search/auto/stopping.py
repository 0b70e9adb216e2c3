"""How many global optima are probably missing, and when to stop looking for them."""

import math
from collections import deque

from ldpde._search.auto.archive import MAX_NOT_ISOLATED
from ldpde._search.auto.stages.funnels import Funnels
from ldpde._search.auto.state import SearchState

# Evaluations for each variable that a search spends after its last new global optimum.
PATIENCE_WHEN_MAPPED = 1200
PATIENCE = 25_000
MAX_LATE_BASINS = 3  # a landscape is mapped if the later half of the run met no more new ones


class Stopping:
    def __init__(self, state: SearchState, funnels: Funnels) -> None:
        self._state, self._funnels = state, funnels
        self._n_discoveries = self._n_entered = 0
        self._last_discovery = self._last_isolated = 0
        self._entries = deque([0], maxlen=MAX_LATE_BASINS + 1)  # when the last basins were new

    def n_missing(self) -> float:
        """Chao's estimate, corrected for bias, from how many searches came to each optimum."""
        archive = self._state.archive
        if not archive.isolated:
            return math.inf
        if not len(archive.optima):
            return math.nan
        visits = [archive.visits(basin) for basin in archive.optima]
        once, twice = visits.count(1), visits.count(2)
        # Those that only differences have found are among the unseen that the formula counts.
        return max(
            once * (once - 1) / (2 * (twice + 1)) - visits.count(0), once / (once + twice + 1)
        )

    def reason(self) -> str | None:
        archive, spent, dim = self._state.archive, self._state.spent, self._state.dim
        if len(archive.discoveries) > self._n_discoveries:
            self._n_discoveries, self._last_discovery = len(archive.discoveries), spent
        self._entries.extend([spent] * (archive.n_entered - self._n_entered))
        self._n_entered = archive.n_entered
        if archive.isolated:
            self._last_isolated = spent
        elif (
            len(archive.optima) >= MAX_NOT_ISOLATED // 2
            or spent > 2 * self._last_isolated + PATIENCE_WHEN_MAPPED * dim
        ):
            return "not_isolated"
        quiet = spent - self._last_discovery
        if quiet > max(PATIENCE * dim, 2 * self._last_discovery) or (
            quiet > max(PATIENCE_WHEN_MAPPED * dim, self._last_discovery) and self._is_mapped()
        ):
            return "converged" if archive.isolated else "not_isolated"
        return None

    def _is_mapped(self) -> bool:
        """Whether new basins have become rare, and every global one has been come upon twice."""
        optima = self._state.archive.optima
        if not len(optima) or self._entries[0] > self._state.spent / 2:
            return False
        # Samples keep leading to the smooth basins, and say nothing of what lies among wells.
        if self._state.smoothness.may_be_rugged and not self._funnels.rules_out_wells:
            return False
        return all(self._state.archive.visits(basin) >= 2 for basin in optima)
