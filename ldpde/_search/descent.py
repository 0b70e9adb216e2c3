"""From a point to the bottom of its basin: by quasi-Newton steps, or else by CMA-ES."""

import math
from dataclasses import replace

import numpy as np

from ldpde._search._quasi_newton import QuasiNewton
from ldpde._search.basin import Basin
from ldpde._search.evolution import NEAR_MISS, evolve, population_size
from ldpde._search.levels import Levels
from ldpde._search.protocol import Steps
from ldpde._search.terrain import Terrain

# The first step from a start that may lie at the bottom already, or in a needle: an x0, say.
_CAUTIOUS_RADIUS = 1e-6


def descend(
    terrain: Terrain, start: Basin, *, to_the_end: bool = False, smooth: bool = True
) -> Steps[Basin]:
    """Quasi-Newton where that has been working, else CMA-ES. `start.radius` is the first step.

    Integer variables are left to the archive, which has every end settled among its neighbours.
    """
    if terrain.task.grid.any() and smooth:
        end = yield from descend_reals(terrain, start, to_the_end=to_the_end)
        return replace(end, radius=start.radius, converged=False)
    levels = terrain.levels
    odds = 3 * (terrain.n_smooth + 1) / (terrain.n_rough + 1)
    if smooth and math.isfinite(start.value) and (odds >= 1 or terrain.chance() < odds):
        machine = yield from _follow_gradient(terrain, start, to_the_end)
        is_leading = start.value <= levels.best + levels.tolerance
        if is_leading and machine.value == start.value and not machine.converged:
            machine = yield from _follow_gradient(
                terrain, replace(start, radius=_CAUTIOUS_RADIUS), to_the_end
            )
        if machine.converged or not machine.finished:
            terrain.n_smooth += 1
            if machine.converged and _may_hide_a_tip(machine, levels):
                tip = Basin(machine.point, machine.value, _CAUTIOUS_RADIUS / 10)
                return (yield from evolve(terrain, tip, population_size(terrain.dim), floor=0))
            radius = 0 if machine.converged else machine.step_length
            return Basin(machine.point, machine.value, radius, machine.converged)
        terrain.n_rough += 1
        terrain.n_terraced += machine.terraced
    size, floor = population_size(terrain.dim), 0 if to_the_end else start.radius / 10
    end = yield from evolve(terrain, start, size, floor=floor)
    if end.point is start.point and end.value <= levels.best and start.radius > _CAUTIOUS_RADIUS:
        end = yield from evolve(terrain, replace(start, radius=_CAUTIOUS_RADIUS), size, floor=0)
    return end


def descend_reals(terrain: Terrain, start: Basin, *, to_the_end: bool = False) -> Steps[Basin]:
    """A descent in which the integer variables stay as they are."""
    is_real = terrain.task.grid == 0
    if is_real.all():
        return (yield from descend(terrain, start, to_the_end=to_the_end))
    if not is_real.any():
        return Basin(start.point, start.value, converged=True)
    steps = descend(
        terrain.reals, replace(start, point=start.point[is_real]), to_the_end=to_the_end
    )
    try:
        reals = next(steps)
        while True:
            points = np.tile(start.point, (len(reals), 1))
            points[:, is_real] = reals
            reals = steps.send((yield points))
    except StopIteration as stop:
        end: Basin = stop.value
    point = start.point.copy()
    point[is_real] = end.point
    return replace(end, point=point)


def _may_hide_a_tip(machine: QuasiNewton, levels: Levels) -> bool:
    """Differences round off a cone, whose true bottom may lie lower by more than the tolerance."""
    is_sharp = machine.sharpness > 10 * levels.precision
    return is_sharp and machine.value - 100 * machine.sharpness <= levels.best + levels.tolerance


def _follow_gradient(terrain: Terrain, start: Basin, to_the_end: bool) -> Steps[QuasiNewton]:
    """Left unfinished if it cannot reach the best value; finished unconverged if f is too rough."""
    levels = terrain.levels
    noise = levels.rounding / levels.depth if levels.depth else 0
    difference = min(max(0.1 * math.sqrt(noise), 1e-9), 1e-4)
    reach = start.radius * math.sqrt(terrain.dim)
    machine = QuasiNewton(start.point, start.value, reach, difference, levels.precision)
    while not machine.finished:
        machine.tell((yield machine.ask()))
        # The last stretch may be a flat valley or a terrace, of which the model knows nothing.
        margin = max(levels.tolerance, NEAR_MISS * levels.depth)
        is_hopeless = machine.value - 100 * machine.promise > levels.best + margin
        if machine.trusted and is_hopeless and not to_the_end:
            break
    return machine
