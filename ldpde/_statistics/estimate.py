"""What is known of one fit beside its value."""

from typing import NamedTuple

import numpy as np

from ldpde._common.typing import Floats, Indices, Mask


class Estimate(NamedTuple):
    """In the user's coordinates, with a column for each of the n parameters, fixed ones too."""

    point: Floats
    # (a, n), such that axes.T @ axes is the covariance for residuals of variance 1. None: unknown,
    # or the fit is an earlier one with its parameters in another order or of other signs.
    axes: Floats | None = None
    flat: Floats | None = None  # (f, n): changes that leave the fit as good as it is
    n_constrained: int = 0  # the constraints that are active
    provisional: bool = False  # the axes are those of an unfinished descent
    family: int | None = None  # the same for twins. None: it has none
    n_twins: int = 1  # the fits in its family, listed or not
    # (n, 2): where a parameter, such as the position of a jump, fits equally well. Else NaN.
    ranges: Floats | None = None


class Intervals(NamedTuple):
    """The profile-likelihood intervals of one fit."""

    ends: Floats  # (n, 2)
    is_open: Mask  # (n, 2): a bound or a constraint ends it, or nothing does
    # For each parameter, (2, m): its values, and the rise there in units of the noise's variance.
    curves: list[Floats]
    stoppers: Indices  # (n, 2): another parameter on whose bound that end depends, or -1

    @classmethod
    def untraced(cls, ends: Floats, is_open: Mask) -> "Intervals":
        return cls(ends, is_open, [np.empty((2, 0))] * len(ends), np.full(ends.shape, -1))
