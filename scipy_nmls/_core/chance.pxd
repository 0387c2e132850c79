from numpy.random cimport bitgen_t


cdef class Chance:
    cdef object generator
    cdef bitgen_t* bits

    cdef double uniform(self) noexcept nogil
    cdef double normal(self) noexcept nogil
    cdef double between(self, double a, double b) noexcept nogil
    cdef Py_ssize_t below(self, Py_ssize_t count) noexcept nogil
