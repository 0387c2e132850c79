"""The damped Gauss-Newton direction for a sum of squares: what it learns from each step."""

# uses: memory, point, evaluator, direction, normal, iterative, subproblem, secant

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from scipy_nmls._core.base.vectors cimport all_finite, copy, fill, subtract

from contextlib import suppress

# The first radius, as a root mean square of shares of the sizes. A step as long as the variables
# are large often lands on a plateau.
cdef double FIRST_RADIUS = 0.5
# The radius halves or doubles if a step gains less or more than these shares of what was promised.
cdef double POOR_GAIN = 0.25
cdef double GOOD_GAIN = 0.75
# Where J is singular, the damping is this share of the weakest curvature that it does determine.
# While the gains fail to shrink, J is only nearly singular, and the share falls by the factor.
cdef double SINGULAR_SHARE = 1e-3
cdef double SINGULAR_EASING = 0.1
# S is learnt from steps that lower f by less than this share, which shows that the residuals will
# stay large, and whose gain J'WJ mistakes by more than the second.
cdef double SLOW_DECREASE = 0.2
cdef double MISTAKEN_GAIN = 0.1


@cython.final
cdef class GaussNewton(Direction):
    cdef NormalEquations equations
    cdef Subproblem subproblem
    cdef Secant secant  # None unless the equations are factorised
    cdef bint uses_secant
    cdef double radius, singular_share
    cdef double last_gain  # that the last step promised
    cdef double* s
    # For the result:
    cdef object array
    cdef double* inverse
    cdef double* measured  # by the check, since the last step
    cdef bint has_measured, has_saved

    def __init__(self, Evaluator evaluator, Workspace memory, settings):
        Direction.__init__(self, evaluator.scales.box, evaluator.budget, memory, settings)
        cdef Py_ssize_t n = self.n
        self.is_dense, self.s = settings.keeps_matrix, memory.take(n)
        self.equations = (Factored if self.is_dense else Iterative)(evaluator, memory)
        self.subproblem = Subproblem(self.equations, memory)
        if self.is_dense:
            self.secant, self.array = Secant(evaluator.residuals, memory), new_matrix(n, n)
            self.inverse, self.measured = data_of(self.array, n * n), memory.take(n * n)

    cdef void reset(self, double scale) noexcept nogil:
        """J gives the scale."""
        Direction.reset(self, 1)
        self.radius, self.singular_share = FIRST_RADIUS * sqrt(self.n), SINGULAR_SHARE
        self.last_gain, self.uses_secant, self.has_measured = INFINITY, False, False
        if self.is_dense:
            self.secant.forget()

    cdef bint apply(self, const Point* point, double* d) except -1 nogil:
        self.subproblem.prepare(point, False)
        self.equations.slight_gain = STEP_TOLERANCE * min(self.last_gain, point.f)
        if self.uses_secant and self.subproblem.find_step(self.secant.S, self.radius, 0, d):
            return True
        self.uses_secant = False
        return self.subproblem.find_step(NULL, self.radius, self.singular_share, d)

    cdef void reject(self, double step) noexcept nogil:
        self.radius = min(self.radius, step * self.subproblem.length) / 2

    cdef int update(self, const Point* old, const Point* new) except -1 nogil:
        """After a step along the last d."""
        subtract(self.n, new.x, old.x, self.s)
        cdef double gained = old.f - new.f, promised = self.subproblem.promise(self.s)
        cdef double length = self.subproblem.measure(self.s)
        if not gained >= POOR_GAIN * promised:
            self.radius = length / 2
        elif gained >= GOOD_GAIN * promised:
            self.radius = max(self.radius, 2 * length)
            if self.subproblem.is_singular and not self.subproblem.is_damped:
                self.singular_share *= SINGULAR_EASING if promised > self.last_gain / 2 else 1
        self.subproblem.note_step()
        self.last_gain, self.is_initial, self.has_measured = fabs(promised), False, False
        return self.revise_secant(old, new, promised) if self.is_dense else 0

    cdef int revise_secant(self, const Point* old, const Point* new, double plain) except -1 nogil:
        """Use S next if it explains most of the gap between a step's gain and the plain promise."""
        if self.uses_secant:
            plain += quadratic_form(self.n, self.secant.S, self.s) / 2
        cdef double gained = old.f - new.f, gap = plain - gained, explained
        cdef bint is_mistaken = self.uses_secant or fabs(gap) > MISTAKEN_GAIN * fabs(plain)
        self.uses_secant = False
        if not gained < SLOW_DECREASE * old.f:
            self.secant.forget()
        elif is_mistaken:
            explained = self.secant.measure(old, new, self.s) / 2
            self.uses_secant = self.secant.learn(self.s) and fabs(gap - explained) < fabs(gap) / 2
        return 0

    # The inverse Hessian of the result.

    cdef bint adopt(self, const double* H, const double* units) noexcept nogil:
        self.reset(1)
        self.has_measured = H != NULL and self.is_dense
        if self.has_measured:
            copy(self.n * self.n, H, self.measured)
        return self.has_measured

    cdef void save(self) noexcept nogil:
        self.has_saved = self.has_measured
        if self.has_saved:
            copy(self.n * self.n, self.measured, self.inverse)

    cdef void conclude(self, const Point* best) noexcept nogil:
        """Unless the check has measured it, it comes from the best point's J, if there is one."""
        cdef Py_ssize_t i, n = self.n
        if not self.is_dense or (self.has_saved and best.confirmed):
            return
        fill(n * n, 0, self.inverse)
        for i in range(n):
            self.inverse[i * n + i] = 1
        if not (best.has_gradient and all_finite(n, best.g)):
            return
        self.budget.lift()
        if self.equations.residuals.calls_python():
            self.invert_if_possible(best)
        else:
            self.invert_at(best)

    cdef void invert_if_possible(self, const Point* best) noexcept with gil:
        with suppress(Exception):  # the error that ended the run must not lose its result
            self.invert_at(best)

    cdef int invert_at(self, const Point* best) except -1 nogil:
        self.subproblem.prepare(best, False)
        if self.subproblem.factorise(0, False):
            self.subproblem.factorise(
                SINGULAR_SHARE * self.equations.weakest_if_singular(self.subproblem.sizes), False
            )
            (<Factored> self.equations).factors.invert(self.inverse)
        return 0

    cdef const double* finish_matrix(self) noexcept nogil:
        return self.inverse

    cdef object export(self, bint up_to_date):
        return self.array
