"""L-SHADE: differential evolution that learns F and CR from its successes, and shrinks as it goes.

It follows Tanabe and Fukunaga (IEEE CEC, 2014), except that a trial which beats its parent joins
the pool beside it. The lowest of the pool are the population, and the next lowest its archive.
That converges sooner, which suits budgets far below the 10,000 n calls that they had.
"""

# uses: memory, region, sampler, population

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isnan, pow, sqrt

from scipy_nmls._core.base.vectors cimport clip, copy, fill, square

cdef enum:
    HISTORY = 6  # successful generations whose F and CR are remembered
    LAST_SIZE = 5
# The share of the population, from the lowest up, that trials are drawn towards.
cdef double LEADERS = 0.15


cdef struct Control:
    double F  # the length of a mutation, as a share of the differences between members
    double CR  # the share of the variables that it changes


@cython.final
cdef class SHADE(Population):
    """For many basins, and for variables that matter separately or in small groups."""

    cdef Py_ssize_t size, pool_size
    cdef double* pool  # rows of coordinates, which `order` ranks
    cdef double* values
    cdef Control* controls  # of this generation's trials
    cdef Control history[HISTORY]
    cdef int newest

    def __init__(self, Sampler sampler, Region region):
        Population.__init__(self, sampler, region)
        cdef Workspace memory = sampler.run.memory
        self.pool = memory.take(2 * sampler.capacity * self.n)
        self.values = memory.take(2 * sampler.capacity)
        self.controls = <Control*> memory.take(2 * sampler.capacity)
        # Cheap descents solve most problems before its first turn.
        if sampler.run.has_own_gradient:
            self.calls_charged = 30 * self.n

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k
        # A longer turn affords more members and more generations alike.
        cdef double first = 9 * sqrt(self.n) * pow(count / (70.0 * (self.n + 1)), 0.6)
        first = clip(first, LAST_SIZE, self.sampler.capacity)
        self.start(<Py_ssize_t> first)
        cdef double spent = self.size
        while spent < count and not (spent > count / 5 and self.is_level()):
            self.size = <Py_ssize_t> (LAST_SIZE + 0.5 + (first - LAST_SIZE) * (1 - spent / count))
            self.size = min(self.size, self.pool_size // 2)
            for k in range(self.size):
                self.make_trial(k)
            self.select(self.evaluate())
            spent += self.size
        return 0

    cdef inline double* member(self, Py_ssize_t k) noexcept nogil:
        """By rank."""
        return self.pool + self.order[k] * self.n

    cdef inline double value(self, Py_ssize_t k) noexcept nogil:
        return self.values[self.order[k]]

    cdef bint is_level(self) noexcept nogil:
        return self.value(self.size - 1) - self.value(0) <= 1e-9 * fabs(self.value(0))

    cdef int start(self, Py_ssize_t size) except -1 nogil:
        cdef Py_ssize_t k
        self.size, self.pool_size = size, 2 * size
        for k in range(HISTORY):
            self.history[k] = Control(0.3, 0.8)
        for k in range(size):
            self.probe_anywhere(1)
        fill(self.pool_size, NAN, self.values)
        copy(size, self.evaluate(), self.values)
        # Until trials have joined, the archive repeats the population.
        copy(size * self.n, self.sampler.probes, self.pool)
        copy(size * self.n, self.sampler.probes, self.pool + size * self.n)
        rank(self.pool_size, self.values, self.order)
        return 0

    cdef int make_trial(self, Py_ssize_t k) except -1 nogil:
        """Current-to-pbest mutation of member k, with binomial crossover."""
        cdef Py_ssize_t i, a = k, b = k, leaders = max(2, <Py_ssize_t> (LEADERS * self.size))
        while a == k:
            a = self.random.integer(self.size)
        while b == k or b == a:
            b = self.random.integer(2 * self.size)
        cdef const double* parent = self.member(k)
        cdef const double* leader = self.member(self.random.integer(leaders))
        cdef const double* plus = self.member(a)
        cdef const double* minus = self.member(b)
        cdef double* trial = self.sampler.next_probe()
        cdef Py_ssize_t certain = self.random.integer(self.n)
        cdef Control control = self.draw_control()
        cdef double edge
        self.controls[k] = control
        for i in range(self.n):
            trial[i] = parent[i]
            if i == certain or self.random.uniform() < control.CR:
                trial[i] += control.F * (leader[i] - parent[i] + plus[i] - minus[i])
                edge = self.region.project(i, trial[i])
                if edge != trial[i]:
                    trial[i] = (parent[i] + edge) / 2
        return 0

    cdef Control draw_control(self) noexcept nogil:
        cdef Control centre = self.history[self.random.integer(HISTORY)]
        cdef double F = 0
        while F <= 0:
            F = centre.F + 0.1 * self.random.cauchy()
        return Control(min(F, 1), clip(centre.CR + 0.1 * self.random.normal(), 0, 1))

    cdef void select(self, const double* values) noexcept nogil:
        """Successful trials replace the highest of the pool, and their Lehmer means are noted."""
        cdef Py_ssize_t k, slot = self.pool_size
        cdef Control sums = Control(0, 0), squares = Control(0, 0)
        cdef double gain
        for k in range(self.size):
            gain = self.value(k) - values[k]
            if gain > 0:
                sums.F += gain * self.controls[k].F
                sums.CR += gain * self.controls[k].CR
                squares.F += gain * square(self.controls[k].F)
                squares.CR += gain * square(self.controls[k].CR)
            if gain >= 0 or isnan(self.value(k)):
                slot -= 1
                copy(self.n, self.sampler.row(k), self.member(slot))
                self.values[self.order[slot]] = values[k]
        rank(self.pool_size, self.values, self.order)
        if 0 < sums.F < INFINITY and sums.CR < INFINITY:
            self.newest = (self.newest + 1) % HISTORY
            self.history[self.newest] = Control(squares.F / sums.F, squares.CR / (sums.CR or 1))
