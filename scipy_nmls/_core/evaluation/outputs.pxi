"""What the user's functions give at a point, and its reduction to one value and one gradient.

The outputs are the objective's, then the nonlinear rows of the constraints, and then the linear
ones. A point's `outputs` hold their values, and then a multiplier for each row. The objective has
a single output, whose row of the Jacobian is the point's g. For a sum of squares that is the cost,
and the point keeps the residuals that it comes from.
"""

# uses: memory, shared, point, functions, residuals, residual_function

cimport cython
from libc.math cimport NAN

from scipy_nmls._core.base.vectors cimport add_multiple, all_finite, dot, fill

cdef enum:
    OBJECTIVE = 0
    FIRST_ROW = 1


@cython.final
cdef class Outputs:
    """`layout` is an `interface.Layout`, or None. All points of a run come from here."""

    cdef Py_ssize_t n, g_size, count
    cdef Py_ssize_t called  # the outputs that come from a call; the linear rows do not
    cdef Workspace memory
    cdef object matrix_array
    cdef const double* matrix  # the Jacobian of the linear rows
    cdef char* is_differenced  # for each output
    cdef bint needs_differences
    cdef Ring ring  # of the rows' Jacobians
    cdef Residuals residuals  # None unless the objective is a sum of squares

    def __init__(self, Function function, bint differences_objective, layout, Workspace memory):
        self.n, self.g_size, self.memory = function.variables.n, function.total, memory
        if isinstance(function, ResidualFunction):
            self.residuals = (<ResidualFunction> function).residuals
        self.count = self.called = FIRST_ROW
        if layout is not None:
            self.count += len(layout.lower)
            self.called += len(layout.at_start)
            self.matrix_array, self.ring = layout.matrix, Ring(memory)
            self.matrix = data_of(layout.matrix, (self.count - self.called) * self.n)
        self.is_differenced = <char*> memory.take_bytes(self.count)
        self.is_differenced[OBJECTIVE] = self.needs_differences = differences_objective
        for constraint, span in () if layout is None else zip(layout.constraints, layout.spans):
            for i in span:
                is_differenced = constraint.matrix is None and constraint.jac is None
                self.is_differenced[FIRST_ROW + i] = is_differenced
                self.needs_differences |= is_differenced

    cdef Point take_point(self) except *:
        return self.point_on(self.memory.take(self.n))

    cdef Point point_on(self, double* x, double* g=NULL) except *:
        """A point that is not yet evaluated, in these buffers."""
        cdef Point point = blank_point(x, g or self.memory.take(self.g_size), self.g_size)
        if self.matrix_array is not None:
            point.outputs_size = 2 * self.count - FIRST_ROW
            point.outputs = self.memory.take_zeros(point.outputs_size)
            point.jacobian = self.ring.add(self.memory.take_zeros(self.entries()))
        if self.residuals is not None:
            point.fit = self.residuals.new_fit()
        return point

    cdef inline Py_ssize_t entries(self) noexcept nogil:
        return (self.called - FIRST_ROW) * self.n

    cdef inline int unshare_jacobian(self, Point* point, bint keeps_entries) except -1 nogil:
        """That of the rows, before it is written to."""
        if point.jacobian != NULL:
            self.ring.unshare(&point.jacobian, self.entries(), keeps_entries)
        return 0

    cdef inline void expect(self, Fit* fit) noexcept nogil:
        """Before each call of the objective: where its residuals go, if it has any."""
        if self.residuals is not None:
            self.residuals.expect(fit)

    cdef inline double value(self, const Point* point, Py_ssize_t i) noexcept nogil:
        return point.f if point.outputs == NULL else point.outputs[i]

    cdef inline double* gradient(self, const Point* point, Py_ssize_t i) noexcept nogil:
        """Row i of the Jacobian J."""
        if i == OBJECTIVE:
            return point.g
        if i >= self.called:
            return <double*> self.matrix + (i - self.called) * self.n
        return point.jacobian.entries + (i - FIRST_ROW) * self.n

    cdef double slope(self, const Point* point, Py_ssize_t i, const double* v) noexcept nogil:
        """Entry i of J v."""
        return dot(self.n, self.gradient(point, i), v)


@cython.final
cdef class Reduction:
    """From the outputs to f, and to their weights w in the function whose gradient must vanish.

    That is the Lagrangian L = f - multipliers' c. So w is (1, -multipliers), or 1 without rows.
    """

    cdef Outputs outputs

    def __init__(self, Outputs outputs):
        self.outputs = outputs

    cdef inline double value(self, const double* values) noexcept nogil:
        return values[OBJECTIVE] if all_finite(self.outputs.count, values) else NAN

    cdef inline double* multipliers(self, const Point* point) noexcept nogil:
        return point.outputs + self.outputs.count

    cdef inline double weight(self, const Point* point, Py_ssize_t i) noexcept nogil:
        return 1 if i == OBJECTIVE else -self.multipliers(point)[i - FIRST_ROW]

    cdef void gradient(self, const Point* point, const Point* base, double* target) noexcept nogil:
        """J'w, for J at the point and w at the base."""
        cdef Py_ssize_t i, n = self.outputs.n
        fill(n, 0, target)
        for i in range(self.outputs.count):
            if self.weight(base, i):
                add_multiple(n, self.weight(base, i), self.outputs.gradient(point, i), target)

    cdef double change(self, const Point* point, const Point* base) noexcept nogil:
        """w'(the outputs at the point - those at the base). NaN unless all are finite."""
        cdef Py_ssize_t i
        cdef double total = point.f - base.f
        for i in range(FIRST_ROW, self.outputs.count):
            total += self.weight(base, i) * (point.outputs[i] - base.outputs[i])
        return total
