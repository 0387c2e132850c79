"""The curvature of the Lagrangian L along the constraints that bind, measured by its gradients.

Each probe goes along a tangent that is conjugate to the earlier ones. Its BFGS update then keeps
what those have taught, so that B ends as the measured Hessian on the whole tangent space.
"""

# uses: memory, qp, rows, sweep, lagrangian, convergence, run, model

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport NAN, fabs, isnan, sqrt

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


cdef struct Secant:
    # Of L, for the step s to a probe.
    double first  # its gradient times s
    double second  # the change in its gradient times s
    double error  # of `second`
    double mismatch  # between its value and what those two predict, beyond the noise


cdef inline double hidden_gain(double mismatch, double second, double length) noexcept nogil:
    """Of a step no longer than the variables' sizes, if the mismatch is an error in the slope."""
    return min(mismatch / second * mismatch / 2, mismatch / length)


@cython.final
cdef class TangentModel(Model):
    """`gain` is what errors in the gradients may hide. The quadratic program knows the rest."""

    cdef LagrangianBFGS direction
    cdef Sweep sweep
    cdef Rows rows
    cdef double* tangents  # once measured, each has a curvature of 1
    cdef Py_ssize_t count
    cdef double* slopes  # of L at the centre
    cdef double signal  # the second difference that a probe aims at
    cdef object inverse_array
    cdef double* inverse

    def __init__(self, Run run):
        Model.__init__(self, run)
        self.direction, self.sweep = run.direction, run.evaluator
        self.rows = self.sweep.rows
        self.tangents, self.slopes = run.memory.take(run.n * run.n), run.memory.take(run.n)
        self.direction.covariance = new_matrix(run.n, run.n)
        self.inverse = data_of(self.direction.covariance, run.n * run.n)

    cdef int measure(self) except -1 nogil:
        cdef Py_ssize_t i, k, n = self.n
        Model.measure(self)
        self.direction.apply(self.centre, self.step)
        self.rows.lagrangian_gradient(self.centre, self.rows.multipliers(self.centre), self.slopes)
        self.count = 0
        if self.direction.is_solved:
            self.count = self.direction.qp.find_tangents(self.direction.weak_force(), self.tangents)
        for i in range(n):
            self.units[i] = self.run.scales.size(i, self.centre.x[i])
        cdef double noise = self.lagrangian_noise()
        cdef double magnitude = self.sweep.noises.magnitude(self.centre, OBJECTIVE)
        self.signal = max(sqrt(noise * magnitude), 1e3 * noise)
        copy(self.rows.m, self.rows.multipliers(self.centre), self.rows.multipliers(&self.probe))
        self.gain, self.is_flat = 0, self.count > 0
        for k in range(self.count):
            self.measure_tangent(k)
        if self.has_binding_inequality():
            self.vouch_for_multipliers()
        return 0

    cdef inline double lagrangian_noise(self) noexcept nogil:
        return max(self.sweep.lagrangian_noise(self.centre), DBL_MIN)

    cdef inline double least_gain(self) noexcept nogil:
        """For a probe to count as lower."""
        return self.run.convergence.slight_gain(self.centre.f) + 8 * self.lagrangian_noise()

    cdef int measure_tangent(self, Py_ssize_t k) except -1 nogil:
        cdef Py_ssize_t j, n = self.n
        cdef double* tangent = self.tangents + k * n
        cdef double* s = self.direction.s
        cdef double* y = self.direction.y
        multiply(n, 1 / self.relative_length(tangent), tangent, tangent)
        cdef Secant secant = self.fit_probe(tangent)
        if isnan(secant.second):
            self.saw_edge = True
            fill(n, 0, tangent)
            return 0
        cdef bint is_curved = secant.second > secant.error
        cdef double curvature = max(fabs(secant.second), secant.error)
        self.is_flat &= fabs(secant.second) <= secant.error and secant.mismatch == 0
        cdef double length = self.relative_length(s)
        cdef double bending = secant.second * square(LONGEST_TANGENT / length)
        if secant.second < -secant.error and bending < -100 * self.signal and not self.has_lead:
            self.has_lead = True
            multiply(n, LONGEST_TANGENT / length, s, self.lead)
        elif self.rise() < -self.least_gain() and not self.has_lead:
            self.has_lead = True
            copy(n, s, self.lead)
        if not is_curved:
            multiply(n, curvature / self.direction.curvature(s), self.direction.Bs, y)
        for j in range(k + 1, self.count):
            add_multiple(n, -dot(n, y, self.tangents + j * n) / curvature, s, self.tangents + j * n)
        multiply(n, 1 / sqrt(curvature), s, tangent)
        self.direction.learn(0)
        cdef double tolerance = self.run.convergence.tolerance(self.centre.f, DESCENDING), nearer
        if hidden_gain(secant.mismatch, curvature, length) > tolerance:
            # Higher derivatives make a mismatch too, but one that shrinks faster than the step.
            nearer = self.probe_along(tangent, sqrt(curvature) / 10).mismatch
            secant.mismatch = min(10 * nearer, secant.mismatch)
        self.gain += hidden_gain(secant.mismatch, curvature, length)
        if bending < self.signal and not self.has_lead:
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
            self.sweep.value(&self.probe, False)
            if self.rise() < lowest:
                self.has_lead, lowest = True, self.rise()
                subtract(self.n, self.probe.x, self.centre.x, self.lead)
        return 0

    cdef double component(self, const double* step, const double* direction) noexcept nogil:
        """The multiple of the direction that is nearest to the step, in the variables' sizes."""
        cdef Py_ssize_t i
        cdef double along = 0, whole = 0
        for i in range(self.n):
            along += step[i] / self.units[i] * (direction[i] / self.units[i])
            whole += square(direction[i] / self.units[i])
        return along / whole

    cdef Secant fit_probe(self, const double* tangent) except * nogil:
        """Probe until the second difference is near `signal`, or the length is at its limit."""
        cdef double length = sqrt(self.signal / self.direction.curvature(tangent)), factor
        cdef double shortest = SHORTEST_TANGENT, longest = LONGEST_TANGENT
        cdef Secant secant
        length = clip(length, shortest, 0.01 * longest) if length > 0 else NORMAL_PROBE
        while True:
            secant = self.probe_along(tangent, length)
            factor = sqrt(self.signal / max(fabs(secant.second), DBL_MIN))
            if isnan(secant.second) or factor < 0.01:
                longest = length / 10
            elif fabs(secant.second) < 30 * secant.error:
                shortest = length * 10
            else:
                return secant
            if shortest > longest:
                return secant
            length = clip(length * factor, shortest, longest) if factor > 0 else longest

    cdef Secant probe_along(self, const double* direction, double length) except * nogil:
        """Leaves s and y in the run's direction. The probe goes to the side that has more room."""
        cdef double ahead = self.place_probe(direction, length)
        if ahead < length / 2 and self.place_probe(direction, -length) < ahead:
            self.place_probe(direction, length)
        if not self.evaluate_probe():
            self.place_probe(direction, -length)
            if not self.evaluate_probe():
                return Secant(NAN, NAN, NAN, NAN)
        cdef double second = self.direction.difference(self.centre, &self.probe)
        cdef double first = dot(self.n, self.slopes, self.direction.s)
        cdef double noise = max(self.lagrangian_noise(), self.sweep.noise(self.probe.f))
        cdef double error = 8 * noise + self.sweep.slope_error(noise, self.direction.s)
        cdef double mismatch = fabs(self.rise() - first - second / 2) - 8 * noise
        return Secant(first, second, error, max(mismatch, 0))

    cdef double place_probe(self, const double* direction, double length) noexcept nogil:
        """Return how far it has got in that direction, as a multiple of it."""
        cdef double* moved = self.run.memory.scratch
        copy(self.n, self.centre.x, self.probe.x)
        add_multiple(self.n, length, direction, self.probe.x)
        self.sweep.enclosure.confine(self.probe.x, self.units, False)
        subtract(self.n, self.probe.x, self.centre.x, moved)
        return fabs(self.component(moved, direction))

    cdef double rise(self) noexcept nogil:
        """Of L, from the centre to the probe."""
        cdef Py_ssize_t i
        cdef const double* multipliers = self.rows.multipliers(self.centre)
        cdef double total = self.probe.f - self.centre.f
        for i in range(self.rows.m):
            total -= multipliers[i] * (self.probe.rows[i] - self.centre.rows[i])
        return total

    cdef bint has_binding_inequality(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef const Limit* limit
        for i in range(self.direction.qp.size):
            limit = &self.direction.qp.limits[i]
            if limit.multiplier and limit.lower < limit.upper:
                return True
        return False

    cdef int vouch_for_multipliers(self) except -1 nogil:
        """Compare the gradients with one value off the binding rows, where no tangent goes."""
        cdef Py_ssize_t i
        cdef double* direction = self.step
        cdef double variation = self.direction.variation, expected = 0
        cdef double length = max(NORMAL_PROBE, 1e3 * self.lagrangian_noise() / variation)
        if not length < LONGEST_TANGENT:
            return 0
        for i in range(self.n):
            direction[i] = length * self.units[i] * scrambled(i, 1)
            direction[i] = self.box.inwards(i, self.centre.x[i], direction[i])
        self.place_probe(direction, 1)
        self.sweep.value(&self.probe, False)
        for i in range(self.n):
            expected += self.slopes[i] * (self.probe.x[i] - self.centre.x[i])
        cdef double allowed = 0.01 * length * variation
        cdef Secant secant
        if fabs(self.rise() - expected) > allowed:
            secant = self.probe_along(direction, 1)
            self.contradicts_jac = secant.mismatch > allowed + fabs(secant.second)
        return 0

    cdef bint teach_direction(self, bint goes_on) noexcept nogil:
        """Hand over the inverse Hessian on the tangent space."""
        cdef Py_ssize_t i, k, n = self.n
        cdef const double* tangent
        fill(n * n, 0, self.inverse)
        for k in range(self.count):
            tangent = self.tangents + k * n
            for i in range(n):
                if tangent[i]:
                    add_multiple(n, tangent[i], tangent, self.inverse + i * n)
        self.direction.is_measured = True
        return True
