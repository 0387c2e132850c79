"""The last stage of global mode: converge to the minima that the search found, and list them."""

# uses: memory, point, convergence, trace, run, model, descent, confirmation, archive, sampler

cimport cython
from libc.math cimport INFINITY, fabs

from scipy_nmls._core.base.vectors cimport copy

import numpy as np

# Polished minima that are closer than this, in the region's units, are one.
cdef double RESOLUTION = 1e-6


@cython.final
cdef class Polisher:
    cdef Run run
    cdef const Point* current
    cdef Sampler sampler
    cdef Descent descent
    cdef Confirmation confirmation  # or None
    cdef Archive minima  # those that have been polished
    cdef double f_scale  # the largest decrease that one descent of the search made
    cdef double f_polished  # the best value after its polish

    def __init__(self, Run run, Sampler sampler, Confirmation confirmation, Model model):
        self.confirmation = confirmation
        self.run, self.current, self.sampler = run, &run.iterates.current, sampler
        self.descent = Descent(run, model, lazy_gradients=True)
        self.minima = Archive(sampler.region, run.memory, ARCHIVE_SIZE)
        self.f_polished = INFINITY

    cdef int polish_all(self, double f_scale) except -1 nogil:
        """Polish the best point, and then the rest of the archive while the budget lasts."""
        cdef Py_ssize_t k
        cdef const Entry* entry
        self.f_scale = f_scale
        self.run.save_curvature()
        if self.sampler.lowest.f < self.run.best.point.f and self.sampler.hop():
            self.run.restart_direction(STEP_AFTER_HOP)
        else:
            self.run.resume(&self.run.best.point)
            self.run.restart_direction(self.sampler.archive.entries[0].radius)
            self.run.best.restore_curvature(self.run.direction)
        self.polish()
        self.f_polished = self.run.best.point.f

        for k in range(self.sampler.archive.count):
            entry = &self.sampler.archive.entries[k]
            if not (self.is_known(entry) or self.is_on_plateau(entry)):
                self.sampler.forget_probes()
                copy(self.run.n, entry.x, self.sampler.probe.x)
                self.sampler.evaluate()
                if self.sampler.hop():
                    self.run.restart_direction(entry.radius)
                    self.polish()
        return 0

    cdef bint is_known(self, const Entry* entry) except -1 nogil:
        """Whether no hill separates this point from the nearest minimum that is recorded."""
        cdef Py_ssize_t i
        cdef const double* known = self.minima.nearest(entry.x)
        if known == NULL:
            return False
        for i in range(self.run.n):  # not halfway, where a lattice of minima has another
            self.sampler.probe.x[i] = entry.x[i] + 0.4 * (known[i] - entry.x[i])
        cdef double f = self.sampler.evaluate()
        return f <= entry.f + self.run.evaluator.rounding_error(entry.f)

    cdef bint is_on_plateau(self, const Entry* entry) except -1 nogil:
        self.sampler.scatter(entry.x, 0.01)
        return fabs(self.sampler.evaluate() - entry.f) <= 1e-12 * (entry.f - self.run.best.point.f)

    cdef int polish(self) except -1 nogil:
        cdef bint is_minimum
        if self.confirmation is None:
            self.descent.start(POLISH)
            while not self.is_polished() and self.descent.iterate():
                pass
            self.run.save_curvature()
            is_minimum = self.current.converged or self.is_lowest_nearby()
        else:
            self.descent.converge(POLISH)
            is_minimum = self.descent.is_settled(LAST_RESORT) or self.is_lowest_nearby()
            self.confirmation.confirm_best(POLISH)
        if is_minimum:
            self.record()
        return 0

    cdef bint is_polished(self) noexcept nogil:
        cdef double negligible = 1e-13 * fabs(self.current.f) + 1e-11 * self.f_scale
        return self.current.gnorm == 0 or (
            self.current.converged and self.descent.predicted_decrease() <= negligible
        )

    cdef bint is_lowest_nearby(self) except -1 nogil:
        """Whether no short step along an axis is lower, as at a kink where `gtol` never holds."""
        cdef Py_ssize_t i, k
        cdef double step
        for k in range(2 * self.run.n):
            copy(self.run.n, self.current.x, self.sampler.probe.x)
            i, step = k // 2, RESOLUTION if k % 2 else -RESOLUTION
            self.sampler.probe.x[i] = self.current.x[i] + step * self.sampler.region.units[i]
            if self.run.convergence.is_clearly_below(self.sampler.evaluate(), self.current.f):
                return False
        return True

    cdef void record(self) noexcept nogil:
        """Note a minimum. The next step says how far away the exact one may be."""
        cdef double radius = RESOLUTION
        if self.current.gnorm > 0 and not self.run.direction.is_initial:
            radius += 10 * self.sampler.region.distance(self.descent.next_direction(), NULL)
        self.minima.add(self.current.x, self.current.f, radius)

    cdef bint best_is_minimum(self) noexcept nogil:
        """Whether the best point ties with a minimum that was recorded."""
        return self.minima.count and not self.run.best.is_clearly_below(self.minima.entries[0].f)

    cdef bint best_is_polished(self) noexcept nogil:
        """Whether a polish of the best point ran to its end."""
        return not self.run.best.is_clearly_below(self.f_polished)

    cdef dict list_minima(self):
        cdef const Point* best = &self.run.best.point
        cdef Py_ssize_t k
        xl, funl = [new_array(self.run.n, best.x)], [best.f]
        for k in range(self.minima.count):
            if self.minima.entries[k].f >= best.f and not self.minima.is_near(k, best.x, 0):
                xl.append(new_array(self.run.n, self.minima.entries[k].x))
                funl.append(self.minima.entries[k].f)
        return {"xl": np.array(xl[:ARCHIVE_SIZE]), "funl": np.array(funl[:ARCHIVE_SIZE])}
