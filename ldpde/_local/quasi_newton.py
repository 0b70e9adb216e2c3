"""A descent by BFGS: when it is abandoned, when it has arrived, and what its end is worth.

The steps themselves are in `_quasi_newton.pyx`. Its quadratic model is *trusted* once it has
foretold two steps in a row. A trusted model ends the descent early if its least value is far above
any that is wanted, or if its least point is a known optimum.
"""

import math
from dataclasses import replace

import numpy as np

from ldpde._jobs.combinators import with_details
from ldpde._jobs.protocol import Steps
from ldpde._local._quasi_newton import QuasiNewton
from ldpde._local.basin import Basin
from ldpde._local.context import Context
from ldpde._local.curvature import Shape, examine, grain
from ldpde._local.hill_valley import share_basin
from ldpde._local.tolerances import Tolerances

# The first differences, in shares of the frame.
LEAST_DIFFERENCE = 1e-9  # short, so that a rough function shows at once
GREATEST_DIFFERENCE = 1e-4  # where the offset of f would drown shorter ones in rounding
DIFFERENCE_PER_NOISE = 0.1  # times the root of that rounding, as a share of the depth
ITERATIONS = 200  # after which a descent has stalled
ITERATIONS_PER_VARIABLE = 20  # more
LEADING_PATIENCE = 10  # one that holds a wanted value gets so many times more
TRAIL_PATIENCE = 4  # the same for one whose trail will spare later ones the way
CRAWL = 10  # iterations with gains of no use, and one for each variable, show a flat bottom
HOPE = 100  # the last stretch may be a flat valley, which gains so many times the model's promise
WRONGLY_ABANDONED = (
    0.1  # abandoning it was wrong if it gains more, and this share of its gap as well
)
ARRIVAL = 0.1  # the model may miss a known optimum by this share of the way to it
# A descent has reached a flat or pointed optimum if it is near it, and no ridge is in the way.
NEAR_BOTTOM = 1e-3  # of the depth
CLOSE = 0.02  # of each variable's magnitude
LEAST_SIZE = 1e-9  # of the frame: the magnitude of a variable that lies at 0
CHECK_FACTOR = 30  # by which the gap to the best value shrinks between two such checks
MAX_EXAMINATIONS = 6
MAX_EXAMINED = 100  # variables
MARGIN = 10  # on the model's estimates of what is left, in value and in distance


class RoughError(Exception):
    """Slopes are of no use here. `reached` is as far as they led."""

    def __init__(
        self, reached: Basin, *, is_near_bottom: bool = False, is_level: bool = False
    ) -> None:
        self.reached, self.is_near_bottom, self.is_level = reached, is_near_bottom, is_level


def follow_slopes(context: Context, start: Basin, *, to_the_end: bool) -> Steps[Basin]:
    tolerances = context.tolerances
    noise = tolerances.rounding / tolerances.depth if tolerances.depth else 0
    difference = DIFFERENCE_PER_NOISE * math.sqrt(noise)
    machine = QuasiNewton(
        start.point,
        start.value,
        start.radius * math.sqrt(context.dim),
        min(max(difference, LEAST_DIFFERENCE), GREATEST_DIFFERENCE),
        tolerances.precision,
        context.space,
    )
    before: Basin | None = None
    for _ in range(MAX_EXAMINATIONS):
        if end := (yield from _iterate(context, machine, to_the_end)):
            return end
        # Where new axes have led no lower, they lie along a level floor.
        is_level = before is not None and machine.value >= before.value - before.slack
        slack = MARGIN * (machine.promise + machine.noise) + 4 * math.ulp(machine.value)
        end = Basin(machine.point.copy(), machine.value, MARGIN * machine.distance, True, slack)
        if not machine.converged:
            if before and is_level:
                return _on_a_floor(before, tolerances)
            reached = Basin(machine.point, machine.value, machine.step_length)
            raise RoughError(reached, is_level=not machine.iteration)
        if tolerances.is_too_vague(slack):
            return Basin(end.point, end.value, end.radius, stalled=True)
        if not tolerances.is_near_miss(end.value) or context.dim > MAX_EXAMINED:
            return end
        near = context.nearest_optimum(end.point)
        if near and near[0].flat is False and near[2] <= end.radius + near[0].radius:
            return end
        end.slack += min(grain(machine, context.space), tolerances.precision)
        shape = yield from examine(machine, context.space, end.slack)
        if shape in (Shape.KINK, Shape.CUSP):
            raise RoughError(end, is_near_bottom=shape is Shape.KINK)
        if shape is Shape.FLAT:
            return _on_a_floor(end, tolerances)
        if shape is Shape.BOWL:
            end.flat = False
            return end
        if before and is_level and machine.value == end.value:
            return _on_a_floor(before, tolerances)
        before = end
    raise RoughError(Basin(machine.point, machine.value, machine.step_length))


def _on_a_floor(end: Basin, tolerances: Tolerances) -> Basin:
    """In a narrow valley, what passes for noise is a step into its wall, and makes no tie."""
    return replace(end, flat=True, slack=min(end.slack, tolerances.doubt / MARGIN))


def _iterate(context: Context, machine: QuasiNewton, to_the_end: bool) -> Steps[Basin | None]:
    """Until the machine has finished, or else to an early end, which is returned."""
    tolerances, has_gradient = context.tolerances, context.details == "gradient"
    limit = ITERATIONS + ITERATIONS_PER_VARIABLE * context.dim
    checkpoint = tolerances.goal + NEAR_BOTTOM * tolerances.depth
    spot_checks, hoped, n_futile = context.spot_checks, -math.inf, 0
    trail, marked = None if to_the_end else context.trail, machine.value
    while not machine.finished:
        if trail and machine.takes_gradient and machine.value < marked:
            marked = machine.value
            yield from trail.step_to(machine.point, marked, machine.step_length, context.scale)
        if has_gradient and machine.takes_gradient:
            _, (gradient,) = yield from with_details(machine.point[None].copy())
            if has_gradient := bool(np.isfinite(gradient).all()):
                machine.tell_gradient(gradient)
        else:
            machine.tell((yield machine.ask()))
        if not machine.is_stepping:
            continue
        value = machine.value
        if not context.inner <= machine.extent <= context.outer:
            return Basin(machine.point, value, machine.step_length, has_left_frame=True)
        if value < hoped:
            spot_checks.n_wrong, hoped = spot_checks.n_wrong + 1, -math.inf
        if machine.trusted and not to_the_end:
            if hoped == -math.inf and not tolerances.is_near_miss(value - HOPE * machine.promise):
                if context.random.chance() >= spot_checks.share:
                    return Basin(machine.point, value, machine.distance)
                hoped = value - max(
                    HOPE * machine.promise, WRONGLY_ABANDONED * (value - tolerances.goal)
                )
                spot_checks.n_checked += 1
            if near := context.nearest_optimum(machine.goal):
                known, _, miss = near
                gap = value - known.value
                is_aimed = miss < ARRIVAL * machine.distance and known.flat is False
                if is_aimed and abs(gap - machine.promise) < ARRIVAL * gap:
                    return known
        floor = tolerances.floor
        n_futile = n_futile + 1 if max(value - tolerances.best, machine.promise) < floor else 0
        if n_futile > CRAWL + context.dim:
            return Basin(machine.point, value, machine.distance, True, floor, flat=True)
        if value <= checkpoint and not to_the_end:
            checkpoint = tolerances.best + (value - tolerances.best) / CHECK_FACTOR
            if irregular := (yield from _irregular_goal(context, machine)):
                return irregular
        patience = LEADING_PATIENCE if value <= tolerances.goal else TRAIL_PATIENCE if trail else 1
        if machine.iteration > patience * limit:
            return Basin(machine.point, value, machine.step_length, stalled=True)
    return None


def _irregular_goal(context: Context, machine: QuasiNewton) -> Steps[Basin | None]:
    """A known optimum close by that is no bowl, so that the model cannot foretell it."""
    if (near := context.nearest_optimum(machine.point)) is None:
        return None
    known, place, _ = near
    if known.flat is False or machine.value < known.value:
        return None
    if (np.abs(machine.point - place) > CLOSE * context.space.magnitude(place, LEAST_SIZE)).any():
        return None
    # A straight line leaves the floor of a bent valley.
    ceiling = np.array([machine.value + context.tolerances.doubt * bool(known.flat)])
    same = yield from share_basin(machine.point[None], place[None], ceiling)
    return known if same[0] else None
