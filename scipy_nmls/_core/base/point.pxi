"""A point with its value and gradient, and the outputs and the Jacobian that they come from."""

# uses: shared

from libc.math cimport INFINITY, NAN

from scipy_nmls._core.base.vectors cimport copy, fill


cdef struct Fit:
    # What a point of a sum of squares has. `Residuals` explains it.
    Shared* residuals  # NULL for any other objective
    Shared* jacobian
    bint has_jacobian
    long long stamp  # no other Jacobian of the run has the same
    double terms  # about the norm of what is added up in the residuals; 0 without a gradient


cdef struct Point:
    double* x
    double* g
    double f  # NaN wherever an output is not finite
    double* outputs  # `Outputs` explains these two. Both are NULL without general constraints.
    Shared* jacobian
    Py_ssize_t g_size, outputs_size
    double violation  # the largest excess of a row, or 0 if the point counts as feasible
    bint has_gradient
    bint interior  # whether x is known to touch no bound
    # `Convergence` sets these three once the point is an iterate.
    double gnorm  # the norm of the projected gradient
    bint converged  # by SciPy's tests
    bint confirmed  # as a minimum, by its measured curvature
    Fit fit


cdef inline Point blank_point(double* x, double* g, Py_ssize_t g_size) noexcept nogil:
    cdef Fit fit = Fit(NULL, NULL, False, 0, 0)
    return Point(x, g, NAN, NULL, NULL, g_size, 0, 0, False, False, NAN, False, False, fit)


cdef inline double feasible_value(const Point* point) noexcept nogil:
    """Any feasible point ranks below any other."""
    return INFINITY if point.violation else point.f


cdef inline void forget_gradient(Point* point) noexcept nogil:
    fill(point.g_size, NAN, point.g)


cdef inline void copy_point(Py_ssize_t n, const Point* source, Point* target) noexcept nogil:
    copy(n, source.x, target.x)
    copy_all_but_x(source, target)


cdef inline void copy_all_but_x(const Point* source, Point* target) noexcept nogil:
    copy(source.g_size, source.g, target.g)
    target.f, target.has_gradient, target.interior = source.f, source.has_gradient, source.interior
    target.gnorm, target.converged = source.gnorm, source.converged
    target.confirmed, target.violation = source.confirmed, source.violation
    if source.outputs != NULL:
        copy(source.outputs_size, source.outputs, target.outputs)
        hold(&target.jacobian, source.jacobian)
    if source.fit.residuals != NULL:
        hold(&target.fit.residuals, source.fit.residuals)
        hold(&target.fit.jacobian, source.fit.jacobian)
        target.fit = source.fit
