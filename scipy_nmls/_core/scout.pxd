from scipy_nmls._core.chance cimport Chance
from scipy_nmls._core.pool cimport Pool
from scipy_nmls._core.region cimport Region
from scipy_nmls._core.run cimport Run
from scipy_nmls._core.vectors cimport Point


cdef class Scout:
    cdef Run run
    cdef Region region
    cdef Chance chance
    cdef Pool pool  # where the lowest descents ended
    cdef double reach  # how far it is from the best minimum to the next basin
    cdef double span  # the longest hop
    cdef Point probe, lowest

    cdef double offer(self) except? -1 nogil
    cdef void scatter(self, const double* centre, double length) noexcept nogil
    cdef bint hop(self) except -1 nogil
