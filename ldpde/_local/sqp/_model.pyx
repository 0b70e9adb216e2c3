"""The model of one SQP iteration: a quadratic for f, and a plane for each row of the constraints.

A point's *levels* are f's value and then each row's excess, and its slopes have a row for each
level. Steps are measured in shares of each variable's size, and rows by their distance in those
units, so that no constraint's own scale matters. Where the planes cannot all be met within the
trust region, the model is *restoring*: it sets f aside, and steps toward the feasible set.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, hypot

from ldpde._local.sqp._quadratic cimport QuadraticProgram
from ldpde._problem.constraints._least_step cimport LeastStep

cdef double LEAST_MAGNITUDE = 0.01  # of its size, that a variable counts as: constants hide at 0
cdef double INSIDE = 2  # roundings: an inequality is aimed so far inside its border
cdef double EXACT = 8  # roundings: a row that is missed by no more is met as well as it can be
cdef double FARTHEST = 1e7  # radii, at which the model's free minimum may lie
cdef double JITTER = 1e-14  # of the Hessian's diagonal, which keeps it positive despite rounding
cdef double WEIGHT = 1.5  # times its multiplier: the least weight of a row in the merit
cdef double HEAVIEST = 10  # times that, or times f's slope over the row's: the greatest weight
cdef double BESIDE_A_BOUND = 1e-12  # of a step: a variable that ends nearer to a bound is put on it
cdef double ON_A_BOUND = 1e-17  # the same, of its size
cdef double SHY = 0.9  # of the way to a bound on which there may be no value: the longest step
cdef double SHORT = 0.25  # a step that leaves this share of the way to a border has fallen short
cdef double AT_THE_RADIUS = 0.999  # a step of this share of the radius was cut short by it


cdef class Model:
    """The first `n_hard` rows are met at the point, and stay so. `noise` is relative, by level."""

    cdef readonly object point, levels, slopes, sizes
    cdef readonly object multipliers, lengths, magnitudes, roundings, goal, is_active
    cdef readonly bint is_restoring, is_cut_short, has_room
    cdef readonly double gain, length, residual
    cdef double[::1] x, level, size, multiplier, norm, magnitude, rounding, weight, aim, target
    cdef double[:, ::1] slope, secant
    cdef const double[::1] low, high, offset, limit_size, noise
    cdef const unsigned char[::1] is_equality
    cdef unsigned char[::1] active, is_shy
    cdef Py_ssize_t rows, dim, n_hard
    cdef double blur, depth
    cdef object last_trial, last_levels
    cdef QuadraticProgram program
    cdef LeastStep least_step

    def __init__(self, space, is_equality, Py_ssize_t n_hard, limit_sizes, noise):
        self.low, self.high, self.offset = np.array([space.low, space.high, space.offset])
        self.is_equality, self.n_hard = np.array(is_equality, dtype=np.uint8), n_hard
        self.rows, self.dim = len(is_equality), space.dim
        self.limit_size, self.noise = np.append(0.0, limit_sizes), noise
        self.multipliers, self.lengths, self.magnitudes, self.roundings = np.zeros(
            (4, 1 + self.rows)
        )
        self.multiplier, self.norm = self.multipliers, self.lengths
        self.magnitude, self.rounding = self.magnitudes, self.roundings
        self.weight, self.target = np.zeros((2, 1 + self.rows))
        self.is_active = np.zeros(self.rows + self.dim, dtype=bool)
        self.active, self.is_shy = self.is_active.view(np.uint8), np.zeros(self.dim, dtype=np.uint8)
        self.multiplier[0], self.has_room = 1, True
        self.program = QuadraticProgram(self.rows, self.dim)

    def place(self, point, levels, slopes, sizes, double blur):
        """`blur` is the relative error of the slopes."""
        cdef Py_ssize_t i, j
        self.point, self.levels, self.slopes, self.sizes = point, levels, slopes, sizes
        self.x, self.level, self.slope, self.size = point, levels, slopes, sizes
        self.blur = blur
        for i in range(1 + self.rows):
            self.norm[i], self.magnitude[i] = 0, fabs(self.level[i]) + self.limit_size[i]
            for j in range(self.dim):
                self.norm[i] = hypot(self.norm[i], self.slope[i, j] * self.size[j])
                self.magnitude[i] += fabs(self.slope[i, j]) * (
                    fabs(self.x[j]) + self.offset[j] + LEAST_MAGNITUDE * self.size[j]
                )
            self.rounding[i] = self.noise[i] * self.magnitude[i]

    def plan(self, const double[:, ::1] hessian, double radius):
        """Choose the `goal`, and say what `gain` in merit it promises. No Hessian: only restore."""
        cdef Py_ssize_t i, j
        cdef double[::1] step = self.program.step
        cdef double product
        self.load(self.slope, self.x, radius)
        for i in range(self.rows):
            self.demand(i, self.level[1 + i], self.border(i), self.is_equality[i])
            self.program.slacks[i] = 2 * INSIDE * self.rounding[1 + i] / (self.norm[1 + i] or 1)
        self.is_restoring = hessian is None or not (
            self.minimize(hessian, radius) or (self.relax() and self.minimize(hessian, radius))
        )
        if self.is_restoring:
            self.restore()
        self.aim = self.goal = self.moved(self.x)
        self.length = self.gain = self.residual = 0
        for j in range(self.dim):
            self.length = max(self.length, fabs(step[j]))
            self.active[self.rows + j] = not self.low[j] < self.aim[j] < self.high[j]
        self.is_cut_short = self.length >= AT_THE_RADIUS * radius
        for i in range(1 + self.rows):
            self.target[i] = self.level[i]
            for j in range(self.dim):
                self.target[i] += self.slope[i, j] * (self.aim[j] - self.x[j])
        for i in range(0 if self.is_restoring else self.dim):
            product = 0
            for j in range(self.dim):
                product += hessian[i, j] * step[j]
            self.residual = hypot(self.residual, product)
            self.gain -= step[i] * (product / 2 + self.slope[0, i] * self.size[i])
        self.gain += self.penalty(self.level) - self.is_restoring * self.penalty(self.target)
        self.secant, self.last_trial, self.last_levels = None, self.point, self.levels
        self.has_room, self.depth = True, 1

    def merit(self, const double[::1] levels):
        """f plus the weighted violations; while restoring, the distance from the feasible set."""
        return self.penalty(levels) + (0 if self.is_restoring else levels[0])

    def shun_bounds(self, const double[::1] trial):
        """Keep off the bounds to which a trial without a value has gone. Returns whether any."""
        cdef Py_ssize_t j
        cdef bint has_changed = False
        for j in range(self.dim):
            if trial[j] != self.x[j] and not (self.low[j] < trial[j] < self.high[j]):
                has_changed |= not self.is_shy[j]
                self.is_shy[j] = True
        return has_changed

    def has_fallen_short(self, const double[::1] levels):
        """Whether a row that has stopped the step is still far inside at its end."""
        cdef Py_ssize_t i
        for i in range(self.rows):
            if self.active[i] and not self.is_equality[i] and self.multiplier[1 + i] > 0:
                if levels[1 + i] < SHORT * self.level[1 + i] < -self.blur * self.norm[1 + i]:
                    return True
        return False

    def distance(self, const double[::1] levels, Py_ssize_t n_rows):
        """How far the first rows are from being met, by the worst of them."""
        cdef Py_ssize_t i
        cdef double worst = 0
        for i in range(n_rows):
            if not self.meets(i, levels[1 + i]):
                worst = max(worst, fabs(levels[1 + i]) / self.norm[1 + i])
        return worst

    def correct(self, trial, levels):
        """A trial moved, by Broyden's method, to where the planes' promise for the rows holds.

        `levels` may end after the hard rows. None if no move seems to help.
        """
        cdef Py_ssize_t i, j, n_known = len(levels) - 1
        cdef const double[::1] found = levels
        cdef double[::1] point = trial
        cdef double level, target
        cdef bint is_held
        self.update_secant(point, found)
        self.last_trial, self.last_levels = trial, levels
        for i in range(n_known):
            level = 0 if self.is_equality[i] else found[1 + i]
            if 0 < level < EXACT * self.depth * self.rounding[1 + i]:
                self.depth *= 4  # the row is rounded more coarsely than it seems
                break
        for attempt in range(3):  # the active constraints held; let go; and with no room inside
            self.load(self.secant, point, INFINITY)
            for i in range(self.rows):
                level = found[1 + i] if i < n_known else self.target[1 + i]
                target = self.target[1 + i] if self.is_restoring and i >= self.n_hard else 0
                if not self.is_equality[i] and target <= 0:
                    target = self.border(i) * self.depth * (attempt < 2)
                    target = max(target, level) if level <= 0 else target
                is_held = self.is_equality[i] or (self.active[i] and not attempt)
                self.demand(i, level, target, is_held)
                self.program.slacks[i] = self.rounding[1 + i] / (self.norm[1 + i] or 1)
                self.program.slacks[i] *= EXACT / 2 if self.is_equality[i] or attempt == 2 else 1
            self.program.hessian[:, :] = 0
            for j in range(self.dim):
                self.program.gradient[j], self.program.hessian[j, j] = 0, 1
                if self.active[self.rows + j] and not attempt:
                    self.program.lower[j] = self.program.upper[j] = 0
            if self.program.solve():
                self.has_room = attempt < 2
                return self.moved(point)
        return None

    cdef void update_secant(self, const double[::1] point, const double[::1] found):
        cdef Py_ssize_t i, j
        cdef const double[::1] before = self.last_trial, found_before = self.last_levels
        cdef double miss, share, square = 0
        if self.secant is None:
            self.secant = self.slopes.copy()
            return
        for j in range(self.dim):
            square += ((point[j] - before[j]) / self.size[j]) ** 2
        for i in range(1, min(len(found), len(found_before)) if square > 0 else 0):
            miss = found[i] - found_before[i]
            for j in range(self.dim):
                miss -= self.secant[i, j] * (point[j] - before[j])
            if EXACT * self.depth * self.rounding[i] < fabs(miss) < INFINITY:
                for j in range(self.dim):
                    share = (point[j] - before[j]) / self.size[j]
                    self.secant[i, j] += miss * share / square / self.size[j]

    cdef bint minimize(self, const double[:, ::1] hessian, double radius) noexcept:
        """In units in which the largest of the gradient and the curvatures is 1."""
        cdef Py_ssize_t i, j
        cdef double unit = self.norm[0], least, most
        for j in range(self.dim):
            unit = max(unit, hessian[j, j])
        unit = unit or 1
        least = (self.norm[0] / unit or 1) / max(radius, 1) / FARTHEST
        for i in range(self.dim):
            self.program.gradient[i] = self.slope[0, i] * self.size[i] / unit
            for j in range(self.dim):
                self.program.hessian[i, j] = hessian[i, j] / unit
            self.program.hessian[i, i] += least + JITTER
        if not self.program.solve():
            return False
        for i in range(self.rows):
            self.active[i] = self.program.side[i] != 0 or self.is_equality[i]
            self.multiplier[1 + i] = self.program.multipliers[i] * unit / (self.norm[1 + i] or 1)
            least = WEIGHT * fabs(self.multiplier[1 + i])
            most = HEAVIEST * max(least, self.norm[0] / (self.norm[1 + i] or 1))
            self.weight[1 + i] = min(max(least, (least + self.weight[1 + i]) / 2), most)
        return True

    cdef bint relax(self) noexcept:
        """Let rows that are met but for rounding stay as they are: there may be no room inside."""
        cdef Py_ssize_t i
        cdef bint has_changed = False
        for i in range(self.rows):
            if fabs(self.level[1 + i]) <= EXACT * self.rounding[1 + i] or i < self.n_hard:
                if self.program.limits[i] < 0 or self.is_equality[i]:
                    self.program.limits[i], has_changed = 0, True
        return has_changed

    cdef void restore(self):
        """The shortest step that comes nearest to the soft rows."""
        cdef Py_ssize_t i, j
        if self.least_step is None:
            self.least_step = LeastStep(self.is_equality, self.dim)
            for i in range(self.n_hard):
                self.least_step.normals[i, self.dim + i] = 0
        for j in range(self.dim):
            self.least_step.lower[j] = self.program.lower[j]
            self.least_step.upper[j] = self.program.upper[j]
        for i in range(self.rows):
            self.least_step.limits[i], self.active[i] = self.program.limits[i], False
            if not self.norm[1 + i] or (i < self.n_hard and self.is_equality[i]):
                self.least_step.limits[i] = 0
            elif i < self.n_hard:
                self.least_step.limits[i] = max(self.program.limits[i], 0)
            for j in range(self.dim):
                self.least_step.normals[i, j] = self.program.normals[i, j]
        self.least_step.solve()
        for j in range(self.dim):
            self.program.step[j] = self.least_step.step[j]

    cdef void load(self, double[:, ::1] slopes, double[::1] point, double radius) noexcept:
        cdef Py_ssize_t i, j
        cdef double share
        self.program.blur = self.blur
        for j in range(self.dim):
            share = SHY if self.is_shy[j] else 1
            self.program.lower[j] = max(share * (self.low[j] - point[j]) / self.size[j], -radius)
            self.program.upper[j] = min(share * (self.high[j] - point[j]) / self.size[j], radius)
            for i in range(self.rows):
                self.program.normals[i, j] = slopes[1 + i, j] * self.size[j]
                self.program.normals[i, j] /= self.norm[1 + i] or 1

    cdef void demand(self, Py_ssize_t i, double level, double target, bint is_held) noexcept:
        self.program.limits[i] = (target - level) / (self.norm[1 + i] or 1)
        self.program.is_equality[i] = is_held

    cdef object moved(self, double[::1] point):
        """By the program's step. A variable that comes to a bound is exactly on it."""
        cdef Py_ssize_t j
        cdef double step, blur
        result = np.empty(self.dim)
        cdef double[::1] end = result
        for j in range(self.dim):
            step = self.program.step[j] * self.size[j]
            end[j], blur = point[j] + step, BESIDE_A_BOUND * fabs(step) + ON_A_BOUND * self.size[j]
            blur *= not self.is_shy[j]
            if end[j] <= self.low[j] + blur:
                end[j] = self.low[j]
            elif end[j] >= self.high[j] - blur:
                end[j] = self.high[j]
        return result

    cdef double penalty(self, const double[::1] levels) noexcept:
        cdef Py_ssize_t i
        cdef double violation, total = 0
        for i in range(self.n_hard, self.rows):
            violation = fabs(levels[1 + i]) if self.is_equality[i] else max(levels[1 + i], 0)
            if violation == INFINITY:
                return INFINITY
            if not self.is_restoring:
                total += self.weight[1 + i] * violation
            elif self.norm[1 + i]:
                total = hypot(total, violation / self.norm[1 + i])
        return total

    cdef inline double border(self, Py_ssize_t i) noexcept:
        return 0 if self.is_equality[i] else -INSIDE * self.rounding[1 + i]

    cdef inline bint meets(self, Py_ssize_t i, double excess) noexcept:
        """Inequalities that leave no room between them amount to equalities."""
        if self.is_equality[i]:
            excess = fabs(excess)
        elif self.has_room:
            return excess <= 0
        return excess <= EXACT * self.rounding[1 + i]
