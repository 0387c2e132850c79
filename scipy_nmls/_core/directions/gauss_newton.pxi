"""The Gauss-Newton direction for a sum of squares, damped so that it stays in a trust region.

d minimises g'd + d'(J'WJ + S) d / 2 within the bounds. S is 0 unless that has proved too simple.
The damping is found as by Moré (Lecture Notes in Math. 630, 1978), in the variables' own sizes.
"""

# uses: memory, point, scales, evaluator, direction, normal, iterative, secant

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from scipy_nmls._core.base.vectors cimport all_finite, copy, dot, fill, square, subtract

from contextlib import suppress
import os
cdef double T1 = float(os.environ.get("T1", 0.25)), T2 = float(os.environ.get("T2", 2)), T3 = float(os.environ.get("T3", 0.1)), T4 = float(os.environ.get("T4", 0.01)), T5 = float(os.environ.get("T5", 0.1))
# The first radius, as a root mean square of shares of the sizes. A step as long as the variables
# are large often lands on a plateau.
cdef double FIRST_RADIUS = T1
cdef double RADIUS_SLACK = 1.2  # by which a step may exceed it
# The radius halves or doubles if a step gains less or more than these shares of what was promised.
cdef double POOR_GAIN = 0.25
cdef double GOOD_GAIN = 0.75
cdef int MOST_DAMPINGS = 30
cdef int MOST_HOLDS = 8  # rounds in which variables that would cross a bound are held
# A step first leaves this share of the way to a bound. An amplitude that is cut to 0 would take
# its other parameters out of the model.
cdef double SHORT_OF_BOUND = T5
cdef double STEP_TOLERANCE = T4  # of an iterative solve
# S is learnt from steps that lower f by less than this share, which shows that the residuals will
# stay large, and whose gain J'WJ mistakes by more than the second.
cdef double SLOW_DECREASE = 0.2
cdef double MISTAKEN_GAIN = T3


@cython.final
cdef class GaussNewton(Direction):
    cdef Scales scales
    cdef NormalEquations equations
    cdef Secant secant  # None unless the equations are factorised
    cdef bint uses_secant
    cdef double radius
    cdef double last_gain  # that the last step promised
    cdef double* metric  # the variables' sizes, in which a step's length is measured
    cdef double* damping
    cdef double* work
    cdef double* barred  # for each variable, the sign of a move that a bound cut short, or 0
    cdef double* was_barred  # the same for the last step that was taken
    # Of the last d:
    cdef double length, gain
    cdef bint is_damped  # whether the radius or a bound that it stops short of has shortened it
    # For the result:
    cdef object array
    cdef double* inverse
    cdef double* measured  # by the check, since the last step
    cdef bint has_measured, has_saved

    def __init__(self, Evaluator evaluator, Workspace memory, settings):
        Direction.__init__(self, evaluator.scales.box, evaluator.budget, memory, settings)
        cdef Py_ssize_t n = self.n
        self.scales, self.is_dense = evaluator.scales, settings.keeps_matrix
        self.equations = (Factored if self.is_dense else Iterative)(evaluator, memory)
        self.metric, self.damping, self.work = memory.take(n), memory.take(n), memory.take(n)
        self.barred, self.was_barred = memory.take_zeros(n), memory.take_zeros(n)
        if self.is_dense:
            self.secant, self.array = Secant(evaluator.residuals, memory), new_matrix(n, n)
            self.inverse, self.measured = data_of(self.array, n * n), memory.take(n * n)

    cdef void reset(self, double scale) noexcept nogil:
        """J gives the scale."""
        Direction.reset(self, 1)
        self.radius, self.last_gain = FIRST_RADIUS * sqrt(self.n), INFINITY
        self.uses_secant = self.has_measured = False
        if self.is_dense:
            self.secant.forget()

    # The step.

    cdef bint apply(self, const Point* point, double* d) except -1 nogil:
        self.prepare(point, False)
        self.equations.slight_gain = STEP_TOLERANCE * min(self.last_gain, point.f)
        if self.uses_secant and self.find_step(point, d):
            return True
        self.uses_secant = False
        return self.find_step(point, d)

    cdef int prepare(self, const Point* point, bint as_curvature) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.metric[i] = min(self.scales.size(i, point.x[i]), self.box.width(i))
        return self.equations.prepare(point, as_curvature)

    cdef bint find_step(self, const Point* point, double* d) except -1 nogil:
        """Raise the damping from the least that J needs, until the step is short enough."""
        cdef double multiple = 0, enough = 0
        self.is_damped = False
        if not self.factorise(point, 0):
            return False
        multiple = 0 if self.uses_secant else self.equations.singular_damping(self.metric)
        for _ in range(MOST_DAMPINGS):
            if (multiple and not self.factorise(point, multiple)) or not self.solve(point, d):
                return False
            if self.length <= RADIUS_SLACK * self.radius and self.gain >= 0:
                break
            enough = enough or self.steepest_slope(point) / self.radius
            if self.gain > 0:
                multiple = max(multiple + self.correction(d), RADIUS_SLACK * multiple)
            else:  # the bounds have spoilt it
                multiple = max(10 * multiple, enough / 1000)
            multiple, self.is_damped = multiple if multiple < INFINITY else enough, True
        return True

    cdef bint factorise(self, const Point* point, double multiple) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.damping[i] = multiple / square(self.metric[i])
            if self.box.is_binding(i, point):
                self.damping[i] = INFINITY
        return self.equations.factorise(self.damping, self.secant.S if self.uses_secant else NULL)

    cdef bint solve(self, const Point* point, double* d) except -1 nogil:
        """Set d, its length and its gain. A variable that would cross a bound is held there."""
        cdef Py_ssize_t i, n = self.n
        cdef int holds
        cdef const double* S = self.secant.S if self.uses_secant else NULL
        fill(n, 0, d)
        fill(n, 0, self.barred)
        for holds in range(MOST_HOLDS):
            copy(n, point.g, self.work)
            if holds:
                for i in range(n):
                    d[i] *= self.damping[i] == INFINITY
                for i in range(n if self.uses_secant else 0):
                    self.work[i] += dot(n, S + i * n, d)
                self.equations.add_product(d, self.work)
                self.equations.factorise(self.damping, S)
            self.equations.solve(self.work, STEP_TOLERANCE)
            subtract(n, d, self.work, d)
            if not (self.box.bounded and self.hold_at_bounds(point, d)):
                break
        self.length, self.gain = self.measure(d), self.promise(point, d, self.uses_secant)
        return all_finite(n, d)

    cdef bint hold_at_bounds(self, const Point* point, double* d) noexcept nogil:
        """Return whether any variable had to be. One that is barred twice goes all the way."""
        cdef Py_ssize_t i
        cdef double room
        cdef bint has_held = False
        for i in range(self.n):
            room = self.box.room(i, point.x[i], d[i])
            if fabs(d[i]) > room and self.damping[i] < INFINITY:
                self.barred[i], self.damping[i], has_held = 1 if d[i] > 0 else -1, INFINITY, True
                if self.barred[i] == self.was_barred[i] or room == 0:
                    d[i] = self.barred[i] * (room + SLIVER * (room + fabs(point.x[i])) * (room > 0))
                else:
                    d[i], self.is_damped = self.barred[i] * room * (1 - SHORT_OF_BOUND), True
        return has_held

    cdef double correction(self, const double* d) except? -1 nogil:
        """Of the damping, by Newton's method on 1 / length, which is nearly linear in it."""
        cdef Py_ssize_t i
        cdef double rate = 0
        if not self.is_dense:  # a solve would cost too much, and this only overshoots
            return (self.length / self.radius - 1) * 2 * self.gain / square(self.length)
        for i in range(self.n):
            self.work[i] = d[i] / self.length / square(self.metric[i])
        self.equations.solve(self.work, STEP_TOLERANCE)
        for i in range(self.n):
            rate += self.work[i] * (d[i] / self.length / square(self.metric[i]))
        return (self.length / self.radius - 1) / rate

    cdef double steepest_slope(self, const Point* point) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            total += 0 if self.box.is_binding(i, point) else square(point.g[i] * self.metric[i])
        return sqrt(total)

    cdef double measure(self, const double* step) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            total += square(step[i] / self.metric[i])
        return sqrt(total)

    cdef double promise(self, const Point* point, const double* s, bint with_S) except? -1 nogil:
        cdef double curvature = self.equations.curvature(s)
        if with_S:
            curvature += quadratic_form(self.n, self.secant.S, s)
        return -dot(self.n, point.g, s) - curvature / 2

    # What became of it.

    cdef void reject(self, double step) noexcept nogil:
        self.radius = min(self.radius, step * self.length) / 2

    cdef int update(self, const Point* old, const Point* new) except -1 nogil:
        cdef double* s = self.work
        subtract(self.n, new.x, old.x, s)
        self.equations.prepare(old, False)
        cdef double gained = old.f - new.f, length = self.measure(s)
        cdef double promised = self.promise(old, s, self.uses_secant)
        self.last_gain = fabs(promised)
        if not gained >= POOR_GAIN * promised:
            self.radius = length / 2
        elif gained >= GOOD_GAIN * promised:
            self.radius = max(self.radius, (T2 if fabs(gained - promised) < 0.1 * promised else 2) * length)
        self.barred, self.was_barred = self.was_barred, self.barred
        self.is_initial = self.has_measured = False
        if self.is_dense:
            self.revise_secant(old, new, self.promise(old, s, False) if self.uses_secant else promised)
        return 0

    cdef int revise_secant(self, const Point* old, const Point* new, double plain) except -1 nogil:
        """Use S next if it explains most of the gap between a step's gain and the plain promise."""
        cdef double gained = old.f - new.f, gap = plain - gained
        cdef bint is_mistaken = self.uses_secant or fabs(gap) > MISTAKEN_GAIN * fabs(plain)
        self.uses_secant = False
        if not gained < SLOW_DECREASE * old.f:
            self.secant.forget()
        elif is_mistaken:
            self.uses_secant = fabs(gap - self.secant.measure(old, new, self.work) / 2) < fabs(gap) / 2
            self.uses_secant &= self.secant.learn(self.work)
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
        if not self.equations.residuals.calls_python():
            self.invert_at(best)
            return
        self.invert_if_possible(best)

    cdef void invert_if_possible(self, const Point* best) noexcept with gil:
        with suppress(Exception):  # the error that ended the run must not lose its result
            self.invert_at(best)

    cdef int invert_at(self, const Point* best) except -1 nogil:
        cdef Py_ssize_t i
        cdef double multiple
        self.prepare(best, False)
        fill(self.n, 0, self.damping)
        if not self.equations.factorise(self.damping, NULL):
            return 0
        multiple = self.equations.singular_damping(self.metric)
        for i in range(self.n):
            self.damping[i] = multiple / square(self.metric[i])
        self.equations.factorise(self.damping, NULL)
        (<Factored> self.equations).factors.invert(self.inverse)
        return 0

    cdef const double* finish_matrix(self) noexcept nogil:
        return self.inverse

    cdef object export(self, bint up_to_date):
        return self.array
