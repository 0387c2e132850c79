"""The damped normal equations by conjugate gradients, which need only products with J and J'."""

# uses: memory, columns, evaluator, triangular, normal

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from scipy_nmls._core.base.vectors cimport (
    add_multiple,
    all_finite,
    copy,
    dot,
    fill,
    scrambled,
    square,
)

# Exact arithmetic would need n steps at most. Rounding costs some more.
cdef Py_ssize_t STEPS_PER_VARIABLE = 2
# After so many steps a solve asks for sparse factors, which cost about as much.
cdef Py_ssize_t STEPS_BEFORE_FACTORS = 300


@cython.final
cdef class Iterative(NormalEquations):
    """The preconditioner is the diagonal, or the sparse factors of a matrix that needs them."""

    cdef double* damping
    cdef double* W  # m doubles, or NULL for weights of 1
    cdef double* image  # likewise: J times a vector
    cdef double* residual
    cdef double* scaled  # the same, preconditioned
    cdef double* p
    cdef double* product
    cdef object factors  # None, or a function that solves the present equations
    cdef bint has_asked, had_factors  # for these equations, and for the last that asked

    def __init__(self, Evaluator evaluator, Workspace memory):
        NormalEquations.__init__(self, evaluator, memory)
        self.damping, self.residual = memory.take(self.n), memory.take(self.n)
        self.scaled, self.p = memory.take(self.n), memory.take(self.n)
        self.product = memory.take(self.n)

    cdef int form(self) except -1 nogil:
        cdef Py_ssize_t m = self.residuals.m
        cdef const double* weights = self.residuals.weights
        if self.image == NULL:
            self.image = self.residuals.memory.take_aligned(2 * m)
        if weights != NULL:
            self.W = self.image + m
            copy(m, weights, self.W)
        self.residuals.measure_columns(self.point, self.W, self.diagonal)
        return 0

    cdef bint factorise(self, const double* damping, const double* S) except -1 nogil:
        """Along a direction that J does not determine, its errors pass for a slope. The least
        damping keeps the gain that they promise slight.
        """
        cdef Py_ssize_t i
        cdef double slope_error = square(self.accuracy()) * 2 * self.point.f / self.residuals.m
        cdef double least = max(LOST_PIVOT, slope_error / self.slight_gain)
        for i in range(self.n):
            self.damping[i] = max(damping[i], least * self.diagonal[i])
            if not self.diagonal[i] + self.damping[i] > 0:
                self.damping[i] = INFINITY
        self.has_asked = False
        return all_finite(self.n, self.diagonal)

    cdef int ask_for_factors(self) except -1 with gil:
        self.has_asked, self.factors = True, None
        if not self.residuals.is_dense:
            weights, damping = self.residuals.as_array(self.W), new_array(self.n, self.damping)
            self.factors = self.residuals.operator(self.point).factorise(weights, damping)
        self.had_factors = self.factors is not None
        return 0

    cdef int solve_by_factors(self) except -1 with gil:
        solution = self.factors(new_array(self.n, self.residual))
        copy(self.n, data_of(solution, self.n), self.scaled)
        return 0

    cdef double precondition(self) except? -1 nogil:
        """Set `scaled`, and return its product with the residual."""
        cdef Py_ssize_t i
        if self.has_asked and self.had_factors:
            self.solve_by_factors()
        else:
            for i in range(self.n):
                self.scaled[i] = self.residual[i] / (self.diagonal[i] + self.damping[i])
        return dot(self.n, self.residual, self.scaled)

    cdef bint solve(self, double* v, double tolerance) except -1 nogil:
        cdef Py_ssize_t i, steps, n = self.n
        cdef double size, last_size = INFINITY, enough = -1, curvature
        copy(n, v, self.residual)
        fill(n, 0, v)
        fill(n, 0, self.p)
        for steps in range(STEPS_PER_VARIABLE * n):
            if not self.has_asked and (self.had_factors or steps == STEPS_BEFORE_FACTORS):
                self.ask_for_factors()
                if self.had_factors:
                    last_size, enough = INFINITY, -1
            size = self.precondition()
            enough = square(tolerance) * size if enough < 0 else enough
            if size <= enough:
                return True
            combine_entries(n, 1, self.scaled, size / last_size, self.p, self.p)
            for i in range(n):
                self.product[i] = self.damping[i] * self.p[i] if self.p[i] else 0
            self.add_product(self.p, self.product)
            curvature, last_size = dot(n, self.p, self.product), size
            if not curvature > 0:
                break
            add_multiple(n, size / curvature, self.p, v)
            add_multiple(n, -size / curvature, self.product, self.residual)
        return False

    cdef int draw(self, double* v) except -1 nogil:
        """If b has the matrix for its covariance, the solution has the inverse."""
        cdef Py_ssize_t i
        for i in range(self.residuals.m):
            self.image[i] = scrambled(i, 1) * (1 if self.W == NULL else sqrt(fabs(self.W[i])))
        self.residuals.pull_back(self.point, self.image, v, self.n)
        for i in range(self.n):
            v[i] += scrambled(i, 2) * sqrt(self.damping[i]) if self.damping[i] < INFINITY else 0
        self.solve(v, 1 / sqrt(self.n))
        return 0

    cdef const double* weighted_image(self, const double* v) except NULL nogil:
        fill(self.residuals.m, 0, self.image)
        self.residuals.add_product(self.point, v, self.image)
        return self.residuals.weighted(self.W, self.image)

    cdef int add_product(self, const double* v, double* target) except -1 nogil:
        self.residuals.pull_back(self.point, self.weighted_image(v), self.scaled, self.n)
        add_multiple(self.n, 1, self.scaled, target)
        return 0

    cdef double curvature(self, const double* v) except? -1 nogil:
        cdef const double* weighted = self.weighted_image(v)
        return dot(self.residuals.m, self.image, weighted)
