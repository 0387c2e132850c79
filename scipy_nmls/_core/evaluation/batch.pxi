"""Batches: points that do not depend on each other's values, for `Caller.evaluate_batch`."""

# uses: memory, point, outputs

from libc.math cimport NAN, isnan


cdef class Batch:
    """A subclass makes each point on demand, so that n points need not take n^2 doubles."""

    cdef Py_ssize_t size, width
    cdef double* x  # of the point that was made last
    cdef double* values  # f at each point, or NaN
    cdef double* table  # the `width` called outputs at each point
    cdef double* last_outputs  # all of them, for `receive`; NULL if f is the only one
    cdef Fit* destination  # NULL, or where the residuals of each point go
    cdef double* g  # NULL, or room for a gradient that comes with a value
    cdef double* gradients  # NULL, or a row for each point, if the batch asks for gradients
    cdef double* imaginary  # NULL, or point k's imaginary part in variable k; its value is Im f
    cdef bint only_differenced  # if so, outputs that have their own derivatives count as 0

    def __init__(self, Outputs outputs, Workspace memory, Py_ssize_t size):
        self.size, self.width = size, outputs.called
        self.table = self.values = memory.take(size)
        if outputs.count > 1:
            self.table = memory.take(size * self.width)
            self.last_outputs = memory.take(outputs.count)

    cdef bint make_point(self, Py_ssize_t k) except -1 nogil:
        """Set x to point k. Return False to skip it, which leaves its value NaN."""
        return True

    cdef int receive(self, Py_ssize_t k) except -1 nogil:
        """Hear that value k has arrived. A limit or an error may keep the rest from coming."""
        return 0

    cdef inline double output(self, Py_ssize_t k, Py_ssize_t i) noexcept nogil:
        """Output i at point k. It is NaN unless all were finite there."""
        return NAN if isnan(self.values[k]) else self.table[k * self.width + i]
