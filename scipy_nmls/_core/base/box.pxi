"""Box bounds, and the projected path P(x + step d) that the line searches follow."""

# uses: memory, point

cimport cython
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, fabs, floor, remainder

from scipy_nmls._core.base.vectors cimport BLOCK, clip, dot, kernel

import numpy as np


cdef struct Contacts:
    long long clipped  # variables that a step took beyond a bound
    long long touching  # variables that end on a bound


cdef kernel step_freely(
    Py_ssize_t n, const double* x, double step, const double* d, double* target
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        target[i] = x[i] + step * d[i]


cdef kernel step_within(
    Py_ssize_t n, const double* x, double step, const double* d,
    const double* lower, const double* upper, double* target, Contacts* contacts,
) noexcept nogil:
    """target = P(x + step d)."""
    cdef Py_ssize_t i
    cdef long long clipped = 0, touching = 0
    cdef double free, inside, low, high
    for i in range(n):
        free, low, high = x[i] + step * d[i], lower[i], upper[i]
        target[i] = inside = clip(free, low, high)
        clipped += inside != free
        touching += (free <= low) | (free >= high)
    contacts[0] = Contacts(clipped, touching)


cdef kernel project_gradient(
    Py_ssize_t n, const double* x, const double* g,
    const double* lower, const double* upper, double* target,
) noexcept nogil:
    """target = x - P(x - g), written so that a small g is not lost beside a large x."""
    cdef Py_ssize_t i
    for i in range(n):
        target[i] = clip(g[i], x[i] - upper[i], x[i] - lower[i])


def survey_bounds(lower, upper):
    """Whether lower <= upper throughout, the highest lower bound, and the lowest upper one."""
    cdef Py_ssize_t i, n = len(lower)
    cdef const double* low = data_of(lower, n)
    cdef const double* high = data_of(upper, n)
    cdef bint are_ordered = True
    cdef double highest = -INFINITY, lowest = INFINITY
    for i in range(n):
        are_ordered &= low[i] <= high[i]
        highest, lowest = max(highest, low[i]), min(lowest, high[i])
    return are_ordered, highest, lowest


@cython.final
cdef class Box:
    """`bounds` is an `interface.BoxBounds`, or None for all of space.

    A variable whose index is in `periodic` has no bounds here. The user's are only its *range*.
    """

    cdef Py_ssize_t n
    cdef bint bounded, has_periods
    cdef object ranges, bounds  # keep the arrays alive
    cdef const double* lower  # these four are NULL unless bounded
    cdef const double* upper
    cdef const double* range_lower
    cdef const double* range_upper

    def __init__(self, Py_ssize_t n, bounds, periodic=()):
        self.n, self.bounded, self.has_periods = n, bounds is not None, len(periodic) > 0
        self.ranges = self.bounds = bounds
        if self.has_periods:
            wraps = np.isin(np.arange(n), periodic) & (bounds.lower < bounds.upper)
            self.bounds = bounds._make(np.where(wraps, [[-np.inf], [np.inf]], bounds))
        if self.bounded:
            self.lower, self.upper = data_of(self.bounds.lower, n), data_of(self.bounds.upper, n)
            self.range_lower, self.range_upper = data_of(bounds.lower, n), data_of(bounds.upper, n)

    cdef inline bint is_periodic(self, Py_ssize_t i) noexcept nogil:
        return self.has_periods and self.lower[i] != self.range_lower[i]

    cdef inline void wrap(self, double* x, double leeway=0) noexcept nogil:
        """Move periodic variables into their ranges, unless they are within so many periods."""
        cdef Py_ssize_t i
        cdef double low, high, period
        for i in range(self.n if self.has_periods else 0):
            low, high = self.range_lower[i], self.range_upper[i]
            period = high - low
            if self.is_periodic(i) and max(low - x[i], x[i] - high) > leeway * period:
                x[i] = clip(x[i] - period * floor((x[i] - low) / period), low, high)

    cdef inline double difference(self, Py_ssize_t i, double a, double b) noexcept nogil:
        """a - b, the short way round."""
        return remainder(a - b, self.width(i)) if self.is_periodic(i) else a - b

    cdef void subtract(self, const double* a, const double* b, double* target) noexcept nogil:
        """Likewise for two points."""
        cdef Py_ssize_t i
        for i in range(self.n):
            target[i] = self.difference(i, a[i], b[i])

    cdef void move_start(self, double* x0) noexcept nogil:
        """Into the ranges."""
        self.wrap(x0)
        self.clip_point(x0)

    cdef double project(self, Py_ssize_t i, double value) noexcept nogil:
        return clip(value, self.lower[i], self.upper[i]) if self.bounded else value

    cdef bint clip_point(self, double* x) noexcept nogil:
        """Move x into the box, and return whether it was outside."""
        cdef Py_ssize_t i
        cdef bint outside = False
        for i in range(self.n if self.bounded else 0):
            outside |= not self.lower[i] <= x[i] <= self.upper[i]
            x[i] = self.project(i, x[i])
        return outside

    cdef inline double width(self, Py_ssize_t i) noexcept nogil:
        return self.range_upper[i] - self.range_lower[i] if self.bounded else INFINITY

    cdef inline double first_size(self, Py_ssize_t i, double value) noexcept nogil:
        """A guess at a variable's size, before anything is evaluated."""
        return min(fabs(value) or 1, self.width(i), DBL_MAX)

    cdef inline double room(self, Py_ssize_t i, double value, double move) noexcept nogil:
        """How far variable i, at this value, can go in the direction of the move."""
        if not self.bounded:
            return INFINITY
        return self.upper[i] - value if move > 0 else value - self.lower[i]

    cdef inline double clearance(self, Py_ssize_t i, double value) noexcept nogil:
        return min(self.room(i, value, 1), self.room(i, value, -1))

    cdef inline int side(self, Py_ssize_t i, double value, double margin) noexcept nogil:
        """-1 within this margin of the lower bound, 1 of the upper, and otherwise 0."""
        if not self.clearance(i, value) <= margin:
            return 0
        return -1 if self.room(i, value, -1) <= self.room(i, value, 1) else 1

    cdef inline double inwards(self, Py_ssize_t i, double value, double move) noexcept nogil:
        """The move, or its opposite if that has more of the room that it needs."""
        cdef double ahead = self.room(i, value, move)
        return -move if ahead < fabs(move) and ahead < self.room(i, value, -move) else move

    cdef bint blocks(self, Py_ssize_t i, double value, double move) noexcept nogil:
        """Whether variable i, at this value, cannot move that way. Only if bounded."""
        return (value <= self.lower[i] and move <= 0) or (value >= self.upper[i] and move >= 0)

    cdef inline bint is_binding(self, Py_ssize_t i, const Point* point) noexcept nogil:
        """Whether variable i is on a bound, and f does not fall towards the inside."""
        return self.bounded and self.blocks(i, point.x[i], -point.g[i])

    cdef bint place(
        self, const double* x, double step, const double* d, Point* target
    ) noexcept nogil:
        """Move the target to P(x + step d), and return whether P changed that point."""
        cdef Contacts contacts = Contacts(0, 0)
        if self.bounded:
            step_within(self.n, x, step, d, self.lower, self.upper, target.x, &contacts)
        else:
            step_freely(self.n, x, step, d, target.x)
        target.interior = contacts.touching == 0
        return contacts.clipped > 0

    cdef bint lands_on(
        self, const double* x, double step, const double* d, const double* target
    ) noexcept nogil:
        """Whether P(x + step d) equals the target."""
        cdef Py_ssize_t i
        for i in range(self.n):
            if self.project(i, x[i] + step * d[i]) != target[i]:
                return False
        return True

    cdef inline double slope(self, const Point* point, const double* d) noexcept nogil:
        """The derivative of f along the projected path, just beyond this point."""
        # `dot` sums in another order. Only long vectors use it, so that smaller runs keep their
        # iterates from one release to the next.
        if not self.bounded or (point.interior and self.n > BLOCK):
            return dot(self.n, point.g, d)
        return self.unblocked_slope(point, d)

    cdef double unblocked_slope(self, const Point* point, const double* d) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            if not self.blocks(i, point.x[i], d[i]):
                total += point.g[i] * d[i]
        return total

    cdef const double* projected_gradient(self, const Point* point, double* work) noexcept nogil:
        if not self.bounded:
            return point.g
        project_gradient(self.n, point.x, point.g, self.lower, self.upper, work)
        return work
