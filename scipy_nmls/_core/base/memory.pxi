"""Where the solver's buffers come from.

The kernels index raw pointers, which Cython's own bounds checks cannot see. So a
bounds-checked build fills each buffer and a margin on both sides with NaN: a stray or
uninitialised read spoils the result, and `Workspace.verify` finds a stray write.
"""

cimport cython
cimport numpy as cnp
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from cpython.object cimport PyObject
from libc.math cimport NAN, isnan

from scipy_nmls._core.base.vectors cimport all_finite, copy, fill

cdef extern from *:
    """
    #define NMLS_WEAKLY_HELD(array) (((PyArrayObject_fields*) (array))->weakreflist != NULL)
    #ifndef Py_GIL_DISABLED
    #define NMLS_ONLY_OURS(array) (Py_REFCNT(array) == 1)
    #elif PY_VERSION_HEX >= 0x030E0000  /* without the GIL, a count of 1 proves nothing */
    #define NMLS_ONLY_OURS(array) PyUnstable_Object_IsUniquelyReferenced(array)
    #else
    #define NMLS_ONLY_OURS(array) 0
    #endif
    """
    bint is_weakly_held "NMLS_WEAKLY_HELD"(PyObject* array)
    const Py_ssize_t MARGIN "NMLS_MARGIN"  # doubles on each side; set in meson.build
    bint is_only_ours "NMLS_ONLY_OURS"(PyObject* array)
    PyObject* borrow_from_list "PyList_GET_ITEM"(PyObject*, Py_ssize_t) nogil
    PyObject* borrow_from_tuple "PyTuple_GET_ITEM"(PyObject*, Py_ssize_t) nogil

cnp.import_array()

cdef Py_ssize_t SHARED_BLOCK = 1024  # doubles
cdef enum:
    CACHE_LINE = 64  # bytes


cdef struct Allocation:
    # The header in front of each buffer.
    Allocation* next
    Py_ssize_t count


@cython.final
cdef class Workspace:
    """Owns the buffers of one run. Small ones share a block, unless their ends are checked."""

    cdef Allocation* first
    cdef double* spare  # the unused part of the last block
    cdef Py_ssize_t spare_count
    cdef double* scratch  # n doubles for any function, which must not rely on them after a call

    def __init__(self, Py_ssize_t n, Py_ssize_t set_aside=0):
        """What is set aside spares a small run from asking the system for memory."""
        if set_aside and not MARGIN:
            self.spare, self.spare_count = self.allocate(set_aside), set_aside
        self.scratch = self.take(n)

    def __dealloc__(self):
        self.free_after(NULL)

    cdef void free_after(self, const Allocation* kept) noexcept nogil:
        cdef Allocation* header
        while self.first != kept:
            header = self.first
            self.first = header.next
            PyMem_RawFree(header)

    cdef double* take(self, Py_ssize_t count) except NULL:
        if MARGIN or count > SHARED_BLOCK // 8:
            return self.allocate(count)
        if count >= self.spare_count:
            self.spare, self.spare_count = self.allocate(SHARED_BLOCK), SHARED_BLOCK
        self.spare_count -= count
        return self.spare + self.spare_count

    cdef double* take_aligned(self, Py_ssize_t count) except NULL nogil:
        """During a run, and for a long vector. No load of its lanes then spans two cache lines."""
        cdef double* buffer
        if MARGIN:
            return self.allocate(count)
        count += CACHE_LINE // sizeof(double)
        if count < self.spare_count:
            self.spare_count -= count
            buffer = self.spare + self.spare_count
        else:
            buffer = self.allocate(count)
        return buffer + -<size_t> buffer % CACHE_LINE // sizeof(double)

    cdef double* take_zeros(self, Py_ssize_t count) except NULL:
        cdef double* buffer = self.take(count)
        fill(count, 0, buffer)
        return buffer

    cdef void* take_bytes(self, size_t size) except NULL:
        return self.take((size + sizeof(double) - 1) // sizeof(double))

    cdef double* allocate(self, Py_ssize_t count) except NULL nogil:
        cdef Py_ssize_t padded = count + 2 * MARGIN
        cdef Allocation* header = <Allocation*> PyMem_RawMalloc(
            sizeof(Allocation) + padded * sizeof(double)
        )
        if header == NULL:
            with gil:
                raise MemoryError(f"Unable to allocate {count} doubles for the solver.")
        header[0] = Allocation(self.first, count)
        self.first = header
        if MARGIN:
            fill(padded, NAN, <double*> (header + 1))
        return <double*> (header + 1) + MARGIN

    cdef int verify(self) except -1:
        cdef Allocation* header = self.first
        cdef double* start
        cdef Py_ssize_t i
        while header != NULL:
            start = <double*> (header + 1)
            for i in range(MARGIN):
                if not (isnan(start[i]) and isnan(start[MARGIN + header.count + i])):
                    raise IndexError(f"Write outside a buffer of {header.count} doubles.")
            header = header.next
        return 0


cdef object new_vector(cnp.npy_intp n):
    return cnp.PyArray_SimpleNew(1, &n, cnp.NPY_DOUBLE)


cdef object new_array(Py_ssize_t n, const double* values):
    """A copy for user code, which may keep it or change it."""
    array = new_vector(n)
    copy(n, values, unchecked_data(array))
    return array


cdef object new_matrix(Py_ssize_t rows, Py_ssize_t columns):
    """A buffer that the result takes over, and so has no margins."""
    cdef cnp.npy_intp[2] shape = [rows, columns]
    array = cnp.PyArray_SimpleNew(2, shape, cnp.NPY_DOUBLE)
    if MARGIN:
        fill(rows * columns, NAN, unchecked_data(array))
    return array


cdef object copy_array(cnp.ndarray array):
    """Of a contiguous float64 array. It skips the checks of NumPy's `copy`."""
    copied = cnp.PyArray_SimpleNew(array.ndim, array.shape, cnp.NPY_DOUBLE)
    copy(cnp.PyArray_SIZE(array), unchecked_data(array), unchecked_data(copied))
    return copied


def copy_if_ready(array):
    """A copy of a finite float64 vector, or None for anything else. NumPy takes far longer."""
    cdef Py_ssize_t n = cnp.PyArray_SIZE(array) if is_plain(array) else 0
    if n > 0 and is_vector(array, n) and all_finite(n, unchecked_data(array)):
        return new_array(n, unchecked_data(array))
    return None


cdef double* data_of(object array, Py_ssize_t count) except NULL:
    """The memory of a float64 array of this size. The caller keeps the array alive."""
    if not (cnp.PyArray_Check(array) and has_doubles(array) and cnp.PyArray_SIZE(array) == count):
        raise ValueError(f"Expected a contiguous float64 array of {count} elements.")
    return unchecked_data(array)


cdef inline double* unchecked_data(object array) noexcept:
    """Likewise, for an array that is known to pass `is_plain` and to have the right size."""
    return <double*> cnp.PyArray_DATA(<cnp.ndarray> array)


cdef inline bint has_doubles(object array) noexcept:
    """Whether an array's memory is aligned, contiguous, native float64.

    On Windows a long double is one, and NumPy's conversions leave it under that name.
    """
    cdef int kind = cnp.PyArray_TYPE(<cnp.ndarray> array)
    if kind == cnp.NPY_LONGDOUBLE and cnp.PyArray_ITEMSIZE(<cnp.ndarray> array) == sizeof(double):
        kind = cnp.NPY_DOUBLE
    return kind == cnp.NPY_DOUBLE and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray> array)


cdef inline bint is_plain(object array) noexcept:
    """A subclass, such as a masked array, may mean more than its memory says."""
    return cnp.PyArray_CheckExact(array) and has_doubles(array)


cdef inline bint is_vector(object array, Py_ssize_t n) noexcept:
    return (
        is_plain(array)
        and cnp.PyArray_NDIM(<cnp.ndarray> array) == 1
        and cnp.PyArray_DIM(<cnp.ndarray> array, 0) == n
    )


cdef inline bint is_reusable(PyObject* array, Py_ssize_t n) noexcept:
    """Whether user code neither refers to this array nor altered it, so it may serve again."""
    return (
        is_only_ours(array)
        and is_vector(<object> array, n)
        and not is_weakly_held(array)
        and cnp.PyArray_ISWRITEABLE(<cnp.ndarray> array)
    )
