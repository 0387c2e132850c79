"""The limited-memory BFGS direction, by the two-loop recursion."""

# uses: memory, budget, point, box, direction

from libc.math cimport NAN, fabs, isfinite

from scipy_nmls._core.base.vectors cimport (
    BLOCK,
    WIDTH,
    ZEROS,
    Lanes,
    add_multiple,
    block_count,
    block_length,
    dot,
    fill,
    kernel,
    lanes,
    multiply,
    subtract,
)

# Ten pairs of up to this length nearly fit in the cache. Longer ones go to `BlockedBFGS`.
cdef Py_ssize_t LONGEST_UNBLOCKED = 4096


cdef kernel add_multiple_and_dot(
    Py_ssize_t n, double factor, const double* a, double* target, const double* b, double* product
) noexcept nogil:
    """target += factor a, and then product = b'target, in one pass."""
    cdef Lanes first, second, first_sum = ZEROS, second_sum = ZEROS
    cdef double total = 0
    cdef Py_ssize_t i = 0, j
    while i + 2 * WIDTH <= n:
        first = lanes(target + i)[0] + factor * lanes(a + i)[0]
        second = lanes(target + i)[1] + factor * lanes(a + i)[1]
        first_sum += first * lanes(b + i)[0]
        second_sum += second * lanes(b + i)[1]
        lanes(target + i)[0], lanes(target + i)[1] = first, second
        i += 2 * WIDTH
    while i < n:
        target[i] += factor * a[i]
        total += target[i] * b[i]
        i += 1
    first_sum += second_sum
    for j in range(WIDTH):
        total += (<double*> &first_sum)[j]
    product[0] = total


cdef kernel store_differences(
    Py_ssize_t first, Py_ssize_t end, const Point* old, const Point* new, double* s, double* y
) noexcept nogil:
    subtract(end - first, new.x + first, old.x + first, s + first)
    subtract(end - first, new.g + first, old.g + first, y + first)


cdef double store_pair(
    Py_ssize_t n, const Point* old, const Point* new, double* s, double* y, double* yy
) noexcept nogil:
    """Write s, y and y'y, and return s'y, taking each block's products while it is in the cache."""
    cdef double total = 0
    cdef Py_ssize_t block, first, count
    yy[0] = 0
    for block in range(block_count(n)):
        first, count = block * BLOCK, block_length(n, block)
        store_differences(first, first + count, old, new, s, y)
        total += dot(count, s + first, y + first)
        yy[0] += dot(count, y + first, y + first)
    return total


cdef class LimitedBFGS(Direction):
    """The last `maxcor` pairs (s, y), in a ring. Bounds restrict them to the free variables."""

    cdef object S_array, Y_array
    cdef double* S
    cdef double* Y
    cdef double* rho  # 1 / s'y over the free variables, or 0 for a pair to skip
    cdef double* alpha
    cdef double* free  # 1 or 0 for each variable; NULL without bounds
    cdef bint all_free
    cdef Py_ssize_t capacity, count, oldest

    def __init__(self, Box box, Budget budget, Workspace memory, settings):
        Direction.__init__(self, box, budget, memory, settings)
        self.capacity = settings.maxcor
        self.S_array = new_matrix(self.capacity, self.n)
        self.Y_array = new_matrix(self.capacity, self.n)
        self.S = data_of(self.S_array, self.capacity * self.n)
        self.Y = data_of(self.Y_array, self.capacity * self.n)
        self.rho, self.alpha = memory.take(self.capacity), memory.take(self.capacity)
        self.all_free = True
        if box.bounded:
            self.free = memory.take(self.n)
            fill(self.n, 1, self.free)

    cdef void reset(self, double scale) noexcept nogil:
        Direction.reset(self, scale)
        self.count = self.oldest = 0
        if self.hess_inv0 is not None and not self.scaled:
            self.load_initial_pairs()

    cdef void load_initial_pairs(self) noexcept with gil:
        cdef Py_ssize_t k
        S, Y = self.hess_inv0
        self.count = min(len(S), self.capacity)
        self.S_array[:self.count] = S[len(S) - self.count:]
        self.Y_array[:self.count] = Y[len(Y) - self.count:]
        for k in range(self.count):
            self.compute_rho(k)

    cdef inline Py_ssize_t slot(self, Py_ssize_t age) noexcept nogil:
        """The row of the pair that came `age` updates after the oldest."""
        age += self.oldest
        return age if age < self.capacity else age - self.capacity

    cdef int update(self, const Point* old, const Point* new) except -1 nogil:
        cdef Py_ssize_t n = self.n, k = self.slot(self.count)
        if self.count == self.capacity:  # the oldest pair goes even if the new one is no use
            self.oldest = self.slot(1)
            self.count -= 1
        cdef double yy, sy = store_pair(n, old, new, self.S + k * n, self.Y + k * n, &yy)
        if not (sy > 0 and isfinite(sy) and isfinite(1 / sy)):
            return 0
        self.rho[k] = 1 / sy
        self.count += 1
        # This y'y sums in another order, so shorter runs keep their iterates without it.
        if self.box.bounded and not (new.interior and n > LONGEST_UNBLOCKED):
            yy = NAN
        self.fit_scale(self.S + k * n, self.Y + k * n, sy, yy)
        self.scaled, self.is_initial = True, False
        return 0

    cdef bint apply(self, const Point* point, double* d) except -1 nogil:
        if self.box.bounded:
            self.mark_free(point)
        self.recurse(point, d)
        return True

    cdef inline void recurse(self, const Point* point, double* d) noexcept nogil:
        cdef Py_ssize_t age, k, n = self.n
        # Each d += factor * pending is put off until the next product with d, to share its pass.
        cdef double factor = -1
        cdef const double* pending = point.g
        fill(n, 0, d)
        for age in reversed(range(self.count)):
            k = self.slot(age)
            if self.rho[k] > 0:
                self.alpha[k] = self.rho[k] * self.add_and_dot(factor, pending, d, self.S + k * n)
                factor, pending = -self.alpha[k], self.Y + k * n
        self.add(factor, pending, d)
        self.apply_H0(0, n, d)
        factor = 0
        for age in range(self.count):
            k = self.slot(age)
            if self.rho[k] > 0:
                factor = self.rho[k] * self.add_and_dot(factor, pending, d, self.Y + k * n)
                factor, pending = self.alpha[k] - factor, self.S + k * n
        self.add(factor, pending, d)

    cdef inline void apply_H0(self, Py_ssize_t first, Py_ssize_t length, double* d) noexcept nogil:
        """To these elements of d."""
        cdef Py_ssize_t i
        if self.units == NULL:
            multiply(length, self.scale, d + first, d + first)
        else:
            for i in range(first, first + length):
                d[i] *= self.diagonal(i)

    cdef inline void add(self, double factor, const double* a, double* d) noexcept nogil:
        """d += factor a on the free variables."""
        cdef Py_ssize_t i
        if self.all_free:
            add_multiple(self.n, factor, a, d)
        else:
            for i in range(self.n):
                d[i] += factor * (self.free[i] * a[i])

    cdef inline double add_and_dot(
        self, double factor, const double* a, double* d, const double* b
    ) noexcept nogil:
        cdef double product
        if self.all_free:
            add_multiple_and_dot(self.n, factor, a, d, b, &product)
            return product
        self.add(factor, a, d)
        return dot(self.n, b, d)

    cdef void mark_free(self, const Point* point) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef bint free, changed = False
        if self.all_free and point.interior:
            return
        self.all_free = True
        for i in range(self.n):
            free = not self.box.is_binding(i, point)
            changed |= self.free[i] != free
            self.all_free &= free
            self.free[i] = free
        if changed:
            for k in range(self.count):
                self.compute_rho(self.slot(k))

    cdef void compute_rho(self, Py_ssize_t k) noexcept nogil:
        cdef const double* s = self.S + k * self.n
        cdef const double* y = self.Y + k * self.n
        cdef double total = 0, whole = dot(self.n, s, y)
        cdef Py_ssize_t i
        if self.all_free:
            total = whole
        else:
            for i in range(self.n):
                total += self.free[i] * s[i] * y[i]
        self.rho[k] = 1 / total if total > 1e-8 * fabs(whole) else 0

    cdef object export(self, bint up_to_date):
        """There is no room for a saved copy, so pairs from another basin are left out."""
        if not up_to_date:
            return None
        cdef Py_ssize_t k, end = self.capacity if self.oldest else 0
        # Three reversals turn the ring in place until the oldest pair is first.
        self.reverse(0, self.oldest)
        self.reverse(self.oldest, end)
        self.reverse(0, end)
        for k in range(self.count):
            self.rho[k] = 1 / dot(self.n, self.S + k * self.n, self.Y + k * self.n)
        rho = new_array(self.count, self.rho)
        if self.count == self.capacity:
            return self.S_array, self.Y_array, rho
        return self.S_array[:self.count], self.Y_array[:self.count], rho

    cdef void reverse(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        cdef Py_ssize_t i, k, a, b, n = self.n
        for k in range((end - first) // 2):
            a, b = (first + k) * n, (end - 1 - k) * n
            for i in range(n):
                self.S[a + i], self.S[b + i] = self.S[b + i], self.S[a + i]
                self.Y[a + i], self.Y[b + i] = self.Y[b + i], self.Y[a + i]
