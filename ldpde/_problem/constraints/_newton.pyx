"""Moves points on to the feasible set by Newton's method, a whole batch in lockstep.

Real variables move first. Where that is not enough, the integers jump, and the reals follow.
Points are in the coordinates of `slopes.py`; steps and slopes are in shares of each span.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, hypot, rint, sqrt

from ldpde._problem.constraints._least_step cimport LeastStep

# An equality holds if a move of this share of each span could account for what is left of it.
cdef double EQUALITY_TOLERANCE = 1e-9
cdef double FINEST_DIFFERENCE = 1e-13  # of a span, in double precision
cdef double KEEP_SLOPES_WITHIN = 1e-4  # of a span: after a shorter step they are not measured again
cdef int MAX_STEPS = 60  # after which a point is given up
cdef int MAX_SHORTENINGS = 8  # of one step
cdef int MAX_JUMPS = 8  # of the integers

cdef enum Need:  # what the constraints must be evaluated for next
    NOWHERE
    FOR_SLOPES
    AFTER_STEP
    AFTER_JUMP

cdef struct Walk:
    Need need
    double *point
    double *excess
    double *slopes  # rows x dim
    double *scales  # the length of each row's slope
    double *move
    double *width  # the spans, where the slopes were taken
    bint is_feasible, is_consistent, has_own_slopes, must_jump
    int n_steps, n_shortenings, n_jumps
    double depth  # inequalities are aimed this many roundings inside their border
    double difference, length, merit_at_jump


cdef class Newton:
    cdef Py_ssize_t rows, dim, n_variables
    cdef const Py_ssize_t[::1] free
    cdef const double[::1] low, high, epsilon, grain
    cdef const unsigned char[::1] whole, is_equality
    cdef bint has_integers
    cdef double least_gain, first_difference, coarsest
    cdef LeastStep solver

    def __init__(self, bounds, reach, is_integer, is_equality, slopes):
        """Steps stay within `reach`, which is wider than `bounds` for a periodic variable."""
        self.free = free = np.flatnonzero(bounds[:, 0] < bounds[:, 1])
        self.low, self.high = reach[free].T.copy()
        self.first_difference = slopes.difference
        self.epsilon, self.grain = slopes.epsilon, slopes.grain
        self.coarsest = slopes.epsilon.max(initial=DBL_EPSILON)
        self.whole = is_integer[free].astype(np.uint8)
        self.has_integers = is_integer[free].any()
        self.is_equality = is_equality.astype(np.uint8)
        self.rows, self.dim, self.n_variables = len(is_equality), len(free), len(bounds)
        self.solver = LeastStep(is_equality, self.dim)

    def project(self, slopes, points, excess, double least_gain):
        """Move `points`, and renew their `excess`, in place. Returns which are then feasible.

        A point is given up when a step removes less than `least_gain` of its violation.
        """
        cdef Py_ssize_t p, n = len(points), rows = self.rows
        cdef double[:, ::1] x = points, g = excess
        cdef double[:, ::1] scratch = np.empty((n, rows * self.dim + rows + 2 * self.dim + 1))
        cdef unsigned char[::1] memory = np.zeros((n + 1) * sizeof(Walk), dtype=np.uint8)
        cdef Walk *walks = <Walk *> &memory[0]
        self.least_gain = least_gain
        for p in range(n):
            walks[p].point, walks[p].excess = &x[p, 0], &g[p, 0] if rows else NULL
            walks[p].slopes = &scratch[p, 0]
            walks[p].scales = walks[p].slopes + rows * self.dim
            walks[p].move = walks[p].scales + rows
            walks[p].width = walks[p].move + self.dim
            walks[p].merit_at_jump = INFINITY
            self.begin(&walks[p])
        while self.serve_slopes(walks, slopes, points, excess) | self.serve_moves(walks, n, slopes):
            pass
        return np.array([walks[p].is_feasible for p in range(n)], dtype=bool)

    cdef bint serve_slopes(self, Walk *walks, slopes, points, excess) except -1:
        """Give slopes to the walks that wait for them. Returns whether any did."""
        cdef Py_ssize_t p, i, j
        cdef list waiting = [p for p in range(len(points)) if walks[p].need == FOR_SLOPES]
        if not waiting:
            return False
        differences = np.array([walks[p].difference for p in waiting])
        cdef const double[:, :, ::1] answers = slopes(points[waiting], excess[waiting], differences)
        cdef const double[:, :] spans = slopes.spans(points[waiting])
        for i, p in enumerate(waiting):
            for j in range(self.dim):
                walks[p].width[j] = spans[i, j]
            self.take_slopes(&walks[p], &answers[i, 0, 0])
            if walks[p].must_jump:
                self.plan_jump(&walks[p])
            else:
                self.plan_step(&walks[p])
        return True

    cdef bint serve_moves(self, Walk *walks, Py_ssize_t n, slopes) except -1:
        """Try the steps and jumps that are planned. Returns whether there were any."""
        cdef Py_ssize_t p, i, j, v
        cdef list waiting = [p for p in range(n) if walks[p].need in (AFTER_STEP, AFTER_JUMP)]
        if not waiting:
            return False
        requests = np.empty((len(waiting), self.n_variables))
        cdef double[:, ::1] asked = requests
        for i, p in enumerate(waiting):
            for v in range(self.n_variables):
                asked[i, v] = walks[p].point[v]
            for j in range(self.dim):
                asked[i, self.free[j]] = self.clip(j, asked[i, self.free[j]] + walks[p].move[j])
        cdef const double[:, ::1] answers = slopes.excess(requests)
        for i, p in enumerate(waiting):
            self.tell(&walks[p], &asked[i, 0], &answers[i, 0])
        return True

    cdef void begin(self, Walk *walk) noexcept:
        cdef Py_ssize_t c
        cdef double worst = 0
        for c in range(self.rows):
            worst = max(worst, self.violation(walk.excess, c))
        walk.is_feasible = worst == 0
        walk.need = FOR_SLOPES if 0 < worst < INFINITY and self.dim else NOWHERE
        walk.depth, walk.n_steps, walk.must_jump = 2, 0, False
        walk.difference = self.first_difference

    cdef void tell(self, Walk *walk, const double *asked, const double *excess) noexcept:
        cdef double before, after
        cdef Py_ssize_t j
        if walk.need == AFTER_JUMP:
            self.go(walk, asked, excess)
            self.begin(walk)
        else:
            before, after = self.merit(walk, walk.excess), self.merit(walk, excess)
            # Within rounding of the border the merit is noise, and the step is simply taken.
            if after < before or after < 100 * self.coarsest:
                self.go(walk, asked, excess)
                self.judge(walk, 1 - after / max(before, 1e-300))
                return
            walk.n_shortenings += 1
            for j in range(self.dim):
                walk.move[j] /= 3
            if walk.n_shortenings == MAX_SHORTENINGS:
                self.judge(walk, 0)

    cdef void take_slopes(self, Walk *walk, const double *slopes) noexcept:
        cdef Py_ssize_t c, j
        cdef double length
        for c in range(self.rows):
            length = 0
            for j in range(self.dim):
                walk.slopes[c * self.dim + j] = slopes[c * self.dim + j]
                length = hypot(length, slopes[c * self.dim + j])
            walk.scales[c] = length if length else 1
        walk.has_own_slopes = True

    cdef void plan_step(self, Walk *walk) noexcept:
        cdef Py_ssize_t j
        self.linearise(walk, False)
        walk.is_consistent = self.solver.solve()
        walk.length = 0
        for j in range(self.dim):
            walk.length = max(walk.length, fabs(self.solver.step[j]))
            walk.move[j] = 0 if self.whole[j] else self.solver.step[j] * walk.width[j]
        walk.need, walk.n_shortenings = AFTER_STEP, 0
        if not walk.length:
            self.judge(walk, 0)

    cdef void judge(self, Walk *walk, double gain) noexcept:
        """After a step that removed this share of the violation: end, or go on, and how."""
        cdef Py_ssize_t c
        cdef double violation, rounding
        cdef bint is_met = True, is_exact = True, is_close = True
        for c in range(self.rows):
            violation, rounding = self.violation(walk.excess, c), self.rounding(walk, c)
            is_exact &= violation <= 2 * rounding
            is_close &= violation <= 100 * rounding
            if self.is_equality[c]:
                is_met &= violation <= 8 * rounding + EQUALITY_TOLERANCE * self.real_slope(walk, c)
            else:  # inequalities that leave no room between them amount to an equality
                is_met &= violation <= (0 if walk.is_consistent else 8 * rounding)
        # Slow progress by steps as short as the differences: those span a bend or a kink.
        cdef bint is_blurred = gain < 0.9 and not is_close and (
            0 < walk.length < 100 * walk.difference
            and walk.difference > FINEST_DIFFERENCE * (self.coarsest / DBL_EPSILON)
        )
        cdef bint is_tiny = 0 < walk.length < EQUALITY_TOLERANCE and walk.is_consistent
        cdef bint has_hope = is_close or is_blurred or is_tiny or gain > self.least_gain
        if is_blurred:
            walk.difference /= 1000
        if is_close or (is_tiny and not is_blurred and gain < 0.5):
            walk.depth *= 4
        walk.is_feasible = is_met
        walk.n_steps += 1
        if is_met and (is_exact or (gain < 0.5 and not is_blurred)):
            walk.need = NOWHERE
        elif not has_hope or walk.n_steps == MAX_STEPS:
            walk.must_jump = self.has_integers and not is_met
            walk.need = FOR_SLOPES if walk.must_jump else NOWHERE
            if walk.must_jump and walk.has_own_slopes:
                self.plan_jump(walk)
        elif walk.length > KEEP_SLOPES_WITHIN or (gain < 0.99 and not is_close):
            walk.need = FOR_SLOPES
        else:
            self.plan_step(walk)

    cdef void plan_jump(self, Walk *walk) noexcept:
        """Round Newton's step one integer at a time, the longest move first and never to 0."""
        cdef Py_ssize_t j, chosen
        cdef double longest, merit = self.merit(walk, walk.excess)
        walk.need = NOWHERE
        if walk.n_jumps == MAX_JUMPS or merit >= walk.merit_at_jump:
            return
        walk.n_jumps, walk.merit_at_jump = walk.n_jumps + 1, merit
        self.linearise(walk, True)
        for j in range(self.dim):
            walk.move[j] = 0
        while True:
            self.solver.solve()
            chosen, longest = -1, 1e-6
            for j in range(self.dim):
                if self.whole[j] and self.solver.lower[j] < self.solver.upper[j]:
                    if fabs(self.solver.step[j] * walk.width[j]) > longest:
                        chosen, longest = j, fabs(self.solver.step[j] * walk.width[j])
            if chosen < 0:
                return
            longest = max(rint(longest), <double> (walk.need == NOWHERE))
            walk.move[chosen] = copysign(longest, self.solver.step[chosen])
            self.solver.lower[chosen] = walk.move[chosen] / walk.width[chosen]
            self.solver.upper[chosen] = self.solver.lower[chosen]
            walk.need = AFTER_JUMP

    cdef void linearise(self, Walk *walk, bint with_integers) noexcept:
        cdef Py_ssize_t c, j
        cdef double slope, length, excess
        for j in range(self.dim):
            self.solver.lower[j] = (self.low[j] - walk.point[self.free[j]]) / walk.width[j]
            self.solver.upper[j] = (self.high[j] - walk.point[self.free[j]]) / walk.width[j]
        for c in range(self.rows):
            length, excess = 0, walk.excess[c]
            for j in range(self.dim):
                slope = walk.slopes[c * self.dim + j] * (with_integers or not self.whole[j])
                self.solver.normals[c, j] = slope = slope / walk.scales[c]
                length += slope * slope
            if not length:  # no step helps such a row
                self.solver.limits[c] = 0
                continue
            if not (with_integers or self.is_equality[c]):
                excess += walk.depth * self.rounding(walk, c)
            length = sqrt(length)
            for j in range(self.dim):
                self.solver.normals[c, j] /= length
            self.solver.limits[c] = -excess / walk.scales[c] / length

    cdef void go(self, Walk *walk, const double *point, const double *excess) noexcept:
        cdef Py_ssize_t i
        for i in range(self.n_variables):
            walk.point[i] = point[i]
        for i in range(self.rows):
            walk.excess[i] = excess[i]
        walk.has_own_slopes = False

    cdef double rounding(self, Walk *walk, Py_ssize_t c) noexcept:
        """What rounding the point can do to row c.

        Near the origin, a hundredth of the span stands in for the constants in the constraint.
        """
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.dim):
            total += fabs(walk.slopes[c * self.dim + j]) * (
                fabs(walk.point[self.free[j]]) / walk.width[j] + 0.01
            )
        return self.epsilon[c] * total + self.grain[c]

    cdef double real_slope(self, Walk *walk, Py_ssize_t c) noexcept:
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.dim):
            total += 0 if self.whole[j] else fabs(walk.slopes[c * self.dim + j])
        return total

    cdef double merit(self, Walk *walk, const double *excess) noexcept:
        """About the distance to the feasible set, whatever the units of each constraint."""
        cdef Py_ssize_t c
        cdef double total = 0
        for c in range(self.rows):
            total = hypot(total, self.violation(excess, c) / walk.scales[c])
        return total

    cdef inline double violation(self, const double *excess, Py_ssize_t c) noexcept:
        return fabs(excess[c]) if self.is_equality[c] else max(excess[c], 0)

    cdef inline double clip(self, Py_ssize_t j, double x) noexcept:
        return min(x, self.high[j]) if x > self.low[j] else self.low[j]
