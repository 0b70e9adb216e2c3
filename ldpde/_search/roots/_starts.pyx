"""Starts that follow from the roots found. They reach the basins that a sample misses.

They take their scale from those roots, so they enter clusters of any size. There are four kinds:

- *beside* a root, just beyond the reach of its linear model, where it changes most slowly;
- *among* a root and some of its neighbours, evenly or evenly in the logarithm;
- at a + (b - c), the next root of a periodic or symmetric system;
- at a root with one variable redrawn, since loosely coupled roots share most of their variables.

Each kind is drawn in proportion to the share of its starts that have led to new roots.
"""

import numpy as np

from libc.math cimport M_PI, cos, fabs, fmax, fmin, log, pow, sqrt
from libc.string cimport memcpy

from ldpde._bitgen cimport bitgen_of, bitgen_t, draw_index, draw_uniform
from ldpde._local.roots._system cimport clipped, numbers, own_size, wrapped
from ldpde._search.roots._archive cimport KnownRoots

cdef enum:
    BESIDE, AMONG, DIFFERENCE, REDRAWN, N_KINDS

cdef double LEAST_YIELD = 0.1  # of a kind, so that none dies out
cdef int N_CANDIDATES = 8  # the least used of so many roots is taken: its neighbours are hard too
cdef int DEPARTURE_COST = 3  # a start from a root counts as this many arrivals at it
cdef double NEAREST_BESIDE = 0.7  # in units of the model's reach
cdef double FURTHEST_BESIDE = 3.5  # the same
cdef double OVERHANG = 0.05  # how far outside the box a difference may lead
cdef double REDRAWN_REACH = 10  # times the extent of the roots, within which a variable is redrawn
cdef double AMONG_MARGIN = 0.25  # of the neighbours' extent, on each side
cdef double DECADES = 8  # over which a distance from 0 or from a singular root is drawn


cdef class NearRootStarts:
    cdef KnownRoots known
    cdef object bit_generator
    cdef bitgen_t *bits
    cdef Py_ssize_t n
    cdef double[N_KINDS] n_tried, n_found
    cdef double[::1] x, extent, gaps
    cdef Py_ssize_t[::1] group

    def __init__(self, KnownRoots known not None, bit_generator):
        self.known, self.n = known, known.system.dim
        self.bit_generator, self.bits = bit_generator, bitgen_of(bit_generator)
        self.x, self.extent = np.zeros((2, self.n))
        self.gaps, self.group = np.zeros(4 * self.n + 4), np.zeros(4 * self.n + 4, dtype=np.intp)

    def draw(self):
        """The kind, the point, its sizes and a first radius; None while no root is known."""
        cdef Py_ssize_t index
        cdef int kind = BESIDE
        if not self.known.sources:
            return None
        while True:
            kind, index = self.choose_kind(), self.neglected_root()
            self.n_tried[kind] += 1
            root = self.known.roots[index]
            memcpy(&self.x[0], &self.known.places[index, 0], self.n * sizeof(double))
            if kind == BESIDE:
                self.move_beside(root)
            elif kind == AMONG:
                self.move_among(index)
            elif kind == REDRAWN:
                self.redraw_variable()
            elif not self.move_by_difference(index):
                continue
            root.n_uses += DEPARTURE_COST
            return self.finish(kind, root)

    def note_find(self, int kind):
        if 0 <= kind < N_KINDS:
            self.n_found[kind] += 1

    cdef int choose_kind(self) noexcept:
        cdef double[N_KINDS] shares
        cdef double total = 0
        cdef int kind
        cdef Py_ssize_t n_roots = len(self.known.sources)
        for kind in range(N_KINDS):
            shares[kind] = (1 + 4 * self.n_found[kind]) / (4 + self.n_tried[kind])
            shares[kind] = fmax(shares[kind], LEAST_YIELD)
        shares[AMONG] *= n_roots >= 2
        shares[DIFFERENCE] *= n_roots >= 3
        shares[REDRAWN] *= self.n >= 2
        for kind in range(N_KINDS):
            total += shares[kind]
        total *= draw_uniform(self.bits)
        for kind in range(N_KINDS):
            total -= shares[kind]
            if total < 0:
                return kind
        return BESIDE

    cdef Py_ssize_t any_root(self) except -1:
        return self.known.sources[draw_index(self.bits, len(self.known.sources))]

    cdef Py_ssize_t neglected_root(self) except -1:
        cdef Py_ssize_t index, n_uses, least = -1, chosen = 0
        for _ in range(N_CANDIDATES):
            index = self.any_root()
            n_uses = self.known.roots[index].n_uses
            if least < 0 or n_uses < least:
                chosen, least = index, n_uses
        return chosen

    cdef tuple finish(self, int kind, root):
        """`extent` is how far the first step may go in each variable."""
        cdef Py_ssize_t j
        point, sizes = np.empty(self.n), np.empty(self.n)
        cdef double *x = numbers(point, self.n)
        cdef double *scale = numbers(sizes, self.n)
        cdef const double *at_root = numbers(root.sizes, self.n)
        cdef double own, reach = 0
        for j in range(self.n):
            x[j] = clipped(self.known.system, j, self.x[j])
            own = own_size(self.known.system, j, x[j])
            scale[j] = fmax(own, 1e-3 * at_root[j]) if kind == AMONG else fmax(own, at_root[j])
            if kind == REDRAWN and self.extent[j] and own:
                scale[j] = own
            reach += (self.extent[j] / scale[j]) ** 2
        return kind, point, sizes, fmin(sqrt(reach), 2)

    cdef int move_beside(self, root) except -1:
        cdef Py_ssize_t i, j, n = self.n
        cdef const double *sizes = numbers(root.sizes, n)
        cdef const double *axes
        cdef double draw, distance, total = 0
        model = root.model
        if model is None:
            distance = 0.1 * pow(10, -DECADES * draw_uniform(self.bits))
            for j in range(n):
                self.extent[j] = self.normal() * self.known.extent[j] * distance / sqrt(n)
        else:
            axes = numbers(model.axes, n * n)
            self.extent[:] = 0
            for i in range(n):
                draw = self.normal()
                for j in range(n):
                    self.extent[j] += axes[j * n + i] * draw
            for j in range(n):
                total += self.extent[j] ** 2
            distance = model.reach * self.log_uniform(NEAREST_BESIDE, FURTHEST_BESIDE)
            for j in range(n):
                self.extent[j] *= sizes[j] * distance / sqrt(total)
        for j in range(n):
            self.x[j] += self.extent[j]
            self.extent[j] /= 2
        return 0

    cdef int move_among(self, Py_ssize_t index) except -1:
        cdef Py_ssize_t i, j
        cdef Py_ssize_t count = self.gather(index, <Py_ssize_t> self.log_uniform(2, 4 * self.n + 5))
        cdef bint is_logarithmic = draw_uniform(self.bits) < 0.5
        cdef double low, high, share, origin
        for j in range(self.n):
            origin = self.known.system.origin[j]
            low = high = self.x[j] - origin
            for i in range(count):
                share = self.x[j] - origin + self.gap(self.group[i], index, j)
                low, high = fmin(low, share), fmax(high, share)
            share = (1 + 2 * AMONG_MARGIN) * draw_uniform(self.bits) - AMONG_MARGIN
            if is_logarithmic and low * high > 0:
                self.x[j] = origin + low * pow(high / low, share)
                self.extent[j] = fmin(high - low, 2 * fabs(self.x[j] - origin)) / 4
            else:
                self.x[j], self.extent[j] = origin + low + (high - low) * share, (high - low) / 4
        return 0

    cdef int move_by_difference(self, Py_ssize_t index) except -1:
        """Say whether the point is worth a descent: in the box, and not at a known root."""
        cdef Py_ssize_t j, count = self.gather(index, 2 * self.n + 2)
        cdef Py_ssize_t b = self.group[draw_index(self.bits, count)]
        cdef Py_ssize_t c = self.group[draw_index(self.bits, count)]
        cdef const double *sizes = &self.known.extent[0]
        cdef double squared = 0
        for j in range(self.n):
            self.x[j] += self.gap(b, c, j)
            self.extent[j] = self.gap(b, c, j) / 3
            squared += (self.gap(b, c, j) / sizes[j]) ** 2
            if fabs(self.x[j] - clipped(self.known.system, j, self.x[j])) > OVERHANG:
                return False
        index = self.known.nearest_index(&self.x[0], sizes)
        return self.known.squared_distance(index, &self.x[0], sizes) > 0.01 * squared > 0

    cdef int redraw_variable(self) except -1:
        """Anywhere, over the decades, far nearer to 0, or about as large as at another root."""
        cdef Py_ssize_t j = draw_index(self.bits, self.n), choice = draw_index(self.bits, 4)
        cdef double origin = self.known.system.origin[j]
        cdef double reach = REDRAWN_REACH * self.known.extent[j]
        cdef double low = clipped(self.known.system, j, origin - reach)
        cdef double high = clipped(self.known.system, j, origin + reach)
        cdef double drawn = low + (high - low) * draw_uniform(self.bits) - origin
        if choice == 1:
            drawn *= pow(10, -DECADES / 2 * draw_uniform(self.bits))
        elif choice == 2:
            drawn = (self.x[j] - origin) * pow(10, -DECADES * draw_uniform(self.bits))
        elif choice == 3:
            drawn = (self.known.places[self.any_root(), j] - origin) * self.log_uniform(0.3, 3)
        self.extent[:] = 0
        self.extent[j] = fmax(fabs(origin + drawn - self.x[j]), fabs(drawn)) / 3
        self.x[j] = origin + drawn
        return 0

    cdef Py_ssize_t gather(self, Py_ssize_t index, Py_ssize_t wanted) except -1:
        """Put the nearest roots in `group`, this one included, and return how many there are."""
        cdef Py_ssize_t other, place, count = 0
        cdef double squared
        cdef const double *x = &self.known.places[index, 0]
        wanted = min(wanted, len(self.group))
        for other in self.known.sources:
            squared = self.known.squared_distance(other, x, &self.known.extent[0])
            if count == wanted and squared >= self.gaps[count - 1]:
                continue
            count += count < wanted
            place = count - 1
            while place and self.gaps[place - 1] > squared:
                self.gaps[place], self.group[place] = self.gaps[place - 1], self.group[place - 1]
                place -= 1
            self.gaps[place], self.group[place] = squared, other
        return count

    cdef double gap(self, Py_ssize_t a, Py_ssize_t b, Py_ssize_t j) noexcept:
        cdef double difference = self.known.places[a, j] - self.known.places[b, j]
        return wrapped(difference, self.known.system.period[j])

    cdef double log_uniform(self, double low, double high) noexcept:
        return low * pow(high / low, draw_uniform(self.bits))

    cdef double normal(self) noexcept:
        cdef double radius = sqrt(-2 * log(1 - draw_uniform(self.bits)))
        return radius * cos(2 * M_PI * draw_uniform(self.bits))
