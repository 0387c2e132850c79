"""Steps along the axes, fitted to the noise and to the curvature, and kept from point to point."""

# uses: memory, point, residuals, changes, outputs, noise_probes, lines, groups

cimport cython
from libc.math cimport NAN, cbrt, fabs, sqrt

from scipy_nmls._core.base.vectors cimport clip

# The longest step of a gradient, as a share of its variable's size. A check that looks for any
# response goes the second share, or all but any distance from 0, which gives no sign of a scale.
cdef double LONGEST_DIFFERENCE = 0.1
cdef double LONGEST_CHECK = 10
cdef double LONGEST_FROM_ZERO = 1e30
# Noise and steps depend on each other, and settle within a few rounds.
cdef int CALIBRATION_ROUNDS = 4
# Sizes from where f was this many times larger may be far too large.
cdef double STALE_RATIO = 1e6
# Between calibrations, one gradient changes a step by this factor at most.
cdef double STEP_DRIFT = 3
# Third derivatives spoil the slopes once they promise a gain of so many times the noise, and stand
# well clear of it themselves. Steps then shrink towards this signal, but not below a share of |x|.
cdef double TRUNCATION_GAIN = 100
cdef double TRUNCATION_SIGNAL = 300
cdef double SHORTENED_SIGNAL = 10 * LEAST_SIGNAL
cdef double SHORTEST_TRUNCATED = 1e-4
# One calibration shrinks a size by a thousand at most, unless it is still a million steps.
cdef double LEAST_RESIZE = 1e-3
cdef double MOST_STEPS_IN_SIZE = 1e6


@cython.final
cdef class Axes(Lines):
    cdef NoiseProbes noise_probes
    cdef Groups groups  # None if each axis has probes of its own
    cdef bint started
    cdef double f_calibrated

    def __init__(self, NoiseProbes noise_probes, Workspace memory):
        Lines.__init__(self, noise_probes.caller, noise_probes.noise, memory)
        self.noise_probes = noise_probes
        cdef Residuals residuals = self.outputs.residuals
        if residuals is not None and not self.caller.function.has_gradient:
            self.changes = Changes(residuals, residuals.has_pattern)
            self.notes_changes = self.outputs.is_differenced[OBJECTIVE]
            # The rows of constraints have no pattern.
            if self.notes_changes and self.changes.has_pattern and not self.has_rows:
                self.groups = Groups(self, memory)

    cdef int probe(self) except -1 nogil:
        return Lines.probe(self) if self.groups is None else self.groups.evaluate(self.centre)

    cdef inline Py_ssize_t calls_per_side(self) except -1 nogil:
        return self.n if self.groups is None else self.groups.calls_per_side()

    cdef void prepare(self, double share, bint far) noexcept nogil:
        """Make all lines pending. A first step is this share of its variable's size."""
        cdef Py_ssize_t i
        cdef Line* line
        for i in range(self.n):
            line = &self.lines[i]
            line.size = line.size if self.started else self.scales.units[i]
            line.size = max(line.size, fabs(self.centre.x[i]))
            if not self.started:
                line.length = share * line.size
            line.pending, line.flat = True, False
            self.open_bracket(i, far)

    cdef void open_bracket(self, Py_ssize_t i, bint far) noexcept nogil:
        cdef Line* line = &self.lines[i]
        cdef double x = self.centre.x[i]
        line.shortest, line.longest = SHORTEST_STEP * fabs(x), LONGEST_DIFFERENCE * line.size
        line.overshot = False
        if far:
            line.longest = LONGEST_FROM_ZERO if x == 0 else LONGEST_CHECK * max(line.size, 1)

    cdef int calibrate(self, const Point* point, Point* target) except -1 nogil:
        """Measure the noise at this point, and fit each step to it.

        Without a target, as for a check, a variable that nothing responds to is moved far.
        """
        cdef Py_ssize_t i
        self.centre_on(point, target)
        self.prepare(cbrt(self.noise.epsilon(OBJECTIVE)), target == NULL)
        self.started, self.f_calibrated = True, point.f
        self.sample()
        self.fit()
        for _ in range(CALIBRATION_ROUNDS):
            if self.measure_noise(point):
                for i in range(self.n):
                    self.open_bracket(i, target == NULL)
                if not self.fit():
                    break
            elif not self.shorten_truncated():
                break
        for i in range(self.n):
            self.resize(&self.lines[i], point.x[i])
        return 0

    cdef bint shorten_truncated(self) except -1 nogil:
        """Shorten the steps, and return True, if the outputs are too far from parabolas along them.

        That shows that some sizes are too large, as a variable's is once it has shrunk.
        """
        cdef Py_ssize_t i
        cdef Line* line
        cdef double noise = self.weighted_noise(), second = 0, factor, size
        cdef bint any_shorter = False
        for i in range(self.n):
            second = max(self.lines[i].second_size, second)
        # An error in a slope promises a gain of its square over the second difference.
        cdef double least = max(sqrt(TRUNCATION_GAIN * noise * second), TRUNCATION_SIGNAL * noise)
        if self.noise_probes.saw_kink or not self.noise_probes.cubic > least:
            return False
        for i in range(self.n):
            line, size = &self.lines[i], fabs(self.centre.x[i])
            factor = max(sqrt(SHORTENED_SIGNAL * noise / line.second_size), 1 / BLIND_FACTOR)
            line.pending = factor < 0.5 and line.length > SHORTEST_TRUNCATED * size
            if line.pending:
                line.size = max(factor * line.size, size)
                line.length, line.shortest = factor * line.length, 0
                any_shorter = True
        if any_shorter:
            self.sample()
        return any_shorter

    cdef bint is_calibrated_for(self, double f) noexcept nogil:
        return self.started and STALE_RATIO * fabs(f) >= fabs(self.f_calibrated)

    cdef bint measure_noise(self, const Point* point) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.noise_probes.reach[i] = self.lines[i].length
        return self.noise_probes.measure(point, 1)

    cdef void resize(self, Line* line, double x) noexcept nogil:
        """A size is no more than x, or the distance over which the curvature doubles f."""
        cdef double response = line.length * sqrt(fabs(self.centre.f) / line.second_size)
        cdef double least = min(LEAST_RESIZE * line.size, MOST_STEPS_IN_SIZE * line.length)
        if response < line.size:
            line.size = max(response, fabs(x), least)
        line.size = max(line.size, line.length / LONGEST_DIFFERENCE)

    cdef void widen_units(self) noexcept nogil:
        """A variable whose longest step is too short for the noise was small only by chance."""
        cdef Py_ssize_t i
        cdef Line* line
        for i in range(self.n if self.noise.is_above_rounding() else 0):
            line = &self.lines[i]
            if line.flat and line.first_size:
                line.size = line.length / cbrt(self.noise.share)
                self.scales.widen(i, line.size)

    cdef int differentiate(self, Point* point) except -1 nogil:
        """Set the slopes from one batch, and move each step a little towards one that fits."""
        cdef Py_ssize_t i
        cdef Line* line
        self.centre_on(point, point)
        self.prepare(NAN, False)
        self.sample()
        cdef double noise = self.weighted_noise()
        for i in range(self.n):
            line = &self.lines[i]
            if line.pending:
                line.length *= clip(self.correction(line, noise), 1 / STEP_DRIFT, STEP_DRIFT)
        return 0
