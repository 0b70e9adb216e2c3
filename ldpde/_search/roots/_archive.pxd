from ldpde._local.roots._system cimport EarlyEnd, System


cdef class KnownRoots(EarlyEnd):
    cdef readonly list roots
    cdef readonly list sources
    cdef System system
    cdef list inverses
    cdef double[:, ::1] places
    cdef double[:, ::1] sizes
    cdef double[::1] extent

    cdef double squared_distance(
        self, Py_ssize_t index, const double *x, const double *sizes
    ) noexcept
    cdef Py_ssize_t nearest_index(self, const double *x, const double *sizes) noexcept
