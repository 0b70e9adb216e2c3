"""The Jacobian and the noise of the equations at a point, from their values nearby."""

import numpy as np

from ldpde._common.typing import Floats, Indices
from ldpde._jobs.protocol import Steps
from ldpde._problem.variables.space import Space

# In steps. Two probes on opposite sides are uneven, or an odd function would look linear.
BOTH_SIDES = np.array([[1.0], [-0.6]])
ONE_SIDE = np.array([[0.4], [1.0]])
# How far the slopes to the two probes may differ, as a share of the equation's steepness.
MAX_DISCORD = 1e-2
USUAL_DISCORD = 1e-3
KINK = 0.1  # a discord that is left at a kink, or at a multiple root
MAX_SHORTENINGS = 4
SHORTENING = 1e-3  # the most that one of them does
SHORTEST_STEP = 256  # in units of the resolution
REGROWTH = 3  # of a step that is shorter than it need be, from one node to the next
NOISE_MARGIN = 10  # a discord within so many times the noise is no sign of a bend
# In steps. Uneven, so that the probes do not fall in step with the teeth of a rounding error.
_SPACING = 0.03 * np.sqrt([0, 1, 2, 3, 5, 7, 11, 13])
_CUBICS = np.linalg.qr(np.vander(_SPACING, 4))[0]


def values_at(space: Space, points: Floats) -> Steps[Floats]:
    """The residuals at points whose periodic variables may have gone round any number of times."""
    return (yield space.clip(middle_image(space, points))).copy()


def middle_image(space: Space, points: Floats) -> Floats:
    if not space.period.any():
        return points
    return np.where(space.period, 0.5 + space.difference(points, np.full(space.dim, 0.5)), points)


def measure_jacobian(
    space: Space, x: Floats, residuals: Floats, sizes: Floats, steps: Floats, noise: Floats
) -> Steps[tuple[Floats, Floats, bool]]:
    """By differences of the second order, with steps that shorten until the equations are linear.

    It also returns the steps to try next, and whether the equations did prove linear. A column is
    not finite if f fails on both sides.
    """
    x = middle_image(space, x)
    shortest = SHORTEST_STEP * space.resolution(x)
    steps = np.maximum(steps, shortest)
    jacobian, gaps = yield from _columns(space, x, residuals, steps, np.arange(len(x)))

    def discord(jacobian: Floats, gaps: Floats, steps: Floats, margin: float = 0) -> Floats:
        reach = np.maximum(sizes, steps)
        slopes = np.where(np.isfinite(gaps), np.abs(jacobian) + gaps, 0)
        steepness = (slopes @ sizes)[:, None] + slopes * (reach - sizes)
        excess = (gaps - margin * noise[:, None] / steps) * reach
        shares = np.where(excess <= 0, 0, excess / steepness).max(axis=0)
        return np.where(np.isfinite(shares), shares, np.inf)

    best = discord(jacobian, gaps, steps, NOISE_MARGIN)
    tried, last = steps.copy(), best
    for _ in range(MAX_SHORTENINGS):
        (bent,) = np.nonzero((best > MAX_DISCORD) & (tried > shortest))
        if not len(bent):
            break
        shorter = tried * np.clip(USUAL_DISCORD / last, SHORTENING, 0.3)
        shorter = np.where(x == 0, shorter, np.minimum(shorter, space.magnitude(x)))
        tried[bent] = np.maximum(shorter, shortest)[bent]
        others, other_gaps = jacobian.copy(), gaps.copy()
        others[:, bent], other_gaps[:, bent] = yield from _columns(space, x, residuals, tried, bent)
        last = discord(others, other_gaps, tried)
        # A step that the function cannot tell from none shows no discord either.
        is_better = (tried < steps) & (others.any(axis=0) | other_gaps.any(axis=0))
        is_better &= last < discord(jacobian, gaps, steps) / 2
        jacobian[:, is_better], gaps[:, is_better] = others[:, is_better], other_gaps[:, is_better]
        steps[is_better] = tried[is_better]
        best = discord(jacobian, gaps, steps, NOISE_MARGIN)
    steps[REGROWTH * best < USUAL_DISCORD] *= REGROWTH
    # At a double root, as x = 0 is of x^2 g, only the bend shows which way the roots do not go.
    is_double = (np.abs(jacobian) <= USUAL_DISCORD * gaps).all(axis=1)
    jacobian[is_double] = gaps[is_double]
    return jacobian, steps, bool(best.max() < KINK)


def _columns(
    space: Space, x: Floats, residuals: Floats, steps: Floats, variables: Indices
) -> Steps[tuple[Floats, Floats]]:
    """The slopes by these variables, and the gaps between those to their two probes."""
    moves = np.where(space.room(x) < steps, ONE_SIDE, BOTH_SIDES) * steps * space.inward(x)
    slopes, moves = yield from _slopes(space, x, residuals, moves[:, variables], variables)
    has_value = np.isfinite(slopes[:, 0])
    (lopsided,) = np.nonzero(has_value[0] != has_value[1])
    if len(lopsided):
        sound = np.where(has_value[0], moves[0], moves[1])[lopsided]
        again = yield from _slopes(space, x, residuals, ONE_SIDE * sound, variables[lopsided])
        slopes[:, :, lopsided], moves[:, lopsided] = again
    gaps = slopes[1] - slopes[0]
    return slopes[0] - gaps * moves[0] / (moves[1] - moves[0]), np.abs(gaps)


def _slopes(
    space: Space, x: Floats, residuals: Floats, moves: Floats, variables: Indices
) -> Steps[tuple[Floats, Floats]]:
    """(2, m, k) for (2, k) moves, and those moves as they were rounded."""
    probes, rows = np.tile(x, (*moves.shape, 1)), np.arange(len(variables))
    probes[:, rows, variables] += moves
    probes = space.clip(probes)
    moves = (probes - x)[:, rows, variables]
    changes = (yield probes.reshape(-1, len(x))) - residuals
    return changes.reshape(*moves.shape, -1).transpose(0, 2, 1) / moves[:, None], moves


def measure_noise(space: Space, x: Floats, residuals: Floats, steps: Floats) -> Steps[Floats]:
    """How far each equation strays from a cubic. A kink or a jump lies on one side only."""
    x = middle_image(space, x)
    way = steps * np.sqrt(np.linspace(1, 0.5, len(x))) * space.inward(x)
    ways = np.array([way, np.where(space.room(x) > steps, -way, 0.7 * way)])
    probes = x + _SPACING[1:, None] * ways[:, None]
    values = (yield space.clip(probes.reshape(-1, len(x)))).reshape(2, -1, len(residuals))
    changes = np.concatenate([np.zeros((2, 1, len(residuals))), values - residuals], axis=1)
    roughness = np.abs(changes - _CUBICS @ (_CUBICS.T @ changes)).max(axis=1)
    noise: Floats = 2 * np.nan_to_num(np.fmin(*roughness), posinf=0)
    return noise
