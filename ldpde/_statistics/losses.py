"""Losses, each as one transform of the residuals whose squares then add up to the loss."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ldpde._common.typing import Floats

_LARGEST_SQUARE = 1e300
_LEAST_MEAN = 1e-290  # a mean that has underflowed is very unlikely, and not impossible
_NEGATIVE_MEAN = 1e6  # the deviance for each count by which a mean is below 0
_SERIES_BELOW = 1e-3  # the relative misfit under which the deviance comes from its series
_MAD_TO_DEVIATION = 1.4826  # of a normal distribution

Curve = Callable[[Floats], Floats]

# SciPy's rho(z) of z = (residual / f_scale)**2, and its first and second derivatives.
_RHO: dict[str, tuple[Curve, Curve, Curve]] = {
    "soft_l1": (
        lambda z: 2 * z / (np.sqrt(1 + z) + 1),
        lambda z: (1 + z) ** -0.5,
        lambda z: -0.5 * (1 + z) ** -1.5,
    ),
    "huber": (
        lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
        lambda z: np.maximum(z, 1) ** -0.5,
        lambda z: -0.5 * np.maximum(z, 1) ** -1.5 * (z > 1),
    ),
    "cauchy": (np.log1p, lambda z: 1 / (1 + z), lambda z: -((1 + z) ** -2.0)),
    "arctan": (np.arctan, lambda z: 1 / (1 + z * z), lambda z: -2 * z / (1 + z * z) ** 2),
}
ROBUST_LOSSES = tuple(_RHO)


class Loss(Protocol):
    """Both methods act on each residual alone, in a vector or in rows."""

    def transform(self, residuals: Floats) -> Floats: ...

    def slopes(self, residuals: Floats) -> Floats:
        """The derivatives of the transform, by which the rows of a Jacobian are multiplied."""


class RobustLoss:
    def __init__(self, name: str, f_scale: float) -> None:
        self._name, self._scale = name, f_scale

    def transform(self, residuals: Floats) -> Floats:
        with np.errstate(all="ignore"):
            sizes = self._scale * np.sqrt(_RHO[self._name][0](self._squares(residuals)))
            return np.where(np.isfinite(residuals), np.copysign(sizes, residuals), np.nan)

    def slopes(self, residuals: Floats) -> Floats:
        with np.errstate(all="ignore"):
            z, (rho, first, _) = self._squares(residuals), _RHO[self._name]
            return np.where(z > 0, first(z) * np.sqrt(z / rho(z)), 1)

    def dispersion(self, residuals: Floats, dof: int) -> float:
        """The rise of the loss that one standard error is worth, from the residuals at the fit.

        With the pull psi of each residual, it is sum(psi**2) / dof / mean(psi'), times Huber's
        correction for small samples (Robust Statistics, 1981, section 7.6). For squares that is
        the usual estimate of the variance.
        """
        with np.errstate(all="ignore"):
            z, (_, first, second) = self._squares(residuals), _RHO[self._name]
            pulls, stiffness = residuals * first(z), first(z) + 2 * z * second(z)
            mean = stiffness.mean()
            if dof <= 0 or not mean > 0:
                return np.inf
            correction = 1 + (1 - dof / len(z)) * stiffness.var() / mean**2
            return float(correction * (pulls @ pulls) / dof / mean)

    def _squares(self, residuals: Floats) -> Floats:
        squares: Floats = np.minimum(np.square(residuals / self._scale), _LARGEST_SQUARE)
        return squares


class PoissonLoss:
    """From (mean - counts) * weights to the signed roots of the deviance."""

    def __init__(self, counts: Floats) -> None:
        self._counts = counts
        # With these, plain squares are already near the deviance.
        self.weights: Floats = np.maximum(counts, 1) ** -0.5

    def means(self, residuals: Floats) -> Floats:
        return self._counts + residuals / self.weights

    def transform(self, residuals: Floats) -> Floats:
        with np.errstate(all="ignore"):
            counts, means = self._counts, self.means(residuals)
            u = residuals / self.weights / counts
            series = u * u * (1 / 2 - u * (1 / 3 - u * (1 / 4 - u / 5)))
            ratios = np.maximum(means, _LEAST_MEAN) / counts
            logarithm = np.where(u > -0.5, np.log1p(u), np.log(ratios))
            halves = np.where(np.abs(u) < _SERIES_BELOW, series, np.maximum(u, -1) - logarithm)
            deviances = 2 * np.where(counts > 0, counts * halves, np.maximum(means, 0))
            # A negative mean is no failure, so that descents are led back from it.
            sizes = np.sqrt(deviances - _NEGATIVE_MEAN * np.minimum(means, 0))
            return np.where(np.isfinite(residuals), np.copysign(sizes, residuals), np.nan)

    def slopes(self, residuals: Floats) -> Floats:
        with np.errstate(all="ignore"):
            means, roots = self.means(residuals), self.transform(residuals)
            pulls = np.where(means > 0, residuals / self.weights / means, -_NEGATIVE_MEAN / 2)
            return np.where(roots != 0, pulls / roots / self.weights, 1)


def typical_deviation(residuals: Floats) -> float:
    """The standard deviation of those residuals that are no outliers."""
    return _MAD_TO_DEVIATION * float(np.median(np.abs(residuals)))
