"""Where a descent to a root stands: its point, residuals, slopes and weights.

This is the first of the layers of `Descent`, each of which adds one concern to the one before.
"""

import numpy as np

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport INFINITY, fabs, fmax, fmin, isfinite, sqrt
from libc.string cimport memcpy

from ldpde._local.roots._bounded_step cimport step_space
from ldpde._local.roots._system cimport EarlyEnd, System, clipped, numbers, resolution

MAX_STEPS = 600  # a descent that takes more has stalled
VANISHING = 1e-150  # residuals this small, far from converged, are a fading tail
cdef double NEGLIGIBLE = 1e-14  # of its size: a variable is not followed further until 0 was tried
MARGIN = 0.1  # of the way to a bound: what a patient step leaves of it at first
SHORTEST_DIFFERENCE = 64  # in units of the resolution

cdef object empty = np.empty


cdef class Position:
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

    cdef bint is_live(self) noexcept:
        return self.destination < 0 and not self.at_floor and self.n_steps < MAX_STEPS

    cdef void save(self) noexcept:
        memcpy(self.saved, self.x, 2 * (self.n + self.n_rows) * sizeof(double))

    cdef void jump_back(self) noexcept:
        memcpy(self.x, self.saved, 2 * (self.n + self.n_rows) * sizeof(double))
        self.measured_step = 0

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

    cdef double steepness(self, Py_ssize_t i) noexcept:
        """How much an equation changes as each variable moves by its size."""
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.n):
            total += fabs(self.slopes[i * self.n + j]) * self.scale[j]
        return total

    cdef double terms(self, Py_ssize_t i) noexcept:
        """How much an equation changes as each variable moves by its distance from 0."""
        cdef Py_ssize_t j
        cdef double magnitude, total = 0
        for j in range(self.n):
            magnitude = fabs(self.x[j] - self.system.zero[j])
            total += fabs(self.slopes[i * self.n + j]) * (magnitude if isfinite(magnitude) else 1)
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


cdef object copied(const double *values, Py_ssize_t count):
    result = empty(count)
    memcpy(numbers(result, count), values, count * sizeof(double))
    return result
