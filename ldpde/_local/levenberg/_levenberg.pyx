"""Levenberg-Marquardt within bounds, as a machine that asks for points.

Each step minimises the linear model |J z + r|^2 within the bounds and a trust region, where z is in
units of each variable's scale. Linear variables are solved for at each trial point (variable
projection, with Kaufman's Jacobian). Without them, a poor trial is bent by the second-order term
that it has revealed, which follows a curved valley as geodesic acceleration does, and a good one
updates J by Broyden's secant. Differences are forward ones until they stop giving progress.

Integer variables move by whole cells until such a move fails, and are held from then on.
"""

from libc.math cimport INFINITY, copysign, fabs, floor, fmax, fmin, isfinite, rint, sqrt
from libc.string cimport memcpy

from ldpde._local.levenberg._differences cimport Differences
from ldpde._local.levenberg._levenberg_step cimport LinearModel, dot

import numpy as np

cdef double EPSILON = 2.3e-16
cdef double TOLERANCE = 1e-10  # of `reducible`: a model that promises less has converged
cdef double FINE_TOLERANCE = 1e-14  # the same, after `refine`
cdef double LOOSE_TOLERANCE = 1e-4  # of the way down to `target`, where that is more
cdef double MEANINGLESS = 2e-3  # of the variance, or 0.001 in log-likelihood: a stretch's gain
cdef double FINE_MEANINGLESS = 1e-8  # the same, in the first iterations after `refine`
cdef Py_ssize_t FINE_ITERATIONS = 30  # that many
cdef Py_ssize_t LEAST_DATA = 20  # with fewer, the variance is taken as if there were so many
cdef enum:
    STRETCH = 5  # iterations over which progress is judged
cdef double PATIENCE = 10  # stretches like the last one must reach `target`, or it is abandoned
cdef Py_ssize_t MAX_CREEPING = 3  # negligible gains in a row
cdef double STALL_FACTOR = 1e3  # negligible gains that one axis promises where a descent stalls
cdef Py_ssize_t MAX_ITERATIONS = 300
cdef Py_ssize_t ITERATIONS_PER_VARIABLE = 30  # more than that
cdef Py_ssize_t MAX_REJECTED = 20  # steps in a row

cdef double ACCEPTABLE = 1e-4  # of its predicted gain, for a step to be taken
cdef double POOR = 0.25  # of it: the trust region shrinks, and a plain descent refuses the step
cdef double GOOD = 0.75  # of it: the trust region grows
cdef double GROWTH = 2  # of the trust region
cdef double EXACT = 0.1  # a gain within this share of the predicted one makes it grow twice
cdef double MAX_SHRINKING = 0.3  # of the trust region, in one step
cdef double FIRST_RADIUS = 1
cdef double HELD_RADIUS = 0.1  # the least one, when the integer variables are first held
cdef double CENTRAL_RADIUS = 0.01  # the least one, when central differences begin
cdef double MAX_MOVE = 10  # scales that a variable moves in one step, unless it is periodic
cdef double TOWARD_ZERO = 0.8  # of the way to a bound at 0, where a term would die, in one step
cdef double VISIBLE = 0.1  # of the residuals' norm: a scale grows until it changes them so much
cdef double RESOLVED = 1e-4  # of the model's size: and by so much more
cdef double SCALE_GROWTH = 3  # faster frees a variable near 0 sooner, but throws idle ones far off
cdef Py_ssize_t MAX_CORRECTIONS = 2  # of one step
cdef double SECANT_WORTH = 0.02  # of the last gain, that a step without differences must promise

cdef double LINEAR_PROBE = 0.25  # of the range; a long probe makes the column exact
cdef double FAR_PROBE = 1e12  # of the user's units, or of the variable's own size: the longest
cdef double FORESEEN = 10  # times the usual rounding, that foreseen residuals may have
cdef double FAR = 1e4  # of the user's units: variables beyond this may leap toward 0
cdef Py_ssize_t FALLS_TO_LEAP = 5  # steps in a row that halve the value
cdef double FIRST_LEAP = 1e-2  # the factor on those variables; each success squares it
cdef double ARRIVAL = 0.2  # of the way to a known bottom: a step that ends so near has arrived
cdef double CLOSE = 0.2  # of the scales: from so near a bottom, a rougher step has arrived too
cdef double ROUGH = 0.7  # of the way, for that step; large residuals make every step miss
cdef double JOINING = 0.3  # of a step: one that ends so near a mark on a trail has joined it
cdef double MAX_JOINING = 0.1  # of the scales, the same for a long step

cdef enum Phase:
    SLOPES  # the differences for the Jacobian
    TRIAL  # a step
    CORRECTED  # the step, bent
    PROJECTING  # a step, and a probe of each linear variable there
    PROJECTED  # the step with the linear variables solved for


cdef class LevenbergMarquardt(Differences):
    cdef readonly double promise, rounding, variance
    cdef readonly bint finished, converged, stalled, is_fresh, is_foreseen, is_creased
    cdef readonly Py_ssize_t iteration
    cdef public double target, precision
    cdef Phase phase
    cdef Py_ssize_t n_linear, n_corrections, n_creeping, n_rejected, n_secants, n_falls
    cdef Py_ssize_t began_at, fine_until
    cdef bint is_plain, is_given
    cdef double tolerance, radius, length, predicted, trial_value, linear_error, leap
    cdef double earlier[STRETCH]
    cdef LinearModel model, projection
    cdef double[::1] trial, trial_r, work, step, taken, newton, probes, probed, factored
    cdef double[:, ::1] linear_columns
    cdef Py_ssize_t[::1] linear

    def __init__(
        self, start, value, residuals, geometry, noise, const unsigned char[::1] is_linear,
        const unsigned char[::1] is_held, double plain_radius=0,
    ):
        Differences.__init__(self, start, value, residuals, geometry, noise)
        cdef Py_ssize_t j, n = self.n, m = self.m
        if not n == is_linear.shape[0] == is_held.shape[0]:
            raise ValueError(f"expected masks of {n} variables")
        self.linear = np.empty(n, dtype=np.intp)
        for j in range(n):
            self.is_held[j], self.is_linear[j] = is_held[j], is_linear[j] and not is_held[j]
            self.linear[self.n_linear] = j
            self.n_linear += self.is_linear[j]
        cdef double[:, ::1] rows = np.ones((7, n))
        self.trial, self.step, self.taken = rows[0], rows[1], rows[2]
        self.newton, self.probes, self.probed = rows[3], rows[4], rows[5]
        self.factored = rows[6]  # the scales in `model`
        rows = np.empty((2 + self.n_linear, m))
        self.trial_r, self.work, self.linear_columns = rows[0], rows[1], rows[2:]
        self.model = LinearModel(n, m)
        self.is_plain, self.radius = plain_radius > 0, plain_radius or FIRST_RADIUS
        self.tolerance, self.promise, self.target = TOLERANCE, INFINITY, INFINITY
        if self.n_linear:
            self.projection = LinearModel(self.n_linear, m)
            self.trial[:] = self.x
            self.ask_trial(TRIAL)
        else:
            self.ask_slopes()

    @property
    def takes_jacobian(self):
        return self.phase == SLOPES and not self.central and not self.has_free_integers()

    @property
    def slack(self):
        cdef Py_ssize_t j
        cdef double slack = self.negligible()
        for j in range(self.n):
            slack += self.crease_rise[j]
        return slack

    @property
    def triangle(self):
        return np.divide(self.model.triangle, self.factored)

    @property
    def column_errors(self):
        cdef Py_ssize_t j
        errors = np.empty(self.n)
        cdef double[::1] out = errors
        for j in range(self.n):
            if self.is_linear[j]:
                self.spacing[j] = self.probed[j] / self.scale[j]
            out[j] = fmax(self.column_error(j, self.model.norms[j]), 1e-150) / self.factored[j]
        return errors

    def tell(self, const double[:] values, const double[:, ::1] residuals):
        cdef Py_ssize_t n_asked = self.n_asked
        if not values.shape[0] == residuals.shape[0] == n_asked or residuals.shape[1] != self.m:
            raise ValueError(f"expected {n_asked} values, each with {self.m} residuals")
        self.is_fresh = False
        if self.phase == SLOPES:
            self.take_differences(values, residuals)
            if not self.n_asked:
                self.begin_iteration()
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
            for i in range(self.m if self.is_pending[j] else 0):
                self.slopes[j, i] = jacobian[i, j]
        self.is_given = True
        self.begin_iteration()

    def resume(self):
        """Go on with a descent that has converged only as far as its `target` made worthwhile."""
        self.target, self.is_plain = INFINITY, False
        if self.converged and self.promise > self.negligible():
            self.finished = self.converged = False
            self.plan_step()

    def refine(self, double noise):
        """Go on with central differences, as far as this relative error of the model allows."""
        self.finished = self.converged = self.stalled = False
        self.tolerance, self.noise, self.target = FINE_TOLERANCE, fmax(noise, EPSILON), INFINITY
        self.began_at, self.fine_until = self.iteration, self.iteration + FINE_ITERATIONS
        self.use_central_differences()

    def gains(self, const double[:, ::1] residuals):
        """For each row, what the model would gain from the change to it as one more column.

        The gain is negative where the residuals would have to change in the opposite way.
        """
        cdef Py_ssize_t i, row
        cdef double along, least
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
            least = 1e4 * self.noise * (dot(change, change, self.m) + self.value)
            self.model.aim(change)
            along = -dot(change, &self.trial_r[0], self.m)
            along *= fabs(along) / (dot(change, change, self.m) + least)
            out[row] = along if isfinite(along) else 0
        return gains

    def may_reach(self, double bottom):
        """Whether the linear model has about this value at its own bottom."""
        return fabs(self.value - bottom - self.promise) <= ROUGH * (self.value - bottom)

    def heads_for(self, const double[::1] bottom, double value, const double[:, ::1] triangle):
        """Whether this is a point in the bowl around a known bottom, with a step that ends there.

        That must hold by the bowl's own measure, and also for each variable: two bottoms may lie
        in one long valley.
        """
        cdef Py_ssize_t i, n = self.n
        cdef double share, rise = 0, left = 0, far = 0, near = 0, height = self.value - value
        if bottom.shape[0] != n or triangle.shape[0] != n or triangle.shape[1] != n:
            raise ValueError(f"expected a bottom and a triangle in {n} variables")
        cdef double[:, ::1] ways = np.empty((2, n))
        for i in range(n):
            ways[0, i] = self.x[i] - bottom[i]
            if self.period[i]:
                ways[0, i] -= self.period[i] * rint(ways[0, i] / self.period[i])
            ways[1, i] = ways[0, i] + self.newton[i]
            far = fmax(far, fabs(ways[0, i]) / self.scale[i])
            near = fmax(near, fabs(ways[1, i]) / self.scale[i])
        for i in range(n):
            rise += dot(&triangle[i, 0], &ways[0, 0], n) ** 2
            left += dot(&triangle[i, 0], &ways[1, 0], n) ** 2
        share = ROUGH if far <= CLOSE else ARRIVAL
        if not (rise / 2 <= height <= 2 * rise and left <= share * share * rise):
            return False
        return near <= share * fmin(far, 1) and fabs(height - self.promise) <= share * height

    def mark(self):
        cdef Py_ssize_t j
        mark = np.empty(self.n + 1)
        cdef double[::1] out = mark
        for j in range(self.n):
            out[j] = self.x[j]
        out[self.n] = self.value
        return mark

    def mark_ahead(self, const double[:, ::1] marks, Py_ssize_t count):
        """The row of a mark at which the planned step about ends, with the gain foreseen; or -1."""
        cdef Py_ssize_t j, row, n = self.n
        cdef double gain, squared, reach = fmin(JOINING * self.length, MAX_JOINING) ** 2
        if count > marks.shape[0] or marks.shape[1] != n + 1:
            raise ValueError(f"expected {count} marks in {n} variables")
        for row in range(count if self.phase != SLOPES and not self.leap else 0):
            gain, squared = self.value - marks[row, n], 0
            if not POOR * self.predicted < gain < GROWTH * self.predicted:
                continue
            for j in range(n):
                if not self.is_linear[j]:
                    squared += ((marks[row, j] - self.trial[j]) / self.scale[j]) ** 2
            if squared < reach:
                return row
        return -1

    # Iterations

    cdef void ask_slopes(self) noexcept nogil:
        self.phase, self.n_secants, self.is_given = SLOPES, 0, False
        self.begin_differences()
        if not self.n_asked:
            self.begin_iteration()

    cdef void use_central_differences(self) noexcept nogil:
        cdef Py_ssize_t j
        self.central, self.n_creeping = True, 0
        self.radius = fmax(self.radius, CENTRAL_RADIUS)
        for j in range(self.n):  # on a bound no move has shown that the long probe was true
            self.is_linear[j] &= self.low[j] < self.x[j] < self.high[j]
        self.hold_integers()
        self.ask_slopes()

    cdef bint factor(self) noexcept nogil:
        cdef Py_ssize_t i, j
        for j in range(self.n):
            self.factored[j] = self.scale[j]
            for i in range(self.m):
                self.model.columns[j, i] = self.slopes[j, i] * self.scale[j]
        if not self.model.factor():
            return False
        self.aim(self.r)
        return True

    cdef void begin_iteration(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double error
        if not self.factor():
            self.finished, self.stalled, self.iteration = True, True, 0
            return
        self.magnitude, self.rounding, self.reducible = sqrt(self.value), 0, 0
        for j in range(self.n):
            error = self.model.norms[j] * self.own_size(j) / self.scale[j]
            self.magnitude = fmax(self.magnitude, error)
            self.rounding += (2 * self.grain(j) * self.model.norms[j]) ** 2
            self.reducible = fmin(self.value, self.reducible + self.model.norms[j] ** 2)
            self.model.damping[j] = 0
            if self.crease_rise[j]:  # the steps that crossed it have shrunk the trust region
                self.radius = fmax(self.radius, CENTRAL_RADIUS)
        error = 4 * self.noise * self.magnitude
        self.rounding += error * (error + 2 * sqrt(self.value / self.m))
        self.variance = self.reducible / max(self.m, LEAST_DATA)
        self.set_bounds(1, INFINITY)
        self.model.solve()
        self.promise, self.is_fresh, self.n_rejected = fmax(0, self.model.gain()), True, 0
        for j in range(self.n):
            self.newton[j] = self.model.move[j] * self.scale[j]
        self.judge_stretch()
        if self.promise <= self.negligible():
            self.end(True)
        elif self.finished:
            return
        elif self.n_creeping >= MAX_CREEPING:
            self.give_up()
        else:
            self.plan_step()

    cdef void judge_stretch(self) noexcept nogil:
        """End where the last iterations have gained nothing that matters, unless they speed up."""
        cdef Py_ssize_t now = self.iteration, age = now - self.began_at
        cdef double oldest = self.earlier[now % STRETCH], gain = oldest - self.value
        cdef double first = oldest - self.earlier[(now + 1) % STRETCH]
        cdef double last = self.earlier[(now + STRETCH - 1) % STRETCH] - self.value
        cdef double meaningless = FINE_MEANINGLESS if now < self.fine_until else MEANINGLESS
        self.earlier[now % STRETCH] = self.value
        self.iteration += 1
        if age > MAX_ITERATIONS + ITERATIONS_PER_VARIABLE * self.n:
            self.end(False)
        elif age >= STRETCH and last <= GROWTH * first:
            if PATIENCE * gain < self.value - self.target:
                self.finished = True
            elif gain <= meaningless * self.variance and self.radius >= CENTRAL_RADIUS ** 2:
                self.end(True)

    cdef void give_up(self) noexcept nogil:
        """No step gains anything. Where J is singular at the bottom, the model promises more."""
        cdef Py_ssize_t j
        cdef double limit, promise = 0
        if self.has_free_integers():
            self.hold_integers()
            self.n_creeping, self.radius = 0, fmax(self.radius, HELD_RADIUS)
            self.ask_slopes()
        elif not self.central:
            self.use_central_differences()
        else:
            for j in range(self.n):
                promise += self.axis_promise[j]
            limit = STALL_FACTOR * (self.negligible() + TOLERANCE * self.reducible)
            self.end(promise <= fmax(limit, MEANINGLESS * self.variance))

    cdef void end(self, bint converged) noexcept nogil:
        converged = converged and not self.is_blocked
        self.is_creased = converged and self.has_oblique_crease()
        converged = converged and not self.is_creased
        self.finished, self.converged, self.stalled = True, converged, not converged

    cdef double negligible(self) noexcept nogil:
        cdef double loose = LOOSE_TOLERANCE * fmin(self.value - self.target, self.reducible)
        loose = fmax(loose, self.precision * self.variance)
        return self.rounding + fmax(self.tolerance * self.reducible, loose)

    cdef bint has_free_integers(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            if self.grid[j] and not self.is_held[j]:
                return True
        return False

    cdef void hold_integers(self) noexcept nogil:
        cdef Py_ssize_t j
        self.n_linear = 0
        for j in range(self.n):
            if self.grid[j]:
                self.is_held[j], self.is_linear[j] = True, False
            self.linear[self.n_linear] = j
            self.n_linear += self.is_linear[j]

    # Steps

    cdef void aim(self, double[::1] residuals) noexcept nogil:
        memcpy(&self.work[0], &residuals[0], self.m * sizeof(double))
        self.model.aim(&self.work[0])

    cdef void set_bounds(self, double toward_zero, double longest) noexcept nogil:
        cdef Py_ssize_t j
        cdef double low, high, size
        for j in range(self.n):
            size = fabs(self.x[j])
            low = (self.low[j] + self.grid[j] / 2 - self.x[j]) / self.scale[j]
            high = (self.high[j] - self.grid[j] / 2 - self.x[j]) / self.scale[j]
            if self.crease_rise[j]:
                low = high = 0
            elif self.period[j]:
                low, high = -INFINITY, INFINITY
            elif not self.is_linear[j]:
                if self.is_sized[j] and not self.offset[j] and size > POOR * self.scale[j]:
                    low *= toward_zero if self.low[j] == 0 else 1
                    high *= toward_zero if self.high[j] == 0 else 1
                low, high = fmax(low, -longest), fmin(high, longest)
            self.model.low[j], self.model.high[j] = fmin(low, 0), fmax(high, 0)
            self.model.cells[j] = 0 if self.is_held[j] else self.grid[j] / self.scale[j]

    cdef void plan_step(self) noexcept nogil:
        if self.n_falls >= FALLS_TO_LEAP and self.plan_leap():
            return
        self.solve_step()
        if self.predicted > self.negligible() / 2 and self.n_rejected < MAX_REJECTED:
            self.ask_trial(TRIAL)
        elif not self.n_rejected and self.radius < MAX_MOVE:
            self.radius = fmin(MAX_MOVE, 10 * self.radius + EPSILON)
            self.plan_step()
        else:
            self.give_up()

    cdef void solve_step(self) noexcept nogil:
        cdef Py_ssize_t j
        self.set_bounds(TOWARD_ZERO, MAX_MOVE)
        self.model.damp_to(self.radius, &self.is_linear[0])
        self.model.solve()
        self.predicted, self.length, self.n_corrections = self.model.gain(), 0, 0
        for j in range(self.n):
            self.taken[j] = self.step[j] = self.model.move[j]
            self.trial[j] = self.moved(j, self.x[j], self.step[j] * self.scale[j])
            if not self.is_linear[j]:
                self.length += self.step[j] * self.step[j]
        self.length = sqrt(self.length)

    cdef bint plan_leap(self) noexcept nogil:
        """Far out, a power's steps only shrink its variables by one factor after another."""
        cdef Py_ssize_t j
        cdef double far
        cdef bint is_leap = False
        self.leap = self.leap * self.leap if self.leap else FIRST_LEAP
        for j in range(self.n):
            far, self.trial[j] = FAR * fmax(self.unit[j], self.offset[j]), self.x[j]
            if self.is_sized[j] and fabs(self.x[j]) > far and not self.is_held[j]:
                self.trial[j] = copysign(fmax(fabs(self.x[j]) * self.leap, far), self.x[j])
                is_leap |= not self.is_linear[j]
        if is_leap:
            self.ask_trial(TRIAL)
        else:
            self.leap = self.n_falls = 0
        return is_leap

    cdef double moved(self, Py_ssize_t j, double start, double move) noexcept nogil:
        """A variable that reaches a bound lies exactly on it, or comes round if it is periodic."""
        cdef double x = start + move, blur = 4 * EPSILON * fabs(move)
        cdef double low = self.low[j] + self.grid[j] / 2, high = self.high[j] - self.grid[j] / 2
        if self.period[j] and x < low:
            x -= self.period[j] * floor((x - low) / self.period[j])
        elif self.period[j] and x > high:
            x += self.period[j] * floor((high - x) / self.period[j])
        return low if x < low + blur else high if x > high - blur else x

    cdef void take_trial(self, double value, const double *residuals) noexcept nogil:
        cdef Py_ssize_t j
        if self.phase == TRIAL or value < self.trial_value:
            self.trial_value = value
            for j in range(self.n if self.phase == CORRECTED else 0):
                self.trial[j], self.taken[j] = self.asked[0, j], self.model.move[j]
            memcpy(&self.trial_r[0], residuals, self.m * sizeof(double))
            if -INFINITY < self.value - value < GOOD * self.predicted and self.correct_step():
                self.ask_trial(CORRECTED)
                for j in range(self.n):
                    self.asked[0, j] = self.moved(j, self.x[j], self.model.move[j] * self.scale[j])
                return
        if self.judge_step():
            self.move_to_trial(self.trial_value, &self.trial_r[0])

    cdef bint correct_step(self) noexcept nogil:
        """Solve the step again, with the model shifted to pass through the trial's residuals."""
        cdef Py_ssize_t j, n = self.n
        cdef double gain, bend = 0
        if self.n_corrections == MAX_CORRECTIONS or self.leap:
            return False
        self.aim(self.trial_r)
        for j in range(n):
            self.model.move[j] = self.taken[j]
        for j in range(n):
            self.model.side[j] -= dot(&self.model.triangle[j, j], &self.model.move[j], n - j)
        gain = -self.model.gain()
        self.set_bounds(TOWARD_ZERO, MAX_MOVE)
        self.model.solve()
        gain += self.model.gain()
        self.aim(self.r)
        for j in range(n):
            bend += 0 if self.is_linear[j] else (self.model.move[j] - self.step[j]) ** 2
        gain = fmin(2 * gain, self.value - self.trial_value + gain)
        if sqrt(bend) > self.length or not gain > POOR * self.predicted:
            return False
        self.n_corrections += 1
        return True

    cdef bint judge_step(self) noexcept nogil:
        """Fit the trust region to the trial; if that has failed, plan another step."""
        cdef double gain = self.value - self.trial_value, ratio = gain / self.predicted
        cdef bint is_taken = ratio > (POOR if self.is_plain else ACCEPTABLE)
        if self.leap:
            if gain > self.value / 2:
                return True
            self.leap = self.n_falls = 0
            self.plan_step()
            return False
        if ratio > GOOD:
            self.length *= GROWTH if fabs(ratio - 1) < EXACT else 1
            self.radius = fmax(self.radius, GROWTH * self.length)
        elif not ratio > POOR and not self.n_secants:
            self.radius = fmin(self.radius, self.length)
            self.radius *= fmax(MAX_SHRINKING, 1 / (2 - fmin(ratio, 0)))
        if is_taken:
            self.n_creeping = self.n_creeping + 1 if gain <= self.negligible() else 0
            self.n_falls = self.n_falls + 1 if gain > self.value / 2 else 0
        elif self.n_secants:
            self.ask_slopes()
        else:
            self.n_rejected = self.n_rejected + 1 if self.length else MAX_REJECTED
            self.plan_step()
        return is_taken

    cdef void move_to_trial(self, double value, const double *residuals) noexcept nogil:
        cdef Py_ssize_t j
        cdef double wish, gain = self.value - value
        cdef double visible = VISIBLE * sqrt(value) + RESOLVED * self.magnitude
        cdef bint has_secant = self.takes_secant(gain)
        if has_secant:
            self.update_slopes(residuals)
        self.value = value
        memcpy(&self.r[0], residuals, self.m * sizeof(double))
        for j in range(self.n):
            self.x[j] = self.trial[j]
            if self.iteration and not self.leap:
                wish = fmin(1 if self.n_secants else SCALE_GROWTH, visible / self.model.norms[j])
                self.set_scale(j, self.scale[j] * wish)
            elif self.own_size(j) > 0:
                self.set_scale(j, 0)
        if has_secant and self.factor():
            self.solve_step()
            if self.predicted > fmax(SECANT_WORTH * gain, self.negligible()):
                self.n_secants += 1
                self.ask_trial(TRIAL)
                return
        self.ask_slopes()

    cdef bint takes_secant(self, double gain) noexcept nogil:
        if self.n_linear or self.leap or self.is_given or not self.iteration:
            return False
        return self.n_secants < self.n and gain > POOR * self.predicted

    cdef void update_slopes(self, const double *residuals) noexcept nogil:
        """The least change of J, in units of the scales, by which it explains the last step."""
        cdef Py_ssize_t i, j
        cdef double move, squared = dot(&self.taken[0], &self.taken[0], self.n)
        for i in range(self.m):
            self.work[i] = residuals[i] - self.r[i]
        for j in range(self.n):
            move = self.taken[j] * self.scale[j]
            for i in range(self.m):
                self.work[i] -= self.slopes[j, i] * move
        for j in range(self.n):
            move = self.taken[j] / squared / self.scale[j]
            for i in range(self.m):
                self.slopes[j, i] += self.work[i] * move

    # Variable projection

    cdef void ask_trial(self, Phase phase) noexcept nogil:
        """After a long move the linear variables begin at 0, or solving would lose digits."""
        cdef Py_ssize_t k, j
        cdef double h, x
        self.phase, self.n_asked = PROJECTING if self.n_linear else phase, 0
        for k in range(self.n_linear if self.leap or not self.iteration else 0):
            j = self.linear[k]
            self.trial[j] *= not self.is_sized[j]
        self.ask_copy(self.trial)
        for k in range(self.n_linear):
            j, x = self.linear[k], self.trial[self.linear[k]]
            h = FAR_PROBE * fmax(self.unit[j], self.own_size(j))
            h = fmin(h, LINEAR_PROBE * (self.high[j] - self.low[j]))
            if self.grid[j]:
                h = self.grid[j] * fmax(1, floor(h / self.grid[j]))
            self.ask_copy(self.trial)[j] += h if x - self.low[j] <= self.high[j] - x else -h

    cdef void take_linear_probes(
        self, const double[:] values, const double[:, ::1] probes
    ) noexcept nogil:
        cdef Py_ssize_t i, j, k
        cdef double h, total = values[0]
        self.projection.n = self.n_linear
        for k in range(self.n_linear):
            j = self.linear[k]
            h, total = self.asked[1 + k, j] - self.trial[j], total + values[1 + k]
            for i in range(self.m):
                self.projection.columns[k, i] = probes[1 + k, i] - probes[0, i]
                self.linear_columns[k, i] = self.projection.columns[k, i] / h
            self.probes[k], self.projection.cells[k] = h, self.grid[j] / fabs(h)
            self.projection.low[k] = (self.low[j] + self.grid[j] / 2 - self.trial[j]) / h
            self.projection.high[k] = (self.high[j] - self.grid[j] / 2 - self.trial[j]) / h
            if h < 0:
                self.projection.low[k], self.projection.high[k] = (
                    self.projection.high[k], self.projection.low[k]
                )
        self.trial_value = INFINITY
        if total < INFINITY and self.projection.factor():
            if self.iteration or self.explains_start(&probes[0, 0], values[0]):
                self.solve_linear(&probes[0, 0], values[0])
        if not self.iteration and self.trial_value == INFINITY:
            self.stop_projecting()
        elif self.iteration and self.ask_projected_again(&probes[0, 0]):
            return
        elif not self.iteration or self.judge_step():
            self.is_foreseen = self.may_foresee()
            if self.is_foreseen:
                self.foresee(&probes[0, 0])
                self.take_projected(self.trial_value, &self.trial_r[0])
            else:
                self.phase, self.n_asked = PROJECTED, 0
                self.ask_copy(self.trial)

    cdef bint may_foresee(self) noexcept nogil:
        """Plain descents are many, and need not evaluate what the linear variables must give."""
        if self.central or not (self.is_plain and self.iteration):
            return False
        return sqrt(self.noise) * self.linear_error <= FORESEEN * EPSILON * self.magnitude

    cdef void foresee(self, const double *base) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double move
        memcpy(&self.trial_r[0], base, self.m * sizeof(double))
        for k in range(self.n_linear):
            move = self.trial[self.linear[k]] - self.asked[0, self.linear[k]]
            for i in range(self.m):
                self.trial_r[i] += move * self.linear_columns[k, i]

    cdef bint ask_projected_again(self, const double *base) noexcept nogil:
        """Bend a poor step, by the residuals that are foreseen once the linear variables move."""
        cdef Py_ssize_t j, k
        cdef double gain = self.value - self.trial_value
        if self.n_corrections or not -INFINITY < gain < GOOD * self.predicted:
            return False
        self.foresee(base)
        for k in range(self.n_linear):
            j = self.linear[k]
            self.step[j] = self.taken[j] = (self.trial[j] - self.x[j]) / self.scale[j]
        if not self.correct_step():
            return False
        for j in range(self.n):
            self.trial[j] = self.moved(j, self.x[j], self.model.move[j] * self.scale[j])
        self.ask_trial(TRIAL)
        return True

    cdef bint explains_start(self, const double *base, double value) noexcept nogil:
        """Whether the start lies where the variables are linear, and not in a basin of its own."""
        cdef Py_ssize_t i, k
        cdef double move, size = sqrt(value)
        for i in range(self.m):
            self.work[i] = self.r[i] - base[i]
        for k in range(self.n_linear):
            move = self.x[self.linear[k]] - self.trial[self.linear[k]]
            size += fabs(move / self.probes[k]) * self.projection.norms[k]
            for i in range(self.m):
                self.work[i] -= move * self.linear_columns[k, i]
        return sqrt(dot(&self.work[0], &self.work[0], self.m)) <= sqrt(self.noise) * size

    cdef void solve_linear(self, const double *base, double value) noexcept nogil:
        """Move the trial's linear variables to their best values, and predict the result."""
        cdef Py_ssize_t j, k
        cdef double move, size = sqrt(value)
        memcpy(&self.work[0], base, self.m * sizeof(double))
        self.projection.aim(&self.work[0])
        self.projection.solve()
        self.projection.gain()
        self.trial_value = dot(&self.work[0], &self.work[0], self.m)
        for k in range(self.n_linear):
            j = self.linear[k]
            self.trial_value += self.projection.misfit[k] ** 2
            move = self.projection.move[k]
            size += self.projection.norms[k] * (fabs(move) + fabs(self.trial[j] / self.probes[k]))
            self.trial[j] = self.moved(j, self.trial[j], move * self.probes[k])
        self.linear_error = sqrt(self.noise) * size

    cdef void take_projected(self, double value, const double *residuals) noexcept nogil:
        """A value other than the one predicted shows that the variables are not linear here."""
        cdef Py_ssize_t j, k
        cdef bint is_linear = fabs(sqrt(value) - sqrt(self.trial_value)) <= self.linear_error
        if is_linear and self.iteration and not value < self.value:  # rounding has eaten the gain
            self.trial_value = value
            self.judge_step()
            return
        if not is_linear and (self.is_plain or not value < self.value):
            self.stop_projecting()
            return
        for k in range(self.n_linear):
            j = self.linear[k]
            memcpy(&self.slopes[j, 0], &self.linear_columns[k, 0], self.m * sizeof(double))
            self.probed[j] = fabs(self.probes[k])
        if not is_linear:
            self.forget_linear()
            self.predicted = INFINITY
        self.move_to_trial(value, residuals)

    cdef void forget_linear(self) noexcept nogil:
        self.n_linear = self.n_creeping = 0
        self.is_linear[:] = False

    cdef void stop_projecting(self) noexcept nogil:
        self.forget_linear()
        self.leap = self.n_falls = 0
        self.ask_slopes()
