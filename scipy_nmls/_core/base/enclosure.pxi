"""Where the user's functions may be called: in the box, and within the rows to keep feasible."""

# uses: memory, box, qp

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from scipy_nmls._core.base.vectors cimport add_multiple, dot, fill, square


@cython.final
cdef class Enclosure:
    """`kept` is an `interface.LinearRows`, or None."""

    cdef Py_ssize_t n, m
    cdef Box box
    cdef object kept  # keeps the three arrays alive
    cdef const double* matrix
    cdef const double* lower
    cdef const double* upper
    cdef QuadraticProgram qp
    cdef double* metric
    cdef double* zeros

    def __init__(self, Box box, kept, Workspace memory):
        self.n, self.box, self.kept = box.n, box, kept
        if kept is not None:
            self.m = len(kept.matrix)
            self.matrix = data_of(kept.matrix, self.m * self.n)
            self.lower, self.upper = data_of(kept.lower, self.m), data_of(kept.upper, self.m)
            self.qp = QuadraticProgram(self.n, self.m, memory)
            self.metric, self.zeros = memory.take(self.n * self.n), memory.take(self.n)
            fill(self.n * self.n, 0, self.metric)
            fill(self.n, 0, self.zeros)

    cdef bint confine(self, double* x, const double* sizes, bint with_room) noexcept nogil:
        """Move x to the nearest point inside, in units of `sizes`. Return False if there is none.

        `with_room` asks that a step of its size along any one axis meets the kept rows too.
        """
        cdef Py_ssize_t i, n = self.n
        cdef bint is_outside = False
        self.box.clip_point(x)
        for i in range(self.m):
            is_outside |= not self.set_row(i, x, sizes, with_room)
        if not is_outside:
            return True
        for i in range(n):
            self.metric[i * n + i] = 1 / square(sizes[i])
            self.qp.bound(i, -self.box.room(i, x[i], -1), self.box.room(i, x[i], 1), sizes[i])
        if not self.qp.solve(self.metric, self.zeros, 0):
            return False
        add_multiple(n, 1, self.qp.d, x)
        self.box.clip_point(x)
        return True

    cdef bint set_row(
        self, Py_ssize_t i, const double* x, const double* sizes, bint with_room
    ) noexcept nogil:
        """Enter row i in the projection, with a margin for rounding. Return whether x meets it."""
        cdef Py_ssize_t j
        cdef const double* normal = self.matrix + i * self.n
        cdef double value = dot(self.n, normal, x), reach = 0, rounding = 0
        for j in range(self.n):
            reach = max(reach, fabs(normal[j]) * sizes[j])
            rounding += 2 * DBL_EPSILON * fabs(normal[j] * x[j])
        cdef double below = self.lower[i] - value + with_room * reach
        cdef double above = self.upper[i] - value - with_room * reach
        cdef double margin = min(rounding, (above - below) / 2)
        cdef Limit* limit = &self.qp.limits[self.n + i]
        limit[0] = make_limit(normal, below + margin, above - margin, INFINITY, reach or 1)
        limit.tolerance = rounding if below <= 0 <= above else 0
        return below <= 0 <= above


def enclose(x0, bounds, kept):
    """Move the array x0 inside, and return whether that was possible."""
    cdef Py_ssize_t i, n = len(x0)
    cdef Workspace memory = Workspace(n)
    cdef Box box = Box(n, bounds)
    cdef double* x = data_of(x0, n)
    box.clip_point(x)
    for i in range(n):
        memory.scratch[i] = box.first_size(i, x[i])
    return Enclosure(box, kept, memory).confine(x, memory.scratch, False)
