"""The objective as the algorithms see it: counted, limited, and finite or else NaN."""

from libc.math cimport INFINITY, NAN, isfinite

from scipy_nmls._core.vectors cimport all_finite


cdef class Objective:
    """An objective that has its own gradient."""

    def __init__(self, Function function, Budget budget):
        self.n = function.n
        self.function = function
        self.budget = budget

    cdef int value(self, Point* point, bint gradient_follows) except -1 nogil:
        """Set point.f. The hint lets a compiled function give both in one call."""
        cdef bint fused = gradient_follows and self.function.fused
        point.f = self.value_at(point.x, point.g if fused or self.function.paired else NULL)
        point.has_gradient = fused
        self.budget.njev += fused
        return 0

    cdef bint gradient(self, Point* point) except -1 nogil:
        """Set point.g, and return whether it is finite. point.f must be."""
        if not point.has_gradient:
            self.compute_gradient(point)
            point.has_gradient = True
            self.budget.njev += 1
        return all_finite(self.n, point.g)

    cdef double value_at(self, const double* x, double* g) except? -1 nogil:
        self.budget.spend(1)
        cdef double f = self.function.value(x, g)
        self.last_value = f
        self.reached_minus_infinity |= f == -INFINITY
        return f if isfinite(f) else NAN

    cdef int compute_gradient(self, Point* point) except -1 nogil:
        if not self.function.paired:
            self.function.gradient(point.x, point.g)
        return 0

    cdef bint sharpen(self) noexcept nogil:
        """Make gradients more accurate from now on, and return whether that was possible."""
        return False
