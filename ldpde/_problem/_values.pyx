"""The passes over the values of every batch, without NumPy's cost for each call."""

import numpy as np

from libc.math cimport INFINITY, NAN, hypot, isfinite, sqrt

cdef object empty = np.empty
cdef double LEAST_SQUARE = 1e-280  # a smaller one may have lost digits to underflow
cdef double GREATEST_SQUARE = 1e300  # a greater one may overflow


cdef inline double sum_of_squares(const double[:, :] rows, Py_ssize_t i) noexcept:
    """Compensated, so that a hundred thousand residuals lose no more digits than ten."""
    cdef double total = 0, lost = 0, term, following
    cdef Py_ssize_t j
    for j in range(rows.shape[1]):
        term = rows[i, j] * rows[i, j]
        following = total + term
        lost += (total - following) + term
        total = following
    return total + lost


def sums_of_squares(const double[:, :] rows not None):
    """NaN for a row that is not finite. Squares that overflow are no failure, and are capped."""
    sums = empty(rows.shape[0])
    cdef double[::1] out = sums
    cdef Py_ssize_t i, j
    for i in range(rows.shape[0]):
        out[i] = sum_of_squares(rows, i)
        if not out[i] <= GREATEST_SQUARE:
            out[i] = GREATEST_SQUARE
            for j in range(rows.shape[1]):
                if not isfinite(rows[i, j]):
                    out[i] = NAN
    return sums


def norms(const double[:, :] rows not None):
    lengths = empty(rows.shape[0])
    cdef double[::1] out = lengths
    cdef Py_ssize_t i, j
    cdef double total
    for i in range(rows.shape[0]):
        total = sum_of_squares(rows, i)
        if LEAST_SQUARE <= total <= GREATEST_SQUARE:
            out[i] = sqrt(total)
        else:
            out[i] = 0
            for j in range(rows.shape[1]):
                out[i] = hypot(out[i], rows[i, j])
    return lengths


def least_below(const double[:] values not None, double sign, double limit):
    """The index of the least finite `sign * value`, or -1 unless that is below the limit."""
    cdef Py_ssize_t i, best = -1
    for i in range(values.shape[0]):
        if -INFINITY < sign * values[i] < limit:
            best, limit = i, sign * values[i]
    return best
