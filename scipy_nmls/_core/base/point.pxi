"""A point with its value and gradient."""

# uses: memory

from libc.math cimport INFINITY, NAN

from scipy_nmls._core.base.vectors cimport copy, fill


cdef struct Point:
    double* x
    double* g
    double f  # NaN wherever the objective or a constraint is not finite
    double* rows  # NULL without general constraints; `Rows` explains them
    Py_ssize_t row_doubles
    double violation  # the largest excess of a row, or 0 if the point counts as feasible
    bint has_gradient
    bint interior  # whether x is known to touch no bound
    # `Convergence` sets these three once the point is an iterate.
    double gnorm  # the norm of the projected gradient
    bint converged  # by SciPy's tests
    bint confirmed  # as a minimum, by its measured curvature


cdef Point point_on(Workspace memory, double* x, double* g) except *:
    """A point that is not yet evaluated, in these buffers."""
    cdef double* rows = memory.take(memory.row_doubles) if memory.row_doubles else NULL
    fill(memory.row_doubles, 0, rows)
    return Point(x, g, NAN, rows, memory.row_doubles, 0, False, False, NAN, False, False)


cdef Point take_point(Workspace memory, Py_ssize_t n) except *:
    return point_on(memory, memory.take(n), memory.take(n))


cdef inline double feasible_value(const Point* point) noexcept nogil:
    """Any feasible point ranks below any other."""
    return INFINITY if point.violation else point.f


cdef inline void copy_point(Py_ssize_t n, const Point* source, Point* target) noexcept nogil:
    copy(n, source.x, target.x)
    copy_all_but_x(n, source, target)


cdef inline void copy_all_but_x(Py_ssize_t n, const Point* source, Point* target) noexcept nogil:
    copy(n, source.g, target.g)
    target.f, target.has_gradient, target.interior = source.f, source.has_gradient, source.interior
    target.gnorm, target.converged = source.gnorm, source.converged
    target.confirmed, target.violation = source.confirmed, source.violation
    if source.rows != NULL:
        copy(source.row_doubles, source.rows, target.rows)
