"""From any start to a constrained bottom: on to the hard rows, then down, at ever finer sizes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.protocol import Steps, T
from ldpde._local.sqp.cell import Cell
from ldpde._local.sqp.end import End, Ending
from ldpde._local.sqp.iteration import ROUNDINGS, Iteration
from ldpde._problem.variables.space import EPSILON, Space

MAX_ROUNDS = 20  # of one descent, each with new sizes or a new noise
FIRST_RESTORING_RADIUS = 0.5  # in sizes
FAR = 1e4  # in the user's units: a variable's size from which it may be far too large
SHRUNK = 1e-2  # far variables that have all fallen to this share of their sizes are heading for 0
LEAST_RADIUS = 1e-4  # of the first trust region, in sizes
GROWN = 1e3  # an unbounded variable that has grown by this may be heading for infinity
MAX_LEAPS = 40  # by that factor, in a row
TOO_LARGE = 30  # times what suits it: an end at such a size is not exact
SOMEWHAT_LARGE = 3  # the same: such a size shrinks along with those that must
VAGUE = 1e-6  # of a value: an end with more slack is looked at more closely, where it can be
AS_GOOD_AS_ZERO = 1e-6  # of a variable's size


class Noise:
    """The relative noise of each level, which all the descents of a run share."""

    def __init__(self, of_value: float = 0.0) -> None:
        self._levels, self._of_value = np.empty(0), of_value

    def of(self, cell: Cell) -> Floats:
        constraints = cell.constraints
        if len(self._levels) <= len(constraints.is_equality):
            self._levels = np.full(1 + len(constraints.is_equality), EPSILON)
            self._levels[1 : 1 + cell.n_hard] = constraints.hard_epsilon
            # f is seen only where the hard rows put it, and so has their noise.
            self._levels[0] = max(self._levels.max(), self._of_value)
        return self._levels


def quietly(steps: Steps[T]) -> Steps[T]:
    """What is computed from zero slopes and failed evaluations is checked where it matters.

    The setting must not span a yield, or it would reach the user's f.
    """
    answer: Any = None
    try:
        while True:
            with np.errstate(all="ignore"):
                question = steps.send(answer)
            answer = yield question
    except StopIteration as end:
        result: T = end.value
        return result


def first_sizes(space: Space, point: Floats) -> Floats:
    """One for all the variables, as ranges tend to be too wide together."""
    magnitudes = space.magnitude(point, 0)
    common = magnitudes[space.has_zero].max(initial=0)
    sizes: Floats = np.maximum(magnitudes, min(common, 1) or np.minimum(space.unit, 1))
    return sizes


def enter(cell: Cell, point: Floats) -> tuple[Floats, Floats] | None:
    """A point near this one that meets the hard rows, and its excess. It costs no evaluation."""
    constraints, excess = cell.constraints, cell.excess(point[None])[0]
    if not np.where(constraints.hard_equalities, excess != 0, excess > 0).any():
        return point, excess
    if not np.isfinite(excess).all():
        return None
    row, noise = np.append(0.0, excess), np.append(EPSILON, constraints.hard_epsilon)
    sizes = first_sizes(cell.space, point)
    iteration = Iteration(cell, point, row, sizes, FIRST_RESTORING_RADIUS, noise, only_hard=True)
    try:
        next(descend(iteration))
    except StopIteration as end:
        return (iteration.point, iteration.row[1:]) if end.value.ending is Ending.BOTTOM else None
    raise AssertionError("restoring the hard rows has asked for f")


def begin_at(
    cell: Cell,
    point: Floats,
    step: float,
    noise: Noise,
    depth: float = 0.0,
    sizes: Floats | None = None,
) -> Steps[Iteration | None]:
    """None if the hard rows cannot be met from here, or f has no value there."""
    if (found := (yield from evaluate_near(cell, point))) is None:
        return None
    point, row = found
    sizes = first_sizes(cell.space, point) if sizes is None else sizes
    radius = max(step / float(sizes.max()), LEAST_RADIUS)
    return Iteration(cell, point, row, sizes, radius, noise.of(cell), depth=depth)


def descend(
    iteration: Iteration,
    precision: float = np.inf,
    is_called_off: Callable[[], bool] = lambda: False,
    may_be_noisy: Callable[[], bool] = lambda: False,
) -> Steps[End]:
    """An end may be one only by the differences' lengths, so they are checked before it counts."""
    space, may_retry = iteration.cell.space, True
    bottom: End | None = None  # the last one, at coarser sizes
    for _ in range(MAX_ROUNDS):
        yield from iteration.begin()
        outgrown = GROWN * np.maximum(iteration.sizes, 1) * space.is_infinite

        def must_leap(outgrown: Floats = outgrown) -> bool:
            return _heads_for_zero(iteration) or bool(_heads_outward(iteration, outgrown).any())

        end = iteration.end(
            (yield from iteration.run(precision, lambda: must_leap() or is_called_off()))
        )
        if end.ending is Ending.CALLED_OFF and must_leap():
            yield from _leap(iteration, _heads_outward(iteration, outgrown))
            if space.has_run_off(iteration.point).any():
                return iteration.end(Ending.STALLED)
        elif end.ending in (Ending.CALLED_OFF, Ending.STALLED):
            return end
        elif not iteration.keeps_sizes and _is_too_coarse(
            end, bottom, finer := iteration.finer_sizes(_is_vague(end))
        ):
            bottom = end if end.ending is Ending.BOTTOM else bottom
            yield from _zoom(iteration, finer)
        elif bottom and not _has_gained(end, bottom):
            return (
                end
                if end.ending is Ending.BOTTOM
                else replace(bottom, slack=min(bottom.slack, end.slack))
            )
        elif may_be_noisy() and (yield from iteration.check_noise()):
            bottom = None
        elif end.ending is Ending.ROUGH and may_retry:
            may_retry, iteration.is_fine = False, True  # the Hessian or the slopes may be at fault
        else:
            return end
    return iteration.end(Ending.STALLED)


def _has_gained(end: End, coarser: End) -> bool:
    return end.is_feasible and end.value < coarser.value - min(end.slack, abs(coarser.value) / 2)


def _is_vague(end: End) -> bool:
    return end.slack > VAGUE * abs(end.value) > 0


def _is_too_coarse(end: End, coarser: End | None, finer: Floats) -> bool:
    """Finer sizes are tried while they gain, or while the value is lost in its own slack."""
    is_worthwhile = coarser is None or _has_gained(end, coarser) or _is_vague(end)
    return is_worthwhile and bool((end.sizes > TOO_LARGE * finer).any())


def evaluate_near(cell: Cell, point: Floats) -> Steps[tuple[Floats, Floats] | None]:
    if (entered := enter(cell, point)) is None:
        return None
    (row,) = yield from cell.evaluate(entered[0][None], entered[1][None])
    return (entered[0], row) if row[0] < np.inf else None


def _jump(iteration: Iteration, point: Floats, blur: float = 0.0) -> Steps[bool]:
    """Go there, unless that is worse by more than `blur`."""
    cell, merit = iteration.cell, iteration.model.merit
    point = cell.space.clip(point)
    found = yield from (
        evaluate_near(cell, point) if iteration.border else iteration.evaluate(point)
    )
    if not (found and merit(found[1]) <= merit(iteration.row) + blur):
        return False
    iteration.point, iteration.row = found
    return True


def _far(iteration: Iteration) -> Mask:
    space = iteration.cell.space
    is_far: Mask = space.has_zero & (iteration.sizes > FAR * np.maximum(space.unit, space.offset))
    return is_far


def _heads_for_zero(iteration: Iteration) -> bool:
    is_far = _far(iteration)
    return bool(is_far.any() and (np.abs(iteration.point) < SHRUNK * iteration.sizes)[is_far].all())


def _heads_outward(iteration: Iteration, outgrown: Floats) -> Mask:
    return (outgrown > 0) & (np.abs(iteration.point) > outgrown)


def _leap(iteration: Iteration, is_growing: Mask) -> Steps[None]:
    """Over decades, which Newton's method would cross by a factor of 2 or so at each step."""
    space, sizes = iteration.cell.space, iteration.sizes
    if is_growing.any():
        for _ in range(MAX_LEAPS):
            further = np.where(is_growing, GROWN * iteration.point, iteration.point)
            if space.has_run_off(iteration.point).any() or not (
                yield from _jump(iteration, further)
            ):
                break
        iteration.resize(sizes)
        return
    is_far, usual = _far(iteration), np.maximum(space.unit, space.offset)

    def distance() -> float:
        return max(float(np.abs(iteration.point / usual)[is_far].max()), 1)

    yield from _jump(iteration, np.where(is_far, iteration.point / distance(), iteration.point))
    iteration.resize(np.where(is_far, np.minimum(distance() * usual, sizes), sizes))


def _zoom(iteration: Iteration, suitable: Floats) -> Steps[None]:
    """Toward a bottom at 0 itself there would be no end of finer sizes, so 0 is tried."""
    space, point, sizes = iteration.cell.space, iteration.point, iteration.sizes
    is_large = sizes > TOO_LARGE * suitable
    is_zero = is_large & (np.abs(point) < AS_GOOD_AS_ZERO * np.minimum(sizes, space.unit))
    blur = EPSILON * float(np.abs(iteration.model.slopes[0]) @ (sizes * is_zero)) * ROUNDINGS
    if point[is_zero].any() and (yield from _jump(iteration, np.where(is_zero, 0.0, point), blur)):
        suitable = np.where(is_zero, sizes, suitable)  # they are chosen anew there
    iteration.resize(np.where(sizes > SOMEWHAT_LARGE * suitable, suitable, sizes))
