"""The best iterate so far, which is what a run returns."""

# uses: memory, point, variables, outputs, direction, convergence

cimport cython
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t

# Steps under constraints may end this share of a variable's size short of a bound. One that has a
# standard error is not held there, however near it is.
cdef double ON_BOUND = 1e-10


@cython.final
cdef class Best:
    cdef Py_ssize_t n
    cdef Convergence convergence
    cdef Point point
    cdef object x_array, g_array  # the point's buffers, which the result takes over
    cdef double f_start
    cdef double f_saved  # the value at which H was last saved for the result
    # Of the last confirmed point:
    cdef bint is_vouched_for  # whether it is smooth, and a dense H was measured there
    cdef const double* errors  # its standard errors, or NULL

    def __init__(self, Convergence convergence, Outputs outputs):
        cdef Py_ssize_t n = convergence.n
        self.n, self.convergence = n, convergence
        self.x_array, self.g_array = new_vector(n), new_vector(outputs.g_size)
        self.point = outputs.point_on(unchecked_data(self.x_array), unchecked_data(self.g_array))
        self.f_saved = INFINITY

    cdef void start(self, const Point* point, double f) noexcept nogil:
        """Note f(x0), even if it is not finite, in case the run gets no further."""
        self.replace(point)
        self.point.f = f
        self.f_start = feasible_value(&self.point)
        forget_gradient(&self.point)

    cdef void replace(self, const Point* point) noexcept nogil:
        copy_point(self.n, point, &self.point)

    cdef void update(self, const Point* point) noexcept nogil:
        """Keep the less violating point, then the lower, then the one that passed more tests."""
        cdef const Point* best = &self.point
        cdef double threshold = best.f
        cdef int extra_tests = 2 * best.confirmed + best.converged - point.converged
        if point.violation != best.violation:
            threshold = INFINITY if point.violation < best.violation else -INFINITY
        elif extra_tests > 0 and point.f <= best.f:
            if point.f >= best.f - self.convergence.tie_tolerance(best, point):
                return
        elif extra_tests < 0:
            threshold = min(best.f + self.convergence.tie_tolerance(point, best), self.f_start)
        elif point.f <= best.f and best.converged and not self.convergence.confirms:
            if self.convergence.is_copy(best, point):
                return
        if point.f <= threshold:
            self.replace(point)

    cdef bint is_tied_by(self, const Point* point) noexcept nogil:
        return self.convergence.is_tie(point, &self.point)

    cdef bint is_clearly_below(self, double f) noexcept nogil:
        return self.convergence.is_clearly_below(feasible_value(&self.point), f)

    cdef void save_curvature(self, const Point* point, Direction direction) noexcept nogil:
        """Save the H of this point for the result, if it is the best point and a new minimum.

        A few more steps in the same minimum, after a reset, would leave a poorer H.
        """
        if self.point.confirmed:
            return
        if self.is_tied_by(point) and self.convergence.is_clearly_below(point.f, self.f_saved):
            direction.save()
            self.f_saved = point.f

    cdef void confirm(self, Direction direction, bint vouches, const double* errors) noexcept nogil:
        self.point.confirmed, self.is_vouched_for, self.errors = True, vouches, errors
        direction.save()
        self.f_saved = self.point.f

    cdef inline bint is_confirmed(self) noexcept nogil:
        """As the result has it."""
        return self.point.confirmed and self.is_vouched_for

    cdef bint describe(self, Variables variables, double* errors, int64_t* mask) noexcept nogil:
        """Set `stderr` and `active_mask`. Return whether the message must name a variable."""
        cdef Py_ssize_t i, j
        cdef bint has_errors = self.point.confirmed and self.errors != NULL, is_notable = False
        cdef double x, margin
        for i in range(variables.total):
            j = variables.index(i)
            errors[j], mask[j] = 0, 0
            if i >= self.n:
                continue
            x, errors[j] = self.point.x[i], self.errors[i] if has_errors else NAN
            margin = 0 if errors[j] < INFINITY else ON_BOUND * self.convergence.scales.size(i, x)
            mask[j] = self.convergence.box.side(i, x, margin) if self.convergence.box.bounded else 0
            if mask[j] and errors[j] < INFINITY:
                errors[j] = NAN
            is_notable |= mask[j] != 0 or errors[j] == INFINITY
        return is_notable

    cdef void restore_curvature(self, Direction direction) noexcept nogil:
        """Go back to the saved H, if it belongs to the best minimum."""
        if not self.is_clearly_below(self.f_saved):
            direction.restore()
