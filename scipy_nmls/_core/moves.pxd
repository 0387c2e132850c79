from scipy_nmls._core.scout cimport Scout


cdef class Move:
    cdef Scout scout
    cdef double debt  # the calls that it has spent, halved at each success
    cdef bint explores  # whether Algorithm 1 runs between the hop and the descent

    cdef double probe(self, Py_ssize_t count) except -1 nogil
    cdef void review(self, bint returned) noexcept nogil
    cdef const double* best(self) noexcept nogil
