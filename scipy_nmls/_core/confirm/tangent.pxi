"""The curvature of the Lagrangian L along the constraints that bind, measured by its gradients.

Each probe goes along a tangent that is conjugate to the earlier ones. Its BFGS update then keeps
what those have taught, so that B ends as the measured Hessian on the whole tangent space.
"""

# uses: outputs, rows, noise_probes, lagrangian, convergence, run, model

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, NAN, copysign, fabs, isnan, sqrt

from scipy_nmls._core.base.vectors cimport (
    add_multiple,
    clip,
    copy,
    dot,
    fill,
    multiply,
    scrambled,
    square,
    subtract,
)

# Of a probe, as shares of the variables' sizes.
cdef double SHORTEST_TANGENT = 1e-9
cdef double LONGEST_TANGENT = 0.1
cdef double NORMAL_PROBE = 1e-5
# Over so short a step, a smooth L keeps to its parabola within this share of the second difference.
cdef double KINK_MISMATCH = 0.01


cdef struct Secant:
    # Of L, for the step s to a probe.
    double second  # the change in its gradient times s
    double error  # of `second`
    double mismatch  # between its value and what its gradients predict, beyond the noise


cdef inline double hidden_gain(double mismatch, double second, double length) noexcept nogil:
    """Of a step no longer than the variables' sizes, if the mismatch is an error in the slope."""
    return min(mismatch / second * mismatch / 2, mismatch / length)


@cython.final
cdef class TangentModel(Model):
    """`gain` is what errors in the gradients may hide. The quadratic program knows the rest."""

    cdef LagrangianBFGS direction
    cdef Reduction reduction
    cdef Rows rows
    cdef NoiseProbes noise_probes
    cdef double* tangents  # once measured, each has a curvature of 1
    cdef Py_ssize_t count
    cdef double* slopes  # of L at the centre
    cdef double signal  # the second difference that a probe aims at

    def __init__(self, Run run):
        Model.__init__(self, run)
        self.direction, self.reduction, self.rows = run.direction, run.evaluator.reduction, run.rows
        self.noise_probes = run.evaluator.noise_probes
        self.tangents, self.slopes = run.memory.take(run.n * run.n), run.memory.take(run.n)

    cdef int measure(self) except -1 nogil:
        cdef Py_ssize_t i, k, n = self.n
        Model.measure(self)
        self.direction.apply(self.centre, self.step)
        self.reduction.gradient(self.centre, self.centre, self.slopes)
        copy(self.rows.m, self.rows.multipliers(self.centre), self.rows.multipliers(&self.probe))
        for i in range(n):
            self.units[i] = self.run.scales.size(i, self.centre.x[i])
        cdef double noise = self.lagrangian_noise()
        cdef double magnitude = self.run.noise.size(self.centre, OBJECTIVE)
        self.signal = max(sqrt(noise * magnitude), 1e3 * noise)
        if self.aim_inwards(self.step):
            self.probe_inwards(self.step)
        self.count = 0
        if self.direction.is_solved:
            self.count = self.direction.qp.find_tangents(self.direction.weak_force(), self.tangents)
        self.gain, self.is_flat = 0, self.count > 0
        for k in range(self.count):
            self.measure_tangent(k)
        return 0

    cdef inline double lagrangian_noise(self) noexcept nogil:
        return max(self.run.noise.weighted(self.centre, OBJECTIVE), DBL_MIN)

    cdef inline double least_gain(self) noexcept nogil:
        """For a probe to count as lower."""
        return self.run.convergence.slight_gain(self.centre.f) + 8 * self.lagrangian_noise()

    cdef int measure_tangent(self, Py_ssize_t k) except -1 nogil:
        """Teach B its curvature, and make the later tangents conjugate to it."""
        cdef Py_ssize_t j, n = self.n
        cdef double* tangent = self.tangents + k * n
        cdef double* s = self.direction.s
        cdef double* y = self.direction.y
        multiply(n, 1 / self.relative_length(tangent), tangent, tangent)
        cdef Secant secant
        self.fit_probe(tangent, &secant)
        if isnan(secant.second):
            self.saw_edge = True
            fill(n, 0, tangent)
            return 0
        cdef bint is_curved = secant.second > secant.error
        cdef double curvature = max(fabs(secant.second), secant.error)
        self.is_flat &= fabs(secant.second) <= secant.error and secant.mismatch == 0
        cdef double length = self.relative_length(s)
        cdef double bending = secant.second * square(LONGEST_TANGENT / length)
        if secant.second < -secant.error and bending < -100 * self.signal:
            self.take_candidate(s, LONGEST_TANGENT / length)
        elif self.rise() < -self.least_gain():
            self.take_candidate(s, 1)
        if not is_curved:
            self.look_across(k, length)
            multiply(n, curvature / self.direction.curvature(s), self.direction.Bs, y)
        for j in range(k + 1, self.count):
            add_multiple(n, -dot(n, y, self.tangents + j * n) / curvature, s, self.tangents + j * n)
        multiply(n, 1 / sqrt(curvature), s, tangent)
        self.direction.learn(0)
        cdef double tolerance = self.run.convergence.tolerance(self.centre.f, DESCENDING)
        # A kink passes for a huge curvature, which would hide any way down along its crease.
        if is_curved and secant.mismatch > KINK_MISMATCH * curvature and not self.saw_kink:
            self.noise_probes.measure_near(self.centre)
            self.saw_kink = self.noise_probes.saw_kink
        cdef Secant nearer
        if hidden_gain(secant.mismatch, curvature, length) > tolerance:
            # Higher derivatives make a mismatch too, but one that shrinks faster than the step.
            self.probe_along(tangent, sqrt(curvature) / 10, &nearer)
            secant.mismatch = min(10 * nearer.mismatch, secant.mismatch)
        self.gain += hidden_gain(secant.mismatch, curvature, length)
        if bending < self.signal and not self.has_candidate:
            self.look_back_along(tangent)
        return 0

    cdef int look_back_along(self, const double* tangent) except -1 nogil:
        """A variable that has run onto a plateau may matter again on the way back to x0."""
        cdef double lowest = -self.least_gain()
        subtract(self.n, self.run.iterates.x0, self.centre.x, self.step)
        cdef double back = self.component(self.step, tangent), rest = 1
        if fabs(back) * self.relative_length(tangent) < LONGEST_TANGENT:
            return 0
        for _ in range(4):
            rest /= 3
            self.place_probe(tangent, (1 - rest) * back)
            self.evaluator.try_value(&self.probe)
            if self.rise() < lowest:
                self.has_candidate, lowest = True, self.rise()
                subtract(self.n, self.probe.x, self.centre.x, self.candidate)
        return 0

    cdef double component(self, const double* step, const double* direction) noexcept nogil:
        """The multiple of the direction that is nearest to the step, in the variables' sizes."""
        cdef Py_ssize_t i
        cdef double along = 0, whole = 0
        for i in range(self.n):
            along += step[i] / self.units[i] * (direction[i] / self.units[i])
            whole += square(direction[i] / self.units[i])
        return along / whole

    cdef int fit_probe(self, const double* tangent, Secant* secant) except -1 nogil:
        """Probe until the second difference is near `signal`, or the length is at its limit."""
        cdef double length = sqrt(self.signal / self.direction.curvature(tangent)), factor
        cdef double shortest = SHORTEST_TANGENT, longest = LONGEST_TANGENT
        length = clip(length, shortest, 0.01 * longest) if length > 0 else NORMAL_PROBE
        while True:
            self.probe_along(tangent, length, secant)
            factor = sqrt(self.signal / max(fabs(secant.second), DBL_MIN))
            if isnan(secant.second) or factor < 0.01:
                longest = length / 10
            elif fabs(secant.second) < 30 * secant.error:
                shortest = length * 10
            else:
                return 0
            if shortest > longest:
                return 0
            length = clip(length * factor, shortest, longest) if factor > 0 else longest

    cdef int probe_along(
        self, const double* direction, double length, Secant* secant
    ) except -1 nogil:
        """Leaves s and y in the run's direction. The probe goes to the side that has more room."""
        cdef double ahead = self.place_probe(direction, length)
        if ahead < length / 2 and self.place_probe(direction, -length) < ahead:
            self.place_probe(direction, length)
        if not self.evaluate_probe():
            self.place_probe(direction, -length)
            if not self.evaluate_probe():
                secant[0] = Secant(NAN, NAN, NAN)
                return 0
        cdef double second = self.direction.difference(self.centre, &self.probe)
        cdef double first = dot(self.n, self.slopes, self.direction.s)
        cdef double noise = max(self.lagrangian_noise(), self.run.noise.of_f(self.probe.f))
        cdef double error = 8 * noise + self.evaluator.slope_error(noise, self.direction.s)
        cdef double mismatch = fabs(self.rise() - first - second / 2) - 8 * noise
        secant[0] = Secant(second, error, max(mismatch, 0))
        return 0

    cdef double place_probe(self, const double* direction, double length) except? -1 nogil:
        """Return how far it has got in that direction, as a multiple of it."""
        cdef double* moved = self.run.memory.scratch
        copy(self.n, self.centre.x, self.probe.x)
        add_multiple(self.n, length, direction, self.probe.x)
        self.evaluator.enclosure.confine(self.probe.x, self.units, False)
        subtract(self.n, self.probe.x, self.centre.x, moved)
        return fabs(self.component(moved, direction))

    cdef double rise(self) noexcept nogil:
        """Of L, from the centre to the probe."""
        return self.reduction.change(&self.probe, self.centre)

    cdef bint aim_inwards(self, double* direction) noexcept nogil:
        """An irregular direction away from the limits that the centre is on. False if none."""
        cdef Py_ssize_t i, j
        cdef const double* normal
        cdef double side
        cdef bint is_on_limit = False
        for j in range(self.n):
            direction[j] = 0.2 * scrambled(j, 1) * self.units[j]
        for i in range(self.rows.m):
            normal, side = self.rows.gradient(self.centre, i), self.rows.side(self.centre, i)
            side /= self.rows.variation(self.centre, i) or INFINITY
            for j in range(self.n if side else 0):
                is_on_limit = True
                direction[j] += side * normal[j] * self.units[j] * self.units[j]
        multiply(self.n, LONGEST_TANGENT / self.relative_length(direction), direction, direction)
        for j in range(self.n):
            direction[j] = self.box.inwards(j, self.centre.x[j], direction[j])
            is_on_limit |= self.box.clearance(j, self.centre.x[j]) == 0
        return is_on_limit

    cdef int probe_inwards(self, double* direction) except -1 nogil:
        """One value where no tangent goes, to vouch for the gradients behind the multipliers."""
        cdef double variation = self.direction.variation, noise = self.lagrangian_noise()
        cdef double length = clip(1e3 * noise / variation, NORMAL_PROBE, LONGEST_TANGENT)
        cdef double allowed = 0.01 * length * variation + 8 * noise
        self.place_probe(direction, length / LONGEST_TANGENT)
        self.evaluator.try_value(&self.probe)
        if self.probe.f < self.centre.f - self.least_gain() and not self.probe.violation:
            self.take_candidate(direction, 1)
        subtract(self.n, self.probe.x, self.centre.x, self.direction.s)
        if not fabs(self.rise() - dot(self.n, self.slopes, self.direction.s)) > allowed:
            return 0
        cdef Secant secant
        self.probe_along(direction, length / LONGEST_TANGENT, &secant)
        self.contradicts_jac = secant.mismatch > allowed + fabs(secant.second)
        if fabs(secant.second) > secant.error:  # the multipliers may be only errors of differences
            self.direction.note_curvature(fabs(secant.second) / square(length))
            self.direction.apply(self.centre, self.step)
        return 0

    cdef void take_candidate(self, const double* direction, double factor) noexcept nogil:
        if not self.has_candidate:
            self.has_candidate = True
            multiply(self.n, factor, direction, self.candidate)

    cdef void look_across(self, Py_ssize_t k, double length) noexcept nogil:
        """A tangent without curvature of its own makes a saddle with any whose slope it changes."""
        cdef Py_ssize_t j
        cdef const double* other
        cdef double mixed, factor, error
        for j in range(k + 1, self.count):
            other = self.tangents + j * self.n
            factor = LONGEST_TANGENT / self.relative_length(other)
            mixed = factor * dot(self.n, self.direction.y, other)
            error = factor * self.evaluator.slope_error(self.lagrangian_noise(), other)
            if fabs(mixed) > max(100 * self.signal, error) and not self.has_candidate:
                self.take_candidate(self.direction.s, LONGEST_TANGENT / length)
                add_multiple(self.n, -copysign(factor, mixed), other, self.candidate)

    cdef bint teach_direction(self, bint goes_on) except -1 nogil:
        self.direction.adopt_tangents(self.count, self.tangents)
        return True
