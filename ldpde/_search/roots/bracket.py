"""Closing in on a change of sign, whether it is a root or a pole.

The function (x - z) / (a x + b) through the last three points has one zero and one pole, and just
one of the two lies in the bracket. Going there converges as fast to a pole as to a root. As in
Brent's method, a step that does not halve the one before the last gives way to bisection.
"""

import math
from collections.abc import Callable

import numpy as np

from ldpde._jobs.protocol import Steps

Value = tuple[float, float]  # x, and f there


def close_in(low: Value, high: Value, resolution: Callable[[float], float]) -> Steps[Value]:
    """The end of the last bracket with the smaller value, or a point where f is 0 or fails."""
    latest = [low, high]
    steps = [math.inf, math.inf]
    while (width := high[0] - low[0]) > 2 * (least := resolution(max(-low[0], high[0]))):
        x = _zero_or_pole(latest, low[0], high[0])
        if not abs(x - latest[-1][0]) < steps[-2] / 2:
            x = low[0] + width / 2
        x = min(max(x, low[0] + least), high[0] - least)
        value = (yield np.array([[x]])).item()
        if value in (0, math.inf):
            return x, value
        steps.append(abs(x - latest[-1][0]))
        latest = [*latest[-2:], (x, value)]
        low, high = ((x, value), high) if (value > 0) == (low[1] > 0) else (low, (x, value))
    return low if abs(low[1]) <= abs(high[1]) else high


def _zero_or_pole(latest: list[Value], low: float, high: float) -> float:
    """NaN if neither lies between low and high."""
    if len(latest) < 3:
        (a, fa), (b, fb) = latest
        return a + (b - a) * min(max(fa / (fa - fb), 0.1), 0.9)
    (a, fa), (b, fb), (c, fc) = latest
    slope_a, slope_b = (fa - fc) / (a - c), (fb - fc) / (b - c)
    # The pole of the interpolant; its zero is the pole of that through the reciprocals.
    for first, second in (slope_a / fa, slope_b / fb), (slope_a, slope_b):
        if first != second:
            x = c + (first * (a - c) - second * (b - c)) / (first - second)
            if low <= x <= high:
                return x
    return math.nan
