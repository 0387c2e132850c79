ctypedef double (*ValueAndGradient)(int, const double*, double*, void*) noexcept nogil
ctypedef double (*Value)(int, const double*, void*) noexcept nogil


cdef class Function:
    cdef Py_ssize_t n
    cdef object fun, jac
    cdef tuple args
    cdef object argument  # the array of the last call
    cdef bint has_gradient
    cdef bint paired  # every value comes with its gradient, wanted or not
    cdef bint fused  # one call can give both, for less than two calls cost
    cdef bint forgiving  # whether an arithmetic error only rejects the point
    cdef long long nfail
    cdef double epsilon  # of the type that the values come in

    cdef double value(self, const double* x, double* g) except? -1 nogil
    cdef int gradient(self, const double* x, double* g) except -1 nogil
    cdef double python_value(self, const double* x, double* g) except? -1 with gil
    cdef int python_gradient(self, const double* x, double* g) except -1 with gil
    cdef object call(self, function, const double* x)
    cdef object forgive(self, error)
    cdef double read_value(self, returned) except? -1
    cdef double read_imaginary(self, returned) except? -1
    cdef int read_gradient(self, returned, double* g) except -1
    cdef list call_many(self, mapper, points)


cdef class CompiledFunction(Function):
    cdef void* address
    cdef void* data
    cdef bint takes_gradient
    cdef int raised
