"""What the moves of global mode share: a view of the search, and a way to probe f.

A probe costs one value and no gradient. Only the lowest probe of a move becomes an iterate.
"""

from libc.math cimport INFINITY, NAN, sqrt

from scipy_nmls._core.trace cimport HOP, Step
from scipy_nmls._core.vectors cimport all_finite, copy_point


cdef class Scout:
    def __init__(self, Run run, Chance chance, Py_ssize_t pool_size):
        self.run, self.chance = run, chance
        self.region = Region.around(run.x0, run.box, run.memory)
        self.pool = Pool(self.region, run.memory, pool_size)
        self.probe, self.lowest = run.memory.take_point(run.n), run.memory.take_point(run.n)
        self.lowest.f = INFINITY
        self.reach = 0.05
        self.span = 0.3 * sqrt(self.region.free_count)  # as far as a uniform draw strays

    cdef double offer(self) except? -1 nogil:
        """Fold probe.x into the bounds, and return f there."""
        self.region.fold(self.probe.x)
        if not all_finite(self.run.n, self.probe.x):
            self.run.budget.poll()
            return NAN
        self.run.objective.value(&self.probe, False)
        if self.probe.f < self.lowest.f:
            copy_point(self.run.n, &self.probe, &self.lowest)
            if self.probe.f <= self.run.ftarget:
                self.hop()
        return self.probe.f

    cdef void scatter(self, const double* centre, double length) noexcept nogil:
        """Put the probe about this far from the centre, in a random direction."""
        cdef Py_ssize_t i
        cdef double deviation = length / sqrt(self.region.free_count)
        for i in range(self.run.n):
            self.probe.x[i] = centre[i] + deviation * self.region.units[i] * self.chance.normal()

    cdef bint hop(self) except -1 nogil:
        """Make the lowest probe since the last hop an iterate, if there is a finite one."""
        if self.lowest.f == INFINITY:
            return False
        self.run.budget.require_iteration()
        copy_point(self.run.n, &self.lowest, &self.run.trial)
        cdef bint finite = self.run.objective.gradient(&self.run.trial)
        self.lowest.f = INFINITY
        if finite:
            self.run.phase = HOP
            self.run.move_to_trial(Step(NAN, NAN, NAN, 0), False)
        return finite
