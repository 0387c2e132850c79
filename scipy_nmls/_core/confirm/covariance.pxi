"""For a sum of squares: the curvature J'WJ that its error bars come from, in place of the Hessian.

J is measured along the vectors that have passed the check, so a wrong `jac` cannot spoil it.
"""

# uses: point, columns, residuals, changes, outputs, triangular, basis, conjugate, model, stencil
# uses: linear

cimport cython
from libc.math cimport sqrt

from scipy_nmls._core.base.vectors cimport copy, fill

# Where J'WJ has less than this share of the Hessian's curvature, as at the minimum of (x^2 + 1)^2,
# it says nothing about the errors. Those from the Hessian then stand.
cdef double LEAST_LINEAR_SHARE = 1e-4
# They also stand if the two probes on each vector would take more than this many doubles, and J
# itself is sparse.
cdef double MOST_PROBED_DOUBLES = 2**27


@cython.final
cdef class Covariance:
    cdef Py_ssize_t n
    cdef Stencil stencil
    cdef Quadratic quadratic
    cdef Basis basis
    cdef Residuals residuals
    cdef Changes changes
    cdef Triangular factors
    cdef double* gram

    def __init__(self, Stencil stencil, Quadratic quadratic):
        self.n, self.stencil, self.quadratic = stencil.n, stencil, quadratic
        self.basis, self.residuals = stencil.basis, stencil.outputs.residuals
        self.gram = self.residuals.memory.take(self.n * self.n)
        self.changes = stencil.changes = Changes(self.residuals, False)
        self.factors = Triangular(self.n, stencil.caller.budget, self.residuals.memory)

    cdef bint replace_hessian(self, const Point* centre) except -1 nogil:
        """On the free parabolas, which become conjugate again. Return whether that was done."""
        cdef Py_ssize_t j, k, n = self.n
        if not self.residuals.is_dense and 2 * n * self.residuals.m > MOST_PROBED_DOUBLES:
            return False
        if not (self.measure(centre) and self.is_regular()):
            return False
        for k in range(n):
            if self.basis.is_free_parabola(k):
                self.quadratic.replace(k, 0, self.gram[k * n + k])
                for j in range(k):
                    if self.basis.is_free_parabola(j):
                        self.quadratic.set(j, k, self.gram[k * n + j])
        self.quadratic.conjugate()
        return True

    cdef bint measure(self, const Point* centre) except -1 nogil:
        """Return whether there is any such vector."""
        cdef Py_ssize_t k, m = self.residuals.m
        cdef double t, rounding = self.stencil.noise.epsilon(OBJECTIVE) * centre.fit.terms
        self.stencil.centre_on(centre, NULL)
        for k in range(self.n):
            t = RESIDUAL_SIGNAL * rounding / sqrt(self.quadratic.curvature(k))
            t = max(1, min(t, LONG_MOVE / self.basis.length(k)))
            self.stencil.choose(k, t if self.basis.is_free_parabola(k) else 0, t)
        self.stencil.notes_changes = True
        self.stencil.probe()
        self.stencil.notes_changes = False
        cdef double* J = self.changes.sides[0]
        if J == NULL:
            return False
        for k in range(self.n):
            if self.stencil.lines[k].pending:
                self.stencil.write_column(k, J)
            else:
                fill(m, 0, J + k * m)
        self.residuals.weigh(centre, True)
        self.residuals.gram_of(Tall(J, m, self.n, m), self.residuals.weights, self.gram, False)
        return True

    cdef bint is_regular(self) except -1 nogil:
        cdef Py_ssize_t k, n = self.n
        copy(n * n, self.gram, self.factors.U)
        self.factors.decompose()
        for k in range(n):
            if self.basis.is_free_parabola(k):
                if not self.factors.pivots[k] > LEAST_LINEAR_SHARE * self.quadratic.curvature(k):
                    return False
        return True
