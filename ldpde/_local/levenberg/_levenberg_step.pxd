cdef double dot(const double *a, const double *b, Py_ssize_t size) noexcept nogil


cdef class LinearModel:
    cdef Py_ssize_t n, m
    cdef double[:, ::1] columns, triangle, stack, reduced
    cdef double[::1] norms, low, high, damping, side, move, goal, misfit, cells
    cdef unsigned char[::1] held

    cdef bint factor(self) noexcept nogil
    cdef void aim(self, double *residuals) noexcept nogil
    cdef double gain(self) noexcept nogil
    cdef double slope(self, Py_ssize_t j) noexcept nogil
    cdef void hold_pressed(self) noexcept nogil
    cdef void solve_free(self) noexcept nogil
    cdef void solve_within_bounds(self) noexcept nogil
    cdef void solve(self) noexcept nogil
    cdef void damp_to(self, double radius, const unsigned char *undamped) noexcept nogil
