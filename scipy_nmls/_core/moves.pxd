from scipy_nmls._core.scout cimport Scout


cdef class Move:
    cdef Scout scout
    cdef double debt  # the calls that it has spent, cut at each success
    cdef double stride  # if not 0, Algorithm 1 follows the hop, with a first step this long

    cdef int probe(self, Py_ssize_t count) except -1 nogil
    cdef void review(self, bint returned) noexcept nogil
    cdef const double* best(self) noexcept nogil
