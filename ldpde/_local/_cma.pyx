"""One CMA-ES population in a box. Equation numbers are those of Hansen's tutorial."""

from libc.math cimport INFINITY, exp, fmax, fmin, log, sqrt
from libc.string cimport memcpy

from ldpde._bitgen cimport bitgen_of, bitgen_t, draw_uniform

import numpy as np

# Above this many variables only the diagonal of the covariance is learned.
cdef Py_ssize_t FULL_COVARIANCE_LIMIT = 100


cdef void draw_normals(bitgen_t *bits, double *out, Py_ssize_t n) noexcept nogil:
    """Marsaglia's polar method."""
    cdef Py_ssize_t i = 0
    cdef double u, v, s
    while i < n:
        u = 2 * draw_uniform(bits) - 1
        v = 2 * draw_uniform(bits) - 1
        s = u * u + v * v
        if s >= 1 or s == 0:
            continue
        s = sqrt(-2 * log(s) / s)
        out[i] = u * s
        if i + 1 < n:
            out[i + 1] = v * s
        i += 2


cdef class Cma:
    cdef readonly object points, mean, best_point
    cdef readonly double radius, best_value, leading_value, spread
    cdef readonly Py_ssize_t generation, stale
    cdef object generator
    cdef bitgen_t *bits
    cdef Py_ssize_t dim, size, parents, width
    cdef double sigma, mass, c_sigma, damping, c_path, c_one, c_mu, expected_norm
    cdef double[3] spreads
    cdef double[::1] m, best, low, high, weights, sigma_path, path, shift, white_shift
    cdef double[:, ::1] x, z, y, covariance, factor
    cdef Py_ssize_t[::1] order

    def __init__(
        self, random, start, double sigma, Py_ssize_t size, double learning=1, space=None
    ):
        cdef Py_ssize_t dim = len(start)
        cdef double n = dim
        if dim < 1 or size < 4:
            raise ValueError("CMA-ES needs a variable and at least 4 individuals")
        self.generator = random.bits
        self.bits = bitgen_of(self.generator)
        self.dim, self.size, self.parents = dim, size, size // 2
        self.sigma = self.radius = sigma
        self.best_value = self.leading_value = self.spread = INFINITY
        self.m = self.mean = np.array(start, dtype=float)
        if space is not None and space.dim != dim:
            raise ValueError(f"expected a space of {dim} variables, got {space.dim}")
        self.low = np.zeros(dim) if space is None else space.low
        self.high = np.ones(dim) if space is None else space.high
        self.best = self.best_point = self.mean.copy()
        self.x = self.points = np.empty((size, dim))
        self.z, self.y = np.empty((2, size, dim))
        self.sigma_path, self.path, self.shift, self.white_shift = np.zeros((4, dim))
        self.order = np.empty(size, dtype=np.intp)

        # Row a of both matrices starts at the diagonal and holds column a from there down.
        self.width = dim if dim <= FULL_COVARIANCE_LIMIT else 1
        self.covariance, self.factor = np.zeros((2, dim, self.width))
        self.covariance[:, 0] = 1
        self.factor[:, 0] = 1

        self.weights = np.empty(self.parents)
        cdef double total = 0, squares = 0
        cdef Py_ssize_t i
        for i in range(self.parents):
            self.weights[i] = log((self.parents + 0.5) / (i + 1))  # eq. 49
            total += self.weights[i]
        for i in range(self.parents):
            self.weights[i] /= total
            squares += self.weights[i] * self.weights[i]
        cdef double mass = 1 / squares
        self.mass = mass
        if self.width < dim:
            learning *= (n + 2) / 3
        self.c_sigma = (mass + 2) / (n + mass + 5)  # eq. 55
        self.damping = 1 + self.c_sigma + 2 * fmax(0, sqrt((mass - 1) / (n + 1)) - 1)
        self.c_path = (4 + mass / n) / (n + 4 + 2 * mass / n)  # eq. 56
        self.c_one = learning * 2 / ((n + 1.3) * (n + 1.3) + mass)  # eq. 57
        self.c_mu = fmin(  # eq. 58
            0.9 - self.c_one, learning * 2 * (mass - 1.75 + 1 / mass) / ((n + 2) * (n + 2) + mass)
        )
        self.expected_norm = sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))

    cdef inline Py_ssize_t below(self, Py_ssize_t a) noexcept nogil:
        """How many entries of column a are stored."""
        return min(self.width, self.dim - a)

    def widen(self, double factor):
        self.sigma *= factor
        self.radius *= factor

    def ask(self):
        """The next generation, in a buffer that the next call overwrites."""
        cdef Py_ssize_t i, a
        draw_normals(self.bits, &self.z[0, 0], (self.size - self.parents) * self.dim)
        for i in range(self.parents):  # mirrored pairs need a quarter fewer evaluations
            for a in range(self.dim):
                self.z[self.size - 1 - i, a] = -self.z[i, a]
        for i in range(self.size):
            self.place(&self.z[i, 0], &self.y[i, 0], &self.x[i, 0])
        return self.points

    cdef void place(self, double *z, double *y, double *x) noexcept nogil:
        """Eq. 38-40. A point outside the box is clipped, and learned from as clipped."""
        cdef Py_ssize_t a, b
        cdef double *column
        cdef double draw
        cdef bint clipped = False
        for a in range(self.dim):
            y[a] = 0
        for a in range(self.dim):
            column, draw = &self.factor[a, 0], z[a]
            for b in range(self.below(a)):
                y[a + b] += column[b] * draw
            x[a] = self.m[a] + self.sigma * y[a]
            if not self.low[a] <= x[a] <= self.high[a]:
                x[a] = self.high[a] if x[a] > self.high[a] else self.low[a]
                y[a] = (x[a] - self.m[a]) / self.sigma
                clipped = True
        if clipped:
            memcpy(z, y, self.dim * sizeof(double))
            for a in range(self.dim):
                column = &self.factor[a, 0]
                draw = z[a] = max(-4.0, min(4.0, z[a] / column[0]))
                for b in range(1, self.below(a)):
                    z[a + b] -= column[b] * draw

    def tell(self, const double[:] values):
        if values.shape[0] != self.size:
            raise ValueError(f"expected {self.size} values, got {values.shape[0]}")
        cdef Py_ssize_t i, j
        for i in range(self.size):
            j = i
            while j and values[self.order[j - 1]] > values[i]:
                self.order[j] = self.order[j - 1]
                j -= 1
            self.order[j] = i
        self.leading_value = values[self.order[0]]
        self.stale += 1
        if self.leading_value < self.best_value:
            self.best_value, self.stale = self.leading_value, 0
            memcpy(&self.best[0], &self.x[self.order[0], 0], self.dim * sizeof(double))
        cdef double middle = values[self.order[self.parents]]
        self.spreads[self.generation % 3] = (
            middle - self.leading_value if middle < INFINITY else INFINITY
        )
        self.generation += 1
        if self.generation >= 3:
            self.spread = max(self.spreads[0], self.spreads[1], self.spreads[2])
        self.move()
        self.adapt_covariance()

    cdef void move(self) noexcept nogil:
        """Eq. 41-45: the mean, both paths and the step size."""
        cdef Py_ssize_t i, a
        cdef double norm = 0
        cdef double sigma_gain = sqrt(self.c_sigma * (2 - self.c_sigma) * self.mass)
        cdef double path_gain = sqrt(self.c_path * (2 - self.c_path) * self.mass)
        for a in range(self.dim):
            self.shift[a] = self.white_shift[a] = 0
        for i in range(self.parents):
            for a in range(self.dim):
                self.shift[a] += self.weights[i] * self.y[self.order[i], a]
                self.white_shift[a] += self.weights[i] * self.z[self.order[i], a]
        for a in range(self.dim):
            self.m[a] = max(self.low[a], min(self.high[a], self.m[a] + self.sigma * self.shift[a]))
            self.sigma_path[a] *= 1 - self.c_sigma
            self.sigma_path[a] += sigma_gain * self.white_shift[a]
            self.path[a] += path_gain * self.shift[a] - self.c_path * self.path[a]
            norm += self.sigma_path[a] * self.sigma_path[a]
        self.sigma *= exp(
            fmin(0.5, self.c_sigma / self.damping * (sqrt(norm) / self.expected_norm - 1))
        )

    cdef void adapt_covariance(self) noexcept nogil:
        """Eq. 47, then its Cholesky factor."""
        cdef Py_ssize_t i, a, b, c, n
        cdef double trace = 0, gain, keep = 1 - self.c_one - self.c_mu
        cdef double *column
        cdef double *source
        for a in range(self.dim):
            column, n = &self.covariance[a, 0], self.below(a)
            source = &self.path[a]
            gain = self.c_one * source[0]
            for b in range(n):
                column[b] = keep * column[b] + gain * source[b]
            for i in range(self.parents):
                source = &self.y[self.order[i], a]
                gain = self.c_mu * self.weights[i] * source[0]
                for b in range(n):
                    column[b] += gain * source[b]
            trace += column[0]

            memcpy(&self.factor[a, 0], column, n * sizeof(double))
            column = &self.factor[a, 0]
            for c in range(max(0, a - self.width + 1), a):
                source = &self.factor[c, a - c]
                gain = source[0]
                for b in range(n):
                    column[b] -= gain * source[b]
            gain = 1e-15 * self.covariance[a, 0] + 1e-300
            if column[0] < gain:  # rounding has used the direction up
                column[0] = gain
                for b in range(1, n):
                    column[b] = 0
            gain = 1 / sqrt(column[0])
            for b in range(n):
                column[b] *= gain
        self.radius = self.sigma * sqrt(trace / self.dim)
