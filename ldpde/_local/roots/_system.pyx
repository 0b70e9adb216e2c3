"""A system of equations as a descent sees it: its shape, and the geometry of its unit box."""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, fmin

# Floats are dense beside a lower bound of 0. A variable below this share of its range is still
# followed, but no longer to its last digit.
cdef double TINY = 1e-14


cdef class System:
    """The geometry is that of the `task`.

    `jacobian(x, m)` is the user's, in the unit box. `excess(points)` gives a row of `n_constraints`
    numbers for each point, which meets the constraints where none is positive.
    """

    def __init__(self, task, jacobian=None, excess=None, n_constraints=0):
        self.dim, self.n_constraints = task.dim, n_constraints
        self.jacobian, self.excess = jacobian, excess
        self.origin = np.nan_to_num(task.zero).clip(0, 1)
        self.zero, self.offset, self.period = np.array([task.zero, task.offset, task.period])

    def resolution(self, x):
        """The shortest move of each variable that the user's function can tell."""
        result = np.empty(self.dim)
        cdef double *out = numbers(result, self.dim)
        cdef const double *at = numbers(x, self.dim)
        cdef Py_ssize_t j
        for j in range(self.dim):
            out[j] = self.resolution_at(j, at[j])
        return result

    def difference(self, x, other):
        """x - other, the short way round a period."""
        result = np.subtract(x, other)
        cdef double *out = numbers(result, self.dim)
        cdef Py_ssize_t j
        for j in range(self.dim):
            out[j] = wrapped(out[j], self.period[j])
        return result

    cdef double resolution_at(self, Py_ssize_t j, double x) noexcept:
        return DBL_EPSILON * (x + self.offset[j] + TINY)

    cdef double own_size(self, Py_ssize_t j, double x) noexcept:
        """The distance from 0 or from the nearer bound, as `Scales.size` has it."""
        return fmin(fabs(x - self.origin[j]), fmin(x, 1 - x))


cdef class EarlyEnd:
    """Is shown each point that a descent moves to, and may end it there."""

    cdef Py_ssize_t destination(
        self, const double *x, const double *residuals, const double *sizes, const double *start
    ) except -2:
        """-1 lets the descent go on. Any other number ends it, and becomes its `destination`.

        `start` holds the point at which it began, and then the sizes that it began with.
        """
        return -1
