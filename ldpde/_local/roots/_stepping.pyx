"""The steps of a descent on one Jacobian and its updates, and its leaps to the sum of a series."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, fmax, fmin, isfinite, log, sqrt
from libc.string cimport memcpy

from ldpde._local.levenberg._levenberg_step cimport dot
from ldpde._local.roots._bounded_step cimport solve_step
from ldpde._local.roots._position cimport MARGIN
from ldpde._local.roots._sizing cimport Sizing
from ldpde._local.roots._system cimport resolution

cdef double SPENT = 0.99  # a full step that leaves more of the residuals has used up its model
cdef double SNAP = 1e-4  # a step that would leave less than this goes on the bound
VALLEY = 1e-2  # in sizes: a stall this close to every surface is worth hops
cdef double LEAST_FALL = 4  # powers of e by which an equation has fallen, if it is leapt down
cdef double FLATTENING = 0.8  # the share of them by which its slope must have fallen


cdef class Stepping(Sizing):
    def follow_model(self):
        """Take steps on one Jacobian and its updates, until two in a row are poor."""
        cdef int n_poor = 0
        cdef bint is_exact = True, is_better, is_limited, is_promising
        cdef double size, new_size, distance, leap, gain
        self.n_moves = 0
        while n_poor < 2 and self.is_live():
            self.n_steps += 1
            size = self.merit(self.residuals, self.weights)
            self.plan(self.residuals, self.radius, self.move)
            if not self.place(1):
                self.at_floor = (is_exact and size < VALLEY) or self.is_rounding()
                return
            distance = self.settle_move()
            is_limited = distance > 0.5 * self.radius
            leap = self.sum_of_series()
            if leap:
                self.place(leap)
                if (
                    self.receive((yield self.trial_point))
                    and self.merit(self.reached, self.weights) < 0.2 * size
                ):
                    self.radius = fmax(self.radius, leap * distance)
                    self.accept(distance / 5)
                    self.has_leapt = True
                    return
                self.n_moves = 0
                self.place(1)

            if not self.receive((yield self.trial_point)):
                if not self.keep_off_bounds():
                    self.radius = distance / 3
                continue
            new_size = self.merit(self.reached, self.weights)
            gain = (size - new_size) / fmax(size - self.predict(), 1e-300)
            is_better = new_size < size
            if not is_better and self.is_nearer(distance):
                is_better, gain = True, 0.5
            if gain < 0.1:
                self.radius = distance / (3 if is_exact and not is_better else 2)
            elif gain > 0.5:
                self.radius = fmax(self.radius, 2 * distance)
            if is_better or not is_exact:
                if is_better or new_size < 3 * size:
                    self.update_model(distance)
                is_promising = gain > 0.5 and (is_limited or new_size < SPENT * size)
                n_poor = 0 if new_size < 0.9 * size or is_promising else n_poor + 1
                is_exact = False
            if is_better:
                self.remember_move()
                self.accept(distance)
                if self.has_left_its_sizes():
                    return
            else:
                self.n_moves = 0
                if size < 1e-6 and self.is_rounding():
                    self.at_floor = True

    cdef double plan(
        self, const double *residuals, double radius, double *move, bint is_bounded=True
    ) noexcept:
        """The move that best cancels these residuals, and its length.

        A constraint joins the equations once it is broken, or the move would break it.
        """
        cdef Py_ssize_t i, j, n = self.n, n_active = 0, n_solved = -1
        cdef double excess, share
        for j in range(n):
            share = (1 - self.margin[j]) / self.scale[j]
            self.lower[j] = share * (self.system.low[j] - self.x[j]) if is_bounded else -INFINITY
            self.upper[j] = share * (self.system.high[j] - self.x[j]) if is_bounded else INFINITY
            move[j] = 0
        for i in range(self.n_rows):
            self.predicted[i] = False  # here: whether the row has joined
        while True:
            for i in range(self.n_rows):
                if self.predicted[i]:
                    continue
                excess = residuals[i] * self.weights[i]
                if i < self.m or excess + dot(self.model + i * n, move, n) > 0:
                    memcpy(self.active_model + n_active * n, self.model + i * n, n * sizeof(double))
                    self.active_residuals[n_active], self.predicted[i] = excess, True
                    n_active += 1
            if n_active == n_solved:
                return sqrt(dot(move, move, n))
            n_solved = n_active
            solve_step(
                self.active_model, self.active_residuals, n_active, n,
                self.lower, self.upper, radius, self.space, move,
            )

    cdef bint place(self, double factor) noexcept:
        """Put the trial point a multiple of the move away; say whether f can tell it from x.

        A variable that all but reaches a bound goes on it, where many roots lie exactly.
        """
        cdef Py_ssize_t j
        cdef double x, move, trial, snap, low, high
        cdef bint has_moved = False
        for j in range(self.n):
            if not isfinite(self.move[j]):
                return False
            x, low, high = self.x[j], self.system.low[j], self.system.high[j]
            move = fmin(fmax(factor * self.move[j], self.lower[j]), self.upper[j])
            trial = x + move * self.scale[j]
            snap = 0 if self.margin[j] else SNAP
            if trial - low <= snap * (x - low):
                trial = low
            elif high - trial <= snap * (high - x):
                trial = high
            self.trial[j] = trial
            has_moved |= fabs(trial - x) > self.least_move(j)
        return has_moved

    cdef bint keep_off_bounds(self) noexcept:
        """After a failed step on to bounds, where f often has no value; say whether it was one."""
        cdef Py_ssize_t j
        cdef bint was_on_bound = False
        for j in range(self.n):
            if self.trial[j] in (self.system.low[j], self.system.high[j]) and not self.margin[j]:
                self.margin[j], was_on_bound = MARGIN, True
        return was_on_bound

    cdef double least_move(self, Py_ssize_t j) noexcept:
        return resolution(self.system, j, self.x[j]) + DBL_EPSILON * self.negligible * self.scale[j]

    cdef double settle_move(self) noexcept:
        """Make the move what it has become by rounding, and return its length."""
        cdef Py_ssize_t j
        for j in range(self.n):
            if self.move[j] != self.lower[j] and self.move[j] != self.upper[j]:
                self.move[j] = (self.trial[j] - self.x[j]) / self.scale[j]
        return sqrt(dot(self.move, self.move, self.n))

    cdef double predict(self) noexcept:
        """Fill in the residuals that the model expects after the move, and return their merit."""
        cdef Py_ssize_t i
        for i in range(self.n_rows):
            change = dot(self.model + i * self.n, self.move, self.n) / self.weights[i]
            self.predicted[i] = self.residuals[i] + change
        return self.merit(self.predicted, self.weights)

    cdef void update_model(self, double distance) noexcept:
        """Broyden's update: the least change that makes the model agree with the last step."""
        cdef Py_ssize_t i, j
        cdef double error
        self.predict()
        for i in range(self.n_rows):
            error = (self.reached[i] - self.predicted[i]) * self.weights[i] / distance
            for j in range(self.n):
                self.model[i * self.n + j] += error * (self.move[j] / distance)

    cdef bint is_nearer(self, double distance) noexcept:
        """Whether a full Newton step halves the next one; in a bent valley, residuals rise."""
        if distance > 0.9 * self.radius:
            return False
        return self.plan(self.reached, self.radius, self.spare) < distance / 2

    cdef bint is_rounding(self) noexcept:
        """Whether each residual is within what the rounding of the point explains."""
        cdef Py_ssize_t i, j
        cdef double allowed
        for i in range(self.m):
            allowed = 0
            for j in range(self.n):
                allowed += fabs(self.model[i * self.n + j]) * self.least_move(j) / self.scale[j]
            if fabs(self.residuals[i]) * self.weights[i] > 2 * allowed:
                return False
        return True

    cdef void remember_move(self) noexcept:
        memcpy(self.earlier_moves, self.earlier_moves + self.n, self.n * sizeof(double))
        memcpy(self.earlier_moves + self.n, self.move, self.n * sizeof(double))
        self.n_moves += 1

    cdef double sum_of_series(self) noexcept:
        """If the last three moves shrink by a steady ratio, the rest as a multiple of this one."""
        cdef Py_ssize_t n = self.n
        cdef const double *first = self.earlier_moves
        cdef const double *second = first + n
        if self.n_moves < 2:
            return 0
        cdef double squared = dot(second, second, n)
        cdef double ratio = dot(self.move, second, n) / squared
        cdef bint is_straight = ratio * sqrt(squared) >= 0.98 * sqrt(dot(self.move, self.move, n))
        cdef double rest = fmax(1 - ratio, 0.05)
        cdef double drift = fabs(ratio - dot(second, first, n) / dot(first, first, n))
        cdef bint is_steady = 0.5 < ratio < 1.02 and is_straight and drift < 0.15 * rest
        return fmax(0.95 * self.leap_share / rest, 1) if is_steady else 0

    cdef double plan_leap(self) noexcept:
        """Schroeder's step, for the equations whose slopes fall almost as fast as they do.

        Between two Jacobians, multiplicity = log(fall of r) / log(fall of r / slope). Each residual
        is multiplied by that. Return the length of the move, or 0 if it would be a plain one.
        """
        cdef Py_ssize_t i
        cdef double fall, flattening
        cdef bint is_worthwhile = False
        memcpy(self.reached, self.residuals, self.n_rows * sizeof(double))
        for i in range(self.m):
            fall = log(self.earlier[i] / self.residuals[i])
            flattening = log(self.earlier_slopes[i] / self.steepness(i))
            self.earlier[i] = self.residuals[i]
            if LEAST_FALL < fall < INFINITY and flattening > FLATTENING * fall:
                self.reached[i] *= fmax(self.leap_share * fall / fmax(fall - flattening, 0.5), 1)
                is_worthwhile = True
        return self.plan(self.reached, 1, self.move) if is_worthwhile else 0

    cdef bint has_landed(self, double distance) noexcept:
        """Whether a leap has left every equation lower, or much nearer to zero than it was long."""
        cdef Py_ssize_t i
        for i in range(self.m):
            allowed = fmax(fabs(self.residuals[i]), 0.1 * distance / self.weights[i])
            if fabs(self.reached[i]) > allowed:
                return False
        return True
