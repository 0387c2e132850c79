from scipy_nmls._core.run cimport Run
from scipy_nmls._core.trace cimport Phase


cdef class Descent:
    cdef Run run
    cdef bint thrifty  # whether to spend no gradient on a rejected trial, and give up sooner
    cdef bint coarse  # whether to keep to forward differences
    cdef double gain  # what the last step took off f; NaN before the first
    cdef double lowest_f, lowest_gnorm
    cdef int idle  # steps since f or the gradient last fell
    cdef int strained  # line searches that had to settle for a slight decrease

    cdef void start(self, Phase phase) noexcept nogil
    cdef bint iterate(self) except -1 nogil
    cdef int converge(self, Phase phase) except -1 nogil
    cdef double unit_length(self) noexcept nogil
    cdef void restart(self, double length) noexcept nogil
    cdef double scale_for(self, double length) noexcept nogil
    cdef double first_step(self) noexcept nogil
    cdef bint sharpen(self) except -1 nogil
