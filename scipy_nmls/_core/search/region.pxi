"""The finite box that the moves search. Its widths are the units of every length.

Where a variable has two bounds, they are its range. Otherwise the range surrounds x0, and
grows with the distance at which better minima turn up.

The moves work in the region's coordinates. These are the variables themselves, except that a
logarithmic region takes asinh(x / floor) of each variable whose bounds span decades. That
is the logarithm of |x| above the floor, and passes smoothly through 0.
"""

# uses: box, scales, run

cimport cython
from libc.math cimport asinh, fabs, fmod, hypot, sinh, sqrt

from scipy_nmls._core.base.vectors cimport clip, norm, square

# Bounds further apart than this many times the variable's size only stand in for infinite ones.
cdef double WIDEST_RANGE = 1e8
# A value this close to 0, in its variable's unit, says nothing about the range.
cdef double NEGLIGIBLE_SIZE = 1e-6
# A logarithmic scale is for bounds whose largest magnitude is this many times their least. A linear
# one then gives the lowest factor of two only a fiftieth of the probes. For narrower bounds, the
# calls that it takes from the linear scale are worth more.
cdef double WIDE_RATIO = 50
# The floor of bounds that include 0 is only a guess, so more must lie above it.
cdef double MANY_DECADES = 1e3
cdef double MOST_DECADES = 1e40


cdef double floor_of(Box box, const double* x0, Py_ssize_t i) noexcept nogil:
    """The least magnitude that the bounds allow, or else x0's. 0 unless decades lie above it."""
    cdef double largest = max(-box.lower[i], box.upper[i])
    cdef double floor = fabs(box.project(i, 0)), least = WIDE_RATIO, most = MOST_DECADES
    if not largest <= most * floor:  # the bounds stand in for 0 or for infinity
        floor, least, most = fabs(box.project(i, x0[i])), MANY_DECADES, WIDEST_RANGE
    return floor if least * floor <= largest <= most * floor else 0


cdef bint spans_decades(Box box, const double* x0) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(box.n if box.bounded else 0):
        if floor_of(box, x0, i):
            return True
    return False


@cython.final
cdef class Region:
    cdef Py_ssize_t n
    cdef Box box
    cdef Scales scales
    cdef const double* x0
    cdef double* lower
    cdef double* upper
    cdef double* units  # the widths
    cdef double* sizes  # the largest magnitude that each variable has shown
    cdef bint is_logarithmic
    cdef double* floors  # 0 for a variable on a linear scale

    def __init__(self, Run run, bint logarithmic):
        cdef Py_ssize_t n = run.n
        self.n, self.box, self.scales, self.x0 = n, run.box, run.scales, run.iterates.x0
        self.lower, self.upper = run.memory.take(n), run.memory.take(n)
        self.units, self.sizes = run.memory.take(n), run.memory.take_zeros(n)
        self.floors, self.is_logarithmic = run.memory.take(n), logarithmic

    cdef void cover(self, const double* x) noexcept nogil:
        """Widen the open ranges to reach well beyond this point."""
        cdef Py_ssize_t i
        cdef double size, typical, unit
        for i in range(self.n):
            self.floors[i] = floor_of(self.box, self.x0, i) if self.is_logarithmic else 0
            self.sizes[i] = max(self.sizes[i], fabs(x[i]), fabs(x[i] - self.x0[i]))
        typical = norm(self.n, self.sizes, 2) / sqrt(self.n) if self.scales.shared else 0
        for i in range(self.n):
            unit = self.scales.units[i]
            if self.sizes[i] < NEGLIGIBLE_SIZE * unit:
                self.sizes[i] = unit if typical < NEGLIGIBLE_SIZE * unit else typical
            if self.is_open(i):
                # A variable may be small by chance, or because its scale is.
                size = max(self.sizes[i], min(typical, 10 * self.sizes[i]))
                self.lower[i] = self.box.project(i, self.x0[i] - 2 * size)
                self.upper[i] = self.box.project(i, self.x0[i] + 2 * size)
            else:
                self.lower[i] = self.coordinate(i, self.box.range_lower[i])
                self.upper[i] = self.coordinate(i, self.box.range_upper[i])
            self.units[i] = self.upper[i] - self.lower[i] or 1

    cdef bint is_open(self, Py_ssize_t i) noexcept nogil:
        """Whether the bounds give variable i no useful range."""
        if self.floors[i] or self.box.is_periodic(i):
            return False
        return self.box.width(i) / WIDEST_RANGE > self.scales.size(i, self.x0[i])

    cdef bint has_open_side(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            if self.is_open(i):
                return True
        return False

    cdef inline double coordinate(self, Py_ssize_t i, double x) noexcept nogil:
        return asinh(x / self.floors[i]) if self.floors[i] else x

    cdef void to_coordinates(self, const double* x, double* target) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            target[i] = self.coordinate(i, x[i])

    cdef void to_point(self, const double* coordinates, double* x) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            x[i] = coordinates[i]
            if self.floors[i]:
                x[i] = self.box.project(i, self.floors[i] * sinh(coordinates[i]))
        self.box.wrap(x)

    cdef void units_at(self, const double* x, double* target) noexcept nogil:
        """The widths as lengths in the variables themselves, near this point."""
        cdef Py_ssize_t i
        for i in range(self.n):
            target[i] = self.units[i] * (hypot(x[i], self.floors[i]) if self.floors[i] else 1)

    cdef double at(self, Py_ssize_t i, double share, double stretch) noexcept nogil:
        """The coordinate this share of the way through a range. Only an open range stretches."""
        cdef double value = self.lower[i] + share * (self.upper[i] - self.lower[i])
        return self.x0[i] + stretch * (value - self.x0[i]) if self.is_open(i) else value

    cdef double share_at(self, Py_ssize_t i, double value) noexcept nogil:
        return (value - self.lower[i]) / self.units[i]

    cdef inline double project(self, Py_ssize_t i, double value) noexcept nogil:
        """The nearest coordinate that the bounds allow."""
        if self.floors[i]:
            return clip(value, self.lower[i], self.upper[i])
        return self.box.project(i, value)

    cdef void reflect(self, double* coordinates) noexcept nogil:
        """Into the bounds. Clipping would pile the probes up on them."""
        cdef Py_ssize_t i
        cdef double edge
        for i in range(self.n if self.box.bounded else 0):
            edge = self.project(i, coordinates[i])
            if edge != coordinates[i]:
                coordinates[i] = self.project(i, edge - fmod(coordinates[i] - edge, self.units[i]))

    cdef double distance(self, const double* a, const double* b) noexcept nogil:
        """Between two points, in units of the widths."""
        cdef Py_ssize_t i
        cdef double total = 0, gap
        for i in range(self.n):
            gap = self.box.difference(i, self.coordinate(i, a[i]), self.coordinate(i, b[i]))
            total += square(gap / self.units[i])
        return sqrt(total)
