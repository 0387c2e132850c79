"""When a search takes the budget away from the work on one point."""

# uses: budget, convergence

cimport cython
from libc.math cimport INFINITY


cdef struct Demand:
    double interval  # from one review to the next, in steps of the usual cost
    double gain  # the least by which f must fall in that time, as a share of f


# For a descent that competes with other moves, for a local run from x0, and for one that the
# search expects to be its last.
cdef Demand SEARCH_PACE = Demand(10, 1e-4)
cdef Demand LOCAL_PACE = Demand(50, 1e-6)
cdef Demand ANY_PACE = Demand(INFINITY, 0)
# A descent above the best minimum must also close this share of the gap.
cdef double GAP_SHARE = 0.3
cdef double TRIALS_PER_STEP = 3  # more than Gauss-Newton usually needs


@cython.final
cdef class Pace:
    """Ends work that crawls, as descents and checks may along a kink or in a curved valley.

    It ends nothing before `start`, nor after `lift`.
    """

    cdef Budget budget
    cdef Convergence convergence
    cdef double least_gain, f_to_beat, f_reviewed
    cdef double interval, next_review, last_call  # in calls of the objective
    cdef double step_cost  # likewise
    cdef bint has_ended

    def __init__(self, Budget budget, Convergence convergence):
        self.budget, self.convergence, self.step_cost = budget, convergence, convergence.n + 1
        self.lift()

    cdef void expect_gauss_newton(self, double jacobian_cost) noexcept nogil:
        """It needs few steps in any number of variables, so cheap Jacobians shorten the wait."""
        self.step_cost = min(self.step_cost, jacobian_cost + TRIALS_PER_STEP)

    cdef void start(
        self, double f, double f_to_beat, Demand demand, double most_calls=INFINITY
    ) noexcept nogil:
        self.f_reviewed, self.f_to_beat, self.least_gain = f, f_to_beat, demand.gain
        self.interval = demand.interval * self.step_cost
        self.next_review = self.budget.nfev + self.interval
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
        if self.budget.nfev >= self.next_review:
            least = self.least_gain * self.convergence.scale(f)
            self.has_ended |= self.f_reviewed - f <= max(least, GAP_SHARE * (f - self.f_to_beat))
            self.f_reviewed, self.next_review = f, self.budget.nfev + self.interval
        self.has_ended |= self.budget.nfev >= self.last_call
        return self.has_ended
