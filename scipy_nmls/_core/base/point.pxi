"""A point with its value and gradient."""

# uses: memory

from libc.math cimport NAN

from scipy_nmls._core.base.vectors cimport copy


cdef struct Point:
    double* x
    double* g
    double f  # NaN wherever the objective is not finite
    bint has_gradient
    bint interior  # whether x is known to touch no bound
    # `Convergence` sets these three once the point is an iterate.
    double gnorm  # the norm of the projected gradient
    bint converged  # by SciPy's tests
    bint confirmed  # as a minimum, by its measured curvature


cdef inline Point point_on(double* x, double* g) noexcept nogil:
    """A point that is not yet evaluated, in these buffers."""
    return Point(x, g, NAN, False, False, NAN, False, False)


cdef Point take_point(Workspace memory, Py_ssize_t n) except *:
    return point_on(memory.take(n), memory.take(n))


cdef inline void copy_point(Py_ssize_t n, const Point* source, Point* target) noexcept nogil:
    copy(n, source.x, target.x)
    copy_all_but_x(n, source, target)


cdef inline void copy_all_but_x(Py_ssize_t n, const Point* source, Point* target) noexcept nogil:
    copy(n, source.g, target.g)
    target.f, target.has_gradient, target.interior = source.f, source.has_gradient, source.interior
    target.gnorm, target.converged = source.gnorm, source.converged
    target.confirmed = source.confirmed
