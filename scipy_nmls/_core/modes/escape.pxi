"""Escape mode: descend from x0, explore from x0, and polish the exploration's lowest point.

Algorithm 1's first step is as long as the gradient, which may be too short to leave the basin.
So if that finds nothing lower, it explores once more, with a first step sized by the descent.
"""

# uses: point, ending, lines, trace, run, descent, mode

cimport cython
from libc.math cimport fabs

# Iterations without a lower value after which an exploration ends.
cdef int EXPLORATION_PATIENCE = 10
# The second exploration's first trial is this many times as long as the whole descent.
# From 4 to 16 the share of runs that end lower changes by two percentage points at most.
cdef double LONG_STEP_FACTOR = 8


@cython.final
cdef class Escape(Mode):
    cdef Descent descent
    cdef Point origin  # x0
    cdef Point minimum  # the first one
    cdef double distance  # from x0 to the first minimum
    cdef double sigma, most_steps

    def __init__(self, Run run, Axes axes, settings):
        Mode.__init__(self, run, axes, settings)
        self.descent = Descent(run, self.model)
        self.origin = point_on(run.iterates.x0, run.memory.take(run.n))
        self.minimum = take_point(run.memory, run.n)

    cdef bint solve_locally(self) except -1 nogil:
        if self.nonmonotone.rule.relaxes:
            copy_all_but_x(self.run.n, self.current, &self.origin)
        self.descent.converge(DESCEND)
        return self.nonmonotone.rule.relaxes or self.confirmation is not None

    cdef int search(self) except -1 nogil:
        cdef const Point* best = &self.run.best.point
        self.confirm_best(DESCEND)
        # No rule can leave a start that is a minimum.
        if not (self.nonmonotone.rule.relaxes and self.has_descended()):
            return 0
        copy_point(self.run.n, best, &self.minimum)
        cdef double f_first = best.f, size = fabs(self.origin.f), decrease = self.origin.f - best.f
        self.sigma = size if size >= 0.01 * decrease else decrease
        cdef double* work = self.run.memory.scratch
        self.distance = self.run.scales.distance(best.x, self.origin.x, work) or 1
        # Once it is in a basin, Algorithm 1 takes far more steps to the bottom than a descent.
        self.most_steps = 2 * EXPLORATION_PATIENCE + self.run.budget.nit // 2

        self.explore_and_descend(0 if self.run.scales.natural else 1)
        if not self.run.best.is_clearly_below(f_first):
            self.explore_and_descend(LONG_STEP_FACTOR * self.distance)
        return 0

    cdef bint has_descended(self) noexcept nogil:
        if self.confirmation is None:
            return not self.origin.converged
        return self.run.best.is_clearly_below(self.origin.f) or not self.run.best.point.confirmed

    cdef bint fall_back(self, Ending ending) noexcept:
        """A pole or the edge of the domain is no answer, however low."""
        if not (self.minimum.confirmed and ending in (UNBOUNDED, DOMAIN_EDGE)):
            return False
        self.run.best.replace(&self.minimum)
        return True

    cdef int explore_and_descend(self, double length) except -1 nogil:
        """A length of 0 gives the paper's first step."""
        self.run.evaluator.coarsen_differences()
        self.run.resume(&self.origin)
        self.nonmonotone.start(self.sigma, length)
        if self.nonmonotone.explore(EXPLORATION_PATIENCE, self.most_steps):
            self.run.restart_direction(self.distance)
            self.descent.converge(POLISH, rough=True)
            self.confirm_best(POLISH)
        return 0
