from ldpde._local.roots._sizing cimport Sizing

cdef double VALLEY


cdef class Stepping(Sizing):
    cdef double plan(
        self, const double *residuals, double radius, double *move, bint is_bounded=*
    ) noexcept
    cdef bint place(self, double factor) noexcept
    cdef bint keep_off_bounds(self) noexcept
    cdef double least_move(self, Py_ssize_t j) noexcept
    cdef double settle_move(self) noexcept
    cdef double predict(self) noexcept
    cdef void update_model(self, double distance) noexcept
    cdef bint is_nearer(self, double distance) noexcept
    cdef bint is_rounding(self) noexcept
    cdef void remember_move(self) noexcept
    cdef double sum_of_series(self) noexcept
    cdef double plan_leap(self) noexcept
    cdef bint has_landed(self, double distance) noexcept
