"""The course of a run, a row for each change."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ldpde._jobs.protocol import Progress

Rows: TypeAlias = NDArray[np.void]

_ROW = np.dtype(
    [
        ("n_iter", np.int64),
        ("n_evals", np.int64),
        ("best", np.float64),
        ("n_optima", np.int64),
        ("low_density_share", np.float64),
    ]
)


class History:
    def __init__(self) -> None:
        self._rows: Rows = np.empty(16, _ROW)
        self._length = 0
        self._last = (-1, -1, 0)
        self._best = math.nan

    def note(self, progress: Progress, n_evals: int, best: float, *, final: bool = False) -> None:
        n_iter, n_optima, share = progress[:3]
        last_iter, last_optima, last_evals = self._last
        is_better = best != self._best and not math.isnan(best)
        is_new = is_better or n_iter != last_iter or n_optima != last_optima
        if not (is_new or (final and n_evals > last_evals)):
            return
        if self._length == len(self._rows):
            self._rows = np.concatenate([self._rows, np.empty_like(self._rows)])
        self._rows[self._length] = n_iter, n_evals, best, n_optima, share
        self._length += 1
        self._last, self._best = (n_iter, n_optima, n_evals), best

    def rows(self) -> Rows:
        """A view, since a callback may ask after every batch; a written row never changes."""
        view = self._rows[: self._length]
        view.flags.writeable = False
        return view
