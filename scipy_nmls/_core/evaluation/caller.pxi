"""The calls of the user's functions: counted, limited, and with an f that is finite or else NaN."""

# uses: budget, point, functions, outputs, rows, batch, arrivals

cimport cython
from libc.math cimport INFINITY, NAN, isfinite

from scipy_nmls._core.base.vectors cimport copy, fill

import numpy as np

# The points that go to the mapper at once hold this many doubles, unless that is too few points
# to keep the workers busy.
cdef Py_ssize_t MAPPED_DOUBLES = 2**22
cdef Py_ssize_t FEWEST_MAPPED = 64


@cython.final
cdef class Caller:
    cdef Function function
    cdef Rows rows  # None without general constraints
    cdef Budget budget
    cdef Outputs outputs
    cdef Reduction reduction
    cdef bint fuses_gradient  # whether one call may give a value and all derivatives
    cdef double last_value  # of the objective as it was returned, even if infinite
    cdef bint reached_minus_infinity

    def __init__(self, Function function, Rows rows, Reduction reduction, Budget budget):
        self.function, self.rows, self.budget = function, rows, budget
        self.reduction, self.outputs = reduction, reduction.outputs
        self.fuses_gradient = function.can_give_gradient and rows is None

    cdef inline int evaluate(self, Point* point, bint gradient_follows) except -1 nogil:
        """Set the outputs and f. The hint lets a compiled function give the gradient too."""
        cdef bint both = gradient_follows and self.fuses_gradient
        cdef double* g = point.g if both or self.function.always_gives_gradient else NULL
        self.outputs.expect(&point.fit)
        point.f, point.has_gradient = self.call_objective(point.x, g), both
        self.budget.count_gradients(both)
        if point.outputs != NULL:
            point.outputs[OBJECTIVE] = point.f
            self.rows.evaluate(point.x, point.outputs + FIRST_ROW, True)
            point.f, point.violation = self.reduction.value(point.outputs), self.rows.maxcv(point)
        return 0

    cdef inline int call_derivatives(self, Point* point) except -1 nogil:
        """Set the rows of the Jacobian that the user has functions for."""
        if point.fit.residuals != NULL:
            self.outputs.residuals.resume(&point.fit)
        if self.function.has_gradient and not self.function.always_gives_gradient:
            self.function.gradient(point.x, point.g)
        if self.rows is not None and self.rows.has_jacobians:
            self.rows.call_jacobians(point)
        return 0

    cdef inline double call_objective(self, const double* x, double* g) except? -1 nogil:
        self.budget.spend(1)
        return self.finite_or_nan(self.function.value(x, g))

    cdef inline double finite_or_nan(self, double f) noexcept nogil:
        self.last_value = f
        self.reached_minus_infinity |= f == -INFINITY
        return f if isfinite(f) else NAN

    # Batches.

    cdef inline bint calls_objective(self, Batch batch) noexcept nogil:
        return not batch.only_differenced or self.outputs.is_differenced[OBJECTIVE]

    cdef int evaluate_batch(self, Batch batch) except -1 nogil:
        """Through the mapper, if there is one. Only that can serve a batch's `gradients`."""
        cdef Py_ssize_t k
        fill(batch.size, NAN, batch.values)
        if self.function.mapper is not None:
            return self.map_batch(batch)
        for k in range(batch.size):
            if batch.imaginary != NULL:
                self.call_complex(batch, k)
            elif batch.make_point(k):
                self.call_real(batch, k)
        return 0

    cdef int evaluate_tolerantly(self, Batch batch) except -1 with gil:
        """For probes that may lie far from where the user meant the functions to be called."""
        cdef bint tolerated = self.function.tolerates_errors
        self.function.tolerate_errors(True)
        try:
            with np.errstate(all="ignore"):
                return self.evaluate_batch(batch)
        finally:
            self.function.tolerate_errors(tolerated)

    cdef inline int call_real(self, Batch batch, Py_ssize_t k) except -1 nogil:
        cdef double f = 0
        if self.calls_objective(batch):
            self.outputs.expect(batch.destination)
            f = self.call_objective(batch.x, batch.g)
        else:
            self.budget.poll()
        if batch.last_outputs != NULL:
            self.rows.evaluate(batch.x, batch.last_outputs + FIRST_ROW, not batch.only_differenced)
        return self.deliver(batch, k, f)

    cdef int call_complex(self, Batch batch, Py_ssize_t k) except -1 with gil:
        self.budget.spend(1)
        batch.values[k] = self.function.imaginary_part(self.argument(batch, k))
        return batch.receive(k)

    cdef inline int deliver(self, Batch batch, Py_ssize_t k, double f) except -1 nogil:
        """Given the objective's output. The rows are in place."""
        batch.values[k] = f
        if batch.last_outputs != NULL:
            batch.last_outputs[OBJECTIVE] = f
            batch.values[k] = self.reduction.value(batch.last_outputs)
            copy(batch.width, batch.last_outputs, batch.table + k * batch.width)
        return batch.receive(k)

    cdef object argument(self, Batch batch, Py_ssize_t k):
        """Point k, which the batch has made, as a new array."""
        x = self.function.variables.new_point(batch.x)
        if batch.imaginary != NULL:
            x = x.astype(complex)
            x.imag[self.function.variables.index(k)] = batch.imaginary[k]
        return x

    cdef int map_batch(self, Batch batch) except -1 with gil:
        """In parts that fit in memory. It stops at the same point as a loop would."""
        cdef Py_ssize_t k, room = max(FEWEST_MAPPED, MAPPED_DOUBLES // self.function.total)
        cdef bint is_counted = self.calls_objective(batch)
        points = {}
        for k in range(batch.size):
            if not batch.make_point(k):
                continue
            if len(points) == room or (is_counted and not self.budget.has_calls(len(points) + 1)):
                self.map_points(batch, points)
                self.budget.require_calls(is_counted)
                points = {}
            points[k] = self.argument(batch, k)
        return self.map_points(batch, points)

    cdef int map_points(self, Batch batch, dict points) except -1:
        cdef Py_ssize_t k
        cdef bint fused = batch.gradients != NULL and self.fuses_gradient
        calls = [self.function.both if fused else self.function.fun] * self.calls_objective(batch)
        if batch.last_outputs != NULL and batch.imaginary == NULL:
            calls += self.rows.calls(not batch.only_differenced)
        arrivals = Arrivals(self.function, self.budget)
        try:
            arrivals.wait_for(calls, points)
        finally:
            self.budget.count_calls(arrivals.count * self.calls_objective(batch))
            self.budget.count_gradients(arrivals.count * fused)
            for k, outcomes in arrivals.in_order():
                self.read_outcomes(batch, k, outcomes, fused)
        if batch.gradients != NULL and not fused:
            self.map_gradients(batch, {k: points[k] for k in points if isfinite(batch.values[k])})
        return 0

    cdef int read_outcomes(self, Batch batch, Py_ssize_t k, list outcomes, bint fused) except -1:
        cdef double f = 0
        cdef double* g = batch.gradients + k * self.function.total if batch.gradients else batch.g
        if batch.imaginary != NULL:
            batch.values[k] = self.function.read_imaginary(self.function.unwrap(outcomes[0]))
            return batch.receive(k)
        if self.calls_objective(batch):
            self.outputs.expect(batch.destination)
            returned = self.function.unwrap(outcomes.pop(0))
            f = self.function.read_pair(returned, g) if fused else self.function.read(returned, g)
            f = self.finite_or_nan(f)
        if batch.last_outputs != NULL:
            batch.make_point(k)
            self.rows.read(
                outcomes, batch.x, batch.last_outputs + FIRST_ROW, not batch.only_differenced
            )
        return self.deliver(batch, k, f)

    cdef int map_gradients(self, Batch batch, dict points) except -1:
        cdef Py_ssize_t k
        if not self.function.always_gives_gradient:
            arrivals = Arrivals(self.function, self.budget)
            arrivals.wait_for([self.function.jac], points)
            for k, (outcome,) in arrivals.in_order():
                self.function.read_gradient(
                    self.function.unwrap(outcome), batch.gradients + k * self.function.total
                )
        self.budget.count_gradients(len(points))
        return 0
