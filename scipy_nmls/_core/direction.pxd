from scipy_nmls._core.box cimport Box
from scipy_nmls._core.vectors cimport Point


cdef class Direction:
    cdef Py_ssize_t n
    cdef Box box
    cdef const double* units  # each variable's typical size; NULL means 1
    cdef double scale  # H starts as scale * diag(units^2)
    cdef bint scaled  # whether H has the objective's scale, so that a step of 1 is natural
    cdef bint given  # whether the user gave an H0
    cdef bint fresh  # whether H has learnt nothing since the last reset

    cdef void reset(self, double scale) noexcept nogil
    cdef bint is_identity(self) noexcept nogil
    cdef void restore(self) noexcept nogil
    cdef void update(self, const Point* old, const Point* new) noexcept nogil
    cdef void apply(self, const Point* point, double* d) noexcept nogil
    cdef void keep(self) noexcept nogil
    cdef object export(self, bint up_to_date)
    cdef double diagonal(self, Py_ssize_t i) noexcept nogil
    cdef void fit_scale(self, const double* s, const double* y, double sy) noexcept nogil
