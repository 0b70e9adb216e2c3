"""The two passes over every batch, on its way to f and back, without NumPy's cost for each call."""

import numpy as np

from libc.math cimport exp, floor, isfinite

cdef enum:
    PLAIN, INTEGER, LOG, PERIODIC


cdef class Scaling:
    """From the unit box to the user's; a variable of width 0 has no column in the former.

    A variable, or its logarithm, is origin + width * unit. At its `ends` it is on its bounds.
    """

    cdef const double[::1] low, high, first, last, origin, width
    cdef const unsigned char[::1] kind
    cdef Py_ssize_t dim

    def __init__(self, bounds, ends, origin, width, is_integer, is_log, is_periodic):
        self.low, self.high, self.origin, self.width = np.array([*bounds.T, origin, width])
        self.first, self.last = np.array(ends, dtype=float, order="C")
        kinds = INTEGER * is_integer + LOG * is_log + PERIODIC * is_periodic
        self.kind = kinds.astype(np.uint8)
        self.dim = np.count_nonzero(width)

    def __call__(self, const double[:, :] unit not None):
        if unit.shape[1] != self.dim:
            raise ValueError(f"Expected points of {self.dim} coordinates, got {unit.shape[1]}.")
        points = np.empty((unit.shape[0], self.low.shape[0]))
        cdef double[:, ::1] out = points
        cdef Py_ssize_t i, j, column
        cdef double u, x, low, high
        for i in range(unit.shape[0]):
            column = 0
            for j in range(self.low.shape[0]):
                u, low, high = 0, self.low[j], self.high[j]
                if self.width[j] != 0:
                    u = unit[i, column]
                    column += 1
                x = u * self.width[j]
                x = self.origin[j] + (floor(x) if self.kind[j] == INTEGER else x)
                if self.kind[j] == PLAIN:
                    x = low if u <= self.first[j] else high if u >= self.last[j] else x
                elif self.kind[j] == LOG:
                    x = low if u <= 0 else high if u >= 1 else exp(x)
                elif self.kind[j] == PERIODIC:
                    if x < low:
                        x += high - low
                    if x >= high:
                        x -= high - low
                out[i, j] = min(x, high) if x > low else low
        return points


def all_finite(const double[:] values not None):
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        if not isfinite(values[i]):
            return False
    return True
