"""The descent without general constraints: line searches along a quasi-Newton direction."""

# uses: point, convergence, trace, run, wolfe, backtracking, rescaler, descent

cimport cython
from libc.math cimport NAN, fabs, isnan

from scipy_nmls._core.base.vectors cimport max_norm, norm

# Steps without progress after which a descent gives up. It gets one more for each ten variables.
cdef int DESCENT_PATIENCE = 10
# H = I suits gradients in this range. Below, its steps are far too short. Above, its update loses
# half of its digits. A fitted H is safe, but takes about twice the steps on an ordinary fit.
cdef double LEAST_GRADIENT = 1e-4
cdef double LARGEST_GRADIENT = 1e8
# A first step in the variables' own units. One as long as they are often lands on a plateau.
cdef double FIRST_STEP = 0.1
# Steps after which a descent suspects that the variables' units are what slows it. It suspects
# that again each time that it has gone four times as far.
cdef long long LONG_DESCENT = 100
# Backtracks allowed beyond one for each step. Early steps need them, before H has the scale of f.
cdef long long SPARE_BACKTRACKS = 8
# A step that fails the curvature condition is weak if it lowers f by less than this share, of f or
# of what the slope promised. One of many descents gives up after so many.
cdef double WEAK_DECREASE = 0.01
cdef int LAZY_PATIENCE = 3
# A restart moves x by at least this share of it, which leaves the step ten digits.
cdef double SHORTEST_RESTART = 1e-6


@cython.final
cdef class QuasiNewton(Descent):
    """Line searches for the Wolfe conditions, with restarts when they fail.

    With `lazy_gradients`, it spends no gradient on a rejected trial, and gives up sooner.
    With `by_values`, its line searches ask only for a decrease.
    With `stops_at_kinks`, it gives up once the function seems to have some.
    """

    cdef Rescaler rescaler  # or None
    cdef bint lazy_gradients, by_values, stops_at_kinks
    cdef long long steps, steps_to_new_units, backtracks
    cdef double last_decrease  # of f; NaN before the first step
    cdef int weak_steps

    def __init__(
        self, Run run, Rescaler rescaler, bint is_thorough=True, bint lazy_gradients=False,
        bint by_values=False, bint stops_at_kinks=False,
    ):
        Descent.__init__(self, run, is_thorough)
        self.rescaler, self.lazy_gradients = rescaler, lazy_gradients
        self.by_values, self.stops_at_kinks = by_values, stops_at_kinks

    cdef int converge(self, Phase phase) except -1 nogil:
        self.start(phase)
        while not self.is_finished() and self.iterate():
            pass
        if not self.run.convergence.confirms:
            self.run.save_curvature()
        return 0

    cdef bint is_finished(self) except -1 nogil:
        """By SciPy's tests, or by the quadratic model if a confirmation is to follow."""
        cdef const Point* point = self.current
        if not self.run.convergence.confirms:
            return point.converged
        if point.gnorm == 0 or self.run.convergence.has_small_step(point):
            return True
        if self.meets_fatol():
            return True
        if not self.run.budget.has_iteration():
            return point.converged or self.is_settled(LAST_RESORT)
        if not self.run.evaluator.resolves(point.x, self.next_direction()) and self.has_model():
            self.refine_gradient()
        # An exact gradient is cheap to bring down to `gtol` as well, where callers expect it.
        return self.is_settled(self.slack) and (
            point.converged or not self.run.evaluator.is_exact or self.stalled_steps > 1
        )

    cdef inline bint meets_fatol(self) except -1 nogil:
        """A caller who sets it needs no more digits, and vouches for any `hess_inv0`."""
        cdef double fatol = self.slack * self.run.convergence.fatol
        if not (fatol and (self.has_model() or self.run.direction.hess_inv0 is not None)):
            return False
        return fabs(self.predicted_decrease()) / 2 <= fatol

    cdef inline bint has_model(self) noexcept nogil:
        return not (isnan(self.last_decrease) and self.run.direction.is_initial)

    cdef bint is_settled(self, double slack) except -1 nogil:
        cdef double gain = self.predicted_decrease() / 2
        return self.has_model() and self.run.convergence.is_negligible(
            self.current, fabs(gain), self.iterates.d, slack
        )

    cdef void start(self, Phase phase) noexcept nogil:
        Descent.start(self, phase)
        self.steps, self.backtracks, self.steps_to_new_units = 0, 0, LONG_DESCENT
        self.last_decrease, self.weak_steps = NAN, 0
        # With bounds, H gets a fitted scale as in L-BFGS-B. Without, it is I as in BFGS.
        cdef bint usual = LEAST_GRADIENT < self.current.gnorm < LARGEST_GRADIENT
        usual &= self.run.scales.natural
        if self.run.direction.is_identity() and (self.run.box.bounded or not usual):
            self.restart()

    cdef bint iterate(self) except -1 nogil:
        cdef LineSearchStatus status = NO_DECREASE
        cdef Step step
        cdef bint lazy = self.lazy_gradients or self.run.evaluator.is_fitted()
        if self.run.pace.ends_work(self.current.f):
            return False
        self.run.budget.require_iteration()
        self.steps += 1
        if self.steps == self.steps_to_new_units and self.rescaler is not None:
            self.steps_to_new_units *= 4
            self.rescaler.renew_units()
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

        self.last_decrease = self.current.f - self.iterates.trial.f
        self.run.accept_step(step)
        if status == NO_BRACKET:
            self.run.diverge()
        self.backtracks += step.backtracks
        # On a smooth function nearly every first trial is accepted.
        if self.stops_at_kinks and self.backtracks > self.steps + SPARE_BACKTRACKS:
            return False
        return self.is_making_progress(status)

    cdef double predicted_decrease(self) except? -1 nogil:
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
            decrease = norm(self.run.n, self.current.g, 2) / 2  # length 1 if H = I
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
        cdef double f = self.current.f, least
        cdef bint has_gained = f < self.lowest_f - self.run.noise.rounding_error(f)
        self.count_step(has_gained)
        if has_gained:
            self.lowest_f = f
        cdef bint poor = status == DECREASE_ONLY or self.stalled_steps > 1
        if poor and not self.run.convergence.succeeds(self.current):
            self.refine_gradient()
        # With inaccurate differences, a descent can go on for ever in tiny decreases.
        if status == DECREASE_ONLY and not self.run.has_own_gradient:
            least = WEAK_DECREASE * max(fabs(f), -self.iterates.slope)
            if self.last_decrease < least and not self.iterates.clipped:
                self.weak_steps += 1
        if self.weak_steps >= (LAZY_PATIENCE if self.lazy_gradients else DESCENT_PATIENCE):
            return False
        return self.stalled_steps < DESCENT_PATIENCE + self.run.n // 10

    cdef void restart(self) noexcept nogil:
        """In natural units the step has length 1, or more if that would be tiny beside x."""
        cdef double length = max(1, SHORTEST_RESTART * max_norm(self.run.n, self.current.x))
        self.run.restart_direction(length if self.run.direction.sizes == NULL else FIRST_STEP)

    cdef bint refine_gradient(self) except -1 nogil:
        if not Descent.refine_gradient(self):
            return False
        self.weak_steps = 0
        return True
