"""The inner loop of repulsion."""

from libc.math cimport exp, log

import numpy as np


def deflate(
    const double[:, ::1] points,
    const double[:] values,
    double best,
    const double[:, ::1] centers,
    const double[::1] powers,
    double reach,
):
    """(value - best) * (reach / distance) ** power, by the centre for which that is greatest.

    Beyond the reach of all centres the factor is 1.
    """
    cdef Py_ssize_t i, k, a, n = points.shape[0], dim = points.shape[1]
    cdef double squared, offset, exponent
    if values.shape[0] != n or centers.shape[1] != dim or powers.shape[0] != centers.shape[0]:
        raise ValueError("the shapes of the arrays do not match")
    result = np.empty(n)
    cdef double[::1] out = result
    for i in range(n):
        exponent = 0
        for k in range(centers.shape[0]):
            squared = 1e-20
            for a in range(dim):
                offset = (points[i, a] - centers[k, a]) / reach
                squared += offset * offset
            if squared < 1:
                exponent = max(exponent, -0.5 * powers[k] * log(squared))
        out[i] = (values[i] - best + 1e-300) * exp(exponent)
    return result
