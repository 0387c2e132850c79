"""A quadratic model of f whose curvature is measured, not learnt from steps."""

# uses: point, box, outputs, lines, evaluator, run

from libc.float cimport DBL_MIN
from libc.math cimport fabs, isnan, pow

from scipy_nmls._core.base.vectors cimport all_finite, copy


cdef class Model:
    """`measure` sets the fields from `gain` on."""

    cdef Py_ssize_t n
    cdef Run run
    cdef Box box
    cdef Evaluator evaluator
    cdef const Point* centre
    cdef Point probe
    cdef double* units  # 1 / sqrt(curvature) along each axis

    cdef double gain  # how much lower the model's minimum is
    cdef double* step  # to that minimum
    cdef bint has_candidate
    cdef double* candidate  # another step that may be lower: of negative curvature, or to a probe
    cdef double candidate_f  # f at the centre plus the candidate
    cdef double resolution  # the smallest gain that the probes could tell from their own error
    cdef bint is_flat  # in every direction
    cdef bint saw_kink, saw_edge
    cdef bint contradicts_jac  # whether f's values disagree with `jac`

    def __init__(self, Run run):
        self.n, self.run, self.box, self.evaluator = run.n, run, run.box, run.evaluator
        self.centre = &run.iterates.current
        self.probe = run.take_point()
        self.units = run.memory.take(run.n)
        self.step, self.candidate = run.memory.take(run.n), run.memory.take(run.n)

    cdef int measure(self) except -1 nogil:
        """At the current iterate."""
        self.has_candidate = self.is_flat = self.contradicts_jac = False
        self.saw_kink = self.saw_edge = False
        self.candidate_f = self.centre.f
        self.run.noise.excessive = 0
        return 0

    cdef int look_for_candidate(self) except -1 nogil:
        """Replace the candidate with one that `measure` could not see, if there is one."""
        return 0

    cdef bint teach_direction(self, bint goes_on) except -1 nogil:
        """Hand the curvature over, and return whether H is now the measured inverse Hessian."""
        return False

    cdef int renew_units(self) except -1 nogil:
        """Give measured units to a direction that cannot learn them, if its own are far off."""
        return 0

    cdef bint measure_noise(self, double stretch) except -1 nogil:
        """Over this multiple of the probes' reach. Return whether the noise was news."""
        return False

    cdef double relative_length(self, const double* step) noexcept nogil:
        """The largest share of its size by which a step moves a variable."""
        return self.run.scales.relative_length(self.centre.x, step)

    cdef inline double noise(self) noexcept nogil:
        return max(self.run.noise.of_f(self.centre.f), DBL_MIN)

    cdef bint is_level(self, Py_ssize_t i, const Line* line) noexcept nogil:
        """Whether variable i shows nothing above the noise.

        Until f has fallen, curvature that shows only far beyond a variable's size does not count.
        """
        return line.flat or (
            not self.evaluator.is_exact
            and fabs(line.near) > self.run.scales.size(i, self.centre.x[i])
            and self.run.scales.decrease(self.centre.f) <= 4 * self.noise()
        )

    cdef void take_candidate_from(self, Lines lines) noexcept nogil:
        if lines.lowest_f < min(self.candidate_f, self.centre.f - 4 * self.noise()):
            self.has_candidate, self.candidate_f = True, lines.lowest_f
            copy(self.n, lines.to_lowest, self.candidate)

    cdef inline double gradient_probe_share(self) noexcept nogil:
        """A step for differences of exact gradients, as a share of a variable's size.

        It is longer than the usual sqrt(epsilon), so that the values can vouch for the gradients.
        """
        return pow(self.run.noise.epsilon(OBJECTIVE), 0.375)

    cdef bint evaluate_probe(self) except -1 nogil:
        """The value and the gradient at probe.x. Return whether both are finite."""
        self.box.clip_point(self.probe.x)
        if not all_finite(self.n, self.probe.x):
            return False
        self.evaluator.value(&self.probe, True)
        return not isnan(self.probe.f) and self.evaluator.gradient(&self.probe)

    cdef inline double mismatch(self, double f, double first, double second) noexcept nogil:
        """How far a probe's value is from what these differences predict, beyond the noise."""
        cdef double noise = self.run.noise.of_f(max(fabs(self.centre.f), fabs(f)))
        return fabs(f - self.centre.f - first - second / 2) - 8 * noise
