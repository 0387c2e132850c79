"""The two-loop recursion for vectors that are too long for the cache.

Each loop needs the product of d with one vector after another, and changes d in between. Given
the products s_i'y_j of the pairs, all of those follow from the products with d as the loop finds
it. So d is swept three times, and not twice for each pair.
"""

# uses: memory, budget, point, box, lbfgs

cimport cython

from scipy_nmls._core.base.vectors cimport (
    WIDTH,
    Lanes,
    add_multiple,
    dot,
    fill,
    kernel,
    lanes,
    multiply,
    sum_of_lanes,
)

cdef enum:
    PIECE = 256  # doubles of each vector; ten pieces stay in the first-level cache
    GROUP = 4  # `Lanes` that are in registers at once


cdef struct Pieces:
    # The same elements of several vectors. Reading them side by side hides the memory's latency.
    const double** vectors
    Py_ssize_t count, first, length


cdef kernel add_products(Pieces pieces, const double* v, Lanes* sums) noexcept nogil:
    """Add the product of piece k with the same elements of v to the lanes of sums[k]."""
    cdef Py_ssize_t i = pieces.first, end = i + pieces.length, k
    cdef const Lanes* p
    cdef Lanes v0, v1, v2, v3
    while i + GROUP * WIDTH <= end:
        p = lanes(v + i)
        v0, v1, v2, v3 = p[0], p[1], p[2], p[3]
        for k in range(pieces.count):
            p = lanes(pieces.vectors[k] + i)
            sums[k] += (p[0] * v0 + p[1] * v1) + (p[2] * v2 + p[3] * v3)
        i += GROUP * WIDTH
    for k in range(pieces.count if i < end else 0):
        (<double*> (sums + k))[0] += dot(end - i, pieces.vectors[k] + i, v + i)


cdef kernel add_combination(Pieces pieces, const double* weights, double* v) noexcept nogil:
    """Add weights[k] times piece k to the same elements of v."""
    cdef Py_ssize_t i = pieces.first, end = i + pieces.length, k
    cdef Lanes* p
    cdef Lanes v0, v1, v2, v3
    while i + GROUP * WIDTH <= end:
        p = lanes(v + i)
        v0, v1, v2, v3 = p[0], p[1], p[2], p[3]
        for k in range(pieces.count):
            p = lanes(pieces.vectors[k] + i)
            v0, v1 = v0 + p[0] * weights[k], v1 + p[1] * weights[k]
            v2, v3 = v2 + p[2] * weights[k], v3 + p[3] * weights[k]
        p = lanes(v + i)
        p[0], p[1], p[2], p[3] = v0, v1, v2, v3
        i += GROUP * WIDTH
    for k in range(pieces.count if i < end else 0):
        add_multiple(end - i, weights[k], pieces.vectors[k] + i, v + i)


@cython.final
cdef class BlockedBFGS(LimitedBFGS):
    """While a bound is binding it uses the plain recursion, since the products are over all n.

    Its own arrays go by a pair's age, except for the rows and columns of SY.
    """

    cdef double* SY  # row j holds s_i'y_j for each older pair i; both are slots of the ring
    cdef Py_ssize_t fresh  # the newest pairs, whose rows are not yet filled in
    cdef const double** s
    cdef const double** y
    cdef double* weights  # of each s in d
    cdef Lanes* sums
    cdef Lanes* newest_sums

    def __init__(self, Box box, Budget budget, Workspace memory, settings):
        LimitedBFGS.__init__(self, box, budget, memory, settings)
        cdef Py_ssize_t m = self.capacity
        self.SY, self.weights = memory.take(m * m), memory.take(m)
        self.s, self.y = <const double**> memory.take(m), <const double**> memory.take(m)
        self.sums = lanes(memory.take(2 * m * WIDTH))
        self.newest_sums = self.sums + m

    cdef void reset(self, double scale) noexcept nogil:
        LimitedBFGS.reset(self, scale)
        self.fresh = self.count

    cdef int update(self, const Point* old, const Point* new) except -1 nogil:
        cdef Py_ssize_t kept = min(self.count, self.capacity - 1)
        LimitedBFGS.update(self, old, new)
        self.fresh = min(self.fresh + self.count - kept, self.count)
        return 0

    cdef bint apply(self, const Point* point, double* d) except -1 nogil:
        cdef Py_ssize_t i, j, m = self.count
        cdef double total
        if self.box.bounded:
            self.mark_free(point)
        if not self.all_free:
            self.recurse(point, d)
            return True
        self.multiply_by_S(point.g)
        for i in reversed(range(m)):
            total = sum_of_lanes(self.sums[i])
            for j in range(i + 1, m):
                total -= self.alpha[j] * self.product(i, j)[0]
            self.alpha[i] = self.rho[self.slot(i)] * total
        self.add_Y_and_scale(point.g, d)
        for j in range(m):
            total = sum_of_lanes(self.sums[j])
            for i in range(j):
                total += self.weights[i] * self.product(i, j)[0]
            self.weights[j] = -self.alpha[j] - self.rho[self.slot(j)] * total
        add_combination(Pieces(self.s, m, 0, self.n), self.weights, d)
        return True

    cdef inline double* product(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        """s_i'y_j, for ages i < j."""
        return self.SY + self.slot(j) * self.capacity + self.slot(i)

    cdef void multiply_by_S(self, const double* g) noexcept nogil:
        """sums = S g. The newest pair's products are taken while S is at hand."""
        cdef Py_ssize_t i, j, first = 0, n = self.n, m = self.count
        for j in range(m):
            self.s[j], self.y[j] = self.S + self.slot(j) * n, self.Y + self.slot(j) * n
            for i in range(j if m - self.fresh <= j < m - 1 else 0):
                self.product(i, j)[0] = dot(n, self.s[i], self.y[j])
        fill(2 * self.capacity * WIDTH, 0, <double*> self.sums)
        while first < n:
            add_products(self.pieces(self.s, m, first), g, self.sums)
            if self.fresh:
                add_products(self.pieces(self.s, m - 1, first), self.y[m - 1], self.newest_sums)
            first += PIECE
        for i in range(m - 1 if self.fresh else 0):
            self.product(i, m - 1)[0] = sum_of_lanes(self.newest_sums[i])
        self.fresh = 0

    cdef void add_Y_and_scale(self, const double* g, double* d) noexcept nogil:
        """d = -H0 (g - Y' alpha), and then sums = Y d."""
        cdef Py_ssize_t first = 0
        cdef Pieces pieces
        fill(self.capacity * WIDTH, 0, <double*> self.sums)
        while first < self.n:
            pieces = self.pieces(self.y, self.count, first)
            multiply(pieces.length, -1, g + first, d + first)
            add_combination(pieces, self.alpha, d)
            self.apply_H0(first, pieces.length, d)
            add_products(pieces, d, self.sums)
            first += PIECE

    cdef inline Pieces pieces(
        self, const double** vectors, Py_ssize_t count, Py_ssize_t first
    ) noexcept nogil:
        return Pieces(vectors, count, first, min(<Py_ssize_t> PIECE, self.n - first))
