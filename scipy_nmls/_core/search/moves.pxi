"""The ways to look for the start of a descent. Each suits another kind of landscape."""

# uses: random, region, sampler

cimport cython

from scipy_nmls._core.base.vectors cimport add_multiple, copy, fill

# Most probes that change few variables are poor, and only a good one is worth a descent.
cdef double FEWEST_ALONG_AXES = 10
cdef double LEAST_PROMISE = 0.02
# A block has fewer variables than a quarter of all, or than these. A peak has three or four, but
# only residuals can tell a good guess at so many from a poor one.
cdef double LARGEST_PART = 3
cdef double LARGEST_PART_OF_FIT = 5


cdef class Move:
    cdef Py_ssize_t n
    cdef Sampler sampler
    cdef Region region
    cdef Random random
    cdef double* centre  # the coordinates of the best minimum, as the move begins
    cdef double calls_charged
    cdef double explore_length  # if not 0, Algorithm 1 follows the hop, with a step this long

    def __init__(self, Sampler sampler, Region region):
        self.n, self.sampler, self.region, self.random = sampler.n, sampler, region, sampler.random
        self.centre = sampler.run.memory.take(self.n)

    cdef inline bint hop(self, double descent_cost) except -1 nogil:
        """Probe, and go to the best probe. Return False if none is worth a descent."""
        self.sampler.begin(self.region)
        self.region.to_coordinates(self.sampler.archive.entries[0].x, self.centre)
        self.probe(<Py_ssize_t> self.plan(descent_cost))
        self.sampler.evaluate()
        return self.choose() and self.sampler.hop()

    cdef double plan(self, double descent_cost) noexcept nogil:
        """The right number of probes is unknown, so it is from 1 to 40% of a descent's calls."""
        return self.random.log_uniform(1, max(1, 0.4 * descent_cost))

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        """Hand about `count` probes to the sampler."""
        return 0

    cdef bint choose(self) noexcept nogil:
        """Settle on a probe, and return whether to hop to it."""
        return self.sampler.choose(0)

    cdef void adapt(self, bint returned) noexcept nogil:
        """Learn whether the descent went back to the best minimum."""

    cdef double place_in_queue(self) noexcept nogil:
        """The move with the least goes next."""
        return self.calls_charged

    cdef void postpone(self, double calls) noexcept nogil:
        self.calls_charged += calls

    cdef void charge(self, double calls, bint improved) noexcept nogil:
        """A move that has found a better minimum gets its next turns sooner."""
        self.calls_charged += calls
        if improved:
            self.calls_charged /= 4

    cdef inline double* probe_from_centre(self) except NULL nogil:
        cdef double* probe = self.sampler.next_probe()
        copy(self.n, self.centre, probe)
        return probe

    cdef inline int probe_anywhere(self, double stretch) except -1 nogil:
        cdef Py_ssize_t i
        cdef double* probe = self.sampler.next_probe()
        for i in range(self.n):
            probe[i] = self.region.at(i, self.random.uniform(), stretch)
        return 0


@cython.final
cdef class Restart(Move):
    """Anywhere in the region, and now and then far beyond an open side: for scattered basins."""

    cdef double plan(self, double descent_cost) noexcept nogil:
        """Under constraints the least violating of many probes leads to the same few basins."""
        return 1 if self.sampler.run.is_constrained else Move.plan(self, descent_cost)

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        cdef double stretch = 0.5 / (1 - self.random.uniform())
        for _ in range(count):
            self.probe_anywhere(stretch)
        return 0

    cdef int draw(self, double* x) except -1 nogil:
        """One such point, for the caller to evaluate."""
        self.sampler.forget_probes()
        self.probe(1)
        self.region.reflect(self.sampler.row(0))
        self.region.to_point(self.sampler.row(0), x)
        return 0


@cython.final
cdef class Near(Move):
    """Just beyond the best basin, whose size it measures: for a funnel of minima."""

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        for _ in range(count):
            self.sampler.scatter(self.centre, self.sampler.basin_radius)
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
            self.sampler.scatter(self.centre, self.explore_length)
        return 0


cdef class AlongAxes(Move):
    """A move that leaves most variables as they are at the best minimum."""

    cdef double plan(self, double descent_cost) noexcept nogil:
        return max(Move.plan(self, descent_cost), FEWEST_ALONG_AXES)

    cdef bint choose(self) noexcept nogil:
        return self.sampler.choose(LEAST_PROMISE)


@cython.final
cdef class Coordinate(AlongAxes):
    """Evenly along the range of each variable in turn: for nearly separable functions."""

    cdef Py_ssize_t i

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k, i = (self.i + 1) % self.n
        self.i = i
        cdef double here = self.region.share_at(i, self.centre[i])
        cdef double offset = self.random.uniform(), share
        for k in range(count):
            # Leave out the tenth of the range around the best point, where probes would be lowest.
            share = here + 0.05 + 0.9 * (k + offset) / count
            self.probe_from_centre()[i] = self.region.at(i, share - 1 if share > 1 else share, 1)
        return 0


@cython.final
cdef class Block(AlongAxes):
    """Anywhere, but in a few adjacent variables only: for models made of separate parts."""

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t i, k, first = self.random.integer(self.n)
        cdef bint is_fit = self.sampler.run.evaluator.is_gauss_newton
        cdef double part = LARGEST_PART_OF_FIT if is_fit else LARGEST_PART
        cdef double size = self.random.log_uniform(2, max(part, self.n / 4.0))
        cdef double* probe
        for _ in range(count):
            probe = self.probe_from_centre()
            for k in range(<Py_ssize_t> size):
                i = (first + k) % self.n
                probe[i] = self.region.at(i, self.random.uniform(), 1)
        return 0


@cython.final
cdef class Centroid(Move):
    """Amid the lowest few minima: for minima that surround a better one."""

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k
        cdef double* probe
        if self.sampler.archive.count >= 3:
            count = 2 + self.random.integer(self.sampler.archive.count - 1)
            probe = self.sampler.next_probe()
            fill(self.n, 0, probe)
            for k in range(count):
                self.region.to_coordinates(self.sampler.archive.entries[k].x, self.centre)
                add_multiple(self.n, 1.0 / count, self.centre, probe)
        return 0
