from cpython.object cimport PyObject

from scipy_nmls._core.vectors cimport Point


cdef struct Block:
    Block* next
    Py_ssize_t count


cdef class Workspace:
    cdef Block* blocks

    cdef double* take(self, Py_ssize_t count) except NULL
    cdef Point take_point(self, Py_ssize_t n) except *
    cdef int verify(self) except -1


cdef object new_array(Py_ssize_t n, const double* values)
cdef object new_matrix(Py_ssize_t rows, Py_ssize_t columns)
cdef double* data_of(object array, Py_ssize_t count) except NULL
cdef bint is_plain(object array, Py_ssize_t count) noexcept
cdef bint is_spare(PyObject* array, Py_ssize_t n) noexcept
