"""The end of a descent, and what is learnt of it if it is among the fits wanted."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats, Indices, Mask
from ldpde._local.levenberg._levenberg import LevenbergMarquardt
from ldpde._search.fits.uncertainty import Uncertainty, analyse

MARGIN = 10  # on the machine's estimate of what is left to gain
LEAST_TIE = 1e-300  # where the value is exactly 0
TIE = 2e-3  # of the variance, or 0.001 in log-likelihood: fits that differ by less are equally good


class Twin(NamedTuple):
    """Its parameter j is `signs[j]` times the fit's parameter `sources[j]`, but for whole turns."""

    point: Floats
    sources: Indices
    signs: Floats


@dataclass(eq=False, slots=True)
class Fit:
    point: Floats
    value: float
    converged: bool  # to within a gain that means nothing statistically
    stalled: bool  # an end that is neither this nor converged was abandoned
    slack: float  # how far the value may be above that of the bottom, for numerical reasons
    tie: float  # a difference of values that means nothing statistically
    scales: Floats
    triangle: Floats  # R, with R'R = J'J
    column_errors: Floats
    machine: LevenbergMarquardt | None  # it holds the Jacobian, so only the best few keep it
    is_sharp: bool = False  # it is at the bottom to within its slack, not merely its tie
    is_on_border: bool = False  # SQP has found it to be a bottom within the constraints
    is_refined: bool = False
    is_finished: bool = False  # all that follows has been looked into
    is_broad: bool = False  # a valley of fits that tie leads away from it
    is_on_continuum: bool = False  # and their values are the same to the last digits
    has_run_off: bool = False  # toward an infinite bound
    jumps: dict[int, tuple[float, float]] = field(default_factory=dict)  # each variable's range
    twins: list[Twin] = field(default_factory=list)  # those that are listed, itself among them
    n_twins: int = 1
    sample: list[Fit] = field(default_factory=list, repr=False)  # other ends in its valley
    uncertainty: Uncertainty | None = None

    @classmethod
    def of(cls, machine: LevenbergMarquardt) -> Fit:
        return cls(
            machine.point.copy(),
            machine.value,
            machine.converged,
            machine.stalled,
            MARGIN * machine.slack,
            max(TIE * machine.variance, LEAST_TIE),
            machine.scales,
            machine.triangle,
            machine.column_errors,
            machine,
            is_sharp=machine.promise <= machine.slack,
        )

    def move_to(self, other: Fit) -> None:
        """Take over what a better descent to this fit has found."""
        self.point, self.value, self.slack = other.point, other.value, other.slack
        self.converged, self.stalled, self.tie = other.converged, other.stalled, other.tie
        self.scales, self.triangle, self.machine = other.scales, other.triangle, other.machine
        self.column_errors, self.uncertainty = other.column_errors, other.uncertainty
        self.is_sharp = other.is_sharp
        self.is_refined, self.is_finished, self.twins = other.is_refined, False, []

    def analysed(self, is_real: Mask) -> Uncertainty:
        if self.uncertainty is None:
            self.uncertainty = analyse(self.triangle[:, is_real], self.column_errors[is_real])
        return self.uncertainty

    def errors(self, is_real: Mask) -> Floats:
        """For residuals of variance 1. Those of integers are 0."""
        errors = np.zeros(len(is_real))
        errors[is_real] = self.analysed(is_real).errors
        return errors
