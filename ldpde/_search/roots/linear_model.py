"""The surroundings of a root: its linear model, how far that holds, and where a twin would lie."""

from typing import NamedTuple

import numpy as np

from ldpde._search.local.system import FINE_STEP, Point, System, evaluate, length, row_weights
from ldpde._search.protocol import Steps
from ldpde._typing import Floats

# Differences of another length: for single precision, and for roots that almost coincide.
_OTHER_STEPS = (1e-4, 1e-11)
_HOLDS = 0.3  # the error, as a share of the distance, up to which a linear model holds


class LinearModel(NamedTuple):
    inverse: Floats  # from a change of the residuals to the move that causes it
    axes: (
        Floats  # (dim, dim): directions, each as long as the residuals are slow to change along it
    )
    reach: float  # the distance at which the model fails
    twin: Floats  # the move to the other root of a quadratic model; not finite if there is none


def fit_model(system: System, root: Point, jacobian: Floats) -> Steps[LinearModel | None]:
    """Model a root, given its Jacobian by differences of FINE_STEP; None if it is singular."""
    if len(root.residuals) < len(root.x):
        return None
    model = yield from _fit_model(system, root, jacobian, FINE_STEP)
    for step in _OTHER_STEPS:
        if model is None:
            jacobian = yield from system.differences(root, step)
            model = yield from _fit_model(system, root, jacobian, step)
    return model


def twin_along(root: Point, inverse: Floats, direction: Floats, distance: float) -> Steps[Floats]:
    """Where the bend of the residuals along a direction would bring them back to zero."""
    if np.abs(root.x + distance * direction - 0.5).max() > 0.5:
        direction = -direction
    probe = yield from evaluate(root.x + distance * direction)
    move = probe.x - root.x
    bend = inverse @ (probe.residuals - root.residuals) - move
    twin: Floats = -bend * (move.dot(move) / bend.dot(bend))
    return twin if bend.any() or not move.any() else move * 1e12


def _fit_model(
    system: System, root: Point, jacobian: Floats, step: float
) -> Steps[LinearModel | None]:
    weights = row_weights(jacobian, root.residuals)
    left, singular, right = np.linalg.svd(jacobian * weights[:, None], full_matrices=False)
    if not singular[-1] > 1e-13 * singular[0]:
        return None
    axes = right.T / singular
    inverse, direction = axes @ left.T * weights, right[-1]
    shortest = 10 * np.abs(system.steps(root.x, step)).max()
    distance, model = max(1e-3, shortest), None
    for _ in range(8):
        twin = yield from twin_along(root, inverse, direction, distance)
        reach = length(twin)
        if distance < _HOLDS * reach:
            is_settled = model is not None and distance >= min(0.03 * reach, 0.1)
            model = LinearModel(inverse, axes, min(reach, 1.0), twin)
            if is_settled:
                break
            # The bend of a quadratic map turns towards its other root, as in a power iteration.
            direction, distance = twin / reach, min(0.15 * reach, 30 * distance, 0.1)
        elif model is not None:
            return model._replace(reach=max(reach, distance / 3) if reach > 0 else distance)
        elif distance > shortest:
            distance = max(reach / 10 if reach > 0 else 0, distance / 300, shortest)
        else:
            break
    return model
