"""The iterates of a run with constraints, whose line searches compare an l1 merit function."""

# uses: memory, point, scales, rows, evaluator, lagrangian, iterates

cimport cython
from libc.math cimport NAN, fabs

from scipy_nmls._core.base.vectors cimport dot, equal, multiply, subtract

# A weight is this many times what makes the merit only just fall.
cdef double MARGIN_OF_WEIGHTS = 1.2
# Powell's rule halves the excess of a weight at each step, so that an early high one fades.
cdef double POWELLS_RETENTION = 0.5
# The most that the weights rise for one trial. More would let feasibility outweigh any f.
cdef double MOST_FAVOUR = 100
# A second-order correction below this share of the step is only the rounding of linear rows.
cdef double LEAST_BEND = 1e-9


@cython.final
cdef class MeritIterates(Iterates):
    """The merit is f plus each row's excess times a weight, which is at least its multiplier.

    An offset keeps the current point's merit the same when the weights change, so that a rule
    may compare it with those of earlier iterates.
    """

    cdef Rows rows
    cdef LagrangianBFGS lagrangian  # the direction
    cdef Scales scales
    cdef double* weights
    cdef double offset
    cdef double retention  # the share of a weight's excess over its multiplier that outlasts a step
    cdef double* bend  # the path is x + step d + step^2 bend
    cdef bint is_bent
    cdef double* work  # m doubles

    def __init__(self, x0, Evaluator evaluator, LagrangianBFGS direction, Workspace memory):
        Iterates.__init__(self, x0, evaluator, direction, memory)
        self.rows, self.scales, self.lagrangian = evaluator.rows, evaluator.scales, direction
        self.weights, self.work = memory.take_zeros(self.rows.m), memory.take(self.rows.m)
        self.bend, self.longest_step = memory.take(self.n), 1
        self.retention = POWELLS_RETENTION

    cdef void forget_offset(self) noexcept nogil:
        self.offset = 0

    cdef void keep_weights(self) noexcept nogil:
        """Never lower one again, so that a descent cannot end above a feasible iterate twice."""
        self.retention = 1

    cdef void count_as_feasible(self, bint converged) noexcept nogil:
        """The current point, which is within `catol` though not within every allowance."""
        self.current.violation = 0
        self.current.converged |= converged

    cdef double merit(self, const Point* point) noexcept nogil:
        return point.f + self.penalty(point) + self.offset

    cdef double penalty(self, const Point* point) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.rows.m):
            total += self.weights[i] * self.rows.excess(point, i)
        return total

    cdef int find_direction(self) except -1 nogil:
        """The slope is the change in the merit that the linearised functions predict."""
        cdef Py_ssize_t i
        cdef const Point* point = &self.current
        cdef double needed, weight
        cdef bint is_found = self.lagrangian.apply(point, self.d)
        self.offset += self.penalty(point)
        self.slope, self.is_bent = dot(self.n, point.g, self.d), False
        for i in range(self.rows.m):
            needed = MARGIN_OF_WEIGHTS * fabs(self.rows.multipliers(point)[i])
            weight = needed + self.retention * max(self.weights[i] - needed, 0)
            self.weights[i] = min(weight, self.lagrangian.price_of(i))
            self.slope += self.weights[i] * self.rows.linearised_excess(point, i, self.d)
        self.offset -= self.penalty(point)
        self.slope = self.slope - self.penalty(point) if is_found else NAN
        return 0

    cdef bint try_step(self, double step, bint retry, bint gradient_follows) except -1 nogil:
        cdef Py_ssize_t i
        cdef const double* x = self.current.x
        cdef double move
        for i in range(self.n):
            move = self.d[i] + step * self.bend[i] if self.is_bent else self.d[i]
            self.trial.x[i] = self.box.project(i, x[i] + step * move)
        if equal(self.n, self.trial.x, x):
            return False
        self.linear_change = step * self.slope
        self.evaluator.try_value(&self.trial)
        self.rows.copy_multipliers(&self.current, &self.trial)
        if self.has_run_away():
            self.trial.f = NAN
        return True

    cdef bint has_run_away(self) noexcept nogil:
        """Whether the trial is far less feasible. The merit may have no lower bound out there."""
        cdef Py_ssize_t i
        cdef double before = 0, after = 0
        for i in range(self.rows.m):
            before += self.rows.excess(&self.current, i) / self.lagrangian.row_scales[i]
            after += self.rows.excess(&self.trial, i) / self.lagrangian.row_scales[i]
        return after > before + 1

    cdef void favour_feasibility(self) noexcept nogil:
        """Raise the weights if that lets a trial pass which removes most of the penalty."""
        cdef double before = self.penalty(&self.current), after = self.penalty(&self.trial)
        cdef double factor = MARGIN_OF_WEIGHTS * (self.trial.f - self.current.f) / (before - after)
        if after < before / 2 and 1 < factor < MOST_FAVOUR:
            multiply(self.rows.m, factor, self.weights, self.weights)
            self.offset -= (factor - 1) * before

    cdef bint bend_path(self) except -1 nogil:
        """Fletcher's second-order correction, after a full step that the rows' curvature spoilt.

        Return whether the path has changed.
        """
        cdef Py_ssize_t i
        cdef const Point* point = &self.current
        if self.is_bent or not self.penalty(&self.trial) > 0:
            return False
        for i in range(self.rows.m):
            self.work[i] = self.rows.values(&self.trial)[i] - self.rows.slope(point, i, self.d)
        if not self.lagrangian.solve(point, self.work, point.g, 1, self.bend):
            return False
        subtract(self.n, self.bend, self.d, self.bend)
        cdef double length = self.scales.relative_length(point.x, self.bend)
        cdef double ratio = length / self.scales.relative_length(point.x, self.d)
        # This is about the merit of the corrected trial, if its rows are back at their limits.
        cdef double hoped = self.trial.f + dot(self.n, point.g, self.bend)
        self.is_bent = LEAST_BEND < ratio < 1 and hoped < point.f + self.penalty(point)
        return self.is_bent
