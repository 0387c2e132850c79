"""Monotone quasi-Newton descent to the nearest minimum."""

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, NAN, fabs, isnan

from scipy_nmls._core.budget cimport stop
from scipy_nmls._core.trace cimport Step
from scipy_nmls._core.vectors cimport clip, copy_point, max_norm, norm
from scipy_nmls._core.wolfe cimport FAILED, LOWER, UNBOUNDED, Verdict, line_search

# Steps in a row that may lower neither f nor its gradient before the descent gives up.
cdef int PATIENCE = 10
# H = I is of no use for a gradient beyond this size or its inverse: the update cancels.
cdef double EXTREME = 1e12


cdef class Descent:
    def __init__(self, Run run):
        self.run = run

    cdef int converge(self, Phase phase) except -1 nogil:
        """Descend from the current point until it has converged or precision runs out."""
        self.start(phase)
        while not self.run.converged and self.iterate():
            pass
        self.run.keep_curvature()
        return 0

    cdef void start(self, Phase phase) noexcept nogil:
        self.run.phase = phase
        self.gain, self.idle, self.strained = NAN, 0, 0
        self.lowest_f, self.lowest_gnorm = self.run.current.f, INFINITY
        # With bounds, H gets a fitted scale as in L-BFGS-B. Without, it is I as in BFGS.
        cdef bint usual = 1 / EXTREME < self.run.current.gnorm < EXTREME
        if self.run.direction.is_identity() and (self.run.box.bounded or not usual):
            self.restart(self.unit_length())

    cdef bint iterate(self) except -1 nogil:
        """Take a step, or mend what prevents one. Return False if nothing helps."""
        cdef Verdict verdict = FAILED
        cdef Step step
        if self.run.aim():
            step.length = self.first_step()
            verdict = line_search(self.run, &step, self.thrifty)
        if verdict == FAILED:
            if self.sharpen():
                return True
            if self.run.direction.fresh and self.run.direction.scaled:
                return False
            self.run.keep_curvature()
            self.restart(self.unit_length())
            return True

        self.gain = self.run.current.f - self.run.trial.f
        self.run.advance(step)
        if verdict == UNBOUNDED:
            stop("unbounded")

        cdef double f = self.run.current.f, gnorm = self.run.current.gnorm
        self.idle += 1
        if f < self.lowest_f - self.run.noise(f):
            self.lowest_f, self.lowest_gnorm, self.idle = f, gnorm, 0
        elif gnorm < 0.9 * self.lowest_gnorm:
            self.lowest_gnorm, self.idle = gnorm, 0
        if (verdict == LOWER or self.idle > 1) and not self.run.converged:
            self.sharpen()
        # Differences that are too coarse lead nowhere, in steps that each gain a little.
        if verdict == LOWER and not self.run.objective.function.has_gradient:
            self.strained += self.gain < 0.01 * fabs(f) and not self.run.clipped
        if self.strained >= (3 if self.thrifty else PATIENCE):
            return False
        return self.idle < PATIENCE + self.run.n // 10

    cdef double first_step(self) noexcept nogil:
        """Until H has the scale of f, expect to gain what the last step did, as SciPy does."""
        if self.run.direction.scaled or self.gain <= 0:
            return 1
        cdef double gain = self.gain
        if isnan(gain):
            gain = norm(self.run.n, self.run.current.g, 2) / 2  # a step of length 1 if H = I
        return min(1, 2.02 * gain / -self.run.slope)

    cdef double unit_length(self) noexcept nogil:
        """1, unless x is too large to feel that."""
        return max(1, 1e-6 * max_norm(self.run.n, self.run.current.x))

    cdef void restart(self, double length) noexcept nogil:
        self.run.direction.reset(self.scale_for(length))

    cdef double scale_for(self, double length) noexcept nogil:
        """The scale of H for a next step of this length, in the direction's units."""
        cdef Py_ssize_t i
        cdef const double* units = self.run.direction.units
        for i in range(self.run.n):
            self.run.d[i] = self.run.current.g[i] * (1 if units == NULL else units[i])
            if self.run.box.bounded and self.run.box.holds(i, &self.run.current):
                self.run.d[i] = 0
        # Never 0, which would ask for H = I, so that `iterate` restarted for ever.
        return clip(length / (norm(self.run.n, self.run.d, 2) or 1), DBL_MIN, DBL_MAX)

    cdef bint sharpen(self) except -1 nogil:
        """Estimate the gradient again, more accurately, if that is possible."""
        if self.coarse or not self.run.objective.sharpen():
            return False
        copy_point(self.run.n, &self.run.current, &self.run.trial)
        self.run.trial.has_gradient = False
        if self.run.objective.gradient(&self.run.trial):
            copy_point(self.run.n, &self.run.trial, &self.run.current)
            self.run.assess(False)
        self.idle, self.strained, self.lowest_gnorm = 0, 0, INFINITY
        return True
