"""The damped normal equations (A + diag(damping)) v = b for A = J'WJ, and their direct solution."""

# uses: memory, point, columns, loss, residuals, outputs, evaluator, triangular

cimport cython
from libc.math cimport INFINITY

from scipy_nmls._core.base.vectors cimport add_multiple, all_finite, copy, dot, scrambled, square

# Forming A squares the condition number. That is harmless while each of its pivots keeps this
# share of the diagonal, since half of the digits are then left. With the second share, no error in
# J can be hiding a rank that is too low.
cdef double HARMLESS_PIVOT = 1e-8
cdef double WELL_CONDITIONED = 1e-6
# The user's Jacobian is taken to be accurate to this share of a column. Forward differences are
# worse than they could be by the factor, since their steps are not fitted.
cdef double EXACT_COLUMN = 1e-12
cdef double UNFITTED_STEPS = 30


cdef class NormalEquations:
    """An infinite damping holds its variable at 0."""

    cdef Py_ssize_t n
    cdef Evaluator evaluator
    cdef Residuals residuals
    cdef bint is_factored
    cdef bint is_well_conditioned  # whether the last matrix is known to be far from singular
    cdef const Point* point
    cdef long long stamp  # of the Jacobian in A
    cdef bint is_signed  # whether W is the curvature of a robust loss, and not its slope
    cdef double* diagonal  # of A
    cdef double slight_gain  # what an inexact solve may promise in vain; its user sets it

    def __init__(self, Evaluator evaluator, Workspace memory):
        self.n, self.evaluator, self.residuals = evaluator.n, evaluator, evaluator.residuals
        self.diagonal = memory.take(self.n)

    cdef inline int prepare(self, const Point* point, bint as_curvature) except -1 nogil:
        """For a point that has a gradient, and that stays as it is while the equations are used."""
        cdef bint is_signed = as_curvature and self.residuals.loss.kind != LINEAR
        self.point = point
        if point.fit.stamp != self.stamp or is_signed != self.is_signed:
            self.stamp, self.is_signed = 0, is_signed
            self.residuals.weigh(point, is_signed)
            self.form()
            self.stamp = point.fit.stamp
        return 0

    cdef inline double accuracy(self) noexcept nogil:
        """Of a column of J, as a share of its length."""
        cdef double accuracy = self.evaluator.accuracy(OBJECTIVE)
        return max(EXACT_COLUMN, accuracy * (UNFITTED_STEPS if self.evaluator.is_coarse() else 1))

    # A subclass provides these seven.

    cdef int form(self) except -1 nogil:
        raise NotImplementedError

    cdef bint factorise(self, const double* damping, const double* S) except -1 nogil:
        """With the matrix S added, unless it is NULL. Return whether the sum is semidefinite."""
        raise NotImplementedError

    cdef double weakest_if_singular(self, const double* sizes) noexcept nogil:
        """0 if the last matrix was regular, and else its least true pivot, in these sizes."""
        return 0

    cdef bint solve(self, double* v, double tolerance) except -1 nogil:
        """Replace b with the solution. Return whether its residual is within this share of b."""
        raise NotImplementedError

    cdef int draw(self, double* v) except -1 nogil:
        """A sum of conjugate vectors that each have a curvature of about 1, in general position."""
        raise NotImplementedError

    cdef int add_product(self, const double* v, double* target) except -1 nogil:
        """target += A v."""
        raise NotImplementedError

    cdef double curvature(self, const double* v) except? -1 nogil:
        """v'Av."""
        raise NotImplementedError


@cython.final
cdef class Factored(NormalEquations):
    """By Cholesky's factors of A, or where that would lose too much, by a QR factorisation of J."""

    cdef double* A
    cdef Triangular factors, of_rows
    cdef bint has_rows  # whether `of_rows` has the factors of this A

    def __init__(self, Evaluator evaluator, Workspace memory):
        NormalEquations.__init__(self, evaluator, memory)
        self.is_factored, self.A = True, memory.take(self.n * self.n)
        self.factors = Triangular(self.n, evaluator.budget, memory)
        self.of_rows = Triangular(self.n, evaluator.budget, memory)

    cdef int form(self) except -1 nogil:
        cdef Py_ssize_t i
        self.residuals.gram(self.point, self.residuals.weights, self.A)
        self.has_rows = False
        for i in range(self.n):
            self.diagonal[i] = self.A[i * self.n + i]
        return 0

    cdef bint factorise(self, const double* damping, const double* S) except -1 nogil:
        cdef Py_ssize_t i, n = self.n
        cdef double* matrix = self.factors.U
        copy(n * n, self.A, matrix)
        if S != NULL:
            add_multiple(n * n, 1, S, matrix)
        for i in range(n):
            matrix[i * n + i] += damping[i]
        cdef double share = self.factors.decompose()
        self.is_well_conditioned = share >= WELL_CONDITIONED
        if share >= HARMLESS_PIVOT:
            return True
        if S != NULL or not all_finite(n, self.diagonal):
            return False
        if self.is_signed or not self.residuals.is_dense:
            return share > -HARMLESS_PIVOT
        if not self.has_rows:
            self.factorise_rows()
        self.factors.start(damping)
        self.factors.add_factors(self.of_rows)
        return True

    cdef int factorise_rows(self) except -1 nogil:
        cdef Py_ssize_t i, k
        cdef Tall J = self.residuals.matrix(self.point, self.n)
        cdef const double* weights = self.residuals.weights
        cdef double* row = self.of_rows.work
        self.residuals.weigh(self.point)
        self.of_rows.start(NULL)
        for i in range(J.rows):
            for k in range(self.n):
                row[k] = J.entries[k * J.stride + i]
            self.of_rows.add_row(1 if weights == NULL else max(weights[i], 0), row)
        self.has_rows = True
        return 0

    cdef double weakest_if_singular(self, const double* sizes) noexcept nogil:
        """A column is dependent if its own part is no larger than its error."""
        cdef Py_ssize_t i
        cdef double weakest = INFINITY, share = square(self.accuracy())
        cdef bint is_singular = False
        for i in range(self.n):
            if self.factors.pivots[i] > share * self.diagonal[i]:
                weakest = min(weakest, self.factors.pivots[i] * square(sizes[i]))
            else:
                is_singular = True
        return (weakest if weakest < INFINITY else 1) if is_singular else 0

    cdef bint solve(self, double* v, double tolerance) except -1 nogil:
        self.factors.solve(v)
        return True

    cdef int draw(self, double* v) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            v[i] = scrambled(i, 1)
        self.factors.solve_root(v)
        return 0

    cdef int add_product(self, const double* v, double* target) except -1 nogil:
        add_column_products(Tall(self.A, self.n, self.n, self.n), v, target)
        return 0

    cdef double curvature(self, const double* v) except? -1 nogil:
        if self.has_rows:
            return self.of_rows.curvature(v)
        return quadratic_form(self.n, self.A, v)


cdef inline double quadratic_form(Py_ssize_t n, const double* A, const double* v) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(n):
        total += v[i] * dot(n, A + i * n, v)
    return total
