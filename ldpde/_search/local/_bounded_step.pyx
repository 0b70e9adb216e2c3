"""The Levenberg-Marquardt step within the unit box.

Givens rotations solve it without the normal equations, which would square the condition number
just where roots lie close together.
"""

import numpy as np

from libc.math cimport hypot, sqrt
from libc.string cimport memcpy, memset


def bounded_step(
    const double[:, ::1] jacobian, const double[::1] residuals, const double[::1] x, double radius
):
    """The move that best cancels the residuals, damped to about the radius.

    Variables that it would carry out of the box stop at their face, and the rest make up for it.
    """
    cdef Py_ssize_t m = jacobian.shape[0], n = jacobian.shape[1], i, j
    if residuals.shape[0] != m or x.shape[0] != n or n == 0:
        raise ValueError(f"a ({m}, {n}) Jacobian needs {m} residuals and {n} >= 1 variables")
    result = np.zeros(n)
    cdef double[::1] move = result
    cdef double[::1] space = np.zeros((2 * n + 4) * (n + 1))
    cdef double *plain = &space[0]
    cdef double *damped = plain + n * (n + 1)
    cdef double *row = damped + n * (n + 1)
    cdef double *step = row + n + 1
    cdef double *held = step + n + 1
    cdef bint crossed = True
    with nogil:
        while crossed:
            memset(plain, 0, n * (n + 1) * sizeof(double))
            for i in range(m):
                row[n] = -residuals[i]
                for j in range(n):
                    row[j] = 0 if held[j] else jacobian[i, j]
                    row[n] -= jacobian[i, j] * move[j]
                absorb(plain, row, n)
            solve_within(plain, damped, row, step, n, radius)
            crossed = False
            for j in range(n):
                if not held[j] and (x[j] + step[j] < 0 or x[j] + step[j] > 1):
                    move[j] = (step[j] > 0) - x[j]
                    held[j] = crossed = True
        for j in range(n):
            if not held[j]:
                move[j] = (x[j] + step[j]) - x[j]  # as it will be after rounding
    return result


cdef void absorb(double *triangle, double *row, Py_ssize_t n) noexcept nogil:
    """Rotate one more equation into the (n, n + 1) triangle; the last column is the right side."""
    cdef Py_ssize_t j, k
    cdef double size, cosine, sine, upper
    cdef double *line
    for j in range(n):
        if row[j] != 0:
            line = triangle + j * (n + 1)
            size = hypot(line[j], row[j])
            cosine, sine = line[j] / size, row[j] / size
            for k in range(j, n + 1):
                upper = line[k]
                line[k] = cosine * upper + sine * row[k]
                row[k] = cosine * row[k] - sine * upper


cdef void solve_within(
    const double *plain, double *damped, double *row, double *step, Py_ssize_t n, double radius
) noexcept nogil:
    """Raise the damping, by Newton's method on 1 / length, until the step fits the radius."""
    cdef Py_ssize_t j, k, width = n + 1
    cdef double damping = 1e-26, squared, slope
    for _ in range(20):
        memcpy(damped, plain, n * width * sizeof(double))
        for j in range(n):
            memset(row, 0, width * sizeof(double))
            row[j] = sqrt(damping)
            absorb(damped, row, n)
        squared = 0
        for j in range(n - 1, -1, -1):
            step[j] = damped[j * width + n]
            for k in range(j + 1, n):
                step[j] -= damped[j * width + k] * step[k]
            step[j] /= damped[j * width + j]
            squared += step[j] * step[j]
        if not sqrt(squared) > 1.1 * radius:
            return
        slope = 0
        for j in range(n):
            row[j] = step[j]
            for k in range(j):
                row[j] -= damped[k * width + j] * row[k]
            row[j] /= damped[j * width + j]
            slope += row[j] * row[j]
        damping += (sqrt(squared) / radius - 1) * squared / slope
