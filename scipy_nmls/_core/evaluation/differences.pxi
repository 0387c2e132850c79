"""Gradients by differences. No probe leaves the box."""

# uses: memory, point, box, scales, budget, functions, batch, evaluator, noise, lines

cimport cython
from libc.math cimport cbrt, fabs, isfinite, isnan, sqrt

# A difference of up to this many roundings of f says nothing about the slope.
cdef double ROUNDINGS = 16
# A step that is lost in rounding grows by this factor, up to a share of max(1, |x|).
cdef double WIDENING = 10
cdef double WIDEST_STEP = 0.1


cdef struct Stencil:
    # One variable's value at the two probes. A probe that equals x is not made.
    double near
    double far


cdef inline double slope_through(
    double x, double f, Stencil stencil, double f_near, double f_far
) noexcept nogil:
    """The slope at x of the parabola through the probes, or of the line through one."""
    cdef double a = stencil.near - x, b = stencil.far - x
    if b == 0 or not isfinite(f_far):
        return (f_near - f) / a
    if not isfinite(f_near):
        return (f_far - f) / b
    return (f_near - f) / a * (b / (b - a)) - (f_far - f) / b * (a / (b - a))


cdef class Differences(Evaluator):
    """What the schemes share: the choice of a step."""

    cdef Box box
    cdef const double* units
    cdef bint central, relative, sharp
    cdef object step_array
    cdef const double* steps  # the user's, or NULL

    def __init__(self, Function function, Budget budget, Scales scales, settings):
        Evaluator.__init__(self, function, budget)
        self.box, self.units = scales.box, scales.units
        self.central = settings.diff == "3-point"
        self.relative = settings.finite_diff_rel_step is not None
        self.step_array = settings.finite_diff_rel_step if self.relative else settings.eps
        if self.step_array is not None:
            self.steps = data_of(self.step_array, self.n)

    cdef inline double given_step(self, Py_ssize_t i, double x) noexcept nogil:
        """0 if there is none."""
        if self.steps == NULL:
            return 0
        return self.steps[i] * fabs(x) if self.relative else self.steps[i]

    cdef inline double step(self, Py_ssize_t i, double x) noexcept nogil:
        """A share of the variable's unit, or of x where x + h would round badly."""
        cdef double epsilon = self.function.epsilon, h = self.given_step(i, x)
        if x + h != x:
            return h
        if self.sharp:
            return self.sharp_share() * max(self.units[i], fabs(x))
        h = cbrt(epsilon) if self.central else sqrt(epsilon)
        return max(h * self.units[i], fabs(x) * h * sqrt(h))

    cdef Stencil stencil(self, Py_ssize_t i, double x, double h, bint central) noexcept nogil:
        """Near a bound, the probes go to the side that has more room."""
        cdef double ahead = self.box.project(i, x + h), behind = self.box.project(i, x - h)
        if central and ahead == x + h and behind == x - h:
            return Stencil(ahead, behind)
        if ahead != x + h and fabs(behind - x) > fabs(ahead - x):
            ahead, h = behind, -h
        if not central:
            return Stencil(ahead, x)
        cdef double far = self.box.project(i, x + 2 * h), near = x + (far - x) / 2
        return Stencil(near, far) if x != near != far else Stencil(far, x)


@cython.final
cdef class FiniteDifferences(Differences):
    """Forward or central differences. One batch probes all variables, and later ones retry some."""

    cdef double gtol
    cdef AxisProbes probes
    cdef Stencil* stencils  # the probes' positions
    cdef double* widths  # of each step that is being retried longer, or else 0
    cdef Axes axes  # once they are calibrated, their steps replace the default ones
    cdef bint always_central

    def __init__(
        self, Function function, Budget budget, Scales scales, Axes axes, Workspace memory, settings
    ):
        Differences.__init__(self, function, budget, scales, settings)
        self.gtol = 0 if settings.confirm and settings.mode != "paper" else settings.gtol
        self.axes, self.is_exact, self.always_central = axes, False, self.central
        self.probes, self.widths = AxisProbes(memory, self.n), memory.take(self.n)
        self.stencils = <Stencil*> self.probes.positions

    cdef bint refine_differences(self, Point* point) except -1 nogil:
        if self.steps == NULL and not self.axes.is_calibrated_for(point.f):
            self.axes.calibrate(self, point, False)
            self.axes.read_gradient(point.g)
        elif self.steps != NULL and not self.central:
            self.central = True
            self.compute_gradient(point)
        else:
            return False
        self.budget.count_gradients(1)
        return True

    cdef void coarsen_differences(self) noexcept nogil:
        if self.measured_noise <= ROUNDING_SHARE * self.axes.scales.magnitude(self.f_measured):
            self.central, self.axes.started = self.always_central, False

    cdef bint resolves(self, const double* x, const double* step) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            if self.central or self.is_fitted() or fabs(step[i]) > 2 * fabs(self.step(i, x[i])):
                return True
        return False

    cdef bint is_fitted(self) noexcept nogil:
        return self.steps == NULL and self.axes.started and not self.sharp

    cdef bint sharp_gradient(self, Point* point) except -1:
        self.sharp = True
        try:
            return self.gradient(point)
        finally:
            self.sharp = False

    cdef int compute_gradient(self, Point* point) except -1 nogil:
        cdef Py_ssize_t i
        self.budget.require_calls(self.box.free_count * (1 + (self.central or self.is_fitted())))
        if self.is_fitted():
            return self.axes.differentiate(self, point)
        self.probes.centre_on(point.x)
        for i in range(self.n):
            self.stencils[i] = self.stencil(i, point.x[i], self.step(i, point.x[i]), self.central)
            self.widths[i] = 0
        cdef bint is_first = True
        while self.probe(point, is_first):
            is_first = False
        return 0

    cdef bint probe(self, Point* point, bint is_first) except -1 nogil:
        """Evaluate and read the stencils. Return whether any variable has a new one."""
        cdef Py_ssize_t i
        cdef double x
        cdef bint goes_on = False
        self.evaluate_batch(self.probes)
        for i in range(self.n):
            x = point.x[i]
            if self.box.is_fixed(i):
                point.g[i] = 0
            elif self.widths[i]:
                self.stencils[i] = self.read_widened(point, i)
            elif is_first or self.stencils[i].near != x:
                self.stencils[i] = self.read(point, i, is_first)
            goes_on |= self.stencils[i].near != x
        return goes_on

    cdef inline Stencil read(self, Point* point, Py_ssize_t i, bint is_first) noexcept nogil:
        """Set the slope from variable i's probes, and return those that it needs next."""
        cdef double x = point.x[i], f = point.f
        cdef double f_near = self.probes.values[2 * i], f_far = self.probes.values[2 * i + 1]
        point.g[i] = slope_through(x, f, self.stencils[i], f_near, f_far)
        if is_first and not (isfinite(f_near) or self.central):  # the edge of the domain
            return Stencil(self.box.project(i, x - (self.stencils[i].near - x)), x)

        cdef double noise = self.roundings(f), h
        cdef bint lost = fabs(f_near - f) <= noise and not fabs(f_far - f) > noise
        if lost and (f_near == f or noise > self.gtol * fabs(self.step(i, x))):
            h = max(WIDENING * fabs(self.step(i, x)), cbrt(self.function.epsilon) * self.units[i])
            return self.widen(i, x, h, Stencil(x, x))
        return Stencil(x, x)

    cdef Stencil read_widened(self, Point* point, Py_ssize_t i) noexcept nogil:
        cdef double x = point.x[i], f = point.f, h = self.widths[i]
        cdef double f_near = self.probes.values[2 * i], f_far = self.probes.values[2 * i + 1]
        cdef Stencil stencil = self.stencils[i]
        self.widths[i] = 0
        if isnan(f_near) or isnan(f_far):
            return Stencil(x, x)
        if max(fabs(f_near - f), fabs(f_far - f)) <= self.roundings(f):
            return self.widen(i, x, WIDENING * h, stencil)
        if (stencil.near > x) != (stencil.far > x) and min(f_near, f_far) >= f:
            point.g[i] = 0  # neither side is lower
        else:
            point.g[i] = slope_through(x, f, stencil, f_near, f_far)
        return Stencil(x, x)

    cdef Stencil widen(self, Py_ssize_t i, double x, double h, Stencil last) noexcept nogil:
        """Longer steps, since a difference that is lost in rounding looks like a slope of 0."""
        cdef Stencil stencil = self.stencil(i, x, h, True)
        cdef bint is_new = stencil.near != last.near or stencil.far != last.far
        if not (is_new and h <= WIDEST_STEP * max(1, self.units[i], fabs(x))):
            return Stencil(x, x)
        self.widths[i] = h
        return stencil

    cdef inline double roundings(self, double f) noexcept nogil:
        return ROUNDINGS * self.function.epsilon * fabs(f)


@cython.final
cdef class ComplexStep(Differences):
    """Im f(x + ih) / h. Nothing is subtracted, so h can be tiny."""

    cdef ImaginaryProbes probes

    def __init__(self, Function function, Budget budget, Scales scales, Workspace memory, settings):
        Differences.__init__(self, function, budget, scales, settings)
        self.probes = ImaginaryProbes(memory, self.n)

    cdef int compute_gradient(self, Point* point) except -1 nogil:
        cdef Py_ssize_t i
        cdef double* h = self.probes.steps
        self.budget.require_calls(self.box.free_count)
        self.probes.centre_on(point.x)
        for i in range(self.n):
            h[i] = self.given_step(i, point.x[i]) or 1e-20 * self.units[i]
            if self.box.is_fixed(i):
                h[i] = 0
        self.evaluate_batch(self.probes)
        for i in range(self.n):
            point.g[i] = 0 if h[i] == 0 else self.probes.values[i] / h[i]
        return 0


cdef Evaluator make_evaluator(
    Function function, Budget budget, Scales scales, Axes axes, Workspace memory, settings
):
    if function.has_gradient:
        return Evaluator(function, budget)
    if settings.diff == "cs":
        return ComplexStep(function, budget, scales, memory, settings)
    return FiniteDifferences(function, budget, scales, axes, memory, settings)
