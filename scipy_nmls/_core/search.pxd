from scipy_nmls._core.rules cimport Rule
from scipy_nmls._core.run cimport Run
from scipy_nmls._core.vectors cimport Point


cdef class Search:
    cdef Run run
    cdef Rule rule
    cdef double alpha0, beta, rho
    cdef double alpha  # alpha_k
    cdef Point lowest

    cdef void start(self, double sigma, double scale) noexcept nogil
    cdef bint iterate(self) except -1 nogil
    cdef bint explore(self, int patience, double most) except -1 nogil
