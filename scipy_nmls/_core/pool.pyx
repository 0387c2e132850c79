"""A fixed number of the lowest distinct points."""

from libc.math cimport INFINITY

from scipy_nmls._core.memory cimport Workspace
from scipy_nmls._core.vectors cimport copy


cdef class Pool:
    def __init__(self, Region region, Workspace memory, Py_ssize_t capacity):
        cdef Py_ssize_t k
        self.region, self.capacity = region, capacity
        self.entries = <Entry*> memory.take(capacity * (sizeof(Entry) // sizeof(double) + 1))
        for k in range(capacity):
            self.entries[k].x = memory.take(region.n)

    cdef void add(self, const double* x, double f, double blur) noexcept nogil:
        """Keep the point if it is low enough. Of two within their blurs, the lower stays."""
        cdef Py_ssize_t k, slot = min(self.count, self.capacity - 1)
        if self.count == self.capacity and not f < self.entries[slot].f:
            return
        for k in range(self.count if blur > 0 else 0):
            if self.is_near(k, x, blur):
                if not f < self.entries[k].f:
                    return
                slot = k
                break
        self.count = max(self.count, slot + 1)
        cdef Entry entry = Entry(self.entries[slot].x, f, blur)
        copy(self.region.n, x, entry.x)
        while slot > 0 and f < self.entries[slot - 1].f:
            self.entries[slot] = self.entries[slot - 1]
            slot -= 1
        self.entries[slot] = entry

    cdef const double* nearest(self, const double* x) noexcept nogil:
        """NULL if the pool is empty."""
        cdef const double* found = NULL
        cdef double least = INFINITY, distance
        cdef Py_ssize_t k
        for k in range(self.count):
            distance = self.region.distance(x, self.entries[k].x)
            if distance < least:
                found, least = self.entries[k].x, distance
        return found

    cdef bint is_near(self, Py_ssize_t k, const double* x, double blur) noexcept nogil:
        return self.region.distance(x, self.entries[k].x) <= blur + self.entries[k].blur
