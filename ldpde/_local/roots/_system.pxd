from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport rint


cdef class System:
    cdef readonly Py_ssize_t dim, n_constraints
    cdef public Py_ssize_t n_equations
    cdef public object jacobian
    cdef readonly object excess
    cdef double[::1] zero, origin, offset, period

    cdef double resolution_at(self, Py_ssize_t j, double x) noexcept
    cdef double own_size(self, Py_ssize_t j, double x) noexcept


cdef class EarlyEnd:
    cdef Py_ssize_t destination(
        self, const double *x, const double *residuals, const double *sizes, const double *start
    ) except -2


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
