"""A quadratic on a basis of n vectors, which symmetric elimination makes conjugate."""

# uses: memory

cimport cython
from libc.math cimport copysign, fabs, sqrt

from scipy_nmls._core.base.vectors cimport add_multiple, fill, multiply, square


@cython.final
cdef class Quadratic:
    """q(t) = b't + t'At / 2 at the step sum_k t_k v_k. A vector of zeros takes no part."""

    cdef Py_ssize_t n
    cdef double* V  # row k is v_k
    cdef double* A
    cdef double* b
    cdef double* error  # of A's diagonal; 0 marks a vector that takes no part
    cdef double* done  # 1 for each vector that is conjugate to the rest, else 0

    def __init__(self, Py_ssize_t n, Workspace memory):
        self.n, self.V, self.A = n, memory.take(n * n), memory.take(n * n)
        self.b, self.error, self.done = memory.take(n), memory.take(n), memory.take(n)

    cdef void clear(self) noexcept nogil:
        fill(self.n * self.n, 0, self.V)
        fill(self.n * self.n, 0, self.A)
        fill(self.n, 0, self.b)
        fill(self.n, 0, self.error)

    cdef inline double* vector(self, Py_ssize_t k) noexcept nogil:
        return self.V + k * self.n

    cdef inline double pivot(self, Py_ssize_t k) noexcept nogil:
        return self.A[k * self.n + k]

    cdef inline double curvature(self, Py_ssize_t k) noexcept nogil:
        """Along v_k, made positive, and no smaller than its error."""
        return max(fabs(self.pivot(k)), self.error[k])

    cdef inline void set(self, Py_ssize_t j, Py_ssize_t k, double value) noexcept nogil:
        self.A[j * self.n + k] = self.A[k * self.n + j] = value

    cdef void rescale(self, Py_ssize_t k, double factor) noexcept nogil:
        cdef Py_ssize_t j, n = self.n
        multiply(n, factor, self.vector(k), self.vector(k))
        for j in range(n):
            self.A[j * n + k] *= factor
            self.A[k * n + j] *= factor
        self.b[k] *= factor
        self.error[k] = self.error[k] * factor * factor

    cdef void conjugate(self, double least_signal) noexcept nogil:
        """Scale A's diagonal to 1, unless it is under `least_signal` errors, and eliminate.

        A pivot then says what share of its vector's curvature the others do not explain.
        """
        cdef Py_ssize_t k, p
        for k in range(self.n):
            self.done[k] = self.error[k] == 0
            if not self.done[k]:
                self.rescale(k, 1 / sqrt(max(fabs(self.pivot(k)), least_signal * self.error[k])))
        while True:
            p = -1
            for k in range(self.n):
                if not self.done[k] and (p < 0 or fabs(self.pivot(k)) > fabs(self.pivot(p))):
                    p = k
            if p < 0:
                return
            self.done[p] = True
            self.strengthen(p)
            self.eliminate(p)

    cdef void strengthen(self, Py_ssize_t p) noexcept nogil:
        """At a saddle such as x y, the curvature lies between two vectors. Add them."""
        cdef Py_ssize_t j, q = p, n = self.n
        cdef const double* row = self.A + p * n
        for j in range(n):
            if not self.done[j] and fabs(row[j]) > fabs(row[q]):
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

    cdef double minimise(self, double* step) noexcept nogil:
        """Add Newton's step to `step`, and return its gain. The basis must be conjugate."""
        cdef Py_ssize_t k
        cdef double gain = 0, t
        for k in range(self.n):
            if self.error[k] != 0:
                t = -self.b[k] / self.curvature(k)
                add_multiple(self.n, t, self.vector(k), step)
                gain -= t * self.b[k] / 2
        return gain

    cdef double* invert(self) noexcept nogil:
        """Overwrite A with the inverse Hessian, sum_k v_k v_k' / curvature_k, and return it."""
        cdef Py_ssize_t i, k, n = self.n
        cdef double* v
        for k in range(n):
            v = self.vector(k)
            multiply(n, 1 / sqrt(self.curvature(k)) if self.error[k] != 0 else 0, v, v)
        fill(n * n, 0, self.A)
        for k in range(n):
            v = self.vector(k)
            for i in range(n):
                if v[i] != 0:
                    add_multiple(i + 1, v[i], v, self.A + i * n)
        for i in range(n):
            for k in range(i):
                self.A[k * n + i] = self.A[i * n + k]
        return self.A
