"""Levenberg-Marquardt in the unit box, as a machine that asks for points.

Each step minimises the linear model |J z + r|^2 within the bounds and a trust region. z counts
each variable in units of its *scale*, which is its distance from 0 unless a change of that size
would not show in the residuals. So a box that is far too wide does not matter.

Linear variables are solved for at each trial point (variable projection, with Kaufman's Jacobian).
Without them, a poor trial is bent by the second-order term that it has revealed, which follows a
curved valley as geodesic acceleration does. Differences are forward ones until they stop giving
progress, and central ones from then on.
"""

from libc.math cimport INFINITY, cbrt, fabs, fmax, fmin, isfinite, isnan, sqrt
from libc.string cimport memcpy, memset

from ldpde._local.levenberg._levenberg_step cimport LinearModel, dot

import numpy as np

cdef double EPSILON = 2.3e-16
# A descent has converged when its model promises less than this share of `reducible`; of the way
# down to `target`, where that is more; or, after `refine`, this smaller share.
cdef double TOLERANCE = 1e-10, LOOSE_TOLERANCE = 1e-6, FINE_TOLERANCE = 1e-14
cdef Py_ssize_t MAX_CREEPING = 3  # so many negligible gains in a row end it too
cdef double STALL_FACTOR = 1e3  # a descent that is stuck while one axis promises more has stalled
# It is abandoned if so many stretches like its last iterations would not take it to `target`.
cdef Py_ssize_t STRETCH = 5, PATIENCE = 10
cdef Py_ssize_t MAX_ITERATIONS = 300, ITERATIONS_PER_VARIABLE = 30, MAX_REJECTED = 20
# The trust region shrinks and grows by the share of the predicted gain that a step achieves.
cdef double POOR = 0.25, GOOD = 0.75, ACCEPTABLE = 1e-4
cdef double FIRST_RADIUS = 1, MAX_RADIUS = 10, CENTRAL_RADIUS = 0.01, MAX_SHRINKING = 0.3
cdef double TOWARD_ZERO = 0.8  # of the way to a bound at 0, where a term would die, in one step
# A scale grows until a change of its size moves the residuals by these shares of their norm and of
# the model's size. Faster growth frees a variable that starts near 0, but throws idle ones far off.
cdef double VISIBLE = 0.1, RESOLVED = 1e-4, SCALE_GROWTH = 3, MAX_RESCALING = 1e3
# Central differences are narrowed if the slope changes by this share between them, as for a sharp
# line far from 0. What then remains is a kink at a few data, unless it is this share of the column.
cdef double MAX_BEND = 3e-3, ALL_BEND = 0.7
cdef double LINEAR_PROBE = 0.25  # of the box; a long probe makes the column exact
cdef Py_ssize_t MAX_CORRECTIONS = 2

cdef enum Phase:
    SLOPES  # the differences for the Jacobian
    TRIAL  # a step
    CORRECTED  # the step, bent
    PROJECTING  # a step, and a probe of each linear variable there
    PROJECTED  # the step with the linear variables solved for


cdef class LevenbergMarquardt:
    cdef readonly object point, residuals
    cdef readonly double value, promise, magnitude, rounding, reducible
    cdef readonly bint finished, converged, stalled, central
    cdef readonly Py_ssize_t iteration
    cdef public double target
    cdef object batch
    cdef Phase phase
    cdef Py_ssize_t n, m, n_linear, n_asked, n_corrections, n_creeping, n_rejected
    cdef bint has_turned, is_blocked
    cdef double noise, tolerance, radius, length, predicted, trial_value, linear_error
    cdef double axis_promise, earlier_value
    cdef LinearModel model, projection
    cdef const double[::1] zero, offset
    cdef double[::1] x, r, trial, trial_r, work, scale, step, sides, spacing, bends, narrowing
    cdef double[:, ::1] asked, linear_columns
    cdef unsigned char[::1] is_linear
    cdef Py_ssize_t[::1] linear

    def __init__(self, start, double value, residuals, zero, offset, is_linear, noise):
        cdef Py_ssize_t j, n = len(start), m = len(residuals)
        if not (m and n and n == len(zero) == len(offset) == len(is_linear)):
            raise ValueError("a descent needs a residual, a variable, and each table for each one")
        self.n, self.m, self.value, self.noise = n, m, value, fmax(noise, EPSILON)
        self.x = self.point = np.array(start, dtype=float)
        self.r = self.residuals = np.array(residuals, dtype=float)
        self.zero, self.offset = zero, offset
        self.is_linear = np.array(is_linear, dtype=np.uint8)
        self.linear = np.flatnonzero(is_linear)
        self.n_linear = len(self.linear)
        self.asked = self.batch = np.empty((2 * n, n))
        cdef double[:, ::1] rows = np.ones((7, n))
        self.trial, self.step, self.scale = rows[0], rows[1], rows[2]
        self.sides, self.spacing, self.bends, self.narrowing = rows[3], rows[4], rows[5], rows[6]
        self.trial_r, self.work = np.empty(m), np.empty(m)
        self.model = LinearModel(n, m)
        self.radius, self.tolerance = FIRST_RADIUS, TOLERANCE
        self.promise = self.earlier_value = self.target = INFINITY
        for j in range(n):
            self.set_scale(j, RESOLVED if self.own_size(j) == 0 else 0)
        if self.n_linear:
            self.projection = LinearModel(self.n_linear, m)
            self.linear_columns = np.empty((self.n_linear, m))
            self.trial[:] = self.x
            self.ask_trial(TRIAL)
        else:
            self.ask_slopes()

    @property
    def takes_jacobian(self):
        return self.phase == SLOPES and not self.central

    @property
    def slack(self):
        return self.negligible()

    @property
    def scales(self):
        return np.array(self.scale)

    @property
    def triangle(self):
        return np.divide(self.model.triangle, self.scale)

    @property
    def jacobian(self):
        return np.asarray(self.model.columns).T @ self.triangle

    @property
    def column_errors(self):
        cdef Py_ssize_t j
        cdef double norm, h, bend
        errors = np.empty(self.n)
        cdef double[::1] out = errors
        for j in range(self.n):
            norm, h = self.model.norms[j], self.spacing[j]
            out[j] = self.noise * self.magnitude / h + norm * (h * h if self.central else h)
            if self.central and norm > 0:
                bend = h * self.bends[j] / norm
                out[j] += norm * (bend if bend > ALL_BEND else fmin(bend, self.max_bend()) ** 2)
            out[j] = fmax(out[j], 1e-150) / self.scale[j]
        return errors

    def ask(self):
        """The next points, in a buffer that a later call overwrites."""
        return self.batch[:self.n_asked]

    def tell(self, const double[:] values, const double[:, ::1] residuals):
        cdef Py_ssize_t n_asked = self.n_asked
        if not values.shape[0] == residuals.shape[0] == n_asked or residuals.shape[1] != self.m:
            raise ValueError(f"expected {n_asked} values, each with {self.m} residuals")
        if self.phase == SLOPES:
            self.take_differences(values, residuals)
        elif self.phase == PROJECTING:
            self.take_linear_probes(values, residuals)
        elif self.phase == PROJECTED:
            self.take_projected(values[0], &residuals[0, 0])
        else:
            self.take_trial(values[0], &residuals[0, 0])

    def tell_jacobian(self, const double[:, :] jacobian):
        cdef Py_ssize_t i, j
        if not self.takes_jacobian or jacobian.shape[0] != self.m or jacobian.shape[1] != self.n:
            raise ValueError(f"expected a ({self.m}, {self.n}) Jacobian, when one is taken")
        for j in range(self.n):
            for i in range(self.m):
                self.model.columns[j, i] = jacobian[i, j] * self.scale[j]
        self.is_blocked = False
        self.begin_iteration()

    def refine(self, double noise):
        """Go on with central differences, as far as this relative error of the model allows."""
        self.finished = self.converged = self.stalled = False
        self.tolerance, self.noise, self.target = FINE_TOLERANCE, fmax(noise, EPSILON), INFINITY
        self.use_central_differences()

    def gains(self, const double[:, ::1] residuals):
        """For each row, what the model would gain from the change to it as one more column.

        The gain is negative where the residuals would have to change in the opposite way.
        """
        cdef Py_ssize_t i, row
        cdef double along, floor
        if residuals.shape[1] != self.m:
            raise ValueError(f"expected rows of {self.m} residuals")
        gains = np.zeros(residuals.shape[0])
        cdef double[::1] out = gains
        cdef double *change = &self.work[0]
        self.trial_r[:] = self.r
        self.model.aim(&self.trial_r[0])
        for row in range(residuals.shape[0]):
            for i in range(self.m):
                change[i] = residuals[row, i] - self.r[i]
            floor = 1e4 * self.noise * (dot(change, change, self.m) + self.value)
            self.model.aim(change)
            along = -dot(change, &self.trial_r[0], self.m)
            along *= fabs(along) / (dot(change, change, self.m) + floor)
            out[row] = along if isfinite(along) else 0
        return gains

    # Scales and differences

    cdef inline double own_size(self, Py_ssize_t j) noexcept nogil:
        return VISIBLE if isnan(self.zero[j]) else fabs(self.x[j] - self.zero[j])

    cdef inline double grain(self, Py_ssize_t j) noexcept nogil:
        """The rounding error of variable j, in units of its scale."""
        return EPSILON * (self.x[j] + self.offset[j]) / self.scale[j]

    cdef inline double max_bend(self) noexcept nogil:
        """A noisy model needs wide differences, and they bend more."""
        return fmax(MAX_BEND, 10 * cbrt(self.noise))

    cdef inline void set_scale(self, Py_ssize_t j, double wish) noexcept nogil:
        cdef double least = 1e-100 + 1e3 * EPSILON * (self.x[j] + self.offset[j])
        self.scale[j] = fmin(1, fmax(fmax(wish, self.own_size(j)), least))

    cdef double *ask_copy(self, double[::1] point) noexcept nogil:
        cdef double *row = &self.asked[self.n_asked, 0]
        memcpy(row, &point[0], self.n * sizeof(double))
        self.n_asked += 1
        return row

    cdef void ask_slopes(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double h, blur, x
        self.phase, self.n_asked = SLOPES, 0
        for j in range(self.n):
            blur = fmax(self.noise, self.grain(j))
            h = self.narrowing[j] * cbrt(blur) if self.central else 0
            self.spacing[j] = fmin(0.1, fmax(h, sqrt(blur)))
            if self.is_linear[j]:
                continue
            x, h = self.x[j], self.sides[j] * self.spacing[j] * self.scale[j]
            if not 0 <= x + 2 * h <= 1:
                h = -h
            self.ask_copy(self.x)[j] = x + h
            if self.central:
                self.ask_copy(self.x)[j] = x - h if 0 <= x - h <= 1 else x + 2 * h
        if not self.n_asked:
            self.fill_known_columns()
            self.begin_iteration()

    cdef void fill_known_columns(self) noexcept nogil:
        cdef Py_ssize_t i, j, k
        memset(&self.model.columns[0, 0], 0, self.n * self.m * sizeof(double))
        for k in range(self.n_linear):
            j = self.linear[k]
            for i in range(self.m):
                self.model.columns[j, i] = self.linear_columns[k, i] * self.scale[j]

    cdef void take_differences(
        self, const double[:] values, const double[:, ::1] probes
    ) noexcept nogil:
        cdef Py_ssize_t i, j, row = 0
        cdef double h
        cdef bint again = False
        self.fill_known_columns()
        self.is_blocked, self.axis_promise = False, 0
        for j in range(self.n):
            if self.is_linear[j]:
                continue
            if self.central and values[row] < INFINITY and values[row + 1] < INFINITY:
                again |= self.take_central(j, row, probes)
            elif values[row] < INFINITY:
                h = (self.asked[row, j] - self.x[j]) / self.scale[j]
                for i in range(self.m):
                    self.model.columns[j, i] = (probes[row, i] - self.r[i]) / h
                self.is_blocked |= self.central
            else:  # the model fails on this side
                self.sides[j], self.is_blocked = -self.sides[j], True
            row += 1 + self.central
        if again or (self.is_blocked and not self.has_turned):
            self.has_turned = self.is_blocked
            self.ask_slopes()
        else:
            self.has_turned = False
            self.begin_iteration()

    cdef bint take_central(
        self, Py_ssize_t j, Py_ssize_t row, const double[:, ::1] probes
    ) noexcept nogil:
        """Fit a parabola to each residual. True if the probes must be nearer or further."""
        cdef double a = (self.asked[row, j] - self.x[j]) / self.scale[j]
        cdef double b = (self.asked[row + 1, j] - self.x[j]) / self.scale[j]
        cdef double *column = &self.model.columns[j, 0]
        cdef double first, bend, slope, steepness, curvature = 0, bends = 0
        cdef double size = RESOLVED * fmax(self.magnitude, sqrt(self.value))
        cdef Py_ssize_t i
        for i in range(self.m):
            first = (probes[row, i] - self.r[i]) / a
            bend = (first - (probes[row + 1, i] - self.r[i]) / b) / (a - b)
            column[i] = first - a * bend
            curvature += 2 * bend * self.r[i]
            bends += bend * bend
        self.bends[j] = sqrt(bends)
        slope, steepness = dot(column, &self.r[0], self.m), dot(column, column, self.m)
        if steepness > 0 and not (self.x[j] <= 0 < slope or (self.x[j] >= 1 and slope < 0)):
            self.axis_promise += fmin(fabs(slope), slope * slope / (steepness + fmax(curvature, 0)))
        if 10 * (sqrt(steepness) + fabs(a) * self.bends[j]) < size and self.scale[j] < 1:
            self.set_scale(j, self.scale[j] * fmin(MAX_RESCALING, size / sqrt(steepness)))
            return True
        bend = fabs(a) * self.bends[j] / sqrt(steepness)
        if bend > self.max_bend() and self.spacing[j] > 2 * sqrt(fmax(self.noise, self.grain(j))):
            self.narrowing[j] *= fmax(self.max_bend() / bend / 3, 1 / MAX_RESCALING)
            return True
        return False

    cdef void use_central_differences(self) noexcept nogil:
        self.central = True
        self.radius = fmax(self.radius, CENTRAL_RADIUS)
        self.stop_projecting()

    # Iterations

    cdef void begin_iteration(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double error, earlier = self.earlier_value
        if not self.model.factor():
            self.finished, self.stalled, self.iteration = True, True, 0
            return
        self.magnitude, self.rounding, self.reducible = sqrt(self.value), 0, 0
        for j in range(self.n):
            error = self.model.norms[j] * self.own_size(j) / self.scale[j]
            self.magnitude = fmax(self.magnitude, error)
            self.rounding += (2 * self.grain(j) * self.model.norms[j]) ** 2
            self.reducible = fmin(self.value, self.reducible + self.model.norms[j] ** 2)
            self.model.damping[j] = 0
        error = 4 * self.noise * self.magnitude
        self.rounding += error * (error + 2 * sqrt(self.value / self.m))
        self.set_bounds(1)
        self.aim(self.r)
        self.model.solve()
        self.promise = fmax(0, self.model.gain())
        if self.iteration % STRETCH == 0:
            self.earlier_value = self.value
            self.finished = PATIENCE * (earlier - self.value) < self.value - self.target
        self.iteration += 1
        if self.iteration > MAX_ITERATIONS + ITERATIONS_PER_VARIABLE * self.n:
            self.finished = self.stalled = True
        self.decide()

    cdef void decide(self) noexcept nogil:
        self.n_rejected = 0
        if self.promise <= self.negligible():
            self.end(not self.is_blocked)
        elif self.n_creeping >= MAX_CREEPING:
            self.give_up()
        elif not self.finished:
            self.plan_step()

    cdef void give_up(self) noexcept nogil:
        """No step gains anything. Where J is singular at the bottom, the model promises more."""
        cdef double limit
        if self.central:
            limit = STALL_FACTOR * (self.negligible() + TOLERANCE * self.reducible)
            self.end(self.axis_promise <= limit and not self.is_blocked)
        elif not self.finished:
            self.use_central_differences()

    cdef void end(self, bint converged) noexcept nogil:
        self.finished, self.converged, self.stalled = True, converged, not converged

    cdef double negligible(self) noexcept nogil:
        cdef double loose = LOOSE_TOLERANCE * (self.value - self.target)
        return self.rounding + fmax(self.tolerance * self.reducible, loose)

    cdef void aim(self, double[::1] residuals) noexcept nogil:
        memcpy(&self.work[0], &residuals[0], self.m * sizeof(double))
        self.model.aim(&self.work[0])

    cdef void set_bounds(self, double toward_zero) noexcept nogil:
        cdef Py_ssize_t j
        cdef bint is_far
        for j in range(self.n):
            is_far = not self.is_linear[j] and self.own_size(j) > POOR * self.scale[j]
            self.model.low[j] = -self.x[j] / self.scale[j]
            self.model.high[j] = (1 - self.x[j]) / self.scale[j]
            if is_far and self.zero[j] == 0:
                self.model.low[j] *= toward_zero
            elif is_far and self.zero[j] == 1:
                self.model.high[j] *= toward_zero

    cdef void plan_step(self) noexcept nogil:
        cdef Py_ssize_t j
        self.set_bounds(TOWARD_ZERO)
        self.model.damp_to(self.radius, &self.is_linear[0])
        self.model.solve()
        self.predicted, self.length, self.n_corrections = self.model.gain(), 0, 0
        for j in range(self.n):
            self.step[j] = self.model.move[j]
            self.trial[j] = self.moved(j)
            if not self.is_linear[j]:
                self.length += self.step[j] * self.step[j]
        self.length = sqrt(self.length)
        if self.predicted > self.negligible() / 2 and self.n_rejected < MAX_REJECTED:
            self.ask_trial(TRIAL)
        elif not self.n_rejected and self.radius < MAX_RADIUS:
            self.radius = fmin(MAX_RADIUS, 10 * self.radius + EPSILON)
            self.plan_step()
        else:
            self.give_up()

    cdef double moved(self, Py_ssize_t j) noexcept nogil:
        """Variable j after the model's move; one that reaches a bound lies exactly on it."""
        cdef double x = self.x[j] + self.model.move[j] * self.scale[j]
        return 0 if x < 4 * EPSILON * self.x[j] else 1 if x > 1 - 2 * EPSILON else x

    cdef void ask_trial(self, Phase phase) noexcept nogil:
        cdef Py_ssize_t k, j
        self.phase, self.n_asked = PROJECTING if self.n_linear else phase, 0
        if self.iteration:
            self.ask_copy(self.trial)
        for k in range(self.n_linear):
            j = self.linear[k]
            self.ask_copy(self.trial)[j] += LINEAR_PROBE if self.trial[j] < 0.5 else -LINEAR_PROBE

    cdef void take_trial(self, double value, const double *residuals) noexcept nogil:
        if self.phase == TRIAL or value < self.trial_value:
            self.trial_value = value
            memcpy(&self.trial[0], &self.asked[0, 0], self.n * sizeof(double))
            memcpy(&self.trial_r[0], residuals, self.m * sizeof(double))
            if -INFINITY < self.value - value < GOOD * self.predicted and self.ask_corrected():
                return
        if self.judge_step():
            self.move_to_trial(self.trial_value, &self.trial_r[0])

    cdef bint ask_corrected(self) noexcept nogil:
        """Solve the step again, with the model shifted to pass through the trial's residuals."""
        cdef Py_ssize_t j, n = self.n
        cdef double gain, bend = 0
        if self.n_corrections == MAX_CORRECTIONS:
            return False
        self.aim(self.trial_r)
        for j in range(n):
            self.model.move[j] = (self.trial[j] - self.x[j]) / self.scale[j]
        for j in range(n):
            self.model.side[j] -= dot(&self.model.triangle[j, j], &self.model.move[j], n - j)
        gain = -self.model.gain()
        self.model.solve()
        gain += self.model.gain()
        self.aim(self.r)
        for j in range(n):
            bend += (self.model.move[j] - self.step[j]) ** 2
        gain = fmin(2 * gain, self.value - self.trial_value + gain)
        if sqrt(bend) > self.length or not gain > POOR * self.predicted:
            return False
        self.n_corrections += 1
        self.ask_trial(CORRECTED)
        for j in range(n):
            self.asked[0, j] = self.moved(j)
        return True

    cdef bint judge_step(self) noexcept nogil:
        """Fit the trust region to the trial; if that has failed, plan a shorter step."""
        cdef double gain = self.value - self.trial_value, ratio = gain / self.predicted
        if ratio > GOOD:
            self.radius = fmin(MAX_RADIUS, fmax(self.radius, 2 * self.length))
        elif not ratio > POOR:
            self.radius = fmin(self.radius, self.length)
            self.radius *= fmax(MAX_SHRINKING, 1 / (2 - fmin(ratio, 0)))
        if ratio > ACCEPTABLE:
            self.n_creeping = self.n_creeping + 1 if gain <= self.negligible() else 0
            return True
        self.n_rejected = self.n_rejected + 1 if self.length else MAX_REJECTED
        self.plan_step()
        return False

    cdef void move_to_trial(self, double value, const double *residuals) noexcept nogil:
        cdef Py_ssize_t j
        cdef double visible = VISIBLE * sqrt(value) + RESOLVED * self.magnitude
        self.value = value
        memcpy(&self.r[0], residuals, self.m * sizeof(double))
        for j in range(self.n):
            self.x[j] = self.trial[j]
            if self.iteration:
                self.set_scale(j, self.scale[j] * fmin(SCALE_GROWTH, visible / self.model.norms[j]))
            elif self.own_size(j) > 0:
                self.set_scale(j, 0)
        self.ask_slopes()

    # Variable projection

    cdef void take_linear_probes(
        self, const double[:] values, const double[:, ::1] probes
    ) noexcept nogil:
        cdef Py_ssize_t i, j, k, first = self.n_asked - self.n_linear
        cdef const double *base = &probes[0, 0] if first else &self.r[0]
        cdef double h, total = values[0] if first else self.value
        for k in range(self.n_linear):
            j = self.linear[k]
            h = self.asked[first + k, j] - self.trial[j]
            total += values[first + k]
            for i in range(self.m):
                self.linear_columns[k, i] = (probes[first + k, i] - base[i]) / h
            self.projection.low[k], self.projection.high[k] = -self.trial[j], 1 - self.trial[j]
        self.projection.columns[:, :] = self.linear_columns
        self.trial_value, self.linear_error = INFINITY, sqrt(self.noise * total)
        if total < INFINITY and self.projection.factor():
            self.solve_linear(base)
        if not first and self.trial_value == INFINITY:
            self.stop_projecting()
        elif not first or self.judge_step():
            self.phase, self.n_asked = PROJECTED, 0
            self.ask_copy(self.trial)

    cdef void solve_linear(self, const double *residuals) noexcept nogil:
        """Move the trial's linear variables to their best values, and predict the result."""
        cdef Py_ssize_t j, k
        memcpy(&self.work[0], residuals, self.m * sizeof(double))
        self.projection.aim(&self.work[0])
        self.projection.solve()
        self.projection.gain()
        self.trial_value = dot(&self.work[0], &self.work[0], self.m)
        for k in range(self.n_linear):
            j = self.linear[k]
            self.trial_value += self.projection.misfit[k] ** 2
            self.trial[j] = fmax(0, fmin(1, self.trial[j] + self.projection.move[k]))

    cdef void take_projected(self, double value, const double *residuals) noexcept nogil:
        """A value other than the one predicted shows that the variables are not linear here."""
        cdef bint is_lower = value < self.value or (value == self.value and not self.iteration)
        if not is_lower:
            self.stop_projecting()
            return
        if fabs(sqrt(value) - sqrt(self.trial_value)) > self.linear_error:
            self.forget_linear()
        self.move_to_trial(value, residuals)

    cdef void forget_linear(self) noexcept nogil:
        self.n_linear = self.n_creeping = 0
        self.is_linear[:] = False

    cdef void stop_projecting(self) noexcept nogil:
        self.forget_linear()
        self.ask_slopes()
