from scipy_nmls._core.region cimport Region


cdef struct Entry:
    double* x
    double f
    double blur  # how far x may be from its minimum, in the region's units


cdef class Pool:
    cdef Region region
    cdef Py_ssize_t capacity, count
    cdef Entry* entries  # lowest first

    cdef void add(self, const double* x, double f, double blur) noexcept nogil
    cdef const double* nearest(self, const double* x) noexcept nogil
    cdef bint is_near(self, Py_ssize_t k, const double* x, double blur) noexcept nogil
