"""A few conjugate-gradient steps in place of the whole Hessian, so that the cost is linear in n."""

# uses: noise_probes, lines, axes, run, model

cimport cython
from libc.math cimport INFINITY, NAN, exp, fabs, isnan, log, sqrt

from scipy_nmls._core.base.vectors cimport (
    add_multiple,
    copy,
    dot,
    fill,
    multiply,
    scrambled,
    square,
)

cdef int KRYLOV_STEPS = 10
# The variables get new units once their curvatures differ by more than this factor.
cdef double CURVATURE_SPREAD = 1e3


@cython.final
cdef class KrylovModel(Model):
    """A variable that a probe could take across a bound is held still."""

    cdef Axes axes  # only for gradients by differences
    cdef NoiseProbes noise_probes
    cdef double* reach  # how far a probe may move each variable
    cdef double* residual
    cdef double* p
    cdef double* product  # of the Hessian and p
    cdef double stride  # the multiple of p at which the last probe lay
    cdef double* taught_units  # those that the direction holds on to

    def __init__(self, Run run):
        Model.__init__(self, run)
        self.noise_probes = self.evaluator.noise_probes
        if not self.evaluator.is_exact:
            self.axes = self.evaluator.take_axes(run.memory)
        self.reach, self.product = self.noise_probes.reach, self.probe.g
        self.residual, self.p = run.memory.take(run.n), run.memory.take(run.n)
        self.taught_units = run.memory.take(run.n)

    cdef int measure(self) except -1 nogil:
        cdef Py_ssize_t i
        Model.measure(self)
        self.is_flat, self.gain, self.resolution = True, 0, INFINITY
        self.measure_units()
        fill(self.n, 0, self.step)
        for i in range(self.n):
            if self.is_held(i):
                self.move_held(i, self.residual[i])
        self.gain += self.solve(self.step)
        return 0

    cdef int look_for_candidate(self) except -1 nogil:
        """The gradient says nothing of the way off a saddle, so this starts from any vector."""
        cdef Py_ssize_t i
        for i in range(self.n):
            self.residual[i] = scrambled(i, 1) / self.units[i]
        self.has_candidate = False
        self.solve(NULL)
        return 0

    cdef int renew_units(self) except -1 nogil:
        cdef bint was_fitted = self.evaluator.is_fitted()
        if self.run.direction.is_dense:
            return 0
        self.measure_units()
        if not (self.teach_units() or was_fitted):
            self.evaluator.coarsen()
        return 0

    cdef int measure_units(self) except -1 nogil:
        return self.equilibrate() if self.evaluator.is_exact else self.calibrate()

    cdef int calibrate(self) except -1 nogil:
        """Set the reach, the units and the residual, -g, from differences along the axes."""
        cdef Py_ssize_t i
        cdef const Line* line
        self.axes.calibrate(self.centre, NULL)
        self.take_candidate_from(self.axes)
        self.saw_kink = self.noise_probes.saw_kink
        for i in range(self.n):
            line = &self.axes.lines[i]
            self.saw_edge |= isnan(line.second)
            self.is_flat &= self.is_level(i, line) or line.near == 0
            self.reach[i], self.residual[i] = fabs(line.near), -line.first / (line.near or 1)
            self.units[i] = (self.reach[i] or 1) / sqrt(max(self.noise(), fabs(line.second)))
        return self.run.recompute_gradient()

    cdef int equilibrate(self) except -1 nogil:
        """Likewise, from the sizes of the Hessian's rows, which products with any vectors show."""
        cdef Py_ssize_t i
        for i in range(self.n):
            self.units[i] = self.run.scales.size(i, self.centre.x[i])
            self.reach[i] = self.gradient_probe_share() * self.units[i]
        if self.rescale_rows(CURVATURE_SPREAD):
            for _ in range(5):  # each halves the number of decades between the rows
                self.rescale_rows(1)
        multiply(self.n, -1, self.centre.g, self.residual)
        self.is_flat &= self.centre.gnorm == 0 == dot(self.n, self.centre.g, self.centre.g)
        return 0

    cdef bint rescale_rows(self, double spread) except -1 nogil:
        """Scale the units for rows of size 1. Their ratios change only beyond this spread."""
        cdef Py_ssize_t i, count = 0
        cdef double* rows = self.residual
        cdef double least = INFINITY, most = 0, logarithms = 0, factor
        cdef int draw
        fill(self.n, 0, rows)
        for draw in range(2, 5):  # one product may be small by chance
            for i in range(self.n):
                self.p[i] = 0 if self.is_held(i) else scrambled(i, draw) * self.units[i]
            if not isnan(self.multiply_by_hessian()):
                for i in range(self.n):
                    rows[i] = max(rows[i], fabs(self.product[i]) * fabs(self.p[i]))
        for i in range(self.n):
            if rows[i] > 0:
                least, most = min(least, rows[i]), max(most, rows[i])
                logarithms += log(rows[i])
                count += 1
        cdef double typical = exp(logarithms / count) if count else 1
        cdef bint uneven = most > spread * least
        for i in range(self.n):
            factor = min(sqrt(typical / rows[i]), 1e6) if uneven and rows[i] > 0 else 1
            self.reach[i] *= factor
            self.units[i] *= factor / sqrt(typical)
        return uneven

    cdef inline bint is_held(self, Py_ssize_t i) noexcept nogil:
        return self.box.clearance(i, self.centre.x[i]) <= self.reach[i] or self.reach[i] == 0

    cdef void move_held(self, Py_ssize_t i, double descent) noexcept nogil:
        """Onto its bound, or away from it for as far as a probe would go."""
        cdef double distance = min(self.box.room(i, self.centre.x[i], descent), self.reach[i])
        self.step[i] = distance if descent > 0 else -distance if descent < 0 else 0
        self.gain += self.step[i] * descent

    cdef double solve(self, double* solution) except? -1 nogil:
        """Add (Hessian^-1 residual) to the solution, unless that is NULL, and return its gain."""
        cdef double gain = 0, size = self.precondition(0), first_size = size, curvature
        for _ in range(KRYLOV_STEPS):
            if not size > 1e-6 * first_size:
                break
            curvature = self.multiply_by_hessian()
            if not curvature > 0:
                if not isnan(curvature):
                    self.follow_probe(1)
                break
            if solution != NULL:
                add_multiple(self.n, size / curvature, self.p, solution)
            gain += size / curvature * size / 2
            add_multiple(self.n, -size / curvature, self.product, self.residual)
            size = self.precondition(size)
        return gain

    cdef double precondition(self, double last_size) noexcept nogil:
        """Set the next conjugate direction p, and return r'Mr for M = diag(units^2)."""
        cdef Py_ssize_t i
        cdef double size = 0
        for i in range(self.n):
            if self.is_held(i):
                self.residual[i] = 0
            size += square(self.residual[i] * self.units[i])
        for i in range(self.n):
            self.p[i] = size / last_size * self.p[i] if last_size else 0
            self.p[i] += self.residual[i] * self.units[i] * self.units[i]
        return size

    cdef double multiply_by_hessian(self) except? -1 nogil:
        """Set the product with p, and return p'(product), or NaN if there is none."""
        cdef Py_ssize_t i
        cdef double length = 0
        for i in range(self.n):
            if self.p[i] != 0:
                length = max(length, fabs(self.p[i]) / self.reach[i])
        self.stride = 1 / length
        if not 0 < self.stride < INFINITY:
            return NAN
        for i in range(self.n):
            self.probe.x[i] = self.centre.x[i] + self.stride * self.p[i]
        if not self.evaluate_probe():
            self.saw_edge = True
            return NAN
        for i in range(self.n):
            self.product[i] = (self.probe.g[i] - self.centre.g[i]) * length
        cdef double curvature = dot(self.n, self.p, self.product)
        cdef double second = self.stride * curvature * self.stride
        if self.evaluator.is_exact:
            self.is_flat &= curvature == 0
            self.compare_value(self.stride * dot(self.n, self.p, self.centre.g), second)
        self.resolution = min(self.resolution, fabs(second))
        return curvature

    cdef int compare_value(self, double first, double second) except -1 nogil:
        """Note if the probe's value contradicts the gradients, and noise is not the cause."""
        cdef double allowed = 0.1 * fabs(first) + fabs(second)
        if self.contradicts_jac or self.mismatch(self.probe.f, first, second) <= allowed:
            return 0
        self.measure_noise(1)
        if self.mismatch(self.probe.f, first, second) > allowed:
            self.contradicts_jac = True
            self.follow_probe(1 if self.probe.f < self.centre.f else -1)
        return 0

    cdef void follow_probe(self, double sign) noexcept nogil:
        if not self.has_candidate:
            self.has_candidate = True
            multiply(self.n, sign * self.stride, self.p, self.candidate)

    cdef bint measure_noise(self, double stretch) except -1 nogil:
        cdef bint news = self.noise_probes.measure(self.centre, stretch)
        self.saw_kink |= self.noise_probes.saw_kink
        return news

    cdef bint teach_direction(self, bint goes_on) except -1 nogil:
        if goes_on:
            self.teach_units()
        return False

    cdef bint teach_units(self) noexcept nogil:
        """Return whether they were worth the loss of what the direction had learnt."""
        cdef Py_ssize_t i
        cdef double least = INFINITY, most = 0, ratio
        for i in range(self.n):
            if not self.is_held(i):
                ratio = square(self.units[i] / self.run.direction.unit(i))
                least, most = min(least, ratio), max(most, ratio)
        if not most > CURVATURE_SPREAD * least:
            return False
        copy(self.n, self.units, self.taught_units)
        self.run.direction.adopt(NULL, self.taught_units)
        return True
