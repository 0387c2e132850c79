"""Probes under constraints, ranked so that no infeasible one beats the best feasible point."""

# uses: point, enclosure, rows, sweep, run, region, archive, sampler

cimport cython
from libc.math cimport NAN, fabs, isnan

from scipy_nmls._core.base.vectors cimport fill


@cython.final
cdef class PenalisedSampler(Sampler):
    """An infeasible probe counts as max(f, the best f), plus each row's excess times a penalty."""

    cdef Rows constraints
    cdef Enclosure enclosure
    cdef double* penalties
    cdef double f_best
    cdef double f_lowest  # of the lowest probe, without its penalty

    def __init__(self, Run run, Region region, Archive archive, Py_ssize_t capacity, seed):
        Sampler.__init__(self, run, region, archive, capacity, seed)
        self.constraints, self.enclosure = run.evaluator.rows, (<Sweep> run.evaluator).enclosure
        self.rows, self.penalties = self.probe.rows, run.memory.take(self.constraints.m)

    cdef void begin(self, Region region) noexcept nogil:
        """Take the penalties from the best point: its multipliers, or else the slopes there."""
        cdef Py_ssize_t i
        cdef const Point* best = &self.run.best.point
        Sampler.begin(self, region)
        self.f_best = best.f
        if not best.has_gradient:
            return
        cdef double size, variation = self.run.scales.variation(best.x, best.g)
        variation = max(variation, self.run.scales.decrease(best.f)) or 1
        for i in range(self.constraints.m):
            size = self.constraints.variation(best, i) + self.constraints.distance(i, best.rows[i])
            self.penalties[i] = variation / (size or 1)
            if not best.violation:
                self.penalties[i] += 2 * fabs(self.constraints.multipliers(best)[i])

    cdef double first_step(self) noexcept nogil:
        """The rows stop a long step, and the minima often lie on them."""
        return self.random.log_uniform(0.5, 10)

    cdef const double* point(self, Py_ssize_t k) noexcept nogil:
        if Sampler.point(self, k) == NULL:
            return NULL
        if self.enclosure.m:
            (<Region> self.region).units_at(self.probe.x, self.run.memory.scratch)
            if not self.enclosure.confine(self.probe.x, self.run.memory.scratch, False):
                return NULL
        return self.probe.x

    cdef int receive(self, Py_ssize_t k) except -1 nogil:
        cdef Py_ssize_t i
        cdef double f = self.values[k]
        if isnan(f):
            return 0
        self.probe.violation = self.constraints.maxcv(self.rows)
        if self.probe.violation:
            self.values[k] = max(f, self.f_best)
            for i in range(self.constraints.m):
                self.values[k] += self.penalties[i] * self.constraints.excess(i, self.rows[i])
        if self.probe.violation < self.run.best.point.violation:
            self.offer(k, f)
        if self.values[k] < self.lowest.f:
            self.f_lowest = f
        return Sampler.receive(self, k)

    cdef void offer(self, Py_ssize_t k, double f) noexcept nogil:
        """While no feasible point is known, the least violating one may be any probe."""
        self.point(k)
        self.probe.f = f
        if not self.run.evaluator.function.always_gives_gradient:
            fill(self.n, NAN, self.probe.g)
        self.run.best.replace(&self.probe)

    cdef bint try_lowest(self) except -1 nogil:
        copy_point(self.n, &self.lowest, &self.probe)
        self.probe.f = self.f_lowest
        return self.run.iterates.try_point(&self.probe)

    cdef bint has_new_best(self) noexcept nogil:
        return not self.lowest.violation and Sampler.has_new_best(self)
