"""Batches: points that do not depend on each other's values, for `Evaluator.evaluate_batch`."""

# uses: memory

cimport cython
from libc.math cimport isfinite

from scipy_nmls._core.base.vectors cimport copy


cdef class Batch:
    """A subclass makes each point on demand, so that n points need not take n^2 doubles."""

    cdef Py_ssize_t size
    cdef double* values  # f at each point, or NaN
    cdef double* g  # NULL, or room for a gradient that comes with a value
    cdef double* gradients  # NULL, or a row for each point, if the batch asks for gradients
    cdef double* rows  # NULL, or room for one point's constraints, which `receive` may read
    cdef bint all_rows  # or only those that have no Jacobian
    cdef bint has_f  # if not, the objective is not called, and its value counts as 0
    cdef bint is_complex  # if so, a point has 2 n doubles, and its value is Im f

    def __init__(self, Workspace memory, Py_ssize_t size):
        self.size, self.all_rows, self.has_f = size, True, True
        self.values = memory.take(size)

    cdef const double* point(self, Py_ssize_t k) noexcept nogil:
        """Point k, valid until the next call. NULL skips it, and leaves its value NaN."""
        return NULL

    cdef int receive(self, Py_ssize_t k) except -1 nogil:
        """Hear that value k has arrived. A limit or an error may keep the rest from coming."""
        return 0


@cython.final
cdef class AxisProbes(Batch):
    """Points that differ from a centre in one variable: points 2 i and 2 i + 1 in variable i."""

    cdef Py_ssize_t n
    cdef double* positions  # the variable's value at each probe; the centre's own skips the probe
    cdef const double* centre
    cdef double* x
    cdef Py_ssize_t moved  # the variable in which x may differ from the centre

    def __init__(self, Workspace memory, Py_ssize_t n):
        Batch.__init__(self, memory, 2 * n)
        self.n = n
        self.positions, self.x = memory.take(self.size), memory.take(n)

    cdef void centre_on(self, const double* centre) noexcept nogil:
        self.centre = centre
        copy(self.n, centre, self.x)

    cdef const double* point(self, Py_ssize_t k) noexcept nogil:
        """A probe at the centre is skipped, as is one that has overflowed."""
        cdef Py_ssize_t i = k // 2
        cdef double position = self.positions[k]
        if position == self.centre[i] or not isfinite(position):
            return NULL
        self.x[self.moved] = self.centre[self.moved]
        self.moved, self.x[i] = i, position
        return self.x


@cython.final
cdef class ImaginaryProbes(Batch):
    """The centre with an imaginary step in each variable in turn."""

    cdef double* steps  # 0 skips the variable
    cdef double* z
    cdef Py_ssize_t moved

    def __init__(self, Workspace memory, Py_ssize_t n):
        Batch.__init__(self, memory, n)
        self.is_complex = True
        self.steps, self.z = memory.take(n), memory.take(2 * n)

    cdef void centre_on(self, const double* centre) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            self.z[2 * i], self.z[2 * i + 1] = centre[i], 0

    cdef const double* point(self, Py_ssize_t k) noexcept nogil:
        if self.steps[k] == 0:
            return NULL
        self.z[2 * self.moved + 1] = 0
        self.moved, self.z[2 * k + 1] = k, self.steps[k]
        return self.z
