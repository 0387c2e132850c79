"""The Jacobians J of the residuals at a run's points: how they are stored, and their products.

A dense J is stored by columns, in the order of a gradient's entries. Any other is a
`sparse.Operator`. W is a diagonal of weights, for which NULL stands for all ones.
"""

# uses: memory, budget, shared, point, columns, variables

from scipy_nmls._core.base.vectors cimport copy, dot, fill

# The rows of J that are worked on at once, so that they stay in the cache.
cdef Py_ssize_t CACHED_ROWS = 256
# Below this many entries J is sure to fit in memory, and asking would take the GIL.
cdef Py_ssize_t SURELY_FITS = 2**16


cdef class Jacobians:
    """`squares` is an `interface.Squares`."""

    cdef Py_ssize_t n, total  # as `Variables` has them
    cdef Py_ssize_t m  # 0 until the first call
    cdef object squares
    cdef Variables variables
    cdef Budget budget
    cdef Workspace memory
    cdef Ring jacobian_ring
    cdef Py_ssize_t stored  # entries of J in the ring, or -1 until that is known
    cdef bint is_dense
    cdef dict operators  # by the address of their place in the ring
    cdef double* work  # m doubles
    # Of the last J that was surveyed:
    cdef long long stamp
    cdef double* diagonal  # of J'J
    cdef double* corners  # the blocks on that diagonal, if J is dense

    def __init__(self, squares, Variables variables, Budget budget, Workspace memory):
        self.n, self.total, self.variables = variables.n, variables.total, variables
        self.squares, self.budget, self.memory = squares, budget, memory
        self.jacobian_ring, self.stored = Ring(memory), -1
        self.diagonal = memory.take_zeros(self.n)
        self.corners = memory.take(CORNER * (self.total + CORNER))

    # Storing one.

    cdef inline double* open_jacobian(self, Fit* fit, bint keeps) except NULL nogil:
        """Its entries, to be written to. Unless `store` has said otherwise, it is dense."""
        if self.stored < 0:
            self.store_densely()
        return self.jacobian_ring.unshare(&fit.jacobian, self.stored, keeps)

    cdef int store_densely(self) except -1 nogil:
        self.is_dense, self.stored = True, self.m * self.total
        if self.stored > SURELY_FITS:
            with gil:
                self.squares.require_dense(self.m, self.total)
        return 0

    cdef void store(self, Py_ssize_t count) noexcept:
        """Each J is an operator, which comes with this many entries."""
        self.stored, self.operators = count, {}

    cdef int take_matrix(self, Fit* fit, const double* J, Py_ssize_t parts) except -1 nogil:
        """From the user's rows. Each of their entries has this many parts."""
        cdef Py_ssize_t k, first = 0, m = self.m, total = self.total
        cdef double* entries = self.open_jacobian(fit, False)
        while first < m:
            for k in range(total):
                gather_column(
                    min(CACHED_ROWS, m - first), J + parts * self.variables.index(k),
                    1 if parts == 2 else total, 2 * total, entries + k * m + first,
                )
            first, J = first + CACHED_ROWS, J + CACHED_ROWS * total
        fit.has_jacobian = True
        return 0

    cdef int take_operator(self, Fit* fit, operator) except -1:
        if self.stored < 0:
            self.store(0)
        self.open_jacobian(fit, True)
        self.operators[<size_t> fit.jacobian], fit.has_jacobian = operator, True
        return 0

    # Products.

    cdef inline int survey(self, Point* point, const double* w) except -1 nogil:
        """Set the point's g to J'w, and note the lengths of the columns."""
        cdef Py_ssize_t k
        point.fit.stamp = self.stamp = self.stamp + 1
        if not self.is_dense:
            self.pull_back_by_operator(point, w, point.g, self.total)
            return self.measure_operator(point, NULL, self.diagonal)
        survey_columns(self.matrix(point, self.total), w, point.g, self.corners)
        for k in range(self.n):
            self.diagonal[k] = self.corners[CORNER * k + k % CORNER]
        return 0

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

    cdef double weighted_square(self, const double* weights, const double* v) noexcept nogil:
        """v'Wv."""
        cdef Py_ssize_t i
        cdef double total = 0
        if weights == NULL:
            return dot(self.m, v, v)
        for i in range(self.m):
            total += weights[i] * v[i] * v[i]
        return total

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
        """Likewise for any matrix. If it is the last J, the corners need not be found again."""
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
