"""The units in which a run measures each variable, and changes in f."""

# uses: memory, point, box

cimport cython
from libc.math cimport INFINITY, fabs

from scipy_nmls._core.base.vectors cimport copy, fill, norm

# SciPy's unit of 1 suits a start whose scales are all within this factor of it.
cdef double NATURAL_RANGE = 1e3
# Otherwise the variables share a unit only if their scales are within this factor.
cdef double SHARED_RANGE = 10


@cython.final
cdef class Scales:
    """A variable's scale lies between its size and the distance over which f responds to it.

    Either alone can mislead, since a variable or its derivative may be near 0 by chance.
    """

    cdef Py_ssize_t n
    cdef Box box
    cdef double* units
    cdef bint given  # by the user, or by the paper
    cdef bint shared  # whether all units are equal
    cdef bint natural  # whether all are 1
    cdef double f_start

    def __init__(self, Box box, Workspace memory, settings):
        self.n, self.box, self.units = box.n, box, memory.take(box.n)
        self.natural = self.shared = self.given = settings.mode == "paper"
        if self.natural:
            fill(self.n, 1, self.units)
        elif settings.x_scale is not None:
            copy(self.n, data_of(settings.x_scale, self.n), self.units)
            self.given = True

    cdef void guess(self, const Point* start) noexcept nogil:
        """From x0 alone, for the differences of the first gradient."""
        cdef Py_ssize_t i
        self.f_start = start.f
        for i in range(0 if self.given else self.n):
            self.units[i] = min(fabs(start.x[i]) or 1, self.box.width(i)) or 1

    cdef void fit(self, const Point* start) noexcept nogil:
        """From x0 and its gradient."""
        cdef Py_ssize_t i
        cdef double change = fabs(start.f), size, largest = 0, shortest = INFINITY
        if self.given:
            return
        for i in range(self.n):
            size = min(fabs(start.x[i]), self.box.width(i))
            largest, change = max(largest, size), max(change, size * fabs(start.g[i]))
        for i in range(self.n):
            shortest = min(shortest, self.response_length(i, start, change))

        self.natural = max(largest, 1) <= NATURAL_RANGE * min(shortest, 1)
        self.shared = self.natural or largest <= SHARED_RANGE * shortest
        if self.shared:
            fill(self.n, 1 if self.natural else largest or shortest, self.units)
            return
        for i in range(self.n):
            if start.x[i] == 0 and self.response_length(i, start, change) < INFINITY:
                self.units[i] = self.response_length(i, start, change)

    cdef inline double response_length(
        self, Py_ssize_t i, const Point* start, double change
    ) noexcept nogil:
        """How far variable i moves for this change in f, or until its bounds end."""
        cdef double length = change / fabs(start.g[i])
        if self.box.is_fixed(i):
            return INFINITY
        return min(length if length > 0 else INFINITY, self.box.width(i))

    cdef inline double size(self, Py_ssize_t i, double x) noexcept nogil:
        """The unit of a variable that may have outgrown its first one."""
        return max(self.units[i], fabs(x))

    cdef double distance(self, const double* a, const double* b, double* work) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            work[i] = (a[i] - b[i]) / self.units[i]
        return norm(self.n, work, 2)

    cdef inline const double* for_directions(self) noexcept nogil:
        return NULL if self.natural else self.units

    cdef inline double decrease(self, double f) noexcept nogil:
        """The unit of f that no added constant changes."""
        return fabs(self.f_start - f)

    cdef inline double magnitude(self, double f) noexcept nogil:
        """|f|, unless that is near 0 beside the decrease so far."""
        return max(fabs(f), 1e-4 * self.decrease(f))
