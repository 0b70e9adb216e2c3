"""The map between the user's box and the coordinates in which its free variables are searched."""

from typing import Any

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._problem.memo import keys_of
from ldpde._problem.variables._scaling import Scaling
from ldpde._problem.variables.bounds import read_variables
from ldpde._problem.variables.limits import check_dimension
from ldpde._problem.variables.points import read_x0
from ldpde._problem.variables.space import Space, wrap

# The unit interval of a periodic variable runs this share of a period past each end of its range,
# so that every point has an image well inside it, and descents cross the seam.
_OVERLAP = 0.25
_HORIZON = 1e100  # stands for an infinite bound, in units of the range's nominal reach
_NOMINAL_REACH = 10.0  # of an infinite range, in the user's units or in those of its other bound
_LARGEST = 1e300

__all__ = ["Box", "wrap"]


class Box:
    """The unit interval is uniform in a variable, or in its logarithm.

    An integer variable with k values takes k cells of equal width in it, and a periodic variable
    one and a half periods. If the box is `centred`, the interval of each other variable is moved
    so that its point nearest to the user's 0 is 0, and its bounds may be infinite (see `Space`).
    """

    def __init__(self, bounds: Any, integrality: Any = None, *, centred: bool = False) -> None:
        self.variables = variables = read_variables(bounds, integrality)
        self.bounds, self.is_integer = variables.bounds, variables.is_integer
        self.names, self.is_centred = variables.labels, centred
        self.is_free: Mask = self.bounds[:, 0] < self.bounds[:, 1]
        self.dim = int(self.is_free.sum())
        check_dimension(self.dim)
        free = self.is_free
        self._is_log, self._is_periodic = variables.is_log & free, variables.is_periodic & free

        self.linear_bounds = self.to_linear(self.bounds.T).T
        is_open = np.isinf(self.bounds.T)
        for index in np.flatnonzero(is_open.any(axis=0) & (not centred))[:1]:
            raise ValueError(
                f"The bounds of {variables.mention(index)} must be finite for this search, which "
                "spreads a population over the box. The default search takes infinite ones."
            )
        is_plain = ~(self.is_integer | self._is_log | self._is_periodic)
        nearest = np.clip(0.0, *self.linear_bounds.T)
        reach = _NOMINAL_REACH * np.clip(np.abs(nearest), 1, _LARGEST / _HORIZON)
        horizons = _HORIZON / _NOMINAL_REACH * reach
        self.linear_bounds = np.where(is_open, [-horizons, horizons], self.linear_bounds.T).T
        low, high = self.linear_bounds.T
        overlap = _OVERLAP * (high - low) * self._is_periodic
        width = (high - low + self.is_integer + 2 * overlap) * free
        width = np.where(is_open.any(axis=0), reach * is_open.sum(axis=0), width)
        is_centred = is_plain & free & centred
        self._origin = np.where(is_centred, nearest, low - overlap)
        # Where rounding would keep 1 from reaching the upper bound, overshoot and clip.
        falls_short = ((low + width < high) & ~is_centred) | (free & (width == 0))
        self._width = np.where(falls_short, np.nextafter(width, np.inf), width)
        self.width: Floats = self._width  # (n_variables,): the user's length of a search's 1
        with np.errstate(all="ignore"):
            ends = np.where(is_centred, (self.linear_bounds.T - self._origin) / width, [[0], [1]])
        kinds = self.is_integer, self._is_log, self._is_periodic
        limits = np.where(is_open.T, self.linear_bounds, self.bounds)
        self._scale = Scaling(limits, ends, self._origin, self._width, *kinds)
        self._exact: dict[bytes, Floats] = {}
        masks = {"integer": self.is_integer, "log": self._is_log, "periodic": self._is_periodic}
        self.kinds = {kind: np.flatnonzero(mask).tolist() for kind, mask in masks.items()}

        whole, widths = self.is_integer[free], self._width[free]
        self.grid: Floats = whole / np.where(whole, width[free], 1)
        # The length of a period in the unit interval, or 0.
        self.period: Floats = self._is_periodic[free] / (1 + 2 * _OVERLAP)
        with np.errstate(over="ignore"):
            shift = np.where(is_centred, nearest, low)
            self.space = Space(
                ends[0, free],
                ends[1, free],
                zero=np.where(is_plain, 0 - shift, np.nan)[free] / widths,
                offset=(np.abs(shift) + self._is_log)[free] / widths,
                grid=self.grid,
                period=self.period,
                unit=1 / widths,
                is_open=is_open[:, free],
            )

    def description(self) -> dict[str, Any]:
        """The names and kinds of the variables, for JSON. It is empty for plain bounds."""
        described = {
            "names": list(self.variables.names or ()),
            "log": self.kinds["log"],
            "periodic": self.kinds["periodic"],
        }
        return {key: value for key, value in described.items() if value}

    def to_user(self, unit: Floats) -> Floats:
        """A new array of points within the bounds."""
        points = self._scale(unit)
        if self._exact:
            for row, key in enumerate(keys_of(unit)):
                if key in self._exact:
                    points[row] = self._exact[key]
        return points

    def to_unit(self, points: Floats) -> Floats:
        """Whole numbers go to the middle of their cells, and angles to their middle image."""
        offsets = self.to_linear(points) - self._origin + self.is_integer / 2
        unit: Floats = offsets[:, self.is_free] / self._width[self.is_free]
        return np.ascontiguousarray(self.space.clip(unit))

    def stretch(self, points: Floats) -> Floats:
        """d user / d unit of the free variables at the user's points: (n, dim), or (dim,) at one.

        Derivatives by the free variables, times this, are derivatives in the unit box.
        """
        factors: Floats = (np.where(self._is_log, points, 1) * self._width)[..., self.is_free]
        return factors

    def differences(self, points: Floats, others: Floats) -> Floats:
        """The user's `points - others` in the unit box, the short way round a period."""
        steps = (self.to_linear(points) - self.to_linear(others))[..., self.is_free]
        return wrap(steps / self._width[self.is_free], self.period)

    def to_linear(self, points: Floats) -> Floats:
        """The user's points, with the logarithm in place of each logarithmic variable."""
        linear = np.array(points, dtype=float)
        linear[..., self._is_log] = np.log(linear[..., self._is_log])
        return linear

    def from_linear(self, linear: Floats) -> Floats:
        """The inverse of `to_linear`, to within rounding; it reaches the bounds exactly."""
        points, is_log = np.array(linear, dtype=float), self._is_log
        logs, (low, high) = points[..., is_log], self.bounds[is_log].T
        log_low, log_high = self.linear_bounds[is_log].T
        inner = np.exp(logs.clip(log_low, log_high)).clip(low, high)
        points[..., is_log] = np.where(
            logs <= log_low, low, np.where(logs >= log_high, high, inner)
        )
        return points

    def adopt_x0(self, x0: Any) -> Floats:
        """The starting points in the unit box; `to_user` gives them back to the last bit."""
        points = read_x0(x0, self.variables)
        unit = self.to_unit(points)
        rounded = (self._scale(unit) != points).any(axis=1)
        if rounded.any():
            self._exact = dict(zip(keys_of(unit[rounded]), points[rounded], strict=True))
        return unit
