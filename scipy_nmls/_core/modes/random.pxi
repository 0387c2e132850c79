"""Random numbers without the GIL, from a generator that belongs to one run."""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport M_PI, cos, log, pow, sqrt
from numpy.random cimport bitgen_t

from numpy.random import PCG64


@cython.final
cdef class Random:
    cdef object generator  # keeps `bits` alive
    cdef bitgen_t* bits

    def __init__(self, seed):
        self.generator = PCG64(seed)
        self.bits = <bitgen_t*> PyCapsule_GetPointer(self.generator.capsule, "BitGenerator")

    cdef double uniform(self) noexcept nogil:
        """In [0, 1)."""
        return self.bits.next_double(self.bits.state)

    cdef double normal(self) noexcept nogil:
        cdef double radius = sqrt(-2 * log(1 - self.uniform()))
        return radius * cos(2 * M_PI * self.uniform())

    cdef double log_uniform(self, double a, double b) noexcept nogil:
        """Between two positive numbers, with every order of magnitude equally likely."""
        return a * pow(b / a, self.uniform())

    cdef Py_ssize_t integer(self, Py_ssize_t count) noexcept nogil:
        """From 0 to count - 1."""
        return <Py_ssize_t> (count * self.uniform())
