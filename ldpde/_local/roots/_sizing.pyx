"""The sizes in which a descent measures its variables, as they follow its point."""

from libc.math cimport INFINITY, fabs, fmax, fmin, isfinite, sqrt

from ldpde._local.roots._position cimport Position
from ldpde._local.roots._system cimport own_size, resolution

cdef double SHRINKING = 0.3  # of a size, with each Jacobian; faster traps variables that pass 0
cdef double IDLE = 0.03  # a variable with less than this share in every equation gets a larger size
cdef double WIDENING = 1e3  # the greatest factor on the size of such a variable, at first
MISFIT = 30  # a size that is off by this factor is renewed at once
cdef double STEADY = 1e-3  # a variable whose last step was this share of it is not bound for 0
cdef double FAR_OUT = 1e4  # in the user's units: from there, a power law is looked for at once


cdef class Sizing(Position):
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

    cdef bint is_far_out(self, Py_ssize_t j, double length) noexcept:
        cdef double usual = fmax(self.system.unit[j], self.system.offset[j])
        return length > FAR_OUT * usual and isfinite(self.system.zero[j])

    cdef bint has_far_variable(self) noexcept:
        cdef Py_ssize_t j
        for j in range(self.n):
            if self.is_far_out(j, fabs(self.x[j] - self.system.zero[j])):
                return True
        return False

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
