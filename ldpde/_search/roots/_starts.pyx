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
from ldpde._local.roots._system cimport numbers, wrapped
from ldpde._search.roots._archive cimport RootArchive

cdef enum:
    BESIDE, AMONG, DIFFERENCE, REDRAWN, N_KINDS

cdef double LEAST_YIELD = 0.1  # of a kind, so that none dies out
cdef int N_CANDIDATES = 8  # the least used of so many roots is taken: its neighbours are hard too
cdef int DEPARTURE_COST = 3  # a start from a root counts as this many arrivals at it
cdef double NEAREST_BESIDE = 0.7, FURTHEST_BESIDE = 3.5  # in units of the model's reach
cdef double AMONG_MARGIN = 0.25  # of the neighbours' extent, on each side
cdef double DECADES = 8  # over which a distance from 0 or from a singular root is drawn


cdef class NearRootStarts:
    cdef RootArchive archive
    cdef object bit_generator
    cdef bitgen_t *bits
    cdef Py_ssize_t n
    cdef double[N_KINDS] n_tried, n_found
    cdef double[::1] x, extent, gaps
    cdef Py_ssize_t[::1] group

    def __init__(self, RootArchive archive not None, bit_generator):
        self.archive, self.n = archive, archive.system.dim
        self.bit_generator, self.bits = bit_generator, bitgen_of(bit_generator)
        self.x, self.extent = np.zeros((2, self.n))
        self.gaps, self.group = np.zeros(4 * self.n + 4), np.zeros(4 * self.n + 4, dtype=np.intp)

    def draw(self):
        """The kind, the point, its sizes and a first radius; None while no root is known."""
        cdef Py_ssize_t index
        cdef int kind = BESIDE
        if not self.archive.sources:
            return None
        while True:
            kind, index = self.choose_kind(), self.neglected_root()
            self.n_tried[kind] += 1
            root = self.archive.roots[index]
            memcpy(&self.x[0], &self.archive.places[index, 0], self.n * sizeof(double))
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
        cdef Py_ssize_t n_roots = len(self.archive.sources)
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
        return self.archive.sources[draw_index(self.bits, len(self.archive.sources))]

    cdef Py_ssize_t neglected_root(self) except -1:
        cdef Py_ssize_t index, n_uses, least = -1, chosen = 0
        for _ in range(N_CANDIDATES):
            index = self.any_root()
            n_uses = self.archive.roots[index].n_uses
            if least < 0 or n_uses < least:
                chosen, least = index, n_uses
        return chosen

    cdef tuple finish(self, int kind, root):
        """`extent` is how far the first step may go in each variable."""
        cdef Py_ssize_t j
        point, sizes = np.empty(self.n), np.empty(self.n)
        cdef double *x = numbers(point, self.n)
        cdef double *scale = numbers(sizes, self.n)
        cdef const double *known = numbers(root.sizes, self.n)
        cdef double own, reach = 0, total = 0
        for j in range(self.n):
            x[j] = fmin(fmax(self.x[j], 0), 1)
            own = self.archive.system.own_size(j, x[j])
            scale[j] = fmax(own, 1e-3 * known[j]) if kind == AMONG else fmax(own, known[j])
            if kind == REDRAWN and self.extent[j] and own:
                scale[j] = own
            reach += self.extent[j] ** 2
            total += scale[j] ** 2
        return kind, point, sizes, fmin(sqrt(reach / total * self.n), 2)

    cdef int move_beside(self, root) except -1:
        cdef Py_ssize_t i, j, n = self.n
        cdef const double *sizes = numbers(root.sizes, n)
        cdef const double *axes
        cdef double draw, distance, total = 0
        model = root.model
        if model is None:
            distance = 0.1 * pow(10, -DECADES * draw_uniform(self.bits))
            for j in range(n):
                self.extent[j] = self.normal() * distance / sqrt(n)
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
            origin = self.archive.system.origin[j]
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
        cdef const double *ones = &self.archive.ones[0]
        cdef double squared = 0
        for j in range(self.n):
            self.x[j] += self.gap(b, c, j)
            self.extent[j] = self.gap(b, c, j) / 3
            squared += self.gap(b, c, j) ** 2
            if fabs(self.x[j] - 0.5) > 0.55:
                return False
        index = self.archive.nearest_index(&self.x[0], ones)
        return self.archive.squared_distance(index, &self.x[0], ones) > 0.01 * squared > 0

    cdef int redraw_variable(self) except -1:
        """Anywhere, over the decades, far nearer to 0, or about as large as at another root."""
        cdef Py_ssize_t j = draw_index(self.bits, self.n), choice = draw_index(self.bits, 4)
        cdef double origin = self.archive.system.origin[j]
        cdef double drawn = draw_uniform(self.bits) - origin
        if choice == 1:
            drawn *= pow(10, -DECADES / 2 * draw_uniform(self.bits))
        elif choice == 2:
            drawn = (self.x[j] - origin) * pow(10, -DECADES * draw_uniform(self.bits))
        elif choice == 3:
            drawn = (self.archive.places[self.any_root(), j] - origin) * self.log_uniform(0.3, 3)
        self.extent[:] = 0
        self.extent[j] = fmax(fabs(origin + drawn - self.x[j]), fabs(drawn)) / 3
        self.x[j] = origin + drawn
        return 0

    cdef Py_ssize_t gather(self, Py_ssize_t index, Py_ssize_t wanted) except -1:
        """Put the nearest roots in `group`, this one included, and return how many there are."""
        cdef Py_ssize_t other, place, count = 0
        cdef double squared
        cdef const double *x = &self.archive.places[index, 0]
        wanted = min(wanted, len(self.group))
        for other in self.archive.sources:
            squared = self.archive.squared_distance(other, x, &self.archive.ones[0])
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
        cdef double difference = self.archive.places[a, j] - self.archive.places[b, j]
        return wrapped(difference, self.archive.system.period[j])

    cdef double log_uniform(self, double low, double high) noexcept:
        return low * pow(high / low, draw_uniform(self.bits))

    cdef double normal(self) noexcept:
        cdef double radius = sqrt(-2 * log(1 - draw_uniform(self.bits)))
        return radius * cos(2 * M_PI * draw_uniform(self.bits))
