"""The units in which a run measures each variable, and changes in f."""

# uses: memory, point, box

cimport cython
from libc.math cimport INFINITY, fabs, isnan, sqrt

from scipy_nmls._core.base.vectors cimport clip, copy, fill, norm

# SciPy's unit of 1 suits a start whose scales are all within this factor of it.
cdef double NATURAL_RANGE = 1e3
# Otherwise the variables share a unit only if their scales are within this factor.
cdef double SHARED_RANGE = 10
# SQP limits its steps by the units, so it needs closer ones.
cdef double NATURAL_FOR_SQP = 30
# A variable that residuals hardly respond to may be small by chance, or else on a plateau. So its
# response counts only up to this multiple of its size.
cdef double WEAKEST_RESPONSE = 100
# Below this share of its decrease, f may be passing through 0, and its size says nothing.
cdef double NEAR_ZERO = 1e-4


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
        self.f_start = settings.f_start
        self.natural = self.shared = self.given = settings.mode == "paper"
        fill(self.n, 1, self.units)
        if not self.natural and settings.x_scale is not None:
            copy(self.n, data_of(settings.x_scale, self.n), self.units)
            self.given = True

    cdef void guess(self, const Point* start) noexcept nogil:
        """From x0 alone, for the differences of the first gradient."""
        cdef Py_ssize_t i
        if isnan(self.f_start):
            self.f_start = start.f
        for i in range(0 if self.given else self.n):
            self.units[i] = self.box.first_size(i, start.x[i])

    cdef double note_responses(
        self, const double* x, double value, const double* gradient, double* lengths
    ) noexcept nogil:
        """Shorten each length to the move that changes a function by its size, and return that."""
        cdef Py_ssize_t i
        cdef double change = fabs(value), length
        for i in range(self.n):
            change = max(change, min(fabs(x[i]), self.box.width(i)) * fabs(gradient[i]))
        for i in range(self.n):
            length = change / fabs(gradient[i])
            lengths[i] = min(lengths[i], length if length > 0 else INFINITY, self.box.width(i))
        return change

    cdef void fit(self, const double* x, const double* responses) noexcept nogil:
        """From x0, and the lengths over which the functions respond to each variable there."""
        cdef Py_ssize_t i
        cdef double largest = 0, shortest = INFINITY
        if self.given:
            return
        for i in range(self.n):
            largest = max(largest, min(fabs(x[i]), self.box.width(i)))
            shortest = min(shortest, responses[i])

        self.natural = max(largest, 1) <= NATURAL_RANGE * min(shortest, 1)
        self.shared = self.natural or largest <= SHARED_RANGE * shortest
        if self.shared:
            fill(self.n, 1 if self.natural else largest or shortest, self.units)
            return
        for i in range(self.n):
            if x[i] == 0 and responses[i] < INFINITY:
                self.units[i] = responses[i]

    cdef void fit_apart(self, const double* sizes, const double* responses) noexcept nogil:
        """For SQP: natural units, or else each variable's own size, where that is known."""
        cdef Py_ssize_t i
        self.natural = True
        for i in range(self.n):
            self.units[i] = self.box.first_size(i, sizes[i])
            self.natural &= self.units[i] <= NATURAL_FOR_SQP and responses[i] >= 1 / NATURAL_FOR_SQP
        self.shared = self.natural
        if self.natural:
            fill(self.n, 1, self.units)

    cdef void fit_between(self, const double* x, const double* responses) noexcept nogil:
        """For Gauss-Newton, which needs no shared unit: the geometric mean of the two."""
        cdef Py_ssize_t i
        cdef double size, unit
        for i in range(0 if self.given else self.n):
            size, unit = self.units[i], responses[i]
            if x[i] != 0 or not 0 < unit < INFINITY:
                unit = size * sqrt(clip(unit / size, 1, WEAKEST_RESPONSE)) if unit > 0 else size
            self.units[i] = self.box.first_size(i, unit)

    cdef void widen(self, Py_ssize_t i, double size) noexcept nogil:
        """For a variable that has turned out to be small only by chance."""
        self.units[i] = self.box.first_size(i, max(size, self.units[i]))

    cdef void narrow(self, const double* sizes) noexcept nogil:
        """For variables that have turned out to be far smaller than they began."""
        cdef Py_ssize_t i
        for i in range(0 if self.given else self.n):
            self.units[i] = min(self.units[i], sizes[i])

    cdef inline double size(self, Py_ssize_t i, double x) noexcept nogil:
        """The unit of a variable that may have outgrown its first one."""
        return max(self.units[i], fabs(x))

    cdef double relative_length(self, const double* x, const double* step) noexcept nogil:
        """The largest share of its size by which a step from x moves a variable."""
        cdef Py_ssize_t i
        cdef double length = 0
        for i in range(self.n):
            length = max(length, fabs(step[i]) / self.size(i, x[i]))
        return length

    cdef double variation(self, const double* x, const double* gradient) noexcept nogil:
        """The most that a function's slope changes it over the size of one variable."""
        cdef Py_ssize_t i
        cdef double largest = 0
        for i in range(self.n):
            largest = max(largest, fabs(gradient[i]) * self.size(i, x[i]))
        return largest

    cdef double distance(self, const double* a, const double* b, double* work) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            work[i] = self.box.difference(i, a[i], b[i]) / self.units[i]
        return norm(self.n, work, 2)

    cdef inline const double* for_directions(self) noexcept nogil:
        return NULL if self.natural else self.units

    cdef inline double decrease(self, double f) noexcept nogil:
        """The unit of f that no added constant changes."""
        return fabs(self.f_start - f)

    cdef inline double magnitude(self, double f) noexcept nogil:
        """|f|, unless that is near 0 beside the decrease so far."""
        return max(fabs(f), NEAR_ZERO * self.decrease(f))
