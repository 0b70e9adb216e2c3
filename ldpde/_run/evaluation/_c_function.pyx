"""A C function `double (int, double *, void *)`, called in a loop without the GIL."""

import numpy as np

from cpython.pycapsule cimport (
    PyCapsule_CheckExact,
    PyCapsule_GetContext,
    PyCapsule_GetName,
    PyCapsule_GetPointer,
)


cdef extern from "<time.h>" nogil:
    cdef struct timespec:
        long tv_sec, tv_nsec
    int TIME_UTC
    int timespec_get(timespec *, int)


ctypedef double (*objective)(int, double *, void *) noexcept nogil

cdef Py_ssize_t CHEAP_STRIDE = 16  # cheap calls between two looks at the clock
cdef double CHEAP_SECONDS = 1e-5  # a call is cheap below this, where the clock costs as much


cdef inline double since(timespec *start) noexcept nogil:
    cdef timespec now
    timespec_get(&now, TIME_UTC)
    return (now.tv_sec - start.tv_sec) + 1e-9 * (now.tv_nsec - start.tv_nsec)


cdef class CFunction:
    """`owner` is whatever keeps the function and its data alive."""

    cdef objective function
    cdef void *data
    cdef object owner

    def __cinit__(self, size_t address, size_t data, owner):
        if not address:
            raise ValueError("the compiled function is a null pointer")
        self.function, self.data, self.owner = <objective> address, <void *> data, owner

    def __call__(self, x):
        """The value at one point."""
        cdef double[::1] copy = np.array(x, dtype=float)
        cdef double value
        with nogil:
            value = self.function(<int> copy.shape[0], &copy[0], self.data)
        return value

    def evaluate(self, double[:, ::1] points not None, double seconds, list finished not None):
        """Evaluate the leading points: all, or as many as are begun within `seconds`.

        The function may write to `points`. The array of values is appended to `finished`: a
        returned one would be lost to a Ctrl-C, which Python raises as this call ends.
        """
        cdef Py_ssize_t i, done = 0, stride = 1, n = points.shape[0]
        cdef int dim = <int> points.shape[1]
        cdef double elapsed = 0
        cdef timespec start
        values = np.empty(n)
        cdef double[::1] out = values
        with nogil:
            timespec_get(&start, TIME_UTC)
            while done < n and 0 <= elapsed <= seconds:
                for i in range(done, min(done + stride, n)):
                    out[i] = self.function(dim, &points[i, 0], self.data)
                done = min(done + stride, n)
                elapsed = since(&start)
                stride = min(4 * stride, CHEAP_STRIDE) if elapsed < done * CHEAP_SECONDS else 1
        finished.append(values[:done])


def open_capsule(capsule):
    """A capsule's name, pointer and context; None for any other object."""
    if not PyCapsule_CheckExact(capsule):
        return None
    cdef const char *name = PyCapsule_GetName(capsule)
    return (
        name.decode() if name else "",
        <size_t> PyCapsule_GetPointer(capsule, name),
        <size_t> PyCapsule_GetContext(capsule),
    )
