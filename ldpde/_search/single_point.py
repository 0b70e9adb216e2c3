"""The search of a box in which every variable is fixed."""

import numpy as np

from ldpde._jobs.protocol import Findings, Progress, Steps, Task


class SinglePoint:
    def __init__(self, task: Task) -> None:
        self._point = np.empty((1, task.dim))
        self._value = np.full(1, np.inf)

    def run(self) -> Steps[str]:
        self._value = (yield self._point).copy()
        return "converged"

    def progress(self) -> Progress:
        return Progress(n_iter=0, n_optima=int(self._value[0] < np.inf))

    def findings(self) -> Findings:
        found = self._value < np.inf
        points, values = self._point[found], self._value[found]
        every = found[found]
        return Findings(points, values, every, every, points, values, 0.0, smallest_basin=0.0)
