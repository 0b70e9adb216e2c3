"""A bounded Levenberg-Marquardt descent to a root, with Broyden's updates between Jacobians.

Neither the units of the equations nor the width of the box should matter. So each variable is
measured in its own *size*, which follows its distance from 0, and each equation is weighted by
1 / max(sum_j |J_ij| size_j, |r_i|), which makes its residual a distance in those sizes. Both are
renewed with each Jacobian. A constraint g <= 0 is one more equation, max(g, 0) = 0.

Three things make plain descents slow, and each has a remedy. Towards a multiple root, or down an
exponential, each Newton step goes only a fixed part of the way: the descent then leaps to the sum
of that series. Far from its roots a system is a power law, and each step changes the variables by
the same factors: the descent then crosses the decades to where that law ends. In a narrow, bent
valley every long step climbs the wall: the descent then takes such a step all the same, and goes
down from where it lands, as a predictor and a corrector do.
"""

from libc.math cimport INFINITY, fabs, floor, fmax, fmin, frexp
from libc.string cimport memcpy

from ldpde._local.roots._crossing cimport Crossing
from ldpde._local.roots._position cimport MAX_STEPS, VANISHING
from ldpde._local.roots._stepping cimport VALLEY
from ldpde._local.roots._system cimport resolution

cdef double SLOW = 0.7  # a Jacobian that leaves more of the residuals ends a hasty descent
cdef int MAX_SLOW = 10  # such Jacobians in a row, for a patient descent
cdef double KEPT_GAIN = 0.5  # of the last gain, which each of them must make
cdef int MAX_CIRCLING = 10  # Jacobians in a row at which no residual is lower than ever
cdef double LEAST_GAIN = 1e-6  # of the residuals; less is no progress
cdef int MAX_RESIZINGS = 6  # slow Jacobians that such a size excuses
cdef double FIRST_HOP = 0.3  # in sizes; later hops are up to twice as long
cdef double ALL_BUT = 1e-6  # in sizes: so near to 0 or a bound is worth a try at the very point
cdef double VANISHED = 1e-20  # of its first size and of the user's 1: so is a variable this small
cdef int LIMIT_STEPS = 8  # in which the other variables must settle there
cdef double PLATEAU = 0.5  # in sizes: a descent that leapt and ends further from zero overshot
cdef double SHORT_LEAP = 0.25  # the share of each leap that it takes when it begins again
cdef double LONGEST_DIFFERENCE = 1e-5  # in sizes; it suits a function in single precision
cdef double FINE_DIFFERENCE = 1e-8  # in sizes


cdef class Descent(Crossing):
    """`residuals` are those at `start`, or None. `radius`, in `sizes`, limits the first step.

    Without `sizes` they are those of the box, and shrink only where the descent shows them wrong.

    A `patient` descent goes on while its slow progress does not die down, which leads it to roots
    beside weak poles. It also goes only part of the way to a bound at each step, and so passes the
    trivial roots that lie there. One that is not `steered` ignores constraints.
    """

    def run(self):
        """Go down until rounding, a dead end or `early_end` ends it."""
        memcpy(self.trial, self.x, self.n * sizeof(double))
        if not self.is_evaluated:
            self.has_failed = not self.receive((yield self.trial_point))
        else:
            memcpy(self.reached, self.residuals, self.m * sizeof(double))
            self.has_failed = not self.receive_constraints()
        if self.has_failed:
            return
        memcpy(self.first, self.reached, self.m * sizeof(double))
        self.accept(self.radius)
        cdef double radius = self.radius
        self.save()
        yield from self.go_down(False)
        if self.has_leapt and self.is_live() and self.remaining > PLATEAU:
            self.jump_back()
            self.leap_share, self.radius, self.stride = SHORT_LEAP, radius, radius
            yield from self.go_down(False)
        if self.is_live() and self.remaining < VALLEY:
            yield from self.hop_along_valley()
        is_close = self.at_floor or self.remaining < ALL_BUT or self.has_vanished()
        if self.destination < 0 and is_close:
            yield from self.finish()

    def go_down(self, bint plain):
        """Jacobian after Jacobian, until they gain too little."""
        cdef Py_ssize_t i
        cdef int n_slow = 0, n_rescaled = 0, n_circling = 0
        cdef double before, after, gain, distance, last_gain = 0
        for i in range(self.m):
            self.lows[i] = INFINITY
        while self.is_live():
            n_circling = 0 if self.note_lows() or self.is_leaving() or plain else n_circling + 1
            if n_circling > MAX_CIRCLING or self.has_run_off():
                return
            self.follow_point()
            self.measured_step = 0
            for i in range(self.m):
                self.earlier_slopes[i] = self.steepness(i)
            self.radius = fmax(self.radius, self.stride)
            yield from self.measure(fmin(LONGEST_DIFFERENCE, 0.01 * self.stride), True)
            self.weigh(plain)
            if not plain and (yield from self.cross_decades()):
                continue
            if not plain and (distance := self.plan_leap()) and self.place(1):
                self.n_steps += 1
                if self.receive((yield self.trial_point)) and self.has_landed(distance):
                    self.accept(self.stride)
                    self.has_leapt = True
                    continue
            if self.widen_idle_variables(n_rescaled):
                self.weigh(plain)
            before = self.merit(self.residuals, self.weights)
            yield from self.follow_model()
            after = self.merit(self.residuals, self.weights)
            gain = 1 - after / before
            if self.at_floor and after > 0 and gain > 0 and self.destination < 0 and not plain:
                self.settle_sizes()
                # Down an exponential, old slopes would excuse any residual as rounding.
                yield from self.measure(FINE_DIFFERENCE, False)
                self.weigh(False)
                self.at_floor = self.remaining < ALL_BUT or self.largest_residual() < VANISHING
                continue
            if gain > (LEAST_GAIN if plain else 1 - SLOW):
                n_slow, last_gain = 0, 0
                continue
            is_gaining = gain > fmax(KEPT_GAIN * last_gain, LEAST_GAIN)
            if is_gaining and last_gain and self.is_leaving():  # as up a logarithm
                last_gain = gain
                continue
            if n_rescaled < MAX_RESIZINGS and (self.has_outgrown or self.narrow_to_point()):
                n_rescaled, last_gain = n_rescaled + 1, gain * self.is_leaving()
                continue
            n_slow += 1
            if self.patient and n_slow < MAX_SLOW and is_gaining:
                last_gain = gain
            elif n_slow >= (2 if after < VALLEY else 1):
                return

    cdef bint has_run_off(self) noexcept:
        cdef Py_ssize_t j
        for j in range(self.n):
            if fabs(self.x[j]) > self.system.far[j]:
                return True
        return False

    cdef bint note_lows(self) noexcept:
        """Whether any residual is far lower than ever. New weights may undo each other's gains."""
        cdef Py_ssize_t i
        cdef bint has_new_low = False
        for i in range(self.m):
            if fabs(self.residuals[i]) < SLOW * self.lows[i]:
                self.lows[i], has_new_low = fabs(self.residuals[i]), True
        return has_new_low

    def hop_along_valley(self):
        """A stall close to all the surfaces at once may be in a narrow, bent valley."""
        cdef double hop = FIRST_HOP, before, distance
        cdef int n_misses = 0
        self.is_hopping = True
        while n_misses < 2 and self.is_live() and self.remaining < VALLEY:
            yield from self.measure(FINE_DIFFERENCE, False)
            self.weigh(False)
            before = self.merit(self.residuals, self.weights)
            distance = self.plan(self.residuals, hop, self.move)
            if not distance > 2 * fmin(self.radius, self.stride) or not self.place(1):
                break
            yield from self.jump(distance / 3)
            if self.at_floor or self.destination >= 0:
                break
            if self.merit(self.residuals, self.saved + 2 * self.n + self.n_rows) < 0.99 * before:
                hop = fmin(2 * hop, 2 * FIRST_HOP)
            else:
                self.jump_back()
                hop, self.radius = distance / 5, 0
                n_misses += 1

    def finish(self):
        """Put the variables that have all but reached 0 or a bound on it, if a root lies there.

        A descent never arrives by itself where floats are that dense. If no root lies there, it
        follows those variables to their last digits.
        """
        cdef Py_ssize_t j
        cdef bint has_neglected = False
        cdef int n_steps = self.n_steps
        for j in range(self.n if self.at_floor else 0):
            has_neglected |= self.least_move(j) > 2 * resolution(self.system, j, self.x[j])
        self.negligible = 0
        if self.at_floor and self.is_rounding() and not 0 < self.largest_residual() < VANISHING:
            return
        if self.place_on_limits():
            self.n_steps = MAX_STEPS - LIMIT_STEPS
            yield from self.jump(ALL_BUT)
            self.n_steps = n_steps
            if self.at_floor or self.destination >= 0:
                return
            self.jump_back()
        if has_neglected:
            self.at_floor = False
            yield from self.go_down(False)

    cdef double vanished_size(self, Py_ssize_t j) noexcept:
        return VANISHED * fmin(self.system.unit[j], self.start[self.n + j])

    cdef bint has_vanished(self) noexcept:
        """Whether a variable is so small that the descent may have lost its way to 0."""
        cdef Py_ssize_t j
        for j in range(self.n):
            if 0 < fabs(self.x[j] - self.system.zero[j]) < self.vanished_size(j):
                return True
        return False

    cdef bint place_on_limits(self) noexcept:
        cdef Py_ssize_t j
        cdef double near, anchor
        cdef bint has_moved = False
        for j in range(self.n):
            self.trial[j], self.move[j] = self.x[j], 0
            near = ALL_BUT * fmax(self.scale[j], 0 if self.is_steady(j) else self.start[self.n + j])
            near = fmax(near, self.vanished_size(j))
            for anchor in (self.system.low[j], self.system.high[j], self.system.origin[j]):
                if 0 < fabs(self.x[j] - anchor) < near and not self.system.period[j]:
                    self.trial[j], has_moved = anchor, True
        return has_moved

    def jump(self, double radius):
        """Move to the trial point, however high it lies, and go down from there."""
        self.save()
        self.n_steps += 1
        if self.receive((yield self.trial_point)):
            self.radius = radius
            self.accept(radius)
            yield from self.go_down(False)

    def polish(self):
        """Go on from a floor that was reached with sizes that have since been changed."""
        self.at_floor, self.radius, self.stride = False, ALL_BUT, ALL_BUT
        yield from self.measure(FINE_DIFFERENCE, False)
        self.weigh(False)
        yield from self.follow_model()

    def minimise(self):
        """Go on to the very minimum of the sum of squares, with no equation weighted."""
        return self.go_down(True)

    def cell(self):
        """A key that ends in the same place share: each variable's eighth of the box, and its
        distance from 0 to within a factor of 4."""
        cdef Py_ssize_t j
        cdef unsigned long long key = 0
        cdef int exponent
        cdef double offset
        for j in range(self.n):
            offset = self.x[j] - self.system.origin[j]
            frexp(fmax(fabs(offset), 0.03 * self.scale[j]) if offset else 0, &exponent)
            key = 1000003 * key + 64 * <unsigned int> ((2048 + exponent) // 2)
            if fabs(offset) > 0.03 * self.scale[j]:
                key += <unsigned int> floor(10 + 8 * fmin(fmax(self.x[j], -1), 1))
        return key
