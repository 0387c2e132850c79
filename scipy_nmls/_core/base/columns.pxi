"""Kernels on a tall matrix that is stored column by column."""

from scipy_nmls._core.base.vectors cimport WIDTH, ZEROS, Lanes, kernel, lanes, sum_of_lanes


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
