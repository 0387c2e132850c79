"""The step of sequential quadratic programming, with a BFGS matrix for the Lagrangian's Hessian."""

# uses: memory, point, scales, qp, residuals, outputs, rows, evaluator, direction

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from scipy_nmls._core.base.vectors cimport (
    add_multiple,
    all_finite,
    clip,
    copy,
    dot,
    fill,
    kernel,
    max_norm,
    multiply,
    subtract,
)

# No step moves a variable by more than this many times its size.
cdef double LONGEST_STEP = 10
# The length of a first step in units that are not natural, and the least that a caller may ask for.
cdef double FIRST_LENGTH = 0.3
cdef double SHORTEST_FIRST_LENGTH = 0.01
# The price of violating a linearised row, as a multiple of the ratio of f's variation to the row's.
cdef double LOWEST_PRICE = 1e3
cdef double HIGHEST_PRICE = 1e7
cdef double PRICE_RISE = 100
# The price rises until the step removes this share of the violation.
cdef double SUFFICIENT_PROGRESS = 0.1
# A bound whose multiplier makes less than this share of f's variation does not count as binding.
cdef double WEAK_SHARE = 1e-6
# Powell's damping keeps at least this share of the curvature along a step.
cdef double DAMPING = 0.2
# The factors on all of B: after a first step that found no curvature, and the least after any
# later one, which says little about the other directions.
cdef double BLIND_SHRINKING = 0.1
cdef double MOST_SHRINKING = 0.5
# J'WJ gets this share of its diagonal added, so that rounding leaves it definite.
cdef double RIDGE = 1e-12
# Beside it, B may shrink by this factor at each step, as Levenberg and Marquardt's damping does.
cdef double FADING = 0.1
# A scale that was noted earlier still serves while the present one is within these factors of it.
cdef double LEAST_DRIFT = 1e-3
cdef double MOST_DRIFT = 10
# A step aims this many times a row's noise inside its limit. One that only restores feasibility
# also overshoots by this share of the excess, which covers the row's curvature.
cdef double INSIDE_NOISE = 2
cdef double OVERSHOOT = 0.01
# A row needs no multiplier if the step would leave no more than this share of its excess anyway.
cdef double MOST_LEFT = 0.25


@cython.final
cdef class LagrangianBFGS(Direction):
    """d minimises g'd + d'Bd / 2 within the bounds and the linearised rows.

    Where these have no common point, or only at huge multipliers, d violates some rows at a price.
    For a sum of squares, J'WJ is added to B, which then only damps it and learns what it lacks.
    """

    cdef Evaluator evaluator
    cdef Reduction reduction
    cdef Rows rows
    cdef Scales scales
    cdef QuadraticProgram qp
    cdef Residuals residuals  # or None
    cdef double* B
    cdef bint is_structured  # whether J'WJ is added. Otherwise B is the whole matrix.
    cdef double* sum
    cdef double* saved_B
    cdef double saved_variation  # 0 if no B is saved
    cdef bint was_structured
    cdef double* s
    cdef double* y
    cdef double* Bs
    cdef double* row_scales
    cdef double variation  # of f, at the point of the last step
    cdef double first_variation  # the same after the last reset; 0 until B is filled in
    cdef double price
    cdef object inverse_array  # the measured inverse Hessian along the binding rows
    cdef double* inverse
    # Of the last step from `apply`:
    cdef bint is_solved
    cdef bint is_elastic  # whether it violates a linearised row
    cdef double progress  # the share of the rows' scaled excess that it removes
    cdef double gain  # what it promises for L, plus the multipliers times the rows' gaps

    def __init__(self, Evaluator evaluator, Workspace memory, settings):
        Direction.__init__(self, evaluator.scales.box, evaluator.budget, memory, settings)
        cdef Py_ssize_t n = self.n
        self.evaluator, self.reduction, self.rows = evaluator, evaluator.reduction, evaluator.rows
        self.scales, self.is_dense = evaluator.scales, True
        self.qp = QuadraticProgram(n, self.rows.m, self.budget, memory)
        self.B, self.saved_B = memory.take(n * n), memory.take(n * n)
        self.residuals = evaluator.residuals
        if self.residuals is not None:
            self.sum = memory.take(n * n)
        self.s, self.y, self.Bs = memory.take(n), memory.take(n), memory.take(n)
        self.inverse_array = new_matrix(n, n)
        self.inverse = data_of(self.inverse_array, n * n)
        self.row_scales = memory.take(self.rows.m)

    cdef void reset(self, double scale) noexcept nogil:
        Direction.reset(self, scale)
        self.is_structured = self.residuals is not None
        self.price, self.is_elastic, self.first_variation = LOWEST_PRICE, False, 0

    cdef void start_matrix(self, const Point* point) noexcept nogil:
        cdef Py_ssize_t i
        cdef double scale = self.scale if self.scaled else 0
        self.reset_for_length(point, 1)
        self.first_variation = 1 / self.scale
        if scale >= self.scale * SHORTEST_FIRST_LENGTH:
            self.scale = scale
        elif not self.scales.natural:
            self.scale *= FIRST_LENGTH
        fill(self.n * self.n, 0, self.B)
        for i in range(self.n):
            self.B[i * self.n + i] = 1 / self.diagonal(i)

    cdef bint apply(self, const Point* point, double* d) except -1 nogil:
        """It also sets the point's multipliers. If it fails, they and d are 0."""
        cdef Py_ssize_t i
        cdef double multiplier
        if not self.first_variation:
            self.start_matrix(point)
        if self.is_structured:
            self.add_gauss_newton(point)
        self.variation = self.scales.variation(point.x, point.g)
        self.scale_rows(point)
        while True:
            self.is_solved = self.solve(point, self.rows.values(point), point.g, 1, d)
            self.assess_step(point, d)
            if not self.is_elastic or self.progress > SUFFICIENT_PROGRESS:
                break
            if self.price >= HIGHEST_PRICE:
                break
            self.price *= PRICE_RISE
        self.gain = self.curvature(d, self.matrix()) / 2 if self.is_solved else INFINITY
        for i in range(self.rows.m):
            multiplier = self.qp.limits[self.n + i].multiplier if self.is_solved else 0
            self.rows.multipliers(point)[i], multiplier = multiplier, fabs(multiplier)
            # A row that no price enforces has no multiplier. Being feasible is all it can do.
            if self.price < HIGHEST_PRICE or multiplier < self.price_of(i):
                self.gain += multiplier * self.rows.gap(point, i)
        for i in range(self.n if self.is_solved else 0):
            self.gain += fabs(self.qp.limits[i].multiplier * d[i])
        return self.is_solved

    cdef inline const double* matrix(self) noexcept nogil:
        return self.sum if self.is_structured else self.B

    cdef int add_gauss_newton(self, const Point* point) except -1 nogil:
        cdef Py_ssize_t i, n = self.n
        cdef double* whole = self.sum
        self.residuals.weigh(point)
        self.residuals.gram(point, self.residuals.weights, whole)
        for i in range(n):
            whole[i * n + i] *= 1 + RIDGE
        add_multiple(n * n, 1, self.B, whole)
        return 0

    cdef void scale_rows(self, const Point* point) noexcept nogil:
        """While steps are elastic, the scales hold still, or the rows would take turns to yield."""
        cdef Py_ssize_t i
        cdef double scale
        for i in range(self.rows.m):
            scale = self.rows.variation(point, i) + self.rows.excess(point, i) or 1
            if not (self.is_elastic and LEAST_DRIFT < scale / self.row_scales[i] < MOST_DRIFT):
                self.row_scales[i] = scale

    cdef inline double price_of(self, Py_ssize_t i) noexcept nogil:
        if self.rows.is_kept[i]:
            return INFINITY
        return self.price * max(self.variation, self.first_variation) / self.row_scales[i]

    cdef bint solve(
        self, const Point* point, const double* c, const double* g, double leniency, double* d
    ) except -1 nogil:
        """The step for rows that have the values c at the point, and for this gradient.

        It aims just inside each inequality, so that rounding leaves the result feasible. With a
        leniency of 1, it ignores a violation that is no more than the row's noise or `leeway`.
        """
        cdef Py_ssize_t i, n = self.n
        cdef double size, noise, margin, lower, upper, accuracy
        cdef Limit* limit
        for i in range(n):
            size = self.scales.size(i, point.x[i])
            lower = min(self.box.room(i, point.x[i], -1), LONGEST_STEP * size)
            upper = min(self.box.room(i, point.x[i], 1), LONGEST_STEP * size)
            self.qp.bound(i, -lower, upper, size)
        for i in range(self.rows.m):
            noise, limit = self.rows.noise(point, i), &self.qp.limits[n + i]
            lower, upper = self.rows.lower[i] - c[i], self.rows.upper[i] - c[i]
            margin = INSIDE_NOISE * noise + (1 - leniency) * OVERSHOOT * max(lower, -upper, 0)
            margin = min(margin, (upper - lower) / 4)
            limit[0] = make_limit(
                self.rows.gradient(point, i), lower + margin, upper - margin, self.price_of(i),
                self.row_scales[i],
            )
            limit.tolerance = leniency * max(ALLOWED_NOISE / 2 * noise, self.leeway(i, c[i]))
            accuracy = self.evaluator.accuracy(FIRST_ROW + i)
            if accuracy:
                limit.accuracy = accuracy * self.rows.variation(point, i) / limit.scale
        cdef bint solved = self.qp.solve(self.matrix(), g, self.weak_force()) and all_finite(n, g)
        for i in range(n):
            d[i] = self.qp.d[i] if solved else 0
        return solved

    cdef inline double leeway(self, Py_ssize_t i, double value) noexcept nogil:
        """What a step may leave of a curved row's excess, as in an inexact Newton method.

        Rows that say one thing in two forms contradict each other once they are linearised, if only
        to second order. To enforce both would take huge multipliers, and so tiny steps.
        """
        cdef double excess = fabs(value - clip(value, self.rows.lower[i], self.rows.upper[i]))
        if i >= self.rows.nonlinear_count:
            return 0
        return excess * min(MOST_LEFT, sqrt(excess / self.row_scales[i]))

    cdef inline double weak_force(self) noexcept nogil:
        return WEAK_SHARE * max(self.variation, LEAST_DRIFT * self.first_variation)

    cdef inline bint presses_on(self, Py_ssize_t i) noexcept nogil:
        """Whether the last step had a multiplier for variable i, or for row i - n."""
        return self.is_solved and self.qp.limits[i].multiplier != 0

    cdef void assess_step(self, const Point* point, const double* d) noexcept nogil:
        cdef Py_ssize_t i
        cdef const Limit* limit
        cdef double before = 0, after = 0
        self.is_elastic = False
        for i in range(self.rows.m):
            limit = &self.qp.limits[self.n + i]
            self.is_elastic |= self.is_solved and fabs(limit.multiplier) == limit.price
            before += self.rows.excess(point, i) / limit.scale
            after += self.rows.linearised_excess(point, i, d) / limit.scale
        self.progress = 1 - after / before if before > 0 else -1 if after > 0 else 1

    cdef double curvature(self, const double* s, const double* B) noexcept nogil:
        """s'Bs. It leaves B s in `Bs`."""
        cdef Py_ssize_t i
        fill(self.n, 0, self.Bs)
        for i in range(self.n):
            if s[i]:
                add_multiple(self.n, s[i], B + i * self.n, self.Bs)
        return dot(self.n, s, self.Bs)

    cdef int update(self, const Point* old, const Point* new) except -1 nogil:
        """All of B shrinks where a step finds less curvature than it has (Oren and Luenberger).

        The update alone corrects one direction at a time, and is slow to lower a curvature.
        """
        if self.is_structured and self.rests_on_ridge(old, new):
            copy(self.n * self.n, self.sum, self.B)
            self.is_structured = self.is_initial = False
        cdef double sy = self.difference(old, new), ratio = sy / self.curvature(self.s, self.B)
        if self.is_structured:
            ratio = clip(fabs(ratio), FADING, 1) if isfinite(ratio) else 1
        elif self.is_initial:
            ratio = ratio if 0 < ratio < INFINITY else BLIND_SHRINKING
        else:
            ratio = clip(ratio, MOST_SHRINKING, 1) if isfinite(ratio) else 1
        if ratio != 1:
            multiply(self.n * self.n, ratio, self.B, self.B)
        self.learn()
        return 0

    cdef bint rests_on_ridge(self, const Point* old, const Point* new) noexcept nogil:
        """Whether that made most of a step's curvature. Only BFGS can then learn a lower one."""
        cdef Py_ssize_t i
        cdef double ridge = 0
        subtract(self.n, new.x, old.x, self.s)
        for i in range(self.n):
            ridge += RIDGE * self.sum[i * self.n + i] * self.s[i] * self.s[i]
        return 2 * ridge > self.curvature(self.s, self.sum)

    cdef double difference(self, const Point* old, const Point* new) except? -1 nogil:
        """Set s, and y as the change in L's gradient at the old multipliers. Return s'y."""
        self.reduction.gradient(new, old, self.y)
        self.reduction.gradient(old, old, self.s)
        subtract(self.n, self.y, self.s, self.y)
        if self.is_structured:  # less the part that J'WJ explains
            self.residuals.cross(old, old, new, self.s)
            subtract(self.n, self.s, old.g, self.s)
            subtract(self.n, self.y, self.s, self.y)
        subtract(self.n, new.x, old.x, self.s)
        return dot(self.n, self.s, self.y)

    cdef void learn(self) noexcept nogil:
        """The BFGS update for s and y. y is moved towards B s until s'y is large enough."""
        cdef Py_ssize_t i, n = self.n
        cdef double sBs = self.curvature(self.s, self.B), sy = dot(n, self.s, self.y), share
        if not (0 < sBs < INFINITY and isfinite(sy)):
            return
        if sy < DAMPING * sBs:
            share = (1 - DAMPING) * sBs / (sBs - sy)
            multiply(n, share, self.y, self.y)
            add_multiple(n, 1 - share, self.Bs, self.y)
            sy = DAMPING * sBs
        multiply(n, 1 / sqrt(sy), self.y, self.y)
        multiply(n, 1 / sqrt(sBs), self.Bs, self.Bs)
        for i in range(n):
            add_rank_two(n, self.y[i], self.y, self.Bs[i], self.Bs, self.B + i * n)
        self.is_initial = False

    cdef void save(self) noexcept nogil:
        self.saved_variation = 0 if self.is_initial else self.first_variation
        self.was_structured = self.is_structured
        if self.saved_variation:
            copy(self.n * self.n, self.B, self.saved_B)

    cdef void restore(self) noexcept nogil:
        if self.saved_variation:
            copy(self.n * self.n, self.saved_B, self.B)
            self.is_initial, self.first_variation = False, self.saved_variation
            self.is_structured = self.was_structured

    cdef bint adopt_tangents(
        self, const double* tangents, const double* inverse, bint goes_on
    ) except -1 nogil:
        """Take n rows that are conjugate and have a curvature of 1, or else are 0, and their H.

        That goes to the result, unless the run goes on. Then B starts again from its diagonal.
        """
        cdef Py_ssize_t i, n = self.n
        cdef double diagonal
        if not goes_on:
            copy(n * n, inverse, self.inverse)
            return True
        self.is_structured = False
        for i in range(n):
            diagonal = 1 / inverse[i * n + i] if inverse[i * n + i] else self.B[i * n + i]
            fill(n, 0, self.B + i * n)
            self.B[i * n + i] = diagonal
        for i in range(n):
            if max_norm(n, tangents + i * n):
                self.budget.count_work(n * n)
                self.learn_tangent(tangents, i)
        return True

    cdef void learn_tangent(self, const double* tangents, Py_ssize_t k) noexcept nogil:
        """By the DFP update, with a y that leaves B as it is on the earlier tangents."""
        cdef Py_ssize_t i, n = self.n
        cdef const double* tangent = tangents + k * n
        copy(n, tangent, self.s)
        self.curvature(tangent, self.B)
        for i in range(k):
            add_multiple(n, -dot(n, tangents + i * n, self.Bs), tangents + i * n, self.s)
        self.curvature(self.s, self.B)
        cdef double sy = dot(n, tangent, self.Bs)
        if not 0 < sy < INFINITY:
            return
        multiply(n, 1 / sy, self.Bs, self.y)
        # B += u y' + y u', for u = (1 + t'Bt) y / 2 - B t
        multiply(n, (1 + self.curvature(tangent, self.B)) / 2, self.y, self.s)
        subtract(n, self.s, self.Bs, self.s)
        for i in range(n):
            add_rank_two(n, self.s[i], self.y, -self.y[i], self.s, self.B + i * n)
        self.is_initial = False

    cdef const double* finish_matrix(self) noexcept nogil:
        """It is filled in only if the best point is confirmed."""
        return self.inverse

    cdef object export(self, bint up_to_date):
        return self.inverse_array


cdef kernel add_rank_two(
    Py_ssize_t n, double a, const double* u, double b, const double* v, double* row
) noexcept nogil:
    """row += a u - b v."""
    cdef Py_ssize_t i
    for i in range(n):
        row[i] += a * u[i] - b * v[i]
