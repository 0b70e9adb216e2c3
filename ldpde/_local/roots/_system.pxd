from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, rint


cdef class System:
    cdef readonly Py_ssize_t dim, n_constraints
    cdef public Py_ssize_t n_equations
    cdef public object jacobian
    cdef readonly object excess, space
    cdef double[::1] low, high, zero, origin, offset, period, unit
    cdef double[::1] far  # beyond which a variable has run off to infinity
    cdef double tiny


cdef class EarlyEnd:
    cdef bint needs_two_points  # in a row, with the same destination

    cdef Py_ssize_t destination(
        self, const double *x, const double *residuals, const double *sizes, const double *start
    ) except -2


# The C library's own are calls, since they must mind NaN. These give `b` if either is NaN.
cdef inline double larger(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline double smaller(double a, double b) noexcept nogil:
    return a if a < b else b


# The methods of `Space`, for one variable.
cdef inline double clipped(System system, Py_ssize_t j, double x) noexcept:
    return smaller(larger(x, system.low[j]), system.high[j])


cdef inline double own_size(System system, Py_ssize_t j, double x) noexcept:
    return smaller(fabs(x - system.origin[j]), smaller(x - system.low[j], system.high[j] - x))


cdef inline double resolution(System system, Py_ssize_t j, double x) noexcept:
    return DBL_EPSILON * (fabs(x) + system.offset[j] + system.tiny)


cdef inline double wrapped(double difference, double period) noexcept nogil:
    """The short way round; a period of 0 is none."""
    return difference - period * rint(difference / period) if period else difference


cdef inline double *numbers(object array, Py_ssize_t count) except NULL:
    """The data of a contiguous array of floats, for as long as the caller keeps the array.

    A typed memoryview takes longer to make than a whole step of a small descent.
    """
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef double *data = <double *> view.buf
    cdef bint fits = view.itemsize == sizeof(double) and view.len == count * view.itemsize
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"expected an array of {count} floats")
    return data
