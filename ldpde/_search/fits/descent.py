"""A descent by Levenberg-Marquardt: when it is refined, and what its end is worth.

The steps themselves are in `local/_levenberg.pyx`. An end that is among the fits wanted is refined
with central differences, whose Jacobian then serves for the covariance. A descent that ends with a
term that explains next to nothing may go on with a new term in its place: see `terms.py`.
"""

import math
from dataclasses import dataclass

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import with_details
from ldpde._jobs.protocol import Steps
from ldpde._local.basin import Basin
from ldpde._local.context import Context
from ldpde._local.levenberg._levenberg import LevenbergMarquardt
from ldpde._search.fits.model import Model
from ldpde._search.fits.terms import replace_term, weak_terms
from ldpde._search.fits.uncertainty import Uncertainty, along, analyse
from ldpde._search.minima.state import SearchState

MARGIN = 10  # on the machine's estimate of what is left to gain
TIE = 1e-9  # fits whose sums of squares differ by this share of `reducible` are equally good
NEAR_MISS = 1e-4  # an end that is this share above a wanted value may reach it when it is refined
# No end has more slack than so many times that of the lowest one. Between exact fits, which differ
# in nothing but their rounding, that varies much more.
SLACKS, EXACT_SLACKS = 100, 1e8
MAX_FAILURES = 2  # new terms in a row that do not help, after which a descent ends
# An end at a proper best fit is evidence for it, so it must stand up to more rounds of new terms.
# Without them, a slow tone that is easy to find hides a stronger fast one.
ROUNDS_AT_THE_BEST = 5
WORTHWHILE = 1e-3  # the share of the value that a new term must gain


@dataclass(eq=False, slots=True)
class FitStart(Basin):
    residuals: Floats | None = None
    replaces_terms: bool = False


@dataclass(eq=False, slots=True)
class Fit(Basin):
    """`triangle` is R, with R'R = J'J, over the real variables. Only a refined end has these."""

    triangle: Floats | None = None
    uncertainty: Uncertainty | None = None


class FitDescents:
    """The local method of a fit."""

    def __init__(self, state: SearchState, model: Model) -> None:
        self._state, self._model = state, model
        self._is_real = state.task.grid == 0
        self._zero = state.task.zero[self._is_real]
        self._lowest = Basin(self._zero, math.inf)  # of the converged ends

    def __call__(self, context: Context, start: Basin, *, to_the_end: bool) -> Steps[Basin]:
        if not isinstance(start, FitStart):
            start = FitStart(start.point, start.value)
        machine = yield from self._descend(context, start, to_the_end)
        if machine is None:
            return Basin(start.point, math.inf, stalled=True)
        if start.replaces_terms and self._is_real.all():
            machine = yield from self._with_new_terms(context, machine)
        if not machine.iteration or machine.value > self._ceiling(context, machine):
            return self._end(context, machine)
        return self._arrival(context, machine) or (yield from self._refined(context, machine))

    def _descend(
        self, context: Context, start: FitStart, to_the_end: bool = False
    ) -> Steps[LevenbergMarquardt | None]:
        value, residuals, model = start.value, start.residuals, self._model
        if residuals is None:
            (value,), (residuals,) = yield from with_details(start.point[None])
        if value == math.inf:
            return None
        # Solving for linear parameters that trade off would slide along the line that is tested.
        is_linear = model.structure.is_linear[self._is_real] & (not to_the_end)
        machine = LevenbergMarquardt(
            start.point, value, residuals, self._zero, context.offset, is_linear, model.noise
        )
        start.residuals = None  # it may be a view of a whole batch
        while not machine.finished:
            machine.target = math.inf if to_the_end else context.tolerances.goal
            jacobian = model.jacobian if machine.takes_jacobian else None
            if jacobian and (given := jacobian(context.whole(machine.point))) is not None:
                machine.tell_jacobian(given)
            else:
                machine.tell(*(yield from with_details(machine.ask())))
        return machine

    def _with_new_terms(
        self, context: Context, machine: LevenbergMarquardt
    ) -> Steps[LevenbergMarquardt]:
        n_failures = 0
        while n_failures < MAX_FAILURES and machine.iteration:
            terms = weak_terms(self._state, self._model.structure, machine)
            if not terms or self._is_runner_up(machine, terms[0][1]):
                break
            term, worth = terms[n_failures % len(terms)]
            n_failures += 1
            is_return = abs(machine.value - self._state.archive.best) <= NEAR_MISS * machine.value
            n_rounds = ROUNDS_AT_THE_BEST if is_return and worth > 0 else 1
            new = yield from replace_term(self._state, self._model, machine, term, worth, n_rounds)
            if new is not None:
                target = (1 - WORTHWHILE) * machine.value - MARGIN * machine.slack
                other = yield from self._descend(context, FitStart(new, math.nan))
                if other is not None and other.value < target:
                    machine, n_failures = other, 0
        return machine

    def _is_runner_up(self, machine: LevenbergMarquardt, least_worth: float) -> bool:
        """Whether the end is a proper fit that is wanted although it is not the best."""
        tolerances = self._state.tolerances
        is_wanted = (1 + NEAR_MISS) * tolerances.best < machine.value <= tolerances.goal
        return is_wanted and machine.converged and least_worth > 0

    def _ceiling(self, context: Context, machine: LevenbergMarquardt) -> float:
        goal = max(context.tolerances.goal, self._state.archive.limit)
        return (1 + NEAR_MISS) * goal + MARGIN * machine.rounding

    def _refined(self, context: Context, machine: LevenbergMarquardt) -> Steps[Fit]:
        model = self._model
        yield from model.check_noise(machine)
        noise = None
        while noise != model.noise and machine.iteration:  # refining may lead far from the check
            machine.refine(noise := model.noise)
            while not machine.finished:
                machine.tell(*(yield from with_details(machine.ask())))
            yield from model.check_noise(machine)
        end = self._end(context, machine)
        if machine.converged:
            model.check_jacobian(machine, context.whole(machine.point))
            end.triangle, errors = machine.triangle, machine.column_errors
            tangents = model.coordinates.tangents(context.whole(end.point), machine.scales)
            if tangents is not None:
                end.triangle, errors = yield from along(tangents, end.point, machine, model.noise)
            end.uncertainty = analyse(end.triangle, errors, tangents)
            end.flat_direction = next(iter(end.uncertainty.flat_directions), None)
            end.flat = end.flat_direction is not None
        return end

    def _end(self, context: Context, machine: LevenbergMarquardt) -> Fit:
        end = Fit(
            machine.point, machine.value, converged=machine.converged, stalled=machine.stalled
        )
        if end.converged:
            end.point = self._projected(context, end.point)
            end.slack = MARGIN * machine.slack + TIE * machine.reducible
            optima, too_loose = self._state.optima, []
            if end.value < self._lowest.value:
                self._lowest = end
                too_loose = [fit for fit in optima if fit.slack > self._greatest_slack(fit)]
            for fit in [end, *too_loose]:
                fit.slack = min(fit.slack, self._greatest_slack(fit))
            if too_loose:
                self._state.archive.reconsider()
        return end

    def _greatest_slack(self, fit: Basin) -> float:
        """Where huge terms cancel, a poor fit has so much rounding that it would tie with any."""
        lowest = self._lowest
        is_exact = lowest.value <= lowest.slack
        ties = lowest.slack * (EXACT_SLACKS if is_exact else SLACKS)
        return ties + NEAR_MISS * (fit.value - lowest.value)

    def _arrival(self, context: Context, machine: LevenbergMarquardt) -> Fit | None:
        """The known fit in whose quadratic bowl the descent has ended, which saves refining it."""
        point = self._projected(context, machine.point)
        known, _ = context.optima.nearest(point)
        if not isinstance(known, Fit) or known.triangle is None or known.flat or machine.stalled:
            return None
        slack = known.slack + MARGIN * machine.slack
        rise = np.square(known.triangle @ (point - known.point)).sum()
        return known if rise <= slack and abs(machine.value - known.value) <= slack else None

    def _projected(self, context: Context, point: Floats) -> Floats:
        """Descents to one fit on a constraint end anywhere on the normal through it."""
        reals: Floats = self._model.coordinates.projected(context.whole(point))[self._is_real]
        return reals
