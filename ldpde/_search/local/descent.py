"""From a point to the bottom of its basin: by quasi-Newton steps, or else by CMA-ES."""

import math
from dataclasses import replace

import numpy as np

from ldpde._search.jobs import mapped
from ldpde._search.local._quasi_newton import QuasiNewton
from ldpde._search.local.basin import Basin
from ldpde._search.local.context import Context
from ldpde._search.local.evolution import NEAR_MISS, evolve, population_size
from ldpde._search.local.tolerances import Tolerances
from ldpde._search.protocol import Steps
from ldpde._typing import Floats

# The first step from a start that may lie at the bottom already, or in a needle: an x0, say.
_CAUTIOUS_RADIUS = 1e-6


def descend(
    context: Context, start: Basin, *, to_the_end: bool = False, smooth: bool = True
) -> Steps[Basin]:
    """Quasi-Newton where that has been working, else CMA-ES. `start.radius` is the first step.

    Integer variables are left to the caller, who has every end settled among its neighbours.
    """
    if context.grid.any() and smooth:
        end = yield from descend_reals(context, start, to_the_end=to_the_end)
        return replace(end, radius=start.radius, converged=False)
    tolerances = context.tolerances
    odds = 3 * (context.smoothness.n_smooth + 1) / (context.smoothness.n_rough + 1)
    if smooth and math.isfinite(start.value) and (odds >= 1 or context.random.chance() < odds):
        machine = yield from _follow_gradient(context, start, to_the_end)
        is_leading = start.value <= tolerances.best + tolerances.tolerance
        if is_leading and machine.value == start.value and not machine.converged:
            machine = yield from _follow_gradient(
                context, replace(start, radius=_CAUTIOUS_RADIUS), to_the_end
            )
        if machine.converged or not machine.finished:
            context.smoothness.n_smooth += 1
            if machine.converged and _may_hide_a_tip(machine, tolerances):
                tip = Basin(machine.point, machine.value, _CAUTIOUS_RADIUS / 10)
                return (yield from evolve(context, tip, population_size(context.dim), floor=0))
            radius = 0 if machine.converged else machine.step_length
            return Basin(machine.point, machine.value, radius, machine.converged)
        context.smoothness.n_rough += 1
        context.smoothness.n_terraced += machine.terraced
    size, floor = population_size(context.dim), 0 if to_the_end else start.radius / 10
    end = yield from evolve(context, start, size, floor=floor)
    if (
        end.point is start.point
        and end.value <= tolerances.best
        and start.radius > _CAUTIOUS_RADIUS
    ):
        end = yield from evolve(context, replace(start, radius=_CAUTIOUS_RADIUS), size, floor=0)
    return end


def descend_reals(context: Context, start: Basin, *, to_the_end: bool = False) -> Steps[Basin]:
    """A descent in which the integer variables stay as they are."""
    is_real = context.grid == 0
    if is_real.all():
        return (yield from descend(context, start, to_the_end=to_the_end))
    if not is_real.any():
        return Basin(start.point, start.value, converged=True)

    def with_integers(reals: Floats) -> Floats:
        points = np.tile(start.point, (len(reals), 1))
        points[:, is_real] = reals
        return points

    real_start = replace(start, point=start.point[is_real])
    end = yield from mapped(
        descend(context.reals, real_start, to_the_end=to_the_end), with_integers
    )
    point = start.point.copy()
    point[is_real] = end.point
    return replace(end, point=point)


def _may_hide_a_tip(machine: QuasiNewton, tolerances: Tolerances) -> bool:
    """Differences round off a cone, whose true bottom may lie lower by more than the tolerance."""
    is_sharp = machine.sharpness > 10 * tolerances.precision
    return (
        is_sharp
        and machine.value - 100 * machine.sharpness <= tolerances.best + tolerances.tolerance
    )


def _follow_gradient(context: Context, start: Basin, to_the_end: bool) -> Steps[QuasiNewton]:
    """Left unfinished if it cannot reach the best value; finished unconverged if f is too rough."""
    tolerances = context.tolerances
    noise = tolerances.rounding / tolerances.depth if tolerances.depth else 0
    difference = min(max(0.1 * math.sqrt(noise), 1e-9), 1e-4)
    reach = start.radius * math.sqrt(context.dim)
    machine = QuasiNewton(start.point, start.value, reach, difference, tolerances.precision)
    while not machine.finished:
        machine.tell((yield machine.ask()))
        # The last stretch may be a flat valley or a terrace, of which the model knows nothing.
        margin = max(tolerances.tolerance, NEAR_MISS * tolerances.depth)
        is_hopeless = machine.value - 100 * machine.promise > tolerances.best + margin
        if machine.trusted and is_hopeless and not to_the_end:
            break
    return machine
