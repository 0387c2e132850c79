"""The dense, safeguarded BFGS direction, in O(n^2) time and memory."""

# uses: memory, budget, point, box, direction, symmetric

cimport cython
from libc.math cimport fabs, isfinite
from libc.string cimport memcmp

from scipy_nmls._core.base.vectors cimport (
    WIDTH,
    ZEROS,
    add_multiple,
    all_finite,
    copy,
    dot,
    kernel,
    lanes,
    multiply,
)


cdef kernel replace_product(Py_ssize_t padded, double* Hg, double* u) noexcept nogil:
    """Hg takes the new product from u, which gets the change."""
    cdef Py_ssize_t i
    for i in range(padded // WIDTH):
        lanes(Hg)[i], lanes(u)[i] = lanes(u)[i], lanes(u)[i] - lanes(Hg)[i]


cdef kernel finish_u(
    Py_ssize_t padded, double weight, const double* s, double sy, double* u
) noexcept nogil:
    """u = (weight s - u) / s'y."""
    cdef Py_ssize_t i
    for i in range(padded // WIDTH):
        lanes(u)[i] = (weight * lanes(s)[i] - lanes(u)[i]) / (ZEROS + sy)


@cython.final
cdef class DenseBFGS(Direction):
    """The saved H lies above the diagonal of `matrix`, which the result takes over.

    A variable whose bound is binding has a zero row and column, so that the rest of H is the
    inverse of the reduced Hessian.
    """

    cdef object array
    cdef const double* H0  # the data of hess_inv0
    cdef double* matrix
    cdef Symmetric H
    cdef double* saved_diagonal
    cdef bint has_saved, has_product
    cdef double* g  # the last gradient seen, and its product with H
    cdef double* Hg
    cdef double* s
    cdef double* y
    cdef double* u
    cdef double* last_s  # of the last update, which H may still be waiting to add
    cdef double* last_u

    def __init__(self, Box box, Budget budget, Workspace memory, settings):
        Direction.__init__(self, box, budget, memory, settings)
        cdef Py_ssize_t n = self.n
        if self.hess_inv0 is not None:
            self.H0 = data_of(self.hess_inv0, n * n)
        self.array = new_matrix(n, n)
        self.matrix, self.H = data_of(self.array, n * n), Symmetric(n, self.array, memory)
        self.is_dense, self.saved_diagonal, self.y = True, memory.take(n), memory.take(n)
        self.g, self.Hg = self.H.take_vector(memory), self.H.take_vector(memory)
        self.s, self.last_s = self.H.take_vector(memory), self.H.take_vector(memory)
        self.u, self.last_u = self.H.take_vector(memory), self.H.take_vector(memory)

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
        cdef Py_ssize_t i, j, n = self.n
        self.H.clear()
        for i in range(n):
            for j in range(i + 1):
                self.H.set(i, j, H[i * n + j])
        self.has_product = False

    cdef void make_diagonal(self) noexcept nogil:
        cdef Py_ssize_t i
        self.H.clear()
        for i in range(self.n):
            self.H.set(i, i, self.diagonal(i))
        self.has_product = False

    cdef int update(self, const Point* old, const Point* new) except -1 nogil:
        """H+ = (I - s y'/s'y) H (I - y s'/s'y) + s s'/s'y, unless s'y <= 0.

        That is H + s u' + u s' with u = ((1 + y'Hy/s'y) s/2 - Hy) / s'y. The one product
        with H is H g+: it gives Hy = H g+ - H g, and then H+ g+ for the next direction.
        """
        cdef Py_ssize_t i, n = self.n
        cdef double* s = self.s
        cdef double* y = self.y
        cdef double* u = self.u
        cdef double largest_y = 0, largest_g = 0, g
        for i in range(n):
            g = new.g[i]
            s[i], y[i] = new.x[i] - old.x[i], g - old.g[i]
            largest_y, largest_g = max(fabs(y[i]), largest_y), max(fabs(g), largest_g)
        cdef double sy = dot(n, s, y)
        if not sy > 0:
            return 0
        if self.scaled and (self.is_initial or self.box.bounded):
            self.fit_scale(s, y, sy)
        if self.scaled and self.is_initial:
            self.make_diagonal()
            for i in range(n):
                if self.box.is_binding(i, old):
                    self.H.set(i, i, 0)

        self.product(old.g)
        self.H.transform(new.g, u)
        copy(n, new.g, self.g)
        replace_product(self.H.padded, self.Hg, u)
        if largest_y < 1e-3 * largest_g:  # the subtraction cancelled
            self.H.transform(y, u)
        cdef double yHy = dot(n, y, u)
        if self.scaled and not self.is_initial and 1 < sy / yHy < 1e10:
            self.enlarge(sy / yHy)
            yHy = dot(n, y, u)
        finish_u(self.H.padded, (1 + yHy / sy) / 2, s, sy, u)
        cdef double ug = dot(n, u, new.g)
        if not (isfinite(ug) or all_finite(n, u)):
            return 0
        self.H.add(s, u)
        self.s, self.u, self.last_s, self.last_u = self.last_s, self.last_u, s, u
        add_multiple(n, ug, s, self.Hg)
        add_multiple(n, dot(n, s, new.g), u, self.Hg)
        self.is_initial = False
        return 0

    cdef void enlarge(self, double factor) noexcept nogil:
        """Scale up an H that proves too small, which the update alone mends only slowly.

        A fitted scale suits the direction of highest curvature, and is too small for the rest.
        The paper's H0 = I is never enlarged.
        """
        self.H.scale_by(factor)
        multiply(self.n, factor, self.Hg, self.Hg)
        multiply(self.n, factor, self.u, self.u)

    cdef bint apply(self, const Point* point, double* d) except -1 nogil:
        self.reduce_to_free(point)
        multiply(self.n, -1, self.product(point.g), d)
        return True

    cdef inline const double* product(self, const double* g) noexcept nogil:
        if not (self.has_product and memcmp(g, self.g, self.n * sizeof(double)) == 0):
            copy(self.n, g, self.g)
            self.H.transform(g, self.Hg)
            self.has_product = True
        return self.Hg

    cdef int reduce_to_free(self, const Point* point) except -1 nogil:
        """Take variables out of H as their bounds become binding, and put released ones back."""
        cdef Py_ssize_t i
        cdef bint binding
        for i in range(self.n if self.box.bounded else 0):
            binding = self.box.is_binding(i, point)
            if binding == (self.H.get(i, i) == 0):
                continue
            if binding:
                self.budget.count_work(self.n * self.n)
                self.eliminate(i)
            else:
                self.H.set(i, i, self.diagonal(i))
            self.has_product = False
        return 0

    cdef void eliminate(self, Py_ssize_t i) noexcept nogil:
        """H -= h h' / h_i for column h: the Schur complement, which is exact for a quadratic."""
        cdef Py_ssize_t j
        cdef double pivot = self.H.get(i, i)
        cdef bint coupled = False
        for j in range(self.n):
            self.Hg[j] = self.H.get(i, j) if j != i else 0
            coupled |= self.Hg[j] != 0
            self.H.set(i, j, 0)
        if coupled:
            for j in range(self.n):
                self.g[j] = -self.Hg[j] / (2 * pivot)
            self.H.add(self.Hg, self.g)
            self.H.settle()

    cdef void save(self) noexcept nogil:
        cdef Py_ssize_t i, j, n = self.n
        for i in range(n):
            for j in range(i):
                self.matrix[j * n + i] = self.H.get(i, j)
            self.saved_diagonal[i] = self.H.get(i, i) or self.diagonal(i)
        self.has_saved = True

    cdef void restore(self) noexcept nogil:
        cdef Py_ssize_t i, j, n = self.n
        if not self.has_saved:
            return
        self.H.clear()
        for i in range(n):
            for j in range(i):
                self.H.set(i, j, self.matrix[j * n + i])
            self.H.set(i, i, self.saved_diagonal[i])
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
