"""The step d that minimises g'd + d'(J'WJ + S) d / 2, within the bounds and a trust region.

Damping keeps it in that region. It is found as by Moré (Lecture Notes in Math. 630, 1978).
"""

# uses: memory, shared, point, box, scales, enclosure, normal

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from scipy_nmls._core.base.vectors cimport all_finite, clip, copy, dot, fill, multiply, square

cdef double RADIUS_SLACK = 1.2  # by which a step may exceed the radius
cdef int MOST_DAMPINGS = 30  # Newton's method needs a few, unless bounds get in its way
cdef int MOST_HOLDS = 10  # rounds in which variables that would cross a bound are held
# A move that bounds cut must keep this share of the gain that it had without them.
cdef double KEPT_GAIN = 0.25
# A step first leaves this share of the way to a bound. An amplitude that is cut to 0 would take
# its other parameters out of the model.
cdef double SHORT_OF_BOUND = 0.1
# No variable can run off within this radius, as a root mean square of shares of the sizes. So a
# region that is evened out may reach as far.
cdef double SMALL_RADIUS = 0.1
cdef double STEP_TOLERANCE = 0.01  # of an iterative solve


@cython.final
cdef class Subproblem:
    cdef Py_ssize_t n
    cdef Box box
    cdef Scales scales
    cdef NormalEquations equations
    cdef const Point* point
    cdef const double* S  # or NULL
    cdef double* sizes  # of the variables, in which a step's length is measured
    cdef double* metric  # 1 / sizes^2, unless the region is small
    cdef double* damping
    cdef double* move
    cdef double* candidate
    cdef double* barred  # for each variable, the sign of a move that a bound cut short, or 0
    cdef double* was_barred  # the same for the last step that was taken
    # Of the last d:
    cdef double length, gain
    cdef bint is_damped  # whether the radius, or a bound that it stops short of, has shortened it
    cdef bint is_singular

    def __init__(self, NormalEquations equations, Workspace memory):
        cdef Py_ssize_t n = equations.n
        self.n, self.equations, self.scales = n, equations, equations.evaluator.scales
        self.box, self.sizes, self.metric = self.scales.box, memory.take(n), memory.take(n)
        self.damping, self.move, self.candidate = memory.take(n), memory.take(n), memory.take(n)
        self.barred, self.was_barred = memory.take_zeros(n), memory.take_zeros(n)

    cdef inline int prepare(self, const Point* point, bint as_curvature) except -1 nogil:
        """A variable that has shrunk by many decades may have left its unit far behind."""
        cdef Py_ssize_t i
        cdef double size, most = NATURAL_RANGE * point.fit.terms
        self.point, self.S = point, NULL
        self.equations.prepare(point, as_curvature)
        for i in range(self.n):
            size = min(self.scales.size(i, point.x[i]), self.box.width(i))
            if self.equations.diagonal[i] * size * size > most * most > 0:
                size = most / sqrt(self.equations.diagonal[i])
            self.sizes[i], self.metric[i] = size, 1 / square(size)
        return 0

    cdef bint find_step(
        self, const double* S, double radius, double singular_share, double* d
    ) except -1 nogil:
        """Raise the damping until the step is short enough. Return whether there is one.

        Where J is singular, it begins at a share of the weakest curvature that J does determine.
        """
        cdef double multiple = 0
        self.S, self.is_damped = S, False
        if not self.equations.is_factored:
            self.even_out(radius)
        if not self.factorise(0, True):
            return False
        if S == NULL:
            multiple = singular_share * self.equations.weakest_if_singular(self.sizes)
        self.is_singular = multiple > 0
        for _ in range(MOST_DAMPINGS):
            if (multiple and not self.factorise(multiple, True)) or not self.solve(d):
                return False
            if self.length <= RADIUS_SLACK * radius:
                break
            multiple = max(RADIUS_SLACK * multiple, multiple + self.correction(d, radius))
            multiple, self.is_damped = min(self.steepest_slope() / radius, multiple), True
        return True

    cdef void even_out(self, double radius) noexcept nogil:
        """In a small region, let a variable that is small by chance change r as much as others do.

        Where S is never learnt, the damping stands in for it. What that takes to hold back the
        large variables would otherwise all but stop the small ones.
        """
        cdef Py_ssize_t i
        cdef double most = SMALL_RADIUS * sqrt(self.n) / radius, even
        for i in range(self.n if most > 1 else 0):
            even = self.n * self.equations.diagonal[i] / square(self.point.fit.terms)
            if even > 0:
                self.metric[i] = clip(even * square(self.sizes[i]), 1 / square(most), 1)
                self.metric[i] /= square(self.sizes[i])

    cdef bint factorise(self, double multiple, bint holds_binding) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.damping[i] = multiple * self.metric[i]
            if holds_binding and self.box.is_binding(i, self.point):
                self.damping[i] = INFINITY
        return self.equations.factorise(self.damping, self.S)

    cdef double correction(self, const double* d, double radius) except? -1 nogil:
        """Of the damping, by Newton's method on 1 / length, which is nearly linear in it."""
        cdef Py_ssize_t i
        cdef double excess = self.length / radius - 1
        if not self.equations.is_factored:  # a solve would cost too much, and this only overshoots
            return excess * 2 * self.gain / square(self.length)
        for i in range(self.n):
            self.move[i] = self.candidate[i] = d[i] / self.length * self.metric[i]
        self.equations.solve(self.move, STEP_TOLERANCE)
        return excess / dot(self.n, self.move, self.candidate)

    cdef double steepest_slope(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            if not self.box.is_binding(i, self.point):
                total += square(self.point.g[i] * self.sizes[i])
        return sqrt(total)

    cdef inline double measure(self, const double* step) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            total += self.metric[i] * step[i] * step[i]
        return sqrt(total)

    cdef inline double promise(self, const double* step) except? -1 nogil:
        cdef double curvature = self.equations.curvature(step)
        if self.S != NULL:
            curvature += quadratic_form(self.n, self.S, step)
        return -dot(self.n, self.point.g, step) - curvature / 2

    cdef bint solve(self, double* d) except -1 nogil:
        """Set d, its length and its gain, for the present damping."""
        multiply(self.n, -1, self.point.g, d)
        self.equations.solve(d, STEP_TOLERANCE)
        if self.box.bounded:
            self.keep_in_box(d)
        self.length, self.gain = self.measure(d), self.promise(d)
        return all_finite(self.n, d)

    # The bounds.

    cdef int keep_in_box(self, double* d) except -1 nogil:
        """Go towards d, hold the variables that meet a bound, and solve again for the rest."""
        cdef Py_ssize_t i, n = self.n
        copy(n, d, self.move)
        fill(n, 0, d)
        fill(n, 0, self.barred)
        for _ in range(MOST_HOLDS):
            if not self.advance(d):
                break
            for i in range(n):
                self.move[i] = self.point.g[i] + (self.damping[i] * d[i] if self.is_free(i) else 0)
                self.move[i] += 0 if self.S == NULL else dot(n, self.S + i * n, d)
            self.equations.add_product(d, self.move)
            multiply(n, -1, self.move, self.move)
            self.equations.factorise(self.damping, self.S)
            self.equations.solve(self.move, STEP_TOLERANCE)
        return 0

    cdef bint advance(self, double* d) except -1 nogil:
        """Along the projected move, as far as that pays. Return whether it met a bound."""
        cdef Py_ssize_t i
        cdef double share = 1, first = 1, before, whole
        for i in range(self.n):
            self.candidate[i] = d[i] + self.move[i]
            first = min(first, self.share_to_limit(i, d[i]))
        if first < 1:
            before, whole = self.promise(d), self.promise(self.candidate)
            self.project(d, share)
            while share > first and not (
                self.promise(self.candidate) - before >= KEPT_GAIN * share * (whole - before)
            ):
                share = share / 4 if share / 4 > max(first, SLIVER) else first
                self.project(d, share)
            for i in range(self.n):
                if self.share_to_limit(i, d[i]) <= share:
                    self.hold(i)
        copy(self.n, self.candidate, d)
        return first < 1

    cdef void project(self, const double* d, double share) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.candidate[i] = d[i] + share * self.move[i]
            if self.share_to_limit(i, d[i]) <= share:
                self.candidate[i] = self.limit(i)

    cdef inline bint is_free(self, Py_ssize_t i) noexcept nogil:
        return self.damping[i] < INFINITY

    cdef inline double sign(self, Py_ssize_t i) noexcept nogil:
        return 1 if self.move[i] > 0 else -1

    cdef inline double limit(self, Py_ssize_t i) noexcept nogil:
        """Of d along the move. One that was barred before goes all the way, despite rounding."""
        cdef double x = self.point.x[i], room = self.box.room(i, x, self.move[i])
        if self.was_barred[i] != self.sign(i) or room == 0:
            return self.sign(i) * room * (1 - SHORT_OF_BOUND)
        return self.sign(i) * (room + SLIVER * (room + fabs(x)))

    cdef inline double share_to_limit(self, Py_ssize_t i, double d) noexcept nogil:
        return max((self.limit(i) - d) / self.move[i], 0) if self.move[i] else INFINITY

    cdef inline void hold(self, Py_ssize_t i) noexcept nogil:
        self.barred[i], self.damping[i] = self.sign(i), INFINITY
        self.is_damped |= self.was_barred[i] != self.sign(i) and self.limit(i) != 0

    cdef inline void note_step(self) noexcept nogil:
        self.barred, self.was_barred = self.was_barred, self.barred
