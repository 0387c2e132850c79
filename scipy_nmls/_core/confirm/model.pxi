"""What all models share: the evidence, the changes in f that matter, and single probes.

A probe's *rise* is that of the Lagrangian L from the centre, which without rows is that of f.
"""

# uses: point, outputs, noise, lines, evaluator, convergence, run, wolfe, backtracking, rescaler
# uses: verdict, basis

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport NAN, fabs, isnan, pow

from scipy_nmls._core.base.vectors cimport all_finite, fill, subtract

# Two measurements bear each other out within this share.
cdef double AGREEMENT = 0.15
# A second difference is so many times the noise, and so many times a gain that does not matter.
# Then it is known to 1%, and its probes reach well beyond the minimum.
cdef double NOISE_SIGNAL = 300
cdef double GAIN_SIGNAL = 1e3
# Shortening a step makes the curvature of a kink grow in proportion. So much growth shows one.
cdef double KINK_GROWTH = 1.5
# Differences of gradients take steps of this power of their accuracy. They are longer than with
# the usual 1/2, so that the values can vouch for the gradients.
cdef double GRADIENT_STEP = 0.375
cdef double LONG_MOVE = 0.01  # as a share of a variable's size
cdef double STRIDE = 4  # the factor from one trial along a line to the next
# Of Newton's method with the centre's Jacobian, which gains a digit with each on a short step.
cdef int MOST_CHORD_STEPS = 12
# Limits that take away less than this share of a step only undo its rounding.
cdef double BLOCKED_SHARE = 1e-6
# If f is still heading for 0 after a check and a descent, it need only fall to this share of its
# decrease. At a singular minimum it never arrives.
cdef double VANISHED = 1e-18


cdef class Model(Rescaler):
    """`measure` gathers the evidence at the current iterate, and looks for a lower point."""

    cdef Py_ssize_t n
    cdef Run run
    cdef Evaluator evaluator
    cdef Convergence convergence
    cdef Basis basis  # None unless the model is dense, as it is under constraints
    cdef const Point* centre
    cdef Point probe
    cdef bint is_blocked  # whether a limit was in the probe's way
    cdef int checks  # that came before this one, in a row
    cdef double noise  # of L
    cdef double tolerance  # the largest gain that does not matter
    cdef double signal  # a rise that is far above both
    cdef double* step
    cdef double* units  # 1 / sqrt(curvature) along each axis

    cdef Evidence evidence
    cdef Point lowest
    cdef double drop  # from the centre to `lowest`, or 0 if no point was lower

    def __init__(self, Run run):
        self.n, self.run, self.centre = run.n, run, &run.iterates.current
        self.evaluator, self.convergence = run.evaluator, run.convergence
        self.probe, self.lowest = run.take_point(), run.take_point()
        self.units, self.step = run.memory.take(run.n), run.memory.take(run.n)

    # A model overrides these five.

    cdef int measure(self) except -1 nogil:
        self.evidence, self.drop, self.run.noise.excessive = no_evidence(), 0, 0
        return self.weigh_noise(0)

    cdef bint measure_noise(self, double stretch) except -1 nogil:
        """Over this multiple of the probes' reach. Return whether the noise was news."""
        return False

    cdef double newton_step(self, Shape shape) noexcept nogil:
        """Set `step`, on the vectors of this shape, and return its gain."""
        return 0

    cdef bint teach_direction(self, bint goes_on) except -1 nogil:
        """Hand the curvature over, and return whether H is now the measured inverse Hessian."""
        return False

    cdef const double* keep_errors(self) except? NULL nogil:
        """The standard errors, which last until the next call, or NULL if none are measured."""
        return NULL

    cdef void take_findings(self, Model other) noexcept nogil:
        self.evidence, self.drop = other.evidence, other.drop
        self.noise, self.tolerance, self.signal = other.noise, other.tolerance, other.signal
        if other.drop:
            copy_point(self.n, &other.lowest, &self.lowest)

    # What matters.

    cdef int weigh_noise(self, double least) noexcept nogil:
        cdef double slight = self.convergence.slight_gain(self.centre.f) * self.slack() / CONFIRMING
        least = max(least, ESTIMATE_SCATTER * DBL_EPSILON * fabs(self.centre.f))  # or it is no news
        self.noise = max(self.run.noise.weighted(self.centre, OBJECTIVE), least, DBL_MIN)
        self.tolerance = max(slight, LEVEL_SIGNAL * self.noise)
        self.signal = max(GAIN_SIGNAL * slight, NOISE_SIGNAL * self.noise)
        return 0

    cdef inline double slack(self) noexcept nogil:
        return CONFIRMING if self.run.budget.has_iteration() else LAST_RESORT

    cdef bint matters(self, double gain) noexcept nogil:
        """The gain of `step`. Where f goes to 0, only a short step shows that it does not.

        The tolerance then grows to cover it.
        """
        cdef double f = self.centre.f, decrease = self.run.scales.decrease(f)
        cdef bint has_vanished = 0 <= f <= min(STRIDE * gain, VANISHED * decrease)
        if self.tolerance < gain <= self.convergence.largest_slight_gain(f) and (
            self.convergence.is_negligible(self.centre, gain, self.step, self.slack())
            or (has_vanished and self.checks > 0)
        ):
            self.tolerate(gain)
        return not gain <= self.tolerance

    cdef void tolerate(self, double gain) noexcept nogil:
        self.tolerance = max(self.tolerance, STRIDE * gain)
        self.signal = max(self.signal, NOISE_SIGNAL * gain)

    cdef inline double last_resort(self) noexcept nogil:
        """The largest gain that does not matter, if no descent can make it good."""
        return LAST_RESORT / CONFIRMING * self.convergence.slight_gain(self.centre.f)

    cdef inline double length(self, const double* step) noexcept nogil:
        """The largest share of its size by which a step moves a variable."""
        return self.run.scales.relative_length(self.centre.x, step)

    cdef double gradient_step(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double accuracy = self.run.noise.epsilon(OBJECTIVE)
        for i in range(self.run.outputs.called):
            if self.evaluator.reduction.weight(self.centre, i):
                accuracy = max(accuracy, self.evaluator.accuracy(i))
        return pow(accuracy, GRADIENT_STEP)

    # Single probes.

    cdef int place(self, double t, const double* d) except -1 nogil:
        """Move the probe to the centre plus t d, or as near as bounds and kept rows allow."""
        cdef Py_ssize_t i
        cdef double* wanted = self.run.memory.scratch
        for i in range(self.n):
            self.probe.x[i] = wanted[i] = self.centre.x[i] + t * d[i]
        self.evaluator.confine(self.probe.x)
        subtract(self.n, wanted, self.probe.x, wanted)
        self.is_blocked = self.length(wanted) > BLOCKED_SHARE * fabs(t) * self.length(d)
        return 0

    cdef double rise(self, bint gradient_follows=False) except? -1 nogil:
        """Evaluate the probe where it is."""
        self.probe.f = NAN
        if all_finite(self.n, self.probe.x):
            self.evaluator.value(&self.probe, gradient_follows)
        if self.run.is_constrained:
            self.run.rows.copy_multipliers(self.centre, &self.probe)
        return self.evaluator.reduction.change(&self.probe, self.centre)

    cdef bint slopes_at_probe(self, double* target) except -1 nogil:
        """The gradient of L, once the probe has its value. Return whether it is finite."""
        if isnan(self.probe.f) or not self.evaluator.gradient(&self.probe):
            fill(self.n, NAN, target)
            return False
        self.evaluator.reduction.gradient(&self.probe, self.centre, target)
        return True

    cdef double feasible_rise(self) except? -1 nogil:
        """Like `rise`, once the probe is back on the rows. NaN if it is then not feasible."""
        cdef double rise = self.rise()
        if isnan(rise) or not self.run.is_constrained:
            return rise
        for _ in range(MOST_CHORD_STEPS):
            if isnan(rise) or not self.basis.return_to_rows(&self.probe):
                break
            self.evaluator.confine(self.probe.x)
            rise = self.rise()
        if isnan(rise) or self.run.rows.is_less_feasible(&self.probe, self.centre):
            self.is_blocked, rise = True, NAN
        return rise

    cdef double rise_at(self, double t, const double* d) except? -1 nogil:
        self.place(t, d)
        return self.feasible_rise()

    # Lower points.

    cdef void keep_probe(self, double rise) noexcept nogil:
        if -rise > self.drop:
            self.drop = -rise
            copy_point(self.n, &self.probe, &self.lowest)

    cdef bint stands_out(self, double rise) except -1 nogil:
        """From the noise at the probe, which may be far above that at the centre."""
        return not fabs(rise) <= LEVEL_SIGNAL * self.evaluator.noise_probes.glance_at(&self.probe)

    cdef bint offer(self, double t, const double* d) except -1 nogil:
        """Keep the point at this step, and return True, if it is truly lower."""
        cdef double rise = self.rise_at(t, d)
        if not (rise < -self.tolerance and self.stands_out(rise)):
            return False
        self.keep_probe(rise)
        return True

    cdef bint follow(self, double t, const double* d, double factor, double least) except -1 nogil:
        """Lengthen a step while f falls markedly. Return whether it fell by more than `least`."""
        cdef double rise, target = -least
        for _ in range(MOST_TRIALS):
            rise = self.rise_at(t, d)
            if not rise < target:
                break
            target, t = (1 + AGREEMENT) * rise, factor * t
            self.keep_probe(rise)
        return target < -least

    cdef bint take_newton_step(self, double gain) except -1 nogil:
        """Backtrack along `step`, if its gain matters. Return whether a lower point was found."""
        cdef double t = min(1, 1 / self.length(self.step)), least = self.tolerance / STRIDE
        self.evidence.gain = gain
        for _ in range(MOST_BACKTRACKS if self.matters(gain) else 0):
            if self.follow(t, self.step, 2, max(least, AGREEMENT * t * gain)):
                return True
            t /= STRIDE
            if not (2 * t * gain > least and t * self.length(self.step) > DBL_EPSILON):
                break
        return False
