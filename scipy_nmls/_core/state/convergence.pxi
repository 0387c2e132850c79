"""The tolerances: when a point has converged, and when two values count as equal."""

# uses: memory, point, box, evaluator

cimport cython
from libc.math cimport fabs

from scipy_nmls._core.base.vectors cimport norm, subtract


@cython.final
cdef class Convergence:
    cdef Py_ssize_t n
    cdef Box box
    cdef Evaluator evaluator
    cdef double* scratch
    cdef double gtol, order, xrtol, ftol, ftarget

    def __init__(self, Evaluator evaluator, Box box, Workspace memory, settings):
        self.n, self.box, self.evaluator, self.scratch = box.n, box, evaluator, memory.scratch
        self.gtol, self.order = settings.gtol, settings.norm
        self.xrtol, self.ftol, self.ftarget = settings.xrtol, settings.ftol, settings.ftarget

    cdef void test(self, Point* point, bint after_small_step) noexcept nogil:
        """Set point.gnorm and point.converged."""
        point.gnorm = norm(self.n, self.box.projected_gradient(point, self.scratch), self.order)
        self.test_gradient(point)
        point.converged |= after_small_step

    cdef void test_gradient(self, Point* point) noexcept nogil:
        """Set point.converged from point.gnorm alone."""
        point.converged = point.gnorm <= self.gtol

    cdef bint reaches_target(self, double f) noexcept nogil:
        return f <= self.ftarget

    cdef bint is_small_step(
        self, const Point* old, const Point* new, double least_change
    ) noexcept nogil:
        """SciPy's ftol and xrtol tests. f counts as having changed by `least_change` at least."""
        cdef double change = max(fabs(old.f - new.f), least_change)
        if self.ftol > 0 and change <= self.ftol * max(fabs(old.f), fabs(new.f), 1):
            return True
        if self.xrtol == 0:
            return False
        subtract(self.n, new.x, old.x, self.scratch)
        return norm(self.n, self.scratch, 2) <= self.xrtol * (self.xrtol + norm(self.n, new.x, 2))

    cdef double tie_tolerance(self, const Point* minimum, const Point* other) noexcept nogil:
        """How far below a converged point another may lie and still be in the same minimum.

        A convex f stays above its tangent plane, which is trusted for a unit distance. The
        rest allows for rounding, and for the error of a gradient by differences.
        """
        cdef Py_ssize_t i
        cdef double drop = 0, rounding = self.evaluator.rounding_error(minimum.f)
        for i in range(self.n):
            if not self.box.is_binding(i, minimum):
                drop += fabs(minimum.g[i] * (other.x[i] - minimum.x[i]))
        return min(drop, self.gtol) + rounding + min(self.gtol, 1e-5) * self.gtol

    cdef bint is_tie(self, const Point* point, const Point* lowest) noexcept nogil:
        """Whether a point is as good as the lowest. Unless it has converged, within rounding."""
        return point.f <= lowest.f + self.tie_tolerance(point, lowest) and (
            point.converged or point.f <= lowest.f + self.evaluator.rounding_error(lowest.f)
        )

    cdef bint is_clearly_below(self, double f, double other) noexcept nogil:
        """Whether two values differ by more than those of one converged minimum do."""
        return f < other - 1e-8 * fabs(f) - 100 * self.gtol * self.gtol
