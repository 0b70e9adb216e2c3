"""Descents by Levenberg-Marquardt, whose steps are in `_local/levenberg`.

A descent ends when what it can still gain means nothing statistically, when it is hopelessly far
above the fits wanted, or when it is heading for the bottom of a known bowl.
"""

import math
from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.combinators import together, with_details
from ldpde._jobs.protocol import Steps
from ldpde._local.levenberg._levenberg import LevenbergMarquardt
from ldpde._local.sqp.fit import fit_on_constraints
from ldpde._search.fits.creases import find_shear
from ldpde._search.fits.fit import Fit
from ldpde._search.fits.model import Model
from ldpde._search.fits.shortcuts import Shortcuts
from ldpde._search.fits.uncertainty import along, analyse, remeasured

NEAR = 2  # times the target: an end below this that has stalled may lie in a crease
ROUGH = 1.0  # of the variance: the precision of a descent whose end is only a start
LEAST_FIRST_STEP = 0.1  # of the scales, for a plain descent
STEP_PER_SHARE = 2  # times `smallest_basin`, if that is more: wide basins allow long steps
GREATEST_FIRST_STEP = 0.4
MAX_SEAMS = 3  # of periodic variables, that a descent along the constraints crosses
ASSUMED_NOISES = 1e-9, 1e-7  # relative; they are tried where refining stalls
FURTHER = 1000  # parts of a tie, of which a move along a valley must gain one
COMPLETING = 3  # iterations in which a rough end must converge, or it counts as abandoned
MAX_SHEARS = 8  # by which a descent follows a crease that bends
MAX_CELL_MOVES = 200  # of the integer variables, after which a descent has stalled


class Start(NamedTuple):
    point: Floats
    value: float = math.nan
    residuals: Floats | None = None  # before any loss; None if the point is not yet evaluated


class Descents:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.target = math.inf  # no fit with a higher value is wanted
        self.shortcuts = Shortcuts(model.space.dim)
        self.running: dict[LevenbergMarquardt, None] = {}
        self._nothing = np.zeros(model.space.dim, dtype=bool)
        wish = STEP_PER_SHARE * (model.task.smallest_basin or 0)
        self._plain_radius = min(max(wish, LEAST_FIRST_STEP), GREATEST_FIRST_STEP)
        self._has_integers = not model.is_real.all()
        self._settled: dict[tuple[bytes, str], Fit] = {}  # by cell and value

    def plainly(self, start: Start, trail: list[Floats] | None = None) -> Steps[Fit | None]:
        """With steps that stay in the start's basin. None if there are no slopes at the start."""
        end = yield from self._descend(start, trail, is_plain=True)
        return (yield from self._settle(end)) if end and self._has_integers else end

    def boldly(self, start: Start, precision: float = 0.0) -> Steps[Fit | None]:
        """It ends once it promises less than `precision` times the variance.

        A loss is nearly flat far from the data, so the plain squares lead the way.
        """
        if self.model.loss:
            rough = yield from self._descend(start, is_raw=True, precision=ROUGH)
            start = Start(rough.point) if rough else start
        end = yield from self._descend(start, precision=precision)
        return (yield from self._settle(end)) if end and self._has_integers else end

    def holding(
        self, start: Start, is_held: Mask, *, precision: float = 0.0, projects: bool = False
    ) -> Steps[Fit | None]:
        """To the very end, while integers and the variables that are held stay as they are.

        Solving for linear parameters that trade off would slide along their line, so it is left
        out unless the descent `projects`.
        """
        machine = yield from self._machine(start, is_held | ~self.model.is_real, projects=projects)
        if machine is None:
            return None
        machine.precision = precision
        while not machine.finished:
            yield from self._advance(machine)
        return Fit.of(machine) if machine.iteration else None

    def completed(self, end: Fit) -> Steps[Fit]:
        """An end far above the target is rough. That does for a known fit, but not a new one."""
        if (machine := end.machine) is None or not end.converged or end.is_on_border:
            return end
        machine.resume()
        last = machine.iteration + COMPLETING
        while not (machine.finished or (machine.is_fresh and machine.iteration >= last)):
            yield from self._advance(machine)
        return self._end(machine) if machine.iteration else end

    def refined(self, fit: Fit) -> Steps[Fit]:
        """With central differences, to the last digit. Their Jacobian serves for the covariance."""
        model, machine, fit.machine = self.model, fit.machine, None
        if machine is None or self._is_outside(machine.point):
            again = yield from self.holding(Start(fit.point), self._nothing, projects=True)
            if again is None or (machine := again.machine) is None:
                return fit
        noise = None
        while noise != model.noise and machine.iteration:  # refining may lead far from the check
            machine.refine(noise := model.noise)
            while not machine.finished:
                machine.tell(*(yield from model.evaluate(machine.ask())))
            yield from model.check_noise(machine)
        if not machine.iteration:
            return fit
        end = yield from self._along_crease(self._end(machine))
        if end.stalled and not (machine.is_blocked or model.coordinates.has_constraints):
            end = yield from self._through_noise(machine, end)
        tangents = model.coordinates.tangents(end.point, machine.scales)
        if tangents is not None:
            other = yield from self._along_constraints(machine, math.inf)
            end = other if other.converged and other.value <= end.value + end.tie else end
            tangents = model.coordinates.tangents(end.point, machine.scales)
        end.is_refined = True
        if end.converged and (machine.converged or end.is_on_border):
            model.note_spacings(machine)
            yield from model.check_jacobian(machine)
            if tangents is not None:
                end.uncertainty = analyse(
                    *(yield from along(model, tangents, end.point, machine)), tangents
                )
            else:
                rough = end.analysed(model.is_real)
                end.uncertainty, bottom = yield from remeasured(model, machine, rough)
                lower = (
                    None
                    if bottom is None
                    else (yield from self.holding(Start(bottom), self._nothing))
                )
                if lower and lower.value < end.value - end.tie / FURTHER:
                    lower = yield from self.refined(lower)
                    return lower if lower.converged else end
        return end

    def _machine(
        self,
        start: Start,
        is_held: Mask,
        *,
        projects: bool = True,
        is_plain: bool = False,
        is_raw: bool = False,
    ) -> Steps[LevenbergMarquardt | None]:
        model, (point, value, residuals) = self.model, start
        if residuals is None:
            (value,), (residuals,) = yield from with_details(point[None])
        if value == math.inf:
            return None
        if is_raw:
            value = float(residuals @ residuals)
        elif model.loss:
            residuals, projects = model.transformed(residuals), False
        is_linear = model.structure.is_linear if projects else self._nothing
        radius = self._plain_radius * is_plain
        return LevenbergMarquardt(
            point, value, residuals, model.geometry, model.noise, is_linear, is_held, radius
        )

    def _advance(self, machine: LevenbergMarquardt, is_raw: bool = False) -> Steps[None]:
        model = self.model
        if model.has_jacobian and machine.takes_jacobian:
            given = yield from model.jacobian(machine.point, is_raw)
            if given is not None:
                machine.tell_jacobian(given)
                return
        values, residuals = yield from with_details(machine.ask())
        if is_raw:
            values = np.where(values < np.inf, np.square(residuals).sum(axis=1), np.inf)
        elif model.loss:
            residuals = model.transformed(residuals)
        machine.tell(values, residuals)

    def _descend(
        self,
        start: Start,
        trail: list[Floats] | None = None,
        *,
        is_plain: bool = False,
        is_raw: bool = False,
        precision: float = 0.0,
    ) -> Steps[Fit | None]:
        machine = yield from self._machine(start, self._nothing, is_plain=is_plain, is_raw=is_raw)
        if machine is None:
            return None
        del start  # its residuals may be a view of a whole batch
        machine.precision = precision
        if is_raw:
            while not machine.finished:
                yield from self._advance(machine, is_raw)
            return Fit.of(machine) if machine.iteration else None
        self.running[machine], known, is_barred = None, None, False
        # Constraints often order the terms of a sum, and a term that is held back by its neighbour
        # is better drawn anew than pushed along.
        is_barrable = is_plain or len(self.model.structure.like_terms) < 2
        while not (machine.finished or known or is_barred):
            machine.target = self.target
            yield from self._advance(machine)
            if machine.is_fresh and not self._has_integers:
                known = self.shortcuts.end_of(machine)
                if trail is not None:
                    trail.append(machine.mark())
            if machine.is_fresh and is_barrable and (machine.iteration > 1 or machine.finished):
                is_barred = self._is_outside(machine.point)
        del self.running[machine]
        if known or not machine.iteration:
            return known
        if machine.is_foreseen:
            (value,) = yield machine.point[None]
            if not abs(value - machine.value) <= machine.slack:
                return (yield from self.holding(Start(machine.point), self._nothing))
        if is_barrable and self._is_outside(machine.point):
            return (yield from self._along_constraints(machine, self.target))
        return (yield from self._along_crease(self._end(machine)))

    def _through_noise(self, machine: LevenbergMarquardt, end: Fit) -> Steps[Fit]:
        """An adaptive solver's error comes in rare jumps, which a short line of points can miss."""
        for noise in (noise for noise in ASSUMED_NOISES if noise > self.model.noise):
            machine.refine(noise)
            while not machine.finished:
                machine.tell(*(yield from self.model.evaluate(machine.ask())))
            if machine.converged and machine.value <= end.value + end.tie:
                self.model.noise = noise
                return self._end(machine)
        return end

    def _is_outside(self, point: Floats) -> bool:
        coordinates = self.model.coordinates
        return coordinates.has_constraints and not coordinates.meet_constraints(point[None])[0]

    def _along_constraints(self, machine: LevenbergMarquardt, target: float) -> Steps[Fit]:
        """The projection has a kink at the border, on which Levenberg-Marquardt would creep."""
        model = self.model
        space, start, bottom = model.space, machine.point, None
        for _ in range(MAX_SEAMS):
            bottom = yield from fit_on_constraints(
                model.task, start, machine.scales, target, model.noise, model.transformed
            )
            # The ends of a periodic variable's interval are no bounds.
            if bottom is None or not (turns := space.period * (space.room(bottom) <= 0)).any():
                break
            start, bottom = bottom + turns * space.inward(bottom), None
        there = None
        if bottom is not None:
            there = yield from self._machine(Start(bottom), ~model.is_real, projects=False)
        while there and not (there.iteration or there.finished):  # for its Jacobian alone
            yield from self._advance(there)
        if there is None or not there.iteration:
            while not machine.finished:
                yield from self._advance(machine)
            end = self._end(machine)
            if self._is_outside(machine.point):  # the projection may jump there
                end.converged, end.stalled = False, True
            return end
        end = self._end(there)
        end.converged, end.stalled, end.is_on_border = True, False, True
        return end

    def _along_crease(self, end: Fit) -> Steps[Fit]:
        model = self.model
        if not end.stalled or model.coordinates.has_constraints or end.value > NEAR * self.target:
            return end
        first, is_creased = end.value, end.machine is not None and end.machine.is_creased
        for _ in range(MAX_SHEARS):
            start = end.point
            if (shear := (yield from find_shear(model, start, end.scales))) is None:
                break

            def outward(points: Floats, start: Floats = start, shear: Floats = shear) -> Floats:
                return model.space.clip(start + (points - start) @ shear)

            machine = yield from self._machine(Start(start), ~model.is_real, projects=False)
            if machine is None:
                break
            machine.refine(model.noise)
            while not machine.finished:
                machine.tell(*(yield from model.evaluate(outward(machine.ask()))))
            if not (machine.iteration and machine.value <= end.value):
                break
            gain, end = end.value - machine.value, Fit.of(machine)
            end.point, end.machine = outward(end.point), None
            end.triangle = end.triangle @ np.linalg.inv(shear).T
            if gain <= end.slack:
                break
        if is_creased and first - end.value <= end.tie:  # as in the small jumps of an ODE solver
            end.converged, end.stalled = True, False
        return end

    def _end(self, machine: LevenbergMarquardt) -> Fit:
        """Descents to one fit on a constraint end anywhere on the normal through it."""
        end = Fit.of(machine)
        end.point = self.model.coordinates.projected(end.point)
        return end

    def _settle(self, end: Fit) -> Steps[Fit]:
        """Go on until no neighbouring cell is better, with its real variables chosen anew."""
        model, keys = self.model, []
        moves = np.diag(model.space.grid)[~model.is_real]
        for _ in range(MAX_CELL_MOVES):
            cell = np.floor(end.point[~model.is_real] / model.space.grid[~model.is_real])
            keys.append((cell.tobytes(), f"{end.value:.3e}"))
            if (known := self._settled.get(keys[-1])) and known.value < end.value - end.tie:
                end = known
            if known or not end.converged:
                break
            points = end.point + np.vstack([moves, -moves])
            others = yield from together(
                self.holding(Start(point), self._nothing, precision=1e-3, projects=True)
                for point in points[model.space.contains(points)]
            )
            best = min(filter(None, others), key=lambda other: other.value, default=end)
            if best.value >= end.value - end.slack:
                break
            end = (yield from self._descend(Start(best.point))) or best
        else:
            end.converged, end.stalled = False, True
        self._settled.update(dict.fromkeys(keys, end))
        return end
