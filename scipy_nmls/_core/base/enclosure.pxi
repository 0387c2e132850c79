"""Where the user's functions may be called: in the box, and within the rows to keep feasible."""

# uses: memory, budget, box, qp

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs

from scipy_nmls._core.base.vectors cimport dot, fill, square

# The share of a variable's size that counts as the rounding of a projection or a step.
cdef double SLIVER = 16 * DBL_EPSILON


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

    def __init__(self, Box box, kept, Budget budget, Workspace memory):
        self.n, self.box, self.kept = box.n, box, kept
        if kept is not None:
            self.m = len(kept.matrix)
            self.matrix = data_of(kept.matrix, self.m * self.n)
            self.lower, self.upper = data_of(kept.lower, self.m), data_of(kept.upper, self.m)
            self.qp = QuadraticProgram(self.n, self.m, budget, memory)
            self.metric, self.zeros = memory.take_zeros(self.n * self.n), memory.take_zeros(self.n)

    cdef bint admit(self, double* x0, double* work) except -1 nogil:
        """Like `confine`, for a start, whose own sizes are all that is known.

        A start still has its fixed variables. Their size is 0, and the projection holds them.
        """
        cdef Py_ssize_t i
        self.box.move_start(x0)
        if self.m:
            self.qp.forget_guess()
        for i in range(self.n):
            work[i] = self.box.first_size(i, x0[i])
        return self.confine(x0, work, False)

    cdef bint confine(self, double* x, const double* sizes, bint with_room) except -1 nogil:
        """Move x to the nearest point inside, in units of `sizes`. If there is none, make it NaN.

        `with_room` asks that a step of its size along any one axis meets the kept rows too.
        A second projection removes the rounding of a long first one.
        """
        self.box.clip_point(x)
        for _ in range(3):
            if self.set_rows(x, sizes, with_room):
                return True
            if not self.project(x, sizes):
                break
        fill(self.n, NAN, x)
        return False

    cdef bint project(self, double* x, const double* sizes) except -1 nogil:
        cdef Py_ssize_t i, n = self.n
        for i in range(n):
            self.metric[i * n + i] = 1 / square(sizes[i])
            self.qp.bound(i, -self.box.room(i, x[i], -1), self.box.room(i, x[i], 1), sizes[i])
        if not self.qp.solve(self.metric, self.zeros, 0):
            return False
        for i in range(n):
            # What rounding leaves of a 0 would be taken for the variable's size.
            x[i] += self.qp.d[i]
            x[i] = self.box.project(i, x[i] if fabs(x[i]) > SLIVER * sizes[i] else 0)
        return True

    cdef bint set_rows(self, const double* x, const double* sizes, bint with_room) noexcept nogil:
        """Enter the rows in the projection. Return whether x meets them, up to rounding."""
        cdef Py_ssize_t i
        cdef bint is_inside = True
        for i in range(self.m):
            is_inside &= self.set_row(i, x, sizes, with_room)
        return is_inside

    cdef bint set_row(
        self, Py_ssize_t i, const double* x, const double* sizes, bint with_room
    ) noexcept nogil:
        cdef Py_ssize_t j
        cdef const double* normal = self.matrix + i * self.n
        cdef double value = dot(self.n, normal, x), reach = 0, rounding = 0
        for j in range(self.n):
            reach = max(reach, fabs(normal[j]) * sizes[j])
            rounding += SLIVER * fabs(normal[j]) * max(fabs(x[j]), sizes[j])
        cdef double below = self.lower[i] - value + with_room * reach
        cdef double above = self.upper[i] - value - with_room * reach
        cdef Limit* limit = &self.qp.limits[self.n + i]
        limit[0] = make_limit(normal, below, above, INFINITY, reach or 1)
        limit.tolerance = rounding / 2
        return below - rounding <= 0 <= above + rounding


def enclose(x0, bounds, kept, periodic=()):
    """Move the array x0 inside, and return whether that was possible."""
    cdef Py_ssize_t n = len(x0)
    cdef Workspace memory = Workspace(n)
    cdef Enclosure enclosure = Enclosure(Box(n, bounds, periodic), kept, Budget(None), memory)
    return enclosure.admit(data_of(x0, n), memory.scratch)
