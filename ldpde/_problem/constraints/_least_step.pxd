cdef class LeastStep:
    cdef double[:, ::1] normals
    cdef double[::1] limits, lower, upper, step

    cdef Py_ssize_t rows, n_variables, dim
    cdef const unsigned char[::1] is_equality
    cdef double[:, ::1] basis, triangle
    cdef double[::1] side  # for each constraint: 0 if inactive, else the sign of its normal
    cdef double[::1] multiplier, share, remainder, weights
    cdef Py_ssize_t[::1] active

    cdef bint solve(self) noexcept nogil
    cdef bint pivot(self) noexcept nogil
    cdef double excess(self, Py_ssize_t c) noexcept nogil
    cdef bint activate(self, Py_ssize_t new, double side, double excess) noexcept nogil
    cdef double decompose(self, Py_ssize_t new, double side) noexcept nogil
    cdef void load(self, Py_ssize_t c, double side) noexcept nogil
    cdef double orthogonalise(self, Py_ssize_t k) noexcept nogil
