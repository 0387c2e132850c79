"""Escape mode: descend from x0, explore from x0 with Algorithm 1, and hop from the best minimum."""

# uses: ending, point, trace, run, descent, sqp, moves, hopper, mode

cimport cython
from libc.math cimport fabs

# Iterations without a lower value after which the exploration ends.
cdef int EXPLORATION_PATIENCE = 10
# No hop begins once the run has made this many times the calls of its first descent. With the
# last hop and its check, a run then takes under five times the calls of BFGS.
cdef double COST_RATIO = 3.7
cdef int MOST_HOPS = 100  # a guard, since a probe that overflows costs no call
# Of probes. It is smaller where that would hold more than BATCH_DOUBLES.
cdef Py_ssize_t BATCH_SIZE = 16
cdef Py_ssize_t BATCH_DOUBLES = 100_000


@cython.final
cdef class Escape(Mode):
    """Its hops have a fixed seed. Each new best minimum is confirmed before the next one."""

    cdef Descent descent
    cdef Hopper hopper  # None if the rule allows no uphill step, or no variable is free
    cdef Point origin  # x0

    def __init__(self, Run run, settings):
        Mode.__init__(self, run, settings)
        self.descent = make_descent(run, self.model)
        if self.nonmonotone.rule.relaxes and run.n:
            kinds = [Restart, Coordinate]
            batch_size = min(BATCH_SIZE, 1 + BATCH_DOUBLES // run.n)
            self.hopper = Hopper(run, self.nonmonotone, kinds, batch_size, archive_size=1, seed=0)
            self.origin = run.outputs.point_on(run.iterates.x0)

    cdef bint solve_locally(self) except -1 nogil:
        if self.hopper is not None:
            copy_all_but_x(self.current, &self.origin)
        self.descent.converge(DESCEND)
        return self.hopper is not None or self.confirmation is not None

    cdef int search(self) except -1 nogil:
        cdef double descent_cost = self.run.calls(), f_best
        cdef int hops = 0
        self.confirm_best(DESCEND)
        # No rule can leave a start that is a minimum.
        if self.hopper is None or not self.has_descended():
            return 0
        self.hopper.descent_cost = descent_cost
        self.hopper.cover(self.origin.x)
        f_best = self.adopt_best()
        self.explore()
        while True:
            if feasible_value(&self.run.best.point) < f_best:
                self.descent.converge(POLISH)
                self.confirm_best(POLISH)
                f_best = self.adopt_best()
            if self.charged_calls(descent_cost) >= COST_RATIO * descent_cost or hops == MOST_HOPS:
                return 0
            self.hopper.make_move()
            hops += 1

    cdef double charged_calls(self, double descent_cost) noexcept nogil:
        """Checks that cost more than a descent take nothing further from the hops."""
        if self.confirmation is None:
            return self.run.calls()
        return self.run.calls() - max(self.confirmation.calls - 2 * descent_cost, 0)

    cdef bint has_descended(self) noexcept nogil:
        if self.confirmation is None:
            return not self.origin.converged
        cdef double f_start = feasible_value(&self.origin)
        return self.run.best.is_clearly_below(f_start) or not self.run.best.point.confirmed

    cdef double adopt_best(self) noexcept nogil:
        """Make the best point the centre of the next hops, and return its value."""
        cdef const Point* best = &self.run.best.point
        self.hopper.cover(best.x)
        self.hopper.note_best()
        self.run.evaluator.coarsen()
        return feasible_value(best)

    cdef int explore(self) except -1 nogil:
        """Run Algorithm 1 from x0, and descend from its lowest point."""
        cdef const Point* best = &self.run.best.point
        cdef double f_best = feasible_value(best), size = fabs(self.origin.f)
        cdef double decrease = self.run.scales.decrease(best.f)
        cdef double* scratch = self.run.memory.scratch
        cdef double length = self.run.scales.distance(best.x, self.origin.x, scratch)
        # Once it is in a basin, Algorithm 1 takes far more steps to the bottom than a descent.
        cdef double most_steps = EXPLORATION_PATIENCE + self.run.budget.nit // 4
        self.run.resume(&self.origin)
        self.nonmonotone.start(
            size if size >= 0.01 * decrease else decrease, 0 if self.run.scales.natural else 1
        )
        if self.nonmonotone.explore(EXPLORATION_PATIENCE, most_steps):
            self.run.restart_direction(length or 1)
            self.hopper.challenge(f_best)
        return 0

    cdef bint fall_back(self, Ending ending) noexcept nogil:
        """A pole or the edge of the domain is no answer, however low."""
        if self.confirmation is None or ending not in (UNBOUNDED, DOMAIN_EDGE):
            return False
        return self.confirmation.fall_back()
