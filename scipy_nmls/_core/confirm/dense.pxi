"""The evidence from a whole Hessian, and the standard errors.

The usual steps come first, and are all that a well-conditioned minimum needs. If their Hessian
fails its test, steps are fitted to the noise, and the vectors that still fail are profiled.
"""

# uses: outputs, lines, axes, lagrangian, run, verdict, basis, model, valley, plateau, covariance

cimport cython
from libc.math cimport INFINITY, NAN, cbrt, fabs, isnan, sqrt

from scipy_nmls._core.base.vectors cimport (
    add_multiple,
    all_finite,
    copy,
    dot,
    fill,
    scrambled,
    square,
    subtract,
)

# After so many checks in a row, the usual steps have led to a creep.
cdef int QUICK_CHECKS = 3
# A variable has a share in a vector that would add this multiple of its variance. An irregular one
# may be far flatter than it looks. A level one is off its floor by up to the tolerance, which alone
# adds 1, so it must add far more to leave a variable undetermined.
cdef double IRREGULAR_SHARE = 0.01
cdef double LEVEL_SHARE = 2
cdef double UNDETERMINED_SHARE = 100


@cython.final
cdef class DenseModel(ValleyModel):
    cdef bint is_careful  # whether the usual steps have failed, in this row of checks
    cdef bint has_wide_noise  # whether noise showed only beyond the steps, which may miss it again
    cdef double* reach  # of the steps, in each variable
    cdef double* held_step  # all the way to the limits that are held
    cdef double held_gain
    cdef double* errors
    cdef double* kept_errors
    cdef Covariance covariance  # None unless the objective is a sum of squares

    def __init__(self, Run run):
        ValleyModel.__init__(self, run)
        self.reach, self.held_step = run.memory.take(run.n), run.memory.take(run.n)
        self.errors, self.kept_errors = run.memory.take(run.n), run.memory.take(run.n)
        if run.outputs.residuals is not None:
            self.covariance = Covariance(self.stencil, self.quadratic)

    cdef int measure(self) except -1 nogil:
        self.has_wide_noise &= self.checks > 0
        self.is_careful &= self.checks > 0
        self.is_careful |= self.checks >= QUICK_CHECKS or self.run.noise.is_above_rounding()
        if self.is_careful or not self.measure_quickly():
            self.is_careful = True
            self.measure_carefully()
        return 0

    cdef bint measure_quickly(self) except -1 nogil:
        """Return whether that found a lower point, or was borne out."""
        self.begin()
        if self.basis.count_edges():
            return False
        if not self.choose_steps(not self.uses_jac, False):
            return False
        self.measure_hessian(not self.uses_jac)
        self.note_units()
        self.quadratic.conjugate()
        if self.take_newton_step(self.newton_step(UNTESTED)):
            return True
        if self.evidence.gain > self.tolerance:
            return False
        if not (self.test_by_jac() if self.uses_jac else self.test_by_values()):
            return False
        self.conclude()
        return self.drop > 0 or self.evidence.gain <= self.tolerance

    cdef int measure_carefully(self) except -1 nogil:
        self.begin()
        self.fit_to_noise()
        self.note_units()
        self.hold_pressed()
        self.compare_slopes()
        self.measure_hessian(True)
        self.quadratic.conjugate()
        self.evidence.gain = self.newton_step(UNTESTED)
        self.matters(self.evidence.gain)
        self.leave_saddles()
        self.test_by_values()
        self.weigh_rounding()
        self.matters(self.newton_step(PARABOLA))
        if not (self.drop or self.run.noise.excessive):
            self.survey()
        if self.drop:
            self.weigh_rounding()
        self.conclude()
        if self.basis.has_doubtful():
            self.look_around()
        self.evidence.is_plateau = ends_on_plateau(self, self.is_level())
        return 0

    # The limits.

    cdef int begin(self) except -1 nogil:
        cdef Py_ssize_t k, n = self.n
        self.basis.build()
        cdef bint has_wrong_side = self.basis.count_edges() and not self.hold_edges()
        Model.measure(self)
        self.evidence.contradicts_jac = self.evidence.is_unexplored = has_wrong_side
        self.uses_jac, self.held_gain = self.along is not None, 0
        self.evaluator.reduction.gradient(self.centre, self.centre, self.slopes)
        fill(n * n, 0, self.quadratic.A)
        fill(n, 0, self.held_step)
        for k in range(n):
            if self.vectors[k].role == HELD:
                self.add_held(k, -self.basis.steps_to_limit(k), self.basis.force(k))
        return 0

    cdef bint hold_edges(self) except -1 nogil:
        """One value off all limits vouches for the slopes that are well above its surprise.

        Return False if a row moves against its Jacobian, so that its feasible side is not known.
        """
        cdef Py_ssize_t k
        cdef double surprise, t = self.gradient_step() / self.basis.count_edges()
        t = max(t, sqrt(self.run.noise.share))
        fill(self.n, 0, self.step)
        for k in range(self.n):
            if self.vectors[k].role == EDGE:
                add_multiple(self.n, fabs(scrambled(k, 1)), self.basis.vector(k), self.step)
        self.place(t, self.step)
        subtract(self.n, self.probe.x, self.centre.x, self.step)
        self.evaluator.reduction.gradient(self.centre, self.centre, self.slopes)
        surprise = fabs(self.rise() - dot(self.n, self.slopes, self.step))
        surprise += self.run.noise.weighted(self.centre, OBJECTIVE)
        for k in range(self.n):
            if self.vectors[k].role == EDGE and self.basis.is_overstepped(k, &self.probe):
                return False
        for k in range(self.n):
            if self.vectors[k].role == EDGE and t * self.basis.force(k) > LEVEL_SIGNAL * surprise:
                self.basis.hold(k)
        return True

    cdef int hold_pressed(self) except -1 nogil:
        """Hold each vector along which f falls all the way to a limit that is within its step."""
        cdef Py_ssize_t k
        cdef Line* line
        cdef double downhill, steps, least
        cdef bint has_new_multiplier = False
        for k in range(self.n):
            line = &self.stencil.lines[k]
            if self.vectors[k].role == HELD:
                continue
            downhill = -1 if (line.first > 0) == (line.near > 0) else 1
            steps = self.stencil.room(k, downhill) / fabs(line.near) if line.near else 0
            least = max(sqrt(self.signal) * sqrt(fabs(line.second)), steps * line.second)
            least = max(least, LEVEL_SIGNAL * self.noise)
            if not line.near or (steps <= 1 and fabs(line.first) > least):
                self.add_held(k, downhill * steps * fabs(line.near), line.first / (line.near or 1))
                self.basis.hold(k)
                self.stencil.choose(k, 0, 0)
                has_new_multiplier |= self.vectors[k].limit >= self.n
            elif self.vectors[k].role == FREE and not (is_central(line) or line.flat):
                self.stencil.make_edge(k)
        if has_new_multiplier:
            self.evaluator.reduction.gradient(self.centre, self.centre, self.slopes)
            self.choose_steps(True, True)
        return 0

    cdef void add_held(self, Py_ssize_t k, double t, double slope) noexcept nogil:
        add_multiple(self.n, t, self.basis.vector(k), self.held_step)
        self.held_gain += max(-t * slope, 0)

    # The steps.

    cdef inline double value_step(self) noexcept nogil:
        return cbrt(max(self.run.noise.share, self.run.noise.epsilon(OBJECTIVE)))

    cdef bint choose_steps(self, bint samples, bint shortens) except -1 nogil:
        """From the usual ones. Return whether each has room, and shows more than noise."""
        cdef Py_ssize_t k
        cdef double length = self.value_step() if samples else self.gradient_step()
        cdef bint all_fit = True
        self.stencil.centre_on(self.centre, NULL)
        for k in range(self.n):
            self.stencil.choose(k, (self.vectors[k].role != HELD) * length, LONGEST_DIFFERENCE)
        if samples:
            self.stencil.sample()
            self.stencil.fit_to(self.noise, shortens)
        for k in range(self.n):
            if self.vectors[k].role != HELD:
                all_fit &= self.stencil.lines[k].near != 0 and not self.stencil.lines[k].flat
        return all_fit

    cdef int fit_to_noise(self) except -1 nogil:
        """The steps and the noise depend on each other. An f of 0 gives no reason to shorten."""
        cdef bint is_zero = self.centre.f == 0
        self.choose_steps(True, not (is_zero or self.run.noise.is_above_rounding()))
        if not self.has_wide_noise:  # what was measured elsewhere is no evidence
            self.run.noise.forget(OBJECTIVE)
        for rounds in range(CALIBRATION_ROUNDS):
            self.stencil.find_reach(self.value_step(), self.reach)
            if not self.measure_noise(1) and (rounds or is_zero):
                break
            self.weigh_noise(0)
            if not self.stencil.fit_to(self.noise, True):
                break
        return self.weigh_noise(0)

    cdef bint measure_noise(self, double stretch) except -1 nogil:
        cdef Py_ssize_t i
        cdef double longest
        if not self.is_careful:
            return False
        for i in range(self.n):
            longest = LONG_MOVE * self.run.scales.size(i, self.centre.x[i])
            self.evaluator.noise_probes.reach[i] = min(stretch * self.reach[i], longest)
        cdef bint is_news = self.evaluator.noise_probes.measure(self.centre, 1)
        self.has_wide_noise |= is_news and stretch > 1
        return is_news

    cdef void note_units(self) noexcept nogil:
        """While the vectors are the axes. A variable that is held has only its slope to go by."""
        cdef Py_ssize_t i
        cdef const Line* line
        cdef double step, change
        for i in range(self.n):
            line, step = &self.stencil.lines[i], self.run.scales.size(i, self.centre.x[i])
            change = step * self.centre.g[i]
            if line.near and not isnan(line.second):
                step, change = step * fabs(line.near), line.second
            self.units[i] = step / sqrt(max(fabs(change), self.noise))

    # The vectors that fail the test.

    cdef int leave_saddles(self) except -1 nogil:
        cdef Py_ssize_t k
        cdef double curvature
        for k in range(self.n):
            curvature = self.quadratic.pivot(k)
            if self.vectors[k].role == FREE and curvature < -self.quadratic.error[k]:
                self.leave_saddle(self.basis.vector(k), curvature, self.quadratic.b[k])
        return self.leave_saddle(self.step, self.quadratic.find_negative_edges(self.step), 0)

    cdef int leave_saddle(self, const double* d, double curvature, double slope) except -1 nogil:
        if self.drop or not curvature < 0:
            return 0
        cdef double t = min(sqrt(self.signal / -curvature), LONGEST_DIFFERENCE / self.length(d))
        t = -t if slope > 0 else t
        if self.offer(t, d):
            self.evidence.curvature = curvature * t * t
            self.follow(STRIDE * t, d, STRIDE, self.drop)
        return 0

    cdef int survey(self) except -1 nogil:
        """Earlier valleys are seen again after a new parabola, or if their fall is dismissed."""
        cdef Py_ssize_t k
        cdef bint is_outdated = True, has_doubts, had_drop
        cdef double tolerance = self.tolerance, gain = min(self.newton_step(PARABOLA), tolerance)
        # Steps are as short as they can be, since the floor is then easiest to find.
        self.signal = min(self.signal, max(MOST_SIGNAL * self.noise, GAIN_SIGNAL * gain))
        self.tolerance = min(tolerance, max(self.signal / NOISE_SIGNAL, LEVEL_SIGNAL * self.noise))
        cdef Evidence before = self.evidence
        while is_outdated:
            self.evidence, is_outdated, has_doubts = before, False, False
            for k in range(self.n):
                if not self.basis.is_doubtful(k):
                    continue
                had_drop = self.drop > 0
                self.survey_vector(k)
                is_outdated |= had_drop and not self.drop
                if self.evidence.has_kink:
                    return 0
                is_outdated |= has_doubts and not (self.drop or self.basis.is_doubtful(k))
                has_doubts |= self.basis.is_doubtful(k)
        self.tolerance = max(self.tolerance, tolerance)
        return 0

    cdef int survey_vector(self, Py_ssize_t k) except -1 nogil:
        """Where it falls a short way, longer steps may span the fall and find its parabola."""
        cdef double drop = self.drop, fall = self.profile(k)
        while (self.drop > drop and self.dismiss_drop()) or fall > self.tolerance:
            self.tolerate(fall)
            drop, fall = self.drop, self.profile(k)
        self.evidence.has_kink &= not self.drop or self.tolerance < self.drop
        return 0

    cdef bint dismiss_drop(self) noexcept nogil:
        """Return whether it does not matter. No descent has followed this valley, so none will."""
        subtract(self.n, self.lowest.x, self.centre.x, self.step)
        if self.drop > self.last_resort() and self.matters(self.drop):
            return False
        self.tolerate(self.drop)
        self.drop = 0
        return True

    cdef int look_around(self) except -1 nogil:
        """A way down may show only far away, or along several such vectors at once."""
        cdef Py_ssize_t k
        cdef int sign
        cdef double t
        if self.run.noise.excessive:
            return 0
        self.evidence.relief = find_relief(self)
        for sign in range(-1, 2, 2):
            if self.drop or self.evidence.has_kink:
                return 0
            fill(self.n, 0, self.step)
            for k in range(self.n):
                if self.basis.is_doubtful(k):
                    t = sign * scrambled(k, 2) * LONGEST_DIFFERENCE / self.basis.length(k)
                    t = fabs(t) if self.vectors[k].role == EDGE else t
                    add_multiple(self.n, t, self.basis.vector(k), self.step)
            for k in range(MOST_FITTING_ROUNDS):  # shorter and shorter, while it overshoots
                self.offer(BLIND_FACTOR ** -k, self.step)
                if not self.probe.f > self.centre.f + self.tolerance:
                    break
        return look_back(self, self.errors)

    cdef bint is_level(self) noexcept nogil:
        """Until f has fallen, a curvature that shows only far beyond x's size does not count."""
        cdef Py_ssize_t i, k
        cdef bint is_level, has_fallen = self.run.scales.decrease(self.centre.f) > self.tolerance
        for k in range(self.n):
            is_level = self.vectors[k].shape == LEVEL
            for i in range(0 if has_fallen or self.vectors[k].role == HELD else self.n):
                is_level |= self.is_far(i, self.basis.vector(k)[i])
            if not is_level:
                return False
        return True

    # What follows from the shapes.

    cdef double newton_step(self, Shape shape) noexcept nogil:
        copy(self.n, self.held_step, self.step)
        return self.held_gain + self.quadratic.minimise(shape, self.step)

    cdef int conclude(self) except -1 nogil:
        cdef Py_ssize_t k
        cdef double curvature
        for k in range(self.n):
            self.errors[k] = self.standard_error(k)
            if self.vectors[k].role != HELD:
                curvature = 0 if self.basis.is_doubtful(k) else self.quadratic.pivot(k)
                self.evidence.curvature = min(self.evidence.curvature, curvature)
        return self.take_newton_step(self.newton_step(PARABOLA))

    cdef double standard_error(self, Py_ssize_t i) noexcept nogil:
        """The parabolas give it, unless variable i has a share in a vector that is none."""
        cdef Py_ssize_t k
        cdef double variance = 0, level = 0, irregular = 0, part
        for k in range(self.n):
            if self.vectors[k].role != HELD and self.basis.vector(k)[i]:
                part = self.basis.vector(k)[i]
                part *= part / self.quadratic.curvature(k)
                if self.vectors[k].shape == LEVEL:
                    level += part
                elif self.basis.is_free_parabola(k):
                    variance += part
                elif self.vectors[k].role == FREE:
                    irregular += part
        if level > UNDETERMINED_SHARE * variance:
            return INFINITY
        if irregular >= IRREGULAR_SHARE * variance or level > LEVEL_SHARE * variance:
            return NAN
        return sqrt(variance)

    cdef const double* keep_errors(self) except? NULL nogil:
        cdef Py_ssize_t i
        if self.covariance is not None and self.covariance.replace_hessian(self.centre):
            for i in range(self.n):
                if self.errors[i] < INFINITY:
                    self.errors[i] = self.standard_error(i)
        copy(self.n, self.errors, self.kept_errors)
        return self.kept_errors

    cdef int renew_units(self) except -1 nogil:
        if not self.run.direction.is_dense:
            self.begin()
            self.choose_steps(True, False)
            self.note_units()
            self.run.direction.adopt(NULL, self.units)
        return 0

    cdef bint teach_direction(self, bint goes_on) except -1 nogil:
        cdef Py_ssize_t i, n = self.n
        cdef double* H = self.quadratic.invert()
        if self.run.is_constrained:
            return (<LagrangianBFGS> self.run.direction).adopt_tangents(self.basis.V, H, goes_on)
        for i in range(n):
            H[i * n + i] = H[i * n + i] or square(self.units[i])
        if not (all_finite(n * n, H) and (goes_on or self.run.direction.is_dense)):
            return False
        return self.run.direction.adopt(H, self.units)
