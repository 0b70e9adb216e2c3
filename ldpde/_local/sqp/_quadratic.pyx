"""A convex quadratic program, by Goldfarb and Idnani's dual method (1983).

It begins at the free minimum, and takes in the most violated constraint until none is left. With
H = LL' and L^-1 N = QR for the active normals N, the rows of `basis` are the columns of L^-T Q, and
`triangle` is R. Rotations keep both up to date, so a pivot costs dim^2.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, hypot, sqrt

cdef double DEPENDENT = 1e-11  # a normal depends on the active ones if this share of it is left
cdef double ROUNDING = 1e-13  # of the step's length, by which it may pass a bound
cdef int PIVOTS = 10  # for each constraint, at most


cdef inline void rotate(double *a, double *b, Py_ssize_t n, double c, double s) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        a[j], b[j] = c * a[j] + s * b[j], c * b[j] - s * a[j]


cdef class QuadraticProgram:
    """The least gradient @ d + d @ hessian @ d / 2, with normals @ d <= limits, within bounds.

    Normals are at most 1 long. A row may be missed by its slack, and by the share `blur` of the
    step, so that rows which are dependent but for their errors do not contradict each other.
    Constraint c is row c where c < rows, else the bounds of variable c - rows. Its `side` is 0 if
    it is inactive, else the sign of its normal.
    """

    def __init__(self, Py_ssize_t rows, Py_ssize_t dim):
        self.rows, self.dim = rows, dim
        self.hessian, self.basis, self.triangle = np.zeros((3, dim, dim))
        self.normals = np.zeros((rows, dim))
        self.limits, self.slacks = np.zeros((2, rows))
        self.is_equality = np.zeros(rows, dtype=np.uint8)
        self.gradient, self.lower, self.upper, self.step = np.zeros((4, dim))
        self.shares, self.dual_step, self.duals = np.zeros((3, dim))
        self.multipliers, self.side = np.zeros((2, rows + dim))
        self.active = np.zeros(dim, dtype=np.intp)

    def __call__(self, hessian, gradient, normals, limits, is_equality, lower, upper):
        """`solve` for Python: the step and all multipliers, or None."""
        np.asarray(self.hessian)[:], np.asarray(self.gradient)[:] = hessian, gradient
        np.asarray(self.normals)[:], np.asarray(self.limits)[:] = normals, limits
        np.asarray(self.lower)[:], np.asarray(self.upper)[:] = lower, upper
        np.asarray(self.is_equality)[:], self.blur = is_equality, ROUNDING
        return (np.array(self.step), np.array(self.multipliers)) if self.solve() else None

    cdef bint solve(self) noexcept nogil:
        """Whether the constraints can be met. `hessian` is overwritten."""
        cdef Py_ssize_t c, j, worst, _pivot
        cdef double excess, largest, length, side, worst_side = 0
        if not self.begin():
            return False
        for _pivot in range(PIVOTS * (self.rows + self.dim)):
            length = 0
            for j in range(self.dim):
                length = max(length, fabs(self.step[j]))
            worst, largest = -1, 0
            for c in range(self.rows + self.dim):
                if self.side[c] != 0:
                    continue
                side, excess = 1, self.excess(c, 1)
                if excess < 0 and (c >= self.rows or self.is_equality[c]):
                    side, excess = -1, self.excess(c, -1)
                if c < self.rows:
                    excess -= self.slacks[c] + self.blur * length
                else:
                    excess -= ROUNDING * length
                if excess > largest:
                    worst, largest, worst_side = c, excess, side
            if worst < 0:
                self.multipliers[:] = 0
                for j in range(self.n_active):
                    self.multipliers[self.active[j]] = self.side[self.active[j]] * self.duals[j]
                return length < INFINITY
            if not self.activate(worst, worst_side):
                return False
        return False

    cdef bint begin(self) noexcept nogil:
        """Cholesky's factor, its inverse, and the free minimum."""
        cdef Py_ssize_t i, j, k
        cdef double total
        self.side[:] = 0
        self.step[:] = 0
        self.n_active = 0
        for i in range(self.dim):
            for j in range(i + 1):
                total = self.hessian[i, j]
                for k in range(j):
                    total -= self.hessian[i, k] * self.hessian[j, k]
                if j == i and not 0 < total < INFINITY:
                    return False
                self.hessian[i, j] = sqrt(total) if j == i else total / self.hessian[j, j]
            for j in range(self.dim):
                self.basis[i, j] = i == j
            for k in range(i):
                for j in range(k + 1):
                    self.basis[i, j] -= self.hessian[i, k] * self.basis[k, j]
            total = 0
            for j in range(i + 1):
                self.basis[i, j] /= self.hessian[i, i]
                total += self.basis[i, j] * self.gradient[j]
            for j in range(i + 1):
                self.step[j] -= total * self.basis[i, j]
        return True

    cdef double excess(self, Py_ssize_t c, double side) noexcept nogil:
        """How far the step passes one side of constraint c."""
        cdef Py_ssize_t j = c - self.rows
        cdef double total
        if j >= 0:
            return self.step[j] - self.upper[j] if side > 0 else self.lower[j] - self.step[j]
        total = -self.limits[c]
        for j in range(self.dim):
            total += self.normals[c, j] * self.step[j]
        return side * total

    cdef bint activate(self, Py_ssize_t new, double side) noexcept nogil:
        """Move until `new` is met, releasing each constraint whose multiplier reaches zero."""
        cdef Py_ssize_t c, j, k, released
        cdef double square, length, dual = 0
        while True:
            square = self.decompose(new, side)
            length = max(self.excess(new, side), 0) / square if square > 0 else INFINITY
            released = -1
            for k in range(self.n_active):
                c = self.active[k]
                if (c >= self.rows or not self.is_equality[c]) and self.dual_step[k] > DEPENDENT:
                    if self.duals[k] < length * self.dual_step[k]:
                        released, length = k, max(self.duals[k] / self.dual_step[k], 0)
            if not length < INFINITY:
                return False
            for k in range(self.n_active):
                self.duals[k] -= length * self.dual_step[k]
            for k in range(self.n_active, self.dim if square > 0 else 0):
                for j in range(self.dim):
                    self.step[j] -= length * self.shares[k] * self.basis[k, j]
            dual += length
            if released < 0:
                self.append(new, side, dual)
                self.refine()
                return True
            self.release(released)

    cdef double decompose(self, Py_ssize_t c, double side) noexcept nogil:
        """Write a normal in the basis and in the active normals. Returns the rest, squared."""
        cdef Py_ssize_t j, k
        cdef double total, whole = 0, rest = 0
        for k in range(self.dim):
            total = self.basis[k, c - self.rows] if c >= self.rows else 0
            for j in range(self.dim if c < self.rows else 0):
                total += self.basis[k, j] * self.normals[c, j]
            self.shares[k] = side * total
            whole += total * total
            rest += total * total * (k >= self.n_active)
        for k in range(self.n_active - 1, -1, -1):
            total = self.shares[k]
            for j in range(k + 1, self.n_active):
                total -= self.triangle[k, j] * self.dual_step[j]
            self.dual_step[k] = total / self.triangle[k, k]
        return rest if rest > DEPENDENT * DEPENDENT * whole else 0

    cdef void append(self, Py_ssize_t new, double side, double dual) noexcept nogil:
        cdef Py_ssize_t k, place = self.n_active
        cdef double a, b, length
        for k in range(self.dim - 1, place, -1):
            a, b = self.shares[k - 1], self.shares[k]
            if b != 0:
                self.shares[k - 1] = length = hypot(a, b)
                rotate(&self.basis[k - 1, 0], &self.basis[k, 0], self.dim, a / length, b / length)
        for k in range(place + 1):
            self.triangle[k, place] = self.shares[k]
        self.active[place], self.duals[place], self.side[new] = new, dual, side
        self.n_active += 1

    cdef void release(self, Py_ssize_t place) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double c, s, length
        self.side[self.active[place]] = 0
        self.n_active -= 1
        for k in range(place, self.n_active):
            self.active[k], self.duals[k] = self.active[k + 1], self.duals[k + 1]
            for i in range(k + 2):
                self.triangle[i, k] = self.triangle[i, k + 1]
        for k in range(place, self.n_active):
            length = hypot(self.triangle[k, k], self.triangle[k + 1, k])
            c, s = self.triangle[k, k] / length, self.triangle[k + 1, k] / length
            rotate(&self.triangle[k, k], &self.triangle[k + 1, k], self.n_active - k, c, s)
            rotate(&self.basis[k, 0], &self.basis[k + 1, 0], self.dim, c, s)

    cdef void refine(self) noexcept nogil:
        """The free minimum may be far off, and the way back from it leaves rounding errors."""
        cdef Py_ssize_t j, k
        cdef double total
        for k in range(self.n_active):
            total = self.excess(self.active[k], self.side[self.active[k]])
            for j in range(k):
                total -= self.triangle[j, k] * self.shares[j]
            self.shares[k] = total / self.triangle[k, k]
        for k in range(self.n_active):
            for j in range(self.dim):
                self.step[j] -= self.shares[k] * self.basis[k, j]
