"""The noise in each output, from differences on a line (Moré and Wild, SIAM J. Sci. Comput. 33).

High differences of a smooth function vanish. What remains is noise if it is the same at
finer spacings, and a kink if it grows in proportion to the spacing.
"""

# uses: memory, point, box, scales, enclosure, outputs, noise, batch, caller

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt

from scipy_nmls._core.base.vectors cimport all_finite, clip, norm, scrambled, square

cdef enum:
    NOISE_POINTS = 8

# Uneven, or else the rounded values of a linear function could rise by equal steps.
cdef double[NOISE_POINTS] NODES = [-1, -0.743, -0.407, -0.161, 0.173, 0.398, 0.729, 1]
# f's size is its decrease, where that is less than |f|, down to this share of |f|.
cdef double LEAST_SIZE = 0.01
# Noise must keep a fifth of its size on this share of the line.
cdef double FINE_WIDTH = 0.01
cdef double LEAST_KEPT = 0.2
# Or else it must keep half as much while the line closes in on its roughest place. Each zoom keeps
# 3 of the 7 intervals, so together they magnify about 70 times.
cdef int ZOOMS = 5
# Differences below this share of the values' spread are the rounding of those values. Those of a
# kink are above the second.
cdef double ROUNDING_OF_SPREAD = 1e-9
cdef double KINK_OF_SPREAD = 3e-5
# On a line that is so many times as long, a kink's differences grow by a factor within this range.
# Those of noise do not grow, and those of a smooth function grow with the cube at least.
cdef double STRETCH = 30
cdef double LEAST_KINK_GROWTH = 4
cdef double MOST_KINK_GROWTH = 100
# The first and the longest reach where no steps are fitted, as shares of the variables' sizes.
cdef double FIRST_REACH = 5e-7
cdef double LONGEST_REACH = 0.1
# On a line below this share of x, the points would round to the same few.
cdef double LEAST_REACH = 1e-13


cdef double divided_difference(
    const double* values, Py_ssize_t first, Py_ssize_t order, double* gain
) noexcept nogil:
    """From this node on. `gain` gets its standard deviation for a noise of 1."""
    cdef Py_ssize_t j, k
    cdef double total = 0, squares = 0, product
    for k in range(first, first + order + 1):
        product = 1
        for j in range(first, first + order + 1):
            product *= 1 if j == k else NODES[k] - NODES[j]
        total += (values[k] - values[first]) / product
        squares += 1 / square(product)
    gain[0] = sqrt(squares)
    return total


cdef double table_noise(const double* values) noexcept nogil:
    """The standard deviation that the third to the fifth differences imply; the least of them."""
    cdef double[NOISE_POINTS] scaled
    cdef double gain, least = INFINITY
    cdef Py_ssize_t k, order, count
    for order in range(3, 6):
        count = NOISE_POINTS - order
        for k in range(count):
            scaled[k] = divided_difference(values, k, order, &gain)
            scaled[k] /= gain
        if not all_finite(count, scaled):
            return NAN
        least = min(least, norm(count, scaled, 2) / sqrt(count))
    return least


@cython.final
cdef class NoiseProbes(Batch):
    """Points on a line through a centre. Variables near a bound are held still.

    If all of them are, or if some rows must be kept, the line leads inwards from the centre.
    """

    cdef Py_ssize_t n
    cdef Caller caller
    cdef Noise noise
    cdef Box box
    cdef Scales scales
    cdef Enclosure enclosure  # None unless it has rows
    cdef double* reach  # how far each variable may move to either side; the caller sets it
    cdef const Point* centre
    cdef double* direction
    cdef double shift  # the line is centre + (shift + t) direction, for t from -1 to 1
    cdef double middle, half_width  # of the t that are probed
    cdef double* estimates  # for each called output
    cdef double column[NOISE_POINTS]  # one output's values
    # Of the last measurement:
    cdef bint saw_kink
    cdef bint saw_level  # whether an output with a weight had equal values side by side
    cdef double cubic  # what the third derivatives add at the line's end, if all is smooth there

    def __init__(self, Caller caller, Noise noise, Enclosure enclosure, Workspace memory):
        Batch.__init__(self, caller.outputs, memory, NOISE_POINTS)
        self.caller, self.noise, self.enclosure = caller, noise, enclosure
        self.n, self.scales, self.box = noise.scales.n, noise.scales, noise.scales.box
        self.reach, self.direction = memory.take(self.n), memory.take(self.n)
        self.x, self.estimates = memory.take(self.n), memory.take(self.width)

    cdef void set_reach(self, const Point* point, double share) noexcept nogil:
        """To this share of each variable's size."""
        cdef Py_ssize_t j
        for j in range(self.n):
            self.reach[j] = share * self.scales.size(j, point.x[j])

    cdef bint measure(self, const Point* point, double stretch) except -1 nogil:
        """Over this multiple of the reach. Return whether the noise of any output was news."""
        cdef Py_ssize_t i, roughest = -1
        cdef double gain, weight, surprise, most = 1
        self.centre, self.saw_kink, self.saw_level, self.cubic = point, False, False, 0
        self.probe_whole(stretch)
        for i in range(self.caller.outputs.called):
            self.estimates[i] = self.estimate(i)
            weight = fabs(self.noise.reduction.weight(point, i))
            self.cubic += weight * fabs(divided_difference(self.column, 2, 3, &gain))
            self.saw_level |= weight > 0 and self.is_level_anywhere()
            surprise = self.surprise(i)
            if surprise > most:
                roughest, most = i, surprise
        if roughest >= 0:
            self.verify(roughest, stretch)
        return self.noise.record(point, self.estimates)

    cdef bint measure_near(self, const Point* point) except -1 nogil:
        """Likewise, with a reach of its own. Rounded values are level until that is long enough."""
        cdef double share = FIRST_REACH
        cdef bint is_news = False
        self.set_reach(point, 1)
        while share < LONGEST_REACH:
            is_news |= self.measure(point, share)
            share *= STRETCH if self.saw_level else INFINITY
        return is_news

    cdef double glance_at(self, const Point* point) except? -1 nogil:
        """The weighted noise on a short line through another point. It is not recorded."""
        cdef Py_ssize_t i
        cdef double total = 0
        self.centre = point
        self.probe_whole(FINE_WIDTH)
        for i in range(self.width):
            total += fabs(self.noise.reduction.weight(point, i)) * self.estimate(i)
        return total

    cdef double surprise(self, Py_ssize_t i) noexcept nogil:
        """An estimate over the most that needs no second opinion."""
        cdef double size = self.noise.magnitude(self.centre, i)
        if i == OBJECTIVE:  # a constant in f must not excuse much
            size = clip(self.scales.decrease(self.centre.f), LEAST_SIZE * size, size)
        cdef double known = ESTIMATE_SCATTER * self.noise.of_output(self.centre, i)
        return self.estimates[i] / max(known, ROUNDING_SHARE * size)

    cdef int verify(self, Py_ssize_t roughest, double stretch) except -1 nogil:
        """Make NaN of each surprising estimate that is not borne out at a far finer spacing.

        Rounded or piecewise smooth values are smooth between their jumps, so the line also closes
        in on a jump of the roughest output.
        """
        cdef Py_ssize_t i
        cdef double estimate = self.estimate(roughest), spread = self.spread(), middle, width
        self.find_roughest(&middle, &width)
        self.probe(0, FINE_WIDTH)
        for i in range(self.caller.outputs.called):
            if self.surprise(i) > 1 and not self.estimate(i) >= LEAST_KEPT * self.estimates[i]:
                self.estimates[i] = NAN
        if not isnan(self.estimates[roughest]):
            return 0
        if estimate >= ROUNDING_OF_SPREAD * spread:
            for _ in range(ZOOMS):
                self.probe(middle, width)
                if not self.estimate(roughest) >= LEAST_KEPT / 2 * estimate:
                    break
                self.find_roughest(&middle, &width)
            else:
                self.estimates[roughest] = estimate
                return 0
        self.probe_whole(STRETCH * stretch)
        self.saw_kink = LEAST_KINK_GROWTH < self.estimate(roughest) / estimate <= MOST_KINK_GROWTH
        self.saw_kink &= estimate > KINK_OF_SPREAD * self.spread()
        return 0

    # The line.

    cdef int probe_whole(self, double stretch) except -1 nogil:
        cdef Py_ssize_t j
        cdef const double* centre = self.centre.x
        cdef double move
        self.shift = 1
        for j in range(self.n):
            self.direction[j] = 0
            move = max(stretch * self.reach[j], LEAST_REACH * fabs(centre[j]))
            if self.reach[j] and move <= self.box.clearance(j, centre[j]):
                self.direction[j], self.shift = move * scrambled(j, 0), 0
        for j in range(self.n if self.shift else 0):
            move = self.box.inwards(j, centre[j], 2 * stretch * self.reach[j] * scrambled(j, 0))
            self.direction[j] = (self.box.project(j, centre[j] + move) - centre[j]) / 2
        if self.enclosure is not None:
            self.shift = 1
            for j in range(self.n):
                self.x[j] = centre[j] + 2 * self.direction[j]
                self.direction[j] = stretch * self.reach[j]
            self.enclosure.confine(self.x, self.direction, False)
            for j in range(self.n):
                self.direction[j] = (self.x[j] - centre[j]) / 2
        return self.probe(0, 1)

    cdef int probe(self, double middle, double width) except -1 nogil:
        self.middle, self.half_width = middle, width
        return self.caller.evaluate_batch(self)

    cdef bint make_point(self, Py_ssize_t k) except -1 nogil:
        cdef Py_ssize_t j
        cdef double position = self.shift + self.middle + self.half_width * NODES[k]
        for j in range(self.n):
            self.x[j] = self.box.project(j, self.centre.x[j] + position * self.direction[j])
        return all_finite(self.n, self.x)

    # What the last probes say of one output.

    cdef double estimate(self, Py_ssize_t i) noexcept nogil:
        """The methods below then refer to output i."""
        cdef Py_ssize_t k
        for k in range(NOISE_POINTS):
            self.column[k] = self.output(k, i)
        return table_noise(self.column)

    cdef void find_roughest(self, double* middle, double* width) noexcept nogil:
        """The part of the line between the four probes with the largest third difference."""
        cdef Py_ssize_t k, roughest = 0
        cdef double gain, third, largest = 0
        for k in range(NOISE_POINTS - 3):
            third = fabs(divided_difference(self.column, k, 3, &gain))
            if third > largest * gain:
                roughest, largest = k, third / gain
        middle[0] = self.middle + self.half_width * (NODES[roughest + 3] + NODES[roughest]) / 2
        width[0] = self.half_width * (NODES[roughest + 3] - NODES[roughest]) / 2

    cdef double spread(self) noexcept nogil:
        cdef Py_ssize_t k
        cdef double lowest = INFINITY, highest = -INFINITY
        for k in range(NOISE_POINTS):
            lowest, highest = min(lowest, self.column[k]), max(highest, self.column[k])
        return highest - lowest

    cdef bint is_level_anywhere(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(1, NOISE_POINTS):
            if self.column[k] == self.column[k - 1]:
                return True
        return False
