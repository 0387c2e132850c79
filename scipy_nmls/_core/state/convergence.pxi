"""The tolerances: when a point has converged, and when two values count as equal."""

# uses: memory, point, box, scales, noise, rows, evaluator

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from scipy_nmls._core.base.vectors cimport norm

# A gain is negligible below this share of f, or of its decrease if that is less.
cdef double GAIN_TOLERANCE = 1e-10
# Where f goes to 0, a step is negligible below these shares of x and of its unit. Once the gain is
# below the third share of the decrease, as at a singular minimum, it may be as long as the fourth.
cdef double SHORT_STEP = 1e-9
cdef double SHORT_STEP_AT_ZERO = 1e-12
cdef double VANISHED_GAIN = 1e-24
cdef double VANISHED_STEP = 1e-7
cdef double ROUNDED_STEP = 1e-15  # of x. It is negligible whatever it promises.
# Multiples of the tolerances: for a descent's own estimate, for a measured Newton step, and for
# one that cannot be taken.
cdef double DESCENDING = 1
cdef double CONFIRMING = 10
cdef double LAST_RESORT = 1000
# A constant and a steep start can make both |f| and the decrease huge. So a gain must also be one
# that would be slight in a log-likelihood, where this is 1/700 of a standard error.
cdef double SLIGHT_LIKELIHOOD = 1e-6
# Without a check, minima count as equally low to this share.
cdef double EQUAL_SHARE = 1e-8
# Points are not in one minimum if a variable differs by more than this share of its size.
cdef double ELSEWHERE = 1e-3


@cython.final
cdef class Convergence:
    cdef Py_ssize_t n
    cdef Box box
    cdef Scales scales
    cdef Noise noise
    cdef Rows rows  # or None
    cdef bint confirms  # if so, success rests on `confirmed`, and no tolerance has units
    cdef double confirmed_gain  # what Newton's step promised at the last confirmed point
    cdef double* scratch
    cdef double gtol, order, xrtol, ftol, ftarget
    cdef double fatol

    def __init__(self, Evaluator evaluator, Scales scales, Workspace memory, settings):
        self.n, self.box, self.scales = scales.n, scales.box, scales
        self.noise, self.rows = evaluator.noise, evaluator.rows
        self.scratch, self.confirms = memory.scratch, settings.confirm
        self.gtol, self.order = settings.gtol, settings.norm
        self.xrtol, self.ftol, self.ftarget = settings.xrtol, settings.ftol, settings.ftarget
        self.fatol = settings.fatol

    cdef void test(self, Point* point, bint after_small_step) noexcept nogil:
        """Set point.gnorm and point.converged. A new iterate is not yet confirmed."""
        point.confirmed = False
        if self.rows is None:
            point.gnorm = norm(self.n, self.box.projected_gradient(point, self.scratch), self.order)
        else:
            point.gnorm = self.rows.kkt_error(point, self.order, self.scratch)
        self.test_gradient(point)
        point.converged |= after_small_step and not point.violation

    cdef void test_gradient(self, Point* point) noexcept nogil:
        """Set point.converged from point.gnorm alone."""
        point.converged = point.gnorm <= self.gtol and not point.violation

    cdef inline bint has_small_step(self, const Point* point) noexcept nogil:
        """Whether it has converged by `ftol` or `xrtol` alone."""
        return point.converged and point.gnorm > self.gtol

    cdef inline bint succeeds(self, const Point* point) noexcept nogil:
        return point.confirmed if self.confirms and self.n else point.converged

    cdef double tolerance(self, double f, double slack) noexcept nogil:
        """The largest change in f that does not matter."""
        cdef double relative = slack * GAIN_TOLERANCE * self.scale(f)
        return max(NOISE_DEVIATIONS * self.noise.of_f(f), relative, slack / CONFIRMING * self.fatol)

    cdef double slight_gain(self, double f) noexcept nogil:
        """One that is too small to pursue, though the step to it is not short."""
        cdef double relative = CONFIRMING * GAIN_TOLERANCE * self.scale(f)
        return min(max(relative, self.fatol), self.largest_slight_gain(f))

    cdef inline double largest_slight_gain(self, double f) noexcept nogil:
        return max(self.fatol or SLIGHT_LIKELIHOOD, ROUNDING_SHARE * fabs(f))

    cdef inline double scale(self, double f) noexcept nogil:
        return min(fabs(f), self.scales.decrease(f))

    cdef bint is_negligible(
        self, const Point* point, double gain, const double* step, double slack
    ) noexcept nogil:
        """Whether a step that promises this gain is not worth taking.

        A constant in f makes any gain look small beside |f|, so the step must be short too.
        Where f goes to 0 no gain is small beside it, so there the step must be far shorter.
        """
        cdef Py_ssize_t i
        cdef double decrease = self.scales.decrease(point.f), longest
        cdef double of_x = SHORT_STEP, of_unit = SHORT_STEP_AT_ZERO
        cdef double noise = min(slack, NOISE_DEVIATIONS) * self.noise.of_f(point.f)
        if gain <= max(noise, min(slack, 1) * self.fatol):
            return True
        if not gain <= slack * GAIN_TOLERANCE * decrease:
            of_x, of_unit = ROUNDED_STEP, 0
        elif gain <= slack * GAIN_TOLERANCE * fabs(point.f):
            of_x = of_unit = sqrt(GAIN_TOLERANCE)
        elif gain <= slack * slack * VANISHED_GAIN * decrease:
            of_x = of_unit = VANISHED_STEP
        for i in range(self.n):
            longest = slack * (of_x * fabs(point.x[i]) + of_unit * self.scales.units[i])
            if not fabs(step[i]) <= longest:
                return False
        return True

    cdef bint reaches_target(self, double f) noexcept nogil:
        return f <= self.ftarget and f < INFINITY

    cdef bint is_small_step(
        self, const Point* old, const Point* new, double least_change
    ) noexcept nogil:
        """SciPy's ftol and xrtol tests. f counts as having changed by `least_change` at least."""
        cdef double change = max(fabs(old.f - new.f), least_change)
        if self.ftol > 0 and change <= self.ftol * max(fabs(old.f), fabs(new.f), 1):
            return True
        if self.xrtol == 0:
            return False
        self.box.subtract(new.x, old.x, self.scratch)
        return norm(self.n, self.scratch, 2) <= self.xrtol * (self.xrtol + norm(self.n, new.x, 2))

    cdef double tie_tolerance(self, const Point* minimum, const Point* other) noexcept nogil:
        """How far below a converged point another may lie and still be in the same minimum.

        A convex f stays above its tangent plane, which is trusted for a unit distance. The
        rest allows for rounding, and for the error of a gradient by differences.
        """
        cdef Py_ssize_t i
        cdef double drop = 0, rounding = self.noise.rounding_error(minimum.f)
        if self.confirms:
            return self.spread_towards(minimum, other) if minimum.confirmed else rounding
        for i in range(self.n if self.rows is None else 0):
            if not self.box.is_binding(i, minimum):
                drop += fabs(minimum.g[i] * self.box.difference(i, other.x[i], minimum.x[i]))
        return min(drop, self.gtol) + rounding + min(self.gtol, 1e-5) * self.gtol

    cdef bint is_tie(self, const Point* point, const Point* lowest) noexcept nogil:
        """Whether a point is as good as the lowest. Unless it has converged, within rounding."""
        if point.violation != lowest.violation:
            return point.violation < lowest.violation
        return point.f <= lowest.f + self.tie_tolerance(point, lowest) and (
            self.succeeds(point) or point.f <= lowest.f + self.noise.rounding_error(lowest.f)
        )

    cdef bint is_clearly_below(self, double f, double other) noexcept nogil:
        """Whether two values differ by more than those of one converged minimum do."""
        if self.confirms:
            return f < other - self.spread(f)
        return f < other - EQUAL_SHARE * fabs(f) - self.spread_by_gtol()

    cdef bint is_copy(self, const Point* minimum, const Point* other) noexcept nogil:
        """Without a check: whether a point elsewhere is as low, for all that `gtol` can tell."""
        cdef double gain = minimum.f - other.f - self.noise.rounding_error(minimum.f)
        cdef double most = min(self.spread_by_gtol(), EQUAL_SHARE * self.scales.decrease(minimum.f))
        return gain <= most and self.are_apart(minimum, other)

    cdef bint are_apart(self, const Point* a, const Point* b) noexcept nogil:
        self.box.subtract(a.x, b.x, self.scratch)
        return self.scales.relative_length(a.x, self.scratch) > ELSEWHERE

    cdef inline double spread_by_gtol(self) noexcept nogil:
        """Of the values that meet it in one minimum, unless that is very flat."""
        return 100 * self.gtol * self.gtol

    cdef double spread_towards(self, const Point* minimum, const Point* other) noexcept nogil:
        """Where f goes to 0, only their distance shows that two points are one minimum."""
        cdef double gain = minimum.f - other.f
        self.box.subtract(other.x, minimum.x, self.scratch)
        if self.is_negligible(minimum, gain, self.scratch, 10 * CONFIRMING):
            return max(self.spread(minimum.f), 2 * gain)
        return self.spread(minimum.f)

    cdef inline double spread(self, double f) noexcept nogil:
        """Of the values at which one minimum may be confirmed."""
        cdef double rounding = self.noise.rounding_error(f)
        return rounding + self.tolerance(f, 4 * CONFIRMING) + 4 * self.confirmed_gain
