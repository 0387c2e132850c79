"""Kernels on vectors of n doubles.

Long vectors go to the BLAS, which picks instructions for the processor at hand. They go in
blocks, which a BLAS does not spread over threads: a sum would then depend on their number.
"""

from libc.math cimport fabs, isfinite, pow, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport daxpy, ddot, idamax

# `Lanes` is WIDTH doubles, on which + and * work lane by lane. It serves loops with a sum, which
# a compiler may not reorder and so cannot vectorise. It rounds alike with and without AVX2.
cdef extern from * nogil:
    """
    #ifdef __GNUC__
    typedef double nmls_lanes __attribute__((vector_size(32), aligned(8), may_alias));
    #define NMLS_WIDTH 4
    #define NMLS_ZEROS ((nmls_lanes) {0, 0, 0, 0})
    #define NMLS_SUM(v) (((v)[0] + (v)[1]) + ((v)[2] + (v)[3]))
    #define NMLS_PAIRS(p, a, b) ((nmls_lanes) {(p)[0], (p)[a], (p)[b], (p)[(a) + (b)]})
    #else
    typedef double nmls_lanes;
    #define NMLS_WIDTH 1
    #define NMLS_ZEROS 0
    #define NMLS_SUM(v) (v)
    #define NMLS_PAIRS(p, a, b) (*(p))
    #endif
    """
    ctypedef double Lanes "nmls_lanes"
    enum: WIDTH "NMLS_WIDTH"
    const Lanes ZEROS "NMLS_ZEROS"
    double sum_of_lanes "NMLS_SUM"(Lanes)
    Lanes pick_pairs "NMLS_PAIRS"(const double* p, Py_ssize_t inside, Py_ssize_t between)
    ctypedef void kernel "NMLS_KERNEL"  # void, and perhaps cloned for AVX2; set in meson.build

cdef enum:
    SHORT = 32  # below this length, a loop costs less than a call
    BLOCK = 1024  # two blocks fit in the first-level cache


cdef inline Lanes* lanes(const double* vector) noexcept nogil:
    return <Lanes*> vector


cdef inline double square(double value) noexcept nogil:
    return value * value


cdef inline double clip(double value, double lower, double upper) noexcept nogil:
    """A tie goes to the limit, so that -0.0 at a lower bound of 0 becomes 0.0."""
    return lower if value <= lower else upper if value >= upper else value


cdef inline double scrambled(Py_ssize_t i, int draw) noexcept nogil:
    """A fixed, irregular number from 0.5 to 1 in size: entry i of a vector in general position."""
    cdef unsigned long long golden = 0x9E3779B97F4A7C15ULL
    cdef unsigned long long bits = (i + 1 + (<unsigned long long> draw << 32)) * golden
    bits = (bits ^ (bits >> 32)) * golden
    cdef double share = <double> (bits >> 40) / (1 << 24) - 0.5
    return share + (0.5 if share >= 0 else -0.5)


cdef inline Py_ssize_t block_count(Py_ssize_t n) noexcept nogil:
    return (n + BLOCK - 1) // BLOCK


cdef inline int block_length(Py_ssize_t n, Py_ssize_t block) noexcept nogil:
    return <int> min(n - block * BLOCK, <Py_ssize_t> BLOCK)


cdef inline void copy(Py_ssize_t n, const double* source, double* target) noexcept nogil:
    memcpy(target, source, n * sizeof(double))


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
    if n >= SHORT:
        add_long_multiple(n, factor, a, target)
        return
    for i in range(n):
        target[i] += factor * a[i]


cdef inline void add_long_multiple(
    Py_ssize_t n, double factor, const double* a, double* target
) noexcept nogil:
    cdef Py_ssize_t i, block
    cdef int count, stride = 1
    for block in range(block_count(n)):
        i, count = block * BLOCK, block_length(n, block)
        daxpy(&count, &factor, <double*> a + i, &stride, target + i, &stride)


cdef inline bint equal(Py_ssize_t n, const double* a, const double* b) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if a[i] != b[i]:
            return False
    return True


cdef inline double dot(Py_ssize_t n, const double* a, const double* b) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    if n >= SHORT:
        return long_dot(n, a, b)
    for i in range(n):
        total += a[i] * b[i]
    return total


cdef inline double long_dot(Py_ssize_t n, const double* a, const double* b) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i, block
    cdef int count, stride = 1
    for block in range(block_count(n)):
        i, count = block * BLOCK, block_length(n, block)
        total += ddot(&count, <double*> a + i, &stride, <double*> b + i, &stride)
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
    cdef double largest = 0
    cdef Py_ssize_t i
    if n >= SHORT:
        return long_max_norm(n, a)
    for i in range(n):
        largest = max(largest, fabs(a[i]))
    return largest


cdef inline double long_max_norm(Py_ssize_t n, const double* a) noexcept nogil:
    cdef double largest = 0
    cdef Py_ssize_t i, block
    cdef int count, stride = 1
    for block in range(block_count(n)):
        i, count = block * BLOCK, block_length(n, block)
        largest = max(largest, fabs(a[i + idamax(&count, <double*> a + i, &stride) - 1]))
    return largest


cdef inline bint is_safe_sum_of_squares(double total) noexcept nogil:
    """Whether neither overflow nor underflow can have spoilt it."""
    return 1e-290 < total < 1e290


cdef inline double norm(Py_ssize_t n, const double* a, double order) noexcept nogil:
    """The norm that numpy.linalg.norm gives for this order, without overflow."""
    cdef double total = 0, unit
    cdef Py_ssize_t i
    if order == 2:
        total = dot(n, a, a)
        if is_safe_sum_of_squares(total):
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
