"""The descent on a sum of squares, by Levenberg and Marquardt's method.

A rejected step is not shortened along its line, but found again with more damping. That turns it
towards the gradient, and away from the directions that J determines worst.
"""

# uses: outputs, noise, subproblem, gauss_newton, convergence, trace, run, wolfe, descent

cimport cython
from libc.math cimport fabs

# Each rejection halves the radius, so this many lead from any step to the rounding of x.
cdef int MOST_REJECTIONS = 60
# Steps without progress after which the descent looks for the cause.
cdef int MARQUARDT_PATIENCE = 3
# A smooth function is linear over this share of the variables' sizes. If a shorter step fails,
# the Jacobian is more likely at fault.
cdef double LINEAR_RANGE = 1e-5


@cython.final
cdef class Marquardt(Descent):
    cdef Subproblem subproblem
    cdef bint has_tested_jacobian

    def __init__(self, Run run, bint is_thorough):
        Descent.__init__(self, run, is_thorough)
        self.subproblem = (<GaussNewton?> run.direction).subproblem
        self.has_tested_jacobian = not is_thorough  # which could not act on it

    cdef int converge(self, Phase phase) except -1 nogil:
        self.start(phase)
        while not self.is_finished() and self.iterate():
            pass
        return 0

    cdef bint is_finished(self) except -1 nogil:
        """Its estimate of the gain is the one that the check makes, and needs no margin."""
        cdef double slack = self.slack * CONFIRMING / DESCENDING
        if not self.run.convergence.confirms:
            return self.current.converged
        if self.run.convergence.has_small_step(self.current):
            return True
        return self.is_settled(slack if self.run.budget.has_iteration() else LAST_RESORT)

    cdef bint is_settled(self, double slack) except -1 nogil:
        cdef const double* d = self.next_direction()
        cdef double gain = self.subproblem.gain
        if self.subproblem.is_damped or not self.iterates.has_descent_direction():
            return self.current.gnorm == 0
        return gain <= self.noise() or (
            gain <= self.run.convergence.largest_slight_gain(self.current.f)
            and self.run.convergence.is_negligible(self.current, gain, d, slack)
        )

    cdef inline double noise(self) noexcept nogil:
        return self.run.noise.of_output(self.current, OBJECTIVE)

    cdef double predicted_decrease(self) except? -1 nogil:
        """A damped step says little of how far f can still fall."""
        self.next_direction()
        return 2 * (fabs(self.current.f) if self.subproblem.is_damped else self.subproblem.gain)

    cdef bint iterate(self) except -1 nogil:
        cdef Step step
        if self.run.pace.ends_work(self.current.f):
            return False
        self.run.budget.require_iteration()
        if not self.search(&step):
            return self.recover()
        self.run.accept_step(step)
        cdef bint has_gained = self.current.f < self.lowest_f - NOISE_DEVIATIONS * self.noise()
        self.count_step(has_gained)
        if has_gained:
            self.lowest_f = self.current.f
        return self.stalled_steps < MARQUARDT_PATIENCE or self.recover()

    cdef bint search(self, Step* step) except -1 nogil:
        """Return whether the trial is a point to accept."""
        cdef double f = self.current.f, noise = NOISE_DEVIATIONS * self.noise(), threshold
        cdef bint is_hidden
        cdef int rejections
        for rejections in range(MOST_REJECTIONS):
            self.next_direction()
            self.has_direction = False
            if not self.iterates.has_descent_direction():
                break
            if not self.iterates.try_step(1, False, False) or self.is_misled():
                break
            is_hidden = self.subproblem.gain <= noise  # but the step may still lower the gradient
            threshold = f + (noise if is_hidden else DECREASE * self.iterates.linear_change)
            if self.iterates.trial.f <= threshold and self.iterates.evaluate_trial_gradient():
                step[0] = Step(self.phase, 1, 0, threshold, rejections)
                return True
            if is_hidden or self.doubts_jacobian():
                break
            self.iterates.reject_step(1)
        return False

    cdef bint is_misled(self) except -1 nogil:
        """Test J at the first trial that it mistakes. A step along noise may lead anywhere."""
        cdef double gained = self.current.f - self.iterates.trial.f, gain = self.subproblem.gain
        if self.has_tested_jacobian or fabs(gained - gain) <= (1 - GOOD_GAIN) * gain:
            return False
        self.has_tested_jacobian = True
        return self.run.evaluator.has_poor_jacobian(self.current, self.run.memory.scratch)

    cdef bint doubts_jacobian(self) noexcept nogil:
        return self.subproblem.length < LINEAR_RANGE and self.run.evaluator.is_coarse()

    cdef bint recover(self) except -1 nogil:
        """With a better Jacobian, if there is one to be had."""
        if not self.refine_gradient():
            return False
        self.run.direction.reset(1)
        return True
