"""The factors U'DU of a symmetric matrix, from the matrix itself or from the rows of its root."""

# uses: memory, budget

cimport cython
from libc.math cimport INFINITY, sqrt

from scipy_nmls._core.base.vectors cimport add_multiple, copy, dot, fill, square

# A pivot below this share of its diagonal entry is the rounding of the elimination.
cdef double LOST_PIVOT = 1e-13


@cython.final
cdef class Triangular:
    """U is upper triangular, with ones on its diagonal that are not stored.

    A solve leaves a variable at 0 if its pivot is 0 or infinite.
    """

    cdef Py_ssize_t n
    cdef Budget budget
    cdef double* U
    cdef double* pivots  # D
    cdef double* inverses  # of the pivots, with 0 for 0
    cdef double* work

    def __init__(self, Py_ssize_t n, Budget budget, Workspace memory):
        self.n, self.budget, self.U = n, budget, memory.take(n * n)
        self.pivots, self.inverses, self.work = memory.take(n), memory.take(n), memory.take(n)

    cdef double decompose(self) except? -1 nogil:
        """The matrix that is in U, by Cholesky's method.

        Return the least share of a diagonal entry that is left in its pivot. It is negative or
        NaN if the matrix is not positive semidefinite.
        """
        cdef Py_ssize_t i, j, n = self.n
        cdef double* row
        cdef double least = 1, share, inverse, factor
        cdef bint is_kept
        for i in range(n):
            self.work[i] = self.U[i * n + i]
        for i in range(n):
            row = self.U + i * n
            share = row[i] / self.work[i] if 0 < self.work[i] < INFINITY else self.work[i]
            is_kept = row[i] > LOST_PIVOT * self.work[i] or row[i] == INFINITY
            least = least if share >= least or least != least else share
            self.pivots[i] = row[i] if is_kept else 0
            self.inverses[i] = inverse = 1 / row[i] if is_kept else 0
            for j in range(i + 1, n):
                factor = row[j] * inverse
                add_multiple(n - j, -factor, row + j, self.U + j * n + j)
                row[j] = factor
            self.budget.count_work(n * n)
        return least

    cdef void start(self, const double* diagonal) noexcept nogil:
        """With this diagonal matrix, or with 0 for NULL."""
        fill(self.n * self.n, 0, self.U)
        fill(self.n, 0, self.pivots)
        if diagonal != NULL:
            copy(self.n, diagonal, self.pivots)

    cdef int add_row(self, double weight, double* row) except -1 nogil:
        """Add weight row row', and spoil the row. That does not square the condition number.

        These are Givens's rotations without square roots (Gentleman, J. Inst. Math. Appl. 12).
        """
        cdef Py_ssize_t i, j, n = self.n
        cdef double* upper
        cdef double first, pivot, kept, taken, entry
        for i in range(n):
            first, upper = row[i], self.U + i * n
            pivot = self.pivots[i] + weight * first * first
            if first == 0 or pivot == 0 or self.pivots[i] == INFINITY:
                continue
            kept, taken = self.pivots[i] / pivot, weight * first / pivot
            self.pivots[i], weight = pivot, weight * kept
            for j in range(i + 1, n):
                entry = row[j]
                row[j] = entry - first * upper[j]
                upper[j] = kept * upper[j] + taken * entry
        return self.budget.count_work(n * n)

    cdef int add_factors(self, Triangular other) except -1 nogil:
        """Add the other's matrix, and get ready for solves."""
        cdef Py_ssize_t i
        for i in range(self.n):
            copy(self.n, other.U + i * self.n, self.work)
            self.work[i] = 1
            self.add_row(other.pivots[i], self.work)
        for i in range(self.n):
            self.inverses[i] = 1 / self.pivots[i] if self.pivots[i] > 0 else 0
        return 0

    cdef void solve(self, double* v) noexcept nogil:
        """v = (U'DU)^-1 v."""
        cdef Py_ssize_t i, j, n = self.n
        cdef const double* U = self.U
        cdef double entry
        for i in range(n):
            entry = v[i]
            for j in range(i):
                entry -= U[j * n + i] * self.work[j]
            self.work[i], v[i] = entry, entry * self.inverses[i]
        self.substitute_back(v)

    cdef void solve_root(self, double* v) noexcept nogil:
        """v = (D^1/2 U)^-1 v."""
        cdef Py_ssize_t i
        for i in range(self.n):
            v[i] *= sqrt(self.inverses[i])
        self.substitute_back(v)

    cdef inline void substitute_back(self, double* v) noexcept nogil:
        cdef Py_ssize_t i, n = self.n
        for i in reversed(range(n)):
            v[i] -= dot(n - i - 1, self.U + i * n + i + 1, v + i + 1)

    cdef double curvature(self, const double* v) noexcept nogil:
        """v'U'DUv."""
        cdef Py_ssize_t i, n = self.n
        cdef double total = 0
        for i in range(n):
            total += self.pivots[i] * square(
                v[i] + dot(n - i - 1, self.U + i * n + i + 1, v + i + 1)
            )
        return total

    cdef void invert(self, double* H) noexcept nogil:
        """From the last row up, since U H is lower triangular with the diagonal D^-1."""
        cdef Py_ssize_t i, j, n = self.n
        cdef const double* upper
        for i in reversed(range(n)):
            upper = self.U + i * n + i + 1
            for j in range(i + 1, n):
                H[i * n + j] = H[j * n + i] = -dot(n - i - 1, upper, H + j * n + i + 1)
            H[i * n + i] = self.inverses[i] - dot(n - i - 1, upper, H + i * n + i + 1)
