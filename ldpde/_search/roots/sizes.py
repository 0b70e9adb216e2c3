"""The sizes of the variables at a root, by which its differences, model and surroundings are taken.

Mostly a variable's size is its distance from 0. One that is 0, or as good as 0, has no size of its
own, and the box may be far too wide to give it one. It is then moved by a ladder of lengths, to see
at which it outweighs the other variables, or its effect ceases to be a power law.
"""

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._jobs.protocol import Steps
from ldpde._local.roots._root_descent import Descent
from ldpde._local.roots.system import FINE_STEP
from ldpde._problem.variables.space import TINY, Space

MISFIT = 30  # a size that exceeds the distance from 0 by this factor gives way to that
IDLE = 1e-3  # a variable with less than this share in every equation is as good as 0
PLAUSIBLE = 1e-3  # of the box: if the descent's size and the user's 1 are larger, they serve
RUNG = 100  # the factor between two lengths of the ladder
DEPTH = 1e-6  # of the descent's size or of the user's 1, at which the ladder ends
LEAST_SIZE = 1e-12  # of the user's 1: a smaller size of the descent says nothing
SAME_POWER = 0.1  # exponents that differ by less are one


def settle_sizes(space: Space, descent: Descent) -> Steps[None]:
    x, lagging = descent.point, descent.sizes
    own = np.where(space.has_zero, np.abs(x - space.zero), 1)
    unit = np.minimum(space.unit, 1)
    is_lagging = space.has_zero & (MISFIT * own < lagging)
    may_be_zero = is_lagging | (own < PLAUSIBLE * unit)
    if not may_be_zero.any():
        return
    usual = lagging.clip(LEAST_SIZE * unit, unit)
    sizes = np.where(own > TINY, np.where(is_lagging, own, lagging), usual)
    descent.resize(sizes)
    terms = np.abs((yield from descent.jacobian(FINE_STEP))) * own
    is_zero = may_be_zero & ~(terms > IDLE * terms.sum(axis=1, keepdims=True)).any(axis=0)
    settled = np.where(is_zero, np.maximum(own, usual), sizes)
    is_unknown = is_zero & (usual < PLAUSIBLE)
    for j in np.flatnonzero(is_unknown):
        lengths = RUNG ** -np.arange(0, -np.log(DEPTH * usual[j]) / np.log(RUNG) + 1)
        points = np.tile(x, (len(lengths), 1))
        points[:, j] += space.inward(x)[j] * lengths / 2
        changes = np.abs((yield points) - descent.values)
        rung = _first_lawful_rung(changes, terms[:, ~is_zero].sum(axis=1))
        settled[j], is_unknown[j] = max(lengths[rung], own[j]), rung == 0
    if is_unknown.any() and not is_unknown.all():
        settled[is_unknown] = np.minimum(settled[~is_unknown].max(), 1)
    if (settled != sizes).any():
        descent.resize(settled)


def _first_lawful_rung(changes: Floats, others: Floats) -> int:
    """`changes` has a row for each rung, from the longest; `others` are the other terms' sizes.

    Near 0 the lowest power prevails. Rounding may swallow it, but then leaves a higher one.
    """
    powers = np.log(changes[:-1] / changes[1:]) / np.log(RUNG)
    is_lawful: Mask = (np.abs(np.diff(powers, axis=0)) < SAME_POWER) & (powers[1:] > SAME_POWER)
    powers = np.where(is_lawful, powers[1:], np.inf)
    is_lowest = powers <= powers.min(axis=0) + SAME_POWER
    is_outweighing = ((changes > others) & (others > 0) | (changes == np.inf)).any(axis=1)
    return int(max(is_lowest.argmax(axis=0).max(), is_outweighing.argmin()))
