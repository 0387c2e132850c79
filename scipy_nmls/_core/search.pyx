"""Algorithm 1 of Aminifard and Grapiglia, for any of the five rules."""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY

from scipy_nmls._core.trace cimport EXPLORE, Step
from scipy_nmls._core.vectors cimport copy_point


cdef class Search:
    def __init__(self, Run run, Rule rule, dict settings):
        self.run, self.rule = run, rule
        self.alpha0, self.beta, self.rho = settings["alpha0"], settings["beta"], settings["rho"]
        self.lowest = run.memory.take_point(run.n)

    cdef void start(self, double sigma, double scale) noexcept nogil:
        """Step 0, from the run's current point. A scale of 0 gives H0 = I."""
        self.run.phase = EXPLORE
        self.run.direction.reset(scale)
        self.rule.start(self.run.current.f, sigma)
        self.alpha = self.alpha0

    cdef bint iterate(self) except -1 nogil:
        """Steps 1 to 3. Return False if the step has become too small to move x."""
        cdef double f = self.run.current.f, step = self.alpha, required, nu, threshold
        cdef long long i = 0

        # Step 1. Only rounding can make -H g point uphill.
        if not self.run.aim():
            self.run.direction.reset(self.run.direction.scale if self.run.direction.scaled else 0)
            if not self.run.aim():
                return False

        while True:
            # Step 2.1, with step = beta^i alpha_k.
            if not self.run.try_step(step, i > 0, False):
                return False
            required = self.rho * self.run.predicted
            nu = self.rule.relaxation(f, self.run.trial.f, required)
            # Step 2.2. Written as <=, so that NaN rejects.
            threshold = f + required + nu
            if self.run.trial.f <= threshold and self.run.objective.gradient(&self.run.trial):
                break
            if step * self.beta == step:  # the smallest subnormal number
                return False
            step *= self.beta
            i += 1

        # Step 3.
        self.alpha = min(step / self.beta, DBL_MAX)
        self.rule.accept(self.run.trial.f)
        self.run.advance(Step(step, nu, threshold, i))
        return True

    cdef bint explore(self, int patience, double most) except -1 nogil:
        """Iterate until `patience` steps in a row find nothing lower, or `most` are made.

        Then go back to the lowest new iterate. Return False if there is none.
        """
        cdef int idle = 0
        self.lowest.f = INFINITY
        while idle < patience and self.rule.k < most and self.iterate():
            idle += 1
            if self.run.current.f < self.lowest.f:
                copy_point(self.run.n, &self.run.current, &self.lowest)
                idle = 0
            if self.run.converged:
                break
        if self.lowest.f == INFINITY:
            return False
        self.run.resume(&self.lowest)
        return True
