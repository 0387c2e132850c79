"""Probes under constraints, ranked so that no infeasible one beats the best feasible point."""

# uses: point, enclosure, rows, run, region, archive, sampler

cimport cython
from libc.math cimport fabs, isnan


@cython.final
cdef class PenalisedSampler(Sampler):
    """An infeasible probe counts as max(f, the best f), plus each row's excess times a penalty."""

    cdef Rows rows
    cdef Enclosure enclosure
    cdef double* penalties
    cdef double f_best

    def __init__(self, Run run, Region region, Archive archive, Py_ssize_t capacity, seed):
        Sampler.__init__(self, run, region, archive, capacity, seed)
        self.rows, self.enclosure = run.rows, run.evaluator.enclosure
        self.penalties = run.memory.take(self.rows.m)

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
        for i in range(self.rows.m):
            size = self.rows.variation(best, i) + self.rows.distance(best, i)
            self.penalties[i] = variation / (size or 1)
            if not best.violation:
                self.penalties[i] += 2 * fabs(self.rows.multipliers(best)[i])

    cdef double first_step(self) noexcept nogil:
        """The rows stop a long step, and the minima often lie on them."""
        return self.random.log_uniform(0.5, 10)

    cdef bint make_point(self, Py_ssize_t k) except -1 nogil:
        if not Sampler.make_point(self, k):
            return False
        if not self.enclosure.m:
            return True
        (<Region> self.region).units_at(self.x, self.run.memory.scratch)
        return self.enclosure.confine(self.x, self.run.memory.scratch, False)

    cdef int receive(self, Py_ssize_t k) except -1 nogil:
        cdef Py_ssize_t i
        cdef double f = self.values[k]
        if isnan(f):
            return 0
        self.probe.violation = self.rows.maxcv(&self.probe)
        if self.probe.violation:
            self.values[k] = max(f, self.f_best)
            for i in range(self.rows.m):
                self.values[k] += self.penalties[i] * self.rows.excess(&self.probe, i)
        if self.probe.violation < self.run.best.point.violation:
            self.offer(k, f)
        return Sampler.receive(self, k)

    cdef int offer(self, Py_ssize_t k, double f) except -1 nogil:
        """While no feasible point is known, the least violating one may be any probe."""
        self.make_point(k)
        self.probe.f = f
        if not self.run.evaluator.function.always_gives_gradient:
            forget_gradient(&self.probe)
        self.run.best.replace(&self.probe)
        return 0

    cdef bint try_lowest(self) except -1 nogil:
        copy_point(self.n, &self.lowest, &self.probe)
        self.probe.f = self.run.evaluator.reduction.value(self.probe.outputs)  # without its penalty
        return self.run.iterates.try_point(&self.probe)

    cdef bint has_new_best(self) noexcept nogil:
        return not self.lowest.violation and Sampler.has_new_best(self)
