"""The linear least-squares problem behind a Levenberg-Marquardt step.

    minimise |J z + r|^2 + |diag(damping) z|^2   subject to   low <= z <= high

Modified Gram-Schmidt reduces J, which has a row for each residual, to a triangle R, so that all
later work is independent of the number of residuals. The normal equations are avoided, since they
square the condition number. An active-set method keeps the bounds exactly, and the damping that
fits a trust region comes from Newton's method on 1 / |z| (More, 1978).
"""

from libc.math cimport fmax, fmin, isfinite, rint, sqrt

import numpy as np

cdef double LEAST_DAMPING = 1e-11  # of a column's norm; it keeps a singular problem solvable
cdef double RADIUS_SLACK = 1.2  # a step this much longer than the radius is not worth another solve


cdef double dot(const double *a, const double *b, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    cdef double even = 0, odd = 0
    for i in range(0, size - 1, 2):
        even += a[i] * b[i]
        odd += a[i + 1] * b[i + 1]
    return even + odd + (a[size - 1] * b[size - 1] if size % 2 else 0)


cdef inline double remove(const double *unit, double *vector, Py_ssize_t size) noexcept nogil:
    """Take from a vector its part along a unit vector, and return that part's length."""
    cdef Py_ssize_t i
    cdef double part = dot(unit, vector, size)
    if part != 0:
        for i in range(size):
            vector[i] -= part * unit[i]
    return part


cdef void orthonormalise(
    double[:, ::1] vectors, Py_ssize_t count, Py_ssize_t size, double[:, ::1] triangle
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double norm, inverse
    for j in range(count):
        for i in range(j):
            triangle[i, j] = remove(&vectors[i, 0], &vectors[j, 0], size)
        triangle[j, j] = norm = sqrt(dot(&vectors[j, 0], &vectors[j, 0], size))
        inverse = 1 / norm if norm > 0 else 0
        for i in range(size):
            vectors[j, i] *= inverse


cdef class LinearModel:
    """Fill `columns`, `low` and `high`; `factor`; `aim`; set the damping; `solve`; read `move`."""

    def __init__(self, Py_ssize_t n, Py_ssize_t m):
        self.n, self.m = n, m
        self.columns = np.zeros((n, m))
        self.triangle = np.zeros((n, n))
        self.stack = np.zeros((n + 1, 2 * n))
        self.reduced = np.zeros((n + 1, n + 1))
        cdef double[:, ::1] rows = np.zeros((9, n))
        self.norms, self.low, self.high, self.damping = rows[0], rows[1], rows[2], rows[3]
        self.side, self.move, self.goal, self.misfit = rows[4], rows[5], rows[6], rows[7]
        self.cells = rows[8]  # the steps in which whole-numbered variables move, or 0
        self.held = np.zeros(n, dtype=np.uint8)

    cdef bint factor(self) noexcept nogil:
        """Turn the columns into Q. False if they overflow."""
        cdef Py_ssize_t j
        for j in range(self.n):
            self.norms[j] = sqrt(dot(&self.columns[j, 0], &self.columns[j, 0], self.m))
            if not isfinite(self.norms[j]):
                return False
        orthonormalise(self.columns, self.n, self.m, self.triangle)
        return True

    cdef void aim(self, double *residuals) noexcept nogil:
        """Set r. What no move can cancel is left in its place."""
        cdef Py_ssize_t j
        for j in range(self.n):
            self.side[j] = remove(&self.columns[j, 0], residuals, self.m)

    cdef double gain(self) noexcept nogil:
        """By how much the move lowers |J z + r|^2. It also sets `misfit` to R z + Q'r."""
        cdef Py_ssize_t i
        cdef double change, total = 0
        for i in range(self.n):
            change = dot(&self.triangle[i, i], &self.move[i], self.n - i)
            self.misfit[i] = self.side[i] + change
            total -= change * (2 * self.side[i] + change)
        return total

    cdef double slope(self, Py_ssize_t j) noexcept nogil:
        """Half the damped problem's derivative by z[j], as of the last call of `gain`."""
        cdef Py_ssize_t i
        cdef double total = self.damping[j] * (self.damping[j] * self.move[j])
        for i in range(j + 1):
            total += self.triangle[i, j] * self.misfit[i]
        return total

    cdef void hold_pressed(self) noexcept nogil:
        """Begin at z = 0, and hold what has no effect or is pressed against its bound."""
        cdef Py_ssize_t j
        for j in range(self.n):
            self.move[j] = 0
        self.gain()
        for j in range(self.n):
            self.held[j] = (
                self.norms[j] == 0
                or self.low[j] == self.high[j]
                or (self.low[j] >= 0 and self.slope(j) >= 0)
                or (self.high[j] <= 0 and self.slope(j) <= 0)
            )

    cdef void solve_free(self) noexcept nogil:
        """Set `goal` to the solution without bounds, in which the held variables stay."""
        cdef Py_ssize_t i, j, n = self.n
        for i in range(2 * n):
            self.stack[n, i] = -self.side[i] if i < n else 0
        for j in range(n):
            for i in range(2 * n):
                self.stack[j, i] = 0
            for i in range(j + 1):
                if self.held[j]:
                    self.stack[n, i] -= self.triangle[i, j] * self.move[j]
                else:
                    self.stack[j, i] = self.triangle[i, j]
            if not self.held[j]:
                self.stack[j, n + j] = fmax(self.damping[j], LEAST_DAMPING * self.norms[j])
        orthonormalise(self.stack, n + 1, 2 * n, self.reduced)
        for j in range(n - 1, -1, -1):
            if self.reduced[j, j] == 0:
                self.goal[j] = self.move[j]
                continue
            self.goal[j] = self.reduced[j, n]
            for i in range(j + 1, n):
                self.goal[j] -= self.reduced[j, i] * self.goal[i]
            self.goal[j] /= self.reduced[j, j]

    cdef void solve(self) noexcept nogil:
        """Whole-numbered variables are rounded in turn, and the others make up for each."""
        cdef Py_ssize_t j
        self.hold_pressed()
        self.solve_within_bounds()
        for j in range(self.n):
            if self.cells[j]:
                self.move[j] = self.cells[j] * rint(self.move[j] / self.cells[j])
                self.low[j] = self.high[j] = self.move[j]
                self.held[j] = True
                self.solve_within_bounds()

    cdef void solve_within_bounds(self) noexcept nogil:
        cdef Py_ssize_t j, chosen, n = self.n
        cdef double share, bound, pull, strongest
        for _ in range(3 * n + 3):
            self.solve_free()
            share, chosen = 1, -1
            for j in range(n):
                bound = fmax(self.low[j], fmin(self.high[j], self.goal[j]))
                if bound != self.goal[j]:
                    pull = (bound - self.move[j]) / (self.goal[j] - self.move[j])
                    if pull <= share:
                        share, chosen = pull, j
            for j in range(n):
                if j != chosen:
                    self.goal[j] = self.move[j] + share * (self.goal[j] - self.move[j])
                self.move[j] = fmax(self.low[j], fmin(self.high[j], self.goal[j]))
            if chosen >= 0:
                self.held[chosen] = True
                continue
            self.gain()
            strongest = 0
            for j in range(n):
                if self.held[j] and self.norms[j] > 0 and self.low[j] < self.high[j]:
                    pull = self.slope(j) / self.norms[j]
                    pull = -pull if self.move[j] <= self.low[j] else pull
                    if pull > strongest:
                        strongest, chosen = pull, j
            if chosen < 0:
                return
            self.held[chosen] = False

    cdef void damp_to(self, double radius, const unsigned char *undamped) noexcept nogil:
        """Find the least damping under which the damped variables move about `radius` at most."""
        cdef Py_ssize_t i, j, n = self.n
        cdef double weight = 0, squared, rate
        self.hold_pressed()
        for _ in range(30):
            for j in range(n):
                self.damping[j] = 0 if undamped[j] else sqrt(weight)
            self.solve_free()
            squared = rate = 0
            for j in range(n):
                if undamped[j] or self.reduced[j, j] == 0:
                    self.goal[j] = 0
                squared += self.goal[j] * self.goal[j]
            if not sqrt(squared) > RADIUS_SLACK * radius:
                return
            for j in range(n):
                if self.reduced[j, j] != 0:
                    self.goal[j] /= sqrt(squared)
                    for i in range(j):
                        self.goal[j] -= self.reduced[i, j] * self.goal[i]
                    self.goal[j] /= self.reduced[j, j]
                    rate += self.goal[j] * self.goal[j]
            weight += (sqrt(squared) / radius - 1) / rate
