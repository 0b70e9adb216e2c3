from ldpde._local.roots._position cimport Position

cdef double MISFIT


cdef class Sizing(Position):
    cdef void follow_point(self) noexcept
    cdef bint is_far_out(self, Py_ssize_t j, double length) noexcept
    cdef bint has_far_variable(self) noexcept
    cdef bint is_steady(self, Py_ssize_t j) noexcept
    cdef void settle_sizes(self) noexcept
    cdef double idle_size(self, Py_ssize_t j) noexcept
    cdef bint has_left_its_sizes(self) noexcept
    cdef bint is_leaving(self) noexcept
    cdef double influence(self, Py_ssize_t j) noexcept
    cdef bint widen_idle_variables(self, int n_failures) noexcept
    cdef bint narrow_to_point(self) noexcept
