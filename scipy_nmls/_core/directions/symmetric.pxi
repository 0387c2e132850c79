"""A symmetric matrix H for BFGS, whose update and next product share one pass over memory."""

# uses: memory

cimport cython

from scipy_nmls._core.base.vectors cimport (
    WIDTH,
    ZEROS,
    Lanes,
    fill,
    kernel,
    lanes,
    multiply,
    sum_of_lanes,
)

# Up to this size the whole square is kept. Beyond it, half the memory is worth a harder loop.
cdef Py_ssize_t LARGEST_SQUARE = 128


cdef kernel update_square(
    Py_ssize_t n, double* H, const double* a, const double* b, const double* v, double* target
) noexcept nogil:
    """H += a b' + b a', and then target = H v. H is stored in panels of WIDTH columns."""
    cdef Lanes a_j, b_j, updated, total
    cdef Lanes* h = lanes(H)
    cdef Py_ssize_t i, j
    for j in range((n + WIDTH - 1) // WIDTH):
        a_j, b_j, total = lanes(a)[j], lanes(b)[j], ZEROS
        for i in range(n):
            updated = h[i] + (a[i] * b_j + b[i] * a_j)
            total += updated * v[i]
            h[i] = updated
        lanes(target)[j] = total
        h += n


cdef kernel update_triangle(
    Py_ssize_t n, double* H, const double* a, const double* b, const double* v, double* target
) noexcept nogil:
    """The same for the lower triangle of an n x n array, two rows at a time."""
    cdef Lanes a_j, b_j, v_j, upper, lower, upper_sum, lower_sum
    cdef double a_i, b_i, v_i, a_next, b_next, v_next
    cdef Py_ssize_t i, j, done
    cdef double* row
    if n % 2:
        target[0] = finish_row(0, 0, H, a, b, v, target)
    for i in range(n % 2, n, 2):
        row, done, upper_sum, lower_sum = H + i * n, i - i % WIDTH, ZEROS, ZEROS
        a_i, b_i, v_i, a_next, b_next, v_next = a[i], b[i], v[i], a[i + 1], b[i + 1], v[i + 1]
        for j in range(i // WIDTH):
            a_j, b_j, v_j = lanes(a)[j], lanes(b)[j], lanes(v)[j]
            upper = lanes(row)[j] + (a_i * b_j + b_i * a_j)
            lower = lanes(row + n)[j] + (a_next * b_j + b_next * a_j)
            lanes(row)[j], lanes(row + n)[j] = upper, lower
            lanes(target)[j] += upper * v_i + lower * v_next
            upper_sum += upper * v_j
            lower_sum += lower * v_j
        target[i] = finish_row(i, done, row, a, b, v, target) + sum_of_lanes(upper_sum)
        target[i + 1] = finish_row(i + 1, done, row + n, a, b, v, target) + sum_of_lanes(lower_sum)


cdef inline double finish_row(
    Py_ssize_t i, Py_ssize_t first, double* row,
    const double* a, const double* b, const double* v, double* target,
) noexcept nogil:
    """Update row i from this column to the diagonal. Return that part of its product with v."""
    cdef Py_ssize_t j
    cdef double total = 0
    for j in range(first, i + 1):
        row[j] += a[i] * b[j] + b[i] * a[j]
        total += row[j] * v[j]
        if j < i:
            target[j] += row[j] * v[i]
    return total


@cython.final
cdef class Symmetric:
    """A large H lies in the lower triangle of `array`, which is n x n. A small one does not use it.

    A vector for `add`, or that takes a product, must come from `take_vector`.
    """

    cdef Py_ssize_t n, padded
    cdef bint is_square
    cdef double* H
    cdef double* a  # H lacks the term a b' + b a' until its next product
    cdef double* b
    cdef double* zeros
    cdef double* unwanted  # a product

    def __init__(self, Py_ssize_t n, array, Workspace memory):
        self.n, self.padded = n, (n + WIDTH - 1) // WIDTH * WIDTH
        self.is_square = n <= LARGEST_SQUARE
        self.H = memory.take(self.padded * n) if self.is_square else data_of(array, n * n)
        self.a = self.b = self.zeros = self.take_vector(memory)
        self.unwanted = self.take_vector(memory)

    cdef double* take_vector(self, Workspace memory) except NULL:
        return memory.take_zeros(self.padded)

    cdef inline void add(self, double* a, double* b) noexcept nogil:
        """H += a b' + b a'. They must stay as they are until the next product or `settle`."""
        self.settle()
        self.a, self.b = a, b

    cdef inline void transform(self, const double* v, double* target) noexcept nogil:
        """target = H v."""
        if self.is_square:
            update_square(self.n, self.H, self.a, self.b, v, target)
        else:
            update_triangle(self.n, self.H, self.a, self.b, v, target)
        self.a = self.b = self.zeros

    cdef inline void settle(self) noexcept nogil:
        if self.a != self.zeros:
            self.transform(self.zeros, self.unwanted)

    cdef inline double* entry(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t lane = <size_t> j % WIDTH
        if self.is_square:
            return self.H + (j - lane) * self.n + i * WIDTH + lane
        return self.H + max(i, j) * self.n + min(i, j)

    cdef inline double get(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        return self.entry(i, j)[0] + (self.a[i] * self.b[j] + self.b[i] * self.a[j])

    cdef inline void set(self, Py_ssize_t i, Py_ssize_t j, double value) noexcept nogil:
        self.settle()
        self.entry(i, j)[0] = self.entry(j, i)[0] = value

    cdef void clear(self) noexcept nogil:
        cdef Py_ssize_t i
        self.a = self.b = self.zeros
        if self.is_square:
            fill(self.padded * self.n, 0, self.H)
        else:
            for i in range(self.n):
                fill(i + 1, 0, self.H + i * self.n)

    cdef void scale_by(self, double factor) noexcept nogil:
        cdef Py_ssize_t i
        self.settle()
        if self.is_square:
            multiply(self.padded * self.n, factor, self.H, self.H)
        else:
            for i in range(self.n):
                multiply(i + 1, factor, self.H + i * self.n, self.H + i * self.n)
