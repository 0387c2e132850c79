"""The finite box that global mode searches. Its widths are the units of every length.

Where a variable has two bounds, they are its range. Otherwise the range surrounds x0, and
grows with the distance at which better minima turn up.
"""

# uses: box, scales, run

cimport cython
from libc.math cimport fabs, fmod, sqrt

from scipy_nmls._core.base.vectors cimport fill, norm, square

# Bounds further apart than this many times the variable's size only stand in for infinite ones.
cdef double WIDEST_RANGE = 1e8
# A value this close to 0, in its variable's unit, says nothing about the range.
cdef double NEGLIGIBLE_SIZE = 1e-6


@cython.final
cdef class Region:
    cdef Py_ssize_t n
    cdef Box box
    cdef Scales scales
    cdef const double* x0
    cdef double* lower
    cdef double* upper
    cdef double* units  # the widths; 1 for a fixed variable
    cdef double* sizes  # the largest magnitude that each variable has shown

    def __init__(self, Run run):
        cdef Py_ssize_t n = run.n
        self.n, self.box, self.scales, self.x0 = n, run.box, run.scales, run.iterates.x0
        self.lower, self.upper = run.memory.take(n), run.memory.take(n)
        self.units, self.sizes = run.memory.take(n), run.memory.take(n)
        fill(n, 0, self.sizes)

    cdef void cover(self, const double* x) noexcept nogil:
        """Widen the open ranges to reach well beyond this point."""
        cdef Py_ssize_t i
        cdef double size, typical, unit
        for i in range(self.n):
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
                self.lower[i], self.upper[i] = self.box.lower[i], self.box.upper[i]
            self.units[i] = self.upper[i] - self.lower[i] or 1

    cdef bint is_open(self, Py_ssize_t i) noexcept nogil:
        """Whether the bounds give variable i no useful range."""
        return self.box.width(i) / WIDEST_RANGE > self.scales.size(i, self.x0[i])

    cdef double at(self, Py_ssize_t i, double share, double stretch) noexcept nogil:
        """The value this share of the way through a range. Only an open range stretches."""
        cdef double value = self.lower[i] + share * (self.upper[i] - self.lower[i])
        return self.x0[i] + stretch * (value - self.x0[i]) if self.is_open(i) else value

    cdef double share_at(self, Py_ssize_t i, double value) noexcept nogil:
        return (value - self.lower[i]) / self.units[i]

    cdef void reflect(self, double* x) noexcept nogil:
        """Reflect x into the bounds. Clipping would pile the probes up on them."""
        cdef Py_ssize_t i
        cdef double edge
        for i in range(self.n):
            edge = self.box.project(i, x[i])
            if edge != x[i]:
                x[i] = self.box.project(i, edge - fmod(x[i] - edge, self.units[i]))

    cdef double distance(self, const double* a, const double* b) noexcept nogil:
        """Between two points, or from the origin if b is NULL."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            total += square((a[i] - (0 if b == NULL else b[i])) / self.units[i])
        return sqrt(total)
