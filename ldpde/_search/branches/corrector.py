"""From a guess to a node: Newton's method within a plane across the curve, then the tangent.

A variable's size is its magnitude, so that a curve is followed alike in a box of any width. Near 0
it stays at the change that would matter in some equation, so that a curve gets across 0.
"""

from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local.roots._system import System
from ldpde._problem.variables.space import EPSILON, Space
from ldpde._search.branches.curve import Arc, Node, norm
from ldpde._search.branches.differences import (
    measure_jacobian,
    measure_noise,
    middle_image,
    values_at,
)

MAX_ITERATIONS = 12
CONTRACTION = 0.5  # an iteration that leaves more of the distance has stalled
ULPS = 4  # times its noise, which a residual may be at a root
MAY_BE_NOISE = 1e-4  # in sizes: a stall this close to the curve is worth measuring the noise
MAX_STRAIN = 0.3  # beyond it, another curve may be as near to the guess
CLEAR = 30  # times the blur: a distance that noise does not explain

# A variable's *unit* is the length of its range, but at most so many of the user's units.
WIDEST_UNIT = 1e3
LEAST_SIZE = 1e-12  # of the unit
FADED = 1e-6  # of a variable's largest magnitude: a tail below it is not followed in proportion
LEAST_PARAMETER = 1e-4  # of the unit: the size with which the parameter crosses 0
MATTERING = 0.3  # share of another variable's part in an equation, at which a change matters
STEPS_IN_SIZE = 1e3  # a size that is not a magnitude holds at most so many steps of differences
BLURS_IN_SIZE = 1e12  # so that a variable which is 0 but for noise does not seem to wander

# The steps of differences, in sizes.
FIRST_STEP = 1e-3  # before the noise is known; it suits single precision
FINE_STEP = 2e-5
LONGEST_STEP = 1e-2
SLOPE_ERROR = 1e-9  # what fine steps leave of the bend of a smooth equation


class Landing(NamedTuple):
    """How a correction ended."""

    x: Floats | None  # None if it found no root
    residuals: Floats
    noise: Floats
    first_residuals: Floats
    distance: float  # of the guess from the curve, by the first Newton step; inf if f failed
    has_failed: bool  # whether f did, at any point


class Corrector:
    """`along` is the index of the parameter."""

    def __init__(self, space: Space, system: System, along: int) -> None:
        self.space, self.along, self._system = space, along, system
        self._units = np.minimum(1, WIDEST_UNIT * space.unit)

    def magnitudes(self, x: Floats) -> Floats:
        space = self.space
        own = np.where(space.has_zero, np.abs(x) + space.offset, 1)
        return np.where(space.is_infinite, own, np.minimum(own, 1))

    def clip(self, x: Floats) -> Floats:
        return np.where(self.space.period, x, self.space.clip(x))

    def first_node(self, x: Floats) -> Steps[Node | None]:
        """At a root of which nothing is known; None where it has no tangent.

        Variables that are all but 0 are put there, if that is as good a root.
        """
        rounded = np.where(self.magnitudes(x) < LEAST_SIZE * self._units, 0, x)
        residuals, others = yield from values_at(self.space, np.array([x, rounded]))
        if (np.abs(others) <= np.abs(residuals)).all():
            x, residuals = rounded, others
        own, noise = self.magnitudes(x), np.zeros(len(residuals))
        sizes = np.maximum(own, LEAST_SIZE * self._units)
        steps = FIRST_STEP * self._reach(sizes)
        measured = measure_jacobian(self.space, x, residuals, sizes, steps, noise)
        jacobian, steps, _ = yield from measured
        if not np.isfinite(jacobian).all():
            return None
        noise = yield from measure_noise(self.space, x, residuals, steps)
        roomy = np.minimum(STEPS_IN_SIZE * steps, self._reach(sizes))
        sizes = self._sizes(x, jacobian, noise, roomy, steps, own)
        way = np.linalg.svd(weighted(jacobian, sizes))[2][-1] * sizes
        draft = Node(x, jacobian, way, sizes, steps, noise, np.zeros(len(x)), 0, 1, own)
        return (yield from self._node(x, residuals, noise, draft, way))

    def node_on(self, arc: Arc, s: float) -> Steps[Node | None]:
        """The node of the curve that the arc follows, in the plane across it at s."""
        near = arc.first if s < 0.5 else arc.last
        guess, way, jacobian = self.clip(arc.at(s)), arc.velocity(s), arc.jacobian(s)
        landing = yield from self.correct(guess, arc.normal, jacobian, near, arc.length)
        node, _ = yield from self.node_at(landing, guess, arc.normal, near, way)
        is_aligned = node is not None and arc.angle(node.tangent, way) < MAX_STRAIN
        return node if is_aligned else None

    def correct(
        self, x: Floats, normal: Floats, jacobian: Floats, near: Node, leash: float
    ) -> Steps[Landing]:
        """Go from x to a root, at right angles to `normal` and no further than `leash`."""
        sizes, noise, space = near.sizes, near.noise, self.space
        x, first = yield from self._evaluate(x)
        if not np.isfinite(first[0]):
            return Landing(None, first, noise, first, np.inf, True)
        inverse, residuals, has_failed = inverse_within(jacobian, sizes, normal), first, False
        move = -inverse @ residuals
        distance = norm(move)
        if not distance <= leash:
            return Landing(None, first, noise, first, distance, False)
        for iteration in range(MAX_ITERATIONS):
            trial = self.clip(x + move * sizes)
            if (np.abs(residuals) <= np.abs(jacobian) @ space.resolution(x)).all():
                break
            if (trial == x).all():
                break
            trial, reached = yield from self._evaluate(trial)
            has_failed = not np.isfinite(reached[0])
            left, taken = inverse @ reached, (trial - x) / sizes
            change = left + move
            # Broyden's update, with which the model explains the move that was taken.
            updated = inverse + np.outer(taken - change, taken @ inverse) / taken.dot(change)
            if norm(left) < norm(move):
                x, residuals = trial, reached
            # The first move may fail because the Jacobian was a guess, which the update mends.
            has_stalled = iteration > 0 and not norm(left) < CONTRACTION * norm(move)
            if has_stalled or not np.isfinite(updated).all():
                break
            inverse, move = updated, -updated @ residuals
            if not norm(move) <= leash:
                break
        rounding = np.abs(jacobian) @ (space.resolution(x) + EPSILON * sizes)
        is_root = (np.abs(residuals) <= ULPS * (rounding + noise)).all()
        if not is_root and norm(move) < MAY_BE_NOISE and not self._is_held(x, move):
            noise = yield from measure_noise(space, x, residuals, near.steps)
            is_root = (np.abs(residuals) <= ULPS * (rounding + noise)).all()
        return Landing(x if is_root else None, residuals, noise, first, distance, has_failed)

    def node_at(
        self, landing: Landing, guess: Floats, normal: Floats, near: Node, way: Floats
    ) -> Steps[tuple[Node | None, float]]:
        """The node at a landing, headed that way, and the *strain* of the correction.

        That is the share of the way to the guess which the node's Jacobian does not explain.
        """
        if landing.x is None:
            return None, np.inf
        node = yield from self._node(landing.x, landing.residuals, landing.noise, near, way)
        if node is None:
            return None, np.inf
        gap = (guess - node.x) / node.sizes
        error = inverse_within(node.jacobian, node.sizes, normal) @ landing.first_residuals - gap
        strain = norm(error) / (norm(gap) + CLEAR * node.haze)
        return node if strain < MAX_STRAIN else None, strain

    def _evaluate(self, x: Floats) -> Steps[tuple[Floats, Floats]]:
        """A function may fail at odd points, so a failure is tried again in the last digits."""
        (residuals,) = yield from values_at(self.space, x[None])
        if not np.isfinite(residuals[0]):
            x = self.clip(x + self.space.inward(x) * self.space.resolution(x))
            (residuals,) = yield from values_at(self.space, x[None])
        return x, residuals

    def _is_held(self, x: Floats, move: Floats) -> bool:
        return bool(np.where(move < 0, x == self.space.low, x == self.space.high)[move != 0].any())

    def _node(
        self, x: Floats, residuals: Floats, noise: Floats, near: Node, way: Floats
    ) -> Steps[Node | None]:
        own = self.magnitudes(x)
        steepness = np.abs(near.jacobian) @ near.sizes
        share = np.clip(np.cbrt(np.fmax(noise / steepness, 0).max()), FINE_STEP, LONGEST_STEP)
        sizes = np.maximum(own, near.sizes)
        steps = np.minimum(near.steps, share * self._reach(sizes))
        jacobian = self._given_jacobian(x, len(residuals))
        if jacobian is None:
            measured = measure_jacobian(self.space, x, residuals, sizes, steps, noise)
            jacobian, steps, is_smooth = yield from measured
        else:
            steps, is_smooth = share * self._reach(sizes), True
        if not np.isfinite(jacobian).all():
            return None
        largest = np.maximum(own, near.largest)
        sizes = self._sizes(x, jacobian, noise, near.sizes, steps, largest)
        # Noise is taken to fall with the terms of an equation; it is measured again if it does not.
        noise = noise * np.fmin(1, np.abs(jacobian) @ sizes / steepness)
        noise = np.maximum(noise, np.abs(jacobian) @ self.space.resolution(x))
        border = way / sizes / norm(way / sizes)
        matrix = np.vstack([weighted(jacobian, sizes), border])
        orientation = np.linalg.slogdet(matrix)[0]
        if abs(orientation) != 1:
            return None
        inverse = np.linalg.inv(matrix)
        tangent, spread = inverse[:, -1] * sizes, np.abs(inverse[:, :-1])
        blur = spread @ (noise / (np.abs(jacobian) @ sizes)) * sizes
        errors = SLOPE_ERROR + noise * (sizes / steps).max() / (np.abs(jacobian) @ sizes)
        tangent /= norm(tangent / sizes)
        tilt = norm(spread @ errors) if is_smooth else 1.0
        return Node(x, jacobian, tangent, sizes, steps, noise, blur, tilt, orientation, largest)

    def _given_jacobian(self, x: Floats, n_equations: int) -> Floats | None:
        if self._system.jacobian is None:
            return None
        given = self._system.jacobian(middle_image(self.space, x), n_equations)
        return given if np.isfinite(given).all() else None

    def _reach(self, sizes: Floats) -> Floats:
        """What differences are a share of. A tiny variable may be added to far larger numbers."""
        return np.maximum(sizes, np.sqrt(sizes * self._units))

    def _sizes(
        self,
        x: Floats,
        jacobian: Floats,
        noise: Floats,
        earlier: Floats,
        steps: Floats,
        largest: Floats,
    ) -> Floats:
        units, along, slopes = self._units, self.along, np.abs(jacobian)
        blur = np.where(slopes > 0, noise[:, None] / slopes, np.inf).min(axis=0)
        least = np.maximum(FADED * largest, BLURS_IN_SIZE * blur)
        least = least.clip(LEAST_SIZE * units, FADED * units)
        least = np.minimum(least, STEPS_IN_SIZE * steps)
        least[along] = LEAST_PARAMETER * units[along]
        own = np.maximum(self.magnitudes(x), least)
        parts = (slopes * own).max(axis=1, keepdims=True)
        mattering = MATTERING * np.where(slopes > 0, parts / slopes, np.inf).min(axis=0)
        mattering[along] = 0
        sizes: Floats = np.maximum(own, np.minimum(mattering, earlier))
        return sizes


def weighted(jacobian: Floats, sizes: Floats) -> Floats:
    """In sizes, and with each equation divided by its steepness."""
    scaled = jacobian * sizes
    steepness = np.abs(scaled).sum(axis=1, keepdims=True)
    shares: Floats = np.where(steepness > 0, scaled / steepness, 0)
    return shares


def inverse_within(jacobian: Floats, sizes: Floats, normal: Floats) -> Floats:
    """From residuals to the move, in sizes and within the plane, that causes them; or NaN."""
    border = normal * sizes / norm(normal * sizes)
    try:
        inverse = np.linalg.inv(np.vstack([weighted(jacobian, sizes), border]))
    except np.linalg.LinAlgError:
        return np.full(jacobian.T.shape, np.nan)
    unweighted: Floats = inverse[:, :-1] / (np.abs(jacobian) @ sizes)
    return unweighted
