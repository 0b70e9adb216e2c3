"""The competition's measures of one run."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ldpde._common.typing import Floats

_LOOSE = 1.0  # the error that earns no credit
_TIGHT = 1e-5  # the error that earns full credit


class Score(NamedTuple):
    """The competition's measures of the points that a run reported, each from 0 to 1.

    `Problem.score` returns it, and has an example.

    Attributes
    ----------
    robust_peak_ratio : float
        The mean credit of the global minima. A minimum earns 1 if it was found with an error of
        1e-5 or less, 0 with an error of 1 or more, and in between by the error's logarithm.
    precision : float
        The sum of the credits, divided by the number of points. Duplicates and points that are no
        global minima lower it.
    f1 : float
        The harmonic mean of those two.
    overall : float
        The mean of `robust_peak_ratio` and `f1`. Its mean over all cases is the competition's
        score.
    """

    robust_peak_ratio: float
    precision: float
    f1: float
    overall: float


def credits_for(errors: Floats) -> Floats:
    credits: Floats = np.log(_LOOSE / errors.clip(_TIGHT, _LOOSE)) / np.log(_LOOSE / _TIGHT)
    return credits


def score_of(credits: ArrayLike, n_points: int) -> Score:
    total, count = float(np.sum(credits)), np.size(credits)
    ratio, f1 = total / count, 2 * total / (count + n_points)
    return Score(ratio, total / max(n_points, 1), f1, (ratio + f1) / 2)
