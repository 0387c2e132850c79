"""The check of an end point: gather evidence, and go on for as long as that shows a way down."""

# uses: ending, point, noise_probes, lines, convergence, trace, run, descent, sqp, verdict, basis
# uses: model, bundle

from libc.math cimport INFINITY, NAN, fabs

# Checks after which a run that keeps creeping down gives up.
cdef int MOST_CHECKS = 100
# A gain that no step makes good may be so many tolerances. The centre is the lowest of many
# values, so noise has more likely lowered it than any other.
cdef double UNREALISED = 3
# On a pole, f still makes the first share of its whole fall while x changes by the second share.
cdef double POLE_FALL = 1e-3
cdef double POLE_DISTANCE = 1e-12
cdef double NEXT_TO_ZERO = 1e-9  # as a share of a variable's unit, or of f


cdef class Confirmation:
    cdef Run run
    cdef const Point* current
    cdef Convergence convergence
    cdef Model model
    cdef Descent descent
    cdef Evidence evidence  # of the last check
    cdef double f_checked  # the best value after it
    cdef double calls  # of all checks, with the descents that they led to
    cdef Point minimum  # the last point that was confirmed
    cdef bint is_at_kink  # that point

    def __init__(self, Run run, Model model):
        self.run, self.current, self.convergence = run, &run.iterates.current, run.convergence
        self.model, self.minimum = model, run.take_point()
        self.descent = make_descent(run, model, is_thorough=True, lazy_gradients=True)
        self.evidence, self.f_checked = no_evidence(), INFINITY

    cdef bint has_checked_best(self) noexcept nogil:
        cdef bint is_new = self.run.best.is_clearly_below(self.f_checked)
        return self.convergence.succeeds(&self.run.best.point) or not is_new

    cdef int confirm_best(self, Phase phase) except -1 nogil:
        cdef double calls = self.run.calls()
        if self.has_checked_best():
            return 0
        self.check_and_descend(phase)
        if judge(self.evidence) == CONVERGED:
            self.step_through_noise(phase)
        if judge(self.evidence) in (CONVERGED, CONVERGED_AT_KINK):
            self.accept()
        self.keep_minimum()
        self.calls += self.run.calls() - calls
        if not self.run.pace.has_ended:
            self.f_checked = feasible_value(&self.run.best.point)
        return 0

    cdef int check_and_descend(self, Phase phase) except -1 nogil:
        cdef int checks
        cdef double f
        cdef bint is_far
        self.evidence = no_evidence()
        for checks in range(MOST_CHECKS):
            if self.run.pace.ends_work(self.run.best.point.f):
                break
            self.model.checks = checks
            self.gather_evidence(phase)
            f = self.current.f
            if not self.evidence.has_kink and self.step_down(phase):
                is_far = f - self.current.f > self.convergence.tolerance(f, LAST_RESORT)
                if self.evidence.contradicts_jac and is_far:
                    break
            elif self.is_final(phase):
                return 0
            self.evidence = no_evidence()
        self.evidence.diverges = self.diverges()
        return 0

    cdef bint is_final(self, Phase phase) except -1 nogil:
        """Complete the evidence on a point that no step leaves. Return False if it is outdated."""
        self.evidence.diverges = judge(self.evidence) != CONVERGED and self.diverges()
        if judge(self.evidence) == KINK:
            self.follow_kink(phase)
        if judge(self.evidence) in (CONVERGED, CONVERGED_AT_KINK, UNBOUNDED, DOMAIN_EDGE):
            return True
        if self.run.noise.excessive:
            return True
        # An adaptive solver's error is smooth between jumps, which may lie far apart.
        return not (self.model.measure_noise(STRETCH) or self.model.measure_noise(STRETCH**2))

    cdef int gather_evidence(self, Phase phase) except -1 nogil:
        self.run.resume(&self.run.best.point)
        return self.measure()

    cdef int measure(self) except -1 nogil:
        cdef Evidence* evidence = &self.evidence
        self.model.measure()
        evidence[0] = self.model.evidence
        # At a kink, parabolas say nothing of the way down.
        evidence.gain = INFINITY if evidence.has_kink else max(evidence.gain, self.model.drop)
        evidence.tolerance = max(self.model.last_resort(), UNREALISED * self.model.tolerance)
        evidence.curvature_error = self.model.noise
        if self.run.noise.is_above_rounding() or self.run.noise.excessive:
            evidence.noise = max(self.model.noise, self.run.noise.excessive)
        return 0

    cdef bint step_down(self, Phase phase) except -1 nogil:
        """Go to the lower point, if the model found one, and descend. Return whether it had."""
        if not self.model.drop:
            return False
        if not self.step_to(&self.model.lowest, phase):
            self.evidence.has_edge = True
            return False
        self.model.teach_direction(True)
        if not self.evidence.contradicts_jac:
            self.descend(phase)
        return True

    cdef bint step_to(self, const Point* point, Phase phase) except -1 nogil:
        """Return whether it has a gradient."""
        self.run.budget.require_iteration()
        if not self.run.iterates.try_point(point):
            return False
        self.run.end_iteration(Step(phase, NAN, 0, max(self.current.f, point.f), 0), False)
        if not self.run.is_constrained:  # even if the best point passed `gtol`, and this is a tie
            self.run.best.replace(self.current)
        return True

    cdef int descend(self, Phase phase) except -1 nogil:
        self.run.refine_gradient()
        self.descent.distrust(self.model.checks)
        return self.descent.converge(phase)

    cdef int follow_kink(self, Phase phase) except -1 with gil:
        self.run.resume(&self.run.best.point)
        self.evidence.gain = descend_along_kinks(self.model, phase)
        self.evidence.tolerance = self.evidence.gain if self.evidence.gain < INFINITY else 0
        self.evidence.is_unexplored = False
        return 0

    cdef int step_through_noise(self, Phase phase) except -1 nogil:
        """Probes that stand far above the noise place the minimum better than one value can."""
        cdef double gain = self.model.newton_step(PARABOLA)
        cdef double least = max(GAIN_TOLERANCE * fabs(self.current.f), self.evidence.gain_error)
        cdef bint is_hidden = least < gain <= UNREALISED * LEVEL_SIGNAL * self.model.noise
        if not (is_hidden and self.run.budget.has_iteration()):
            return 0
        cdef double rise = self.model.rise_at(1, self.model.step)
        if rise <= self.model.tolerance and self.model.probe.f <= self.run.best.f_start:
            self.step_to(&self.model.probe, phase)
        return 0

    cdef int accept(self) except -1 nogil:
        cdef bint vouches = False
        cdef const double* errors = NULL
        self.is_at_kink = self.evidence.has_kink
        if not self.is_at_kink:
            errors = self.model.keep_errors()
            vouches = self.model.teach_direction(False) or not self.run.direction.is_dense
        self.run.confirm_best(self.evidence.gain, vouches, errors)
        copy_point(self.run.n, &self.run.best.point, &self.minimum)
        return 0

    cdef void keep_minimum(self) noexcept nogil:
        """A point that is lower than the last minimum only by the noise there is not lower."""
        cdef double f = self.minimum.f - UNREALISED * LEVEL_SIGNAL * self.evidence.noise
        if not (self.run.best.point.confirmed or self.run.best.is_clearly_below(f)):
            self.fall_back()

    cdef bint fall_back(self) noexcept nogil:
        """Make the last minimum the best point again, and return whether there was one."""
        if self.minimum.confirmed:
            self.run.best.replace(&self.minimum)
        return self.minimum.confirmed

    cdef bint diverges(self) noexcept nogil:
        """Whether f has fallen all the way to infinity, or is on the slope of a pole."""
        cdef Py_ssize_t i
        cdef const Point* point = &self.run.best.point
        cdef double change = 0, x
        cdef double above = self.minimum.f if self.minimum.confirmed else self.run.scales.f_start
        for i in range(self.run.n):
            x = fabs(point.x[i])
            if x <= NEXT_TO_ZERO * self.run.scales.units[i]:
                change += fabs(point.g[i]) * x
            elif point.f < -2 * fabs(above):  # or else it may be a jump
                if x > DIVERGED * self.run.scales.units[i]:
                    return True
                change += fabs(point.g[i]) * POLE_DISTANCE * x
        return change > POLE_FALL * (above - point.f) > NEXT_TO_ZERO * fabs(above)
