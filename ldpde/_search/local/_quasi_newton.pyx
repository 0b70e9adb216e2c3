"""BFGS in the unit box on finite differences, as a machine that asks for points.

Differences are forward ones until they stop giving progress, and central ones from then on.
"""

from libc.math cimport INFINITY, fabs, fmax, fmin, isfinite, sqrt

import numpy as np

cdef double SUFFICIENT_DECREASE = 0.05  # strict, so that a rough function fails at once
cdef double CENTRAL_FACTOR = 30  # a central difference's step, in forward steps
cdef double ROUNDING = 4.5e-16


cdef class QuasiNewton:
    cdef readonly object point
    cdef readonly double value, promise, step_length, sharpness
    cdef readonly bint finished, converged, trusted, terraced
    cdef object forward_probes, central_probes, trial_point
    cdef Py_ssize_t dim, iteration, backtracks, n_predicted
    cdef bint central, in_line_search, has_step, has_curvature
    cdef double difference, precision, reach, slope, fraction, inverse_scale
    cdef double[::1] x, gradient, direction, step, change, product
    cdef double[:, ::1] probes, trial, inverse

    def __init__(self, start, double value, double reach, double difference, double precision):
        cdef Py_ssize_t dim = len(start)
        if dim < 1:
            raise ValueError("a descent needs a variable")
        self.dim, self.value, self.reach = dim, value, reach
        self.difference, self.precision = difference, precision
        self.promise = INFINITY
        self.step_length = reach
        self.x = self.point = np.array(start, dtype=float)
        self.probes = self.central_probes = np.empty((2 * dim, dim))
        self.forward_probes = self.central_probes[:dim]
        self.trial = self.trial_point = np.empty((1, dim))
        self.gradient, self.direction, self.step, self.change, self.product = np.zeros((5, dim))
        self.inverse = np.zeros((dim, dim))

    def ask(self):
        """The next points, in a buffer that a later call overwrites."""
        cdef Py_ssize_t i, a
        cdef double h = self.difference
        if self.in_line_search:
            return self.trial_point
        for i in range(2 * self.dim if self.central else self.dim):
            for a in range(self.dim):
                self.probes[i, a] = self.x[a]
        for a in range(self.dim):
            if self.central:
                self.probes[a, a] = fmin(1, self.x[a] + CENTRAL_FACTOR * h)
                self.probes[self.dim + a, a] = fmax(0, self.x[a] - CENTRAL_FACTOR * h)
            else:
                self.probes[a, a] += h if self.x[a] + h <= 1 else -h
        return self.central_probes if self.central else self.forward_probes

    def tell(self, const double[:] values):
        cdef Py_ssize_t expected = 1 if self.in_line_search else self.dim * (1 + self.central)
        if values.shape[0] != expected:
            raise ValueError(f"expected {expected} values, got {values.shape[0]}")
        if self.in_line_search:
            self.take_trial(values[0])
        else:
            self.take_gradient(values)

    cdef inline bint is_held(self, Py_ssize_t a) noexcept nogil:
        """Whether the slope presses variable a against a bound."""
        return self.x[a] <= 0 < self.gradient[a] or (self.x[a] >= 1 and self.gradient[a] < 0)

    cdef bint is_level(self, const double[:] values) noexcept nogil:
        """A level spot need be no bottom: an f that rounds its values has terraces on slopes."""
        cdef Py_ssize_t i
        for i in range(values.shape[0]):
            if values[i] != self.value:
                return False
        return True

    cdef void take_gradient(self, const double[:] values) noexcept nogil:
        cdef Py_ssize_t a, n = self.dim
        cdef double slope
        if self.central and self.is_level(values):
            self.finished = self.terraced = True
            return
        self.sharpness = 0
        for a in range(n):
            if self.central:
                self.sharpness = fmax(self.sharpness, fmin(values[a], values[n + a]) - self.value)
                slope = (values[a] - values[n + a]) / (self.probes[a, a] - self.probes[n + a, a])
            else:
                slope = (values[a] - self.value) / (self.probes[a, a] - self.x[a])
            self.terraced |= slope == 0 and not self.central
            # No slope at all at the start is a plateau, or a step finer than f can tell.
            if not isfinite(slope) or (slope == 0 and not self.iteration and not self.central):
                self.finished = True
                return
            self.change[a] = slope - self.gradient[a]
            self.gradient[a] = slope
            if self.is_held(a) and self.step[a] == 0:
                self.change[a] = 0
        if self.has_step:
            self.learn_curvature()
        if self.has_curvature:
            self.fit_inverse_to_bounds()
        self.has_step = False
        self.iteration += 1
        if self.iteration > 200 + 20 * n:
            self.finished = True
        else:
            self.begin_line_search()

    cdef void learn_curvature(self) noexcept nogil:
        cdef Py_ssize_t a, b, n = self.dim
        cdef double sy = 0, yy = 0, ss = 0, yhy = 0
        for a in range(n):
            sy += self.step[a] * self.change[a]
            yy += self.change[a] * self.change[a]
            ss += self.step[a] * self.step[a]
        if not sy > 1e-10 * sqrt(ss) * sqrt(yy) > 0:
            # Over a step hardly longer than the differences, that may be their error.
            self.has_curvature &= sqrt(ss) < 1000 * self.difference
            return
        self.inverse_scale = ss / sy
        if not self.has_curvature:
            self.has_curvature = True
            for a in range(n):
                for b in range(n):
                    self.inverse[a, b] = self.inverse_scale if a == b else 0
        for a in range(n):
            self.product[a] = 0
            for b in range(n):
                self.product[a] += self.inverse[a, b] * self.change[b]
            yhy += self.change[a] * self.product[a]
        for a in range(n):
            for b in range(n):
                self.inverse[a, b] += (
                    (1 + yhy / sy) * self.step[a] * self.step[b]
                    - self.product[a] * self.step[b]
                    - self.step[a] * self.product[b]
                ) / sy

    cdef void fit_inverse_to_bounds(self) noexcept nogil:
        """Leave the inverse for the free variables: a Schur complement for each held one."""
        cdef Py_ssize_t held, a, b, n = self.dim
        cdef double share
        for held in range(n):
            if not self.is_held(held):
                if self.inverse[held, held] <= 0:
                    self.inverse[held, held] = self.inverse_scale
            elif self.inverse[held, held] > 0:
                for a in range(n):
                    share = self.inverse[a, held] / self.inverse[held, held]
                    if share != 0 and a != held:
                        for b in range(n):
                            self.inverse[a, b] -= share * self.inverse[held, b]
                for a in range(n):
                    self.inverse[a, held] = self.inverse[held, a] = 0

    cdef void begin_line_search(self) noexcept nogil:
        cdef Py_ssize_t a, b, n = self.dim
        cdef double length = 0, descent = 0
        for a in range(n):
            self.product[a] = 0 if self.is_held(a) else -self.gradient[a]
        for a in range(n):
            self.direction[a] = self.product[a]
            if self.has_curvature and not self.is_held(a):
                self.direction[a] = 0
                for b in range(n):
                    self.direction[a] += self.inverse[a, b] * self.product[b]
            length += self.direction[a] * self.direction[a]
            descent += self.direction[a] * self.product[a]
        length = sqrt(length)
        if not isfinite(length):
            self.finished = True
            return
        if length == 0:
            self.promise = self.step_length = 0
            self.give_up_direction()
            return
        self.fraction = self.reach / length
        self.promise = descent * self.fraction
        if self.has_curvature:
            self.fraction, self.promise = fmin(1, self.fraction), descent / 2
            if self.promise <= ROUNDING * fabs(self.value) or length < (
                1e-10 if self.central else 3 * self.difference
            ):
                self.give_up_direction()
                return
        self.backtracks = 0
        self.place_trial()
        if self.slope >= 0:  # the bounds have cut the step to one that does not descend
            if self.has_curvature:
                self.has_curvature = False
                self.begin_line_search()
            else:
                self.give_up_direction()

    cdef void place_trial(self) noexcept nogil:
        cdef Py_ssize_t a
        self.in_line_search = True
        self.slope = self.step_length = 0
        for a in range(self.dim):
            self.trial[0, a] = fmax(0, fmin(1, self.x[a] + self.fraction * self.direction[a]))
            self.step[a] = self.trial[0, a] - self.x[a]
            self.slope += self.step[a] * self.gradient[a]
            self.step_length += self.step[a] * self.step[a]
        self.step_length = sqrt(self.step_length)

    cdef void take_trial(self, double value) noexcept nogil:
        cdef Py_ssize_t a
        cdef double gain = self.value - value
        if gain > 0 and gain >= -SUFFICIENT_DECREASE * self.slope:
            for a in range(self.dim):
                self.x[a] = self.trial[0, a]
            if self.has_curvature and self.fraction == 1 and 0.6 < gain / self.promise < 1.4:
                self.n_predicted += 1
            else:
                self.n_predicted = 0
            self.trusted = self.n_predicted >= 2
            self.value, self.has_step, self.in_line_search = value, True, False
            self.reach = fmax(self.reach / (2 if self.backtracks else 1), 2 * self.step_length)
            return
        self.backtracks += 1
        if self.backtracks > 6 or self.step_length < 3 * self.difference:
            self.give_up_direction()
            return
        # The least point of the parabola through what is known, kept within bounds.
        self.fraction *= fmax(0.1, fmin(0.5, self.slope / (2 * (self.slope + gain))))
        self.place_trial()

    cdef void give_up_direction(self) noexcept nogil:
        self.in_line_search = False
        if self.central or (self.backtracks > 6 and self.iteration < 3):
            self.finished = True
            self.converged = self.central and self.promise <= self.precision
        self.central = True
