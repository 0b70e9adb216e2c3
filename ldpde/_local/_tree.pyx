"""A k-d tree that grows point by point."""

from libc.math cimport INFINITY, log2

import numpy as np


cdef class Tree:
    """Points are numbered as they are inserted. Each has a value: +inf once it is removed."""

    cdef readonly Py_ssize_t size
    cdef Py_ssize_t dim, root
    cdef double[:, ::1] points
    cdef Py_ssize_t[:, ::1] children
    cdef double[::1] values
    cdef double ceiling  # of the values that the present search accepts

    def __init__(self, Py_ssize_t dim):
        if dim < 1:
            raise ValueError("a tree needs a dimension")
        self.dim, self.root = dim, -1
        self.points = np.empty((16, dim))
        self.children = np.empty((16, 2), dtype=np.intp)
        self.values = np.empty(16)

    def insert(self, const double[:] point, double value=0):
        cdef Py_ssize_t a, node = self.size
        if point.shape[0] != self.dim:
            raise ValueError(f"expected {self.dim} coordinates, got {point.shape[0]}")
        if node == self.points.shape[0]:
            self.points = np.concatenate([self.points, self.points])
            self.children = np.concatenate([self.children, self.children])
            self.values = np.concatenate([self.values, self.values])
        for a in range(self.dim):
            self.points[node, a] = point[a]
        self.values[node] = value
        self.size += 1
        if self.link(node) > 16 + 6 * log2(self.size):
            self.rebalance()
        return node

    def remove(self, Py_ssize_t node):
        if not 0 <= node < self.size:
            raise IndexError(node)
        self.values[node] = INFINITY

    cdef Py_ssize_t link(self, Py_ssize_t node) noexcept nogil:
        """Hang a node under its parent, and return its depth."""
        cdef Py_ssize_t *place = &self.root
        cdef Py_ssize_t axis, depth = 0
        cdef bint side
        self.children[node, 0] = self.children[node, 1] = -1
        while place[0] >= 0:
            axis = depth % self.dim
            if self.points[node, axis] == self.points[place[0], axis]:
                side = (node >> (depth % 16)) & 1  # equal points must not form a chain
            else:
                side = self.points[node, axis] > self.points[place[0], axis]
            place = &self.children[place[0], <int> side]
            depth += 1
        place[0] = node
        return depth

    cdef rebalance(self):
        """Link anew, in an order that the golden ratio has scattered."""
        cdef Py_ssize_t[::1] order = np.argsort(np.arange(self.size) * 0.6180339887498949 % 1)
        cdef Py_ssize_t i
        self.root = -1
        for i in range(self.size):
            if self.values[order[i]] < INFINITY:
                self.link(order[i])

    def query(self, const double[:, ::1] queries, Py_ssize_t k):
        """The k nearest to each row and their squared distances; -1 and inf fill up."""
        if queries.shape[1] != self.dim or k < 1:
            raise ValueError(f"expected {self.dim} columns and k of at least 1")
        nodes = np.full((queries.shape[0], k), -1, dtype=np.intp)
        distances = np.full((queries.shape[0], k), INFINITY)
        cdef Py_ssize_t[:, ::1] found = nodes
        cdef double[:, ::1] squared = distances
        cdef Py_ssize_t i
        self.ceiling = INFINITY
        for i in range(queries.shape[0]):
            self.visit(self.root, 0, &queries[i, 0], k, &found[i, 0], &squared[i, 0])
        return nodes, distances

    def nearest(self, const double[::1] point, double below=INFINITY, double within=INFINITY):
        """The number of the nearest point whose value is `below`, or -1; its squared distance."""
        if point.shape[0] != self.dim:
            raise ValueError(f"expected {self.dim} coordinates, got {point.shape[0]}")
        cdef Py_ssize_t found = -1
        cdef double squared = within * within
        self.ceiling = below
        self.visit(self.root, 0, &point[0], 1, &found, &squared)
        return found, squared

    cdef void visit(
        self,
        Py_ssize_t node,
        Py_ssize_t axis,
        const double *query,
        Py_ssize_t k,
        Py_ssize_t *found,
        double *squared,
    ) noexcept nogil:
        cdef Py_ssize_t a, j
        cdef double distance, offset
        while node >= 0:
            distance = 0
            for a in range(self.dim):
                offset = query[a] - self.points[node, a]
                distance += offset * offset
            if distance < squared[k - 1] and self.values[node] < self.ceiling:
                j = k - 1
                while j and squared[j - 1] > distance:
                    found[j], squared[j] = found[j - 1], squared[j - 1]
                    j -= 1
                found[j], squared[j] = node, distance
            offset = query[axis] - self.points[node, axis]
            axis = axis + 1 if axis + 1 < self.dim else 0
            self.visit(self.children[node, <int> (offset > 0)], axis, query, k, found, squared)
            if offset * offset >= squared[k - 1]:
                return
            node = self.children[node, <int> (offset <= 0)]
