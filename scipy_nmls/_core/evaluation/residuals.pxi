"""The m residuals of a sum of squares, their Jacobian J, and its products.

The first call shows m, so all memory is taken during the run. A dense J is stored by columns, in
the order of a gradient's entries. Any other is a `sparse.Operator`. With the weights W = rho' of
the loss, the gradient is J'Wr.
"""

# uses: memory, budget, shared, point, columns, variables, loss

cimport cython
from libc.math cimport INFINITY, NAN, fabs, sqrt

from scipy_nmls._core.base.vectors cimport copy, dot, fill, square

from scipy_nmls._core.returned import CHANGED_LENGTH, NO_RESIDUALS

# The rows of J that are worked on at once, so that they stay in the cache.
cdef Py_ssize_t CACHED_ROWS = 256
# Residuals must bear a Jacobian out to this share, and so three digits of the error bars.
cdef double JACOBIAN_AGREEMENT = 1e-3


@cython.final
cdef class Residuals:
    """`squares` is an `interface.Squares`."""

    cdef Py_ssize_t n, total  # as `Variables` has them
    cdef Py_ssize_t m  # 0 until the first call
    cdef bint is_complex  # if so, each pair of residuals is one of the user's
    cdef object squares
    cdef bint has_pattern  # for the differences of J
    cdef Variables variables
    cdef Budget budget
    cdef Workspace memory
    cdef Loss loss
    cdef Ring value_ring, jacobian_ring
    cdef Py_ssize_t stored  # entries of J in the ring, or -1 until that is known
    cdef bint is_dense
    cdef dict operators  # by the address of their place in the ring
    cdef long long stamp
    cdef Fit* target  # of the next call
    cdef Fit spare  # for a call that is not for a point
    cdef double* weights  # NULL stands for weights of 1, here and elsewhere
    cdef double* work  # m doubles
    cdef double* corners  # the blocks on the diagonal of J'J, for the last J
    cdef double* diagonal  # likewise
    cdef double terms  # likewise

    def __init__(self, squares, Variables variables, Budget budget, Workspace memory):
        self.n, self.total, self.variables = variables.n, variables.total, variables
        self.squares, self.loss, self.budget, self.memory = squares, Loss(squares), budget, memory
        self.has_pattern = squares.pattern is not None
        self.value_ring, self.jacobian_ring, self.stored = Ring(memory), Ring(memory), -1
        self.spare, self.diagonal = self.new_fit(), memory.take_zeros(self.n)
        self.corners = memory.take(CORNER * (self.total + CORNER))

    cdef Fit new_fit(self) except *:
        return Fit(self.value_ring.add(NULL), self.jacobian_ring.add(NULL), False, 0, 0)

    # Storing what the calls give.

    cdef inline void expect(self, Fit* fit) noexcept nogil:
        """The next residuals are those of a new point. Without a fit, they go to the spare one."""
        self.target = &self.spare if fit == NULL else fit
        self.target.has_jacobian, self.target.terms = False, 0

    cdef inline void resume(self, Fit* fit) noexcept nogil:
        """The next Jacobian is that of a point which has its residuals."""
        self.target = fit

    cdef inline double take_values(self, const double* r, Py_ssize_t m) except? -1 nogil:
        """Return their cost."""
        if m != self.m or m == 0:
            self.set_count(m)
        cdef double squares
        copy_and_square(m, r, self.value_ring.unshare(&self.target.residuals, m, False), &squares)
        return self.loss.cost(m, r, squares)

    cdef int set_count(self, Py_ssize_t m) except -1 nogil:
        if self.m or not m:
            with gil:
                raise ValueError(CHANGED_LENGTH.format(self.m, m) if self.m else NO_RESIDUALS)
        self.m, self.work = m, self.memory.take_aligned(m)
        if self.loss.kind != LINEAR:
            self.weights = self.memory.take_aligned(m)
        return 0

    cdef inline double* open_jacobian(self, Fit* fit, bint keeps) except NULL nogil:
        """Its entries, to be written to. Unless `store` has said otherwise, it is dense."""
        if self.stored < 0:
            self.store_densely()
        return self.jacobian_ring.unshare(&fit.jacobian, self.stored, keeps)

    cdef int store_densely(self) except -1 nogil:
        self.is_dense, self.stored = True, self.m * self.total
        if self.stored > CACHED_ROWS * CACHED_ROWS:
            with gil:
                self.squares.require_dense(self.m, self.total)
        return 0

    cdef void store(self, Py_ssize_t count) noexcept:
        """Each J is an operator, which comes with this many entries."""
        self.stored, self.operators = count, {}

    cdef int take_matrix(self, const double* J, Py_ssize_t parts) except -1 nogil:
        """From the user's rows. Each of their entries has this many parts."""
        cdef Py_ssize_t k, first = 0, m = self.m, total = self.total
        cdef double* entries = self.open_jacobian(self.target, False)
        while first < m:
            for k in range(total):
                gather_column(
                    min(CACHED_ROWS, m - first), J + first * total + parts * self.variables.index(k),
                    1 if parts == 2 else total, 2 * total, entries + k * m + first,
                )
            first += CACHED_ROWS
        self.target.has_jacobian = True
        return 0

    cdef int take_operator(self, Fit* fit, operator) except -1:
        if self.stored < 0:
            self.store(0)
        self.open_jacobian(fit, True)
        self.operators[<size_t> fit.jacobian], fit.has_jacobian = operator, True
        return 0

    cdef int finish(self, Point* point) except -1 nogil:
        """Set the gradient. It is NaN if the call for the Jacobian has failed."""
        cdef Py_ssize_t k
        cdef const double* r = point.fit.residuals.entries
        cdef double terms = 2 * fabs(point.f)
        if not point.fit.has_jacobian:
            fill(self.total, NAN, point.g)
            return 0
        self.weigh(point)
        r = self.weighted(self.weights, r)
        if self.is_dense:
            survey_columns(self.matrix(point, self.total), r, point.g, self.corners)
        else:
            self.pull_back_by_operator(point, r, point.g, self.total)
            self.measure_operator(point, NULL, self.diagonal)
        for k in range(self.n):
            if self.is_dense:
                self.diagonal[k] = self.corners[CORNER * k + k % CORNER]
            terms += self.diagonal[k] * square(point.x[k])
        self.terms, self.stamp = sqrt(terms), self.stamp + 1
        point.fit.stamp, point.fit.terms = self.stamp, self.terms
        return 0

    # What follows from them.

    cdef inline double response(self, Py_ssize_t k) noexcept nogil:
        """How far variable k must move to change the residuals by their terms, by the last J."""
        return self.terms / sqrt(self.diagonal[k])

    cdef inline double reach(self, const Point* point, Py_ssize_t k) noexcept nogil:
        """Likewise, to change them by their own size. The last J must be the point's."""
        return sqrt(2 * fabs(point.f) / self.diagonal[k]) or INFINITY

    cdef inline double rounding(self, const Point* point, double epsilon) noexcept nogil:
        """Of the cost. The residuals' own is far above their share of it, if a fit is close."""
        cdef double error = epsilon * point.fit.terms / 2
        return error * (sqrt(2 * fabs(point.f) / self.m) + error)

    cdef inline int weigh(self, const Point* point, bint as_curvature=False) except -1 nogil:
        """Set `weights`, as `Loss.weigh` does."""
        if self.weights != NULL:
            self.loss.weigh(self.m, point.fit.residuals.entries, self.weights, as_curvature)
        return 0

    cdef int cross(
        self, const Point* of_J, const Point* of_W, const Point* of_r, double* target
    ) except -1 nogil:
        """J'Wr, with each of the three from a point of its own."""
        self.weigh(of_W)
        cdef const double* w = self.weighted(self.weights, of_r.fit.residuals.entries)
        return self.pull_back(of_J, w, target, self.n)

    cdef inline const double* weighted(self, const double* weights, const double* v) noexcept nogil:
        """It may lie in `work`."""
        if weights == NULL:
            return v
        weigh_entries(self.m, weights, v, self.work)
        return self.work

    cdef double weighted_square(self, const double* weights, const double* v) noexcept nogil:
        """v'Wv."""
        cdef Py_ssize_t i
        cdef double total = 0
        if weights == NULL:
            return dot(self.m, v, v)
        for i in range(self.m):
            total += weights[i] * v[i] * v[i]
        return total

    cdef inline bint calls_python(self) noexcept nogil:
        """In its products."""
        return self.loss.kind == CALLABLE or not self.is_dense

    cdef inline Tall matrix(self, const Point* point, Py_ssize_t columns) noexcept nogil:
        return Tall(point.fit.jacobian.entries, self.m, columns, self.m)

    cdef int add_product(self, const Point* point, const double* v, double* target) except -1 nogil:
        """target += J v."""
        if self.is_dense:
            add_columns(self.matrix(point, self.n), v, target)
            return self.budget.count_work(self.stored)
        self.add_operator_product(point, v, target)
        return self.budget.poll()

    cdef int pull_back(
        self, const Point* point, const double* w, double* target, Py_ssize_t count
    ) except -1 nogil:
        """target = J'w, up to this many entries."""
        if not self.is_dense:
            return self.pull_back_by_operator(point, w, target, count)
        fill(count, 0, target)
        add_column_products(self.matrix(point, count), w, target)
        return 0

    cdef int measure_columns(
        self, const Point* point, const double* weights, double* target
    ) except -1 nogil:
        """The diagonal of J'WJ."""
        cdef Py_ssize_t k
        if not self.is_dense:
            return self.measure_operator(point, weights, target)
        for k in range(self.n):
            target[k] = self.weighted_square(weights, point.fit.jacobian.entries + k * self.m)
        return 0

    cdef int gram(self, const Point* point, const double* weights, double* A) except -1 nogil:
        """A = J'WJ."""
        if not self.is_dense:
            return self.gram_of_operator(point, weights, A)
        cdef bint has_corners = weights == NULL and point.fit.stamp == self.stamp
        return self.gram_of(self.matrix(point, self.n), weights, A, has_corners)

    cdef int gram_of(
        self, Tall J, const double* weights, double* A, bint has_corners
    ) except -1 nogil:
        cdef Py_ssize_t j, k, first = 0, n = J.columns
        cdef const double* column
        cdef Tall block = J
        fill(n * n, 0, A)
        while first < J.rows:
            block.entries, block.rows = J.entries + first, min(CACHED_ROWS, J.rows - first)
            for k in range(CORNER * has_corners, n):
                column = block.entries + k * J.stride
                block.columns = k - k % CORNER if has_corners else k + 1
                if weights != NULL:
                    weigh_entries(block.rows, weights + first, column, self.work)
                    column = self.work
                add_column_products(block, column, A + k * n)
            first += CACHED_ROWS
            self.budget.count_work(block.rows * n * n)
        for k in range(n):
            for j in range(k + 1):
                if has_corners and j >= k - k % CORNER:
                    A[k * n + j] = self.corners[CORNER * k + j % CORNER]
                A[j * n + k] = A[k * n + j]
        return 0

    cdef bint foretells(self, const Point* old, const double* s, const Point* new) except -1 nogil:
        """Whether the Jacobians give the change in the residuals over the step s between two points.

        The mean of both does so to second order, if the new point has one.
        """
        cdef const Point* other = new if new.has_gradient else old
        cdef const double* r = old.fit.residuals.entries
        self.weigh(old)
        combine_entries(self.m, 2, r, -2, new.fit.residuals.entries, self.work)
        cdef double change = self.weighted_square(self.weights, self.work)
        self.add_product(old, s, self.work)
        self.add_product(other, s, self.work)
        return self.weighted_square(self.weights, self.work) <= square(JACOBIAN_AGREEMENT) * change

    # The same for an operator. A function with any Python object in it takes the GIL on each call.

    cdef inline object operator(self, const Point* point):
        return self.operators[<size_t> point.fit.jacobian]

    cdef int add_operator_product(
        self, const Point* point, const double* v, double* target
    ) except -1 with gil:
        product = self.operator(point).times(new_array(self.n, v))
        combine_entries(self.m, 1, target, 1, data_of(product, self.m), target)
        return 0

    cdef int pull_back_by_operator(
        self, const Point* point, const double* w, double* target, Py_ssize_t count
    ) except -1 with gil:
        product = self.operator(point).transposed_times(new_array(self.m, w))
        copy(count, data_of(product, self.total), target)
        return 0

    cdef int measure_operator(
        self, const Point* point, const double* weights, double* target
    ) except -1 with gil:
        diagonal = self.operator(point).diagonal(self.as_array(weights))
        copy(self.n, data_of(diagonal, self.n), target)
        return 0

    cdef int gram_of_operator(
        self, const Point* point, const double* weights, double* A
    ) except -1 with gil:
        matrix = self.operator(point).gram(self.as_array(weights))
        copy(self.n * self.n, data_of(matrix, self.n * self.n), A)
        return 0

    # For the result.

    cdef object as_array(self, const double* v):
        return None if v == NULL else new_array(self.m, v)

    cdef object export_jacobian(self, const Point* point):
        """With the user's columns."""
        cdef Py_ssize_t k
        if not self.is_dense:
            return self.operator(point).matrix
        columns = new_matrix(self.total, self.m)
        for k in range(self.total):
            copy(
                self.m, point.fit.jacobian.entries + k * self.m,
                unchecked_data(columns) + self.variables.index(k) * self.m,
            )
        return columns.T
