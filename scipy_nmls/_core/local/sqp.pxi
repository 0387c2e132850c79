"""The descent under constraints: sequential quadratic programming, with a merit function."""

# uses: point, outputs, rows, lagrangian, merit, convergence, trace, run, wolfe, backtracking
# uses: rescaler, descent, quasi_newton, marquardt, restoration

cimport cython
from libc.math cimport fabs

# Steps without progress after which the descent looks for the cause.
cdef int SQP_PATIENCE = 4
# A line search that needs this many casts doubt on the gradients.
cdef int DOUBTFUL_BACKTRACKS = 5
# A step that would remove less than this share of the violation is at a local minimum of it.
cdef double LEAST_PROGRESS = 1e-6
cdef int MOST_RESTARTS = 5  # of B, before it tries another point
# Multiples of the noise in L. A full step may rise by the first, as it must near a minimum. A
# change below the second says nothing.
cdef double FORGIVEN_NOISE = 4
cdef double MERIT_ROUNDINGS = 16
# Where rows bind, f may be 0 at x0 and at the minimum, but its gradient still has a scale. A gain
# below this share of its variation is rounding, if the step is as short a share of the sizes.
cdef double LEAST_VARIATION = 1e-14
cdef double SETTLED_STEP = 1e-6
# In a search, only a step below this share of the sizes shows that the quadratic model can be
# trusted, and then only to within this factor.
cdef double TRUSTED_STEP = 0.02
cdef double SQP_MARGIN = 30
# x has diverged at so many units. If f has fallen too, that is said sooner, since rounding stalls
# SQP near 1e24.
cdef double DIVERGED = 1e30
cdef double DIVERGED_DOWNHILL = 1e20
# Values within this share of the whole decrease are a tie, however small f has become.
cdef double TIED_DECREASE = 1e-12


@cython.final
cdef class SQP(Descent):
    """A thorough one also jumps aside when it is stuck."""

    cdef MeritIterates merits
    cdef LagrangianBFGS direction
    cdef Rows rows
    cdef Restoration restoration
    cdef int restarts
    cdef double offset  # of the merit, as `Pace` last heard of it

    def __init__(self, Run run, bint is_thorough):
        Descent.__init__(self, run, is_thorough)
        self.merits, self.direction, self.rows = run.iterates, run.direction, run.rows
        self.restoration = Restoration(run)

    cdef int converge(self, Phase phase) except -1 nogil:
        if not self.current.has_gradient:  # the best point may be a probe
            self.run.recompute_gradient()
        self.start(phase)
        while not self.is_finished() and self.iterate():
            pass
        # It is feasible by the user's measure, if not by every allowance.
        if self.current.violation <= self.rows.catol and self.run.best.point.violation:
            self.merits.count_as_feasible(False)
            self.run.best.replace(self.current)
        cdef bint meets_tolerance = self.current.converged and not self.run.convergence.confirms
        return self.conclude() if meets_tolerance or self.is_settled(LAST_RESORT) else 0

    cdef void start(self, Phase phase) noexcept nogil:
        self.restarts, self.offset = 0, 0
        self.restoration.start(phase)
        self.merits.forget_offset()
        Descent.start(self, phase)

    cdef bint is_finished(self) except -1 nogil:
        if not self.run.convergence.confirms:
            return self.current.converged
        return self.is_settled(self.slack if self.run.budget.has_iteration() else LAST_RESORT)

    cdef bint is_settled(self, double slack) except -1 nogil:
        """Whether the point is feasible, and the quadratic program sees nothing to gain."""
        cdef double gain = self.predicted_decrease() / 2
        gain = max(gain - MERIT_ROUNDINGS * self.run.noise.weighted(self.current, FIRST_ROW), 0)
        if not (self.direction.is_solved and self.is_nearly_feasible()):
            return False
        if gain <= slack * LEAST_VARIATION * self.direction.variation:
            if self.step_length() <= slack * SETTLED_STEP:
                return True
        return self.run.convergence.is_negligible(self.current, gain, self.iterates.d, slack)

    cdef double step_length(self) noexcept nogil:
        return self.run.scales.relative_length(self.current.x, self.iterates.d)

    cdef bint is_nearly_feasible(self) noexcept nogil:
        return self.rows.is_nearly_feasible(self.current)

    cdef double predicted_decrease(self) except? -1 nogil:
        self.next_direction()
        return 2 * self.direction.gain

    cdef bint has_gone_far_enough(self, double decrease, double f_best) except -1 nogil:
        cdef double remaining = self.predicted_decrease(), f = self.current.f
        if self.is_settled(CONFIRMING * CONFIRMING) and not self.current.violation:
            return True
        return self.step_length() < TRUSTED_STEP and SQP_MARGIN * remaining < f - f_best

    cdef int break_off(self) except -1 nogil:
        self.has_direction = False
        self.restoration.restore()
        return 0

    cdef bint iterate(self) except -1 nogil:
        cdef Step step
        self.next_direction()
        self.run.pace.shift(self.offset - self.merits.offset)
        self.offset = self.merits.offset
        if self.run.pace.ends_work(self.current.f + self.merits.penalty(self.current)):
            return False
        self.run.budget.require_iteration()
        if self.is_stuck() or not (self.iterates.has_descent_direction() and self.search(&step)):
            return self.recover()
        self.has_direction = False
        self.run.accept_step(step)
        if self.has_diverged():
            return self.run.diverge() if self.is_nearly_feasible() else False
        if step.backtracks >= DOUBTFUL_BACKTRACKS and self.refine_gradient():
            Descent.start(self, self.phase)
        return self.has_progressed() or self.recover()

    cdef bint search(self, Step* step) except -1 nogil:
        """Backtrack from a step of 1. Return whether the trial is a point to accept."""
        cdef double merit = self.merits.merit(self.current), length = 1, threshold, rise
        cdef double noise = FORGIVEN_NOISE * self.run.noise.weighted(self.current, OBJECTIVE)
        cdef int backtracks
        for backtracks in range(MOST_BACKTRACKS):
            if not self.iterates.try_step(length, False, False):
                break
            if backtracks == 0:
                self.merits.favour_feasibility()
            threshold = merit + DECREASE * self.iterates.linear_change
            rise = self.merits.merit(&self.iterates.trial) - merit
            if merit + rise <= threshold + (noise if backtracks == 0 else 0):
                if self.iterates.evaluate_trial_gradient():
                    step[0] = Step(self.phase, length, 0, threshold, backtracks)
                    return True
            elif backtracks == 0 and self.merits.bend_path():
                continue
            self.iterates.reject_step(length)
            length *= shortening(rise / self.iterates.linear_change)
            if -length * self.iterates.slope < noise:
                break
        return False

    cdef bint has_progressed(self) noexcept nogil:
        """Count the step that was just taken. Return False once too many have gained nothing."""
        cdef double merit = self.merits.merit(self.current)
        cdef double rounding = MERIT_ROUNDINGS * self.run.noise.weighted(self.current, OBJECTIVE)
        # A sliver of the promised decrease is what an inaccurate gradient gives.
        self.count_step(merit < self.lowest_f - max(rounding, -DECREASE * self.iterates.slope))
        self.lowest_f = min(self.lowest_f, merit)
        return self.stalled_steps < SQP_PATIENCE

    cdef bint is_stuck(self) noexcept nogil:
        """Whether the point is infeasible, and no step would make it much less so."""
        return self.direction.is_elastic and not self.is_nearly_feasible() and (
            self.direction.progress < LEAST_PROGRESS
        )

    cdef bint has_diverged(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef bint has_fallen = self.current.f < -2 * fabs(self.run.scales.f_start)
        cdef double size, unit
        for i in range(self.run.n):
            size, unit = fabs(self.current.x[i]), self.run.scales.units[i]
            if size > DIVERGED * unit or (has_fallen and size > DIVERGED_DOWNHILL * max(unit, 1)):
                return True
        return False

    cdef bint recover(self) except -1 nogil:
        """Try better gradients, then a new B, and then, if still infeasible, another point."""
        if self.is_settled(CONFIRMING * CONFIRMING):
            return False
        if self.refine_gradient():
            pass
        elif self.is_settled(LAST_RESORT):
            return False
        elif not self.direction.is_initial and self.restarts < MOST_RESTARTS:
            self.restarts += 1
            self.direction.reset(0)
        else:
            self.has_direction, self.restarts = False, 0
            if self.restoration.restore():
                return False
            if not (self.is_thorough and self.restoration.jump_aside()):
                return False
        Descent.start(self, self.phase)
        return True

    cdef int conclude(self) except -1 nogil:
        """At a minimum. It takes the place of any iterate that was lower only by its violation."""
        cdef Point* point = &self.iterates.current
        self.next_direction()
        if not self.run.convergence.confirms or point.violation > self.rows.catol:
            self.has_direction = False
            self.restoration.remove_violation()
        self.merits.count_as_feasible(True)
        if not self.run.best.point.confirmed and self.ties_with_best():
            self.run.best.replace(point)
        return 0

    cdef bint ties_with_best(self) noexcept nogil:
        cdef double f = self.current.f
        cdef double slack = self.allowed_gain() + TIED_DECREASE * self.run.scales.decrease(f)
        return not self.run.best.is_clearly_below(f - slack)

    cdef double allowed_gain(self) noexcept nogil:
        """How much lower f may be at a point that violates the rows as far as is allowed."""
        cdef Py_ssize_t i
        cdef const double* multipliers = self.rows.multipliers(self.current)
        cdef double total = 0
        for i in range(self.rows.m):
            total += fabs(multipliers[i]) * self.rows.allowance(self.current, i)
        return total


cdef Descent make_descent(
    Run run, Rescaler rescaler, bint is_thorough=True, bint lazy_gradients=False,
    bint by_values=False,
):
    if run.is_constrained:
        return SQP(run, is_thorough)
    if run.evaluator.is_gauss_newton:
        return Marquardt(run, is_thorough)
    return QuasiNewton(run, rescaler, is_thorough, lazy_gradients, by_values)
