"""The surroundings of a root: its linear model, how far that holds, and where a twin would lie.

A probe at a move d from the root shows the bend b = inverse (r(x + d) - r(x)) - d. If the
residuals were quadratic along b, they would vanish again at -b |d|^2 / |b|^2: that is the twin, and
its distance is the reach of the model. The next probe goes towards the twin, as in a power
iteration. All moves are in the sizes of the variables.
"""

from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.roots._root_descent import Descent
from ldpde._local.roots.system import FINE_STEP, Point, evaluate, length
from ldpde._problem.variables.space import Space
from ldpde._search.roots.certificate import MeasuredJacobian

# Differences of another length: for single precision, and for roots that almost coincide.
OTHER_STEPS = (1e-4, 1e-11)
HOLDS = 0.3  # the error, as a share of the distance, up to which a linear model holds
MAX_CONDITION = 1e13  # beyond it, the least singular value is rounding
FIRST_PROBE = 3e-3  # in sizes
LONGEST_PROBE = 0.3  # in sizes
OTHER_PROBES = (-1.0, 0.7)  # times a probe, by which a doubtful model is confirmed
MAX_PROBES = 8  # in the search for the twin
SURE_REACH = 1e-5  # in sizes: a model that fails sooner may be that of a singular root
MAX_REACH = 4.0  # in sizes, for a system that is linear


class RootModel(NamedTuple):
    jacobian: Floats  # by the differences that proved to hold
    inverse: Floats  # from a change of the residuals to the move that causes it
    axes: Floats  # columns: directions, each as long as the residuals are slow to change along it
    reach: float  # the distance at which the model fails
    twin: Floats  # the move to the other root of a quadratic model; not finite if there is none
    step: float  # of the differences

    @property
    def is_doubtful(self) -> bool:
        """Whether the errors of the differences could have made a singular root look regular."""
        return self.step != FINE_STEP or self.reach < SURE_REACH


def fit_model(
    space: Space, descent: Descent, root: Point, slopes: MeasuredJacobian
) -> Steps[RootModel | None]:
    """Model the end of a descent, given its Jacobian by FINE_STEP; None if it is singular."""
    if len(root.residuals) < len(root.x):
        return None
    model = yield from _fit_model(space, descent, root, slopes.jacobian, FINE_STEP)
    for step in OTHER_STEPS:
        if model is None:
            jacobian = yield from descent.jacobian(step)
            model = yield from _fit_model(space, descent, root, jacobian, step)
    return model


def _fit_model(
    space: Space, descent: Descent, root: Point, jacobian: Floats, step: float
) -> Steps[RootModel | None]:
    sizes = descent.sizes
    scaled = jacobian * sizes
    norms = np.maximum(np.abs(scaled).sum(axis=1), np.abs(root.residuals))
    weights = (norms > 1e-300) / np.maximum(norms, 1e-300)
    left, singular, right = np.linalg.svd(scaled * weights[:, None], full_matrices=False)
    if not singular[-1] * MAX_CONDITION > singular[0]:
        return None
    axes = np.ascontiguousarray(right.T / singular)
    inverse, direction = axes @ left.T * weights, right[-1]
    shortest = 10 * np.abs(descent.steps(step) / sizes).max()
    distance, model = max(FIRST_PROBE, shortest), None
    for _ in range(MAX_PROBES):
        twin = yield from _twin_along(space, root, sizes, inverse, distance * direction)
        reach = length(twin)
        if model is None and step != FINE_STEP and distance < HOLDS * reach:
            # These slopes may be noise, which one probe agrees with by chance.
            for factor in OTHER_PROBES:
                move = factor * distance * direction
                other = length((yield from _twin_along(space, root, sizes, inverse, move)))
                reach = reach if abs(factor) * distance < other / 2 else 0
        if distance < HOLDS * reach:
            is_settled = model is not None and distance >= min(0.03 * reach, LONGEST_PROBE)
            model = RootModel(jacobian, inverse, axes, min(reach, MAX_REACH), twin, step)
            if is_settled:
                break
            direction, distance = twin / reach, min(HOLDS / 2 * reach, 30 * distance, LONGEST_PROBE)
        elif model is not None:
            return model._replace(reach=max(reach, distance / 3) if reach > 0 else distance)
        elif distance > shortest:
            distance = max(reach / 10 if reach > 0 else 0, distance / 300, shortest)
        else:
            break
    return model


def _twin_along(
    space: Space, root: Point, sizes: Floats, inverse: Floats, move: Floats
) -> Steps[Floats]:
    ahead = root.x + move * sizes
    is_outside = space.room(ahead) < 0
    # Where the move leaves the box, go the other way if less of it is lost so.
    if is_outside.any() and length(move[is_outside]) > length(move) / 2:
        ahead = root.x - move * sizes
    probe = yield from evaluate(space, ahead)
    move = (probe.x - root.x) / sizes
    bend = inverse @ (probe.residuals - root.residuals) - move
    squared = bend.dot(bend)
    twin: Floats = bend * (-move.dot(move) / squared) if squared or not move.any() else move * 1e12
    return twin
