"""The user's functions as the algorithms see them: values, derivatives, and how good those are."""

# uses: budget, point, scales, enclosure, functions, residuals, outputs, noise, rows, batch, caller
# uses: noise_probes, axes, differences, responses

cimport cython
from libc.math cimport INFINITY, NAN, isnan

from scipy_nmls._core.base.vectors cimport all_finite, copy, fill

# The first differences are redone if they were taken in a unit that was off by this factor.
cdef double WRONG_UNIT = 1e3


@cython.final
cdef class Evaluator:
    """It builds the other parts of this folder. `layout` is an `interface.Layout`, or None."""

    cdef Py_ssize_t n
    cdef Function function
    cdef Budget budget
    cdef Scales scales
    cdef Outputs outputs
    cdef Reduction reduction
    cdef Residuals residuals  # None unless the objective is a sum of squares
    cdef Noise noise
    cdef Caller caller
    cdef bint is_exact  # whether derivatives are as accurate as values
    cdef Differences differences  # None if the user has functions for all of them
    cdef NoiseProbes noise_probes  # None if nothing would use them
    cdef Rows rows  # these three are None without general constraints
    cdef Enclosure enclosure
    cdef Responses responses
    cdef bint is_gauss_newton
    cdef Point passing  # on the buffers of a batch

    def __init__(self, Function function, Budget budget, Scales scales, memory, layout, settings):
        self.n, self.function, self.budget, self.scales = scales.n, function, budget, scales
        differences_objective = not function.has_gradient and settings.diff != "cs"
        self.outputs = Outputs(function, differences_objective, layout, memory)
        self.reduction, self.is_exact = Reduction(self.outputs), not self.outputs.needs_differences
        self.residuals = self.outputs.residuals
        self.passing = blank_point(NULL, NULL, function.total)
        if self.residuals is not None:
            self.passing.fit = self.residuals.new_fit()
        self.is_gauss_newton = settings.direction == "gauss-newton" and layout is None
        self.noise = Noise(function, self.reduction, scales, memory)
        if layout is not None:
            self.rows = Rows(layout, self.noise, memory, settings)
        self.caller = Caller(function, self.rows, self.reduction, budget)
        if layout is not None:
            self.enclosure = Enclosure(scales.box, layout.enclosure, budget, memory)
            self.responses = Responses(self.caller, self.enclosure, memory)
        has_all_derivatives = self.is_exact and function.has_gradient
        if settings.confirm or layout is not None or not has_all_derivatives:
            kept = None if layout is None or layout.enclosure is None else self.enclosure
            self.noise_probes = NoiseProbes(self.caller, self.noise, kept, memory)
        if not has_all_derivatives:
            axes = Axes(self.noise_probes, memory)
            self.differences = Differences(axes, memory, layout, settings)

    cdef inline bint has_own_derivatives(self) noexcept nogil:
        """Whether the user gave any, or their pattern. Either may be wrong."""
        cdef bint has_jacobians = self.rows is not None and self.rows.has_jacobians
        return self.function.has_gradient or has_jacobians or self.has_pattern()

    cdef inline bint has_pattern(self) noexcept nogil:
        return self.residuals is not None and self.residuals.has_pattern

    cdef inline int value(self, Point* point, bint gradient_follows) except -1 nogil:
        """Set point.f. The hint lets a compiled function give the gradient in the same call."""
        return self.caller.evaluate(point, gradient_follows)

    cdef bint confine(self, double* x) except -1 nogil:
        """Move x to where the functions may be called, and return whether it is finite."""
        if self.enclosure is not None and self.enclosure.m:
            self.enclosure.confine(x, self.scales.units, False)
        else:
            self.scales.box.clip_point(x)
        return all_finite(self.n, x)

    cdef int try_value(self, Point* point) except -1 nogil:
        """Like `value`, but a point that has overflowed gets NaN without a call.

        One that the rounding of a long step has taken beyond a kept row is moved back first.
        """
        if self.confine(point.x):
            return self.value(point, False)
        point.f = NAN
        return self.budget.poll()

    cdef inline bint gradient(self, Point* point) except -1 nogil:
        """Set point.g and the Jacobian, and return whether they are finite. point.f must be."""
        if not point.has_gradient:
            self.outputs.unshare_jacobian(point, False)
            self.caller.call_derivatives(point)
            if self.differences is not None:
                self.differences.estimate(point)
            self.finish_gradient(point)
        return all_finite(self.n, point.g)

    cdef inline int finish_gradient(self, Point* point) except -1 nogil:
        if self.residuals is not None:
            if not self.function.has_gradient:
                self.differences.changes.complete(&point.fit)
            self.residuals.finish(point)
        point.has_gradient = True
        self.budget.count_gradients(1)
        if self.rows is None:
            return 0
        if all_finite(self.outputs.entries(), point.jacobian.entries):
            point.violation = self.rows.violation(point)
        else:
            forget_gradient(point)
        return 0

    cdef int evaluate_gradients(self, Batch batch) except -1 nogil:
        """Set the values of a batch, and its `gradients` where those are finite. Not with rows."""
        cdef Py_ssize_t k, size = self.outputs.g_size
        cdef Point* point = &self.passing
        cdef bint gives_gradients = self.function.has_gradient and self.residuals is None
        if self.function.mapper is not None and gives_gradients:
            return self.caller.evaluate_batch(batch)
        for k in range(batch.size):
            point.x, point.g, point.f = batch.x, batch.gradients + k * size, NAN
            if batch.make_point(k):
                self.value(point, True)
            if not isnan(point.f):
                self.gradient(point)
            batch.values[k] = point.f
        return 0

    cdef int fit_scales(self, Point* start, double* work) except -1 nogil:
        """From the first gradient, whose differences had only a guess at the units."""
        cdef Py_ssize_t i
        if self.is_gauss_newton:
            for i in range(self.n):
                work[i] = self.residuals.response(i)
            self.scales.fit_between(start.x, work)
            return 0
        if self.responses is None:
            fill(self.n, INFINITY, work)
            self.scales.note_responses(start.x, start.f, start.g, work)
            self.scales.fit(start.x, work)
            return 0
        copy(self.n, self.scales.units, work)
        self.responses.fit_scales(start, self.is_exact)
        if not self.is_exact and self.has_other_units(work):
            if self.noise_probes.measure_near(start):  # which may have passed for a response
                copy(self.n, work, self.scales.units)
                self.responses.fit_scales(start, self.is_exact)
            start.has_gradient = False
            self.gradient(start)
        start.violation = self.rows.violation(start)
        return 0

    cdef bint has_other_units(self, const double* guesses) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            if not 1 / WRONG_UNIT <= guesses[i] / self.scales.units[i] <= WRONG_UNIT:
                return True
        return False

    # The accuracy of the derivatives.

    cdef bint refine(self, Point* point) except -1 nogil:
        """Make them more accurate, from this point's on. Return whether that was possible.

        With rows, the noise decides what counts as feasible. So news of it is a gain in itself.
        """
        cdef bint is_news = False
        if self.rows is not None and (isnan(self.noise.f_measured) or self.noise.is_stale(point)):
            is_news = self.noise_probes.measure_near(point)
        if self.is_exact or not self.differences.refine(point, is_news):
            return is_news
        self.finish_gradient(point)
        return True

    cdef bint has_poor_jacobian(self, const Point* point, double* work) except -1 nogil:
        """Whether one more call shows that forward differences of residuals have too few digits."""
        self.passing.x = work
        return self.is_coarse() and not self.differences.predicts_residuals(point, &self.passing)

    cdef void coarsen(self) noexcept nogil:
        """Go back to the cheaper differences, if the noise allows it."""
        if not self.noise.is_above_rounding():
            self.noise.f_measured = NAN
            if not self.is_exact:
                self.differences.coarsen()

    cdef inline bint is_fitted(self) noexcept nogil:
        """Whether gradients are central differences with fitted steps, and so costly."""
        return not self.is_exact and self.differences.is_fitted()

    cdef inline bint is_coarse(self) noexcept nogil:
        """Whether gradients are forward differences."""
        return not (self.is_exact or self.differences.is_central())

    cdef inline bint resolves(self, const double* x, const double* step) noexcept nogil:
        """Whether a gradient at x is accurate enough to guide this step."""
        return self.is_exact or self.differences.resolves(x, step)

    cdef inline double accuracy(self, Py_ssize_t i) noexcept nogil:
        """Of output i's gradient, as a share of its length. 0 if it is exact."""
        return self.differences.accuracy() if self.outputs.is_differenced[i] else 0

    cdef bint sharp_gradient(self, Point* point, double share) except -1:
        """Like `gradient`, but from steps of this share, too short to be likely to cross a kink."""
        if self.is_exact:
            return self.gradient(point)
        self.differences.sharp = share
        try:
            return self.gradient(point)
        finally:
            self.differences.sharp = 0
