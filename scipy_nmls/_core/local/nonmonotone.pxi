"""Algorithm 1 of Aminifard and Grapiglia, for any of the five rules.

Under constraints, d is the step of SQP, and the merit function takes the place of f.
"""

# uses: point, iterates, trace, run, rules

cimport cython
from libc.math cimport INFINITY

# An exploration ends when a step promises less than this share of its whole decrease.
cdef double AT_REST = 1e-5


@cython.final
cdef class NonmonotoneSearch:
    cdef Run run
    cdef Iterates iterates
    cdef Rule rule
    cdef double alpha0, beta, rho
    cdef double alpha  # alpha_k
    cdef Point lowest  # of an exploration

    def __init__(self, Run run, settings):
        self.run, self.iterates = run, run.iterates
        self.rule = RULES[settings.rule](run.memory, settings)
        self.alpha0, self.beta, self.rho = settings.alpha0, settings.beta, settings.rho
        self.lowest = run.take_point()

    cdef void start(self, double sigma, double length) noexcept nogil:
        """Step 0, from the current point. d_0 has this length; 0 gives the paper's H0 = I."""
        if length == 0:
            self.run.direction.reset(0)
        else:
            self.run.restart_direction(length)
        self.rule.start(self.iterates.merit(&self.iterates.current), sigma)
        self.alpha = min(self.alpha0, self.iterates.longest_step)

    cdef bint iterate(self) except -1 nogil:
        """Steps 1 to 3. Return False if the step has become too small to move x."""
        cdef const Point* trial = &self.iterates.trial
        cdef double f = self.iterates.merit(&self.iterates.current)
        cdef double step = self.alpha, f_trial, required, nu, threshold
        cdef long long i = 0
        self.run.budget.require_iteration()

        # Step 1.
        if not self.find_descent_direction():
            return False

        while True:
            # Step 2.1, with step = beta^i alpha_k.
            if not self.iterates.try_step(step, i > 0, False):
                return False
            f_trial = self.iterates.merit(trial)
            required = self.rho * self.iterates.linear_change
            nu = self.rule.relaxation(f, f_trial, required)
            # Step 2.2. Written as <=, so that NaN rejects.
            threshold = f + required + nu
            if f_trial <= threshold and self.iterates.evaluate_trial_gradient():
                break
            self.iterates.reject_step(step)
            if step * self.beta == step:  # the smallest subnormal number
                return False
            step *= self.beta
            i += 1

        # Step 3.
        self.alpha = min(step / self.beta, self.iterates.longest_step)
        self.rule.accept(f_trial)
        self.run.accept_step(Step(EXPLORE, step, nu, threshold, i))
        return True

    cdef bint find_descent_direction(self) except -1 nogil:
        """Rounding can make -H g point uphill, or a direction fail. A reset of H then mends it."""
        self.iterates.find_direction()
        if not self.iterates.has_descent_direction():
            self.run.direction.reset(self.run.direction.scale if self.run.direction.scaled else 0)
            self.iterates.find_direction()
        return self.iterates.has_descent_direction()

    cdef bint explore(self, int patience, double most_steps) except -1 nogil:
        """Iterate until `patience` steps in a row find nothing lower, or `most_steps` are made.

        Then go back to the lowest new iterate. Return False if there is none.
        """
        cdef const Point* point = &self.iterates.current
        cdef double f_start = self.iterates.merit(point), f_lowest = INFINITY
        cdef int stalled_steps = 0
        while stalled_steps < patience and self.rule.k < most_steps and self.iterate():
            stalled_steps += 1
            if self.iterates.merit(point) < f_lowest:
                copy_point(self.run.n, point, &self.lowest)
                f_lowest, stalled_steps = self.iterates.merit(point), 0
            if self.has_come_to_rest(f_start):
                break
        if f_lowest == INFINITY:
            return False
        self.run.resume(&self.lowest)
        return True

    cdef bint has_come_to_rest(self, double f_start) noexcept nogil:
        """Whether the last step began at the bottom of a basin."""
        if not self.run.convergence.confirms:
            return self.iterates.current.converged
        cdef double change = max(-self.iterates.slope, -self.iterates.linear_change)
        return change <= AT_REST * (f_start - self.iterates.merit(&self.iterates.current))
