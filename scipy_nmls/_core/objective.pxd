from scipy_nmls._core.budget cimport Budget
from scipy_nmls._core.functions cimport Function
from scipy_nmls._core.vectors cimport Point


cdef class Objective:
    cdef Py_ssize_t n
    cdef Function function
    cdef Budget budget
    cdef double last_value  # as it was returned, even if infinite
    cdef bint reached_minus_infinity

    cdef int value(self, Point* point, bint gradient_follows) except -1 nogil
    cdef bint gradient(self, Point* point) except -1 nogil
    cdef double value_at(self, const double* x, double* g) except? -1 nogil
    cdef int compute_gradient(self, Point* point) except -1 nogil
    cdef bint sharpen(self) noexcept nogil
