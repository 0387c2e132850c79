"""What constraints add to the check: the point must be feasible, and a lower L may be no gain."""

# uses: point, convergence, trace, run, sqp, model, linear, dense, krylov, confirmation

cimport cython

from scipy_nmls._core.interface import MOST_MEASURED

# The whole Hessian is measured up to these sizes: for a dense H, and for any other.
cdef Py_ssize_t LARGEST_MEASURED = MOST_MEASURED
cdef Py_ssize_t LARGEST_MEASURED_FOR_OTHERS = 20
# Descents from the best point that may end above it.
cdef int MOST_RETURNS = 3
# Points tie if a violation that is allowed could make up the difference, but by no more than this
# share of f's variation. Multipliers are huge where rows are tangent.
cdef double ALLOWED_SHARE = 1e-4


@cython.final
cdef class KKTConfirmation(Confirmation):
    cdef SQP sqp
    cdef Point checked

    def __init__(self, Run run):
        Confirmation.__init__(self, run, DenseModel(run))
        self.sqp, self.checked = self.descent, run.take_point()

    cdef int gather_evidence(self, Phase phase) except -1 nogil:
        cdef bint is_best = self.return_to_best(phase)
        if is_best and self.run.noise.is_stale(self.current) and self.run.refine_gradient():
            self.sqp.converge(phase)
            is_best = self.return_to_best(phase)
        if not is_best:
            self.run.resume(&self.run.best.point)
        if not (self.current.has_gradient and self.sqp.is_nearly_feasible()):
            self.model.drop = 0
            return 0
        self.sqp.start(phase)
        self.sqp.next_direction()
        return self.measure()

    cdef int measure(self) except -1 nogil:
        Confirmation.measure(self)
        # Where rows bind, f may be 0, but its gradient still has a scale.
        cdef double slight = CONFIRMING * LEAST_VARIATION * self.sqp.direction.variation
        slight = min(slight, self.convergence.largest_slight_gain(self.current.f))
        if self.run.rows.count_tangents(self.current) < self.run.n:
            self.evidence.tolerance = max(self.evidence.tolerance, slight)
        # A level objective asks only for a feasible point, if it is 0 or x0 was not feasible.
        if self.run.best.f_start == INFINITY or self.current.f == 0 == self.run.scales.f_start:
            self.evidence.is_plateau = False
        return 0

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

    cdef bint step_down(self, Phase phase) except -1 nogil:
        """Only a descent can close the gaps to the rows, or show that a probe's gain is real."""
        cdef double f = self.current.f, least = self.model.tolerance / STRIDE
        if not (self.model.drop or self.model.tolerance < self.evidence.gain < INFINITY):
            return False
        copy_point(self.run.n, self.current, &self.checked)
        if not Confirmation.step_down(self, phase):
            self.descend(phase)
        if self.sqp.is_nearly_feasible() and self.current.f < f - least:
            return True
        self.run.resume(&self.checked)
        if not self.sqp.ties_with_best():
            return True
        self.measure()
        return False

    cdef int accept(self) except -1 nogil:
        cdef double most
        if not self.evidence.has_kink:
            self.sqp.start(self.sqp.phase)
            self.sqp.conclude()
            self.sqp.restoration.remove_violation()
            self.run.best.replace(self.current)
            most = ALLOWED_SHARE * self.sqp.direction.variation
            self.evidence.gain += min(self.sqp.allowed_gain(), most)
        return Confirmation.accept(self)


cdef Confirmation make_confirmation(Run run):
    if run.is_constrained:
        return KKTConfirmation(run)
    whole = run.n <= (LARGEST_MEASURED if run.direction.is_dense else LARGEST_MEASURED_FOR_OTHERS)
    model = DenseModel(run) if whole else KrylovModel(run)
    return Confirmation(run, LinearModel(run, model) if run.evaluator.is_gauss_newton else model)
