"""The best evaluation of a run, which is reported even if the search never took it in."""

import math
from collections.abc import Callable

import numpy as np

from ldpde._common.typing import Floats
from ldpde._problem._values import least_below, norms
from ldpde._run.evaluation.request import Part


class Best:
    """`reduce` gives a value for what f returned; a vector counts by its norm."""

    def __init__(self, sign: float, reduce: Callable[[Floats], Floats]) -> None:
        self._sign, self._reduce = sign, reduce
        self.point: Floats | None = None
        self.value = math.nan
        self.typical_value = math.nan  # the median of the first finite values
        self._score = math.inf

    def note(self, points: Floats, part: Part) -> None:
        rows, values, sign = part[0], self._reduce(part[1]), self._sign
        if values.ndim == 2:
            values = norms(values)
        if (best := least_below(values, sign, self._score)) < 0:
            return
        if self.point is None:
            finite = np.sort(values[np.isfinite(values)])
            self.typical_value = float(finite[len(finite) // 2])
        self.value, self.point = float(values[best]), points[rows[best]].copy()
        self._score = sign * self.value
