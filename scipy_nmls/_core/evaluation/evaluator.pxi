"""The objective as the algorithms see it: counted, limited, and finite or else NaN."""

# uses: memory, point, scales, budget, functions, rows, batch, arrivals

from libc.math cimport INFINITY, NAN, fabs, isfinite

from scipy_nmls._core.base.vectors cimport all_finite, fill

import numpy as np

# The points that go to the mapper at once hold this many doubles, unless that is too few points.
cdef Py_ssize_t MAPPED_DOUBLES = 2**22
cdef Py_ssize_t FEWEST_MAPPED = 64


cdef class Evaluator:
    """For a function that has its own gradient. Subclasses estimate one."""

    cdef Py_ssize_t n
    cdef Function function
    cdef Budget budget
    cdef Rows rows  # None without general constraints
    cdef bint fuses_gradient  # whether one call may give a value and all that `gradient` sets
    cdef double last_value  # as it was returned, even if infinite
    cdef bint reached_minus_infinity
    cdef bint is_exact  # whether gradients are as accurate as values
    cdef double measured_noise, f_measured  # a standard deviation, and the value where it held
    cdef double excessive_noise  # one that was too large to work with, or 0

    def __init__(self, Function function, Budget budget):
        self.n = function.n
        self.function = function
        self.budget = budget
        self.is_exact, self.fuses_gradient = True, function.can_give_gradient

    cdef inline int value(self, Point* point, bint gradient_follows) except -1 nogil:
        """Set point.f. The hint lets a compiled function give both in one call."""
        cdef bint both = gradient_follows and self.fuses_gradient
        cdef double* g = point.g if both or self.function.always_gives_gradient else NULL
        point.f = self.value_at(point.x, g)
        point.has_gradient = both
        self.budget.count_gradients(both)
        return 0 if point.rows == NULL else self.add_rows(point)

    cdef int add_rows(self, Point* point) except -1 nogil:
        if not self.rows.evaluate(point.x, point.rows, True):
            point.f = NAN
        point.violation = self.rows.maxcv(point.rows)
        return 0

    cdef inline bint gradient(self, Point* point) except -1 nogil:
        """Set point.g, and return whether it is finite. point.f must be."""
        if not point.has_gradient:
            self.compute_gradient(point)
            point.has_gradient = True
            self.budget.count_gradients(1)
        return all_finite(self.n, point.g)

    cdef int evaluate_batch(self, Batch batch) except -1 nogil:
        """Set batch.values, through the mapper if there is one."""
        cdef const double* x
        cdef Py_ssize_t k
        fill(batch.size, NAN, batch.values)
        if self.function.mapper is not None and (
            batch.gradients == NULL or self.function.has_gradient
        ):
            return self.map_batch(batch)
        for k in range(batch.size):
            x = batch.point(k)
            if x == NULL:
                continue
            if batch.is_complex:
                self.budget.spend(1)
                batch.values[k] = self.function.imaginary_part(x)
                continue
            if batch.gradients != NULL:
                batch.values[k] = self.value_and_gradient(x, batch.gradients + k * self.n)
            elif batch.has_f:
                batch.values[k] = self.value_at(x, batch.g)
            else:
                self.budget.poll()
                batch.values[k] = 0
            if batch.rows != NULL and not self.rows.evaluate(x, batch.rows, batch.all_rows):
                batch.values[k] = NAN
            batch.receive(k)
        return 0

    cdef double value_and_gradient(self, const double* x, double* g) except? -1 nogil:
        """g is set only if the value is finite."""
        cdef Point point
        point.x, point.g, point.rows = <double*> x, g, NULL
        self.value(&point, True)
        if isfinite(point.f):
            self.gradient(&point)
        return point.f

    cdef int evaluate_tolerantly(self, Batch batch) except -1 with gil:
        """For probes that may lie far from where the user meant the functions to be called."""
        cdef bint tolerated = self.function.tolerates_errors
        self.function.tolerate_errors(True)
        try:
            with np.errstate(all="ignore"):
                return self.evaluate_batch(batch)
        finally:
            self.function.tolerate_errors(tolerated)

    cdef int map_batch(self, Batch batch) except -1 with gil:
        """In parts that fit in memory. It stops at the same point as a loop would."""
        cdef const double* x
        cdef Py_ssize_t k, n = self.n, room = max(FEWEST_MAPPED, MAPPED_DOUBLES // n)
        points = {}
        for k in range(batch.size):
            x = batch.point(k)
            if x == NULL:
                continue
            if len(points) == room or (batch.has_f and not self.budget.has_calls(len(points) + 1)):
                self.map_points(batch, points)
                self.budget.require_calls(batch.has_f)
                points = {}
            points[k] = new_complex_array(n, x) if batch.is_complex else new_array(n, x)
        return self.map_points(batch, points)

    cdef int map_points(self, Batch batch, dict points) except -1:
        cdef Py_ssize_t k
        cdef bint fused = batch.gradients != NULL and self.fuses_gradient
        calls = [self.function.both if fused else self.function.fun] if batch.has_f else []
        if batch.rows != NULL:
            calls += self.rows.calls(batch.all_rows)
        arrivals = Arrivals(self.function, self.budget)
        try:
            arrivals.wait_for(calls, points)
        finally:
            self.budget.count_calls(arrivals.count * batch.has_f)
            self.budget.count_gradients(arrivals.count * fused)
            for k, outcomes in arrivals.in_order():
                self.read_outcomes(batch, k, outcomes, fused)
        if batch.gradients != NULL and not fused:
            self.map_gradients(batch, {k: points[k] for k in points if isfinite(batch.values[k])})
        return 0

    cdef int read_outcomes(self, Batch batch, Py_ssize_t k, list outcomes, bint fused) except -1:
        cdef double* g = batch.g if batch.gradients == NULL else batch.gradients + k * self.n
        returned = self.function.unwrap(outcomes.pop(0)) if batch.has_f else 0.0
        if batch.is_complex:
            batch.values[k] = self.function.read_imaginary(returned)
            return 0
        if not batch.has_f:
            batch.values[k] = 0
        elif fused:
            batch.values[k] = self.finite_or_nan(self.function.read_pair(returned, g))
        else:
            batch.values[k] = self.finite_or_nan(self.function.read(returned, g))
        if batch.rows != NULL:
            if not self.rows.read(outcomes, batch.point(k), batch.rows, batch.all_rows):
                batch.values[k] = NAN
        return batch.receive(k)

    cdef int map_gradients(self, Batch batch, dict points) except -1:
        cdef Py_ssize_t k
        if not self.function.always_gives_gradient:
            arrivals = Arrivals(self.function, self.budget)
            arrivals.wait_for([self.function.jac], points)
            for k, (outcome,) in arrivals.in_order():
                self.function.read_gradient(
                    self.function.unwrap(outcome), batch.gradients + k * self.n
                )
        self.budget.count_gradients(len(points))
        return 0

    cdef inline double value_at(self, const double* x, double* g) except? -1 nogil:
        self.budget.spend(1)
        return self.finite_or_nan(self.function.value(x, g))

    cdef inline double finite_or_nan(self, double f) noexcept nogil:
        self.last_value = f
        self.reached_minus_infinity |= f == -INFINITY
        return f if isfinite(f) else NAN

    cdef inline double rounding_error(self, double f) noexcept nogil:
        """The error to expect in a value that took many operations."""
        return max(64 * self.function.epsilon * fabs(f), 4 * self.noise(f))

    cdef inline double noise(self, double f) noexcept nogil:
        """The least error of a value. Measured noise is taken to shrink with |f|."""
        cdef double noise = self.measured_noise
        if noise > 0:
            noise *= min(1, (fabs(f) + 100 * noise) / (fabs(self.f_measured) + 100 * noise))
        return max(noise, self.function.epsilon * fabs(f))

    cdef inline double noise_of(self, const Point* point, Py_ssize_t i) noexcept nogil:
        return self.noise(point.f) if i == OBJECTIVE else self.rows.noise(point, i)

    cdef void set_noise(self, double f, double noise) noexcept nogil:
        self.f_measured, self.measured_noise = f, noise

    cdef bint forget_stale_noise(self, double f, double noise) noexcept nogil:
        """Take a far lower estimate, unless it only missed the jumps that were seen nearby."""
        if not (
            100 * noise < self.noise(f) > self.function.epsilon * fabs(f)
            and fabs(f - self.f_measured) > 1e3 * self.measured_noise
        ):
            return False
        self.set_noise(f, noise)
        return True

    cdef int compute_gradient(self, Point* point) except -1 nogil:
        if not self.function.always_gives_gradient:
            self.function.gradient(point.x, point.g)
        return 0

    cdef int fit_scales(self, Scales scales, Point* start, double* work) except -1 nogil:
        fill(self.n, INFINITY, work)
        scales.note_responses(start.x, start.f, start.g, work)
        scales.fit(start.x, work)
        return 0

    cdef bint refine_differences(self, Point* point) except -1 nogil:
        """Make gradients more accurate, from this point's on. Return whether that was possible."""
        return False

    cdef bint sharp_gradient(self, Point* point) except -1:
        """Like `gradient`, but from so near the point that no kink is likely to lie between."""
        return self.gradient(point)

    cdef inline double sharp_share(self) noexcept nogil:
        """The step for that, as a share of a variable's size. It leaves four digits."""
        return 3e4 * self.function.epsilon

    cdef bint is_fitted(self) noexcept nogil:
        """Whether gradients are central differences with fitted steps, and so costly."""
        return False

    cdef void coarsen_differences(self) noexcept nogil:
        """Go back to the cheaper gradients, if the noise allows it."""

    cdef bint resolves(self, const double* x, const double* step) noexcept nogil:
        """Whether a gradient at x is accurate enough to guide this step."""
        return True
