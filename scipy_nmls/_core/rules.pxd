cdef class Rule:
    cdef bint relaxes
    cdef double k  # accepted steps so far

    cdef void start(self, double f, double default_sigma) noexcept nogil
    cdef double relaxation(self, double f, double f_trial, double required) noexcept nogil
    cdef void accept(self, double f) noexcept nogil
