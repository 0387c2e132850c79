from scipy_nmls._core.vectors cimport Point


cdef class Box:
    cdef Py_ssize_t n
    cdef bint bounded
    cdef const double* lower  # NULL unless bounded
    cdef const double* upper
    cdef object arrays

    cdef bint is_point(self) noexcept nogil
    cdef double project(self, Py_ssize_t i, double value) noexcept nogil
    cdef bint blocks(self, Py_ssize_t i, double value, double move) noexcept nogil
    cdef bint holds(self, Py_ssize_t i, const Point* point) noexcept nogil
    cdef bint place(
        self, const double* x, double step, const double* d, double* target
    ) noexcept nogil
    cdef bint lands_on(
        self, const double* x, double step, const double* d, const double* target
    ) noexcept nogil
    cdef double slope(self, const Point* point, const double* d) noexcept nogil
    cdef const double* projected_gradient(self, const Point* point, double* work) noexcept nogil
