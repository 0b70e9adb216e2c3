"""The Lagrangian's Hessian, by Powell's damped BFGS.

It is built anew at each step, from how the slopes of f and of each row have changed along the last
moves. So it always belongs to the latest multipliers, and forgets the wild ones of the first steps.
"""

import numpy as np

from libc.math cimport INFINITY, hypot

# Of the last move's curvature, in all directions: BFGS mends too little sooner than too much.
cdef double FIRST = 0.2
cdef double ELSEWHERE = 30  # times any change of slope here: such a move was on a far steeper wall
cdef double DAMPING = 0.2  # a move lowers the curvature along it to no less than this share


cdef double length(const double[::1] vector) noexcept:
    cdef Py_ssize_t j
    cdef double total = 0
    for j in range(vector.shape[0]):
        total = hypot(total, vector[j])
    return total


def lagrangian_hessian(
    list moves, const double[::1] multipliers, const double[::1] sizes, double steepness, base
):
    """For steps in shares of the `sizes`. A move is a step, and the change of the slopes over it.

    `steepness` is the sum of the weighted slopes' lengths now. The updates begin from `base`, or
    else from the curvature that the last move has shown.
    """
    cdef Py_ssize_t i, j, k, dim = len(sizes), n = len(moves)
    cdef double[:, ::1] steps, changes, hessian
    cdef double[::1] product = np.empty(dim)
    cdef const double[::1] step
    cdef const double[:, ::1] change
    cdef double curvature = 0, sy, sbs, share
    steps, changes = np.zeros((2, n, dim))
    for k in range(n):
        step, change = moves[k]
        for i in range(change.shape[0]):
            for j in range(dim if multipliers[i] else 0):
                changes[k, j] += multipliers[i] * change[i, j] * sizes[j]
        for j in range(dim):
            steps[k, j] = step[j] / sizes[j]
    hessian = result = np.zeros((dim, dim)) if base is None else np.array(base, order="C")
    if n and length(changes[n - 1]) / length(steps[n - 1]) < INFINITY:
        curvature = length(changes[n - 1]) / length(steps[n - 1])
    for j in range(dim if base is None else 0):
        hessian[j, j] = FIRST * curvature
    for k in range(n):
        if length(changes[k]) > ELSEWHERE * (curvature + steepness):
            continue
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
