"""The roots found so far, and the test by which a descent is seen to be heading for one.

A descent at x is heading for the nearest root a if the root's linear model explains its residuals:

    |inverse_a (r(x) - r(a)) - (x - a)| <= CAPTURE |x - a|,      in the descent's sizes.

At another root, however close, the model predicts residuals where there are none, so no radius is
involved. A singular root has no model, and captures only descents that have all but reached it.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, fmax, sqrt

from ldpde._local.roots._system cimport EarlyEnd, System, numbers, wrapped

# A larger share ends descents sooner, and loses more of those bound for a neighbouring root.
cdef double CAPTURE = 0.3
cdef double MAX_CAPTURE = 100  # in the root's sizes: from afar, a cluster looks like one root
cdef double SINGULAR_CAPTURE = 1e-3  # in the root's sizes
cdef double SINGULAR_CAPTURE_SHARE = 0.02  # of the descent's whole way


cdef class KnownRoots(EarlyEnd):
    """`sources` are the indices of the isolated, admitted roots, from which starts are drawn.

    `extent` is the largest size that each variable has at any root.
    """

    def __init__(self, System system not None):
        self.system, self.roots, self.sources, self.inverses = system, [], [], []
        self.places, self.sizes = np.empty((2, 16, system.dim))
        self.extent = np.zeros(system.dim)
        self.needs_two_points = True  # in few variables, one may agree with a model by chance

    def add(self, root):
        """Enter a root, and return its index. It captures no descent until it is opened."""
        cdef Py_ssize_t j, index = len(self.roots)
        cdef const double *x = numbers(root.point.x, self.system.dim)
        cdef const double *sizes = numbers(root.sizes, self.system.dim)
        if index == len(self.places):
            self.places = np.concatenate([self.places, self.places])
            self.sizes = np.concatenate([self.sizes, self.sizes])
        for j in range(self.system.dim):
            self.places[index, j] = x[j]
            self.sizes[index, j] = fmax(sizes[j], fabs(x[j] - self.system.origin[j]))
            self.extent[j] = fmax(self.extent[j], self.sizes[index, j])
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

    def nearest(self, x, sizes):
        """The root that is nearest in these sizes, or None."""
        cdef Py_ssize_t n = self.system.dim
        cdef Py_ssize_t index = self.nearest_index(numbers(x, n), numbers(sizes, n))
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
        cdef Py_ssize_t index, j, nearest = -1, n = self.system.dim
        cdef double gap, squared, least = INFINITY
        for index in range(len(self.roots)):
            squared = 0
            for j in range(n):
                gap = wrapped(x[j] - self.places[index, j], self.system.period[j]) / sizes[j]
                squared += gap * gap
                if squared >= least:
                    break
            else:
                nearest, least = index, squared
        return nearest

    cdef Py_ssize_t destination(
        self, const double *x, const double *residuals, const double *sizes, const double *start
    ) except -2:
        cdef Py_ssize_t i, j, n = self.system.dim, m = self.system.n_equations
        cdef Py_ssize_t index = self.nearest_index(x, sizes)
        cdef double error, way, unexplained = 0
        if index < 0 or self.inverses[index] is False:
            return -1
        cdef double distance = sqrt(self.squared_distance(index, x, &self.sizes[index, 0]))
        if self.inverses[index] is None:
            way = sqrt(self.squared_distance(index, start, &self.sizes[index, 0]))
            return index if distance <= min(SINGULAR_CAPTURE_SHARE * way, SINGULAR_CAPTURE) else -1
        if distance > MAX_CAPTURE:
            return -1
        cdef const double *table = numbers(self.inverses[index], n * (m + 1))
        for j in range(n):
            error = wrapped(x[j] - self.places[index, j], self.system.period[j])
            error += table[j * (m + 1) + m]
            for i in range(m):
                error -= table[j * (m + 1) + i] * residuals[i]
            unexplained += (error / sizes[j]) ** 2
        return index if unexplained <= CAPTURE**2 * self.squared_distance(index, x, sizes) else -1


cdef class Shell(EarlyEnd):
    """Ends a descent that comes nearer to a centre than `inner`, or goes further than `outer`.

    These are in the given `sizes`.
    """

    cdef System system
    cdef const double[::1] centre, sizes
    cdef double inner, outer

    def __init__(self, System system not None, centre, sizes, double inner, double outer):
        self.system, self.inner, self.outer = system, inner, outer
        self.centre, self.sizes = np.reshape([centre, sizes], (2, system.dim))

    cdef Py_ssize_t destination(
        self, const double *x, const double *residuals, const double *sizes, const double *start
    ) except -2:
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.system.dim):
            total += (wrapped(x[j] - self.centre[j], self.system.period[j]) / self.sizes[j]) ** 2
        return -1 if self.inner < sqrt(total) < self.outer else 0
