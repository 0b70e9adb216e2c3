cdef class QuadraticProgram:
    cdef double[:, ::1] hessian, normals
    cdef double[::1] gradient, limits, slacks, lower, upper, step, multipliers, side
    cdef unsigned char[::1] is_equality
    cdef double blur

    cdef Py_ssize_t rows, dim, n_active
    cdef double[:, ::1] basis, triangle
    cdef double[::1] shares, dual_step, duals
    cdef Py_ssize_t[::1] active

    cdef bint solve(self) noexcept nogil
    cdef bint begin(self) noexcept nogil
    cdef double excess(self, Py_ssize_t c, double side) noexcept nogil
    cdef bint activate(self, Py_ssize_t new, double side) noexcept nogil
    cdef double decompose(self, Py_ssize_t c, double side) noexcept nogil
    cdef void append(self, Py_ssize_t new, double side, double dual) noexcept nogil
    cdef void release(self, Py_ssize_t place) noexcept nogil
    cdef void refine(self) noexcept nogil
