"""The earliest minimum of a search that no later one has clearly beaten."""

# uses: point, run, descent, region

cimport cython
from libc.math cimport INFINITY, fmax, fmin

# Its descent may be this many times further from the end than it estimates, or than its last step.
cdef double DOUBT = 10


@cython.final
cdef class Incumbent:
    """A search leaves its minima rough. So of two that a symmetry makes equal, either may be lower.

    Once one is confirmed, `Best` protects it.
    """

    cdef Run run
    cdef Region region
    cdef Point point
    cdef double floor  # the least value to which it may converge
    cdef double radius  # and how far away that may be, in the region's units

    def __init__(self, Run run, Region region):
        self.run, self.region, self.point, self.floor = run, region, run.take_point(), INFINITY

    cdef int offer(self, Descent descent, double last_step, double last_gain) except -1 nogil:
        """The end of this descent."""
        cdef const Point* end = descent.current
        cdef double gain
        if feasible_value(end) < self.floor:
            gain = fmin(descent.predicted_decrease(), last_gain) if last_gain > 0 else 0
            copy_point(self.run.n, end, &self.point)
            self.floor = end.f - self.run.convergence.spread(end.f) - DOUBT * fmax(gain, 0)
            self.radius = DOUBT * last_step
        return 0

    cdef bint may_tie(self) noexcept nogil:
        """With a best point that lies elsewhere, and is not confirmed."""
        cdef const Point* best = &self.run.best.point
        return (
            self.floor <= best.f
            and not best.confirmed
            and self.region.distance(best.x, self.point.x) > self.radius
        )
