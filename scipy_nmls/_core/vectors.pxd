"""Points, and kernels on vectors of n doubles.

Sums run in four fixed lanes. A compiler may not reorder a floating-point sum, so a
single accumulator would keep it from vectorising; fixed lanes also give the same
bits on any number of threads, which a BLAS does not promise.
"""

from libc.math cimport fabs, isfinite, pow, sqrt
from libc.string cimport memcpy


cdef struct Point:
    double* x
    double* g
    double f  # NaN wherever the objective is not finite
    double gnorm  # of the projected gradient; set once the point is an iterate
    bint has_gradient


cdef inline double square(double value) noexcept nogil:
    return value * value


cdef inline double clip(double value, double lower, double upper) noexcept nogil:
    return lower if value < lower else upper if value > upper else value


cdef inline void copy(Py_ssize_t n, const double* source, double* target) noexcept nogil:
    memcpy(target, source, n * sizeof(double))


cdef inline void copy_point(Py_ssize_t n, const Point* source, Point* target) noexcept nogil:
    copy(n, source.x, target.x)
    copy(n, source.g, target.g)
    target.f = source.f
    target.gnorm = source.gnorm
    target.has_gradient = source.has_gradient


cdef inline void fill(Py_ssize_t n, double value, double* target) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        target[i] = value


cdef inline void subtract(
    Py_ssize_t n, const double* a, const double* b, double* target
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        target[i] = a[i] - b[i]


cdef inline void multiply(
    Py_ssize_t n, double factor, const double* a, double* target
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        target[i] = factor * a[i]


cdef inline void add_multiple(
    Py_ssize_t n, double factor, const double* a, double* target
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        target[i] += factor * a[i]


cdef inline bint equal(Py_ssize_t n, const double* a, const double* b) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if a[i] != b[i]:
            return False
    return True


cdef inline double dot(Py_ssize_t n, const double* a, const double* b) noexcept nogil:
    cdef double lanes[4]
    cdef Py_ssize_t i, j, blocks = n // 4
    fill(4, 0, lanes)
    for i in range(blocks):
        for j in range(4):
            lanes[j] += a[4 * i + j] * b[4 * i + j]
    cdef double total = (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
    for i in range(4 * blocks, n):
        total += a[i] * b[i]
    return total


cdef inline bint all_finite(Py_ssize_t n, const double* a) noexcept nogil:
    cdef Py_ssize_t i
    if isfinite(dot(n, a, a)):
        return True
    for i in range(n):
        if not isfinite(a[i]):
            return False
    return True


cdef inline double max_norm(Py_ssize_t n, const double* a) noexcept nogil:
    cdef double even = 0, odd = fabs(a[n - 1])
    cdef Py_ssize_t i
    for i in range(n // 2):
        even = max(even, fabs(a[2 * i]))
        odd = max(odd, fabs(a[2 * i + 1]))
    return max(even, odd)


cdef inline double norm(Py_ssize_t n, const double* a, double order) noexcept nogil:
    """The norm that numpy.linalg.norm gives for this order, without overflow."""
    cdef double total = 0, unit
    cdef Py_ssize_t i
    if order == 2:
        total = dot(n, a, a)
        if 1e-290 < total < 1e290:
            return sqrt(total)
    unit = max_norm(n, a)
    if order < 0:
        for i in range(n):
            unit = min(unit, fabs(a[i]))
    if unit == 0 or not isfinite(order):
        return unit
    total = 0
    for i in range(n):
        total += pow(fabs(a[i]) / unit, order)
    return unit * pow(total, 1 / order)
