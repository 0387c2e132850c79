"""Monotone quasi-Newton descent to the nearest minimum."""

# uses: point, ending, iterates, convergence, trace, run, wolfe, backtracking, model

from libc.math cimport INFINITY, NAN, fabs, isnan

from scipy_nmls._core.base.vectors cimport max_norm, norm

# Steps without progress after which a descent gives up.
cdef int DESCENT_PATIENCE = 10
# H = I suits gradients in this range. Below, its steps are far too short. Above, its update
# loses all digits.
cdef double LEAST_GRADIENT = 1e-4
cdef double EXTREME_GRADIENT = 1e12
# A first step in the variables' own units. One as long as they are often lands on a plateau.
cdef double FIRST_STEP = 0.1
# Steps after which a descent suspects that the variables' units are what slows it.
cdef long long LONG_DESCENT = 100
# Backtracks allowed beyond one for each step. Early steps need them, before H has the scale of f.
cdef long long SPARE_BACKTRACKS = 8


cdef class Descent:
    """Line searches for the Wolfe conditions, with restarts when they fail.

    With `lazy_gradients`, it spends no gradient on a rejected trial, and gives up sooner.
    With `refines_differences`, it turns to central differences when forward ones stall.
    With `by_values`, its line searches ask only for a decrease.
    With `is_wary`, it gives up once the function seems to have kinks.
    """

    cdef Run run
    cdef Iterates iterates
    cdef Model model  # or None
    cdef long long steps, steps_to_new_units
    cdef bint lazy_gradients, refines_differences, by_values, is_wary
    cdef long long backtracks
    cdef double slack  # the multiple of the tolerances at which its own estimate ends it
    cdef Phase phase
    cdef bint has_direction  # whether iterates.d is already that of the next iteration
    cdef double last_decrease  # of f; NaN before the first step
    cdef double lowest_f, lowest_gnorm
    cdef int stalled_steps  # since f or the gradient last fell
    cdef int weak_steps  # that failed the curvature condition and lowered f by under 1%

    def __init__(
        self, Run run, Model model, bint lazy_gradients=False, bint refines_differences=True
    ):
        self.run, self.iterates, self.model, self.slack = run, run.iterates, model, DESCENDING
        self.lazy_gradients, self.refines_differences = lazy_gradients, refines_differences

    cdef int converge(self, Phase phase) except -1 nogil:
        """Descend from the current point until it has converged or precision runs out."""
        self.start(phase)
        while not self.is_finished() and self.iterate():
            pass
        if not self.run.convergence.confirms:
            self.run.save_curvature()
        return 0

    cdef void distrust(self, int times) noexcept nogil:
        """Go on for longer, after its estimate of the gain has proved too low this often."""
        self.slack = DESCENDING * 0.1 ** min(times, 6)

    cdef bint is_finished(self) except -1 nogil:
        """By SciPy's tests, or by the quadratic model if a confirmation is to follow."""
        cdef const Point* point = &self.iterates.current
        if not self.run.convergence.confirms:
            return point.converged
        if point.gnorm == 0 or (point.converged and point.gnorm > self.run.convergence.gtol):
            return True
        if not self.run.budget.has_iteration():
            return point.converged or self.is_settled(LAST_RESORT)
        if not self.run.evaluator.resolves(point.x, self.next_direction()) and self.has_model():
            self.refine_gradient()
        # An exact gradient is cheap to bring down to `gtol` as well, where callers expect it.
        return self.is_settled(self.slack) and (
            point.converged or not self.run.evaluator.is_exact or self.stalled_steps > 1
        )

    cdef inline bint has_model(self) noexcept nogil:
        return not (isnan(self.last_decrease) and self.run.direction.is_initial)

    cdef bint is_settled(self, double slack) noexcept nogil:
        cdef double gain = self.predicted_decrease() / 2
        return self.has_model() and self.run.convergence.is_negligible(
            &self.iterates.current, fabs(gain), self.iterates.d, slack
        )

    cdef bint has_gone_far_enough(self, double decrease, double f_best) noexcept nogil:
        """In a search: whether f can fall little further, or too little to get below f_best."""
        cdef const Point* point = &self.iterates.current
        cdef double remaining = self.predicted_decrease()
        if remaining > 0.01 * decrease:  # too early to trust the quadratic model
            return False
        return 100 * remaining < point.f - f_best or remaining <= 1e-9 * fabs(point.f) or (
            remaining <= 1e-6 * decrease and (point.converged or remaining <= 1e-6 * fabs(point.f))
        )

    cdef void start(self, Phase phase) noexcept nogil:
        """Begin at the current point, with the present H."""
        self.phase, self.has_direction = phase, False
        self.steps, self.backtracks, self.steps_to_new_units = 0, 0, LONG_DESCENT
        self.last_decrease, self.stalled_steps, self.weak_steps = NAN, 0, 0
        self.lowest_f, self.lowest_gnorm = self.iterates.current.f, INFINITY
        # With bounds, H gets a fitted scale as in L-BFGS-B. Without, it is I as in BFGS.
        cdef bint usual = LEAST_GRADIENT < self.iterates.current.gnorm < EXTREME_GRADIENT
        usual &= self.run.scales.natural
        if self.run.direction.is_identity() and (self.run.box.bounded or not usual):
            self.restart()

    cdef bint iterate(self) except -1 nogil:
        """Take a step, or mend what prevents one. Return False if nothing helps."""
        cdef LineSearchStatus status = NO_DECREASE
        cdef Step step
        cdef bint lazy = self.lazy_gradients or self.run.evaluator.is_fitted()
        if self.run.pace.ends_work(self.iterates.current.f):
            return False
        self.run.budget.require_iteration()
        self.steps += 1
        if self.steps == self.steps_to_new_units and self.model is not None:
            self.steps_to_new_units *= 4
            self.model.renew_units()
            self.has_direction = False
        self.next_direction()
        self.has_direction = False
        if self.iterates.has_descent_direction():
            step.phase, step.length = self.phase, self.first_step()
            if self.by_values:
                status = search_by_values(self.iterates, &step)
            else:
                status = wolfe_search(self.iterates, &step, lazy)
        if status == NO_DECREASE:
            return self.recover()

        self.last_decrease = self.iterates.current.f - self.iterates.trial.f
        self.run.accept_step(step)
        if status == NO_BRACKET:
            self.run.budget.stop(UNBOUNDED)
        self.backtracks += step.backtracks
        # On a smooth function nearly every first trial is accepted.
        if self.is_wary and self.backtracks > self.steps + SPARE_BACKTRACKS:
            return False
        return self.is_making_progress(status)

    cdef inline const double* next_direction(self) noexcept nogil:
        """The d of the next iteration, which then does not compute it again."""
        if not self.has_direction:
            self.iterates.find_direction(self.run.direction)
            self.has_direction = True
        return self.iterates.d

    cdef double predicted_decrease(self) noexcept nogil:
        """g'Hg: twice the drop to the minimum of the quadratic model."""
        self.next_direction()
        return -self.iterates.slope

    cdef inline double first_step(self) noexcept nogil:
        """Until H has the scale of f, expect the last step's decrease again.

        That is Nocedal and Wright's (3.60), times 1.01 so that a step of 1 is tried in the end.
        """
        if self.run.direction.scaled or self.last_decrease <= 0:
            return 1
        cdef double decrease = self.last_decrease
        if isnan(decrease):
            decrease = norm(self.run.n, self.iterates.current.g, 2) / 2  # length 1 if H = I
        return min(1, 2.02 * decrease / -self.iterates.slope)

    cdef bint recover(self) except -1 nogil:
        """After a failed line search, try a better gradient, or else a restart."""
        if self.refine_gradient():
            return True
        if self.run.direction.is_initial and self.run.direction.scaled:
            return False
        if not self.run.convergence.confirms:
            self.run.save_curvature()
        self.restart()
        return True

    cdef inline bint is_making_progress(self, LineSearchStatus status) except -1 nogil:
        """Count the step that was just taken, and refine the gradient if it was a poor one."""
        cdef const Point* point = &self.iterates.current
        self.stalled_steps += 1
        if point.f < self.lowest_f - self.run.evaluator.rounding_error(point.f):
            self.lowest_f, self.lowest_gnorm, self.stalled_steps = point.f, point.gnorm, 0
        elif point.gnorm < 0.9 * self.lowest_gnorm:
            self.lowest_gnorm, self.stalled_steps = point.gnorm, 0
        cdef bint poor = status == DECREASE_ONLY or self.stalled_steps > 1
        if poor and not self.run.convergence.succeeds(point):
            self.refine_gradient()
        # With inaccurate differences, a descent can go on for ever in tiny decreases.
        if status == DECREASE_ONLY and not self.run.evaluator.function.has_gradient:
            if self.last_decrease < 0.01 * fabs(point.f) and not self.iterates.clipped:
                self.weak_steps += 1
        if self.weak_steps >= (3 if self.lazy_gradients else DESCENT_PATIENCE):
            return False
        return self.stalled_steps < DESCENT_PATIENCE + self.run.n // 10

    cdef void restart(self) noexcept nogil:
        """In natural units the step has length 1, or more if that would be tiny beside x."""
        cdef double length = max(1, 1e-6 * max_norm(self.run.n, self.iterates.current.x))
        self.run.restart_direction(length if self.run.direction.sizes == NULL else FIRST_STEP)

    cdef bint refine_gradient(self) except -1 nogil:
        """Estimate the gradient again, more accurately, and return whether that was possible."""
        if not (self.refines_differences and self.run.refine_gradient()):
            return False
        self.has_direction = False
        self.stalled_steps, self.weak_steps, self.lowest_gnorm = 0, 0, INFINITY
        return True
