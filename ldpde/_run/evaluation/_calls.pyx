"""The loop that calls a Python function at each point of a batch, and stores what it returns."""

import numpy as np

from cpython.buffer cimport PyBUF_FORMAT, PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.float cimport PyFloat_AsDouble, PyFloat_Check
from libc.math cimport NAN

cdef object ndarray = np.ndarray
cdef object float64 = np.dtype(np.float64)
cdef object empty = np.empty


cdef bint store_vector(object returned, double *row, Py_ssize_t width) except -1:
    """Copy a plain vector of `width` floats. False for anything else, which needs checking."""
    cdef Py_buffer view
    cdef Py_ssize_t j = 0
    cdef bint fits
    if type(returned) is ndarray:
        if returned.dtype is not float64 or not returned.flags.aligned:
            return False
        PyObject_GetBuffer(returned, &view, PyBUF_STRIDES | PyBUF_FORMAT)
        fits = view.ndim == 1 and view.shape[0] == width
        for j in range(width if fits else 0):
            row[j] = (<double *>(<char *>view.buf + j * view.strides[0]))[0]
        PyBuffer_Release(&view)
        return fits
    if (type(returned) is not tuple and type(returned) is not list) or len(returned) != width:
        return False
    for item in returned:
        if not PyFloat_Check(item):
            return False
        row[j] = PyFloat_AsDouble(item)
        j += 1
    return True


cdef class Calls:
    """After `run`, even one that raised, the first `n_done` rows of `values` are results."""

    cdef readonly Py_ssize_t n_done
    cdef readonly object values
    cdef readonly bint is_in_f  # whether it was f, or the check of its result, that raised

    def run(self, f, tuple args not None, points, output, log, tick, excused):
        """`log` is given each result, and `tick` says whether to stop; either may be None.

        An exception of a type in `excused` stands for NaN.
        """
        cdef double[::1] numbers = None
        cdef double *row
        cdef bint is_scalar = output.is_scalar, is_plain = output.plain_width > 0
        cdef Py_ssize_t width = 1 if is_scalar else output.width, n = len(points)
        if is_scalar:
            numbers = self.values = empty(n)
        else:
            self.values = empty((n, width))
            numbers = self.values.ravel()
        for x in points:
            self.is_in_f = True
            try:
                returned = f(x, *args) if args else f(x)
            except excused:
                returned = NAN
            if is_scalar:
                if not PyFloat_Check(returned):
                    returned = output.one(returned)
                numbers[self.n_done] = PyFloat_AsDouble(returned)
            else:
                row = &numbers[self.n_done * width]
                if not (is_plain and store_vector(returned, row, width)):
                    self.values[self.n_done] = output.one(returned)
            self.is_in_f = False
            self.n_done += 1
            if log is not None:
                log(returned if is_scalar else self.values[self.n_done - 1])
            if tick is not None and tick(1):
                break
