"""What a fit minimises, and how much of a rise in that is significant."""

import math

import numpy as np

from ldpde._common.typing import Floats
from ldpde._statistics.losses import Loss, PoissonLoss, RobustLoss, typical_deviation
from ldpde._statistics.rejection import significant_rise


class Measure:
    """A sum of squares. With `is_absolute`, the residuals are known to have the variance 1."""

    name = "sum of squares"
    loss: Loss | None = None
    needs_curvature = False  # whether the Jacobian of the residuals is too little for the errors

    def __init__(self, is_absolute: bool) -> None:
        self.is_absolute = is_absolute

    def dispersion(self, value: float, dof: int) -> float:
        """The rise above a fit of this value that a change by one standard error causes."""
        return 1.0 if self.is_absolute else value / dof if dof > 0 else math.inf

    def greatest_accepted(self, least: float, level: float, n_parameters: int, dof: int) -> float:
        """The edge of the likelihood-ratio region of so many parameters."""
        if (dispersion := self.dispersion(least, dof)) == math.inf:
            return least
        return least + dispersion * self.significant_rise(level, n_parameters, dof)

    def significant_rise(self, level: float, n_parameters: int, dof: int) -> float:
        return significant_rise(level, n_parameters, None if self.is_absolute else dof)

    def chi_square(self, value: float) -> float:
        return value

    def misfit(self, value: float, n_data: int) -> float:
        """-2 log likelihood, up to a constant. It is lmfit's, for an unknown level of noise."""
        chi_square = max(self.chi_square(value), 1e-250 * n_data)
        return n_data * math.log(chi_square / n_data) if n_data else math.nan

    def noise(self, value: float, dof: int) -> float:
        """The standard deviation of a new residual."""
        return math.sqrt(self.dispersion(value, dof))


class LossMeasure(Measure):
    """It is shown all residuals, and keeps the best, from which the noise is judged."""

    loss: Loss
    needs_curvature = True

    def __init__(self, loss: Loss, is_absolute: bool) -> None:
        super().__init__(is_absolute)
        self.loss, self.residuals, self._least = loss, np.full(1, np.nan), math.inf

    def reduce(self, rows: Floats) -> Floats:
        """The value for each row of residuals."""
        if not np.isfinite(rows).any():
            return np.full(len(rows), np.nan)
        with np.errstate(over="ignore"):
            values: Floats = np.square(self.loss.transform(rows)).sum(axis=1).clip(max=1e300)
        best = np.where(values < self._least, values, np.inf).argmin()
        if values[best] < self._least:
            self.residuals, self._least = rows[best].copy(), values[best]
        return values


class Robust(LossMeasure):
    """No robust loss is a likelihood, so its dispersion always comes from the residuals."""

    loss: RobustLoss

    def __init__(self, name: str, f_scale: float) -> None:
        super().__init__(RobustLoss(name, f_scale), is_absolute=False)
        self.name = f"{name} loss"

    def dispersion(self, value: float, dof: int) -> float:
        return self.loss.dispersion(self.residuals, dof)

    def chi_square(self, value: float) -> float:
        return float(self.residuals @ self.residuals)

    def noise(self, value: float, dof: int) -> float:
        return typical_deviation(self.residuals)


class Deviance(LossMeasure):
    name = "deviance"
    loss: PoissonLoss

    def __init__(self, counts: Floats) -> None:
        super().__init__(PoissonLoss(counts), is_absolute=True)

    def misfit(self, value: float, n_data: int) -> float:
        return value


class Likelihood(Measure):
    name = "negative log-likelihood"
    needs_curvature = True

    def __init__(self) -> None:
        super().__init__(is_absolute=True)

    def dispersion(self, value: float, dof: int) -> float:
        return 0.5

    def chi_square(self, value: float) -> float:
        return math.nan

    def misfit(self, value: float, n_data: int) -> float:
        return 2 * value
