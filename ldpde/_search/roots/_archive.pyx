"""The roots found so far, and the test by which a descent is seen to be heading for one.

A descent at x is heading for the nearest root a if the root's linear model explains its residuals:

    |inverse_a (r(x) - r(a)) - (x - a)| <= CAPTURE |x - a|,      in the descent's sizes.

At another root, however close, the model predicts residuals where there are none, so no radius is
involved. A singular root has no model, and captures only descents that have all but reached it.
"""

import numpy as np

from libc.math cimport INFINITY, fmin, sqrt

from ldpde._local.roots._system cimport EarlyEnd, System, numbers, wrapped

# A larger share ends descents sooner, and loses more of those bound for a neighbouring root.
cdef double CAPTURE = 0.3
# A singular root captures within this many of the first sizes, and this share of the whole way.
cdef double SINGULAR_CAPTURE = 1e-3, SINGULAR_CAPTURE_SHARE = 0.02


cdef class RootArchive(EarlyEnd):
    """`sources` are the indices of the isolated, admitted roots, from which starts are drawn."""

    def __init__(self, System system not None):
        self.system, self.roots, self.sources, self.inverses = system, [], [], []
        self.places = np.empty((16, system.dim))
        self.ones = np.ones(system.dim)

    def add(self, root):
        """Enter a root, and return its index. It captures no descent until it is opened."""
        cdef Py_ssize_t j, index = len(self.roots)
        cdef const double *x = numbers(root.point.x, self.system.dim)
        if index == len(self.places):
            self.places = np.concatenate([self.places, self.places])
        for j in range(self.system.dim):
            self.places[index, j] = x[j]
        self.roots.append(root)
        self.inverses.append(False)
        return index

    def open(self, Py_ssize_t index):
        """Let an isolated root, now that it has been examined, capture descents."""
        root = self.roots[index]
        self.inverses[index] = None
        if root.model is not None:
            # The last column is the move that the residuals left at the root stand for.
            inverse = root.sizes[:, None] * root.model.inverse
            table = np.empty((self.system.dim, self.system.n_equations + 1))
            table[:, : self.system.n_equations] = inverse
            table[:, self.system.n_equations] = inverse @ root.point.residuals
            self.inverses[index] = table
        if root.admitted:
            self.sources.append(index)

    def close(self, Py_ssize_t index):
        """Undo `open`."""
        self.inverses[index] = False
        if index in self.sources:
            self.sources.remove(index)

    def nearest(self, x):
        """The root that is nearest in the unit box, or None."""
        cdef Py_ssize_t index = self.nearest_index(numbers(x, self.system.dim), &self.ones[0])
        return self.roots[index] if index >= 0 else None

    cdef double squared_distance(
        self, Py_ssize_t index, const double *x, const double *sizes
    ) noexcept:
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.system.dim):
            total += (wrapped(x[j] - self.places[index, j], self.system.period[j]) / sizes[j]) ** 2
        return total

    cdef Py_ssize_t nearest_index(self, const double *x, const double *sizes) noexcept:
        cdef Py_ssize_t index, nearest = -1
        cdef double squared, least = INFINITY
        for index in range(len(self.roots)):
            squared = self.squared_distance(index, x, sizes)
            if squared < least:
                nearest, least = index, squared
        return nearest

    cdef Py_ssize_t destination(
        self, const double *x, const double *residuals, const double *sizes, const double *start
    ) except -2:
        cdef Py_ssize_t i, j, n = self.system.dim, m = self.system.n_equations
        cdef Py_ssize_t index = self.nearest_index(x, sizes)
        cdef double error, limit, unexplained = 0
        if index < 0 or self.inverses[index] is False:
            return -1
        if self.inverses[index] is None:
            limit = SINGULAR_CAPTURE_SHARE * sqrt(self.squared_distance(index, start, start + n))
            limit = fmin(limit, SINGULAR_CAPTURE)
            return index if self.squared_distance(index, x, start + n) <= limit**2 else -1
        cdef const double *table = numbers(self.inverses[index], n * (m + 1))
        for j in range(n):
            error = wrapped(x[j] - self.places[index, j], self.system.period[j])
            error += table[j * (m + 1) + m]
            for i in range(m):
                error -= table[j * (m + 1) + i] * residuals[i]
            unexplained += (error / sizes[j]) ** 2
        return index if unexplained <= CAPTURE**2 * self.squared_distance(index, x, sizes) else -1


cdef class Shell(EarlyEnd):
    """Ends a descent that comes nearer to a centre than `inner`, or goes further than `outer`."""

    cdef System system
    cdef const double[::1] centre
    cdef double inner, outer

    def __init__(self, System system not None, centre, double inner, double outer):
        self.system, self.inner, self.outer = system, inner, outer
        self.centre = np.reshape(centre, system.dim)

    cdef Py_ssize_t destination(
        self, const double *x, const double *residuals, const double *sizes, const double *start
    ) except -2:
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.system.dim):
            total += wrapped(x[j] - self.centre[j], self.system.period[j]) ** 2
        return -1 if self.inner < sqrt(total) < self.outer else 0
