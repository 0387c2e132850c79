"""General constraints as m rows, lower <= c(x) <= upper. The linear rows come first.

A point's `rows` hold its m values c, then m multipliers, and then the gradients of the nonlinear
rows. A multiplier is positive at a lower limit, so that g = J' multipliers at a minimum.
"""

# uses: memory, point, scales, functions

cimport cython
from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_Check
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isnan

from scipy_nmls._core.base.vectors cimport add_multiple, all_finite, clip, copy, dot, fill, norm

from scipy_nmls._core.returned import as_jacobian, as_rows

# Where f and the rows are treated alike, it is the function with this index.
cdef enum:
    OBJECTIVE = -1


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

    cdef int read_jacobian(self, returned, Py_ssize_t n, double* target) except -1:
        if returned is FAILED_CALL:
            fill(self.count * n, NAN, target)
            return 0
        if not (self.count == 1 and is_vector(returned, n)):
            returned = as_jacobian(returned, self.constraint, self.count, n)
        copy(self.count * n, data_of(returned, self.count * n), target)
        return 0


@cython.final
cdef class Rows:
    """From an `interface.Layout`. It must be made before any point is."""

    cdef Py_ssize_t n, m, linear_count
    cdef Function function  # which decides whether an error is tolerated
    cdef Scales scales
    cdef list functions
    cdef object matrix_array
    cdef const double* matrix
    cdef double* lower
    cdef double* upper
    cdef double* at_start  # the values at x0, which were needed to count the rows
    cdef bint has_started
    cdef char* is_differenced  # for each row
    cdef char* is_kept  # whether no point that violates it may be evaluated
    cdef bint needs_differences, has_jacobians
    cdef double* measured_noise
    cdef double catol

    def __init__(self, layout, Function function, Scales scales, Workspace memory, settings):
        cdef Py_ssize_t i, m = len(layout.lower)
        self.n, self.m, self.linear_count = scales.n, m, len(layout.matrix)
        self.function, self.scales, self.catol = function, scales, settings.catol
        self.matrix_array = layout.matrix
        self.matrix = data_of(layout.matrix, self.linear_count * self.n)
        self.lower, self.upper, self.at_start = memory.take(m), memory.take(m), memory.take(m)
        self.is_differenced, self.is_kept = <char*> memory.take(m), <char*> memory.take(m)
        self.measured_noise = memory.take(m)
        for i, (lower, upper) in enumerate(zip(layout.lower, layout.upper)):
            self.lower[i], self.upper[i], self.measured_noise[i] = lower, upper, 0
            self.is_differenced[i] = self.is_kept[i] = False
        for i, value in enumerate(layout.at_start, self.linear_count):
            self.at_start[i] = value
        for i in layout.kept:
            self.is_kept[i] = True
        self.functions = []
        for constraint, span in zip(layout.constraints, layout.spans):
            if constraint.matrix is None:
                self.functions.append(RowFunction(constraint, span))
                self.has_jacobians |= constraint.jac is not None
                for i in span if constraint.jac is None else ():
                    self.is_differenced[i] = self.needs_differences = True
        memory.row_doubles = 2 * m + (m - self.linear_count) * self.n + 1

    cdef double* take_table(self, Workspace memory) except NULL:
        """A double for f and for each row."""
        return memory.take(self.m + 1) - OBJECTIVE

    cdef void forget_start(self) noexcept nogil:
        """For runs from another x0 than the layout's."""
        self.has_started = True

    cdef void set_noise(self, Py_ssize_t i, double noise) noexcept nogil:
        self.measured_noise[i] = noise

    # Calls of the user's functions.

    cdef bint evaluate(self, const double* x, double* c, bint all_rows) except -1 nogil:
        """Set the rows that are differenced, or all. Return whether they are finite."""
        cdef Py_ssize_t first = self.linear_count
        self.evaluate_linear(x, c, all_rows)
        if not self.has_started:
            self.has_started = True
            copy(self.m - first, self.at_start + first, c + first)
        elif self.m > first:
            self.call_functions(x, c, all_rows)
        return all_finite(self.m, c)

    cdef void evaluate_linear(self, const double* x, double* c, bint all_rows) noexcept nogil:
        cdef Py_ssize_t i
        fill(self.m, 0, c)
        for i in range(self.linear_count if all_rows else 0):
            c[i] = dot(self.n, self.matrix + i * self.n, x)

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

    cdef bint read(self, list outcomes, const double* x, double* c, bint all_rows) except -1:
        cdef RowFunction one
        self.evaluate_linear(x, c, all_rows)
        for one in self.functions:
            if all_rows or one.jac is None:
                one.read(self.function.unwrap(outcomes.pop(0)), c)
        return all_finite(self.m, c)

    cdef int call_jacobians(self, const Point* point) except -1 with gil:
        cdef RowFunction one
        for one in self.functions:
            if one.jac is not None:
                returned = self.function.call(one.jac, self.function.as_argument(point.x), one.args)
                one.read_jacobian(returned, self.n, self.gradient(point, one.first))
        return 0

    # What a point's rows say.

    cdef inline double* multipliers(self, const Point* point) noexcept nogil:
        return point.rows + self.m

    cdef inline double value(self, const Point* point, Py_ssize_t i) noexcept nogil:
        return point.f if i == OBJECTIVE else point.rows[i]

    cdef inline double* gradient(self, const Point* point, Py_ssize_t i) noexcept nogil:
        if i == OBJECTIVE:
            return point.g
        if i < self.linear_count:
            return <double*> self.matrix + i * self.n
        return point.rows + 2 * self.m + (i - self.linear_count) * self.n

    cdef bint has_finite_gradients(self, const Point* point) noexcept nogil:
        return all_finite((self.m - self.linear_count) * self.n, point.rows + 2 * self.m)

    cdef inline double excess(self, Py_ssize_t i, double value) noexcept nogil:
        """How far a value lies beyond the limits of row i."""
        return fabs(value - clip(value, self.lower[i], self.upper[i]))

    cdef inline double linearised_excess(
        self, const Point* point, Py_ssize_t i, const double* d
    ) noexcept nogil:
        return self.excess(i, point.rows[i] + dot(self.n, self.gradient(point, i), d))

    cdef inline double distance(self, Py_ssize_t i, double value) noexcept nogil:
        """To the nearer limit of row i, or 0 if it has none."""
        cdef double distance = min(fabs(value - self.lower[i]), fabs(value - self.upper[i]))
        return distance if distance < INFINITY else 0

    cdef inline double gap(self, const Point* point, Py_ssize_t i) noexcept nogil:
        """How far row i is from the limit that its multiplier belongs to."""
        cdef double multiplier = self.multipliers(point)[i]
        if multiplier == 0:
            return 0
        return fabs(point.rows[i] - (self.lower[i] if multiplier > 0 else self.upper[i]))

    cdef inline double side(self, const Point* point, Py_ssize_t i) noexcept nogil:
        """1 for an inequality at its lower limit, -1 at its upper, and otherwise 0."""
        cdef double near = self.allowance(point, i)
        return (point.rows[i] <= self.lower[i] + near) - (point.rows[i] >= self.upper[i] - near)

    cdef Py_ssize_t worst(self, const double* c) noexcept nogil:
        """The row with the largest excess, or the first that has no value."""
        cdef Py_ssize_t i, worst = 0
        for i in range(self.m):
            if isnan(self.excess(i, c[i])):
                return i
            if self.excess(i, c[i]) > self.excess(worst, c[worst]):
                worst = i
        return worst

    cdef double maxcv(self, const double* c) noexcept nogil:
        cdef Py_ssize_t i = self.worst(c)
        return self.excess(i, c[i]) if self.m else 0

    cdef double noise(self, const Point* point, Py_ssize_t i) noexcept nogil:
        """The least error of row i's value. Its terms are taken to be J_ij x_j."""
        cdef Py_ssize_t j
        cdef const double* gradient = self.gradient(point, i)
        cdef double terms = fabs(point.rows[i])
        for j in range(self.n):
            terms += fabs(gradient[j] * point.x[j])
        return max(DBL_EPSILON * terms, self.measured_noise[i])

    cdef inline double variation(self, const Point* point, Py_ssize_t i) noexcept nogil:
        return self.scales.variation(point.x, self.gradient(point, i))

    cdef double allowance(self, const Point* point, Py_ssize_t i) noexcept nogil:
        """The excess at which a point's value still compares with those of feasible points.

        For a row of a small scale it is less than `catol`, which every point might meet.
        """
        return max(self.catol * min(1, self.variation(point, i)), 16 * self.noise(point, i))

    cdef double violation(self, const Point* point) noexcept nogil:
        cdef Py_ssize_t i
        cdef double excess
        for i in range(self.m):
            excess = self.excess(i, point.rows[i])
            if excess > self.catol or (excess > 0 and excess > self.allowance(point, i)):
                return self.maxcv(point.rows)
        return 0

    cdef bint is_nearly_feasible(self, const Point* point) noexcept nogil:
        """Whether each row is met within `catol`, or as nearly as its noise allows."""
        cdef Py_ssize_t i
        cdef double excess
        for i in range(self.m if point.violation else 0):
            excess = self.excess(i, point.rows[i])
            if excess > self.catol and excess > self.allowance(point, i):
                return False
        return True

    cdef Py_ssize_t count_tangents(self, const Point* point) noexcept nogil:
        """Roughly: the directions that no bound or row blocks."""
        cdef Py_ssize_t i, count = self.n
        for i in range(self.n):
            count -= self.scales.box.clearance(i, point.x[i]) == 0
        for i in range(self.m):
            count -= self.multipliers(point)[i] != 0
        return max(count, 0)

    # The Lagrangian L = f - multipliers' c.

    cdef void lagrangian_gradient(
        self, const Point* point, const double* multipliers, double* target
    ) noexcept nogil:
        cdef Py_ssize_t i
        copy(self.n, point.g, target)
        for i in range(self.m):
            if multipliers[i]:
                add_multiple(self.n, -multipliers[i], self.gradient(point, i), target)

    cdef double penalty_noise(self, const Point* point) noexcept nogil:
        """What the rows add to the noise of f in L."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.m):
            if self.multipliers(point)[i]:
                total += fabs(self.multipliers(point)[i]) * self.noise(point, i)
        return total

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
        self.lagrangian_gradient(point, self.multipliers(point), work)
        lagrangian.g = work
        length = norm(self.n, self.scales.box.projected_gradient(&lagrangian, work), order)
        return max(error, length)
