"""What the moves share: the region, the minima so far, and a way to probe f.

A probe costs one value and no gradient. Only the lowest probe of a move becomes an iterate.
"""

# uses: point, batch, trace, run, random, region, archive

from cpython.object cimport PyObject
from libc.math cimport INFINITY, NAN, sqrt

from scipy_nmls._core.base.vectors cimport all_finite, clip

# The first trial of a descent, in the region's units. A long one may find a lower basin.
cdef double STEP_AFTER_HOP = 0.07


cdef class Sampler(Batch):
    """A move writes probes with `next_probe`, and `evaluate` then takes them as one batch."""

    cdef Py_ssize_t n, capacity
    cdef Run run
    cdef bint relies_on_descents  # as when they are cheap, or only they find feasible points
    cdef PyObject* region  # that of the present move, which keeps it alive
    cdef Random random
    cdef Archive archive  # where the lowest descents ended
    cdef double basin_radius  # an estimate of the distance from the best minimum to another basin
    cdef double longest_hop
    cdef double f_leader  # the lowest probe of any population
    cdef double* probes  # rows of coordinates
    cdef Py_ssize_t waiting  # rows that are not yet evaluated
    cdef Point probe  # the one that is being evaluated
    cdef Point lowest  # the lowest probe of the present move
    cdef double f_hopped  # its value, once it is an iterate

    def __init__(self, Run run, Region region, Archive archive, Py_ssize_t capacity, seed):
        Batch.__init__(self, run.outputs, run.memory, capacity)
        self.n, self.capacity = run.n, capacity
        self.run, self.region, self.random = run, <PyObject*> region, Random(seed)
        self.relies_on_descents = run.has_own_gradient or run.is_constrained
        self.relies_on_descents |= run.evaluator.is_gauss_newton
        self.archive = archive
        self.probes = run.memory.take(capacity * run.n)
        self.probe, self.lowest = run.take_point(), run.take_point()
        self.x, self.last_outputs = self.probe.x, self.probe.outputs
        self.destination = &self.probe.fit
        if run.evaluator.function.always_gives_gradient:
            self.g = self.probe.g
        self.forget_probes()
        self.basin_radius, self.f_leader = 0.15, INFINITY
        self.longest_hop = 0.3 * sqrt(run.n)  # a uniform draw's spread

    cdef void begin(self, Region region) noexcept nogil:
        """Get ready for probes in this region's coordinates."""
        self.region = <PyObject*> region
        self.forget_probes()

    cdef double first_step(self) noexcept nogil:
        return STEP_AFTER_HOP

    cdef void forget_probes(self) noexcept nogil:
        self.lowest.f, self.f_hopped, self.waiting = INFINITY, INFINITY, 0

    cdef void scale_basin_radius(self, double factor) noexcept nogil:
        self.basin_radius = clip(self.basin_radius * factor, 1e-14, self.longest_hop)

    cdef inline double* row(self, Py_ssize_t k) noexcept nogil:
        return self.probes + k * self.n

    cdef double* next_probe(self) except NULL nogil:
        """Room for its coordinates."""
        if self.waiting == self.capacity:
            self.evaluate()
        self.waiting += 1
        return self.row(self.waiting - 1)

    cdef int scatter(self, const double* centre, double length) except -1 nogil:
        """Add a probe about this far from the centre, in a random direction."""
        cdef Py_ssize_t i
        cdef double deviation = length / sqrt(self.run.n)
        cdef const double* units = (<Region> self.region).units
        cdef double* probe = self.next_probe()
        for i in range(self.n):
            probe[i] = centre[i] + deviation * units[i] * self.random.normal()
        return 0

    cdef const double* evaluate(self) except NULL nogil:
        """Reflect the waiting probes into the bounds, and return their values."""
        cdef Py_ssize_t k
        self.size, self.waiting = self.waiting, 0
        for k in range(self.size):
            (<Region> self.region).reflect(self.row(k))
        self.run.budget.require_calls(self.size)
        self.run.budget.poll()
        cdef double f_before = self.lowest.f
        self.run.caller.evaluate_batch(self)
        if self.lowest.f < f_before and self.run.convergence.reaches_target(self.lowest.f):
            self.hop()
        return self.values

    cdef bint make_point(self, Py_ssize_t k) except -1 nogil:
        (<Region> self.region).to_point(self.row(k), self.x)
        return all_finite(self.n, self.x)

    cdef int receive(self, Py_ssize_t k) except -1 nogil:
        if self.values[k] < self.lowest.f:
            self.keep_probe(k, &self.lowest)
        return 0

    cdef int keep_probe(self, Py_ssize_t k, Point* target) except -1 nogil:
        self.make_point(k)
        self.probe.f = self.values[k]
        copy_point(self.n, &self.probe, target)
        return 0

    cdef bint choose(self, double least_promise) noexcept nogil:
        """Put any better start in the lowest probe's place. Return whether it is worth a descent.

        That is so if it promises this share of f, or if values are all that there is to go by.
        """
        return True

    cdef bint hop(self) except -1 nogil:
        """Make the lowest probe an iterate. Return False if it or its gradient is not finite."""
        if self.lowest.f == INFINITY:
            return False
        self.run.budget.require_iteration()
        cdef bint finite = self.try_lowest()
        self.f_hopped = self.lowest.f
        if finite:
            self.run.end_iteration(Step(HOP, NAN, NAN, NAN, 0), False)
        return finite

    cdef bint try_lowest(self) except -1 nogil:
        return self.run.iterates.try_point(&self.lowest)

    cdef bint has_new_best(self) noexcept nogil:
        """Whether the lowest probe is below every iterate, and has not been tried as one."""
        cdef const Point* best = &self.run.best.point
        return (
            self.lowest.f < self.f_hopped
            and self.run.convergence.is_clearly_below(self.lowest.f, best.f)
            and not self.run.convergence.is_tie(best, &self.lowest)
        )

    cdef void offer_lowest(self) noexcept nogil:
        """To a run that has ended, which then returns it without a gradient."""
        if self.has_new_best():
            forget_gradient(&self.lowest)
            self.run.best.replace(&self.lowest)
