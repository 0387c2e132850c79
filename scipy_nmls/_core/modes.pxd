from scipy_nmls._core.descent cimport Descent
from scipy_nmls._core.run cimport Run
from scipy_nmls._core.search cimport Search


cdef class Mode:
    cdef Run run
    cdef Search search
    cdef Descent descent

    cdef bint settle(self) except -1 nogil
    cdef int roam(self) except -1 nogil
    cdef int finish(self) except -1 nogil
    cdef str name_ending(self, str ending)
    cdef dict extras(self)
