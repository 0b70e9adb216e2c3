"""The inner loop of screening."""

from libc.math cimport INFINITY

import numpy as np


def owners_of(
    const double[:, ::1] points,
    const double[:, ::1] optima,
    const double[::1] spacings,
    Py_ssize_t count,
):
    """For each point, the rows of the `count` optima of least distance / spacing, in that order."""
    cdef Py_ssize_t i, j, k, a, dim = points.shape[1]
    cdef double squared, offset, spacing
    if optima.shape[1] != dim or spacings.shape[0] != optima.shape[0]:
        raise ValueError("the shapes of the arrays do not match")
    count = min(count, optima.shape[0])
    result = np.zeros((points.shape[0], count), dtype=np.intp)
    cdef Py_ssize_t[:, ::1] owners = result
    cdef double[::1] least = np.empty(count)
    for i in range(points.shape[0] if count else 0):
        least[:] = INFINITY
        for k in range(optima.shape[0]):
            squared, spacing = 0, spacings[k] * spacings[k]
            for a in range(dim):
                offset = points[i, a] - optima[k, a]
                squared += offset * offset
            if squared < least[count - 1] * spacing:
                j, squared = count - 1, squared / spacing
                while j and least[j - 1] > squared:
                    least[j], owners[i, j] = least[j - 1], owners[i, j - 1]
                    j -= 1
                least[j], owners[i, j] = squared, k
    return result
