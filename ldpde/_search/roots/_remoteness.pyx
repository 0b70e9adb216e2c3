"""Which points of a sample are worth a descent.

A point's *remoteness* is how many times its variation among the neighbours a residual is from
zero, for the equation that is farthest. Well below 1, all of them may vanish nearby.
"""

import numpy as np

from libc.math cimport fabs, fmax


def rate_points(
    const double[:, ::1] residuals, const double[:, ::1] sample, const Py_ssize_t[:, ::1] near
):
    """The remoteness of each row of `residuals`, whose neighbours in `sample` are `near`."""
    cdef Py_ssize_t p, i, k
    cdef double variation
    if near.shape[0] != residuals.shape[0] or sample.shape[1] != residuals.shape[1]:
        raise ValueError("each point needs its neighbours, and as many residuals as they have")
    result = np.zeros(residuals.shape[0])
    cdef double[::1] remoteness = result
    for p in range(residuals.shape[0]):
        for i in range(residuals.shape[1]):
            variation = 1e-300
            for k in range(near.shape[1]):
                variation = fmax(variation, fabs(sample[near[p, k], i] - residuals[p, i]))
            remoteness[p] = fmax(remoteness[p], fabs(residuals[p, i]) / variation)
    return result
