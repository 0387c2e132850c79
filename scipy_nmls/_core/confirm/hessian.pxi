"""The whole Hessian of L on a basis, by differences of gradients or of values, and its test.

The test measures it again in the basis that makes it diagonal, and with other steps.
"""

# uses: outputs, noise, lines, run, basis, conjugate, model, stencil

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isnan, sqrt

from scipy_nmls._core.base.vectors cimport (
    add_multiple,
    clip,
    dot,
    fill,
    multiply,
    scrambled,
    square,
    subtract,
)

# A test along each vector vouches for the curvature between them too, if it agrees this closely.
cdef double CLOSE_AGREEMENT = 0.03
# Below this share of the curvatures that cancel in it, L's may be the error in the multipliers.
cdef double CANCELLED = 1e-3
# Rounding x by a few digits in the last place changes f by this share of the shortest step's rise.
cdef double ROUNDING_OF_STEP = 1e-7
# Gradients give a curvature with about this share of the error that values do.
cdef double GRADIENT_ERROR = 1e-4


cdef class HessianModel(Model):
    """The stencil's lines say which vectors take part, and with what steps."""

    cdef Vector* vectors
    cdef Quadratic quadratic
    cdef Stencil stencil
    cdef CrossProbes across
    cdef GradientProbes along  # None unless f has a gradient of its own
    cdef bint uses_jac
    cdef double* slopes  # of L, at the centre
    cdef double weakest  # of the second differences
    cdef double shortest  # their sum, for steps that are as short as x allows
    cdef double rounding  # of the probes' values, from rounding their x

    def __init__(self, Run run):
        Model.__init__(self, run)
        self.basis, self.slopes = Basis(run), run.memory.take(run.n)
        self.vectors, self.quadratic = self.basis.vectors, Quadratic(self.basis, run.memory)
        self.stencil = Stencil(self.basis)
        self.across = CrossProbes(self.stencil, run.memory)
        if not run.outputs.is_differenced[OBJECTIVE]:
            self.along = GradientProbes(self.stencil, run.memory)

    cdef inline bint differs(self, double one, double other, double size) noexcept nogil:
        return not fabs(one - other) <= CLOSE_AGREEMENT * fabs(size) + LEVEL_SIGNAL * self.noise

    cdef int weigh_rounding(self) noexcept nogil:
        """Add the rounding of x to the noise. Where f is 0 and has none, add that of the probes."""
        cdef bint is_zero = self.centre.f == 0 and self.weakest < INFINITY
        cdef double of_values = max(DBL_EPSILON * self.weakest, self.rounding) if is_zero else 0
        return self.weigh_noise(max(ROUNDING_OF_STEP * self.shortest, of_values))

    # The first measurement.

    cdef int measure_hessian(self, bint has_values) except -1 nogil:
        """By gradients, unless they fail. Without `has_values`, the lines are not yet sampled."""
        self.weakest, self.shortest, self.rounding = INFINITY, 0, 0
        if self.uses_jac and not self.measure_by_jac(has_values):
            self.uses_jac = False
            if not has_values:
                self.stencil.sample()
        if not self.uses_jac:
            self.measure_by_values()
        return self.weigh_rounding()

    cdef void enter(self, Py_ssize_t k, double slope, double second, double error) noexcept nogil:
        cdef Line* line = &self.stencil.lines[k]
        cdef double share
        line.second, self.quadratic.b[k] = second, slope
        self.quadratic.set(k, k, second / square(line.near))
        self.quadratic.error[k] = error / square(line.near)
        if second > LEVEL_SIGNAL * self.noise:
            self.weakest = min(self.weakest, second)
            share = fabs(self.stencil.shortest_step(k) / line.near)
            self.shortest += second * square(share)
            self.rounding += second * share * DBL_EPSILON / SHORTEST_STEP

    cdef int measure_by_values(self) except -1 nogil:
        cdef Py_ssize_t j, k
        cdef Line* line
        for k in range(self.n):
            line = &self.stencil.lines[k]
            if not line.near:
                continue
            if isnan(line.second):  # the survey will find the domain's edge
                line.first = line.second = 0
            self.enter(k, line.first / line.near, line.second, NOISE_DEVIATIONS * self.noise)
            self.across.evaluate(k)
            for j in range(k):
                self.quadratic.set(j, k, self.across.mixed_derivative(j))
        return 0

    cdef bint measure_by_jac(self, bint has_values) except -1 nogil:
        """Return False if a gradient is not finite, or its curvature is not that of the values."""
        cdef Py_ssize_t j, k, n = self.n
        cdef const Line* lines = self.stencil.lines
        cdef double* change
        cdef double second, error = GRADIENT_ERROR * self.noise, step = self.gradient_step()
        for k in range(n):  # gradients bear shorter steps than values
            self.along.steps[k] = clip(step / fabs(lines[k].near), LONG_MOVE, 1) * lines[k].near
        self.along.evaluate(self)
        for k in range(n):
            if lines[k].near:
                change = self.along.gradient(k)
                subtract(n, change, self.slopes, change)
                multiply(n, 1 / self.along.steps[k], change, change)
                second = self.by_jac(k, k) * square(lines[k].near)
                if isnan(second) or (
                    has_values and not lines[k].flat
                    and self.differs(second, lines[k].second, lines[k].second)
                ):
                    return False
        for k in range(n):
            if lines[k].near:
                self.run.budget.count_work(n * n)
                for j in range(k):
                    if lines[j].near:
                        self.quadratic.set(j, k, (self.by_jac(j, k) + self.by_jac(k, j)) / 2)
                self.enter(k, self.slope(k), self.by_jac(k, k) * square(lines[k].near), error)
        return True

    cdef inline double by_jac(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        return dot(self.n, self.along.gradient(j), self.basis.vector(k))

    cdef inline double slope(self, Py_ssize_t k) noexcept nogil:
        return dot(self.n, self.slopes, self.basis.vector(k))

    cdef int compare_slopes(self) except -1 nogil:
        """Go by the values if the user's derivatives give other slopes."""
        cdef Py_ssize_t k
        cdef const Line* line
        cdef double first, gap
        for k in range(self.n if self.evaluator.has_own_derivatives() else 0):
            line = &self.stencil.lines[k]
            first = line.near * self.slope(k)
            self.uses_jac &= not self.differs(first, line.first, fabs(first) + fabs(line.second))
            gap = fabs(first - line.first) - LEVEL_SIGNAL * self.noise
            if gap > AGREEMENT * fabs(line.first) + fabs(line.second):
                # Higher derivatives make a gap too, but one that shrinks faster than the step.
                self.place(line.near / STRIDE, self.basis.vector(k))
                if fabs(STRIDE * self.rise() - first) > gap / 2:
                    self.evidence.contradicts_jac = True
                    break
        return 0

    # The test.

    cdef bint prepare_test(self, Py_ssize_t k) noexcept nogil:
        """Scale vector k to its step, and return whether the model expects a rise there.

        The step is shorter than the first, as far as the noise and the gain allow.
        """
        cdef double signal = max(self.weakest, self.shortest) / square(STRIDE)
        signal = min(signal, self.convergence.largest_slight_gain(self.centre.f))
        signal = max(signal, GAIN_SIGNAL * min(self.evidence.gain, self.tolerance))
        signal = max(signal, NOISE_SIGNAL * self.noise, self.shortest / square(STRIDE))
        if 0.5 < signal / self.stencil.lines[k].second < 2:  # the same step would prove nothing
            signal *= STRIDE
        if self.vectors[k].role == HELD or not self.quadratic.pivot(k) > self.quadratic.error[k]:
            return False
        self.quadratic.rescale(k, sqrt(signal / self.quadratic.pivot(k)))
        return self.basis.length(k) <= 1

    cdef bint test_by_values(self) except -1 nogil:
        """With two on each vector. Return whether all are shown to be parabolas."""
        cdef Py_ssize_t k
        for k in range(self.n):
            self.stencil.choose(k, self.prepare_test(k), 1)
        self.stencil.sample()
        for k in range(self.n):
            if self.stencil.lines[k].near:
                self.compare_line(k, &self.stencil.lines[k])
        return not self.basis.has_doubtful()

    cdef void compare_line(self, Py_ssize_t k, const Line* line) noexcept nogil:
        """The slope must be the expected one too, or else none. Then the new values stand."""
        cdef double first = self.quadratic.b[k] * line.near, shift
        cdef double second = self.quadratic.pivot(k) * square(line.near)
        if second < max(STRIDE * LEVEL_SIGNAL * self.noise, CANCELLED * line.second_size):
            return
        if self.differs(line.second, second, second) or (
            self.differs(line.first, first, second + fabs(first))
            and self.differs(line.first, 0, second)
        ):
            return
        self.vectors[k].shape = PARABOLA
        self.quadratic.set(k, k, line.second / square(line.near))
        if not self.uses_jac:
            self.quadratic.b[k] = line.first / line.near
        shift = min(fabs(line.first - first), fabs(self.quadratic.b[k] * line.near))
        self.evidence.gain_error += shift / second * shift

    cdef bint test_by_jac(self) except -1 nogil:
        """From one value and one gradient, on an irregular sum of the vectors. Say if all agree."""
        cdef Py_ssize_t k, n = self.n
        cdef double first = 0, second = 0, t, own
        fill(n, 0, self.step)
        for k in range(n):
            if self.vectors[k].role != HELD:
                if not self.prepare_test(k):
                    return False
                t = scrambled(k, 1)
                add_multiple(n, t, self.basis.vector(k), self.step)
                first += t * self.quadratic.b[k]
                second += t * t * self.quadratic.pivot(k)
        if not second:
            return True
        self.place(1, self.step)
        if self.differs(self.rise(True), first + second / 2, second / 2):
            return False
        own = self.probe.f - self.centre.f - dot(n, self.centre.g, self.step)
        if second < CANCELLED * fabs(own) or not self.slopes_at_probe(self.along.gradient(0)):
            return False
        for k in range(n):
            if self.vectors[k].role != HELD:
                second = scrambled(k, 1) * self.quadratic.pivot(k)
                if self.differs(self.by_jac(0, k) - self.slope(k), second, second):
                    return False
                self.vectors[k].shape = PARABOLA
        return True
