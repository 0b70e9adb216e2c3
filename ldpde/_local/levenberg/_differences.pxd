cdef class Differences:
    cdef readonly object point, residuals
    cdef readonly double value, magnitude, reducible
    cdef readonly bint central
    cdef object batch
    cdef Py_ssize_t n, m, n_asked
    cdef readonly bint is_blocked
    cdef double noise
    cdef const double[::1] low, high, offset, grid, period, unit, is_sized, fineness
    cdef double[::1] x, r, scale, sides, spacing, bends, narrowing, axis_promise, crease_rise
    cdef double[:, ::1] asked, slopes
    cdef unsigned char[::1] is_linear, is_held, is_pending, has_turned
    cdef Py_ssize_t[::1] kink

    cdef double own_size(self, Py_ssize_t j) noexcept nogil
    cdef double grain(self, Py_ssize_t j) noexcept nogil
    cdef double max_bend(self) noexcept nogil
    cdef double reach(self, Py_ssize_t j) noexcept nogil
    cdef void set_scale(self, Py_ssize_t j, double wish) noexcept nogil
    cdef double *ask_copy(self, double[::1] point) noexcept nogil
    cdef void begin_differences(self) noexcept nogil
    cdef void ask_pending(self) noexcept nogil
    cdef void take_differences(
        self, const double[:] values, const double[:, ::1] probes
    ) noexcept nogil
    cdef bint take_central(
        self, Py_ssize_t j, Py_ssize_t row, const double[:] values, const double[:, ::1] probes
    ) noexcept nogil
    cdef double column_error(self, Py_ssize_t j, double norm) noexcept nogil
    cdef bint has_oblique_crease(self) noexcept nogil
