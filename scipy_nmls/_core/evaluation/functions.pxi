"""Calls of the user's objective and gradient, in Python or in C."""

# uses: memory, variables, native

cimport cython
from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_Check
from cpython.object cimport PyObject
from cpython.ref cimport Py_DECREF
from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, isfinite

from scipy_nmls._core.base.vectors cimport copy, fill

from scipy_nmls._core.returned import DOMAIN_ERRORS, as_gradient, as_imaginary, as_pair, as_value

cdef extern from "Python.h":
    # It returns NULL for an exception, so that a call that raises none pays for no `try`.
    PyObject* vectorcall "PyObject_Vectorcall"(PyObject*, PyObject**, size_t, PyObject*)

cdef enum:
    MOST_VECTORCALLED = 16  # arguments

# Stands for the return value of a call whose error was tolerated.
cdef object FAILED_CALL = object()


cdef object function_of_x(function, tuple args):
    return lambda x: function(x, *args)


cdef class Function:
    """A Python objective, from an `interface.Objective`. It takes the solver's variables."""

    cdef Variables variables
    cdef Py_ssize_t total  # the user's variables
    cdef object fun, jac, both, mapper
    cdef tuple args
    cdef object argument  # the array of the last call
    cdef CFunction native  # None for a Python function
    cdef bint is_compiled, has_gradient
    cdef bint always_gives_gradient  # with every value, wanted or not
    cdef bint can_give_gradient  # with a value on request, for less than a second call costs
    cdef bint tolerates_errors  # whether a domain error only makes the value NaN
    cdef long long nfail
    cdef object last_error  # the repr of the last one that was tolerated
    cdef double epsilon  # of the type that the values come in

    def __init__(self, Variables variables, objective):
        self.variables, self.total = variables, variables.total
        self.adopt(objective)

    cdef int adopt(self, objective) except -1:
        self.fun, self.jac, self.args = objective.fun, objective.jac, objective.args
        self.both, self.mapper = objective.both, objective.mapper
        self.has_gradient, self.is_compiled = self.jac is not None, objective.native is not None
        if self.is_compiled:
            self.native = CFunction(self.total, objective.native)
            self.has_gradient |= self.native.takes_gradient
        self.always_gives_gradient = self.jac is True
        self.can_give_gradient = self.both is not None
        return 0

    cdef void let_go(self) noexcept:
        """Of the user's objects, until the next `adopt`."""
        self.fun = self.jac = self.both = self.mapper = self.args = self.native = None

    cdef void begin(self, bint tolerates_errors) noexcept nogil:
        """For a new run."""
        self.tolerates_errors, self.nfail, self.epsilon = tolerates_errors, 0, DBL_EPSILON

    cdef void tolerate_errors(self, bint tolerates) noexcept nogil:
        self.tolerates_errors = tolerates

    cdef double value(self, const double* x, double* g) except? -1 nogil:
        """Return f(x). g is NULL, or is filled by a function that gives a gradient with it."""
        return (<ValueCall> <void*> python_value)(self, x, g)

    cdef int gradient(self, const double* x, double* g) except -1 nogil:
        return (<GradientCall> <void*> python_gradient)(self, x, g)

    cdef double imaginary_part(self, z) except? -1:
        return self.read_imaginary(self.call(self.fun, z, self.args))

    cdef inline object as_argument(self, const double* x):
        if is_reusable(<PyObject*> self.argument, self.total):
            copy(self.total, self.variables.expand(x), unchecked_data(self.argument))
        else:
            self.argument = self.variables.new_point(x)
        return self.argument

    cdef inline object call(self, function, argument, tuple args):
        cdef PyObject* arguments[MOST_VECTORCALLED]
        cdef Py_ssize_t k, count = 1 + len(args)
        if count > MOST_VECTORCALLED:
            return self.call(function_of_x(function, args), argument, ())
        arguments[0] = <PyObject*> argument
        for k in range(1, count):
            arguments[k] = borrow_from_tuple(<PyObject*> args, k - 1)
        cdef PyObject* returned = vectorcall(<PyObject*> function, arguments, count, NULL)
        if returned == NULL:
            return self.handle_pending()
        outcome = <object> returned
        Py_DECREF(outcome)
        return outcome

    cdef object handle_pending(self):
        try:
            raise_pending()
        except DOMAIN_ERRORS as error:
            return self.handle(error)

    cdef bint is_fatal(self, outcome) except -1:
        """`outcome` is what a call on a worker returned or raised."""
        return isinstance(outcome, BaseException) and not (
            self.tolerates_errors and isinstance(outcome, DOMAIN_ERRORS)
        )

    cdef object unwrap(self, outcome):
        return self.handle(outcome) if isinstance(outcome, Exception) else outcome

    cdef object handle(self, error):
        if self.is_fatal(error):
            raise error
        self.nfail += 1
        self.last_error = repr(error)
        return FAILED_CALL

    cdef double failed_value(self) except? -1 with gil:
        """After a C function has raised."""
        return self.read_value(self.handle(self.native.take_error()))

    cdef double read(self, returned, double* g) except? -1:
        """The value in what `fun` returned. A gradient that came with it goes to g."""
        if self.always_gives_gradient:
            return self.read_pair(returned, g)
        return self.read_value(returned)

    cdef inline double read_pair(self, returned, double* g) except? -1:
        if returned is FAILED_CALL:
            return NAN
        value, gradient = as_pair(returned)
        cdef double f = self.read_value(value)
        if g != NULL and isfinite(f):
            self.read_gradient(gradient, g)
        return f

    cdef inline double read_value(self, returned) except? -1:
        return PyFloat_AS_DOUBLE(returned) if PyFloat_Check(returned) else self.convert(returned)

    cdef double convert(self, returned) except? -1:
        if returned is FAILED_CALL:
            return NAN
        value, epsilon = as_value(returned, self.tolerates_errors)
        if isfinite(value):
            self.epsilon = max(<double> epsilon, DBL_EPSILON)
        return value

    cdef double read_imaginary(self, returned) except? -1:
        return NAN if returned is FAILED_CALL else as_imaginary(returned)

    cdef int read_gradient(self, returned, double* g) except -1:
        if returned is FAILED_CALL:
            fill(self.total, NAN, g)
        elif is_vector(returned, self.total):
            self.variables.gather(self.total, unchecked_data(returned), g)
        else:
            converted = as_gradient(returned, self.total)
            self.variables.gather(self.total, data_of(converted, self.total), g)
        return 0


# A run with a Python objective never lets go of the GIL. These casts spare it from asking again.
ctypedef double (*ValueCall)(Function, const double*, double*) except? -1 nogil
ctypedef int (*GradientCall)(Function, const double*, double*) except -1 nogil


cdef inline double python_value(Function f, const double* x, double* g) except? -1:
    if g != NULL and f.can_give_gradient:
        return f.read_pair(f.call(f.both, f.as_argument(x), f.args), g)
    return f.read(f.call(f.fun, f.as_argument(x), f.args), g)


cdef inline int python_gradient(Function f, const double* x, double* g) except -1:
    return f.read_gradient(f.call(f.jac, f.as_argument(x), f.args), g)


@cython.final
cdef class CompiledFunction(Function):
    """A C function, called without the GIL. A Python `jac` may still go with it."""

    cdef int adopt(self, objective) except -1:
        Function.adopt(self, objective)
        self.can_give_gradient = self.native.takes_gradient and self.jac is None
        return 0

    cdef double value(self, const double* x, double* g) except? -1 nogil:
        cdef bint reorders = g != NULL and self.variables.order != NULL
        cdef double* whole_g = self.variables.whole_g if reorders else g
        cdef double f = self.native.call(self.variables.expand(x), whole_g)
        if reorders:
            self.variables.gather(self.total, whole_g, g)
        return self.failed_value() if self.native.has_raised() else f

    cdef int call_jac(self, const double* x, double* g) except -1 with gil:
        return python_gradient(self, x, g)

    cdef int gradient(self, const double* x, double* g) except -1 nogil:
        if not self.can_give_gradient:
            return self.call_jac(x, g)
        if not isfinite(self.value(x, g)):
            fill(self.total, NAN, g)
        return 0
