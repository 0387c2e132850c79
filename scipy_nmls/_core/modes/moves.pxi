"""The ways in which global mode looks for a start. Each suits another kind of landscape."""

# uses: memory, random, region, archive, sampler

cimport cython
from libc.math cimport exp, isnan, log

from scipy_nmls._core.base.vectors cimport add_multiple, copy, fill, square

# Most probes that change few variables are poor, and only a good one is worth a descent.
cdef Py_ssize_t FEWEST_ALONG_AXES = 10


cdef class Move:
    cdef Py_ssize_t n
    cdef Sampler sampler
    cdef Region region
    cdef Random random
    cdef double* x  # the sampler's probe
    cdef double calls_charged  # the move that has the fewest goes next
    cdef double explore_length  # if not 0, Algorithm 1 follows the hop, with a step this long

    def __init__(self, Sampler sampler):
        self.n, self.sampler, self.x = sampler.run.n, sampler, sampler.probe.x
        self.region, self.random = sampler.region, sampler.random

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        """Make about `count` probes: for each, write x and call `sampler.evaluate`."""
        return 0

    cdef void adapt(self, bint returned) noexcept nogil:
        """Learn whether the descent went back to the best minimum."""

    cdef inline void charge(self, double calls, bint improved) noexcept nogil:
        """A move that has found a better minimum gets its next turns sooner."""
        self.calls_charged += calls
        if improved:
            self.calls_charged /= 4

    cdef inline const double* best_minimum(self) noexcept nogil:
        return self.sampler.archive.entries[0].x


@cython.final
cdef class Restart(Move):
    """Anywhere in the region, and now and then far beyond an open side: for scattered basins."""

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t i
        cdef double stretch = 0.5 / (1 - self.random.uniform())
        for _ in range(count):
            for i in range(self.n):
                self.x[i] = self.region.at(i, self.random.uniform(), stretch)
            self.sampler.evaluate()
        return 0


@cython.final
cdef class Near(Move):
    """Just beyond the best basin, whose size it measures: for a funnel of minima."""

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        for _ in range(count):
            self.sampler.scatter(self.best_minimum(), self.sampler.basin_radius)
            self.sampler.evaluate()
        return 0

    cdef void adapt(self, bint returned) noexcept nogil:
        """2 * 0.7^2 is about 1, so the radius is steady when one descent in three returns."""
        self.sampler.scale_basin_radius(2 if returned else 0.7)


@cython.final
cdef class Far(Move):
    """At any scale from one basin to the whole region, and on from there with Algorithm 1."""

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        self.explore_length = self.random.log_uniform(
            self.sampler.basin_radius, self.sampler.longest_hop
        )
        for _ in range(count):
            self.sampler.scatter(self.best_minimum(), self.explore_length)
            self.sampler.evaluate()
        return 0


@cython.final
cdef class Coordinate(Move):
    """Evenly along the range of each variable in turn: for nearly separable functions."""

    cdef Py_ssize_t i

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k, i = (self.i + 1) % self.n
        while self.region.box.is_fixed(i):
            i = (i + 1) % self.n
        self.i, count = i, max(count, FEWEST_ALONG_AXES)
        cdef double here = self.region.share_at(i, self.best_minimum()[i])
        cdef double offset = self.random.uniform(), share
        for k in range(count):
            # Leave out the tenth of the range around the best point, where probes would be lowest.
            share = here + 0.05 + 0.9 * (k + offset) / count
            copy(self.n, self.best_minimum(), self.x)
            self.x[i] = self.region.at(i, share - 1 if share > 1 else share, 1)
            self.sampler.evaluate()
        return 0


@cython.final
cdef class Block(Move):
    """Anywhere, but in a few adjacent variables only: for models made of separate parts."""

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t i, k, first = self.random.integer(self.n)
        cdef Py_ssize_t size = <Py_ssize_t> self.random.log_uniform(2, max(3, self.n / 4.0))
        for _ in range(max(count, FEWEST_ALONG_AXES)):
            copy(self.n, self.best_minimum(), self.x)
            for k in range(size):
                i = (first + k) % self.n
                self.x[i] = self.region.at(i, self.random.uniform(), 1)
            self.sampler.evaluate()
        return 0


@cython.final
cdef class Centroid(Move):
    """Amid the lowest few minima: for minima that surround a better one."""

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k
        if self.sampler.archive.count >= 3:
            count = 2 + self.random.integer(self.sampler.archive.count - 1)
            fill(self.n, 0, self.x)
            for k in range(count):
                add_multiple(self.n, 1.0 / count, self.sampler.archive.entries[k].x, self.x)
            self.sampler.evaluate()
        return 0


@cython.final
cdef class Cloud(Move):
    """A shrinking cloud of probes that drifts to its lower half: for a bowl under ripples.

    This is an evolution strategy, with the weights of Hansen and Ostermeier's.
    """

    cdef Archive parents
    cdef double* centre
    cdef double fewest_parents

    def __init__(self, Sampler sampler):
        Move.__init__(self, sampler)
        cdef Workspace memory = sampler.run.memory
        self.fewest_parents = 2 + 1.5 * log(max(self.region.box.free_count, 1))
        self.parents = Archive(self.region, memory, <Py_ssize_t> (2 * self.fewest_parents))
        self.centre = memory.take(self.n)

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        cdef double length = self.sampler.longest_hop, lowest, effective
        cdef Py_ssize_t mu = <Py_ssize_t> (self.fewest_parents * self.random.log_uniform(1, 2))
        cdef int stalled_generations = 0
        copy(self.n, self.best_minimum(), self.centre)
        while stalled_generations < 5 and length > self.sampler.basin_radius:
            lowest = self.sampler.lowest.f
            if not self.select_parents(mu, length):
                break
            effective = self.recombine()
            length *= exp(-0.5 * effective / (self.region.box.free_count + effective))
            stalled_generations = 0 if self.sampler.lowest.f < lowest else stalled_generations + 1
        if length < self.sampler.longest_hop:
            copy(self.n, self.centre, self.x)
            self.sampler.evaluate()
        return 0

    cdef bint select_parents(self, Py_ssize_t mu, double length) except -1 nogil:
        """Keep the lowest mu of 2 mu probes, and return whether that many are finite."""
        cdef double f
        self.parents.clear(mu)
        for _ in range(2 * mu):
            self.sampler.scatter(self.centre, length)
            f = self.sampler.evaluate()
            if not isnan(f):
                self.parents.add(self.x, f, 0)
        return self.parents.count == mu

    cdef double recombine(self) noexcept nogil:
        """Move the centre to a weighted mean, and return the effective number of its terms."""
        cdef Py_ssize_t i, k
        cdef double weight, total = 0, squares = 0
        fill(self.n, 0, self.centre)
        for k in range(self.parents.count):
            weight = log((self.parents.count + 0.5) / (k + 1))
            add_multiple(self.n, weight, self.parents.entries[k].x, self.centre)
            total += weight
            squares += square(weight)
        for i in range(self.n):
            self.centre[i] /= total
        return square(total) / squares


cdef tuple MOVES = (Restart, Near, Coordinate, Cloud, Far, Centroid, Block)
