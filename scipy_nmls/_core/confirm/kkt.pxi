"""The check of an end point under constraints: feasible, a KKT point, and no saddle."""

# uses: ending, point, convergence, trace, run, sqp, hessian, krylov, confirmation, tangent

cimport cython
from libc.math cimport INFINITY, fabs

# Descents from the best point that may end above it.
cdef int MOST_RETURNS = 3
# Checks in a row at which the values may contradict the gradients.
cdef int MOST_DOUBTS = 8


@cython.final
cdef class KKTConfirmation(Confirmation):
    cdef SQP sqp
    cdef TangentModel tangent
    cdef const Point* current

    def __init__(self, Run run):
        Confirmation.__init__(self, run, TangentModel(run))
        self.sqp, self.tangent, self.current = self.descent, self.model, &run.iterates.current

    cdef Ending check_and_descend(self, Phase phase) except? INTERRUPTED nogil:
        cdef double f, gain, f_saddle = INFINITY
        cdef int checks, doubts = 0
        for checks in range(MOST_CHECKS):
            if self.run.pace.ends_work(self.run.best.point.f):
                break
            if not self.return_to_best(phase):
                self.run.resume(&self.run.best.point)
                self.model.measure()
                return self.judge(False)
            f = self.current.f
            if self.run.noise.is_stale(self.current) and self.run.refine_gradient():
                self.sqp.converge(phase)
                continue
            self.model.measure()
            self.sqp.start(phase)
            gain = self.sqp.predicted_decrease() / 2
            doubts = doubts + 1 if self.doubts_gradients() else 0
            if doubts and self.run.refine_gradient():
                self.sqp.converge(phase)
            elif doubts > MOST_DOUBTS and not self.is_slight(self.model.gain):
                return self.judge(False)
            elif self.model.has_candidate and self.convergence.is_clearly_below(f, f_saddle):
                f_saddle = f
                self.leave_saddle(phase)
            elif self.sqp.is_settled(CONFIRMING):
                return self.judge(True)
            else:
                self.sqp.distrust(checks)
                self.sqp.converge(phase)
                if not (self.has_gained(f) or self.run.refine_gradient()):
                    return self.judge(self.sqp.is_nearly_feasible() and self.is_slight(gain))
        return PRECISION_LOSS

    cdef bint return_to_best(self, Phase phase) except -1 nogil:
        """Make the current point one that a descent ended at, and that ties with the best."""
        cdef int returns = 0
        while not (self.sqp.is_nearly_feasible() and self.sqp.ties_with_best()):
            if returns == MOST_RETURNS:
                return False
            returns += 1
            self.run.resume(&self.run.best.point)
            self.sqp.merits.keep_weights()
            self.sqp.converge(phase)
        return True

    cdef int leave_saddle(self, Phase phase) except -1 nogil:
        """Try both ways, since a row that binds without a multiplier may bar one, or both."""
        cdef double f = self.current.f
        cdef int sign
        copy_point(self.run.n, self.current, &self.lowest)
        for sign in range(1, -2, -2):
            if self.sqp.restoration.jump(self.model.candidate, sign):
                self.run.direction.reset(0)
                self.sqp.converge(phase)
            if self.convergence.is_clearly_below(feasible_value(self.current), f):
                break
            self.run.resume(&self.lowest)
        return 0

    cdef bint has_gained(self, double f) noexcept nogil:
        cdef double rounding = 16 * self.tangent.lagrangian_noise()
        return fabs(f - self.current.f) > max(self.convergence.tolerance(f, CONFIRMING), rounding)

    cdef bint is_slight(self, double gain) noexcept nogil:
        return gain <= max(
            (self.run.n + 10) * self.tangent.lagrangian_noise(),
            1e-14 * self.sqp.direction.variation,
            10 * self.convergence.slight_gain(self.current.f),
        )

    cdef bint doubts_gradients(self) noexcept nogil:
        cdef double least = self.convergence.tolerance(self.current.f, CONFIRMING)
        return self.model.contradicts_jac or (
            self.model.gain > max(least, 4 * self.tangent.lagrangian_noise())
        )

    cdef Ending judge(self, bint is_stationary) except? INTERRUPTED nogil:
        """Say what the probes found in the way, or else make the current point the best."""
        cdef double f = self.current.f
        cdef bint is_level = self.sqp.direction.variation <= 1e3 * self.tangent.lagrangian_noise()
        if self.model.saw_edge:
            return DOMAIN_EDGE
        if self.model.saw_kink:
            return KINK
        if self.model.contradicts_jac or not self.is_slight(self.model.gain):
            if self.run.noise.is_above_rounding() or self.run.noise.excessive:
                return NOISE
            if self.run.has_own_gradient or self.sqp.rows.has_jacobians:
                return WRONG_GRADIENT
            return KINK
        if not (is_stationary and self.sqp.ties_with_best()):
            return PRECISION_LOSS
        if self.model.is_flat and is_level and 0 != f != self.run.scales.f_start:
            return PLATEAU
        self.sqp.conclude()
        self.sqp.restoration.remove_violation()
        self.run.best.replace(self.current)
        self.model.gain += min(self.sqp.allowed_gain(), 1e-4 * self.sqp.direction.variation)
        return CONVERGED

    cdef int confirm_kink(self, Phase phase) except -1 with gil:
        """The bundle method knows no constraints."""
        return 0


cdef Confirmation make_confirmation(Run run):
    if run.is_constrained:
        return KKTConfirmation(run)
    whole = measures_whole_hessian(run.direction)
    return Confirmation(run, DenseModel(run) if whole else KrylovModel(run))
