"""The functions that compositions are blended from, each from (parts, dim, n) to (parts, n).

The points lie along the last axis, so that every sum and product runs over whole rows. Each
cosine is rewritten as a squared sine, which does not cancel near the optimum.
"""

import numpy as np

from ldpde._common.typing import Floats

# Weierstrass's 21 terms come in 3 chains of 7. Along a chain the triple-angle formula takes the
# place of a sine; it can multiply a rounding error by 9 a step, so a chain must stay short.
_CHAINS = 3  # each begins with a sine
_CHAIN_LENGTH = 7  # terms
_ORDERS = np.arange(_CHAINS * _CHAIN_LENGTH).reshape(_CHAINS, _CHAIN_LENGTH).T
_FIRST_FREQUENCIES = 3.0 ** _ORDERS[0, :, None]
_AMPLITUDES = 0.5 ** (_ORDERS.ravel() + 1.0)


def _sine_squared(angles: Floats) -> Floats:
    """By way of the tangent, which NumPy vectorises where it does not the sine."""
    square: Floats = np.tan(angles)
    square *= square
    square /= square + 1
    return square


def _sine_squared_of_half_turns(half_turns: Floats) -> Floats:
    angles = half_turns - np.rint(half_turns)
    angles *= np.pi
    return _sine_squared(angles)


def sphere(z: Floats) -> Floats:
    values: Floats = np.add.reduce(z * z, axis=1)
    return values


def rastrigin(z: Floats) -> Floats:
    values: Floats = np.add.reduce(z * z + 20 * _sine_squared_of_half_turns(z), axis=1)
    return values


def griewank(z: Floats) -> Floats:
    half_angles = z * (0.5 / np.sqrt(np.arange(1.0, z.shape[1] + 1)))[:, None]
    product: Floats = np.multiply.reduce(1 - 2 * _sine_squared(half_angles), axis=1)
    return sphere(z) / 4000 + (1 - product)


def weierstrass(z: Floats) -> Floats:
    """The sum over k = 0, ..., 20 of u_k / 2^(k + 1), where u_k = 4 sin^2(3^k pi z)."""
    terms = np.empty((_CHAIN_LENGTH, _CHAINS, z.size))
    term = terms[0]
    np.multiply(_sine_squared_of_half_turns(_FIRST_FREQUENCIES * z.ravel()), 4.0, term)
    for following in terms[1:]:
        np.subtract(3.0, term, following)  # u_(k+1) = u_k (3 - u_k)^2
        following *= following
        following *= term
        term = following
    sums = _AMPLITUDES @ terms.reshape(len(_AMPLITUDES), z.size)
    values: Floats = np.add.reduce(sums.reshape(z.shape), axis=1)
    return values


def griewank_of_rosenbrock(z: Floats) -> Floats:
    """EF8F2, with its optimum moved to 0."""
    following = np.concatenate((z[:, 1:], z[:, :1]), axis=1)
    rosenbrock = 100 * (z * (z + 2) - following) ** 2 + z * z
    waves = _sine_squared_of_half_turns(rosenbrock * (0.5 / np.pi))
    values: Floats = np.add.reduce(rosenbrock * rosenbrock / 4000 + 2 * waves, axis=1)
    return values
