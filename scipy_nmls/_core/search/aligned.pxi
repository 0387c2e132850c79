"""Probes of a sum of squares, ranked by the direction in which they change the residuals."""

# uses: point, residuals, run, region, archive, sampler

cimport cython
from libc.math cimport INFINITY

from scipy_nmls._core.base.vectors cimport dot, subtract


@cython.final
cdef class AlignedSampler(Sampler):
    """A peak in the right place but of the wrong height has a high cost, and is yet a good start.

    Let r be the best point's residuals, and d a probe's change in them. The probe's *promise* is
    the most by which r + t d lowers the cost for any t > 0, which is (r'Wd)^2 / (2 d'Wd).
    """

    cdef Residuals residuals
    cdef Point promising  # of the present move's probes, the one with the most promise
    cdef double promise

    def __init__(self, Run run, Region region, Archive archive, Py_ssize_t capacity, seed):
        Sampler.__init__(self, run, region, archive, capacity, seed)
        self.residuals, self.promising = run.evaluator.residuals, run.take_point()

    cdef void forget_probes(self) noexcept nogil:
        Sampler.forget_probes(self)
        self.promise = 0

    cdef const double* evaluate(self) except NULL nogil:
        if self.run.best.point.f < INFINITY:
            self.residuals.weigh(&self.run.best.point)
        return Sampler.evaluate(self)

    cdef int receive(self, Py_ssize_t k) except -1 nogil:
        cdef double promise = 0
        if self.values[k] < INFINITY and self.run.best.point.f < INFINITY:
            promise = self.promise_of_probe()
        if promise > self.promise:
            self.promise = promise
            self.keep_probe(k, &self.promising)
        return Sampler.receive(self, k)

    cdef double promise_of_probe(self) noexcept nogil:
        cdef Py_ssize_t m = self.residuals.m
        cdef const double* r = self.run.best.point.fit.residuals.entries
        cdef double* d = self.residuals.work
        subtract(m, self.probe.fit.residuals.entries, r, d)
        cdef double curvature = self.residuals.weighted_square(self.residuals.weights, d)
        cdef double slope = dot(m, r, self.residuals.weighted(self.residuals.weights, d))
        return slope / curvature * slope / 2 if slope < 0 else 0

    cdef bint choose(self, double least_promise) noexcept nogil:
        """A probe that is already below the best point needs no promise."""
        cdef double f_best = self.run.best.point.f
        if self.lowest.f < f_best:
            return True
        if self.promise > 0:
            copy_point(self.n, &self.promising, &self.lowest)
        return self.promise >= least_promise * f_best
