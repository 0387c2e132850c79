"""The only callers of the user's objective and gradient."""

from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_Check
from cpython.object cimport PyObject
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, isfinite

from scipy_nmls._core.memory cimport data_of, is_plain, is_spare, new_array
from scipy_nmls._core.vectors cimport copy, fill

from functools import partial

from numpy.linalg import LinAlgError

from scipy_nmls._arrays import as_gradient, as_imaginary, as_pair, as_value

# What a formula raises outside its domain. LinAlgError is no ValueError in NumPy 1.24.
cdef tuple FORGIVABLE = (ArithmeticError, ValueError, LinAlgError)
# Stands for what a forgiven call would have returned.
cdef object FAILED = object()


def open_capsule(capsule):
    """The signature in a LowLevelCallable's capsule, and the addresses of function and data."""
    cdef const char* name = PyCapsule_GetName(capsule)
    cdef void* function = PyCapsule_GetPointer(capsule, name)
    signature = "" if name == NULL else name.decode()
    return signature, <size_t> function, <size_t> PyCapsule_GetContext(capsule)


def attempt(fun, args, x):
    """Call the objective in a worker. The run decides whether to forgive an error."""
    try:
        return fun(x, *args)
    except FORGIVABLE as error:
        return error


cdef class Function:
    """A Python objective. `jac` is a callable, None, or True if `fun` returns both."""

    def __init__(self, Py_ssize_t n, objective):
        self.n = n
        self.fun, self.jac, self.args, _ = objective
        self.has_gradient = self.jac is not None
        self.paired = self.jac is True
        self.epsilon = DBL_EPSILON

    cdef double value(self, const double* x, double* g) except? -1 nogil:
        """Return f(x). Only a paired or fused function is given a g to fill."""
        return self.python_value(x, g)

    cdef int gradient(self, const double* x, double* g) except -1 nogil:
        return self.python_gradient(x, g)

    cdef double python_value(self, const double* x, double* g) except? -1 with gil:
        returned = self.call(self.fun, x)
        if returned is FAILED or not self.paired:
            return self.read_value(returned)
        value, gradient = as_pair(returned)
        cdef double f = self.read_value(value)
        if isfinite(f):
            self.read_gradient(gradient, g)
        return f

    cdef int python_gradient(self, const double* x, double* g) except -1 with gil:
        return self.read_gradient(self.call(self.jac, x), g)

    cdef object call(self, function, const double* x):
        if is_spare(<PyObject*> self.argument, self.n):
            copy(self.n, x, data_of(self.argument, self.n))
        else:
            self.argument = new_array(self.n, x)
        try:
            return function(self.argument, *self.args) if self.args else function(self.argument)
        except FORGIVABLE as error:
            return self.forgive(error)

    cdef object forgive(self, error):
        if not self.forgiving:
            raise error
        self.nfail += 1
        return FAILED

    cdef double read_value(self, returned) except? -1:
        if PyFloat_Check(returned):
            return PyFloat_AS_DOUBLE(returned)
        if returned is FAILED:
            return NAN
        value, epsilon = as_value(returned, self.forgiving)
        if isfinite(value):
            self.epsilon = max(<double> epsilon, DBL_EPSILON)
        return value

    cdef double read_imaginary(self, returned) except? -1:
        return NAN if returned is FAILED else as_imaginary(returned)

    cdef int read_gradient(self, returned, double* g) except -1:
        if returned is FAILED:
            fill(self.n, NAN, g)
            return 0
        if not is_plain(returned, self.n):
            returned = as_gradient(returned, self.n)
        copy(self.n, data_of(returned, self.n), g)
        return 0

    cdef list call_many(self, mapper, points):
        """What the objective returns at each point, for `read_value` or `read_imaginary`."""
        outcomes = list(mapper(partial(attempt, self.fun, self.args), points))
        return [
            self.forgive(outcome) if isinstance(outcome, FORGIVABLE) else outcome
            for outcome in outcomes
        ]


cdef class CompiledFunction(Function):
    """A C function, called without the GIL. A Python `jac` may still go with it.

    A function that `reports_errors` sets the int that its data points to when it fails.
    It is then called again from Python, where it can raise the real exception.
    """

    def __init__(self, Py_ssize_t n, objective):
        Function.__init__(self, n, objective)
        address, data, self.takes_gradient, reports_errors = objective[3]
        self.address = <void*> <size_t> address
        self.data = <void*> &self.raised if reports_errors else <void*> <size_t> data
        self.fused = self.takes_gradient and self.jac is None
        self.has_gradient |= self.fused
        if self.fused and reports_errors:
            self.jac = self.fun.jac

    cdef double value(self, const double* x, double* g) except? -1 nogil:
        cdef double f
        if self.takes_gradient:
            f = (<ValueAndGradient> self.address)(<int> self.n, x, g, self.data)
        else:
            f = (<Value> self.address)(<int> self.n, x, self.data)
        if self.raised:
            self.raised = False
            f = self.python_value(x, NULL)
            if g != NULL and isfinite(f):
                self.python_gradient(x, g)
        return f

    cdef int gradient(self, const double* x, double* g) except -1 nogil:
        if not self.fused:
            return self.python_gradient(x, g)
        if not isfinite(self.value(x, g)):
            fill(self.n, NAN, g)
        return 0
