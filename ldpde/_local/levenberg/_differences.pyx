"""A point with its residuals, the scales of its variables, and the Jacobian there by differences.

A variable's *scale* is its distance from the origin, unless a change of that size would not show in
the residuals. So a box that is far too wide does not matter. Central differences are narrowed
where the slope changes between them, as for a sharp line far from 0. If it still does once the
value hardly changes, and the value rises on both sides, the variable lies in a *crease*.
"""

from libc.math cimport INFINITY, cbrt, fabs, fmax, fmin, sqrt
from libc.string cimport memcpy, memset

import numpy as np

cdef double EPSILON = 2.3e-16
cdef double TINY = 1e-150
cdef double UNSIZED = 0.1  # of the range: the own size of a variable for which 0 has no meaning
cdef double RESOLVED = 1e-4  # of the model's size: the least change that a scale must make
cdef double MAX_RESCALING = 1e3  # in one round of central differences
cdef double REACH = 1e9  # no scale is more times a variable's own size, or the user's unit
cdef double ROUNDINGS = 1e3  # of a variable, that a scale or a difference spans at least
cdef double MAX_BEND = 3e-3  # the share by which a slope may change between central differences
cdef double ALL_BEND = 0.7  # of a column: so much bend is no kink at a few data, but its error
cdef double NARROWING = 30  # of central differences in one round, at most
cdef double CREASE_RISE = 1e-7  # of `reducible`: a crease is located to within this


def geometry_of(space, period, fineness):
    """What a descent needs to know of a `Space`, as one table.

    `fineness` is the share of each variable's scale over which its slope changes, up to 1.
    """
    known = space.low, space.high, space.offset, space.grid, period, space.unit, space.has_zero
    return np.array([*known, fineness])


cdef class Differences:
    def __init__(self, start, double value, residuals, const double[:, ::1] geometry, double noise):
        cdef Py_ssize_t j, n = len(start), m = len(residuals)
        if not (m and n and n == geometry.shape[1] and geometry.shape[0] == 8):
            raise ValueError("a descent needs a residual, a variable, and the geometry of each")
        self.n, self.m, self.value, self.noise = n, m, value, fmax(noise, EPSILON)
        self.x = self.point = np.array(start, dtype=float)
        self.r = self.residuals = np.array(residuals, dtype=float)
        self.low, self.high, self.offset = geometry[0], geometry[1], geometry[2]
        self.grid, self.period, self.unit = geometry[3], geometry[4], geometry[5]
        self.is_sized, self.fineness = geometry[6], geometry[7]
        self.asked = self.batch = np.empty((2 * n + 1, n))
        self.slopes = np.zeros((n, m))
        cdef double[:, ::1] rows = np.zeros((7, n))
        self.scale, self.sides, self.spacing, self.bends = rows[0], rows[1], rows[2], rows[3]
        self.narrowing, self.axis_promise, self.crease_rise = rows[4], rows[5], rows[6]
        cdef unsigned char[:, ::1] flags = np.zeros((4, n), dtype=np.uint8)
        self.is_linear, self.is_held = flags[0], flags[1]
        self.is_pending, self.has_turned = flags[2], flags[3]
        self.kink = np.zeros(n, dtype=np.intp)
        for j in range(n):
            self.sides[j] = self.narrowing[j] = self.spacing[j] = 1
            self.set_scale(j, 0 if self.own_size(j) else fmin(RESOLVED, self.unit[j]))

    @property
    def scales(self):
        return np.array(self.scale)

    @property
    def spacings(self):
        return np.array(self.spacing)

    @property
    def jacobian(self):
        return np.array(self.slopes).T

    def ask(self):
        """The next points, in a buffer that a later call overwrites."""
        return self.batch[:self.n_asked]

    cdef double own_size(self, Py_ssize_t j) noexcept nogil:
        return fabs(self.x[j]) + self.offset[j] if self.is_sized[j] else UNSIZED

    cdef double grain(self, Py_ssize_t j) noexcept nogil:
        """The rounding error of variable j, in units of its scale."""
        return EPSILON * (fabs(self.x[j]) + self.offset[j]) / self.scale[j]

    cdef double max_bend(self) noexcept nogil:
        """A noisy model needs wide differences, and they bend more."""
        return fmax(MAX_BEND, 10 * cbrt(self.noise))

    cdef double reach(self, Py_ssize_t j) noexcept nogil:
        """The greatest scale."""
        return fmin(self.high[j] - self.low[j], REACH * fmax(self.own_size(j), self.unit[j]))

    cdef void set_scale(self, Py_ssize_t j, double wish) noexcept nogil:
        cdef double least = TINY + ROUNDINGS * EPSILON * (fabs(self.x[j]) + self.offset[j])
        least = fmax(least, 4 * self.grid[j])
        self.scale[j] = fmin(self.reach(j), fmax(fmax(wish, self.own_size(j)), least))

    cdef double *ask_copy(self, double[::1] point) noexcept nogil:
        cdef double *row = &self.asked[self.n_asked, 0]
        memcpy(row, &point[0], self.n * sizeof(double))
        self.n_asked += 1
        return row

    cdef void begin_differences(self) noexcept nogil:
        """Of the variables that are neither linear nor held. They are done when none is asked."""
        cdef Py_ssize_t j
        self.is_blocked = False
        for j in range(self.n):
            self.is_pending[j] = not (self.is_linear[j] or self.is_held[j])
            self.has_turned[j] = False
            self.axis_promise[j] = self.crease_rise[j] = self.bends[j] = 0
            self.narrowing[j] = fmin(1, NARROWING * self.narrowing[j])
            if self.is_held[j] or not self.is_linear[j]:
                memset(&self.slopes[j, 0], 0, self.m * sizeof(double))
        self.ask_pending()

    cdef void ask_pending(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double h, blur, x
        self.n_asked = 0
        for j in range(self.n):
            if not self.is_pending[j]:
                continue
            blur = fmax(self.noise, self.grain(j))
            h = self.narrowing[j] * cbrt(blur) if self.central else sqrt(blur * self.fineness[j])
            self.spacing[j] = fmin(0.1, h)
            x, h = self.x[j], self.sides[j] * (self.grid[j] or self.spacing[j] * self.scale[j])
            if not self.low[j] <= x + (1 + self.central) * h <= self.high[j]:
                h = -h
            self.ask_copy(self.x)[j] = x + h
            if self.central:
                h = -h if self.low[j] <= x - h <= self.high[j] else 2 * h
                self.ask_copy(self.x)[j] = x + h

    cdef void take_differences(
        self, const double[:] values, const double[:, ::1] probes
    ) noexcept nogil:
        cdef Py_ssize_t i, j, row = 0
        cdef double h
        for j in range(self.n):
            if not self.is_pending[j]:
                continue
            self.is_pending[j] = False
            if self.central and values[row] < INFINITY and values[row + 1] < INFINITY:
                self.is_pending[j] = self.take_central(j, row, values, probes)
            elif values[row] < INFINITY:
                h = self.asked[row, j] - self.x[j]
                for i in range(self.m):
                    self.slopes[j, i] = (probes[row, i] - self.r[i]) / h
                self.is_blocked |= self.central
            elif self.has_turned[j]:
                self.is_blocked = True
            else:  # the model fails on this side
                self.sides[j], self.has_turned[j], self.is_pending[j] = -self.sides[j], True, True
            row += 1 + self.central
        self.ask_pending()

    cdef bint take_central(
        self, Py_ssize_t j, Py_ssize_t row, const double[:] values, const double[:, ::1] probes
    ) noexcept nogil:
        """Fit a parabola to each residual. True if the probes must be nearer or further."""
        cdef double a = (self.asked[row, j] - self.x[j]) / self.scale[j]
        cdef double b = (self.asked[row + 1, j] - self.x[j]) / self.scale[j]
        cdef double first, bend, finest, rise, sharpest = 0
        cdef double slope = 0, steepness = 0, curvature = 0, bends = 0
        cdef double size = RESOLVED * sqrt(self.value) + 1e3 * self.noise * self.magnitude / fabs(a)
        cdef Py_ssize_t i
        for i in range(self.m):
            first = (probes[row, i] - self.r[i]) / a
            bend = (first - (probes[row + 1, i] - self.r[i]) / b) / (a - b)
            first -= a * bend
            self.slopes[j, i] = first / self.scale[j]
            slope += first * self.r[i]
            steepness += first * first
            curvature += 2 * bend * self.r[i]
            bends += bend * bend
            if fabs(bend) > sharpest:
                sharpest, self.kink[j] = fabs(bend), i
        self.bends[j], self.axis_promise[j] = sqrt(bends), 0
        if steepness > 0 and not (
            (self.x[j] <= self.low[j] and slope > 0) or (self.x[j] >= self.high[j] and slope < 0)
        ):
            self.axis_promise[j] = slope * slope / (steepness + fmax(curvature, 0))
            self.axis_promise[j] = fmin(fabs(slope), self.axis_promise[j])
        steepness, bend = sqrt(steepness), fabs(a) * self.bends[j]
        size = fmin(size, RESOLVED * fmax(self.magnitude, sqrt(self.value)))
        if 10 * (steepness + bend) < size and self.scale[j] < self.reach(j):
            if self.has_turned[j]:  # it has been narrowed
                return False
            self.set_scale(j, self.scale[j] * fmin(MAX_RESCALING, size / steepness))
            return True
        if not bend > self.max_bend() * steepness:
            return False
        rise = fmax(values[row], values[row + 1]) - self.value
        if a * b < 0 and fmin(values[row], values[row + 1]) >= self.value:
            if 0 < rise <= CREASE_RISE * self.reducible:
                self.crease_rise[j], self.axis_promise[j] = rise, 0
                return False
        finest = ROUNDINGS * fmax(self.grain(j), self.noise * self.magnitude / (steepness + bend))
        finest = fmin(finest, sqrt(fmax(self.noise, self.grain(j))))
        if self.spacing[j] <= 2 * finest:
            return False
        self.narrowing[j] *= fmax(
            fmax(self.max_bend() * steepness / bend / 3, 1 / NARROWING), finest / self.spacing[j]
        )
        self.has_turned[j] = True
        return True

    cdef double column_error(self, Py_ssize_t j, double norm) noexcept nogil:
        """Both it and the column's `norm` are for a change of the variable by its scale."""
        cdef double bend, h = self.spacing[j], error = self.noise * self.magnitude / h
        if self.is_linear[j]:
            return error + self.noise * norm
        if not self.central:
            return error + norm * h
        if norm > 0:
            bend = h * self.bends[j] / norm
            error += norm * (bend if bend > ALL_BEND else fmin(bend, self.max_bend()) ** 2)
        return error + norm * h * h

    cdef bint has_oblique_crease(self) noexcept nogil:
        """Whether two variables cross the same one. The value may then still fall along it."""
        cdef Py_ssize_t j, k
        for j in range(self.n):
            for k in range(j):
                if self.crease_rise[j] and self.crease_rise[k] and self.kink[j] == self.kink[k]:
                    return True
        return False
