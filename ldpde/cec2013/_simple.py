"""F1 to F10, each from (n, dim) points to (n,) values, and where their global optima lie."""

import itertools

import numpy as np

from ldpde._common.typing import Floats

_TRAP_CORNERS = np.array([0, 2.5, 5, 7.5, 12.5, 17.5, 22.5, 27.5, 30])
_TRAP_HEIGHTS = np.array([200.0, 0, 160, 0, 140, 0, 160, 0, 200])
_SHUBERT_TERMS = np.arange(1.0, 6.0)[:, None, None]
_RASTRIGIN_PERIODS = np.array([3, 4])


def trap(points: Floats) -> Floats:
    values: Floats = np.interp(points[:, 0], _TRAP_CORNERS, _TRAP_HEIGHTS)
    return values


def equal_maxima(points: Floats) -> Floats:
    square = np.sin(5 * np.pi * points[:, 0]) ** 2
    values: Floats = square * square * square
    return values


def uneven_maxima(points: Floats) -> Floats:
    envelope: Floats = np.exp2(-2 * ((points[:, 0] - 0.08) / 0.854) ** 2)
    return envelope * equal_maxima(points**0.75 - 0.05)


def himmelblau(points: Floats) -> Floats:
    x, y = points.T
    values: Floats = 200 - (x * x + y - 11) ** 2 - (x + y * y - 7) ** 2
    return values


def camel_back(points: Floats) -> Floats:
    x, y = points.T
    xx, yy = x * x, y * y
    values: Floats = -((4 - 2.1 * xx + xx * xx / 3) * xx + x * y + (4 * yy - 4) * yy)
    return values


def shubert(points: Floats) -> Floats:
    j = _SHUBERT_TERMS
    values: Floats = -(j * np.cos((j + 1) * points.T + j)).sum(axis=0).prod(axis=0)
    return values


def vincent(points: Floats) -> Floats:
    values: Floats = np.sin(10 * np.log(points.T, order="C")).sum(axis=0) / points.shape[1]
    return values


def modified_rastrigin(points: Floats) -> Floats:
    waves = np.cos(2 * np.pi * _RASTRIGIN_PERIODS * points)
    values: Floats = -20 - 9 * (waves[:, 0] + waves[:, 1])
    return values


def global_optima(number: int, dim: int) -> Floats:
    """In closed form where there is one, else to ten digits."""
    match number:
        case 1:
            return np.array([[0.0], [30.0]])
        case 2:
            return _grid([np.linspace(0.1, 0.9, 5)])
        case 3:
            return np.array([[0.0796997796]])
        case 4:
            x = [3, -2.8051180870, -3.7793102534, 3.5844283403]
            y = [2, 3.1313125183, -3.2831859913, -1.8481265270]
            return np.column_stack([x, y])
        case 5:
            return np.array([[0.0898420131, -0.7126564030], [-0.0898420131, 0.7126564030]])
        case 6 | 8:
            # One factor is at its least and all others are at their greatest.
            periods = 2 * np.pi * np.arange(-1.0, 2.0)
            least, greatest = periods - 1.4251284283, periods - 0.8003211005
            axes = [[least if i == j else greatest for j in range(dim)] for i in range(dim)]
            return np.concatenate([_grid(choice) for choice in axes])
        case 7 | 9:
            return _grid([np.exp((0.5 + 2 * np.arange(-2, 4)) * np.pi / 10)] * dim)
        case _:
            return _grid([(np.arange(k) + 0.5) / k for k in _RASTRIGIN_PERIODS])


def _grid(axes: list[Floats]) -> Floats:
    return np.array(list(itertools.product(*axes)))
