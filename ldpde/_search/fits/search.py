"""The default search, with Levenberg-Marquardt as its local method and starts that suit a model.

The archive, the reviews and the stopping rule are those of `auto`. The stages that sample the
values alone are left out: with the residuals, a whole descent costs less than one of their rounds.
"""

import math
from collections.abc import Callable

from ldpde._jobs.protocol import Progress, Steps, Task
from ldpde._local.basin import Basin
from ldpde._local.tolerances import Tolerances
from ldpde._search.audit import Verdict
from ldpde._common.typing import Floats
from ldpde._local.descent import descend
from ldpde._search.fits.descent import FitDescents
from ldpde._search.fits.model import Model
from ldpde._search.fits.starts import GivenFitStarts, Independent
from ldpde._search.fits.twins import Twins
from ldpde._search.minima.archive import BasinArchive
from ldpde._search.minima.search import MinimaSearch
from ldpde._search.minima.stages.multistart import Multistart
from ldpde._search.minima.state import SearchState
from ldpde._search.scheduler import Account

# Of the independent descents that a scalar function needs. These reach further, since they solve
# for the linear parameters and replace dead terms.
EFFORT, EFFORT_FOR_WORSE_FITS = 0.3, 1
WARINESS = 5  # an end that surprises has had several new terms tried on it already
# Where a model has missed the data, its parameters are undetermined and descents end at once. So a
# best fit with such parameters needs as many returns as so many more answers would.
UNDETERMINED_ANSWERS = 15
# Fits to measured data tie only by symmetry, which `twins` explores. Exact fits are roots, and any
# number of those may be unrelated. They need so many more, as do fits that have shown such a rival.
RIVAL_ANSWERS = 12
# A sum of squares has a natural zero, so fits tie by their own values, which is in their slack. The
# depth of the landscape adds only this share of itself.
RELATIVE_TOLERANCE = 1e-22


class FitTolerances(Tolerances):
    def __init__(self, tol: float | None) -> None:
        super().__init__(tol)
        self._relative = RELATIVE_TOLERANCE


class FitState(SearchState):
    def __init__(
        self, task: Task, model: Model, limit_for: Callable[[float], float] | None
    ) -> None:
        self._limit_for = limit_for
        self.wants_worse = bool(limit_for) or task.keep != "global"
        super().__init__(task)
        self.method = FitDescents(self, model)
        self.end_values: list[float] = []  # of the independent descents

    def make_tolerances(self) -> Tolerances:
        return FitTolerances(self.task.tol)

    def make_archive(self) -> BasinArchive:
        return BasinArchive(self, self.task.keep, self._limit_for)


class FitSearch(MinimaSearch):
    """`limit_for` maps the least sum of squares to the greatest one that is still wanted."""

    state: FitState

    def __init__(
        self, task: Task, model: Model, limit_for: Callable[[float], float] | None = None
    ) -> None:
        self.model, self._limit_for = model, limit_for
        super().__init__(task, audit_opens=10)

    def make_state(self, task: Task) -> FitState:
        return FitState(task, self.model, self._limit_for)

    def accounts(self) -> dict[str, Account]:
        state = self.state
        self._twins = Twins(state, self.model)
        return {
            "x0": Account(Multistart(state, GivenFitStarts(state, self.samples))),
            "multistart": Account(Multistart(state, Independent(state, self.model))),
            "twins": Account(self._twins),
        }

    def descend_plainly(self, start: Floats, is_over_decades: bool) -> Steps[Verdict]:
        end = yield from descend(self.state, Basin(start, math.nan, 0.01))
        self.state.end_values.append(end.value)
        return (yield from self.state.judge(end))

    def progress(self) -> Progress:
        return super().progress()._replace(n_iter=len(self.state.end_values))
