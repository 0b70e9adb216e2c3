"""The Lagrangian's Hessian, by Powell's damped BFGS.

It is built anew at each step, from how the slopes of f and of each row have changed along the last
moves. So it always belongs to the latest multipliers, and forgets the wild ones of the first steps.
"""

import numpy as np

from libc.math cimport INFINITY, sqrt

cdef double DAMPING = 0.2  # a move lowers the curvature along it to no less than this share


def lagrangian_hessian(list moves, const double[::1] multipliers, const double[::1] sizes, base):
    """For steps in shares of the `sizes`. A move is a step, and the change of the slopes over it.

    The updates begin from `base`, or else from the curvature that the last move has shown.
    """
    cdef Py_ssize_t i, j, k, dim = len(sizes), n = len(moves)
    cdef double[:, ::1] steps, changes, hessian
    cdef double[::1] product = np.empty(dim)
    cdef const double[::1] step
    cdef const double[:, ::1] change
    cdef double ss = 0, sy = 0, yy = 0, sbs, share
    steps, changes = np.zeros((2, n, dim))
    for k in range(n):
        step, change = moves[k]
        for i in range(change.shape[0]):
            for j in range(dim if multipliers[i] else 0):
                changes[k, j] += multipliers[i] * change[i, j] * sizes[j]
        for j in range(dim):
            steps[k, j] = step[j] / sizes[j]
    hessian = result = np.zeros((dim, dim)) if base is None else np.array(base, order="C")
    if base is None and n:
        for j in range(dim):
            ss += steps[n - 1, j] ** 2
            yy += changes[n - 1, j] ** 2
        for j in range(dim):
            hessian[j, j] = sqrt(yy / ss) if yy / ss < INFINITY else 0
    for k in range(n):
        sy = sbs = 0
        for i in range(dim):
            product[i] = 0
            for j in range(dim):
                product[i] += hessian[i, j] * steps[k, j]
            sy += steps[k, i] * changes[k, i]
            sbs += steps[k, i] * product[i]
        if not (0 < sbs < INFINITY and -INFINITY < sy < INFINITY):
            continue
        if sy < DAMPING * sbs:
            share, sy = (1 - DAMPING) * sbs / (sbs - sy), DAMPING * sbs
            for i in range(dim):
                changes[k, i] = share * changes[k, i] + (1 - share) * product[i]
        for i in range(dim):
            for j in range(dim):
                hessian[i, j] += changes[k, i] / sy * changes[k, j] - product[i] / sbs * product[j]
    return result
