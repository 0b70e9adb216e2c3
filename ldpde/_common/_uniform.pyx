"""Uniform numbers from a bit generator, without the cost of NumPy's calls for small arrays."""

from ldpde._bitgen cimport bitgen_of, bitgen_t, draw_uniform

import numpy as np

cdef object empty = np.empty


cdef class Uniform:
    cdef object generator
    cdef bitgen_t *bits

    def __init__(self, generator):
        self.generator = generator
        self.bits = bitgen_of(generator)

    def one(self):
        return draw_uniform(self.bits)

    def array(self, shape):
        numbers = empty(shape)
        cdef double[::1] flat = numbers.reshape(-1)
        cdef Py_ssize_t i
        for i in range(flat.shape[0]):
            flat[i] = draw_uniform(self.bits)
        return numbers

    def __reduce__(self):
        return Uniform, (self.generator,)
