"""How a descent crosses the decades in a few evaluations, where its system is a power law."""

from libc.math cimport INFINITY, exp, fabs, fmax, fmin, isfinite, log
from libc.string cimport memcpy

from ldpde._local.levenberg._levenberg_step cimport dot
from ldpde._local.roots._position cimport SHORTEST_DIFFERENCE, VANISHING
from ldpde._local.roots._sizing cimport MISFIT
from ldpde._local.roots._stepping cimport Stepping
from ldpde._local.roots._system cimport clipped, resolution

cdef int MAX_LAWLESS = 2  # Jacobians in a row at which that may fail
cdef double LEAST_DEGREE = 0.03  # a residual that falls more slowly stays
cdef double LEAST_RATE = 0.01  # of itself: a variable that Newton's step changes by less stays
cdef double MAX_RATE = 4  # the same; a larger change is part of no power law
cdef double FIRST_CROSSING = 3.5  # powers of e in the variables
cdef double GALLOP = 8  # the factor between the lengths of crossings, while they succeed
cdef int MAX_CROSSINGS = 12  # evaluations in the search for the end of a power law
cdef double LAWFUL = 0.5  # powers of e by which a residual may depart from its law
cdef double CLEARANCE = 2.5  # powers of e by which it is left above a constant term
cdef double BALANCED = 3e-3  # of its terms: an equation with a smaller residual holds already
cdef double IMBALANCE = 0.1  # of its terms, which a crossing may leave in such an equation


cdef class Crossing(Stepping):
    def cross_decades(self):
        """Follow a power law for as long as it holds, and say whether one did.

        Along a law each variable changes by exp(rate * t), and each residual by exp(-degree * t).
        The first try is straight towards 0. The next is along Newton's step, which follows a
        valley. If only some equations obey that, the others are held as they are.
        """
        cdef Py_ssize_t i
        cdef bint has_crossed = False
        if self.may_be_power_law():
            has_crossed = self.plan_ray() and (yield from self.follow_law())
            for i in range(self.m):
                self.is_held[i] = False
            has_crossed = has_crossed or (self.plan_rates() and (yield from self.follow_law()))
            n_held = dot(self.is_held, self.is_held, self.m)
            if not has_crossed and 0 < n_held < self.m and self.has_far_variable():
                has_crossed = self.plan_rates() and (yield from self.follow_law())
            self.n_lawless = 0 if has_crossed else self.n_lawless + 1
        return has_crossed

    def follow_law(self):
        """The time gallops, and then closes in on the end of the law."""
        cdef Py_ssize_t j
        cdef double fastest = 0, lawful = 0, unlawful = INFINITY, guess = 0
        for j in range(self.n):
            fastest, self.move[j] = fmax(fastest, fabs(self.rates[j])), 0
        cdef double least = FIRST_CROSSING / fastest, time = least, most = self.longest_crossing()
        if most < least:
            return False
        for _ in range(MAX_CROSSINGS):
            self.place_along_law(time)
            self.n_steps += 1
            is_finite = self.receive((yield self.trial_point))
            end = self.end_of_law(time, not lawful) if is_finite else 0
            if end == INFINITY:
                lawful = time
                memcpy(self.predicted, self.reached, self.n_rows * sizeof(double))
                if time == guess or time == most:
                    break
            else:
                unlawful, guess = time, end
            if unlawful - lawful < least if lawful else not least / 3 < guess < unlawful:
                break
            time = fmin(GALLOP * time, most) if unlawful == INFINITY else (lawful + unlawful) / 2
            if lawful < guess < unlawful:
                time = guess
        if lawful:
            self.place_along_law(lawful)
            memcpy(self.reached, self.predicted, self.n_rows * sizeof(double))
            self.take_own_sizes()
            self.accept(self.radius)
        return lawful > 0

    cdef bint may_be_power_law(self) noexcept:
        """Whether a variable is far out, or has crossed a decade or more since this was asked."""
        cdef Py_ssize_t j
        cdef double now, before
        cdef bint may_be = False
        for j in range(self.n):
            now = fabs(self.x[j] - self.system.zero[j])
            before = fabs(self.mark[j] - self.system.zero[j])
            may_be |= now > MISFIT * before or before > MISFIT * now
            may_be |= self.n_lawless < MAX_LAWLESS and self.is_far_out(j, now)
        if may_be:
            memcpy(self.mark, self.x, self.n * sizeof(double))
        return may_be

    cdef bint plan_ray(self) noexcept:
        """Send the variables that are far out towards 0; say whether that lowers the residuals."""
        cdef Py_ssize_t i, j
        cdef double degree, highest = 0
        for j in range(self.n):
            self.rates[j] = -self.is_far_out(j, fabs(self.x[j] - self.system.zero[j]))
        for i in range(self.m):
            self.is_held[i] = False
            degree = 0 if self.is_balanced(i) else self.degree(i)
            if degree < -LEAST_DEGREE:
                return False
            highest = fmax(highest, degree)
        return highest > LEAST_DEGREE

    cdef bint plan_rates(self) noexcept:
        """Fill `rates` from Newton's step, and say whether they could be those of a power law."""
        cdef Py_ssize_t i, j
        cdef double rate
        for i in range(self.n_rows):
            self.reached[i] = 0 if self.is_held[i] else self.residuals[i]
        self.plan(self.reached, MAX_RATE * self.n, self.rates, False)
        for j in range(self.n):
            rate = self.rates[j] * self.scale[j] / (self.x[j] - self.system.origin[j])
            if not (fabs(rate) < MAX_RATE and isfinite(self.system.zero[j])):
                if fabs(self.rates[j]) > LEAST_RATE:
                    return False
                rate = 0
            self.rates[j] = rate if fabs(rate) > LEAST_RATE else 0
        for i in range(0 if self.has_far_variable() else self.m):
            if not (self.is_balanced(i) or self.degree(i) > LEAST_DEGREE):
                return False
        return dot(self.rates, self.rates, self.n) > 0

    cdef double degree(self, Py_ssize_t i) noexcept:
        """The rate at which a residual falls as the variables change at theirs."""
        cdef Py_ssize_t j
        cdef double change = 0
        for j in range(self.n):
            move = (self.x[j] - self.system.origin[j]) * self.rates[j]
            change += self.slopes[i * self.n + j] * move
        return -change / self.residuals[i]

    cdef bint is_balanced(self, Py_ssize_t i) noexcept:
        return fabs(self.residuals[i]) <= BALANCED * self.terms(i)

    cdef double longest_crossing(self) noexcept:
        """The time at which the law leaves the box, or the range of floats."""
        cdef Py_ssize_t i, j
        cdef double offset, end, time = INFINITY
        for i in range(self.m):
            if not self.is_balanced(i) and self.degree(i) > LEAST_DEGREE:
                end = log(fabs(self.residuals[i])) - log(VANISHING) + 1
                time = fmin(time, end / self.degree(i))
        for j in range(self.n):
            offset = self.x[j] - self.system.origin[j]
            end = self.system.high[j] if offset > 0 else self.system.low[j]
            end -= self.system.origin[j]
            if self.rates[j] < 0:
                end = fmax(self.system.tiny, SHORTEST_DIFFERENCE * resolution(self.system, j, 0))
            if self.rates[j]:
                time = fmin(time, log(fabs(end / offset)) / self.rates[j])
        return time

    cdef void place_along_law(self, double time) noexcept:
        cdef Py_ssize_t j
        cdef double offset
        for j in range(self.n):
            offset = (self.x[j] - self.system.origin[j]) * exp(self.rates[j] * time)
            self.trial[j] = clipped(self.system, j, self.system.origin[j] + offset)

    cdef double common_growth(self, Py_ssize_t i) noexcept:
        """The rate at which all the variables in an equation grow, or 0."""
        cdef Py_ssize_t j
        cdef double rate = MAX_RATE
        for j in range(self.n):
            if self.slopes[i * self.n + j]:
                rate = fmin(rate, self.rates[j])
        return fmax(rate, 0)

    cdef double end_of_law(self, double time, bint may_hold) noexcept:
        """Infinity if the residuals reached obey the law; or else a guess at when they ceased to.

        The guess is right if they have come to a constant term.
        """
        cdef Py_ssize_t i
        cdef double terms, fall, degree, end = INFINITY
        cdef bint has_fallen = False
        for i in range(self.m):
            if self.is_held[i] or self.is_balanced(i):
                terms = fmax(self.terms(i), fabs(self.residuals[i]))
                terms *= 1 if self.is_held[i] else exp(self.common_growth(i) * time)
                if fabs(self.reached[i] - self.residuals[i]) > IMBALANCE * terms:
                    end = 0
                continue
            degree = self.degree(i)
            has_fallen |= degree > LEAST_DEGREE
            fall = log(fabs(self.residuals[i])) - log(fabs(self.reached[i]))
            has_turned = (self.reached[i] > 0) != (self.residuals[i] > 0)
            if has_turned or fabs(fall - degree * time) > LAWFUL:
                end = fmin(end, fmin((fall - CLEARANCE) / degree, time))
                self.is_held[i] = may_hold
        return end if has_fallen else 0

    cdef void take_own_sizes(self) noexcept:
        """For the variables that are about to cross the decades."""
        cdef Py_ssize_t j
        self.has_box_sizes, self.radius = False, 1
        for j in range(self.n):
            if self.rates[j]:
                self.scale[j] = fabs(self.trial[j] - self.system.origin[j])
