"""What a search is told of a model, and what it learns: its structure, periods and noise."""

import math

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import with_details, with_jacobian
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.levenberg._differences import geometry_of
from ldpde._local.levenberg._levenberg import LevenbergMarquardt
from ldpde._problem.derivatives.comparison import wrong_columns
from ldpde._search.fits.coordinates import Coordinates
from ldpde._search.fits.noise import measure_noise
from ldpde._search.fits.structure import Structure
from ldpde._statistics.losses import Loss

BETTER = 0.5  # of the value at which the noise was last measured: it is then measured again
LARGER = 3  # the same, for the model's size, which too short differences of a rounded model hide
CHANGE = 0.3  # of its magnitude, by which a parameter moves at most when the structure is examined
MAX_HALVINGS = 8  # of those moves, to keep them within the constraints
REPEATS = 1e-6  # of the change over one radian: a smaller change over a whole turn is none
VISIBLE_TURN = 1e-3  # of the largest residual: a change over one radian that can show a period
ERROR_MARGIN = 10  # on the errors of the differences with which a user's Jacobian is compared
SPACINGS_PER_FEATURE = 1e3  # central differences that span a peak's width, or a radian
FINE = 1e-4  # of a variable's scale: a feature that is narrower needs narrower differences
TURN = 2 * math.pi


class Model:
    def __init__(self, task: Task, coordinates: Coordinates, loss: Loss | None) -> None:
        self.task, self.random = task, task.random
        self.space = space = task.space
        self.coordinates, self.loss = coordinates, loss
        self.is_real = space.grid == 0
        self.structure = Structure(space.dim, coordinates.has_constraints)
        self.period = space.period.copy()  # declared, or found to be one turn
        self._fineness = np.ones(space.dim)
        self.geometry = geometry_of(space, self.period, self._fineness)
        self.noise = 0.0  # relative
        self.has_jacobian = task.has_jacobian
        self.wrong_columns: list[int] = []  # of the user's Jacobian, which is then dropped
        self._noise_measured_at = self._magnitude = math.inf
        self._may_turn = space.has_zero & (
            space.high - space.low >= TURN * space.unit * (1 - 1e-12)
        )

    def evaluate(self, points: Floats) -> Steps[tuple[Floats, Floats]]:
        """The values, and the residuals whose squares add up to them."""
        values, residuals = yield from with_details(points)
        return values, self.transformed(residuals)

    def transformed(self, raw: Floats) -> Floats:
        if self.loss is None:
            return raw
        residuals, data = raw.copy(), slice(-1 if self.coordinates.has_constraints else None)
        if not np.isnan(raw).all():  # or their number may be unknown
            residuals[..., data] = self.loss.transform(raw[..., data])
        return residuals

    def jacobian(self, point: Floats, is_raw: bool = False) -> Steps[Floats | None]:
        """The user's, or None where it does not apply."""
        jacobian = yield from with_jacobian(point, len(point))
        if jacobian is not None and self.loss and not is_raw:
            data = slice(-1 if self.coordinates.has_constraints else None)
            _, (raw,) = yield from with_details(point[None])
            jacobian[data] *= self.loss.slopes(raw[data])[:, None]
        return jacobian

    def examine(self, point: Floats) -> Steps[None]:
        space = self.space
        sizes = space.magnitude(point, 0)
        sizes = np.minimum(np.where(sizes > 0, sizes, space.unit), space.high - space.low)
        steps = CHANGE * sizes * space.inward(point) * (1 + self.random.uniform(space.dim)) / 2
        if self.coordinates.has_constraints:  # a projection would make everything interact
            for _ in range(MAX_HALVINGS):
                is_met = self.coordinates.meet_constraints(space.clip(point + 2 * np.diag(steps)))
                steps[~is_met] *= -0.5
            steps /= 2
        # The middle of an integer's move must be a whole number too.
        cells = 2 * np.where(self.is_real, 1, space.grid)
        whole = np.copysign(cells * np.ceil(np.abs(steps) / cells), steps)
        yield from self.structure.examine(
            point, space.clip(point + np.where(self.is_real, steps, whole))
        )

    def look_for_turns(self, point: Floats) -> Steps[None]:
        """An angle that is not declared periodic has false minima on its bounds, and many twins."""
        space = self.space
        for j in np.flatnonzero(self._may_turn & ~self.structure.is_linear):
            probes = np.tile(point, (3, 1))
            first = max(space.low[j], min(point[j], space.high[j] - TURN * space.unit[j]))
            probes[:, j] = first + space.unit[j] * np.array([0, 1, TURN])
            values, residuals = yield from with_details(space.clip(probes))
            radian, turn = np.abs(residuals[1:] - residuals[0]).max(axis=1)
            if values.max() < math.inf and radian > VISIBLE_TURN * np.abs(residuals[0]).max():
                self._may_turn[j] = False
                self.period[j] = TURN * space.unit[j] * (turn <= REPEATS * radian)
        self.geometry = geometry_of(space, self.period, self._fineness)

    def note_spacings(self, machine: LevenbergMarquardt) -> None:
        """Where central differences had to be narrowed, forward ones will be narrower too."""
        fineness = SPACINGS_PER_FEATURE * machine.spacings
        self._fineness = np.where(fineness < FINE, fineness, 1)
        self.geometry = geometry_of(self.space, self.period, self._fineness)

    def wrapped(self, points: Floats) -> Floats:
        """Within the bounds, which an angle reaches by whole turns."""
        space = self.space
        turned = space.low + (points - space.low) % np.where(self.period > 0, self.period, 1)
        return space.clip(np.where((self.period > 0) & (space.room(points) < 0), turned, points))

    def check_noise(self, machine: LevenbergMarquardt) -> Steps[None]:
        """At the end of a descent, if that is much better than the last one checked."""
        is_larger = self.noise > 0 and machine.magnitude > LARGER * self._magnitude
        if machine.value < (1 if is_larger else BETTER) * self._noise_measured_at:
            noise = yield from measure_noise(
                self.space, machine.point, machine.scales, machine.magnitude
            )
            if machine.value < self._noise_measured_at:  # others may have measured meanwhile
                self.noise, self._noise_measured_at = noise, machine.value
                self._magnitude = machine.magnitude
                self.structure.allow_for(noise)

    def check_jacobian(self, machine: LevenbergMarquardt) -> Steps[None]:
        """Set the user's Jacobian beside the central differences at the end of a descent."""
        given = (yield from self.jacobian(machine.point)) if self.has_jacobian else None
        if given is not None:
            errors = ERROR_MARGIN * machine.column_errors
            if wrong := wrong_columns(given, machine.jacobian, errors):
                self.has_jacobian, self.wrong_columns = False, wrong
