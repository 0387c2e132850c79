"""The check of an end point: measure the curvature, and go on if that shows a way down."""

# uses: ending, point, noise, direction, iterates, convergence, trace, run, wolfe, model, descent
# uses: sqp, bundle

from libc.math cimport INFINITY, NAN, fabs, isnan

from scipy_nmls._core.base.vectors cimport all_finite

# The whole Hessian is measured up to these sizes: for a dense H, and for any other.
cdef Py_ssize_t LARGEST_MEASURED = 500
cdef Py_ssize_t LARGEST_MEASURED_FOR_OTHERS = 20
# Checks after which a run that keeps creeping down gives up.
cdef int MOST_CHECKS = 100


cdef class Confirmation:
    cdef Run run
    cdef Iterates iterates
    cdef Convergence convergence
    cdef Model model
    cdef Descent descent
    cdef Point lowest  # of a search along a line
    cdef Ending finding  # of the last check
    cdef double f_checked  # the best value after it
    cdef double f_confirmed  # the last confirmed value, or NaN
    cdef bint is_at_kink  # the point of that value

    def __init__(self, Run run, Model model):
        self.run, self.iterates, self.convergence = run, run.iterates, run.convergence
        self.model = model
        self.descent = make_descent(run, model, is_thorough=True, lazy_gradients=True)
        self.lowest = run.take_point()
        self.finding, self.f_checked, self.f_confirmed = PRECISION_LOSS, INFINITY, NAN

    cdef bint has_checked_best(self) noexcept nogil:
        cdef bint is_new = self.run.best.is_clearly_below(self.f_checked)
        return self.convergence.succeeds(&self.run.best.point) or not is_new

    cdef int confirm_best(self, Phase phase) except -1 nogil:
        if self.has_checked_best():
            return 0
        self.finding = self.check_and_descend(phase)
        if self.finding == CONVERGED:
            self.run.confirm_best(self.model.gain, self.model.teach_direction(False))
        elif self.is_unbounded():
            self.finding = UNBOUNDED
        elif self.finding == KINK:
            self.confirm_kink(phase)
        if self.run.best.point.confirmed:
            self.f_confirmed, self.is_at_kink = self.run.best.point.f, self.finding == KINK
        if not self.run.pace.has_ended:
            self.f_checked = feasible_value(&self.run.best.point)
        return 0

    cdef int confirm_kink(self, Phase phase) except -1 with gil:
        cdef const Point* best = &self.run.best.point
        self.run.resume(best)
        if descend_along_kinks(self.run, &self.lowest, phase):
            self.run.confirm_best(KINK_TOLERANCE * self.convergence.scale(best.f), False)
        return 0

    cdef Ending check_and_descend(self, Phase phase) except? INTERRUPTED nogil:
        cdef double f, f_earlier = INFINITY
        cdef int checks
        cdef bint is_minimum
        for checks in range(MOST_CHECKS):
            if self.run.pace.ends_work(self.run.best.point.f):
                break
            self.run.resume(&self.run.best.point)
            f = self.iterates.current.f
            self.model.measure()
            if checks % 5 == 0:
                if self.is_slight(f_earlier - f + self.model.gain) and not self.is_irregular():
                    return CONVERGED
                f_earlier = f
            if not self.step_down(phase):
                is_minimum = self.is_minimum()
                if is_minimum and (f == 0 or self.gains_nothing(CONFIRMING)):
                    return CONVERGED
                # A promised gain that no step makes good may be due to noise.
                if not (self.model.measure_noise(1) or self.measure_wider_noise()):
                    return CONVERGED if is_minimum else self.diagnose()
                continue
            if self.model.saw_kink:
                return KINK
            if self.model.contradicts_jac and (
                f - self.iterates.current.f > self.convergence.tolerance(f, LAST_RESORT)
            ):
                return WRONG_GRADIENT
            self.model.teach_direction(True)
            self.descent.distrust(checks)
            self.descent.converge(phase)
        return PRECISION_LOSS

    cdef bint gains_nothing(self, double slack) noexcept nogil:
        cdef const Point* point = &self.iterates.current
        return self.convergence.is_negligible(point, self.model.gain, self.model.step, slack)

    cdef bint step_down(self, Phase phase) except -1 nogil:
        """Take Newton's step or follow the candidate, and return whether either mattered."""
        cdef double f = self.iterates.current.f, least = self.convergence.tolerance(f, CONFIRMING)
        if self.gains_nothing(CONFIRMING if self.run.budget.has_iteration() else LAST_RESORT):
            least = max(least, 4 * self.model.gain)
        elif self.search_newton_step() and self.accept_lowest(phase):
            return True
        if not self.follow_candidate(f - least):
            self.model.look_for_candidate()
            if not self.follow_candidate(f - least):
                return False
        return self.accept_lowest(phase)

    cdef bint follow_candidate(self, double target) except -1 nogil:
        """Search along the candidate and against it. Return whether f went below the target."""
        cdef int sign
        for sign in range(1, -2 if self.model.has_candidate else 1, -2):
            self.lowest.f = self.iterates.current.f
            self.extend(self.model.candidate, sign, 4)
            if self.lowest.f < target:
                return True
        return False

    cdef bint search_newton_step(self) except -1 nogil:
        """Backtrack from a step that moves no variable by more than its size."""
        cdef const double* d = self.model.step
        cdef double f = self.iterates.current.f, noise = self.model.noise()
        cdef double step = min(1, 1 / self.model.relative_length(d))
        self.lowest.f = f
        self.extend(d, step, 2)
        for _ in range(20):
            step /= 4
            if self.lowest.f < f - 2 * noise or not 2 * step * self.model.gain > noise:
                break
            self.try_step(d, step)
        return self.lowest.f < f - 2 * noise

    cdef int extend(self, const double* d, double step, double factor) except -1 nogil:
        """Lengthen the step until f rises, or has stayed level beyond the variables' sizes."""
        cdef double length = self.model.relative_length(d), noise = 4 * self.model.noise(), before
        for _ in range(MOST_TRIALS):
            before = self.lowest.f
            if not self.try_step(d, step) <= before + noise:
                break
            if self.lowest.f >= before - noise and (factor == 2 or fabs(step) * length > 1):
                break
            step *= factor
        return 0

    cdef double try_step(self, const double* d, double step) except? -1 nogil:
        cdef Point* trial = &self.model.probe
        self.run.box.place(self.iterates.current.x, step, d, trial)
        if not all_finite(self.run.n, trial.x):
            return NAN
        self.run.evaluator.value(trial, False)
        if trial.f < self.lowest.f:
            copy_point(self.run.n, trial, &self.lowest)
        return trial.f

    cdef bint accept_lowest(self, Phase phase) except -1 nogil:
        self.run.budget.require_iteration()
        if not self.iterates.try_point(&self.lowest):
            self.model.saw_edge = True
            return False
        self.run.end_iteration(Step(phase, NAN, 0, self.iterates.current.f, 0), False)
        self.run.best.replace(&self.iterates.current)  # even one that passed `gtol` and is a tie
        return True

    cdef bint is_minimum(self) noexcept nogil:
        """Given that no step led lower."""
        cdef const Point* point = &self.iterates.current
        cdef bint stationary = point.gnorm == 0 and not self.model.is_flat
        if point.f == 0 and (self.run.scales.f_start > 0 or stationary):  # a misfit that is met
            return True
        return not self.is_irregular() and self.gains_nothing(LAST_RESORT)

    cdef bint is_irregular(self) noexcept nogil:
        cdef bint is_too_noisy = self.run.noise.excessive > 0
        return self.model.is_flat or is_too_noisy or self.model.saw_kink or self.model.saw_edge

    cdef bint measure_wider_noise(self) except -1 nogil:
        """An adaptive solver's error is smooth between jumps, which may lie far apart."""
        return not self.is_irregular() and (
            self.model.measure_noise(30) or self.model.measure_noise(900)
        )

    cdef Ending diagnose(self) noexcept nogil:
        """Why no step leads lower, though the model is not that of a minimum."""
        cdef double size = fabs(self.iterates.current.f)
        if self.model.saw_edge:
            return DOMAIN_EDGE
        if self.model.saw_kink:
            return KINK
        if self.run.noise.excessive > 0:
            return NOISE
        if self.model.is_flat:
            return NOISE if self.model.noise() > 0.01 * size > 0 else PLATEAU
        if self.is_slight(self.model.gain):
            return CONVERGED
        if self.model.gain <= self.model.resolution:  # the curvature changes between the probes
            if self.model.gain <= 1e-9 * size or size <= 1e-9 * self.model.resolution:
                return CONVERGED
            return KINK
        if self.model.contradicts_jac:
            return WRONG_GRADIENT
        return CONVERGED if self.model.gain <= ROUNDING_SHARE * size else PRECISION_LOSS

    cdef bint is_slight(self, double gain) noexcept nogil:
        cdef double noise = 10 * (self.run.n + 3) * self.model.noise()
        return gain <= max(noise, self.convergence.slight_gain(self.iterates.current.f))

    cdef bint is_unbounded(self) noexcept nogil:
        """Whether f has fallen all the way to infinity, or is on the slope of a pole.

        There it still falls markedly over a distance that is all but lost in rounding.
        """
        cdef Py_ssize_t i
        cdef const Point* point = &self.run.best.point
        cdef double change = 0, x
        cdef double above = self.run.scales.f_start if isnan(self.f_confirmed) else self.f_confirmed
        for i in range(self.run.n):
            x = fabs(point.x[i])
            if x <= 1e-9 * self.run.scales.units[i]:
                change += fabs(point.g[i]) * x
            elif point.f < -2 * fabs(above):  # or else it may be a jump
                if x > 1e30 * self.run.scales.units[i]:
                    return True
                change += fabs(point.g[i]) * 1e-12 * x
        return change > 1e-3 * (above - point.f) > 1e-9 * fabs(above)


cdef bint measures_whole_hessian(Direction direction):
    return direction.n <= (LARGEST_MEASURED if direction.is_dense else LARGEST_MEASURED_FOR_OTHERS)
