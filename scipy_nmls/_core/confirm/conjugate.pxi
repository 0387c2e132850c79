"""A quadratic on a basis of n vectors, which symmetric elimination makes conjugate."""

# uses: memory, lines, basis

cimport cython
from libc.math cimport copysign, fabs, sqrt

from scipy_nmls._core.base.vectors cimport add_multiple, dot, fill, multiply, square

# Of coordinate descent on the edges. One finds a saddle between two, and more those among several.
cdef int CONE_SWEEPS = 4


@cython.final
cdef class Quadratic:
    """q(t) = b't + t'At / 2 at the step sum_k t_k v_k. Held vectors take no part."""

    cdef Py_ssize_t n
    cdef Basis basis
    cdef const Vector* vectors
    cdef double* A
    cdef double* b
    cdef double* error  # of A's diagonal
    cdef double* done  # 1 for each vector that is conjugate to the rest, else 0

    def __init__(self, Basis basis, Workspace memory):
        cdef Py_ssize_t n = basis.n
        self.n, self.basis, self.vectors, self.A = n, basis, basis.vectors, memory.take(n * n)
        self.b, self.error, self.done = memory.take(n), memory.take(n), memory.take(n)

    cdef inline double* vector(self, Py_ssize_t k) noexcept nogil:
        return self.basis.vector(k)

    cdef inline double pivot(self, Py_ssize_t k) noexcept nogil:
        return self.A[k * self.n + k]

    cdef inline double curvature(self, Py_ssize_t k) noexcept nogil:
        """Along v_k, made positive, and no smaller than its error."""
        return max(fabs(self.pivot(k)), self.error[k])

    cdef inline void set(self, Py_ssize_t j, Py_ssize_t k, double value) noexcept nogil:
        self.A[j * self.n + k] = self.A[k * self.n + j] = value

    cdef void replace(self, Py_ssize_t k, double slope, double curvature) noexcept nogil:
        """For a conjugate vector that has been measured anew."""
        self.b[k], self.A[k * self.n + k], self.error[k] = slope, curvature, 0

    cdef void rescale(self, Py_ssize_t k, double factor) noexcept nogil:
        cdef Py_ssize_t j, n = self.n
        multiply(n, factor, self.vector(k), self.vector(k))
        for j in range(n):
            self.A[j * n + k] *= factor
            self.A[k * n + j] *= factor
        self.b[k] *= factor
        self.error[k] = self.error[k] * factor * factor

    cdef int conjugate(self) except -1 nogil:
        """Scale A's diagonal to 1, unless it is too near its error, and eliminate.

        Edges become conjugate to the free vectors, but not to each other.
        """
        cdef Py_ssize_t k, p
        for k in range(self.n):
            self.done[k] = self.vectors[k].role == HELD
            if not self.done[k]:
                self.rescale(k, 1 / sqrt(max(fabs(self.pivot(k)), LEAST_SIGNAL * self.error[k])))
        while True:
            p = -1
            for k in range(self.n):
                if self.is_open(k) and (p < 0 or fabs(self.pivot(k)) > fabs(self.pivot(p))):
                    p = k
            if p < 0:
                return 0
            self.basis.run.budget.count_work(self.n * self.n)
            self.done[p] = True
            self.strengthen(p)
            self.eliminate(p)

    cdef inline bint is_open(self, Py_ssize_t k) noexcept nogil:
        return self.vectors[k].role == FREE and not self.done[k]

    cdef void strengthen(self, Py_ssize_t p) noexcept nogil:
        """At a saddle such as x y, the curvature lies between two vectors. Add them."""
        cdef Py_ssize_t j, q = p, n = self.n
        cdef const double* row = self.A + p * n
        for j in range(n):
            if self.is_open(j) and fabs(row[j]) > fabs(row[q]):
                q = j
        if fabs(row[q]) <= 2 * max(fabs(row[p]), sqrt(self.error[p] * self.error[q])):
            return
        cdef double sign = copysign(1, row[q])
        cdef double pivot = row[p] + 2 * fabs(row[q]) + self.pivot(q)
        self.combine(p, sign, q)
        self.A[p * n + p] = pivot
        for j in range(n):
            self.A[j * n + p] = row[j]

    cdef void eliminate(self, Py_ssize_t p) noexcept nogil:
        cdef Py_ssize_t j, n = self.n
        cdef const double* row = self.A + p * n
        for j in range(n):
            if not self.done[j] and row[j] != 0 and fabs(row[p]) > self.error[p]:
                self.combine(j, -row[j] / row[p], p)
        for j in range(n):
            if j != p:
                self.set(p, j, 0)

    cdef inline void combine(self, Py_ssize_t j, double factor, Py_ssize_t k) noexcept nogil:
        """v_j += factor v_k, and likewise row j of A."""
        add_multiple(self.n, factor, self.vector(k), self.vector(j))
        add_multiple(self.n, factor, self.A + k * self.n, self.A + j * self.n)
        self.b[j] += factor * self.b[k]
        self.error[j] += square(factor) * self.error[k]

    cdef double minimise(self, Shape shape, double* step) noexcept nogil:
        """Add Newton's step on the vectors of this shape to `step`, and return its gain."""
        cdef Py_ssize_t k
        cdef double gain = 0, t
        for k in range(self.n):
            if self.vectors[k].role != HELD and self.vectors[k].shape == shape:
                t = -self.b[k] / self.curvature(k)
                t = max(t, 0) if self.vectors[k].role == EDGE else t
                add_multiple(self.n, t, self.vector(k), step)
                gain -= t * self.b[k] / 2
        return gain

    cdef double find_negative_edges(self, double* step) except? -1 nogil:
        """Make `step` a sum of edges that has negative curvature, and return that, or else 0.

        No quick method is sure to. This adds to each edge in turn what lowers its curvature most.
        """
        cdef Py_ssize_t first, j, n = self.n
        cdef double* weights = self.done
        cdef double curvature, error
        for first in range(n):
            if self.vectors[first].role != EDGE:
                continue
            self.basis.run.budget.count_work(CONE_SWEEPS * n * n)
            fill(n, 0, weights)
            weights[first] = 1
            for _ in range(CONE_SWEEPS):
                for j in range(n):
                    if j != first and self.vectors[j].role == EDGE:
                        weights[j] -= min(self.product(j, weights) / self.curvature(j), weights[j])
            curvature = error = 0
            fill(n, 0, step)
            for j in range(n):
                if weights[j]:
                    curvature += weights[j] * self.product(j, weights)
                    error += square(weights[j]) * self.error[j]
                    add_multiple(n, weights[j], self.vector(j), step)
            if curvature < -error:
                return curvature
        return 0

    cdef inline double product(self, Py_ssize_t j, const double* t) noexcept nogil:
        return dot(self.n, self.A + j * self.n, t)

    cdef double* invert(self) except NULL nogil:
        """Overwrite A with the inverse Hessian, sum_k v_k v_k' / curvature_k, and return it."""
        cdef Py_ssize_t i, k, n = self.n
        cdef double* v
        for k in range(n):
            v = self.vector(k)
            multiply(n, 0 if self.vectors[k].role == HELD else 1 / sqrt(self.curvature(k)), v, v)
        fill(n * n, 0, self.A)
        for k in range(n):
            self.basis.run.budget.count_work(n * n)
            v = self.vector(k)
            for i in range(n):
                if v[i] != 0:
                    add_multiple(i + 1, v[i], v, self.A + i * n)
        for i in range(n):
            for k in range(i):
                self.A[k * n + i] = self.A[i * n + k]
        return self.A
