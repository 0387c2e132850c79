"""What is known of the error in each output: its rounding, or else its measured noise."""

# uses: memory, point, scales, functions, outputs

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, fabs

# Noise up to this share of a function's size is rounding.
cdef double ROUNDING_SHARE = 1e-11
# The error in a value that took many operations, in roundings of it and in standard deviations.
cdef double USUAL_ROUNDINGS = 64
cdef double NOISE_DEVIATIONS = 4
# An estimate from a few values is good to about this factor. A lower one may have missed the jumps
# of a rounded function, so it must be far lower, and come from where the output is far away.
cdef double ESTIMATE_SCATTER = 3
cdef double FAR_LOWER = 100
cdef double FAR_AWAY = 1e3  # times the noise
# Measured noise shrinks with its output, but not below where that is so many times the noise.
cdef double NOISE_FLOOR = 100
# Noise above this share of both f and its decrease hides the shape of f. A run that starts at a
# minimum of 0 has nothing to compare it with, so f(x0) must be so many times the noise.
cdef double EXCESSIVE_SHARE = 0.01
cdef double LEAST_START = 10
# A measurement holds until f has changed by this share.
cdef double STALE_CHANGE = 0.01
# Above this share of a function's size, a longer step no longer makes differences more accurate.
cdef double LARGEST_SHARE = 1e-4


@cython.final
cdef class Noise:
    cdef Function function
    cdef Outputs outputs
    cdef Reduction reduction
    cdef Scales scales
    cdef double* deviations  # as measured, or 0
    cdef double* magnitudes  # of the outputs, where that was
    cdef double excessive  # a deviation of f that was too large to work with, or 0
    cdef double share  # the largest ratio of noise to size, among the outputs that have a weight
    cdef double f_measured  # at the last measurement, or NaN

    def __init__(self, Function function, Reduction reduction, Scales scales, Workspace memory):
        self.function, self.reduction, self.scales = function, reduction, scales
        self.outputs, self.share, self.f_measured = reduction.outputs, DBL_EPSILON, NAN
        self.deviations = memory.take_zeros(self.outputs.count)
        self.magnitudes = memory.take_zeros(self.outputs.count)

    cdef inline double at(self, Py_ssize_t i, double magnitude) noexcept nogil:
        """The least error of output i, where it has this magnitude."""
        cdef double deviation = self.deviations[i], floor = NOISE_FLOOR * deviation
        if deviation > 0:
            deviation *= min(1, (magnitude + floor) / (self.magnitudes[i] + floor))
        return max(deviation, self.epsilon(i) * magnitude)

    cdef inline double epsilon(self, Py_ssize_t i) noexcept nogil:
        return self.function.epsilon if i == OBJECTIVE else DBL_EPSILON

    cdef double magnitude(self, const Point* point, Py_ssize_t i) noexcept nogil:
        """A row is near 0 at its limit, so its terms count too. They are taken to be J_ij x_j."""
        cdef Py_ssize_t j
        cdef const double* gradient = self.outputs.gradient(point, i)
        cdef double total = fabs(self.outputs.value(point, i))
        for j in range(0 if i == OBJECTIVE else self.outputs.n):
            total += fabs(gradient[j] * point.x[j])
        return total

    cdef double size(self, const Point* point, Py_ssize_t i) noexcept nogil:
        """Of the changes that matter in output i."""
        cdef double variation = self.scales.variation(point.x, self.outputs.gradient(point, i))
        return max(variation, self.scales.magnitude(point.f)) if i == OBJECTIVE else variation

    cdef inline double of_f(self, double f) noexcept nogil:
        return self.at(OBJECTIVE, fabs(f))

    cdef inline double of_output(self, const Point* point, Py_ssize_t i) noexcept nogil:
        cdef double error = self.at(i, self.magnitude(point, i))
        if i == OBJECTIVE and point.fit.terms:
            return max(error, self.outputs.residuals.rounding(point, self.function.epsilon))
        return error

    cdef double weighted(self, const Point* point, Py_ssize_t first) noexcept nogil:
        """Of the weighted sum of the outputs from this one on."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(first, self.outputs.count):
            if self.reduction.weight(point, i):
                total += fabs(self.reduction.weight(point, i)) * self.of_output(point, i)
        return total

    cdef inline double rounding_error(self, double f) noexcept nogil:
        cdef double rounding = USUAL_ROUNDINGS * self.function.epsilon * fabs(f)
        return max(rounding, NOISE_DEVIATIONS * self.of_f(f))

    cdef inline bint is_above_rounding(self) noexcept nogil:
        return self.share > ROUNDING_SHARE

    cdef bint is_stale(self, const Point* point) noexcept nogil:
        """Whether it was measured, but where the functions had other sizes."""
        cdef double change = fabs(point.f - self.f_measured)
        return change > STALE_CHANGE * fabs(point.f) and change > self.weighted(point, OBJECTIVE)

    cdef void forget(self, Py_ssize_t i) noexcept nogil:
        self.deviations[i] = 0

    cdef bint record(self, const Point* point, const double* estimates) noexcept nogil:
        """Take an estimate, or NaN, for each called output. Return whether any was news."""
        cdef Py_ssize_t i
        cdef bint is_news = False
        self.f_measured, self.share = point.f, DBL_EPSILON
        for i in range(self.outputs.called):
            if i == OBJECTIVE and self.is_excessive(point.f, estimates[i]):
                self.excessive = estimates[i]
            elif self.is_news(i, self.magnitude(point, i), estimates[i]):
                self.deviations[i], self.magnitudes[i] = estimates[i], self.magnitude(point, i)
                is_news = True
            if self.deviations[i] and self.reduction.weight(point, i):
                self.share = max(self.share, self.of_output(point, i) / self.size(point, i))
        self.share = min(self.share, LARGEST_SHARE)
        return is_news

    cdef bint is_excessive(self, double f, double estimate) noexcept nogil:
        cdef double least = EXCESSIVE_SHARE * max(fabs(f), self.scales.decrease(f))
        least = max(least, ESTIMATE_SCATTER * self.of_f(f))
        return least < estimate < fabs(self.scales.f_start) / LEAST_START

    cdef bint is_news(self, Py_ssize_t i, double magnitude, double estimate) noexcept nogil:
        """Far more than was known, or far less at a point that is far from the last measurement."""
        cdef double known = self.at(i, magnitude)
        return estimate > ESTIMATE_SCATTER * known or (
            FAR_LOWER * estimate < known > self.epsilon(i) * magnitude
            and fabs(magnitude - self.magnitudes[i]) > FAR_AWAY * self.deviations[i]
        )
