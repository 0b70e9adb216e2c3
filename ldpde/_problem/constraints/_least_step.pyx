"""The shortest step that meets linear constraints, by Goldfarb and Idnani's dual method.

Variables held at a bound are left out of the factorisation, so a pivot costs
dim x (active rows)^2 however many of them there are.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

# A unit normal is a combination of the active ones when its remainder is shorter than this.
cdef double DEPENDENT = 1e-8
cdef double ROUNDING = 1e-13
# Where not all rows can be met, an excess weighs 1 / this against the step.
cdef double SLACK = 1e-3


cdef class LeastStep:
    """The shortest step with normals @ step <= limits, between lower and upper.

    Normals are at most 1 long. Constraint c is row c where c < rows, else the bounds of variable
    c - rows. Beyond the `n_variables`, each row has a slack variable, normally left out.
    """

    def __init__(self, is_equality, Py_ssize_t n_variables):
        self.is_equality = np.array(is_equality, dtype=np.uint8)
        self.rows, self.n_variables = len(is_equality), n_variables
        rows, size = self.rows, self.rows + n_variables
        self.normals = np.hstack([np.zeros((rows, n_variables)), SLACK * np.eye(rows)])
        self.limits, self.weights = np.empty(rows), np.empty(rows + 1)
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        self.step, self.remainder = np.empty((2, size))
        self.basis, self.triangle = np.empty((rows + 1, size)), np.empty((rows + 1, rows + 1))
        self.side, self.multiplier, self.share = np.empty((3, rows + size))
        self.active = np.empty(rows + 1, dtype=np.intp)

    def __call__(self, normals, limits, lower, upper):
        """`solve` for Python: the step, and whether it meets the rows."""
        n = self.n_variables
        np.asarray(self.normals)[:, :n], np.asarray(self.limits)[:] = normals, limits
        np.asarray(self.lower)[:n], np.asarray(self.upper)[:n] = lower, upper
        is_met = self.solve()
        return np.array(self.step)[:n], is_met

    cdef bint solve(self) noexcept nogil:
        """Whether the rows can be met; if not, the step comes nearest, in least squares."""
        self.dim = self.n_variables
        if self.pivot():
            return True
        self.dim = self.n_variables + self.rows
        if not self.pivot():
            self.step[:] = 0
        return False

    cdef bint pivot(self) noexcept nogil:
        cdef Py_ssize_t c, j, worst, _pivot
        cdef double excess, largest, noise
        self.side[:] = 0
        self.step[:] = 0
        for _pivot in range(10 * (self.rows + self.dim)):
            noise = 0
            for j in range(self.dim):
                noise += ROUNDING * fabs(self.step[j])
            worst, largest = -1, noise
            for c in range(self.rows + self.dim):
                if self.side[c] == 0:
                    excess = self.excess(c)
                    if fabs(excess) > fabs(largest):
                        worst, largest = c, excess
            if worst < 0:
                return True
            if not self.activate(worst, 1 if largest > 0 else -1, fabs(largest)):
                return False
        return False

    cdef double excess(self, Py_ssize_t c) noexcept nogil:
        """How far the step passes constraint c: negative below it, and 0 if it is met."""
        cdef Py_ssize_t j
        cdef double total
        if c >= self.rows:
            j = c - self.rows
            total = self.step[j]
            return total - min(max(total, self.lower[j]), self.upper[j])
        total = -self.limits[c]
        for j in range(self.dim):
            total += self.normals[c, j] * self.step[j]
        return total if self.is_equality[c] else max(total, 0)

    cdef bint activate(self, Py_ssize_t new, double side, double excess) noexcept nogil:
        """Move until `new` is met, releasing each constraint whose multiplier reaches zero."""
        cdef Py_ssize_t c, j, released
        cdef double square, length, multiplier = 0
        while True:
            square = self.decompose(new, side)
            length = excess / square if square > 0 else INFINITY
            released = -1
            for c in range(self.rows + self.dim):
                if self.side[c] == 0 or (c < self.rows and self.is_equality[c]):
                    continue
                if self.share[c] > DEPENDENT and self.multiplier[c] < length * self.share[c]:
                    released, length = c, max(self.multiplier[c] / self.share[c], 0)
            if not length < INFINITY:
                return False
            for c in range(self.rows + self.dim):
                if self.side[c] != 0:
                    self.multiplier[c] -= length * self.share[c]
            if square > 0:
                for j in range(self.dim):
                    self.step[j] -= length * self.remainder[j]
            multiplier += length
            excess -= length * square
            if released < 0:
                self.side[new], self.multiplier[new] = side, multiplier
                return True
            self.side[released] = 0

    cdef double decompose(self, Py_ssize_t new, double side) noexcept nogil:
        """Split the normal of `new` into shares of the active normals and a remainder.

        Returns the remainder's squared length, or 0 if there is none.
        """
        cdef Py_ssize_t a, b, c, j, k = 0
        cdef double length
        for c in range(self.rows):
            if self.side[c] != 0:
                self.active[k] = c
                self.load(c, self.side[c])
                self.orthogonalise(k)
                k += 1
        self.load(new, side)
        length = self.orthogonalise(k)
        for a in range(k - 1, -1, -1):
            self.weights[a] = self.triangle[a, k]
            for b in range(a + 1, k):
                self.weights[a] -= self.triangle[a, b] * self.weights[b]
            self.weights[a] /= self.triangle[a, a]
            self.share[self.active[a]] = self.weights[a]
        for j in range(self.dim):
            if self.side[self.rows + j] != 0:
                for a in range(k):
                    c = self.active[a]
                    self.remainder[j] -= self.weights[a] * self.side[c] * self.normals[c, j]
                self.share[self.rows + j] = self.remainder[j] * self.side[self.rows + j]
                self.remainder[j] = 0
            else:
                self.remainder[j] = length * self.basis[k, j]
        return length * length if length > DEPENDENT else 0

    cdef void load(self, Py_ssize_t c, double side) noexcept nogil:
        """Put the normal of constraint c in `remainder`."""
        cdef Py_ssize_t j
        for j in range(self.dim):
            self.remainder[j] = side * (
                self.normals[c, j] if c < self.rows else <double>(j == c - self.rows)
            )

    cdef double orthogonalise(self, Py_ssize_t k) noexcept nogil:
        """Make the free part of `remainder` row k of the basis, by Gram and Schmidt, twice."""
        cdef Py_ssize_t a, j, _pass
        cdef double dot, length = 0
        for j in range(self.dim):
            self.basis[k, j] = self.remainder[j] if self.side[self.rows + j] == 0 else 0
        for a in range(k):
            self.triangle[a, k] = 0
        for _pass in range(2):
            for a in range(k):
                dot = 0
                for j in range(self.dim):
                    dot += self.basis[a, j] * self.basis[k, j]
                for j in range(self.dim):
                    self.basis[k, j] -= dot * self.basis[a, j]
                self.triangle[a, k] += dot
        for j in range(self.dim):
            length += self.basis[k, j] * self.basis[k, j]
        length = sqrt(length)
        self.triangle[k, k] = length
        if length > 0:
            for j in range(self.dim):
                self.basis[k, j] /= length
        return length
