"""What a search is told of a model, and what it learns."""

import math
from collections.abc import Callable

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.protocol import Steps
from ldpde._local.levenberg._levenberg import LevenbergMarquardt
from ldpde._search.fits.coordinates import Coordinates
from ldpde._search.fits.noise import measure_noise
from ldpde._search.fits.structure import Structure

BETTER = 0.5  # the noise is measured again at a fit with this share of the value at the last one
# It is relative to the model's size, so it is also measured again once that seems so many times
# larger. Differences that are too short for a rounded model show no size at all.
LARGER = 3
# A column of the user's Jacobian is wrong if it misses the differences by this share of their norm
# and by so many times their error.
WRONG_SHARE, WRONG_MARGIN = 0.05, 100


class Model:
    """`jacobian` gives the user's, by the real variables, or None where it does not apply."""

    def __init__(
        self,
        coordinates: Coordinates,
        is_real: Mask,
        jacobian: Callable[[Floats], Floats | None] | None = None,
    ) -> None:
        self.coordinates, self.jacobian = coordinates, jacobian
        self.structure = Structure(is_real)
        self.noise = 0.0  # relative
        self.wrong_columns: list[int] = []  # of the user's Jacobian, which is then dropped
        self._noise_measured_at = self._magnitude = math.inf

    def check_noise(self, machine: LevenbergMarquardt) -> Steps[None]:
        """At the end of a descent, if that is much better than the last one checked."""
        is_larger = self.noise > 0 and machine.magnitude > LARGER * self._magnitude
        if machine.value < (1 if is_larger else BETTER) * self._noise_measured_at:
            noise = yield from measure_noise(machine.point, machine.scales, machine.magnitude)
            if machine.value < self._noise_measured_at:  # others may have measured meanwhile
                self.noise, self._noise_measured_at = noise, machine.value
                self._magnitude = machine.magnitude
                self.structure.allow_for(noise)

    def check_jacobian(self, machine: LevenbergMarquardt, point: Floats) -> None:
        """Set the user's Jacobian beside the central differences at the end of a descent."""
        given = self.jacobian(point) if self.jacobian else None
        if given is not None:
            measured = machine.jacobian
            allowed = WRONG_SHARE * np.linalg.norm(measured, axis=0)
            allowed += WRONG_MARGIN * machine.column_errors
            (wrong,) = np.nonzero(np.linalg.norm(given - measured, axis=0) > allowed)
            if len(wrong):
                self.jacobian, self.wrong_columns = None, wrong.tolist()
