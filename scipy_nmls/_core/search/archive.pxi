"""A fixed number of the lowest distinct points."""

# uses: memory, region

cimport cython
from libc.math cimport INFINITY

from scipy_nmls._core.base.vectors cimport copy


cdef struct Entry:
    double* x
    double f
    double radius  # how far x may be from its minimum, in the region's units


@cython.final
cdef class Archive:
    cdef Region region
    cdef Py_ssize_t capacity, count
    cdef Entry* entries  # lowest first

    def __init__(self, Region region, Workspace memory, Py_ssize_t capacity):
        cdef Py_ssize_t k
        self.region, self.capacity = region, capacity
        self.entries = <Entry*> memory.take_bytes(capacity * sizeof(Entry))
        for k in range(capacity):
            self.entries[k].x = memory.take(region.n)

    cdef void add(self, const double* x, double f, double radius) noexcept nogil:
        """Keep the point if it is low enough. Of two whose radii overlap, the lower stays."""
        cdef Py_ssize_t k, slot = min(self.count, self.capacity - 1)
        if self.count == self.capacity and not f < self.entries[slot].f:
            return
        for k in range(self.count):
            if self.is_near(k, x, radius):
                if not f < self.entries[k].f:
                    return
                slot = k
                break
        self.count = max(self.count, slot + 1)
        cdef Entry entry = Entry(self.entries[slot].x, f, radius)
        copy(self.region.n, x, entry.x)
        while slot > 0 and f < self.entries[slot - 1].f:
            self.entries[slot] = self.entries[slot - 1]
            slot -= 1
        self.entries[slot] = entry

    cdef const double* nearest(self, const double* x) noexcept nogil:
        """NULL if the archive is empty."""
        cdef const double* found = NULL
        cdef double least = INFINITY, distance
        cdef Py_ssize_t k
        for k in range(self.count):
            distance = self.region.distance(x, self.entries[k].x)
            if distance < least:
                found, least = self.entries[k].x, distance
        return found

    cdef bint is_near(self, Py_ssize_t k, const double* x, double radius) noexcept nogil:
        return self.region.distance(x, self.entries[k].x) <= radius + self.entries[k].radius
