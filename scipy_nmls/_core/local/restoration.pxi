"""Steps under constraints that no line search judges: back to feasibility, or away from a trap."""

# uses: point, rows, responses, evaluator, lagrangian, iterates, trace, run

cimport cython
from libc.math cimport INFINITY, NAN, isnan, sqrt

from scipy_nmls._core.base.vectors cimport equal, scrambled

# The length of a jump away from a local minimum of the violation, as a share of each size.
cdef double JUMP_LENGTH = 0.3
cdef int MOST_JUMPS = 2
# Newton steps that may follow convergence, to remove the last of the violation.
cdef int MOST_CORRECTIONS = 6
# The factors on one that fails. No product of them is near 1, so no length is tried twice.
cdef double LONGER_CORRECTION = 2.3
cdef double SHORTER_CORRECTION = 0.6
# Newton's steps on the rows go on while each leaves at most this share of the violation.
cdef double NEWTON_PROGRESS = 0.7


@cython.final
cdef class Restoration:
    """Its methods move the current point, and overwrite the direction d."""

    cdef Run run
    cdef Iterates iterates
    cdef LagrangianBFGS direction
    cdef Evaluator evaluator
    cdef Responses responses
    cdef Rows rows
    cdef const Point* current
    cdef Point target
    cdef double* zeros
    cdef Phase phase
    cdef int jumps

    def __init__(self, Run run):
        self.run, self.iterates, self.current = run, run.iterates, &run.iterates.current
        self.direction, self.evaluator, self.rows = run.direction, run.evaluator, run.rows
        self.responses = run.evaluator.responses
        self.target, self.zeros = run.take_point(), run.memory.take_zeros(run.n)

    cdef void start(self, Phase phase) noexcept nogil:
        self.phase, self.jumps = phase, 0

    cdef bint restore(self) except -1 nogil:
        """Newton's steps on the rows alone, since a rough f may bar the way. Say if they worked."""
        cdef double most = INFINITY
        while not self.rows.is_nearly_feasible(self.current):
            if not self.current.violation < most or self.direction.is_elastic:
                return False
            most = NEWTON_PROGRESS * self.current.violation
            if not (self.aim_at_rows() and self.jump(self.iterates.d, 1)):
                return False
        return True

    cdef bint aim_at_rows(self) except -1 nogil:
        """Make d the shortest step that meets the linearised rows."""
        cdef const double* values = self.rows.values(self.current)
        return self.direction.solve(self.current, values, self.zeros, 0, self.iterates.d)

    cdef bint jump_aside(self) except -1 nogil:
        """Jump to a nearby point, since a symmetric start can make the violation's gradient 0."""
        cdef Py_ssize_t i
        cdef double* d = self.iterates.d
        cdef double size, length
        while self.jumps < MOST_JUMPS:
            self.jumps += 1
            self.responses.widen_tiny(self.current)
            self.responses.read_slopes(self.current)
            for i in range(self.run.n):
                # Where a row is quadratic in a variable, this mean is the length that matters.
                size = self.run.scales.size(i, self.current.x[i])
                if self.responses.lengths[i] < INFINITY:
                    length = sqrt(size * self.responses.lengths[i])
                    self.run.scales.widen(i, min(length, WEAK_RESPONSE * size))
                d[i] = scrambled(i, self.jumps) * self.run.scales.size(i, self.current.x[i])
                d[i] = self.run.box.inwards(i, self.current.x[i], JUMP_LENGTH * self.jumps * d[i])
            if self.jump(d, 1):
                self.direction.reset(0)
                return True
        return False

    cdef bint jump(self, const double* d, double length) except -1 nogil:
        """Make x + length d the next iterate, whatever its merit, unless it is not finite."""
        cdef Py_ssize_t i
        cdef double* sizes = self.target.g
        self.run.budget.require_iteration()
        for i in range(self.run.n):
            sizes[i] = self.run.scales.size(i, self.current.x[i])
            self.target.x[i] = self.current.x[i] + length * d[i]
        self.evaluator.enclosure.confine(self.target.x, sizes, False)
        self.evaluator.try_value(&self.target)
        if isnan(self.target.f) or not self.iterates.try_point(&self.target):
            return False
        self.run.end_iteration(Step(self.phase, NAN, NAN, NAN, 0), False)
        return True

    cdef int remove_violation(self) except -1 nogil:
        """Meet the inequalities exactly, as some callers demand, and the equalities within catol.

        The steps are far shorter than those of differences, so estimated gradients still hold.
        """
        cdef const Point* point = self.current
        cdef Point* trial = &self.target
        cdef double length = 1
        cdef bint is_lost
        for _ in range(MOST_CORRECTIONS):
            if not self.shortfall(point) or not self.aim_at_rows():
                break
            copy_point(self.run.n, point, trial)
            self.run.box.place(point.x, length, self.iterates.d, trial)
            self.evaluator.try_value(trial)
            if isnan(trial.f) or not self.shortfall(trial) < self.shortfall(point):
                # Rounding may have swallowed the step, or else carried the rows past their limits.
                is_lost = equal(self.rows.m, self.rows.values(trial), self.rows.values(point))
                length *= LONGER_CORRECTION if is_lost else SHORTER_CORRECTION
                continue
            if self.evaluator.is_exact and not self.evaluator.gradient(trial):
                break
            trial.violation, trial.has_gradient = 0, True
            self.iterates.move_to(trial)
        return 0

    cdef double shortfall(self, const Point* point) noexcept nogil:
        cdef Py_ssize_t i
        cdef double excess, largest = 0
        for i in range(self.rows.m):
            excess = self.rows.excess(point, i)
            if self.rows.lower[i] < self.rows.upper[i] or excess > self.rows.catol:
                largest = max(largest, excess)
        return largest
