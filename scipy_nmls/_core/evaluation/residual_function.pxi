"""Calls of the residuals of a sum of squares and of their Jacobian, in Python or compiled."""

# uses: memory, budget, variables, native, functions, residuals

cimport cython
cimport numpy as cnp
from cpython.object cimport PyObject
from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, isfinite
from libc.stdint cimport int64_t

from scipy_nmls._core.returned import (
    as_imaginary_residuals,
    as_residual_pair,
    as_residuals,
    wrong_jacobian_shape,
)
from scipy_nmls._core.sparse import as_residual_jacobian

import numpy as np


cdef struct Parcel:
    # A contiguous array, as a compiled function hands it over.
    const double* entries
    int64_t size, last_axis
    int64_t parts  # of each entry: 2 if it is complex
    int64_t is_jacobian
    double epsilon  # of the type that it was computed in


cdef struct Request:
    # A compiled function gets this in place of room for a gradient. It reads the first two words.
    void* receive  # takes the request and a parcel
    int64_t is_for_jacobian
    PyObject* function
    bint has_failed  # if so, an exception is pending


cdef int receive_parcel(Request* request, const Parcel* parcel) except -1 nogil:
    """The compiled code ignores what this returns."""
    if not request.has_failed:
        request.has_failed = True
        (<ResidualFunction> request.function).take(parcel)
        request.has_failed = False
    return 0


@cython.final
cdef class ResidualFunction(Function):
    """Its value is the cost. The residuals and the Jacobian go to `residuals.target`."""

    cdef Residuals residuals
    cdef bint gives_pair  # whether every call gives the Jacobian too
    cdef double cost  # of the last residuals

    def __init__(self, Variables variables, objective, Budget budget, Workspace memory):
        Function.__init__(self, variables, objective)
        self.residuals = Residuals(objective.squares, variables, budget, memory)

    cdef int adopt(self, objective) except -1:
        Function.adopt(self, objective)
        self.gives_pair, self.always_gives_gradient = self.jac is True, False
        return 0

    cdef double value(self, const double* x, double* g) except? -1 nogil:
        if self.is_compiled:
            return self.call_compiled(x, False)
        return Function.value(self, x, NULL)

    cdef int gradient(self, const double* x, double* g) except -1 nogil:
        """Get the Jacobian, unless it came with the value. `Residuals.finish` makes g of it."""
        if self.residuals.target.has_jacobian:
            return 0
        if not self.is_compiled:
            return Function.gradient(self, x, NULL)
        self.call_compiled(x, True)
        return 0

    cdef double call_compiled(self, const double* x, bint is_for_jacobian) except? -1 nogil:
        cdef Request request = Request(<void*> receive_parcel, is_for_jacobian, <PyObject*> self, 0)
        self.native.request(self.variables.expand(x), &request)
        if request.has_failed:
            return raise_pending()
        return self.failed_value() if self.native.has_raised() else self.cost

    cdef int take(self, const Parcel* parcel) except -1 nogil:
        cdef Py_ssize_t count = parcel.size * parcel.parts, m = self.residuals.m
        if not parcel.is_jacobian:
            if parcel.parts == 2:
                self.residuals.is_complex = True
            self.cost = self.residuals.take_values(parcel.entries, count)
            if isfinite(self.cost):
                self.epsilon = parcel.epsilon
            return 0
        if not self.wants_jacobian():
            return 0
        if count != m * self.total or (parcel.last_axis != self.total and m > 1 < self.total):
            return self.refuse(parcel)
        return self.residuals.take_matrix(self.residuals.target, parcel.entries, parcel.parts)

    cdef int refuse(self, const Parcel* parcel) except -1 with gil:
        shape = parcel.size // (parcel.last_axis or 1), parcel.last_axis
        raise wrong_jacobian_shape(shape, self.residuals.m, self.total, self.residuals.is_complex)

    cdef inline bint wants_jacobian(self) noexcept nogil:
        """One that came unasked is kept only for a point, and only with a finite cost."""
        cdef bint is_for_point = self.residuals.target != &self.residuals.spare
        return not self.gives_pair or (is_for_point and isfinite(self.cost))

    cdef int take_array(self, cnp.ndarray array, bint is_jacobian, double epsilon) except -1:
        cdef Parcel parcel = Parcel(
            <double*> cnp.PyArray_DATA(array), cnp.PyArray_SIZE(array),
            cnp.PyArray_DIM(array, array.ndim - 1) if array.ndim else 1,
            1 + cnp.PyArray_ISCOMPLEX(array), is_jacobian, epsilon,
        )
        return self.take(&parcel)

    cdef double read(self, returned, double* g) except? -1:
        cdef double epsilon = DBL_EPSILON
        if returned is FAILED_CALL:
            return NAN
        if self.gives_pair:
            returned, jacobian = as_residual_pair(returned)
        if not is_plain(returned):
            returned, epsilon = as_residuals(returned, self.residuals.m)
        self.take_array(returned, False, epsilon)
        if self.gives_pair and self.wants_jacobian():
            self.read_gradient(jacobian, NULL)
        return self.cost

    cdef int read_gradient(self, returned, double* g) except -1:
        cdef Residuals residuals = self.residuals
        if returned is FAILED_CALL:
            return 0
        if not is_plain(returned) or residuals.operators is not None:
            returned = as_residual_jacobian(
                returned, (residuals.m, self.total), residuals.is_complex, self.variables.free,
                None if residuals.stored < 0 else residuals.is_dense,
            )
        if isinstance(returned, np.ndarray):
            return self.take_array(returned, True, 0)
        return residuals.take_operator(residuals.target, returned)

    cdef double read_imaginary(self, returned) except? -1:
        """The imaginary parts take the place of the residuals."""
        if returned is FAILED_CALL:
            return NAN
        parts = as_imaginary_residuals(returned, self.residuals.is_complex)
        self.residuals.expect(NULL)
        self.residuals.take_values(unchecked_data(parts), parts.size)
        return 0
