from ldpde._local.roots._stepping cimport Stepping


cdef class Crossing(Stepping):
    cdef bint may_be_power_law(self) noexcept
    cdef bint plan_ray(self) noexcept
    cdef bint plan_rates(self) noexcept
    cdef double degree(self, Py_ssize_t i) noexcept
    cdef bint is_balanced(self, Py_ssize_t i) noexcept
    cdef double longest_crossing(self) noexcept
    cdef void place_along_law(self, double time) noexcept
    cdef double common_growth(self, Py_ssize_t i) noexcept
    cdef double end_of_law(self, double time, bint may_hold) noexcept
    cdef void take_own_sizes(self) noexcept
