"""Escape mode: descend from x0, explore from x0, and polish the exploration's lowest point.

Algorithm 1's first step is as long as the gradient, which may be too short to leave the basin.
So if that finds nothing lower, it explores once more, with a first step sized by the descent.
"""

# uses: point, trace, run, descent, mode

cimport cython
from libc.math cimport fabs

from scipy_nmls._core.base.vectors cimport norm, subtract

# Iterations without a lower value after which an exploration ends.
cdef int EXPLORATION_PATIENCE = 10
# The second exploration's first trial is this many times as long as the whole descent.
# From 4 to 16 the share of runs that end lower changes by two percentage points at most.
cdef double LONG_STEP_FACTOR = 8


@cython.final
cdef class Escape(Mode):
    cdef Descent descent
    cdef Point origin  # x0
    cdef double distance  # from x0 to the first minimum
    cdef double sigma, most_steps

    def __init__(self, Run run, settings):
        Mode.__init__(self, run, settings)
        self.descent = Descent(run)
        self.origin = point_on(run.iterates.x0, run.memory.take(run.n))

    cdef bint solve_locally(self) except -1 nogil:
        if self.current.converged:  # no rule can leave a stationary point
            return False
        if self.nonmonotone.rule.relaxes:
            copy_all_but_x(self.run.n, self.current, &self.origin)
        self.descent.converge(DESCEND)
        return self.nonmonotone.rule.relaxes

    cdef int search(self) except -1 nogil:
        cdef const Point* best = &self.run.best.point
        cdef double f_first = best.f, size = fabs(self.origin.f), decrease = self.origin.f - best.f
        self.sigma = size if size >= 0.01 * decrease else decrease
        subtract(self.run.n, best.x, self.origin.x, self.run.memory.scratch)
        self.distance = norm(self.run.n, self.run.memory.scratch, 2) or 1
        # Once it is in a basin, Algorithm 1 takes far more steps to the bottom than a descent.
        self.most_steps = 2 * EXPLORATION_PATIENCE + self.run.budget.nit // 2

        self.explore_and_descend(0)
        if not self.run.best.is_clearly_below(f_first):
            self.explore_and_descend(LONG_STEP_FACTOR * self.distance)
        return 0

    cdef int explore_and_descend(self, double length) except -1 nogil:
        """A length of 0 gives the paper's first step."""
        self.run.resume(&self.origin)
        self.nonmonotone.start(self.sigma, length)
        if self.nonmonotone.explore(EXPLORATION_PATIENCE, self.most_steps):
            self.run.restart_direction(self.distance)
            self.descent.converge(POLISH)
        return 0
