"""Random numbers without the GIL, from a generator that belongs to one run."""

cimport cython
from libc.math cimport M_PI, NAN, isnan, log, pow, sqrt, tan

from scipy_nmls._core.base.vectors cimport square

cdef unsigned long long GOLDEN_STEP = 0x9E3779B97F4A7C15ULL


cdef inline unsigned long long mix_bits(unsigned long long bits) noexcept nogil:
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return bits ^ (bits >> 31)


cdef inline unsigned long long nth_seed(unsigned long long seed, Py_ssize_t k) noexcept nogil:
    """Seeds for any number of runs, in any order."""
    return mix_bits(seed + (k + 1) * GOLDEN_STEP)


@cython.final
cdef class Random:
    """SplitMix64 (Steele, Lea and Flood, 2014). NumPy's take longer to seed than a small run."""

    cdef unsigned long long state
    cdef double spare  # normal numbers come in pairs

    def __init__(self, seed):
        self.state, self.spare = seed & 0xFFFFFFFFFFFFFFFF, NAN

    cdef inline void set_seed(self, unsigned long long seed) noexcept nogil:
        self.state = seed

    cdef inline double uniform(self) noexcept nogil:
        """In [0, 1)."""
        self.state += GOLDEN_STEP
        return <double> (mix_bits(self.state) >> 11) / <double> (1ULL << 53)

    cdef double normal(self) noexcept nogil:
        """By Marsaglia's polar method."""
        cdef double a = self.spare, b = 0, squares = 0
        self.spare = NAN
        if not isnan(a):
            return a
        while not 0 < squares < 1:
            a = 2 * self.uniform() - 1
            b = 2 * self.uniform() - 1
            squares = square(a) + square(b)
        cdef double factor = sqrt(-2 * log(squares) / squares)
        self.spare = factor * b
        return factor * a

    cdef double cauchy(self) noexcept nogil:
        return tan(M_PI * (self.uniform() - 0.5))

    cdef double log_uniform(self, double a, double b) noexcept nogil:
        """Between two positive numbers, with every order of magnitude equally likely."""
        return a * pow(b / a, self.uniform())

    cdef Py_ssize_t integer(self, Py_ssize_t count) noexcept nogil:
        """From 0 to count - 1."""
        return <Py_ssize_t> (count * self.uniform())
