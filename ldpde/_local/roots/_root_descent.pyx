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

import numpy as np

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, floor, fmax, fmin, frexp, isfinite, log, sqrt
from libc.string cimport memcpy

from ldpde._local.roots._bounded_step cimport solve_step, step_space
from ldpde._local.roots._system cimport EarlyEnd, System, clipped, numbers, own_size, resolution

cdef int MAX_STEPS = 600  # a descent that takes more has stalled
cdef double VANISHING = 1e-150  # residuals this small, far from converged, are a fading tail
cdef double SLOW = 0.7  # a Jacobian that leaves more of the residuals ends a hasty descent
cdef int MAX_SLOW = 10  # such Jacobians in a row, for a patient descent
cdef double KEPT_GAIN = 0.5  # of the last gain, which each of them must make
cdef int MAX_CIRCLING = 10  # Jacobians in a row at which no residual is lower than ever
cdef double SPENT = 0.99  # a full step that leaves more of the residuals has used up its model
cdef double LEAST_GAIN = 1e-6  # of the residuals; less is no progress

cdef double SHRINKING = 0.3  # of a size, with each Jacobian; faster traps variables that pass 0
cdef double IDLE = 0.03  # a variable with less than this share in every equation gets a larger size
cdef double WIDENING = 1e3  # the greatest factor on the size of such a variable, at first
cdef double MISFIT = 30  # a size that is off by this factor is renewed at once
cdef int MAX_RESIZINGS = 6  # slow Jacobians that such a size excuses
cdef double STEADY = 1e-3  # a variable whose last step was this share of it is not bound for 0
cdef double NEGLIGIBLE = 1e-14  # of its size: a variable is not followed further until 0 was tried

cdef double MARGIN = 0.1  # of the way to a bound: what a patient step leaves of it at first
cdef double SNAP = 1e-4  # a step that would leave less than this goes on the bound
cdef double VALLEY = 1e-2  # in sizes: a stall this close to every surface is worth hops
cdef double FIRST_HOP = 0.3  # in sizes; later hops are up to twice as long
cdef double ALL_BUT = 1e-6  # in sizes: so near to 0 or a bound is worth a try at the very point
cdef int LIMIT_STEPS = 8  # in which the other variables must settle there
cdef double LEAST_FALL = 4  # powers of e by which an equation has fallen, if it is leapt down
cdef double FLATTENING = 0.8  # the share of them by which its slope must have fallen
cdef double PLATEAU = 0.5  # in sizes: a descent that leapt and ends further from zero overshot
cdef double SHORT_LEAP = 0.25  # the share of each leap that it takes when it begins again

cdef double FAR_OUT = 1e4  # in the user's units: from there, a power law is looked for at once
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

cdef double LONGEST_DIFFERENCE = 1e-5  # in sizes; it suits a function in single precision
cdef double FINE_DIFFERENCE = 1e-8  # in sizes
cdef double SHORTEST_DIFFERENCE = 64  # in units of the resolution

cdef object empty = np.empty


cdef class Descent:
    """`residuals` are those at `start`, or None. `radius`, in `sizes`, limits the first step.

    Without `sizes` they are those of the box, and shrink only where the descent shows them wrong.

    A `patient` descent goes on while its slow progress does not die down, which leads it to roots
    beside weak poles. It also goes only part of the way to a bound at each step, and so passes the
    trivial roots that lie there. One that is not `steered` ignores constraints.
    """

    cdef readonly Py_ssize_t destination  # what `early_end` has seen; -1: nothing
    cdef readonly bint has_failed  # f failed at the start
    cdef System system
    cdef EarlyEnd early_end
    cdef object trial_point, probe_points
    cdef Py_ssize_t n, m, n_rows, n_steps, n_moves
    cdef Py_ssize_t last_seen  # by `early_end`, at the point before
    cdef int n_lawless  # Jacobians in a row at which no power law held
    cdef bint patient, is_evaluated, at_floor, is_hopping, has_outgrown
    cdef bint has_box_sizes, has_leapt
    cdef double radius, stride, leap_share
    cdef double negligible  # NEGLIGIBLE, or 0 once every digit counts
    cdef double measured_step  # of the differences in `slopes`, if taken at this point; else 0
    cdef double *memory
    # For each variable. Moves are in sizes; `start` is followed by the sizes there.
    cdef double *x
    cdef double *scale
    cdef double *start
    cdef double *previous  # the point before the last step
    cdef double *mark  # the point at which a power law was last looked for
    cdef double *rates  # of the logarithms of the variables, in that law
    cdef double *trial
    cdef double *move
    cdef double *earlier_moves
    cdef double *margin
    cdef double *lower
    cdef double *upper
    cdef double *spare
    # For each equation, and then each constraint.
    cdef double *residuals
    cdef double *first
    cdef double *reached
    cdef double *predicted
    cdef double *lows  # of the residuals' sizes, at the Jacobians
    cdef double *is_held  # while the descent crosses the decades
    cdef double *weights
    cdef double *earlier  # the residuals at the Jacobian before the last
    cdef double *earlier_slopes  # the sums of its rows, in the present sizes
    cdef double *slopes  # the last Jacobian, as it was measured
    cdef double *model  # the same, weighted, in sizes, and updated by each step
    cdef double *active_model
    cdef double *active_residuals
    cdef double *saved
    cdef double *space

    def __cinit__(
        self,
        System system not None,
        start,
        residuals,
        sizes,
        double radius,
        EarlyEnd early_end=None,
        bint patient=False,
        bint steered=False,
    ):
        cdef Py_ssize_t j, n = system.dim, m = system.n_equations
        if n < 1 or m < 1:
            raise ValueError("a descent needs a variable and an equation")
        self.system, self.early_end, self.patient = system, early_end, patient
        self.n, self.m, self.n_rows = n, m, m + steered * system.n_constraints
        self.radius = self.stride = radius
        self.destination, self.leap_share, self.negligible = -1, 1, NEGLIGIBLE
        self.last_seen = -1
        self.allocate()
        self.trial_point, self.probe_points = empty((1, n)), None
        self.trial = numbers(self.trial_point, n)
        cdef const double *given = numbers(start, n)
        for j in range(n):
            self.x[j] = self.start[j] = self.mark[j] = clipped(system, j, given[j])
            self.scale[j] = fmax(1, fabs(self.x[j]))
            self.margin[j] = MARGIN if patient else 0
        if sizes is not None:
            memcpy(self.scale, numbers(sizes, n), n * sizeof(double))
        self.has_box_sizes = sizes is None
        memcpy(self.start + n, self.scale, n * sizeof(double))
        if residuals is not None:
            memcpy(self.residuals, numbers(residuals, m), m * sizeof(double))
            self.is_evaluated = True

    cdef int allocate(self) except -1:
        cdef Py_ssize_t n = self.n, rows = self.n_rows
        cdef Py_ssize_t total = 14 * n + 10 * rows + 3 * rows * n + 2 * (n + rows) + step_space(n)
        self.memory = self.space = <double *> PyMem_Calloc(total, sizeof(double))
        if self.memory == NULL:
            raise MemoryError
        self.x, self.scale = self.take(n), self.take(n)  # `save` copies these four as one
        self.residuals, self.weights = self.take(rows), self.take(rows)
        self.saved = self.take(2 * (n + rows))
        self.start, self.earlier_moves = self.take(2 * n), self.take(2 * n)
        self.move, self.margin, self.spare = self.take(n), self.take(n), self.take(n)
        self.previous, self.mark, self.rates = self.take(n), self.take(n), self.take(n)
        self.lower, self.upper = self.take(n), self.take(n)
        self.first, self.reached, self.predicted = self.take(rows), self.take(rows), self.take(rows)
        self.earlier, self.earlier_slopes = self.take(rows), self.take(rows)
        self.is_held, self.lows = self.take(rows), self.take(rows)
        self.slopes, self.model = self.take(rows * n), self.take(rows * n)
        self.active_model, self.active_residuals = self.take(rows * n), self.take(rows)
        return 0

    cdef double *take(self, Py_ssize_t count) noexcept:
        self.space += count
        return self.space - count

    def __dealloc__(self):
        PyMem_Free(self.memory)

    @property
    def point(self):
        return copied(self.x, self.n)

    @property
    def values(self):
        """The residuals at the point."""
        return copied(self.residuals, self.m)

    @property
    def start_point(self):
        return copied(self.start, self.n)

    @property
    def first_values(self):
        """The sizes of the residuals at the start."""
        return np.abs(copied(self.first, self.m))

    @property
    def sizes(self):
        return copied(self.scale, self.n)

    @property
    def remaining(self):
        """The length of the weighted residuals: about how many sizes it is from a root."""
        return self.merit(self.residuals, self.weights)

    @property
    def has_stalled(self):
        return self.n_steps >= MAX_STEPS

    def resize(self, sizes):
        memcpy(self.scale, numbers(sizes, self.n), self.n * sizeof(double))
        self.measured_step = 0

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
        if self.destination < 0 and (self.at_floor or self.remaining < ALL_BUT):
            yield from self.finish()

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
        if self.at_floor and self.is_rounding():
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

    cdef bint place_on_limits(self) noexcept:
        cdef Py_ssize_t j
        cdef double near, anchor
        cdef bint has_moved = False
        for j in range(self.n):
            self.trial[j], self.move[j] = self.x[j], 0
            near = ALL_BUT * fmax(self.scale[j], 0 if self.is_steady(j) else self.start[self.n + j])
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

    cdef void save(self) noexcept:
        memcpy(self.saved, self.x, 2 * (self.n + self.n_rows) * sizeof(double))

    cdef void jump_back(self) noexcept:
        memcpy(self.x, self.saved, 2 * (self.n + self.n_rows) * sizeof(double))
        self.measured_step = 0

    def minimise(self):
        """Go on to the very minimum of the sum of squares, with no equation weighted."""
        return self.go_down(True)

    def jacobian(self, double step):
        """The Jacobian of the equations at the point, by differences of this many sizes."""
        yield from self.measure(step, False)
        return copied(self.slopes, self.m * self.n).reshape(self.m, self.n)

    def steps(self, double step):
        """The moves by which `jacobian` takes those differences."""
        cdef Py_ssize_t j
        for j in range(self.n):
            self.spare[j] = self.difference_step(j, step)
        return copied(self.spare, self.n)

    def go_down(self, bint plain):
        """Jacobian after Jacobian, until they gain too little."""
        cdef Py_ssize_t i
        cdef int n_slow = 0, n_rescaled = 0, n_circling = 0
        cdef double before, after, gain, distance, last_gain = 0
        for i in range(self.m):
            self.lows[i] = INFINITY
        while self.is_live():
            n_circling = 0 if self.note_lows() or self.is_leaving() or plain else n_circling + 1
            if n_circling > MAX_CIRCLING:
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

    def measure(self, double step, bint may_ask_user):
        """Fill `slopes` by one-sided differences; from the other side where the first fails."""
        cdef Py_ssize_t j
        if step and step == self.measured_step:
            return
        cdef bint is_given = may_ask_user and self.take_given_slopes()
        self.measured_step = 0 if may_ask_user else step
        if is_given and self.n_rows == self.m:
            return
        if self.probe_points is None:
            self.probe_points = empty((self.n, self.n))
        cdef double *probes = numbers(self.probe_points, self.n * self.n)
        for j in range(self.n):
            memcpy(probes + j * self.n, self.x, self.n * sizeof(double))
            probes[j * self.n + j] += self.difference_step(j, step)
            self.spare[j] = probes[j * self.n + j] - self.x[j]
        if self.n_rows > self.m:
            self.take_slopes(self.system.excess(self.probe_points), self.m, self.n_rows)
        if is_given:
            return
        values = yield self.probe_points
        if self.take_slopes(values, 0, self.m):
            return
        values, points = values.copy(), self.probe_points.copy()
        failed = np.flatnonzero(np.isinf(values[:, 0]))
        for j in failed:
            points[j, j] = mirrored = clipped(self.system, j, self.x[j] - self.spare[j])
            self.spare[j] = mirrored - self.x[j]
        if len(failed):
            values[failed] = yield points[failed]
            self.take_slopes(values, 0, self.m)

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

    cdef bint note_lows(self) noexcept:
        """Whether any residual is far lower than ever. New weights may undo each other's gains."""
        cdef Py_ssize_t i
        cdef bint has_new_low = False
        for i in range(self.m):
            if fabs(self.residuals[i]) < SLOW * self.lows[i]:
                self.lows[i], has_new_low = fabs(self.residuals[i]), True
        return has_new_low

    cdef bint is_live(self) noexcept:
        return self.destination < 0 and not self.at_floor and self.n_steps < MAX_STEPS

    # Evaluations

    cdef int receive(self, values) except -1:
        """Take the residuals at the trial point, and say whether they are finite."""
        memcpy(self.reached, numbers(values, self.m), self.m * sizeof(double))
        return self.receive_constraints()

    cdef int receive_constraints(self) except -1:
        cdef Py_ssize_t i, k = self.n_rows - self.m
        if k:
            excess = self.system.excess(self.trial_point)
            memcpy(self.reached + self.m, numbers(excess, k), k * sizeof(double))
        for i in range(self.n_rows):
            if not isfinite(self.reached[i]):
                return False
        return True

    cdef int accept(self, double stride) except -1:
        """Move to the trial point. A periodic variable goes to its image in the middle."""
        cdef Py_ssize_t j, seen
        cdef double period, largest
        for j in range(self.n):
            if self.patient:
                self.adapt_margin(j)
            self.previous[j] = self.x[j]
            self.x[j], period = self.trial[j], self.system.period[j]
            if period and fabs(self.x[j] - 0.5) > 0.55 * period:
                self.x[j] += period if self.x[j] < 0.5 else -period
        memcpy(self.residuals, self.reached, self.n_rows * sizeof(double))
        self.stride, self.measured_step = stride, 0
        if self.early_end is not None:
            seen = self.early_end.destination(self.x, self.residuals, self.scale, self.start)
            if seen == self.last_seen or not self.early_end.needs_two_points:
                self.destination = seen
            self.last_seen = seen
        largest = self.largest_residual()
        self.at_floor = largest == 0 or (stride > 1e-6 and largest < VANISHING)
        return 0

    cdef double largest_residual(self) noexcept:
        cdef Py_ssize_t i
        cdef double largest = 0
        for i in range(self.m):
            largest = fmax(largest, fabs(self.residuals[i]))
        return largest

    cdef void adapt_margin(self, Py_ssize_t j) noexcept:
        """A variable that keeps pressing towards a bound is let closer each time, and then on."""
        if self.move[j] != 0 and (self.move[j] == self.lower[j] or self.move[j] == self.upper[j]):
            self.margin[j] = self.margin[j] ** 2 if self.margin[j] > 1e-6 else 0
        else:
            self.margin[j] = MARGIN

    cdef bint keep_off_bounds(self) noexcept:
        """After a failed step on to bounds, where f often has no value; say whether it was one."""
        cdef Py_ssize_t j
        cdef bint was_on_bound = False
        for j in range(self.n):
            if self.trial[j] in (self.system.low[j], self.system.high[j]) and not self.margin[j]:
                self.margin[j], was_on_bound = MARGIN, True
        return was_on_bound

    cdef double difference_step(self, Py_ssize_t j, double step) noexcept:
        """Inward, and long enough to survive rounding."""
        cdef double below = self.x[j] - self.system.low[j], above = self.system.high[j] - self.x[j]
        cdef double least = SHORTEST_DIFFERENCE * resolution(self.system, j, self.x[j])
        step = fmin(fmax(least, step * self.scale[j]), (below + above) / 4)
        return -step if below > above else step

    cdef int take_slopes(self, values, Py_ssize_t first, Py_ssize_t last) except -1:
        """Fill these rows from the values at the probes; say whether all were finite."""
        cdef Py_ssize_t i, j, width = last - first
        cdef const double *probed = numbers(values, self.n * width)
        cdef double slope
        cdef bint is_finite = True
        for j in range(self.n):
            for i in range(first, last):
                slope = (probed[j * width + i - first] - self.residuals[i]) / self.spare[j]
                self.slopes[i * self.n + j] = slope if isfinite(slope) else 0
                is_finite = is_finite and isfinite(slope)
        return is_finite

    cdef int take_given_slopes(self) except -1:
        """Whether the user has given a Jacobian, and it is finite here."""
        cdef Py_ssize_t i, count = self.m * self.n
        if self.system.jacobian is None:
            return False
        given = self.system.jacobian(self.point, self.m)
        memcpy(self.slopes, numbers(given, count), count * sizeof(double))
        for i in range(count):
            if not isfinite(self.slopes[i]):
                return False
        return True

    # Sizes and weights

    cdef void follow_point(self) noexcept:
        """A size grows at once with the distance from 0, and shrinks with a lag.

        The lag is short where the size is far out, or where all the sizes are too large.
        """
        cdef Py_ssize_t j
        cdef double magnitude, least
        cdef bint are_too_large = True
        for j in range(self.n):
            are_too_large &= MISFIT * fabs(self.x[j] - self.system.zero[j]) < self.scale[j]
        for j in range(self.n):
            magnitude = fabs(self.x[j] - self.system.zero[j])
            least = self.scale[j] * (1 if self.has_box_sizes or self.is_hopping else SHRINKING)
            if MISFIT * magnitude < self.scale[j] and magnitude and not self.is_hopping:
                if are_too_large or self.is_far_out(j, self.scale[j]):
                    least, self.has_outgrown = self.scale[j] / WIDENING, True
            if magnitude < self.scale[j]:
                self.scale[j] = fmax(magnitude, least)
            self.scale[j] = fmax(self.scale[j], own_size(self.system, j, self.x[j]))
        if self.has_outgrown:
            self.radius = self.stride = fmin(self.radius, 4)
        self.has_outgrown = False

    cdef bint is_steady(self, Py_ssize_t j) noexcept:
        return fabs(self.x[j] - self.previous[j]) < STEADY * fabs(self.x[j] - self.system.origin[j])

    cdef void settle_sizes(self) noexcept:
        """At a root, a variable that has come to rest far below its size gets its own."""
        cdef Py_ssize_t j
        cdef double magnitude
        for j in range(self.n):
            magnitude = fabs(self.x[j] - self.system.zero[j])
            if MISFIT * magnitude < self.scale[j] and self.is_steady(j):
                self.scale[j] = fmax(magnitude, fmin(self.scale[j], self.idle_size(j)))
                self.has_box_sizes, self.measured_step = False, 0

    cdef double idle_size(self, Py_ssize_t j) noexcept:
        """That below which a variable is idle beside the others, in every equation."""
        cdef Py_ssize_t i
        cdef double size = INFINITY
        for i in range(self.m):
            size = fmin(size, IDLE * self.terms(i) / fabs(self.slopes[i * self.n + j]))
        return size

    cdef double terms(self, Py_ssize_t i) noexcept:
        """How much an equation changes as each variable moves by its distance from 0."""
        cdef Py_ssize_t j
        cdef double magnitude, total = 0
        for j in range(self.n):
            magnitude = fabs(self.x[j] - self.system.zero[j])
            total += fabs(self.slopes[i * self.n + j]) * (magnitude if isfinite(magnitude) else 1)
        return total

    cdef void take_own_sizes(self) noexcept:
        """For the variables that are about to cross the decades."""
        cdef Py_ssize_t j
        self.has_box_sizes, self.radius = False, 1
        for j in range(self.n):
            if self.rates[j]:
                self.scale[j] = fabs(self.trial[j] - self.system.origin[j])

    cdef bint has_left_its_sizes(self) noexcept:
        cdef Py_ssize_t j
        for j in range(self.n):
            if own_size(self.system, j, self.x[j]) > MISFIT * self.scale[j]:
                self.has_outgrown = True
                return True
        return False

    cdef bint is_leaving(self) noexcept:
        """Whether a variable has doubled since the last Jacobian, far out."""
        cdef Py_ssize_t j
        cdef double own
        for j in range(self.n):
            own = own_size(self.system, j, self.x[j])
            if own > fmax(2 * self.scale[j], FAR_OUT * self.system.unit[j]):
                return True
        return False

    cdef double influence(self, Py_ssize_t j) noexcept:
        """The variable's greatest share in any weighted equation."""
        cdef Py_ssize_t i
        cdef double share = 0
        for i in range(self.m):
            share = fmax(share, fabs(self.slopes[i * self.n + j]) * self.weights[i])
        return share * self.scale[j]

    cdef bint widen_idle_variables(self, int n_failures) noexcept:
        """A variable that hardly matters is near 0 by chance, and needs a larger size to leave.

        One that shows no effect at all may be any number of decades too small.
        """
        cdef Py_ssize_t j
        cdef double share, factor, width
        cdef bint has_widened = False
        for j in range(self.n):
            width = self.system.high[j] - self.system.low[j]
            if self.scale[j] < width and (share := self.influence(j)) < IDLE:
                factor = fmin(sqrt(IDLE / share), WIDENING ** (1 if share else 1 + 2 * n_failures))
                factor = fmin(factor, width / self.scale[j])
                self.scale[j] *= factor
                self.has_outgrown |= factor > MISFIT
                has_widened = True
        return has_widened

    cdef bint narrow_to_point(self) noexcept:
        """Before giving up, shrink the sizes that lag far behind; say whether there were any."""
        cdef Py_ssize_t j
        cdef double own
        cdef bint has_narrowed = False
        for j in range(self.n if self.is_live() and not self.is_hopping else 0):
            own = own_size(self.system, j, self.x[j])
            if 0 < MISFIT * own < self.scale[j] and self.influence(j) > 3 * IDLE:
                if own > 1e3 * resolution(self.system, j, self.x[j]):
                    self.scale[j], has_narrowed = own, True
        if has_narrowed:
            self.radius = self.stride = 0.5
        return has_narrowed

    cdef double steepness(self, Py_ssize_t i) noexcept:
        """How much an equation changes as each variable moves by its size."""
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.n):
            total += fabs(self.slopes[i * self.n + j]) * self.scale[j]
        return total

    cdef void weigh(self, bint plain) noexcept:
        """Make the weights and the model from the slopes. Plain weights are all alike."""
        cdef Py_ssize_t i, j, n = self.n
        cdef double size, least = INFINITY
        for i in range(self.n_rows):
            size = fmax(self.steepness(i), fabs(self.residuals[i]))
            self.weights[i] = 1 / fmax(size, 1e-300) if size > 0 else 1
            least = fmin(least, self.weights[i]) if i < self.m else least
        for i in range(self.n_rows):
            if plain and i < self.m:
                self.weights[i] = least
            for j in range(n):
                self.model[i * n + j] = self.slopes[i * n + j] * self.weights[i] * self.scale[j]

    cdef double merit(self, const double *residuals, const double *weights) noexcept:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n_rows):
            if i < self.m or residuals[i] > 0:
                total += (residuals[i] * weights[i]) ** 2
        return sqrt(total)

    # Steps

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

    cdef bint is_far_out(self, Py_ssize_t j, double length) noexcept:
        cdef double usual = fmax(self.system.unit[j], self.system.offset[j])
        return length > FAR_OUT * usual and isfinite(self.system.zero[j])

    cdef bint has_far_variable(self) noexcept:
        cdef Py_ssize_t j
        for j in range(self.n):
            if self.is_far_out(j, fabs(self.x[j] - self.system.zero[j])):
                return True
        return False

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


cdef inline double dot(const double *a, const double *b, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    cdef double total = 0
    for j in range(n):
        total += a[j] * b[j]
    return total


cdef object copied(const double *values, Py_ssize_t count):
    result = empty(count)
    memcpy(numbers(result, count), values, count * sizeof(double))
    return result
