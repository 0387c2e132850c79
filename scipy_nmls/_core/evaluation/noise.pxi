"""The noise in f, from a table of differences (Moré and Wild, SIAM J. Sci. Comput. 33, 2011).

High differences of a smooth function vanish. What remains is noise if it is the same at
finer spacings, and a kink if it grows in proportion to the spacing.
"""

# uses: memory, point, box, scales, batch, evaluator

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt

from scipy_nmls._core.base.vectors cimport all_finite, clip, copy, norm, scrambled

cdef enum:
    NOISE_POINTS = 8

# Noise up to this share of f is rounding, and needs no second opinion.
cdef double ROUNDING_SHARE = 1e-11
# Each keeps 3 of the 7 intervals, so together they magnify 70 times.
cdef int ZOOMS = 5


cdef double table_noise(const double* values) noexcept nogil:
    """The standard deviation that the third to the fifth differences imply; the least of them."""
    cdef double[NOISE_POINTS] table
    cdef double amplification = 1, least = INFINITY
    cdef Py_ssize_t i, order, count
    if not all_finite(NOISE_POINTS, values):
        return NAN
    copy(NOISE_POINTS, values, table)
    for order in range(1, 6):
        count = NOISE_POINTS - order
        for i in range(count):
            table[i] = table[i + 1] - table[i]
        amplification *= 4 - 2.0 / order  # to the binomial coefficient of 2 order over order
        if order >= 3:
            least = min(least, norm(count, table, 2) / sqrt(count * amplification))
    return least


@cython.final
cdef class NoiseProbes(Batch):
    """Evenly spaced points on a line through a centre.

    Variables near a bound are held still. If all of them are, the line passes beside the centre.
    """

    cdef Py_ssize_t n
    cdef Box box
    cdef Scales scales
    cdef double* reach  # how far each variable moves to either side; the caller sets it
    cdef double stretch  # of that reach
    cdef double middle, width  # the part of the line that is probed; the whole is 0 +- 1
    cdef const double* centre
    cdef double* x
    cdef bint is_cornered  # whether every variable is near a bound
    cdef bint saw_kink  # at the last centre
    cdef double cubic  # what the third derivative adds at the line's end, if f is smooth there

    def __init__(self, Scales scales, Workspace memory):
        Batch.__init__(self, memory, NOISE_POINTS)
        self.n, self.box, self.scales = scales.n, scales.box, scales
        self.reach, self.x = memory.take(self.n), memory.take(self.n)

    cdef const double* point(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t i
        cdef double half, x, position = self.position(k)
        for i in range(self.n):
            x, half = self.centre[i], self.stretch * self.reach[i]
            if self.is_cornered:
                half = min(half, self.box.width(i) / 2)
                x = clip(x, self.box.lower[i] + half, self.box.upper[i] - half)
            elif not self.has_room(i):
                half = 0
            self.x[i] = self.box.project(i, x + position * half * scrambled(i, 0))
        return self.x if all_finite(self.n, self.x) else NULL

    cdef inline double position(self, double k) noexcept nogil:
        return self.middle + self.width * (2 * k / (NOISE_POINTS - 1) - 1)

    cdef inline bint has_room(self, Py_ssize_t i) noexcept nogil:
        return 0 < self.stretch * self.reach[i] <= self.box.clearance(i, self.centre[i])

    cdef double estimate(self, Evaluator evaluator, double stretch) except? -1 nogil:
        cdef Py_ssize_t i
        self.stretch, self.is_cornered = stretch, self.box.bounded
        for i in range(self.n):
            self.is_cornered &= not self.has_room(i)
        return self.estimate_on(evaluator, 0, 1)

    cdef double estimate_on(
        self, Evaluator evaluator, double middle, double width
    ) except? -1 nogil:
        self.middle, self.width = middle, width
        evaluator.evaluate_batch(self)
        return table_noise(self.values)

    cdef bint persists(self, Evaluator evaluator, double noise) except -1 nogil:
        """Whether what the whole line has just shown is still there at a far finer spacing.

        Rounded or piecewise smooth values are smooth between their jumps, so it looks for one.
        """
        cdef double middle = self.roughest_position(), width = 1
        cdef bint is_rounding = noise < 1e-9 * self.spread()  # of values far above the centre's
        if self.estimate_on(evaluator, 0, 0.01) >= noise / 5:
            return True
        if is_rounding:
            return False
        for _ in range(ZOOMS):
            width *= 3.0 / (NOISE_POINTS - 1)
            if not self.estimate_on(evaluator, middle, width) >= noise / 10:
                return False
            middle = self.roughest_position()
        return True

    cdef double roughest_position(self) noexcept nogil:
        """The middle of the four values with the largest third difference."""
        cdef Py_ssize_t k, roughest = 0
        for k in range(NOISE_POINTS - 3):
            if fabs(self.third_difference(k)) > fabs(self.third_difference(roughest)):
                roughest = k
        return self.position(roughest + 1.5)

    cdef inline double third_difference(self, Py_ssize_t k) noexcept nogil:
        return self.values[k + 3] - self.values[k] - 3 * (self.values[k + 2] - self.values[k + 1])

    cdef bint measure(
        self, Evaluator evaluator, const Point* point, double stretch
    ) except -1 nogil:
        """Tell the evaluator of the noise at this point, and return whether it was news."""
        cdef double known = evaluator.noise(point.f), decrease = self.scales.decrease(point.f)
        self.centre, self.saw_kink = point.x, False
        cdef double noise = self.estimate(evaluator, stretch), wider
        self.cubic = 7 * fabs(self.third_difference(2))  # 3.5^3 / 3!
        if not noise > 3 * known:
            return not isnan(noise) and evaluator.forget_stale_noise(point.f, noise)
        if noise > ROUNDING_SHARE * clip(decrease, 0.01 * fabs(point.f), fabs(point.f)):
            if not self.persists(evaluator, noise):
                wider = self.estimate(evaluator, 30 * stretch)
                self.saw_kink = 4 * noise < wider <= 100 * noise and 3e4 * noise > self.spread()
                return False
        # A run that starts at a minimum of 0 has nothing to compare the noise with.
        if 0.1 * fabs(self.scales.f_start) > noise > 0.01 * max(fabs(point.f), decrease):
            evaluator.excessive_noise = noise
            return False
        evaluator.set_noise(point.f, noise)
        return True

    cdef double spread(self) noexcept nogil:
        """Of the last values."""
        cdef Py_ssize_t k
        cdef double lowest = INFINITY, highest = -INFINITY
        for k in range(NOISE_POINTS):
            lowest, highest = min(lowest, self.values[k]), max(highest, self.values[k])
        return highest - lowest
