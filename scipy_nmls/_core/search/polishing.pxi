"""The last stage of global mode: converge to the minima that the search found, and list them."""

# uses: point, convergence, pace, trace, run, descent, sqp, model, confirmation, archive, incumbent
# uses: sampler, hopper

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from scipy_nmls._core.base.vectors cimport add_multiple, copy, scrambled

import numpy as np

# Polished minima that are closer than this, in the region's units, are one.
cdef double RESOLUTION = 1e-6


@cython.final
cdef class Polisher:
    cdef Run run
    cdef const Point* current
    cdef Hopper hopper
    cdef Sampler sampler
    cdef Descent descent
    cdef Confirmation confirmation  # or None
    cdef Incumbent incumbent
    cdef Archive minima  # those that have been polished
    cdef double f_polished  # the best value after its polish

    def __init__(self, Run run, Hopper hopper, Confirmation confirmation, Model model):
        self.hopper, self.confirmation = hopper, confirmation
        self.run, self.current, self.sampler = run, &run.iterates.current, hopper.sampler
        self.descent = make_descent(
            run, model, is_thorough=True, lazy_gradients=True, by_values=not run.has_own_gradient
        )
        self.minima = Archive(hopper.logarithmic, run.memory, self.sampler.archive.capacity)
        self.f_polished = INFINITY
        self.incumbent = hopper.incumbent = Incumbent(run, hopper.logarithmic)

    cdef int go_to_best(self) except -1 nogil:
        """As the hopper does, but to the incumbent if that turns out to be as low."""
        self.hopper.go_to_best()
        if not self.incumbent.may_tie():
            return 0
        cdef double f_best = self.run.best.point.f
        self.run.resume(&self.incumbent.point)
        self.incumbent.floor = INFINITY
        self.hopper.use_units_at(self.current.x)
        self.run.restart_direction(self.incumbent.radius / DOUBT or RESOLUTION)
        cdef Demand demand = Demand(self.hopper.demand.interval, 0, self.hopper.demand.gap)
        self.run.pace.start(self.current.f, f_best, demand)
        self.converge()
        self.run.pace.lift()
        if self.run.best.is_clearly_below(feasible_value(self.current)):
            return self.hopper.go_to_best()
        self.run.best.replace(self.current)
        return 0

    cdef int polish_all(self) except -1 nogil:
        """Polish the best point, and then the rest of the archive while the budget lasts."""
        cdef Py_ssize_t k
        cdef const Entry* entry
        self.go_to_best()
        self.polish()
        self.f_polished = self.run.best.point.f

        for k in range(self.sampler.archive.count):
            entry = &self.sampler.archive.entries[k]
            if entry.f < INFINITY and not (self.is_known(entry) or self.is_on_plateau(entry)):
                self.sampler.forget_probes()
                copy(self.run.n, entry.x, self.sampler.next_probe())
                self.sampler.evaluate()
                if self.sampler.hop():
                    self.hopper.use_units_at(self.current.x)
                    self.run.restart_direction(entry.radius)
                    self.polish()
        return 0

    cdef bint is_known(self, const Entry* entry) except -1 nogil:
        """Whether no hill separates this point from the nearest minimum that is recorded."""
        cdef Py_ssize_t i
        cdef const double* known = self.minima.nearest(entry.x)
        if known == NULL:
            return False
        cdef double* x = self.sampler.next_probe()
        for i in range(self.run.n):  # not halfway, where a lattice of minima has another
            x[i] = entry.x[i] + 0.4 * self.run.box.difference(i, known[i], entry.x[i])
        return self.sampler.evaluate()[0] <= entry.f + self.run.noise.rounding_error(entry.f)

    cdef bint is_on_plateau(self, const Entry* entry) except -1 nogil:
        cdef Py_ssize_t i
        cdef double* x = self.sampler.next_probe()
        self.hopper.use_units_at(entry.x)
        for i in range(self.run.n):
            x[i] = entry.x[i] + 0.01 / sqrt(self.run.n) * scrambled(i, 0) * self.hopper.units[i]
        cdef double change = fabs(self.sampler.evaluate()[0] - entry.f)
        return change <= 1e-12 * (entry.f - self.run.best.point.f)

    cdef int converge(self) except -1 nogil:
        if self.confirmation is not None:
            return self.descent.converge(POLISH)
        self.descent.start(POLISH)
        while not self.is_polished() and self.descent.iterate():
            pass
        return 0

    cdef int polish(self) except -1 nogil:
        cdef bint is_minimum
        self.converge()
        if self.confirmation is None:
            self.run.save_curvature()
            is_minimum = self.current.converged or self.is_lowest_nearby()
        else:
            is_minimum = self.descent.is_settled(LAST_RESORT) or self.is_lowest_nearby()
            self.confirmation.confirm_best(POLISH)
        if is_minimum:
            self.record()
        return 0

    cdef bint is_polished(self) except -1 nogil:
        cdef double negligible = 1e-13 * fabs(self.current.f) + 1e-11 * self.hopper.largest_decrease
        return self.current.gnorm == 0 or (
            self.current.converged and self.descent.predicted_decrease() <= negligible
        )

    cdef bint is_lowest_nearby(self) except -1 nogil:
        """Whether no short step along an axis is lower, as at a kink where `gtol` never holds."""
        cdef Py_ssize_t i, k
        cdef double* x
        if self.run.is_constrained:  # they may bar every axis, and still leave a way down
            return False
        for k in range(2 * self.run.n):
            i, x = k // 2, self.sampler.next_probe()
            copy(self.run.n, self.current.x, x)
            x[i] += (RESOLUTION if k % 2 else -RESOLUTION) * self.hopper.units[i]
            if self.run.convergence.is_clearly_below(self.sampler.evaluate()[0], self.current.f):
                return False
        return True

    cdef int record(self) except -1 nogil:
        """Note a minimum. The next step says how far away the exact one may be."""
        cdef double radius = RESOLUTION
        cdef double* ahead = self.sampler.probe.x
        if self.current.gnorm > 0 and not self.run.direction.is_initial:
            copy(self.run.n, self.current.x, ahead)
            add_multiple(self.run.n, 1, self.descent.next_direction(), ahead)
            radius += 10 * self.hopper.logarithmic.distance(ahead, self.current.x)
        self.minima.add(self.current.x, self.current.f, radius)
        return 0

    cdef bint best_is_minimum(self) noexcept nogil:
        """Whether the best point ties with a minimum that was recorded."""
        return self.minima.count and not self.run.best.is_clearly_below(self.minima.entries[0].f)

    cdef bint best_is_polished(self) noexcept nogil:
        """Whether a polish of the best point ran to its end."""
        return not self.run.best.is_clearly_below(self.f_polished)

    cdef dict list_minima(self):
        cdef const Point* best = &self.run.best.point
        cdef Py_ssize_t k, most = self.minima.capacity
        xl, funl = [self.run.variables.new_point(best.x)], [best.f]
        for k in range(self.minima.count):
            if self.minima.entries[k].f >= best.f and not self.minima.is_near(k, best.x, 0):
                xl.append(self.run.variables.new_point(self.minima.entries[k].x))
                funl.append(self.minima.entries[k].f)
        if best.violation:
            most = 0
        return {"xl": np.array(xl)[:most], "funl": np.array(funl[:most])}
