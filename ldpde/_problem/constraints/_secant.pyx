"""Moves points on to the feasible set along predicted normals, without measuring any slope.

Each row's normal n at the start is predicted as A u + b, where u is the start in the unit box, and
stays fixed. Only the row's steepness along it is learnt, from the last two excesses, as in the
secant method. Each trial is the point nearest to the start that meets all rows as they are then
linearised. The end is therefore the start less a combination of its normals, on the border of
their rows, whichever trials led there: a smooth function of the start.

A far point's straight line may miss the set. So where a trial is still outside and the predicted
normals have turned much, that trial becomes the start. A point that does not arrive soon is left as
it was, for Newton's method.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, hypot, sqrt

from ldpde._problem.constraints._least_step cimport LeastStep

cdef int MAX_STARTS = 50  # of one walk
cdef int MAX_TRIALS = 16  # from each start
cdef int MAX_SHORTENINGS = 10  # of a trial, each by half
cdef double LEAST_COSINE = 0.98  # of a normal's turn, below which a walk starts afresh
cdef double ARRIVED = 8  # roundings of the point, within which the next trial would change nothing
cdef double LEAST_SINE = 0.05  # of a move's angle to a row: a flatter one shows only its curvature
cdef double LEAST_ROUNDINGS = 1e3  # in a move's length: a shorter one shows only noise
cdef double MAX_CHANGE = 10  # of the steepness, as a factor, in one trial


cdef struct Walk:
    double *start
    double *point
    double *excess
    double *normals  # rows x dim, each of length 1
    double *steepness
    double depth  # inequalities are aimed this many roundings inside their border
    int n_starts, n_trials


cdef class Secant:
    cdef Py_ssize_t rows, dim, n_variables
    cdef const Py_ssize_t[::1] free
    cdef const double[::1] origin, width, low, high
    cdef const double[:, :, ::1] coefficients
    cdef const unsigned char[::1] is_equality
    cdef double[::1] unit, normal
    cdef LeastStep solver

    def __init__(self, bounds, reach, is_equality, coefficients):
        """`coefficients` is (rows, dim, dim + 1): each row's A, with its b as a last column."""
        self.free = free = np.flatnonzero(bounds[:, 0] < bounds[:, 1])
        self.origin, self.width = bounds[free, 0], np.ptp(bounds[free], axis=1)
        self.low, self.high = reach[free].T.copy()
        self.coefficients = np.ascontiguousarray(coefficients)
        self.is_equality = is_equality.astype(np.uint8)
        self.rows, self.dim, self.n_variables = len(is_equality), len(free), len(bounds)
        self.unit, self.normal = np.empty((2, self.dim))
        self.solver = LeastStep(is_equality, self.dim)

    def project(self, slopes, points, excess):
        """Move the `points` that it can, and renew their `excess`, in place. Returns which."""
        cdef Py_ssize_t p, i, n = len(points), rows = self.rows
        arrived, ends, end_excess = np.zeros(n, dtype=bool), points.copy(), excess.copy()
        trials = points.copy()
        cdef double[:, ::1] starts = points.copy(), x = ends, g = end_excess, next_x = trials
        cdef double[:, ::1] scratch = np.empty((n, rows * (self.dim + 1)))
        cdef const double[:, ::1] answers
        cdef unsigned char[::1] has_arrived = arrived.view(np.uint8)
        cdef unsigned char[::1] memory = np.zeros((n + 1) * sizeof(Walk), dtype=np.uint8)
        cdef Walk *walks = <Walk *> &memory[0]
        cdef list going = [], waiting
        for p in range(n):
            walks[p].start, walks[p].point, walks[p].excess = &starts[p, 0], &x[p, 0], &g[p, 0]
            walks[p].steepness, walks[p].normals = &scratch[p, 0], &scratch[p, rows]
            walks[p].depth = 2
            if self.is_outside(&walks[p]) and self.set_out(&walks[p]):
                if self.plan(&walks[p], &next_x[p, 0]):
                    going.append(p)
        while going:
            answers = slopes.excess(trials[going])
            waiting, going = going, []
            for i, p in enumerate(waiting):
                if not self.go(&walks[p], &next_x[p, 0], &answers[i, 0]):
                    continue
                if self.has_turned(&walks[p]) and not self.set_out(&walks[p]):
                    continue
                if not self.plan(&walks[p], &next_x[p, 0]):
                    continue
                has_arrived[p] = self.judge(&walks[p], &next_x[p, 0])
                if not has_arrived[p] and walks[p].n_trials < MAX_TRIALS:
                    going.append(p)
        points[arrived], excess[arrived] = ends[arrived], end_excess[arrived]
        return arrived

    cdef inline bint is_violated(self, Walk *walk, Py_ssize_t c) noexcept:
        return walk.excess[c] > 0 or (self.is_equality[c] and walk.excess[c] < 0)

    cdef bint is_outside(self, Walk *walk) noexcept:
        cdef Py_ssize_t c
        for c in range(self.rows):
            if self.is_violated(walk, c):
                return True
        return False

    cdef double predict(self, const double *point, Py_ssize_t c) noexcept:
        """Put the unit normal of row c in `normal`, and return the slope's length."""
        cdef Py_ssize_t i, j
        cdef double slope, length = 0
        for j in range(self.dim):
            self.unit[j] = (point[self.free[j]] - self.origin[j]) / self.width[j]
        for i in range(self.dim):
            slope = self.coefficients[c, i, self.dim]
            for j in range(self.dim):
                slope += self.coefficients[c, i, j] * self.unit[j]
            self.normal[i] = slope
            length = hypot(length, slope)
        for i in range(self.dim):
            self.normal[i] /= length
        return length

    cdef bint set_out(self, Walk *walk) noexcept:
        """Start from the present point. Returns whether each row has a normal and an excess."""
        cdef Py_ssize_t c, j
        walk.n_starts, walk.n_trials = walk.n_starts + 1, 0
        if walk.n_starts > MAX_STARTS:
            return False
        for j in range(self.n_variables):
            walk.start[j] = walk.point[j]
        for c in range(self.rows):
            walk.steepness[c] = self.predict(walk.point, c)
            if not (walk.steepness[c] > 0 and fabs(walk.excess[c]) < INFINITY):
                return False
            for j in range(self.dim):
                walk.normals[c * self.dim + j] = self.normal[j]
        return True

    cdef double cosine(self, Walk *walk, Py_ssize_t c, const double *point) noexcept:
        """Between the normal that row c is following, and the one predicted at `point`."""
        cdef Py_ssize_t j
        cdef double total = 0
        self.predict(point, c)
        for j in range(self.dim):
            total += self.normal[j] * walk.normals[c * self.dim + j]
        return total

    cdef bint has_turned(self, Walk *walk) noexcept:
        cdef Py_ssize_t c
        for c in range(self.rows):
            if self.is_violated(walk, c) and self.cosine(walk, c, walk.point) < LEAST_COSINE:
                return True
        return False

    cdef bint plan(self, Walk *walk, double *trial) noexcept:
        """Write the next trial, short of where a normal would point back. Returns whether any."""
        cdef Py_ssize_t c, _attempt
        cdef bint overshoots
        for _attempt in range(MAX_SHORTENINGS):
            if not self.solve(walk, trial):
                return False
            overshoots = False
            for c in range(self.rows):
                if self.is_violated(walk, c) and self.cosine(walk, c, trial) <= 0:
                    walk.steepness[c] *= 2
                    overshoots = True
            if not overshoots:
                return True
        return False

    cdef bint solve(self, Walk *walk, double *trial) noexcept:
        """Returns whether the linearised rows can be met."""
        cdef Py_ssize_t c, j, v
        cdef double limit, margin = walk.depth * self.rounding(walk)
        for j in range(self.dim):
            self.solver.lower[j] = (self.low[j] - walk.start[self.free[j]]) / self.width[j]
            self.solver.upper[j] = (self.high[j] - walk.start[self.free[j]]) / self.width[j]
        for c in range(self.rows):
            limit = self.along(walk, c, walk.start, walk.point) - walk.excess[c] / walk.steepness[c]
            self.solver.limits[c] = limit if self.is_equality[c] else limit - margin
            for j in range(self.dim):
                self.solver.normals[c, j] = walk.normals[c * self.dim + j]
        if not self.solver.solve():
            return False
        for j in range(self.dim):
            v = self.free[j]
            trial[v] = walk.start[v] + self.solver.step[j] * self.width[j]
            trial[v] = min(max(trial[v], self.low[j]), self.high[j])
        return True

    cdef bint go(self, Walk *walk, const double *trial, const double *excess) noexcept:
        """Move to the trial and learn from it. Returns whether there is hope."""
        cdef Py_ssize_t c, v
        cdef double advance, steepness, length = self.distance(walk.point, trial)
        cdef double least = max(LEAST_SINE * length, LEAST_ROUNDINGS * self.rounding(walk))
        for c in range(self.rows):
            if not fabs(excess[c]) < INFINITY:
                return False
            advance = self.along(walk, c, walk.point, trial)
            if fabs(advance) > least:
                steepness = (excess[c] - walk.excess[c]) / advance
                if steepness > 0:
                    steepness = min(steepness, walk.steepness[c] * MAX_CHANGE)
                    walk.steepness[c] = max(steepness, walk.steepness[c] / MAX_CHANGE)
                elif excess[c] > 0:  # the line has passed the feasible set by
                    return False
            walk.excess[c] = excess[c]
        for v in range(self.n_variables):
            walk.point[v] = trial[v]
        walk.n_trials += 1
        return True

    cdef bint judge(self, Walk *walk, double *trial) noexcept:
        """Whether the walk has arrived. If only rounding keeps it outside, it aims deeper."""
        cdef Py_ssize_t c
        cdef double rounding = self.rounding(walk)
        if self.distance(walk.point, trial) > (ARRIVED + walk.depth) * rounding:
            return False
        for c in range(self.rows):
            if self.is_equality[c]:
                if fabs(walk.excess[c]) > ARRIVED * rounding * walk.steepness[c]:
                    return False
            elif walk.excess[c] > 0:
                walk.depth *= 2
                return False
        return True

    cdef double along(self, Walk *walk, Py_ssize_t c, const double *a, const double *b) noexcept:
        """How far b lies beyond a, along the normal of row c."""
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.dim):
            total += (
                walk.normals[c * self.dim + j] * (b[self.free[j]] - a[self.free[j]]) / self.width[j]
            )
        return total

    cdef double distance(self, const double *a, const double *b) noexcept:
        cdef Py_ssize_t j
        cdef double offset, total = 0
        for j in range(self.dim):
            offset = (b[self.free[j]] - a[self.free[j]]) / self.width[j]
            total += offset * offset
        return sqrt(total)

    cdef double rounding(self, Walk *walk) noexcept:
        """How far rounding can move a trial, which is a sum of the start and a step."""
        cdef Py_ssize_t j
        cdef double size, total = 0
        for j in range(self.dim):
            size = max(fabs(walk.point[self.free[j]]), fabs(walk.start[self.free[j]]))
            total += (size / self.width[j]) ** 2
        return DBL_EPSILON * (sqrt(total) + 0.01)
