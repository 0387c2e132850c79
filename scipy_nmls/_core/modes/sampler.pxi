"""What the moves of global mode share: the region, the minima so far, and a way to probe f.

A probe costs one value and no gradient. Only the lowest probe of a move becomes an iterate.
"""

# uses: point, trace, run, random, region, archive

cimport cython
from libc.math cimport INFINITY, NAN, sqrt

from scipy_nmls._core.base.vectors cimport all_finite, clip

cdef Py_ssize_t ARCHIVE_SIZE = 10
# The first trial of a descent, in the region's units. A long one may find a lower basin.
cdef double STEP_AFTER_HOP = 0.07


@cython.final
cdef class Sampler:
    cdef Run run
    cdef Region region
    cdef Random random
    cdef Archive archive  # where the lowest descents ended
    cdef double basin_radius  # an estimate of the distance from the best minimum to another basin
    cdef double longest_hop
    cdef Point probe  # a move writes probe.x, and then calls `evaluate`
    cdef Point lowest  # the lowest probe since the last hop

    def __init__(self, Run run, seed):
        self.run, self.region, self.random = run, Region(run), Random(seed)
        self.archive = Archive(self.region, run.memory, ARCHIVE_SIZE)
        self.probe, self.lowest = take_point(run.memory, run.n), take_point(run.memory, run.n)
        self.forget_probes()
        self.basin_radius = 0.05
        self.longest_hop = 0.3 * sqrt(run.box.free_count)  # a uniform draw's spread

    cdef void forget_probes(self) noexcept nogil:
        self.lowest.f = INFINITY

    cdef void scale_basin_radius(self, double factor) noexcept nogil:
        self.basin_radius = clip(self.basin_radius * factor, 1e-14, self.longest_hop)

    cdef void scatter(self, const double* centre, double length) noexcept nogil:
        """Put the probe about this far from the centre, in a random direction."""
        cdef Py_ssize_t i
        cdef double deviation = length / sqrt(self.run.box.free_count)
        for i in range(self.run.n):
            self.probe.x[i] = centre[i] + deviation * self.region.units[i] * self.random.normal()

    cdef double evaluate(self) except? -1 nogil:
        """Reflect probe.x into the bounds, and return f there."""
        self.region.reflect(self.probe.x)
        if not all_finite(self.run.n, self.probe.x):
            self.run.budget.poll()
            return NAN
        self.run.evaluator.value(&self.probe, False)
        if self.probe.f < self.lowest.f:
            copy_point(self.run.n, &self.probe, &self.lowest)
            if self.run.convergence.reaches_target(self.probe.f):
                self.hop()
        return self.probe.f

    cdef bint hop(self) except -1 nogil:
        """Make the lowest probe an iterate. Return False if it or its gradient is not finite."""
        if self.lowest.f == INFINITY:
            return False
        self.run.budget.require_iteration()
        cdef bint finite = self.run.iterates.try_point(&self.lowest)
        self.forget_probes()
        if finite:
            self.run.end_iteration(Step(HOP, NAN, NAN, NAN, 0), False)
        return finite
