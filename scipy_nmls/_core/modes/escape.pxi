"""Escape mode: descend from x0, explore from x0 with Algorithm 1, and hop from the best minimum."""

# uses: ending, point, trace, run, descent, sqp, moves, hopper, mode

cimport cython
from libc.math cimport fabs

# Iterations without a lower value after which the exploration ends.
cdef int EXPLORATION_PATIENCE = 10
# No hop begins once the run has made this many times the calls of its first descent. With the
# last hop and its check, a run then takes under five times the calls of BFGS.
cdef double COST_RATIO = 3.7
# A start at a minimum gets the hops that would follow a usual descent, of this many steps.
cdef double USUAL_STEPS = 20
# While residuals have structure, the hops go on until this many steps' worth of work have found
# nothing lower, but not beyond the second figure in all.
cdef double PATIENCE_WITH_STRUCTURE = 100
cdef double MOST_STEPS_WITH_STRUCTURE = 300
cdef int MOST_FAILED_HOPS = 100  # a guard, since a probe that overflows costs no call
# Of probes. It is smaller where that would hold more than BATCH_DOUBLES.
cdef Py_ssize_t BATCH_SIZE = 16
cdef Py_ssize_t BATCH_DOUBLES = 100_000


@cython.final
cdef class Escape(Mode):
    """Its hops have a fixed seed. Each new best minimum is confirmed before the next one."""

    cdef Descent descent
    cdef Hopper hopper  # None if the rule allows no uphill step, or no variable is free
    cdef Point origin  # x0
    cdef double work_at_best  # `work` when the best minimum was found

    def __init__(self, Run run, settings):
        Mode.__init__(self, run, settings)
        self.descent = make_descent(run, self.model)
        if self.nonmonotone.rule.relaxes and run.n:
            kinds = [Restart, Coordinate]
            if run.evaluator.is_gauss_newton:
                kinds.append(Block)
            batch_size = min(BATCH_SIZE, 1 + BATCH_DOUBLES // run.n)
            self.hopper = Hopper(run, self.nonmonotone, kinds, batch_size, archive_size=1, seed=0)
            self.origin = run.outputs.point_on(run.iterates.x0)

    cdef bint solve_locally(self) except -1 nogil:
        if self.hopper is not None:
            copy_all_but_x(self.current, &self.origin)
        self.descent.converge(DESCEND)
        if self.confirmation is not None:
            return True
        # As in SciPy, a start that meets the user's tolerance is the answer.
        return self.hopper is not None and not self.origin.converged

    cdef int search(self) except -1 nogil:
        cdef double descent_cost = self.run.calls(), f_best
        cdef int failed_hops = 0
        cdef bint has_calls
        self.confirm_best(DESCEND)
        if self.hopper is None:
            return 0
        cdef bint has_moved = self.run.convergence.are_apart(&self.run.best.point, &self.origin)
        if not has_moved:
            descent_cost = max(descent_cost, USUAL_STEPS * self.run.step_cost())
        self.hopper.descent_cost = descent_cost
        self.hopper.cover(self.origin.x)
        f_best = self.adopt_best()
        if self.has_descended():  # no rule can leave a start that is a minimum
            self.explore()
        while True:
            if feasible_value(&self.run.best.point) < f_best:
                self.descent.converge(POLISH)
                self.confirm_best(POLISH)
                f_best = self.adopt_best()
            has_calls = self.charged_calls(descent_cost) < COST_RATIO * descent_cost
            if failed_hops == MOST_FAILED_HOPS or not (has_calls or self.expects_better()):
                return 0
            failed_hops += not self.hopper.make_move()

    cdef bint expects_better(self) except -1 nogil:
        """Whether the residuals say that there is a better fit, and the work allows a look."""
        cdef double most = self.work_at_best + PATIENCE_WITH_STRUCTURE
        return (
            self.run.evaluator.is_gauss_newton
            and self.work() < min(most, MOST_STEPS_WITH_STRUCTURE)
            and self.run.outputs.residuals.have_structure(&self.run.best.point)
        )

    cdef inline double work(self) noexcept nogil:
        """So far, in steps of Gauss-Newton: a Jacobian, or n + 1 calls."""
        return max(self.run.budget.njev, self.run.budget.nfev / self.run.simplex_gradient())

    cdef double charged_calls(self, double descent_cost) noexcept nogil:
        """Checks that cost more than a descent take nothing further from the hops."""
        if self.confirmation is None:
            return self.run.calls()
        return self.run.calls() - max(self.confirmation.calls - 2 * descent_cost, 0)

    cdef bint has_descended(self) noexcept nogil:
        cdef double f_start = feasible_value(&self.origin)
        return self.run.best.is_clearly_below(f_start) or not self.run.best.point.confirmed

    cdef double adopt_best(self) noexcept nogil:
        """Make the best point the centre of the next hops, and return its value."""
        cdef const Point* best = &self.run.best.point
        self.hopper.cover(best.x)
        self.hopper.note_best()
        self.work_at_best = self.work()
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
