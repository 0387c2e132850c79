from scipy_nmls._core.box cimport Box
from scipy_nmls._core.memory cimport Workspace


cdef class Region:
    cdef Py_ssize_t n, free_count
    cdef Box box
    cdef const double* x0
    cdef double* lower
    cdef double* upper
    cdef double* units  # the widths; 1 for a fixed variable
    cdef double* sizes

    @staticmethod
    cdef Region around(const double* x0, Box box, Workspace memory)
    cdef void cover(self, const double* x) noexcept nogil
    cdef bint is_open(self, Py_ssize_t i) noexcept nogil
    cdef double at(self, Py_ssize_t i, double share, double stretch) noexcept nogil
    cdef double share_at(self, Py_ssize_t i, double value) noexcept nogil
    cdef void fold(self, double* x) noexcept nogil
    cdef double distance(self, const double* a, const double* b) noexcept nogil
