"""General constraints as m rows, lower <= c(x) <= upper: their calls, and what their values say.

Row i is output FIRST_ROW + i. A multiplier is positive at a lower limit, so that
g = J' multipliers at a minimum.
"""

# uses: memory, point, scales, variables, functions, outputs, noise

cimport cython
from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_Check
from libc.math cimport INFINITY, NAN, fabs, isnan

from scipy_nmls._core.base.vectors cimport clip, copy, dot, fill, norm

from scipy_nmls._core.returned import as_jacobian, as_rows

# A row within so many times its noise of a limit is on that limit.
cdef double ALLOWED_NOISE = 16


@cython.final
cdef class RowFunction:
    """One nonlinear constraint of the user's."""

    cdef object constraint, fun, jac
    cdef tuple args
    cdef Py_ssize_t first, count  # of its rows

    def __init__(self, constraint, span):
        self.constraint, self.first, self.count = constraint, span.start, len(span)
        self.fun, self.jac, self.args = constraint.fun, constraint.jac, constraint.args

    cdef int read(self, returned, double* c) except -1:
        if PyFloat_Check(returned) and self.count == 1:
            c[self.first] = PyFloat_AS_DOUBLE(returned)
        elif returned is FAILED_CALL:
            fill(self.count, NAN, c + self.first)
        else:
            if not is_vector(returned, self.count):
                returned = as_rows(returned, self.constraint, self.count)
            copy(self.count, unchecked_data(returned), c + self.first)
        return 0

    cdef int read_jacobian(self, returned, Variables variables, double* target) except -1:
        cdef Py_ssize_t i, n = variables.n, total = variables.total
        if returned is FAILED_CALL:
            fill(self.count * n, NAN, target)
            return 0
        if not (self.count == 1 and is_vector(returned, total)):
            returned = as_jacobian(returned, self.constraint, self.count, total)
        cdef const double* entries = data_of(returned, self.count * total)
        for i in range(self.count):
            variables.gather(n, entries + i * total, target + i * n)
        return 0


@cython.final
cdef class Rows:
    """From an `interface.Layout`."""

    cdef Py_ssize_t n, m, nonlinear_count
    cdef Function function  # which decides whether an error is tolerated
    cdef Outputs outputs
    cdef Reduction reduction
    cdef Noise noises
    cdef Scales scales
    cdef list functions
    cdef double* lower
    cdef double* upper
    cdef double* at_start  # the values at x0, which were needed to count the rows
    cdef char* is_kept  # whether no point that violates it may be evaluated
    cdef bint has_started, has_jacobians
    cdef double catol

    def __init__(self, layout, Noise noise, Workspace memory, settings):
        cdef Py_ssize_t i, m = len(layout.lower)
        self.function, self.outputs, self.reduction = noise.function, noise.outputs, noise.reduction
        self.noises, self.scales, self.catol = noise, noise.scales, settings.catol
        self.n, self.m, self.nonlinear_count = self.scales.n, m, len(layout.at_start)
        self.lower, self.upper, self.at_start = memory.take(m), memory.take(m), memory.take(m)
        self.is_kept = <char*> memory.take_zeros(m)
        for i, (lower, upper) in enumerate(zip(layout.lower, layout.upper)):
            self.lower[i], self.upper[i] = lower, upper
        for i, value in enumerate(layout.at_start):
            self.at_start[i] = value
        for i in layout.kept:
            self.is_kept[i] = True
        self.functions = []
        for constraint, span in zip(layout.constraints, layout.spans):
            if constraint.matrix is None:
                self.functions.append(RowFunction(constraint, span))
                self.has_jacobians |= constraint.jac is not None

    cdef void forget_start(self) noexcept nogil:
        """For runs from another x0 than the layout's."""
        self.has_started = True

    # Calls of the user's functions. They set all rows, or else make 0 of those with a Jacobian.

    cdef int evaluate(self, const double* x, double* c, bint all_rows) except -1 nogil:
        self.evaluate_linear(x, c, all_rows)
        if not self.has_started:
            self.has_started = True
            copy(self.nonlinear_count, self.at_start, c)
        elif self.nonlinear_count:
            self.call_functions(x, c, all_rows)
        return 0

    cdef void evaluate_linear(self, const double* x, double* c, bint all_rows) noexcept nogil:
        cdef Py_ssize_t i, first = self.nonlinear_count
        fill(self.m, 0, c)
        for i in range(first, self.m if all_rows else 0):
            c[i] = dot(self.n, self.outputs.matrix + (i - first) * self.n, x)

    cdef int call_functions(self, const double* x, double* c, bint all_rows) except -1 with gil:
        cdef RowFunction one
        for one in self.functions:
            if all_rows or one.jac is None:
                one.read(self.function.call(one.fun, self.function.as_argument(x), one.args), c)
        return 0

    cdef list calls(self, bint all_rows):
        """The functions for a worker to call. `read` takes their outcomes."""
        cdef RowFunction one
        return [one.fun for one in self.functions if all_rows or one.jac is None]

    cdef int read(self, list outcomes, const double* x, double* c, bint all_rows) except -1:
        cdef RowFunction one
        self.evaluate_linear(x, c, all_rows)
        for one in self.functions:
            if all_rows or one.jac is None:
                one.read(self.function.unwrap(outcomes.pop(0)), c)
        return 0

    cdef int call_jacobians(self, const Point* point) except -1 with gil:
        cdef RowFunction one
        cdef Variables variables = self.function.variables
        for one in self.functions:
            if one.jac is not None:
                returned = self.function.call(one.jac, self.function.as_argument(point.x), one.args)
                one.read_jacobian(returned, variables, self.gradient(point, one.first))
        return 0

    # What a point's rows say.

    cdef inline double* values(self, const Point* point) noexcept nogil:
        return point.outputs + FIRST_ROW

    cdef inline double* multipliers(self, const Point* point) noexcept nogil:
        return self.reduction.multipliers(point)

    cdef inline void copy_multipliers(self, const Point* source, Point* target) noexcept nogil:
        copy(self.m, self.multipliers(source), self.multipliers(target))

    cdef inline double* gradient(self, const Point* point, Py_ssize_t i) noexcept nogil:
        return self.outputs.gradient(point, FIRST_ROW + i)

    cdef double slope(self, const Point* point, Py_ssize_t i, const double* d) noexcept nogil:
        return self.outputs.slope(point, FIRST_ROW + i, d)

    cdef inline double noise(self, const Point* point, Py_ssize_t i) noexcept nogil:
        return self.noises.of_output(point, FIRST_ROW + i)

    cdef inline double excess(self, const Point* point, Py_ssize_t i, double move=0) noexcept nogil:
        """How far row i, moved by this much, lies beyond its limits."""
        cdef double value = self.values(point)[i] + move
        return fabs(value - clip(value, self.lower[i], self.upper[i]))

    cdef inline double linearised_excess(
        self, const Point* point, Py_ssize_t i, const double* d
    ) noexcept nogil:
        return self.excess(point, i, self.slope(point, i, d))

    cdef inline double distance(self, const Point* point, Py_ssize_t i) noexcept nogil:
        """To the nearer limit of row i, or 0 if it has none."""
        cdef double value = self.values(point)[i]
        cdef double distance = min(fabs(value - self.lower[i]), fabs(value - self.upper[i]))
        return distance if distance < INFINITY else 0

    cdef inline double gap(self, const Point* point, Py_ssize_t i) noexcept nogil:
        """How far row i is from the limit that its multiplier belongs to."""
        cdef double multiplier = self.multipliers(point)[i]
        if multiplier == 0:
            return 0
        return fabs(self.values(point)[i] - (self.lower[i] if multiplier > 0 else self.upper[i]))

    cdef Py_ssize_t worst(self, const Point* point) noexcept nogil:
        """The row with the largest excess, or the first that has no value."""
        cdef Py_ssize_t i, worst = 0
        for i in range(self.m):
            if isnan(self.excess(point, i)):
                return i
            if self.excess(point, i) > self.excess(point, worst):
                worst = i
        return worst

    cdef double maxcv(self, const Point* point) noexcept nogil:
        return self.excess(point, self.worst(point)) if self.m else 0

    cdef inline double variation(self, const Point* point, Py_ssize_t i) noexcept nogil:
        return self.scales.variation(point.x, self.gradient(point, i))

    cdef double allowance(self, const Point* point, Py_ssize_t i) noexcept nogil:
        """The excess at which a point's value still compares with those of feasible points.

        For a row of a small scale it is less than `catol`, which every point might meet.
        """
        cdef double tolerance = self.catol * min(1, self.variation(point, i))
        return max(tolerance, ALLOWED_NOISE * self.noise(point, i))

    cdef double violation(self, const Point* point) noexcept nogil:
        cdef Py_ssize_t i
        cdef double excess
        for i in range(self.m):
            excess = self.excess(point, i)
            if excess > self.catol or (excess > 0 and excess > self.allowance(point, i)):
                return self.maxcv(point)
        return 0

    cdef bint is_nearly_feasible(self, const Point* point) noexcept nogil:
        """Whether each row is met within `catol`, or as nearly as its noise allows."""
        cdef Py_ssize_t i
        cdef double excess
        for i in range(self.m if point.violation else 0):
            excess = self.excess(point, i)
            if excess > self.catol and excess > self.allowance(point, i):
                return False
        return True

    cdef bint is_less_feasible(self, const Point* point, const Point* other) noexcept nogil:
        """By more than the allowance at the other point, in any row."""
        cdef Py_ssize_t i
        cdef double extra
        for i in range(self.m):
            extra = self.excess(point, i) - self.excess(other, i)
            if extra > 0 and extra > self.allowance(other, i):
                return True
        return False

    cdef Py_ssize_t count_tangents(self, const Point* point) noexcept nogil:
        """Roughly: the directions that no bound or row blocks."""
        cdef Py_ssize_t i, count = self.n
        for i in range(self.n):
            count -= self.scales.box.clearance(i, point.x[i]) == 0
        for i in range(self.m):
            count -= self.multipliers(point)[i] != 0
        return max(count, 0)

    cdef double kkt_error(self, const Point* point, double order, double* work) noexcept nogil:
        """The norm of L's projected gradient, or the error in feasibility or complementarity."""
        cdef Py_ssize_t i
        cdef double length, error = point.violation
        cdef Point lagrangian = point[0]
        for i in range(self.m):
            if self.gap(point, i):
                length = norm(self.n, self.gradient(point, i), 2)
                error = max(
                    error,
                    min(fabs(self.multipliers(point)[i]) * length, self.gap(point, i) / length),
                )
        self.reduction.gradient(point, point, work)
        lagrangian.g = work
        length = norm(self.n, self.scales.box.projected_gradient(&lagrangian, work), order)
        return max(error, length)
