"""Where the solver's buffers come from.

The kernels index raw pointers, which Cython's own bounds checks cannot see. So a
bounds-checked build fills each buffer and a margin on both sides with NaN: a stray or
uninitialised read spoils the result, and `Workspace.verify` finds a stray write.
"""

cimport numpy as cnp
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from libc.math cimport NAN, isnan

from scipy_nmls._core.vectors cimport all_finite, copy, fill

cdef extern from *:
    const Py_ssize_t MARGIN "NMLS_MARGIN"  # doubles on each side; set in meson.build
    Py_ssize_t Py_REFCNT(PyObject*)

cnp.import_array()


cdef class Workspace:
    """Owns the buffers of one run. Each is its own allocation, so sanitizers see its ends."""

    def __dealloc__(self):
        cdef Block* block
        while self.blocks != NULL:
            block = self.blocks
            self.blocks = block.next
            PyMem_RawFree(block)

    cdef double* take(self, Py_ssize_t count) except NULL:
        cdef Py_ssize_t padded = count + 2 * MARGIN
        cdef Block* block = <Block*> PyMem_RawMalloc(sizeof(Block) + padded * sizeof(double))
        if block == NULL:
            raise MemoryError(f"Unable to allocate {count} doubles for the solver.")
        block[0] = Block(self.blocks, count)
        self.blocks = block
        if MARGIN:
            fill(padded, NAN, <double*> (block + 1))
        return <double*> (block + 1) + MARGIN

    cdef Point take_point(self, Py_ssize_t n) except *:
        return Point(self.take(n), self.take(n), NAN, NAN, False)

    cdef int verify(self) except -1:
        cdef Block* block = self.blocks
        cdef double* start
        cdef Py_ssize_t i
        while block != NULL:
            start = <double*> (block + 1)
            for i in range(MARGIN):
                if not (isnan(start[i]) and isnan(start[MARGIN + block.count + i])):
                    raise IndexError(f"Write outside a buffer of {block.count} doubles.")
            block = block.next
        return 0


cdef object new_array(Py_ssize_t n, const double* values):
    """A copy for user code, which may keep it or change it."""
    cdef cnp.npy_intp size = n
    array = cnp.PyArray_SimpleNew(1, &size, cnp.NPY_DOUBLE)
    copy(n, values, <double*> cnp.PyArray_DATA(array))
    return array


cdef object new_matrix(Py_ssize_t rows, Py_ssize_t columns):
    """A buffer that the result takes over, and so has no margins."""
    cdef cnp.npy_intp[2] shape = [rows, columns]
    array = cnp.PyArray_SimpleNew(2, shape, cnp.NPY_DOUBLE)
    if MARGIN:
        fill(rows * columns, NAN, <double*> cnp.PyArray_DATA(array))
    return array


def copy_if_ready(array):
    """A copy of a finite float64 vector, or None for anything else. NumPy takes far longer."""
    if not (cnp.PyArray_CheckExact(array) and cnp.PyArray_NDIM(<cnp.ndarray> array) == 1):
        return None
    cdef Py_ssize_t n = len(array)
    if n > 0 and is_plain(array, n) and all_finite(n, data_of(array, n)):
        return new_array(n, data_of(array, n))
    return None


cdef double* data_of(object array, Py_ssize_t count) except NULL:
    """The memory of a float64 array of this size. The caller keeps the array alive."""
    if not is_plain(array, count):
        raise ValueError(f"Expected a contiguous float64 array of {count} elements.")
    return <double*> cnp.PyArray_DATA(array)


cdef bint is_plain(object array, Py_ssize_t count) noexcept:
    """Whether this is an aligned, contiguous, native float64 array of this size."""
    return (
        cnp.PyArray_CheckExact(array)
        and cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISCARRAY_RO(array)
        and cnp.PyArray_SIZE(array) == count
    )


cdef bint is_spare(PyObject* array, Py_ssize_t n) noexcept:
    """Whether user code neither kept nor altered this array, so that it may serve again."""
    return (
        Py_REFCNT(array) == 1
        and is_plain(<object> array, n)
        and cnp.PyArray_NDIM(<cnp.ndarray> array) == 1
        and cnp.PyArray_ISWRITEABLE(<cnp.ndarray> array)
    )
