from scipy_nmls._core.rules cimport Rule
from scipy_nmls._core.run cimport Run


cdef class Search:
    cdef Run run
    cdef Rule rule
    cdef double alpha0, beta, rho
    cdef double alpha  # alpha_k

    cdef void start(self, double sigma, double scale) noexcept nogil
    cdef bint iterate(self) except -1 nogil
    cdef bint explore(self, int patience, double most) except -1 nogil
