"""The ways in which global mode looks for a start. Each suits another kind of landscape."""

from libc.math cimport exp, isnan, log

from scipy_nmls._core.pool cimport Pool
from scipy_nmls._core.vectors cimport add_multiple, clip, copy, fill, square

# Most probes that change few variables are poor, and only a good one is worth a descent.
cdef Py_ssize_t FEWEST_ALONG_AXES = 10


cdef class Move:
    def __init__(self, Scout scout):
        self.scout = scout

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        """Make about `count` probes."""
        return 0

    cdef void review(self, bint returned) noexcept nogil:
        """Learn whether the descent went back to the best minimum."""

    cdef const double* best(self) noexcept nogil:
        return self.scout.pool.entries[0].x


cdef class Restart(Move):
    """Anywhere in the region, and now and then far beyond an open side: for scattered basins."""

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t i
        cdef double stretch = 0.5 / (1 - self.scout.chance.uniform())
        for _ in range(count):
            for i in range(self.scout.run.n):
                self.scout.probe.x[i] = self.scout.region.at(
                    i, self.scout.chance.uniform(), stretch
                )
            self.scout.offer()
        return 0


cdef class Near(Move):
    """Just beyond the best basin, whose size it measures: for a funnel of minima."""

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        for _ in range(count):
            self.scout.scatter(self.best(), self.scout.reach)
            self.scout.offer()
        return 0

    cdef void review(self, bint returned) noexcept nogil:
        """These factors balance when a third of the descents return."""
        self.scout.reach = clip(self.scout.reach * (2 if returned else 0.7), 1e-14, self.scout.span)


cdef class Far(Move):
    """At any scale from one basin to the whole region, and on from there with Algorithm 1."""

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        self.stride = self.scout.chance.between(self.scout.reach, self.scout.span)
        for _ in range(count):
            self.scout.scatter(self.best(), self.stride)
            self.scout.offer()
        return 0


cdef class Coordinate(Move):
    """Evenly along the range of each variable in turn: for nearly separable functions."""

    cdef Py_ssize_t i

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k, i = (self.i + 1) % self.scout.run.n
        while self.scout.region.lower[i] == self.scout.region.upper[i]:
            i = (i + 1) % self.scout.run.n
        self.i, count = i, max(count, FEWEST_ALONG_AXES)
        cdef double here = self.scout.region.share_at(i, self.best()[i])
        cdef double offset = self.scout.chance.uniform(), share
        for k in range(count):
            # Leave out the tenth of the range around the best point, which would win.
            share = here + 0.05 + 0.9 * (k + offset) / count
            copy(self.scout.run.n, self.best(), self.scout.probe.x)
            self.scout.probe.x[i] = self.scout.region.at(i, share - 1 if share > 1 else share, 1)
            self.scout.offer()
        return 0


cdef class Block(Move):
    """Anywhere, but in a few adjacent variables only: for models made of separate parts."""

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t i, k, n = self.scout.run.n, first = self.scout.chance.below(n)
        cdef Py_ssize_t size = <Py_ssize_t> self.scout.chance.between(2, max(3, n / 4.0))
        for _ in range(max(count, FEWEST_ALONG_AXES)):
            copy(n, self.best(), self.scout.probe.x)
            for k in range(size):
                i = (first + k) % n
                self.scout.probe.x[i] = self.scout.region.at(i, self.scout.chance.uniform(), 1)
            self.scout.offer()
        return 0


cdef class Centroid(Move):
    """Amid the lowest few minima: for minima that surround a better one."""

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k, n = self.scout.run.n
        if self.scout.pool.count >= 3:
            count = 2 + self.scout.chance.below(self.scout.pool.count - 1)
            fill(n, 0, self.scout.probe.x)
            for k in range(count):
                add_multiple(n, 1.0 / count, self.scout.pool.entries[k].x, self.scout.probe.x)
            self.scout.offer()
        return 0


cdef class Cloud(Move):
    """A shrinking cloud of probes that drifts to its lower half: for a bowl under ripples.

    This is an evolution strategy, with the weights of Hansen and Ostermeier's.
    """

    cdef Pool elite
    cdef double* centre
    cdef double fewest

    def __init__(self, Scout scout):
        Move.__init__(self, scout)
        self.fewest = 2 + 1.5 * log(max(scout.region.free_count, 1))
        self.elite = Pool(scout.region, scout.run.memory, <Py_ssize_t> (2 * self.fewest))
        self.centre = scout.run.memory.take(scout.run.n)

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        cdef double length = self.scout.span, lowest, effective
        cdef int idle = 0
        self.elite.capacity = <Py_ssize_t> (self.fewest * self.scout.chance.between(1, 2))
        copy(self.scout.run.n, self.best(), self.centre)
        while idle < 5 and length > self.scout.reach:
            lowest = self.scout.lowest.f
            if not self.sample(length):
                break
            effective = self.recombine()
            length *= exp(-0.5 * effective / (self.scout.region.free_count + effective))
            idle = 0 if self.scout.lowest.f < lowest else idle + 1
        if length < self.scout.span:
            copy(self.scout.run.n, self.centre, self.scout.probe.x)
            self.scout.offer()
        return 0

    cdef bint sample(self, double length) except -1 nogil:
        """Keep the lower half of a cloud, and return whether all of those are finite."""
        cdef double f
        self.elite.count = 0
        for _ in range(2 * self.elite.capacity):
            self.scout.scatter(self.centre, length)
            f = self.scout.offer()
            if not isnan(f):
                self.elite.add(self.scout.probe.x, f, 0)
        return self.elite.count == self.elite.capacity

    cdef double recombine(self) noexcept nogil:
        """Move the centre to a weighted mean, and return the effective number of its terms."""
        cdef Py_ssize_t i, k, n = self.scout.run.n
        cdef double weight, total = 0, squares = 0
        fill(n, 0, self.centre)
        for k in range(self.elite.count):
            weight = log((self.elite.count + 0.5) / (k + 1))
            add_multiple(n, weight, self.elite.entries[k].x, self.centre)
            total += weight
            squares += square(weight)
        for i in range(n):
            self.centre[i] /= total
        return square(total) / squares


MOVES = (Restart, Near, Coordinate, Cloud, Far, Centroid, Block)
