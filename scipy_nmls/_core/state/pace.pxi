"""When a search takes the budget away from the work on one point."""

# uses: budget, convergence

cimport cython
from libc.math cimport INFINITY


cdef struct Demand:
    double interval  # from one review to the next, in `Pace.steps`
    double gain  # the least by which f must fall in that time, as a share of f
    double gap  # and as a share of its height above the best minimum


# For a descent that competes with other moves, for a local run from x0, and for one that the
# search expects to be its last.
cdef Demand SEARCH_PACE = Demand(10, 1e-4, 0.3)
cdef Demand LOCAL_PACE = Demand(50, 1e-6, 0)
cdef Demand ANY_PACE = Demand(INFINITY, 0, 0)
# In a good basin each step of Gauss-Newton gains much, so one poor step is reason enough to leave.
cdef Demand GAUSS_NEWTON_PACE = Demand(1, 1e-2, 0.15)
# It can also crawl for ever along the valley of a poor fit, so even its last descent must gain.
cdef Demand STEADY_PACE = Demand(10, 1e-3, 0)


@cython.final
cdef class Pace:
    """Ends work that crawls, as descents and checks may along a kink or in a curved valley.

    It ends nothing before `start`, nor after `lift`.
    """

    cdef Budget budget
    cdef Convergence convergence
    cdef bint counts_jacobians
    cdef Demand demand
    cdef double f_to_beat, f_reviewed
    cdef double next_review  # in `steps`
    cdef double last_call
    cdef bint has_ended

    def __init__(self, Budget budget, Convergence convergence, bint counts_jacobians):
        self.budget, self.convergence, self.counts_jacobians = budget, convergence, counts_jacobians
        self.lift()

    cdef inline double steps(self) noexcept nogil:
        """So far: simplex gradients of n + 1 calls, or the Jacobians of Gauss-Newton."""
        if self.counts_jacobians:
            return self.budget.njev
        return self.budget.nfev / (self.convergence.n + 1.0)

    cdef void start(
        self, double f, double f_to_beat, Demand demand, double most_calls=INFINITY
    ) noexcept nogil:
        self.f_reviewed, self.f_to_beat, self.demand = f, f_to_beat, demand
        self.next_review = self.steps() + demand.interval
        self.last_call, self.has_ended = self.budget.nfev + most_calls, False

    cdef void shift(self, double change) noexcept nogil:
        """Hear that the values are measured from another level now."""
        self.f_reviewed += change

    cdef void lift(self) noexcept nogil:
        self.next_review = self.last_call = INFINITY
        self.has_ended = False

    cdef inline bint ends_work(self, double f) noexcept nogil:
        """Given the value that the work has reached."""
        cdef double least
        if self.next_review < INFINITY and self.steps() >= self.next_review:
            least = self.demand.gain * self.convergence.scale(f)
            if f > self.f_to_beat:
                least = max(least, self.demand.gap * (f - self.f_to_beat))
            self.has_ended |= self.f_reviewed - f <= least
            self.f_reviewed, self.next_review = f, self.steps() + self.demand.interval
        self.has_ended |= self.budget.nfev >= self.last_call
        return self.has_ended
