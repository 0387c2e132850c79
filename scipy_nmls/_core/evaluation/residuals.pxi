"""The m residuals of a sum of squares at a run's points, and what follows from them and from J.

The first call shows m, so all memory is taken during the run. With the weights W = rho' of the
loss, the gradient is J'Wr.
"""

# uses: memory, budget, shared, point, columns, variables, loss, jacobians

cimport cython
from libc.math cimport INFINITY, NAN, exp, fabs, sqrt

from scipy_nmls._core.base.vectors cimport dot, fill, square

from scipy_nmls._core.returned import CHANGED_LENGTH, NO_RESIDUALS

# Residuals must bear a Jacobian out to this share, and so three digits of the error bars.
cdef double JACOBIAN_AGREEMENT = 1e-3
# Several lags see through complex or interleaved series. `chance_of_noise` holds only for four.
cdef Py_ssize_t LAGS = 4
cdef double PLAINLY_CORRELATED = 1e-3
# Residuals below this share of their terms are what a descent leaves of a perfect fit.
cdef double EXACT_FIT = 1e-8


cdef double chance_of_noise(Py_ssize_t m, const double* r) noexcept nogil:
    """That white noise is as correlated between neighbours as r is, by Ljung and Box's test."""
    cdef Py_ssize_t lag
    cdef double squares = dot(m, r, r), statistic = 0
    for lag in range(1, min(LAGS + 1, m)):
        statistic += m * (m + 2.0) / (m - lag) * square(dot(m - lag, r, r + lag) / squares)
    return exp(-statistic / 2) * (1 + statistic / 2)  # the tail of chi-square for four lags


def whiteness_of(residuals):
    """The same, for a contiguous float64 array that is not all 0."""
    return chance_of_noise(residuals.size, data_of(residuals, residuals.size))


@cython.final
cdef class Residuals(Jacobians):
    cdef bint is_complex  # if so, each pair of residuals is one of the user's
    cdef bint has_pattern  # for the differences of J
    cdef Loss loss
    cdef Ring value_ring
    cdef Fit* target  # of the next call
    cdef Fit spare  # for a call that is not for a point
    cdef double* weights  # as `weigh` has set them
    cdef double terms  # of the point with the last J

    def __init__(self, squares, Variables variables, Budget budget, Workspace memory):
        Jacobians.__init__(self, squares, variables, budget, memory)
        self.loss, self.has_pattern = Loss(squares), squares.pattern is not None
        self.value_ring = Ring(memory)
        self.spare = self.new_fit()

    cdef Fit new_fit(self) except *:
        return Fit(self.value_ring.add(NULL), self.jacobian_ring.add(NULL), False, 0, 0)

    # Storing what the calls give.

    cdef inline void expect(self, Fit* fit) noexcept nogil:
        """The next residuals are those of a new point. Without a fit, they go to the spare one."""
        self.target = &self.spare if fit == NULL else fit
        self.target.has_jacobian, self.target.terms = False, 0

    cdef inline void resume(self, Fit* fit) noexcept nogil:
        """The next Jacobian is that of a point which has its residuals."""
        self.target = fit

    cdef inline double take_values(self, const double* r, Py_ssize_t m) except? -1 nogil:
        """Return their cost."""
        if m != self.m or m == 0:
            self.set_count(m)
        cdef double squares
        copy_and_square(m, r, self.value_ring.unshare(&self.target.residuals, m, False), &squares)
        return self.loss.cost(m, r, squares)

    cdef int set_count(self, Py_ssize_t m) except -1 nogil:
        if self.m or not m:
            with gil:
                raise ValueError(CHANGED_LENGTH.format(self.m, m) if self.m else NO_RESIDUALS)
        self.m, self.work = m, self.memory.take_aligned(m)
        if self.loss.kind != LINEAR:
            self.weights = self.memory.take_aligned(m)
        return 0

    cdef int finish(self, Point* point) except -1 nogil:
        """Set the gradient. It is NaN if the call for the Jacobian has failed."""
        cdef Py_ssize_t k
        cdef double terms = 2 * fabs(point.f)
        if not point.fit.has_jacobian:
            fill(self.total, NAN, point.g)
            return 0
        self.weigh(point)
        self.survey(point, self.weighted(self.weights, point.fit.residuals.entries))
        for k in range(self.n):
            terms += self.diagonal[k] * square(point.x[k])
        point.fit.terms = self.terms = sqrt(terms)
        return 0

    # What follows from them.

    cdef inline double response(self, Py_ssize_t k) noexcept nogil:
        """How far variable k must move to change the residuals by their terms, by the last J."""
        return self.terms / sqrt(self.diagonal[k])

    cdef inline double reach(self, const Point* point, Py_ssize_t k) noexcept nogil:
        """Likewise, to change them by their own size. The last J must be the point's."""
        return sqrt(2 * fabs(point.f) / self.diagonal[k]) or INFINITY

    cdef inline double rounding(self, const Point* point, double epsilon) noexcept nogil:
        """Of the cost. The residuals' own is far above their share of it, if a fit is close."""
        cdef double error = epsilon * point.fit.terms / 2
        return error * (sqrt(2 * fabs(point.f) / self.m) + error)

    cdef inline int weigh(self, const Point* point, bint as_curvature=False) except -1 nogil:
        """Set `weights`, as `Loss.weigh` does."""
        if self.weights != NULL:
            self.loss.weigh(self.m, point.fit.residuals.entries, self.weights, as_curvature)
        return 0

    cdef inline const double* weighted(self, const double* weights, const double* v) noexcept nogil:
        """It may lie in `work`."""
        if weights == NULL:
            return v
        weigh_entries(self.m, weights, v, self.work)
        return self.work

    cdef int cross(
        self, const Point* of_J, const Point* of_W, const Point* of_r, double* target
    ) except -1 nogil:
        """J'Wr, with each of the three from a point of its own."""
        self.weigh(of_W)
        cdef const double* w = self.weighted(self.weights, of_r.fit.residuals.entries)
        return self.pull_back(of_J, w, target, self.n)

    cdef bint foretells(self, const Point* old, const double* s, const Point* new) except -1 nogil:
        """Whether the Jacobians give the change in the residuals over the step s from old to new.

        The mean of both does so to second order, if the new point has one.
        """
        cdef const Point* other = new if new.has_gradient else old
        cdef const double* r = old.fit.residuals.entries
        self.weigh(old)
        combine_entries(self.m, 2, r, -2, new.fit.residuals.entries, self.work)
        cdef double change = self.weighted_square(self.weights, self.work)
        self.add_product(old, s, self.work)
        self.add_product(other, s, self.work)
        return self.weighted_square(self.weights, self.work) <= square(JACOBIAN_AGREEMENT) * change

    cdef bint have_structure(self, const Point* point) except -1 nogil:
        """Whether neighbours among them are plainly correlated."""
        self.weigh(point)
        cdef const double* r = self.weighted(self.weights, point.fit.residuals.entries)
        cdef bint is_exact = dot(self.m, r, r) <= square(EXACT_FIT * point.fit.terms)
        return not is_exact and chance_of_noise(self.m, r) < PLAINLY_CORRELATED

    cdef inline bint calls_python(self) noexcept nogil:
        """In its products."""
        return self.loss.kind == CALLABLE or not self.is_dense
