"""One repeated evaluation, which shows whether f is a function of the point alone."""

from collections.abc import Callable

import numpy as np

from ldpde._common.typing import Floats

# Sums differ by rounding when a vectorised f meets the point in a batch of another size.
_ROUNDING = 1e-12
# A steep f magnifies that, but no search minds this share of the spread of its values.
_HARMLESS = 1e-9


class NoiseCheck:
    """Picks the best point of the first batch that has one, to ride along with the next batch."""

    def __init__(self) -> None:
        self.point: Floats | None = None
        self.values: list[float] = []
        self._margin = 0.0

    def pick(self, points: Floats, raw: Floats, sign: float) -> None:
        (finite,) = np.nonzero(np.isfinite(raw))
        if finite.size:
            best = finite[(sign * raw[finite]).argmin()]
            self.point, self.values = points[best].copy(), [float(raw[best])]
            first, typical = self.values[0], float(np.sort(raw[finite])[finite.size // 2])
            self._margin = max(
                _ROUNDING * abs(first), _ROUNDING * abs(typical), _HARMLESS * abs(typical - first)
            )

    def warning(self, show: Callable[[Floats], str]) -> str | None:
        if self.point is None or len(self.values) < 2:
            return None
        first, second = self.values
        if abs(first - second) <= self._margin:
            return None
        return (
            f"f gave two values, {first!r} and {second!r}, at the same point {show(self.point)}. "
            "If f is noisy, pass noisy=True; otherwise lucky values are taken for optima."
        )
