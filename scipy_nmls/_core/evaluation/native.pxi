"""Calls of a C function, and the exceptions that it cannot raise.

A function from `jit` leaves its exception pending, and sets a flag. Cython's leave it pending too,
and return -1, 0 or NaN. Those of Numba, ctypes and cffi, and Cython's with `noexcept`, hand it to
`sys.unraisablehook`. So the core takes that hook over while it may call a user's own C function.
"""

# uses: memory

cimport cython
cimport numpy as cnp
from cpython.exc cimport PyErr_Occurred
from cpython.object cimport PyObject
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport isnan
from libc.stdint cimport int64_t

import sys

cdef extern from "Python.h":
    ctypedef enum PyGILState_STATE:
        PyGILState_LOCKED
        PyGILState_UNLOCKED
    void PyGILState_Release(PyGILState_STATE) nogil
    bint holds_gil "PyGILState_Check"() nogil
    void* PyEval_GetFrame()

ctypedef double (*ValueAndGradient)(int, const double*, double*, void*) noexcept nogil
ctypedef double (*ValueOnly)(int, const double*, void*) noexcept nogil


cdef int raise_pending() except -1 nogil:
    return -1


@cython.final
cdef class CFunction:
    """From an `interface.Native`, which explains the record. It serves one thread at a time."""

    cdef int n
    cdef void* address
    cdef void* data
    cdef bint takes_gradient, is_foreign, may_be_cfunc
    cdef object arrays, buffer
    cdef int64_t* record  # NULL unless `data` is one
    cdef int64_t* flag  # in it
    cdef double* unwanted  # room for a gradient, or NULL if the function can leave it out
    cdef bint is_running
    cdef object error  # that the last call raised, or None

    def __init__(self, int n, native):
        self.n, self.address = n, <void*> <size_t> native.address
        self.data, self.takes_gradient = <void*> <size_t> native.data, native.takes_gradient
        self.arrays, self.may_be_cfunc = native.arrays, native.may_be_cfunc
        self.is_foreign = native.is_foreign
        if self.arrays is not None:
            self.write_record(self.arrays)
        elif self.may_be_cfunc and self.takes_gradient:
            self.buffer = new_vector(n)
            self.unwanted = unchecked_data(self.buffer)

    cdef int write_record(self, tuple arrays) except -1:
        cdef cnp.ndarray array
        cdef Py_ssize_t k, axis, end = len(arrays), count = len(arrays) + 1 + self.n
        for array in arrays:
            count += 2 * array.ndim
        self.buffer = new_vector(count)
        self.data = self.record = <int64_t*> unchecked_data(self.buffer)
        for k, array in enumerate(arrays):
            self.point_at(k, cnp.PyArray_DATA(array))
            for axis in range(array.ndim):
                self.record[end] = cnp.PyArray_DIM(array, axis)
                self.record[end + 1] = cnp.PyArray_STRIDE(array, axis)
                end += 2
        self.flag = self.record + end
        self.flag[0] = False
        return 0

    cdef inline void point_at(self, Py_ssize_t k, void* elements) noexcept nogil:
        """Give argument k other elements of the same kind. Without a record, that is `data`."""
        if self.record == NULL:
            self.data = elements
        else:
            self.record[k] = <int64_t> <size_t> elements

    cdef inline double call(self, const double* x, double* g) noexcept nogil:
        """g may be NULL. The value means nothing if there is an `error` afterwards."""
        cdef double f
        cdef bint had_gil = self.may_be_cfunc and holds_gil()
        self.is_running = True
        if self.takes_gradient:
            f = (<ValueAndGradient> self.address)(self.n, x, g if g else self.unwanted, self.data)
        else:
            f = (<ValueOnly> self.address)(self.n, x, self.data)
        self.is_running = False
        if not self.is_foreign:
            self.heed_flag()
        elif f == 0 and self.may_be_cfunc and not had_gil and holds_gil():
            self.recover_from_cfunc()
        elif f == -1 or f == 0 or isnan(f):
            self.take_pending()
        return f

    cdef inline void request(self, const double* x, void* request) noexcept nogil:
        """Likewise for the entry of compiled residuals, which hands its arrays to the request."""
        (<ValueAndGradient> self.address)(self.n, x, <double*> request, self.data)
        self.heed_flag()

    cdef inline void heed_flag(self) noexcept nogil:
        if self.flag != NULL and self.flag[0]:
            self.flag[0] = False
            self.take_pending()

    cdef void take_pending(self) noexcept with gil:
        if PyErr_Occurred() != NULL:
            try:
                raise_pending()
            except BaseException as error:
                self.error = error

    cdef void recover_from_cfunc(self) noexcept nogil:
        """One that itself raises with run-time values loses them, and also keeps the GIL."""
        self.take_pending()
        with gil:
            self.error = ValueError("The cfunc raised an exception that Numba could not pass on.")
        PyGILState_Release(PyGILState_UNLOCKED)

    cdef inline bint has_raised(self) noexcept nogil:
        return <PyObject*> self.error != <PyObject*> None

    cdef object take_error(self):
        error, self.error = self.error, None
        return error


# The C functions that the core may be calling, by the Python frame that called the core.
cdef dict LISTENED = {}
cdef cython.pymutex LISTENED_LOCK
cdef object earlier_hook = None


def hear_exception(unraisable):
    """An exception of other code, such as a finaliser, comes with another frame on top."""
    cdef CFunction function
    for function in LISTENED.get(<size_t> PyEval_GetFrame(), ()):
        if function.is_running:
            function.error = unraisable.exc_value
            return
    earlier_hook(unraisable)


cdef int start_listening(list functions) except -1:
    global earlier_hook
    cdef CFunction function
    functions = [function for function in functions if function.is_foreign]
    if not functions:
        return 0
    frame = <size_t> PyEval_GetFrame()
    with LISTENED_LOCK:
        if not LISTENED and sys.unraisablehook is not hear_exception:
            earlier_hook, sys.unraisablehook = sys.unraisablehook, hear_exception
        LISTENED[frame] = functions
    return 0


cdef int stop_listening() except -1:
    frame = <size_t> PyEval_GetFrame()
    with LISTENED_LOCK:
        LISTENED.pop(frame, None)
        if not LISTENED and sys.unraisablehook is hear_exception:
            sys.unraisablehook = earlier_hook
    return 0


def open_capsule(capsule):
    """The signature in a LowLevelCallable's capsule, and the addresses of function and data."""
    cdef const char* name = PyCapsule_GetName(capsule)
    cdef void* function = PyCapsule_GetPointer(capsule, name)
    signature = "" if name == NULL else name.decode()
    return signature, <size_t> function, <size_t> PyCapsule_GetContext(capsule)


def call_formula(native, x, g):
    """The value of a C function that cannot raise. g is None or gets the gradient."""
    cdef CFunction function = CFunction(len(x), native)
    return function.call(data_of(x, function.n), NULL if g is None else data_of(g, function.n))


def call_native(native, x, g):
    """Likewise for any C function, and without the GIL."""
    cdef CFunction function = CFunction(len(x), native)
    cdef const double* point = data_of(x, function.n)
    cdef double* gradient = NULL if g is None else data_of(g, function.n)
    cdef double f
    start_listening([function])
    with nogil:
        f = function.call(point, gradient)
    stop_listening()
    if function.has_raised():
        raise function.take_error()
    return f
