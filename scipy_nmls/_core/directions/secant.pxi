"""S, the part of a sum of squares' Hessian that J'WJ lacks, which matters for large residuals.

The update is that of Dennis, Gay and Welsch (ACM TOMS 7, 1981).
"""

# uses: memory, point, residuals, lagrangian, normal

cimport cython
from libc.math cimport fabs

from scipy_nmls._core.base.vectors cimport add_multiple, all_finite, dot, fill, multiply, subtract


@cython.final
cdef class Secant:
    cdef Py_ssize_t n
    cdef Residuals residuals
    cdef double* S
    cdef bint is_zero  # if so, the entries of S mean nothing
    cdef double* y  # the change in the gradient
    cdef double* z  # the part of it that S must explain

    def __init__(self, Residuals residuals, Workspace memory):
        self.n, self.residuals, self.is_zero = residuals.n, residuals, True
        self.S = memory.take(self.n * self.n)
        self.y, self.z = memory.take(self.n), memory.take(self.n)

    cdef inline void forget(self) noexcept nogil:
        self.is_zero = True

    cdef double measure(self, const Point* old, const Point* new, const double* s) except? -1 nogil:
        """Return s'Ss, from what the change in J and W does to the new gradient."""
        self.residuals.cross(old, old, new, self.z)
        subtract(self.n, new.g, self.z, self.z)
        subtract(self.n, new.g, old.g, self.y)
        return dot(self.n, s, self.z)

    cdef bint learn(self, const double* s) noexcept nogil:
        """After `measure`, make S s = z. Return whether that was possible."""
        cdef Py_ssize_t i, n = self.n
        cdef double sy = dot(n, s, self.y), shrinking
        if not sy > 0:
            return False
        if self.is_zero:
            fill(n * n, 0, self.S)
        # S shrinks with the residuals, which the update alone would be slow to follow.
        shrinking = fabs(dot(n, s, self.z) / quadratic_form(n, self.S, s))
        if shrinking < 1:
            multiply(n * n, shrinking, self.S, self.S)
        for i in range(n):
            self.z[i] -= dot(n, self.S + i * n, s)
        # S += z y' + y z', for y / s'y and z - s'z y / 2
        multiply(n, 1 / sy, self.y, self.y)
        add_multiple(n, -dot(n, s, self.z) / 2, self.y, self.z)
        for i in range(n):
            add_rank_two(n, self.z[i], self.y, -self.y[i], self.z, self.S + i * n)
        self.is_zero = not all_finite(n * n, self.S)
        return not self.is_zero
