"""The dense, safeguarded BFGS direction, in O(n^2) time and memory."""

# uses: memory, point, box, direction

cimport cython
from scipy.linalg.cython_blas cimport dsymv, dsyr2

from scipy_nmls._core.base.vectors cimport (
    add_multiple,
    all_finite,
    copy,
    dot,
    equal,
    fill,
    kernel,
    max_norm,
    multiply,
    subtract,
)

# Up to this size, loops over the whole of H beat BLAS calls on a triangle. Those calls also
# take a lock in OpenBLAS, for which threads would queue.
cdef Py_ssize_t LARGEST_FOR_LOOPS = 128


cdef kernel transform_square(
    Py_ssize_t n, const double* H, const double* v, double* target
) noexcept nogil:
    """target = H v as a sum of rows, four to a pass. Unlike dot products, that vectorises."""
    cdef Py_ssize_t i, j, grouped = n - n % 4
    cdef double a, b, c, d
    cdef const double* h
    fill(n, 0, target)
    for i in range(0, grouped, 4):
        h, a, b, c, d = H + i * n, v[i], v[i + 1], v[i + 2], v[i + 3]
        for j in range(n):
            target[j] = target[j] + a * h[j] + b * h[n + j] + c * h[2 * n + j] + d * h[3 * n + j]
    for i in range(grouped, n):
        h, a = H + i * n, v[i]
        for j in range(n):
            target[j] += a * h[j]


cdef kernel add_to_square(Py_ssize_t n, const double* a, const double* b, double* H) noexcept nogil:
    """H += a b' + b a', two rows to a pass."""
    cdef Py_ssize_t i, j
    cdef double a_i, b_i, a_next, b_next, a_j, b_j
    cdef double* h
    for i in range(0, n - 1, 2):
        h, a_i, b_i, a_next, b_next = H + i * n, a[i], b[i], a[i + 1], b[i + 1]
        for j in range(n):
            a_j, b_j = a[j], b[j]
            h[j] += a_i * b_j + b_i * a_j
            h[n + j] += a_next * b_j + b_next * a_j
    if n % 2:
        h, a_i, b_i = H + (n - 1) * n, a[n - 1], b[n - 1]
        for j in range(n):
            h[j] += a_i * b[j] + b_i * a[j]


@cython.final
cdef class DenseBFGS(Direction):
    """H fills the lower triangle of `matrix`, and the saved H the part above it.

    A small H has a full square of its own instead. A variable whose bound is binding has a
    zero row and column, so that the rest of H is the inverse of the reduced Hessian.
    """

    cdef object array
    cdef const double* H0  # the data of hess_inv0
    cdef double* matrix
    cdef double* H
    cdef double* saved_diagonal
    cdef bint small, has_saved, has_product
    cdef double* g  # the last gradient seen, and its product with H
    cdef double* Hg
    cdef double* s
    cdef double* y
    cdef double* u

    def __init__(self, Box box, Workspace memory, settings):
        Direction.__init__(self, box, memory, settings)
        cdef Py_ssize_t n = self.n
        if self.hess_inv0 is not None:
            self.H0 = data_of(self.hess_inv0, n * n)
        self.array = new_matrix(n, n)
        self.matrix = data_of(self.array, n * n)
        self.is_dense, self.small = True, n <= LARGEST_FOR_LOOPS
        self.H = memory.take(n * n) if self.small else self.matrix
        self.saved_diagonal = memory.take(n)
        self.g, self.Hg = memory.take(n), memory.take(n)
        self.s, self.y, self.u = memory.take(n), memory.take(n), memory.take(n)

    cdef void reset(self, double scale) noexcept nogil:
        Direction.reset(self, scale)
        if self.hess_inv0 is None or self.scaled:
            self.make_diagonal()
        else:
            self.load(self.H0)

    cdef bint adopt(self, const double* H, const double* units) noexcept nogil:
        Direction.adopt(self, H, units)
        if H == NULL:
            self.make_diagonal()
            return False
        self.load(H)
        self.is_initial = False
        return True

    cdef void load(self, const double* H) noexcept nogil:
        cdef Py_ssize_t i, n = self.n
        for i in range(n):
            copy(n if self.small else i + 1, H + i * n, self.H + i * n)
        self.has_product = False

    cdef void make_diagonal(self) noexcept nogil:
        cdef Py_ssize_t i, n = self.n
        for i in range(n):
            fill(n if self.small else i, 0, self.H + i * n)
            self.H[i * n + i] = self.diagonal(i)
        self.has_product = False

    cdef void update(self, const Point* old, const Point* new) noexcept nogil:
        """H+ = (I - s y'/s'y) H (I - y s'/s'y) + s s'/s'y, unless s'y <= 0.

        That is H + s u' + u s' with u = ((1 + y'Hy/s'y) s/2 - Hy) / s'y. The one product
        with H is H g+: it gives Hy = H g+ - H g, and then H+ g+ for the next direction.
        """
        cdef Py_ssize_t i, n = self.n
        cdef double* s = self.s
        cdef double* y = self.y
        cdef double* u = self.u
        subtract(n, new.x, old.x, s)
        subtract(n, new.g, old.g, y)
        cdef double sy = dot(n, s, y)
        if not sy > 0:
            return
        if self.scaled and (self.is_initial or self.box.bounded):
            self.fit_scale(s, y, sy)
        if self.scaled and self.is_initial:
            self.make_diagonal()
            self.reduce_to_free(old)

        copy(n, self.product(old.g), u)
        subtract(n, self.product(new.g), u, u)
        if max_norm(n, y) < 1e-3 * max_norm(n, new.g):  # the subtraction cancelled
            self.transform(y, u)
        if self.scaled and not self.is_initial:
            self.enlarge(sy / dot(n, y, u))
        cdef double weight = (1 + dot(n, y, u) / sy) / 2
        for i in range(n):
            u[i] = (weight * s[i] - u[i]) / sy
        if not all_finite(n, u):
            return
        self.add_symmetric(s, u)
        add_multiple(n, dot(n, u, new.g), s, self.Hg)
        add_multiple(n, dot(n, s, new.g), u, self.Hg)
        self.is_initial = False

    cdef void enlarge(self, double factor) noexcept nogil:
        """Scale up an H that proves too small, which the update alone mends only slowly.

        A fitted scale suits the direction of highest curvature, and is too small for the rest.
        The paper's H0 = I is never enlarged.
        """
        cdef Py_ssize_t i, n = self.n
        if not 1 < factor < 1e10:
            return
        for i in range(n):
            multiply(n if self.small else i + 1, factor, self.H + i * n, self.H + i * n)
        multiply(n, factor, self.Hg, self.Hg)
        multiply(n, factor, self.u, self.u)

    cdef void apply(self, const Point* point, double* d) noexcept nogil:
        self.reduce_to_free(point)
        multiply(self.n, -1, self.product(point.g), d)

    cdef const double* product(self, const double* g) noexcept nogil:
        if not (self.has_product and equal(self.n, g, self.g)):
            copy(self.n, g, self.g)
            self.transform(g, self.Hg)
            self.has_product = True
        return self.Hg

    cdef void transform(self, const double* v, double* target) noexcept nogil:
        """target = H v."""
        cdef int n = <int> self.n, stride = 1
        cdef double one = 1, zero = 0
        if self.small:
            transform_square(n, self.H, v, target)
        else:  # our lower triangle is Fortran's upper one
            dsymv("U", &n, &one, self.H, &n, <double*> v, &stride, &zero, target, &stride)

    cdef void add_symmetric(self, double* a, double* b) noexcept nogil:
        """H += a b' + b a'."""
        cdef int n = <int> self.n, stride = 1
        cdef double one = 1
        if self.small:
            add_to_square(n, a, b, self.H)
        else:
            dsyr2("U", &n, &one, a, &stride, b, &stride, self.H, &n)

    cdef double get(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        return self.H[max(i, j) * self.n + min(i, j)]

    cdef void set(self, Py_ssize_t i, Py_ssize_t j, double value) noexcept nogil:
        self.H[max(i, j) * self.n + min(i, j)] = value
        if self.small:
            self.H[min(i, j) * self.n + max(i, j)] = value

    cdef void reduce_to_free(self, const Point* point) noexcept nogil:
        """Take variables out of H as their bounds become binding, and put released ones back."""
        cdef Py_ssize_t i
        cdef bint binding
        if not self.box.bounded:
            return
        for i in range(self.n):
            binding = self.box.is_binding(i, point)
            if binding == (self.get(i, i) == 0):
                continue
            if binding:
                self.eliminate(i)
            else:
                self.set(i, i, self.diagonal(i))
            self.has_product = False

    cdef void eliminate(self, Py_ssize_t i) noexcept nogil:
        """H -= h h' / h_i for column h: the Schur complement, which is exact for a quadratic."""
        cdef Py_ssize_t j
        cdef double pivot = self.get(i, i)
        cdef bint coupled = False
        for j in range(self.n):
            self.Hg[j] = self.get(i, j) if j != i else 0
            coupled |= self.Hg[j] != 0
            self.set(i, j, 0)
        if coupled:
            for j in range(self.n):
                self.g[j] = -self.Hg[j] / (2 * pivot)
            self.add_symmetric(self.Hg, self.g)

    cdef void save(self) noexcept nogil:
        cdef Py_ssize_t i, j, n = self.n
        for i in range(n):
            for j in range(i):
                self.matrix[j * n + i] = self.H[i * n + j]
            self.saved_diagonal[i] = self.H[i * n + i] or self.diagonal(i)
        self.has_saved = True

    cdef void restore(self) noexcept nogil:
        cdef Py_ssize_t i, j, n = self.n
        if not self.has_saved:
            return
        for i in range(n):
            for j in range(i):
                self.set(i, j, self.matrix[j * n + i])
            self.set(i, i, self.saved_diagonal[i])
        self.is_initial = self.has_product = False

    cdef const double* finish_matrix(self) noexcept nogil:
        cdef Py_ssize_t i, j, n = self.n
        if not self.has_saved:
            self.save()
        for i in range(n):
            for j in range(i):
                self.matrix[i * n + j] = self.matrix[j * n + i]
            self.matrix[i * n + i] = self.saved_diagonal[i]
        return self.matrix

    cdef object export(self, bint up_to_date):
        self.finish_matrix()
        return self.array
