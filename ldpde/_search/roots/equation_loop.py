"""The one loop, as every search that solves equations begins and runs it."""

from typing import Any

import numpy as np

from ldpde._jobs.protocol import Steps, Task
from ldpde._local.roots._system import System
from ldpde._local.roots.system import Point
from ldpde._problem.variables.space import TINY
from ldpde._search.archive import Archive
from ldpde._search.loop import Loop
from ldpde._search.roots.plain import PlainDescents, check_jacobian, evaluated
from ldpde._search.starts import Sampler

FEW_VALUES = 3  # in the first sample: a function that fails so often gets a descent from each
MAX_GIVEN = 50  # starts that all get a descent; a journal may bring thousands
SOLVED = 1e-8  # of their median residuals: beyond that number, such a start still gets one
CELLS = 20  # for each factor of e in a variable; of many starts, one in each cell counts
UNFINISHED_SHARE = 2.0  # more running descents take less time each, and learn less from each other


class EquationLoop(Loop):
    """After `begin`, the system knows its number of equations, and has no wrong Jacobian."""

    def __init__(self, task: Task, system: System, archive: Archive[Any], sampler: Sampler) -> None:
        super().__init__(task, archive, sampler, UNFINISHED_SHARE)
        self.system, self.plain = system, PlainDescents(task, system, sampler)
        self.first: list[Point] = []  # all the points that had residuals, at the beginning
        self.starts: list[Point] = []  # those of them from which a descent is due
        self.has_dropped_jacobian = False

    def run(self) -> Steps[str]:
        steps = super().run()
        answer: Any = None
        try:
            while True:
                # What is computed from failed evaluations is checked where it matters. The setting
                # must not span a yield, or it would reach the user's function.
                with np.errstate(all="ignore"):
                    question = steps.send(answer)
                answer = yield question
        except StopIteration as end:
            return str(end.value)
        except _NoFiniteValue:
            return "no_finite_value"

    def begin(self) -> Steps[None]:
        given = yield from evaluated(self.system, self.task.x0)
        sample = [] if self.task.smallest_basin == 1 else (yield from self.plain.first_values())
        if not self.system.n_equations:
            raise _NoFiniteValue
        self.first = given + sample
        self.starts = _best_of(given) + (sample if len(sample) < FEW_VALUES else [])
        self.has_dropped_jacobian = yield from check_jacobian(self.system, self.first)


def _best_of(starts: list[Point]) -> list[Point]:
    if len(starts) <= MAX_GIVEN:
        return starts
    residuals = np.abs([start.residuals for start in starts])
    errors = np.nan_to_num(residuals / np.median(residuals, axis=0)).max(axis=1)
    order = np.argsort(errors, kind="stable")
    points = np.array([start.x for start in starts])[order]
    least = SOLVED * np.median(np.abs(points), axis=0) + TINY
    cells = np.rint(CELLS * np.arcsinh(points / least))
    rows = order[np.sort(np.unique(cells, axis=0, return_index=True)[1])]
    return [starts[row] for row in rows[: max(MAX_GIVEN, (errors[rows] < SOLVED).sum())]]


class _NoFiniteValue(Exception):
    """Ends the loop before it has stages."""
