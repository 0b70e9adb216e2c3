"""BFGS in a box, as a machine that asks for points.

The inverse Hessian is kept as a product, H = S S'. The columns of S are the *axes*: f has unit
curvature along each, as far as the model knows. Differences are taken along the axes and not along
the variables, so they are as accurate on the floor of a narrow valley as in a round bowl, and they
follow the problem's scale and not the box's. With the slopes g along the axes, the step is -S g.
After a step S d that changes the slopes by y, the update (Brodlie, Gourlay and Greenstadt, 1973) is

    S <- S + (S d) w',      w = d / sqrt(d'd d'y) - y / d'y.

Differences are forward ones until they stop giving progress, and central ones from then on. Those
also measure the curvature along each axis, which is then rescaled. A variable on a bound is *held*:
it gets an axis of its own, and the other axes leave it alone, until the slope lets it go.
"""

from libc.math cimport INFINITY, copysign, fabs, fmax, fmin, isfinite, sqrt

import numpy as np

cdef double EPSILON = 2.2e-16
cdef double SUFFICIENT_DECREASE = 0.05  # strict, so that a rough function fails at once
cdef int MAX_BACKTRACKS = 6
cdef int EARLY = 3  # a line search that fails within so many iterations shows a rough function
# A step is tried again where a parabola puts the least point elsewhere, in multiples of the step:
cdef double TOO_SHORT = 1.6  # beyond this
cdef double TOO_LONG = 0.7  # before this
cdef double MAX_STRETCH = 3  # the next try goes no further
cdef int MAX_STRETCHES = 5
cdef int MANY_VARIABLES = 5  # from here on, a shorter step is worth one more evaluation
cdef double AS_FORETOLD = 0.4  # how far a step's gain may be from the model's, as a share of it

# Differences, in lengths of an axis. Longer ones err by the bend of f, shorter ones by rounding.
cdef double FORWARD_SHARE = 1e-4  # of the step that the model expects
cdef double CENTRAL_RISE = 1e-8  # of f, as a share of its value,
cdef double CENTRAL_PRECISION = 1e-3  # or of the precision wanted, if that is more
cdef double VISIBLE = 1e3  # roundings, of the value and of the point
# Their lengths in the box, as multiples of the first differences:
cdef double FORWARD_LIMIT = 100  # the longest forward ones
cdef double CENTRAL_LIMIT = 1e4  # the longest central ones
cdef double FIRST_CENTRAL = 30  # the first central ones
cdef double MAX_DIFFERENCE = 1e-2  # of the box
cdef double LEAST_SIZE = 1e-6  # of the box: a smaller variable counts as rounded like one so large
cdef double REFINEMENT = 30  # central differences shrink by this where they have misled,
cdef int MAX_REFINEMENTS = 2  # so many times in a row
cdef double MAX_RESCALING = 30  # of an axis, in one iteration

cdef double SETTLED = 1e-10  # a step this short is the last
cdef double CONVERGED_STEP = 1e-6  # a descent has converged if its next step would be this short,
cdef double CONVERGED_GAIN = 1e-9  # or would gain this share of the value


cdef class QuasiNewton:
    cdef readonly object point, axes, free, goal
    cdef readonly double value, promise, step_length, distance, noise, extent
    cdef readonly bint finished, converged, trusted
    cdef readonly Py_ssize_t iteration
    cdef object forward_probes, central_probes, trial_point
    cdef Py_ssize_t dim, backtracks, stretches, n_predicted, n_refinements
    cdef bint in_line_search, central, has_step, has_curvature, is_last_step, is_clipped, is_exact
    cdef double difference, precision, reach, slope, fraction, fineness
    cdef double best_fraction, best_value, coarse_promise, coarse_distance
    cdef double[::1] x, slopes, direction, step, change, work, resolution, target, low, high
    cdef double[:, ::1] probes, trial, basis, steps, heights
    cdef unsigned char[::1] is_free

    def __init__(
        self, start, double value, double reach, double difference, double precision, space=None
    ):
        cdef Py_ssize_t a, dim = len(start)
        if dim < 1:
            raise ValueError("a descent needs a variable")
        self.dim, self.value, self.reach = dim, value, reach
        self.difference, self.precision, self.fineness = difference, precision, 1
        self.promise = self.distance = INFINITY
        self.step_length = reach
        # One array holds all, since each further one would cost as much as several evaluations.
        store = np.zeros((3 * dim + 15, dim))
        store[0], store[14 + 3 * dim] = start, 1
        if space is not None:
            store[1], store[13 + 3 * dim :] = space.offset, (space.low, space.high)
        cdef double[:, ::1] rows = store
        self.x, self.resolution, self.target, self.slopes = rows[0], rows[1], rows[2], rows[3]
        self.direction, self.step, self.change, self.work = rows[4], rows[5], rows[6], rows[7]
        self.steps, self.heights, self.trial = rows[8:10], rows[10:12], rows[12:13]
        self.basis, self.probes = rows[13 : 13 + dim], rows[13 + dim : 13 + 3 * dim]
        self.low, self.high, self.extent = rows[13 + 3 * dim], rows[14 + 3 * dim], 1
        self.point, self.goal, self.trial_point = store[0], store[2], store[12:13]
        self.axes, self.central_probes = store[13 : 13 + dim], store[13 + dim : 13 + 3 * dim]
        self.forward_probes = self.central_probes[:dim]
        self.is_free = self.free = np.empty(dim, dtype=np.uint8)
        for a in range(dim):
            # The squares of the slopes must neither overflow nor underflow.
            self.basis[a, a] = 1 / sqrt(fabs(value)) if 0 < fabs(value) < INFINITY else 1
            self.is_free[a] = 1
        self.hold_at_bounds()

    def ask(self):
        """The next points, in a buffer that a later call overwrites."""
        if self.in_line_search:
            return self.trial_point
        self.place_probes()
        return self.central_probes if self.central else self.forward_probes

    def tell(self, const double[:] values):
        cdef Py_ssize_t expected = 1 if self.in_line_search else self.dim * (1 + self.central)
        if values.shape[0] != expected:
            raise ValueError(f"expected {expected} values, got {values.shape[0]}")
        if self.in_line_search:
            self.take_trial(values[0])
        else:
            self.take_differences(values)

    def tell_gradient(self, const double[:] gradient):
        """In place of `ask` and `tell`, while it is not in a line search."""
        cdef Py_ssize_t j, a
        if gradient.shape[0] != self.dim:
            raise ValueError(f"expected {self.dim} slopes, got {gradient.shape[0]}")
        for j in range(self.dim):
            self.work[j] = 0
            for a in range(self.dim):
                self.work[j] += self.basis[j, a] * gradient[a]
        self.is_exact = True
        self.take_slopes()

    @property
    def takes_gradient(self):
        return not (self.in_line_search or self.central)

    @property
    def is_stepping(self):
        """Whether it has just made a new model, and is about to try its step."""
        return self.in_line_search and not (self.backtracks or self.stretches)

    def spans(self):
        """The lengths of central differences along the axes."""
        self.central = True
        self.place_probes()
        return np.abs(self.steps[0])

    def is_pressed(self):
        """Whether f rises inward from every bound that holds a variable."""
        cdef Py_ssize_t j
        for j in range(self.dim):
            if not (self.is_free[j] or self.slopes[j]):
                return False
        return True

    def resume(self, const double[:] point, double value):
        """Go on from this point, along the axes as the caller has left them."""
        cdef Py_ssize_t a
        for a in range(self.dim):
            self.reach = fmax(self.reach, 2 * fabs(point[a] - self.x[a]))
            self.x[a] = point[a]
        self.value, self.fineness, self.n_refinements = value, 1, 0
        self.finished = self.converged = self.has_step = self.is_last_step = False
        self.central = self.has_curvature = True
        for a in range(self.dim):
            self.is_free[a] |= self.low[a] < self.x[a] < self.high[a]
        self.hold_at_bounds()

    cdef bint hold_at_bounds(self) noexcept nogil:
        """Returns whether that turned any axis, so that the slopes along them are void."""
        cdef Py_ssize_t a, b, j, n = self.dim
        cdef double others, length, product
        cdef bint has_turned = False
        for a in range(n):
            if not self.is_free[a] or self.low[a] < self.x[a] < self.high[a]:
                continue
            others = 0
            for j in range(n):
                self.work[j] = self.basis[j, a] if self.is_free[j] else 0
                others += self.work[j] * self.work[j] if j != a else 0
            length = sqrt(others + self.work[a] * self.work[a])
            if others:  # Householder's reflection gathers the variable in one axis
                has_turned = True
                self.work[a] += copysign(length, self.work[a])
                others += self.work[a] * self.work[a]
                for b in range(n):
                    product = 0
                    for j in range(n):
                        product += self.work[j] * self.basis[j, b]
                    for j in range(n):
                        self.basis[j, b] -= 2 * product / others * self.work[j]
            for b in range(n):
                has_turned |= b != a and self.basis[a, b] != 0
                self.basis[a, b] = self.basis[b, a] = 0
            self.basis[a, a] = length if length else 1
            self.is_free[a] = False
        return has_turned

    cdef void place_probes(self) noexcept nogil:
        cdef Py_ssize_t j, a, n = self.dim
        cdef double length, grain, ahead, behind, span, entry, other
        cdef double rounding = EPSILON * fabs(self.value), wanted
        if self.central:
            wanted = sqrt(fmax(CENTRAL_RISE * fabs(self.value), CENTRAL_PRECISION * self.precision))
        else:
            wanted = FORWARD_SHARE * sqrt(2 * self.promise)
        for j in range(n):
            length = grain = 0
            ahead = behind = INFINITY
            for a in range(n):
                entry = self.basis[j, a]
                if entry != 0:
                    length = fmax(length, fabs(entry))
                    grain = fmax(grain, fabs(entry) / self.least_move(a))
                    ahead = fmin(ahead, (self.bound(a, entry > 0) - self.x[a]) / entry)
                    behind = fmin(behind, (self.x[a] - self.bound(a, entry < 0)) / entry)
            span = self.difference / length
            if not self.has_curvature:
                span *= FIRST_CENTRAL if self.central else 1
            elif self.central:
                span = fmin(wanted, CENTRAL_LIMIT * span) * self.fineness
                span = fmax(span, sqrt(VISIBLE * rounding))
            else:
                span = fmin(fmax(wanted, 2 * sqrt(rounding)), FORWARD_LIMIT * span)
            span = fmin(fmax(span, VISIBLE / grain), MAX_DIFFERENCE / length)
            other = -span
            if fmin(ahead, behind) < span:
                span = copysign(fmin(span, fmax(ahead, behind)), ahead - behind)
                other = span / 2
            self.steps[0, j], self.steps[1, j] = span, other
            for a in range(n):
                self.probes[j, a] = self.clip(a, self.x[a] + span * self.basis[j, a])
            if self.central:
                for a in range(n):
                    self.probes[n + j, a] = self.clip(a, self.x[a] + other * self.basis[j, a])

    cdef inline double least_move(self, Py_ssize_t a) noexcept nogil:
        return EPSILON * (fabs(self.x[a]) + self.resolution[a] + LEAST_SIZE)

    cdef inline double bound(self, Py_ssize_t a, bint is_upper) noexcept nogil:
        return self.high[a] if is_upper else self.low[a]

    cdef inline double clip(self, Py_ssize_t a, double x) noexcept nogil:
        return self.low[a] if not x > self.low[a] else self.high[a] if x > self.high[a] else x

    cdef void take_differences(self, const double[:] values) noexcept nogil:
        cdef Py_ssize_t j, n = self.dim
        cdef double first, second, curvature
        cdef bint is_level = True
        for j in range(values.shape[0]):
            is_level &= values[j] == self.value
        # A level spot need be no bottom: an f that rounds its values has terraces on its slopes.
        if is_level and (self.central or not self.iteration):
            self.finished = True  # after a refinement, the verdict before it stands
            return
        self.is_exact = False
        for j in range(n):
            self.heights[0, j] = values[j] - self.value
            self.work[j] = first = self.heights[0, j] / self.steps[0, j]
            if self.central:
                self.heights[1, j] = values[n + j] - self.value
                second = self.heights[1, j] / self.steps[1, j]
                curvature = 2 * (first - second) / (self.steps[0, j] - self.steps[1, j])
                self.work[j] -= curvature * self.steps[0, j] / 2
                self.rescale(j, curvature)
        self.has_curvature |= self.central
        self.take_slopes()

    cdef void rescale(self, Py_ssize_t j, double curvature) noexcept nogil:
        cdef Py_ssize_t a
        cdef double span = self.steps[0, j], length = 0, factor
        # Rounding may hide this much curvature.
        factor = fmax(fabs(curvature), 10 * EPSILON * fabs(self.value) / (span * span))
        factor = 1 / sqrt(factor) if factor > 0 else MAX_RESCALING
        if self.has_curvature:
            factor = fmin(factor, MAX_RESCALING)
        for a in range(self.dim):
            length = fmax(length, fabs(self.basis[j, a]))
        # An axis along which f does not change must not grow for ever.
        if not (self.heights[0, j] or self.heights[1, j]) or not 0 < factor * length < 1e150:
            return
        for a in range(self.dim):
            self.basis[j, a] *= factor
        self.work[j] *= factor
        self.slopes[j] *= factor
        self.step[j] /= factor
        self.steps[0, j] /= factor
        self.steps[1, j] /= factor

    cdef void take_slopes(self) noexcept nogil:
        """They are in `work`."""
        cdef Py_ssize_t j
        for j in range(self.dim):
            if not isfinite(self.work[j]):
                self.finished = True
                return
            self.change[j] = self.work[j] - self.slopes[j] if self.is_free[j] else 0
            self.slopes[j] = self.work[j]
        if self.has_step:
            self.learn_curvature()
        for j in range(self.dim):
            if not self.is_free[j]:
                self.is_free[j] = self.slopes[j] * (1 if self.x[j] <= self.low[j] else -1) < 0
        self.has_step = False
        self.iteration += 1
        self.begin_line_search()

    cdef void learn_curvature(self) noexcept nogil:
        cdef Py_ssize_t a, j, n = self.dim
        cdef double dy = 0, yy = 0, dd = 0, dg = 0, scale, weight
        for j in range(n):
            self.step[j] *= self.is_free[j]
            dy += self.step[j] * self.change[j]
            yy += self.change[j] * self.change[j]
            dd += self.step[j] * self.step[j]
            dg += self.step[j] * self.slopes[j]
        if not INFINITY > dy > 1e-10 * sqrt(dd) * sqrt(yy) > 0:
            return
        if not self.has_curvature:
            self.has_curvature, scale = True, sqrt(dd / dy)
            dd = dy
            for j in range(n):
                self.basis[j, j] *= scale  # the axes are still the variables
                self.step[j] /= scale
                self.change[j] *= scale
                self.slopes[j] *= scale
        for a in range(n):
            self.work[a] = 0
        for j in range(n):
            for a in range(n):
                self.work[a] += self.step[j] * self.basis[j, a]
        for j in range(n):
            weight = self.step[j] / (sqrt(dd) * sqrt(dy)) - self.change[j] / dy
            self.slopes[j] += weight * dg
            for a in range(n):
                self.basis[j, a] += weight * self.work[a]

    cdef void begin_line_search(self) noexcept nogil:
        cdef Py_ssize_t a, j, n = self.dim
        cdef double length = 0, descent = 0
        cdef bint is_resolved = False
        for a in range(n):
            self.direction[a] = 0
        for j in range(n):
            if self.is_free[j]:
                descent += self.slopes[j] * self.slopes[j]
                for a in range(n):
                    self.direction[a] -= self.slopes[j] * self.basis[j, a]
        for a in range(n):
            length += self.direction[a] * self.direction[a]
            is_resolved |= fabs(self.direction[a]) > 10 * self.least_move(a)
            self.target[a] = self.x[a] + self.direction[a]
        self.distance = length = sqrt(length)
        self.backtracks = self.stretches = 0
        if not isfinite(length):
            self.finished = True
            return
        if length == 0:
            self.promise = self.step_length = 0
            self.end_phase(True)
            return
        self.fraction = self.reach / length
        self.promise, self.slope = descent * self.fraction, -descent
        if self.has_curvature:
            self.fraction, self.promise = fmin(1, self.fraction), descent / 2
            if self.promise <= 2 * EPSILON * fabs(self.value) or not is_resolved:
                self.end_phase(True)
                return
            self.is_last_step = length < (
                SETTLED if self.central or self.is_exact else 10 * self.difference
            )
        self.place_trial()

    cdef void place_trial(self) noexcept nogil:
        cdef Py_ssize_t a
        cdef double free
        self.in_line_search, self.is_clipped, self.step_length = True, False, 0
        for a in range(self.dim):
            free = self.x[a] + self.fraction * self.direction[a]
            self.trial[0, a] = self.clip(a, free)
            self.is_clipped |= self.trial[0, a] != free
            self.step_length += (self.trial[0, a] - self.x[a]) ** 2
        self.step_length = sqrt(self.step_length)

    cdef double first_bound(self) noexcept nogil:
        """The fraction of the direction at which the first variable has just reached its bound."""
        cdef Py_ssize_t a
        cdef double room, least = INFINITY
        for a in range(self.dim):
            if self.direction[a] != 0:
                room = self.bound(a, self.direction[a] > 0) - self.x[a]
                least = fmin(least, room / self.direction[a])
        return least * (1 + 4 * EPSILON)

    cdef void take_trial(self, double value) noexcept nogil:
        cdef double gain = self.value - value, expected = -self.slope * self.fraction
        # Where a parabola through what is known has its least point, as a multiple of this step.
        cdef double least = expected / (2 * (expected - gain)) if gain < expected else INFINITY
        if self.stretches and not value < self.best_value:
            self.accept()
        elif self.stretches or (
            gain > 0 and (self.is_clipped or gain >= SUFFICIENT_DECREASE * expected)
        ):
            if not self.stretches:
                self.count_prediction(gain)
            self.best_fraction, self.best_value = self.fraction, value
            if self.is_clipped or self.backtracks or self.is_last_step:
                self.accept()
            elif (least > TOO_SHORT and self.stretches < MAX_STRETCHES) or (
                least < TOO_LONG and not self.stretches and self.dim >= MANY_VARIABLES
            ):
                self.stretches += 1
                self.fraction *= fmin(least, MAX_STRETCH)
                self.place_trial()
            else:
                self.accept()
        elif self.is_last_step:
            self.end_phase(True)
        elif self.backtracks >= MAX_BACKTRACKS or (
            self.has_curvature and expected < 10 * EPSILON * fabs(self.value)
        ) or self.step_length < (SETTLED if self.has_curvature else 3 * self.difference):
            self.noise = fabs(gain)
            self.end_phase(self.has_curvature and self.promise < 100 * EPSILON * fabs(self.value))
        else:
            self.backtracks += 1
            least = self.fraction * fmax(0.1, fmin(0.5, least))
            if self.is_clipped and self.backtracks > 1 and self.first_bound() < self.fraction / 1.1:
                least = self.first_bound()
            self.fraction = least
            self.place_trial()

    cdef void count_prediction(self, double gain) noexcept nogil:
        if self.has_curvature and self.fraction == 1 and (
            fabs(gain / self.promise - 1) < AS_FORETOLD
        ):
            self.n_predicted += 1
        else:
            self.n_predicted = 0
        self.trusted = self.n_predicted >= 2

    cdef void accept(self) noexcept nogil:
        cdef Py_ssize_t a
        self.fraction = self.best_fraction
        self.place_trial()
        self.extent = 0
        for a in range(self.dim):
            self.x[a] = self.trial[0, a]
            self.extent = fmax(self.extent, fabs(self.x[a]))
            self.step[a] = -self.fraction * self.slopes[a] * self.is_free[a]
        if self.value - self.best_value > self.promise / 2:
            self.n_refinements = 0
        self.value, self.in_line_search, self.noise = self.best_value, False, 0
        self.converged = False
        self.has_step = not self.hold_at_bounds()
        self.reach = fmax(self.reach / (2 if self.backtracks else 1), 2 * self.step_length)
        if self.is_last_step:
            self.end_phase(True)

    cdef void end_phase(self, bint is_settled) noexcept nogil:
        """No step is left to take on these slopes: get better ones, or end."""
        self.in_line_search = self.is_last_step = False
        self.hold_at_bounds()
        if self.is_exact and not (is_settled or self.has_curvature):
            self.central = True  # it may have begun at the bottom, as differences will show
            return
        if not (self.central or self.is_exact):
            self.finished = self.backtracks >= MAX_BACKTRACKS and self.iteration < EARLY
            self.central = True
            return
        # Shorter differences may drown in noise; then the longer ones have the last word.
        if self.n_refinements and self.promise > self.coarse_promise:
            self.promise, self.distance = self.coarse_promise, self.coarse_distance
            self.n_refinements, self.fineness = MAX_REFINEMENTS, self.fineness * REFINEMENT
        is_settled |= self.promise <= fmin(self.precision, CONVERGED_GAIN * fabs(self.value))
        self.converged = is_settled or (
            self.promise <= self.precision and self.distance <= CONVERGED_STEP
        )
        self.finished = is_settled or self.is_exact or self.n_refinements >= MAX_REFINEMENTS or (
            self.iteration <= EARLY and not self.converged
        )
        if not self.finished:
            self.coarse_promise, self.coarse_distance = self.promise, self.distance
            self.n_refinements += 1
            self.fineness /= REFINEMENT
