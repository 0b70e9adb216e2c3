"""Predicts the constraints' normals, where differences would cost a call for each variable.

Each row's slope is fitted, once, as an affine function of the point, by least squares on a fixed
sample of points on the feasible set's border. That is exact for planes, balls, ellipsoids and all
other quadrics, however the constraint writes them, and near enough for many smooth sets. The fit
is used only if it also points the right way at border points that it has not seen.
"""

import numpy as np

from ldpde._common.typing import Floats

_OVERSAMPLING = 2  # points fitted for each coefficient of a slope
_N_HELD_OUT = 8
_LEAST_COSINE = 0.7  # between predicted and true normals; a slanting path is longer, and may miss
_WEIGHT_OFF_BORDER = 1e-4  # such points settle only what the border leaves open


def sample_size(dim: int) -> int:
    return _OVERSAMPLING * (dim + 1) + _N_HELD_OUT


def fit_normals(ends: Floats, end_slopes: Floats, starts: Floats, slopes: Floats) -> Floats | None:
    """The coefficients for `Secant`, from points in the unit box and the true slopes at them.

    The `ends` are the projections of the `starts`. None if the fit is poor.
    """
    rows, dim = slopes.shape[1:]
    ends, starts = (np.c_[points, np.ones(len(points))] for points in (ends, starts))
    # Off the border a slope may be far steeper, as that of an exponential is.
    slopes = _directions(slopes) * np.hypot.reduce(end_slopes, axis=2, keepdims=True)
    seen = slice(_N_HELD_OUT, None)
    design = np.vstack([ends[seen], _WEIGHT_OFF_BORDER * starts])
    targets = np.vstack([end_slopes[seen], _WEIGHT_OFF_BORDER * slopes])
    solution = np.linalg.lstsq(design, targets.reshape(-1, rows * dim), rcond=None)[0]
    predicted = (ends @ solution).reshape(-1, rows, dim)
    cosines = (_directions(predicted) * _directions(end_slopes)).sum(axis=2)
    return solution.T.reshape(rows, dim, dim + 1) if np.all(cosines >= _LEAST_COSINE) else None


def _directions(slopes: Floats) -> Floats:
    lengths = np.hypot.reduce(slopes, axis=2, keepdims=True)
    directions: Floats = slopes / np.where(lengths > 0, lengths, 1)
    return directions
