"""Kernels on a tall matrix that is stored column by column."""

from scipy_nmls._core.base.vectors cimport (
    WIDTH,
    ZEROS,
    Lanes,
    kernel,
    lanes,
    pick_pairs,
    sum_of_lanes,
)

cdef enum:
    CORNER = 4  # columns whose products with each other fit in the registers


cdef struct Tall:
    const double* entries
    Py_ssize_t rows, columns
    Py_ssize_t stride  # from one column to the next


cdef kernel add_column_products(Tall a, const double* v, double* target) noexcept nogil:
    """target += a'v. Four sums run side by side, or each addition would wait for the last."""
    cdef Py_ssize_t i, j, k = 0, whole = a.rows // WIDTH
    cdef const double* c[4]
    cdef Lanes sums[4]
    cdef Lanes s0, s1, s2, s3, v_i
    while k < a.columns:
        for j in range(4):
            c[j] = a.entries + min(k + j, a.columns - 1) * a.stride
        s0 = s1 = s2 = s3 = ZEROS
        for i in range(whole):
            v_i = lanes(v)[i]
            s0, s1 = s0 + lanes(c[0])[i] * v_i, s1 + lanes(c[1])[i] * v_i
            s2, s3 = s2 + lanes(c[2])[i] * v_i, s3 + lanes(c[3])[i] * v_i
        sums[0], sums[1], sums[2], sums[3] = s0, s1, s2, s3
        for j in range(min(4, a.columns - k)):
            target[k + j] += sum_of_lanes(sums[j])
            for i in range(whole * WIDTH, a.rows):
                target[k + j] += c[j][i] * v[i]
        k += 4


cdef kernel survey_columns(Tall a, const double* v, double* av, double* corners) noexcept nogil:
    """av = a'v. In the same pass, row k of the corners gets that of its diagonal block of a'a."""
    cdef Py_ssize_t i, j, other, k = 0, whole = a.rows // WIDTH
    cdef const double* c[CORNER]
    cdef double products[CORNER]
    cdef double* corner
    cdef Lanes c0, c1, c2, c3, v_i, v0, v1, v2, v3, s00, s10, s11, s20, s21, s22, s30, s31, s32, s33
    while k < a.columns:
        for j in range(CORNER):
            c[j] = a.entries + min(k + j, a.columns - 1) * a.stride
        v0 = v1 = v2 = v3 = s00 = s10 = s11 = s20 = s21 = s22 = s30 = s31 = s32 = s33 = ZEROS
        for i in range(whole):
            c0, c1, c2, c3 = lanes(c[0])[i], lanes(c[1])[i], lanes(c[2])[i], lanes(c[3])[i]
            v_i = lanes(v)[i]
            v0, v1, v2, v3 = v0 + c0 * v_i, v1 + c1 * v_i, v2 + c2 * v_i, v3 + c3 * v_i
            s00, s10, s11 = s00 + c0 * c0, s10 + c1 * c0, s11 + c1 * c1
            s20, s21, s22 = s20 + c2 * c0, s21 + c2 * c1, s22 + c2 * c2
            s30, s31, s32, s33 = s30 + c3 * c0, s31 + c3 * c1, s32 + c3 * c2, s33 + c3 * c3
        corner = corners + CORNER * k
        products[0], products[1] = sum_of_lanes(v0), sum_of_lanes(v1)
        products[2], products[3] = sum_of_lanes(v2), sum_of_lanes(v3)
        corner[0], corner[4], corner[5] = sum_of_lanes(s00), sum_of_lanes(s10), sum_of_lanes(s11)
        corner[8], corner[9], corner[10] = sum_of_lanes(s20), sum_of_lanes(s21), sum_of_lanes(s22)
        corner[12], corner[13] = sum_of_lanes(s30), sum_of_lanes(s31)
        corner[14], corner[15] = sum_of_lanes(s32), sum_of_lanes(s33)
        for i in range(whole * WIDTH, a.rows):
            for j in range(CORNER):
                products[j] += c[j][i] * v[i]
                for other in range(j + 1):
                    corner[CORNER * j + other] += c[j][i] * c[other][i]
        for j in range(CORNER):
            av[min(k + j, a.columns - 1)] = products[j]
        k += CORNER


cdef kernel gather_column(
    Py_ssize_t m, const double* source, Py_ssize_t inside, Py_ssize_t between, double* target
) noexcept nogil:
    """From entries that lie in pairs, with these strides inside a pair and between two."""
    cdef Py_ssize_t i, whole = m // WIDTH if WIDTH > 1 else 0
    for i in range(whole):
        lanes(target)[i] = pick_pairs(source + 2 * i * between, inside, between)
    for i in range(whole * WIDTH, m):
        target[i] = source[i // 2 * between + i % 2 * inside]


cdef kernel copy_and_square(
    Py_ssize_t m, const double* v, double* target, double* squares
) noexcept nogil:
    """target = v, and squares = v'v."""
    cdef Py_ssize_t i, whole = m // (2 * WIDTH)
    cdef Lanes a, b, even = ZEROS, odd = ZEROS
    for i in range(whole):
        a, b = lanes(v)[2 * i], lanes(v)[2 * i + 1]
        lanes(target)[2 * i], lanes(target)[2 * i + 1] = a, b
        even, odd = even + a * a, odd + b * b
    squares[0] = sum_of_lanes(even + odd)
    for i in range(2 * WIDTH * whole, m):
        target[i] = v[i]
        squares[0] += v[i] * v[i]


cdef kernel subtract_and_square(
    Py_ssize_t m, const double* u, const double* v, double* target, double* squares
) noexcept nogil:
    """target = u - v, and squares = target'target."""
    cdef Py_ssize_t i, whole = m // WIDTH
    cdef Lanes change, total = ZEROS
    for i in range(whole):
        lanes(target)[i] = change = lanes(u)[i] - lanes(v)[i]
        total += change * change
    squares[0] = sum_of_lanes(total)
    for i in range(WIDTH * whole, m):
        target[i] = u[i] - v[i]
        squares[0] += target[i] * target[i]


cdef kernel add_columns(Tall a, const double* v, double* target) noexcept nogil:
    """target += a v."""
    cdef Py_ssize_t i, k
    cdef const double* column
    cdef double factor
    for k in range(a.columns):
        column, factor = a.entries + k * a.stride, v[k]
        for i in range(a.rows):
            target[i] += factor * column[i]


cdef kernel weigh_entries(
    Py_ssize_t m, const double* weights, const double* v, double* target
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        target[i] = weights[i] * v[i]


cdef kernel combine_entries(
    Py_ssize_t m, double a, const double* u, double b, const double* v, double* target
) noexcept nogil:
    """target = a u + b v."""
    cdef Py_ssize_t i
    for i in range(m):
        target[i] = a * u[i] + b * v[i]
