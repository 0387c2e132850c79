"""Batches under constraints, and the noise of f and of each row along a ray."""

# uses: memory, point, scales, enclosure, rows, batch, evaluator, noise

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isnan

from scipy_nmls._core.base.vectors cimport all_finite, copy, scrambled, subtract

# The spacing at which noise is first looked for, and the longest step, as shares of a size.
cdef double NOISE_SPACING = 1e-7
cdef double LONGEST_PROBE = 0.02


@cython.final
cdef class RowProbes(Batch):
    """Evaluates the points of another batch, and keeps the nonlinear rows' values at each."""

    cdef Batch points
    cdef double* table
    cdef Enclosure enclosure  # None if the points lie inside it already
    cdef const double* sizes
    cdef double* x
    cdef Py_ssize_t first, width  # of those rows

    def __init__(self, Batch points, Rows rows, Workspace memory):
        Batch.__init__(self, memory, points.size)
        self.points, self.first, self.width = points, rows.linear_count, rows.m - rows.linear_count
        self.rows, self.table = memory.take(rows.m), memory.take(self.size * self.width)

    cdef int confine_to(self, Enclosure enclosure, const double* sizes, Workspace memory) except -1:
        self.enclosure, self.sizes, self.x = enclosure, sizes, memory.take(enclosure.n)
        return 0

    cdef const double* point(self, Py_ssize_t k) noexcept nogil:
        cdef const double* x = self.points.point(k)
        if x == NULL or self.enclosure is None:
            return x
        copy(self.enclosure.n, x, self.x)
        return self.x if self.enclosure.confine(self.x, self.sizes, False) else NULL

    cdef int receive(self, Py_ssize_t k) except -1 nogil:
        copy(self.width, self.rows + self.first, self.table + k * self.width)
        return 0

    cdef inline double value(self, Py_ssize_t k, Py_ssize_t i) noexcept nogil:
        """Of function i at point k. It is NaN unless all functions were finite there."""
        if i == OBJECTIVE or isnan(self.values[k]):
            return self.values[k]
        return self.table[k * self.width + i - self.first]


@cython.final
cdef class Ray(Batch):
    """Points that lead away from a centre, so that they cross no kink at it.

    Their spacing grows evenly. At a constant one, the rounded values of a linear function could
    rise by equal steps, and show no noise.
    """

    cdef Scales scales
    cdef Enclosure enclosure
    cdef const double* centre
    cdef double* reach  # to the last point
    cdef double* x

    def __init__(self, Scales scales, Enclosure enclosure, Workspace memory):
        Batch.__init__(self, memory, NOISE_POINTS)
        self.scales, self.enclosure = scales, enclosure
        self.reach, self.x = memory.take(scales.n), memory.take(scales.n)

    cdef void aim(self, const double* centre, double spacing, int draw) noexcept nogil:
        cdef Py_ssize_t j
        cdef double move
        cdef double* sizes = self.x
        cdef bint any_clear = False
        for j in range(self.scales.n):
            sizes[j] = self.scales.size(j, centre[j])
            any_clear |= self.scales.box.clearance(j, centre[j]) >= 1e3 * spacing * sizes[j]
        for j in range(self.scales.n):
            move = NOISE_POINTS * spacing * sizes[j] * scrambled(j, draw)
            # Functions are often singular at a bound, as x log x is, and that would pass for noise.
            if self.scales.box.clearance(j, centre[j]) < 100 * fabs(move) and any_clear:
                move = 0
            self.reach[j] = centre[j] + self.scales.box.inwards(j, centre[j], move)
        self.enclosure.confine(self.reach, sizes, False)
        subtract(self.scales.n, self.reach, centre, self.reach)
        self.centre = centre

    cdef const double* point(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t j
        cdef double share = (k + 2.0) / (NOISE_POINTS + 1)
        share *= 0.382 + 0.618 * share
        for j in range(self.scales.n):
            self.x[j] = self.scales.box.project(j, self.centre[j] + share * self.reach[j])
        return self.x if all_finite(self.scales.n, self.x) else NULL


@cython.final
cdef class RowNoise:
    cdef Rows rows
    cdef Ray ray
    cdef RowProbes probes
    cdef double* estimates  # for f and each row
    cdef double share  # the largest ratio of noise to magnitude, among the functions that matter

    def __init__(self, Rows rows, Enclosure enclosure, Workspace memory):
        self.rows, self.ray = rows, Ray(rows.scales, enclosure, memory)
        self.probes = RowProbes(self.ray, rows, memory)
        self.estimates, self.share = rows.take_table(memory), DBL_EPSILON

    cdef bint measure(self, Evaluator evaluator, const Point* point) except -1 nogil:
        """Tell the evaluator and the rows. Return whether any differs much from what was known.

        Rounded values stay level between their jumps, so the spacing grows until they differ.
        One jump is no noise, so a high estimate must hold on a second ray.
        """
        cdef Py_ssize_t i
        cdef double spacing = NOISE_SPACING
        cdef bint is_high = False, is_news = False
        self.probe(evaluator, point, spacing, 0)
        while self.has_level_stretch(point) and 30 * spacing < LONGEST_PROBE:
            spacing *= 30
            self.probe(evaluator, point, spacing, 0)
        for i in range(OBJECTIVE, self.rows.m):
            self.estimates[i] = self.estimate(i)
            is_high |= self.estimates[i] > ROUNDING_SHARE * self.magnitude(point, i)
        if is_high:
            self.probe(evaluator, point, spacing, 2)
        self.share = DBL_EPSILON
        for i in range(OBJECTIVE, self.rows.m):
            if self.estimates[i] >= 0:
                is_news |= self.enter(
                    evaluator, point, i, min(self.estimates[i], 3 * self.estimate(i))
                )
        return is_news

    cdef int probe(
        self, Evaluator evaluator, const Point* point, double spacing, int draw
    ) except -1 nogil:
        self.ray.aim(point.x, spacing, draw)
        return evaluator.evaluate_batch(self.probes)

    cdef bint matters(self, const Point* point, Py_ssize_t i) noexcept nogil:
        """Whether function i is nonlinear and part of the Lagrangian."""
        return i == OBJECTIVE or (i >= self.rows.linear_count and self.rows.multipliers(point)[i])

    cdef bint has_level_stretch(self, const Point* point) noexcept nogil:
        cdef Py_ssize_t i, k
        for i in range(OBJECTIVE, self.rows.m):
            for k in range(1, NOISE_POINTS if self.matters(point, i) else 0):
                if self.probes.value(k, i) == self.probes.value(k - 1, i):
                    return True
        return False

    cdef double estimate(self, Py_ssize_t i) noexcept nogil:
        cdef double[NOISE_POINTS] values
        cdef Py_ssize_t k
        if 0 <= i < self.rows.linear_count:
            return 0
        for k in range(NOISE_POINTS):
            values[k] = self.probes.value(k, i)
        return table_noise(values)

    cdef bint enter(
        self, Evaluator evaluator, const Point* point, Py_ssize_t i, double noise
    ) noexcept nogil:
        cdef double known = evaluator.noise_of(point, i)
        if i == OBJECTIVE:
            evaluator.set_noise(point.f, noise)
        else:
            self.rows.set_noise(i, noise)
        if noise and self.matters(point, i):
            self.share = max(self.share, min(noise / self.magnitude(point, i), 1e-4))
        return not known / 10 <= evaluator.noise_of(point, i) <= 3 * known

    cdef double magnitude(self, const Point* point, Py_ssize_t i) noexcept nogil:
        cdef double variation = self.rows.variation(point, i)
        return max(variation, self.rows.scales.magnitude(point.f)) if i == OBJECTIVE else variation
