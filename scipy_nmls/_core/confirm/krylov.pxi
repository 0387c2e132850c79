"""A few conjugate-gradient steps in place of the whole Hessian, so that the cost is linear in n."""

# uses: point, noise_probes, lines, run, model, plateau

cimport cython
from libc.math cimport INFINITY, NAN, exp, fabs, isnan, log, sqrt

from scipy_nmls._core.base.vectors cimport (
    add_multiple,
    copy,
    dot,
    fill,
    max_norm,
    multiply,
    scrambled,
    square,
)

# A solve ends once its residual is this share of one entry's part in the first. A direction of
# negative curvature would have kept its part.
cdef double KRYLOV_RESIDUAL = 0.01
# Or else after so many steps, or this share of the run's iterations if that is more.
cdef int KRYLOV_STEPS = 50
cdef double KRYLOV_SHARE = 0.25
cdef int FEWEST_KRYLOV_STEPS = 10  # if a gain matters already, or the products are not borne out
# Rounds of scaling, each of which halves the decades between the rows, from so many products. One
# may be small by chance. No round changes a unit by more than the third factor.
cdef int SCALING_ROUNDS = 5
cdef int SCALING_DRAWS = 3
cdef double LARGEST_RESCALING = 1e6
# The variables get new units once their curvatures differ by more than this factor.
cdef double CURVATURE_SPREAD = 1e3


@cython.final
cdef class KrylovModel(Model):
    """A variable that a probe could take across a bound is held still."""

    cdef NoiseProbes noise_probes
    cdef double* reach  # how far a probe may move each variable
    cdef double* residual
    cdef double* p
    cdef double* product  # of the Hessian and p
    cdef double stride  # the multiple of p at which the last probe lay
    cdef double* candidate  # a step that may be lower: of negative curvature, or to a probe
    cdef bint has_candidate
    cdef double* taught_units  # those that the direction holds on to

    def __init__(self, Run run):
        Model.__init__(self, run)
        self.noise_probes = self.evaluator.noise_probes
        self.reach, self.product = self.noise_probes.reach, self.probe.g
        self.residual, self.p = run.memory.take(run.n), run.memory.take(run.n)
        self.taught_units, self.candidate = run.memory.take(run.n), run.memory.take(run.n)

    cdef int measure(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double gain = 0
        Model.measure(self)
        self.evidence.is_plateau, self.has_candidate = True, False
        self.measure_units()
        cdef double variation = self.run.scales.variation(self.centre.x, self.centre.g)
        self.evidence.is_plateau &= variation <= self.tolerance
        self.test_held()
        multiply(self.n, -1, self.centre.g, self.residual)
        fill(self.n, 0, self.step)
        for i in range(self.n):
            if self.is_held(i):
                gain += self.move_held(i, self.residual[i])
        if self.take_newton_step(gain + self.solve(self.step)) or self.follow_candidate():
            return 0
        self.look_for_saddle()
        if not self.follow_candidate() and self.evidence.curvature <= self.noise:
            self.evidence.relief = find_relief(self)
        self.evidence.is_plateau = ends_on_plateau(self, self.evidence.is_plateau)
        return 0

    cdef int test_held(self) except -1 nogil:
        """One probe off the bounds compares a value with the slopes that press on them."""
        cdef Py_ssize_t i
        if not (self.run.box.bounded and self.evaluator.is_exact):
            return 0
        for i in range(self.n):
            self.p[i] = self.is_held(i) * fabs(scrambled(i, 1)) * self.reach[i]
            self.p[i] = self.run.box.inwards(i, self.centre.x[i], self.p[i])
        self.multiply_by_hessian(1)
        return 0

    cdef int look_for_saddle(self) except -1 nogil:
        """The gradient says nothing of the way off one, so this starts from any vector.

        A bound that f does not press on must not hold its variable, so the centre moves off it.
        """
        cdef Py_ssize_t i
        cdef const Point* centre = self.centre
        for i in range(self.n):
            self.p[i] = 0
            if self.is_held(i) and fabs(centre.g[i]) * self.reach[i] <= LEVEL_SIGNAL * self.noise:
                self.p[i] = self.run.box.inwards(i, centre.x[i], STRIDE * self.reach[i])
        self.run.box.place(centre.x, 1, self.p, &self.probe)
        if max_norm(self.n, self.p) and not isnan(self.rise(True)):
            if self.evaluator.gradient(&self.probe):
                copy_point(self.n, &self.probe, &self.lowest)
                self.centre = &self.lowest
        for i in range(self.n):
            self.residual[i] = scrambled(i, 1) / self.units[i]
        try:
            self.solve(NULL)
        finally:
            self.centre = centre
        return 0

    cdef bint follow_candidate(self) except -1 nogil:
        """Both ways, with steps that grow until they show a change."""
        cdef int sign
        cdef double t, rise
        for sign in range(1, -2 if self.has_candidate else 1, -2):
            t, rise = sign, self.rise_at(sign, self.candidate)
            while fabs(rise) <= self.tolerance and fabs(t) * self.length(self.candidate) < 1:
                t *= STRIDE
                rise = self.rise_at(t, self.candidate)
            if rise < 0 and self.follow(t, self.candidate, STRIDE, self.tolerance):
                return True
        self.has_candidate = False
        return False

    cdef int renew_units(self) except -1 nogil:
        cdef bint was_fitted = self.evaluator.is_fitted()
        if self.run.direction.is_dense:
            return 0
        self.weigh_noise(0)
        self.measure_units()
        if not (self.teach_units() or was_fitted):
            self.evaluator.coarsen()
        return 0

    cdef int measure_units(self) except -1 nogil:
        """Set `units` and `reach`. Without exact gradients, the steps of differences give both."""
        cdef Py_ssize_t i
        cdef const Line* line
        if self.evaluator.is_exact:
            return self.equilibrate()
        self.evaluator.differences.axes.calibrate(self.centre, NULL)
        self.weigh_noise(0)
        for i in range(self.n):
            line = &self.evaluator.differences.axes.lines[i]
            self.reach[i] = fabs(line.near)
            self.units[i] = (self.reach[i] or 1) / sqrt(max(fabs(line.second), self.noise))
            self.evidence.has_edge |= isnan(line.second)
        return self.run.recompute_gradient()

    cdef int equilibrate(self) except -1 nogil:
        """Set them from the sizes of the Hessian's rows, which a few random products show."""
        cdef Py_ssize_t i
        cdef double share = self.gradient_step()
        for i in range(self.n):
            self.units[i] = self.run.scales.size(i, self.centre.x[i])
            self.reach[i] = share * self.units[i]
        if self.rescale_rows(CURVATURE_SPREAD):
            for _ in range(SCALING_ROUNDS):
                self.rescale_rows(1)
        return 0

    cdef bint rescale_rows(self, double spread) except -1 nogil:
        """Scale the units for rows of size 1. Their ratios change only beyond this spread."""
        cdef Py_ssize_t i, count = 0
        cdef double* rows = self.residual
        cdef double least = INFINITY, most = 0, logarithms = 0, factor
        cdef int draw
        fill(self.n, 0, rows)
        for draw in range(2, 2 + SCALING_DRAWS):
            for i in range(self.n):
                self.p[i] = 0 if self.is_held(i) else scrambled(i, draw) * self.units[i]
            if not isnan(self.multiply_by_hessian(1)):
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
            factor = sqrt(typical / rows[i]) if uneven and rows[i] > 0 else 1
            factor = min(factor, LARGEST_RESCALING)
            self.reach[i] *= factor
            self.units[i] *= factor / sqrt(typical)
        return uneven

    cdef inline bint is_held(self, Py_ssize_t i) noexcept nogil:
        return self.run.box.clearance(i, self.centre.x[i]) <= self.reach[i] or self.reach[i] == 0

    cdef double move_held(self, Py_ssize_t i, double descent) noexcept nogil:
        """Onto its bound, or away from it for as far as a probe would go. Return the gain."""
        cdef double distance = min(self.run.box.room(i, self.centre.x[i], descent), self.reach[i])
        self.step[i] = distance if descent > 0 else -distance if descent < 0 else 0
        return self.step[i] * descent

    cdef double solve(self, double* solution) except? -1 nogil:
        """Add (Hessian^-1 residual) to the solution, unless that is NULL, and return its gain."""
        cdef double gain = 0, size = self.precondition(0), first_size = size, curvature
        cdef long long steps
        cdef bint is_enough
        for steps in range(max(KRYLOV_STEPS, <long long> (KRYLOV_SHARE * self.run.budget.nit))):
            if not size > square(KRYLOV_RESIDUAL) / self.n * first_size:
                break
            is_enough = not self.evidence.curvature or (solution != NULL and gain > self.tolerance)
            if steps >= FEWEST_KRYLOV_STEPS and is_enough:
                break
            curvature = self.multiply_by_hessian(1) if steps else self.multiply_twice()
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

    cdef double multiply_twice(self) except? -1 nogil:
        """With two strides, which must bear each other out."""
        cdef double shorter = self.multiply_by_hessian(1 / STRIDE)
        cdef double longer = self.multiply_by_hessian(1), second = longer * square(self.stride)
        if second > NOISE_SIGNAL * self.noise:
            self.evidence.has_kink |= shorter > KINK_GROWTH * longer
        if not fabs(shorter - longer) < AGREEMENT * longer:
            self.evidence.curvature = 0
        return longer

    cdef double multiply_by_hessian(self, double share) except? -1 nogil:
        """Set the product with p, from this share of the reach. Return p'(product), or NaN."""
        cdef Py_ssize_t i
        cdef double length = 0
        for i in range(self.n):
            if self.p[i] != 0:
                length = max(length, fabs(self.p[i]) / self.reach[i] / share)
        self.stride = 1 / length
        if not 0 < self.stride < INFINITY:
            return NAN
        self.run.box.place(self.centre.x, self.stride, self.p, &self.probe)
        cdef double rise = self.rise(True)
        if isnan(rise) or not self.evaluator.gradient(&self.probe):
            self.evidence.has_edge = True
            return NAN
        for i in range(self.n):
            self.product[i] = (self.probe.g[i] - self.centre.g[i]) * length
        cdef double curvature = dot(self.n, self.p, self.product)
        cdef double first = self.stride * dot(self.n, self.p, self.centre.g)
        self.evidence.is_plateau = self.evidence.is_plateau and (
            fabs(curvature) <= self.tolerance * square(self.length(self.p))
        )
        if self.evaluator.is_exact or self.evaluator.has_pattern():
            self.compare_value(rise, first, self.stride * curvature * self.stride)
        return curvature

    cdef int compare_value(self, double rise, double first, double second) except -1 nogil:
        """Note if the probe's value contradicts the gradients, and noise is not the cause."""
        cdef double gap = fabs(rise - first - second / 2) - AGREEMENT * fabs(first) - fabs(second)
        if self.evidence.contradicts_jac or gap <= LEVEL_SIGNAL * self.noise:
            return 0
        self.measure_noise(1)
        self.weigh_noise(0)
        if gap > LEVEL_SIGNAL * self.noise:
            self.evidence.contradicts_jac = True
            self.follow_probe(1 if rise < 0 else -1)
        return 0

    cdef void follow_probe(self, double sign) noexcept nogil:
        if not self.has_candidate:
            self.has_candidate = True
            multiply(self.n, sign * self.stride, self.p, self.candidate)

    cdef bint measure_noise(self, double stretch) except -1 nogil:
        return self.noise_probes.measure(self.centre, stretch)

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
