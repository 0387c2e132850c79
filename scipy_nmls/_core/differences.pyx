"""Gradients by differences. No probe leaves the box."""

from libc.math cimport NAN, cbrt, fabs, isfinite, isnan, sqrt

from scipy_nmls._core.box cimport Box
from scipy_nmls._core.budget cimport Budget
from scipy_nmls._core.functions cimport Function
from scipy_nmls._core.memory cimport Workspace, data_of, new_array
from scipy_nmls._core.objective cimport Objective
from scipy_nmls._core.vectors cimport Point, copy

# A difference of up to this many roundings of f says nothing about the slope.
cdef double ROUNDINGS = 16
# A step that is lost in rounding grows by this factor, up to a share of max(1, |x|).
cdef double WIDENING = 10
cdef double WIDEST = 0.1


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


cdef class Differences(Objective):
    """Forward or central differences."""

    cdef Box box
    cdef bint central, relative, mapped
    cdef double gtol
    cdef Py_ssize_t free_count
    cdef object mapper, step_array
    cdef const double* steps  # the user's, or NULL
    cdef double* x
    cdef double* fetched  # from the mapper: f_near and f_far for each variable

    def __init__(self, Function function, Budget budget, Box box, Workspace memory, dict settings):
        Objective.__init__(self, function, budget)
        self.box = box
        self.gtol = settings["gtol"]
        self.central = settings["diff"] == "3-point"
        self.relative = settings["finite_diff_rel_step"] is not None
        self.step_array = settings["finite_diff_rel_step" if self.relative else "eps"]
        if self.step_array is not None:
            self.steps = data_of(self.step_array, self.n)
        self.x = memory.take(self.n)
        self.mapper = settings["workers"]
        self.mapped = self.mapper is not None
        if self.mapped:
            self.fetched = memory.take(2 * self.n)
        cdef Py_ssize_t i
        for i in range(self.n):
            self.free_count += not self.is_fixed(i)

    cdef bint sharpen(self) noexcept nogil:
        if self.central:
            return False
        self.central = True
        return True

    cdef int compute_gradient(self, Point* point) except -1 nogil:
        cdef Py_ssize_t i
        self.budget.require_calls(self.free_count * (1 + self.central))
        copy(self.n, point.x, self.x)
        if self.mapped:
            self.fetch()
        for i in range(self.n):
            point.g[i] = 0 if self.is_fixed(i) else self.partial(i, point.f)
        return 0

    cdef bint is_fixed(self, Py_ssize_t i) noexcept nogil:
        return self.box.bounded and self.box.lower[i] == self.box.upper[i]

    cdef double step(self, Py_ssize_t i) noexcept nogil:
        """Absolute by default, as in SciPy's BFGS, until x is too large to feel it."""
        cdef double x = self.x[i], epsilon = self.function.epsilon, h
        if self.steps != NULL:
            h = self.steps[i] * fabs(x) if self.relative else self.steps[i]
            if x + h != x:
                return h
        h = cbrt(epsilon) if self.central else sqrt(epsilon)
        return max(h, fabs(x) * h * sqrt(h))

    cdef Stencil stencil(self, Py_ssize_t i, double h, bint central) noexcept nogil:
        cdef double x = self.x[i]
        cdef double ahead = self.box.project(i, x + h), behind = self.box.project(i, x - h)
        if central and ahead == x + h and behind == x - h:
            return Stencil(ahead, behind)
        if ahead != x + h and fabs(behind - x) > fabs(ahead - x):
            ahead, h = behind, -h
        if not central:
            return Stencil(ahead, x)
        cdef double far = self.box.project(i, x + 2 * h), near = x + (far - x) / 2
        return Stencil(near, far) if x != near != far else Stencil(far, x)

    cdef double probe(self, Py_ssize_t i, double position) except? -1 nogil:
        """f with variable i moved to this position."""
        cdef double x = self.x[i], f
        if position == x:
            return NAN
        self.x[i] = position
        f = self.value_at(self.x, NULL)
        self.x[i] = x
        return f

    cdef double partial(self, Py_ssize_t i, double f) except? -1 nogil:
        cdef double x = self.x[i], h = self.step(i)
        cdef Stencil stencil = self.stencil(i, h, self.central)
        cdef double f_near = self.fetched[2 * i] if self.mapped else self.probe(i, stencil.near)
        cdef double f_far = self.fetched[2 * i + 1] if self.mapped else self.probe(i, stencil.far)
        if not (isfinite(f_near) or self.central):  # the edge of the domain: look the other way
            stencil.near = self.box.project(i, x - (stencil.near - x))
            f_near = self.probe(i, stencil.near)
        cdef double slope = slope_through(x, f, stencil, f_near, f_far)

        cdef double noise = ROUNDINGS * self.function.epsilon * fabs(f)
        cdef bint lost = fabs(f_near - f) <= noise and not fabs(f_far - f) > noise
        if lost and (f_near == f or noise > self.gtol * fabs(h)):
            return self.widen(i, f, fabs(h), noise, slope)
        return slope

    cdef double widen(
        self, Py_ssize_t i, double f, double h, double noise, double slope
    ) except? -1 nogil:
        """Retry a difference that rounding swallowed, lest it pass for a zero gradient."""
        cdef double x = self.x[i], f_near, f_far
        cdef Stencil stencil, last = Stencil(x, x)
        h = max(WIDENING * h, cbrt(self.function.epsilon))
        while h <= WIDEST * max(1, fabs(x)):
            stencil = self.stencil(i, h, True)
            if stencil.near == last.near and stencil.far == last.far:
                break
            f_near, f_far = self.probe(i, stencil.near), self.probe(i, stencil.far)
            if isnan(f_near) or isnan(f_far):
                break
            if max(fabs(f_near - f), fabs(f_far - f)) > noise:
                if (stencil.near > x) != (stencil.far > x) and min(f_near, f_far) >= f:
                    return 0  # neither side is lower
                return slope_through(x, f, stencil, f_near, f_far)
            last = stencil
            h *= WIDENING
        return slope

    cdef int fetch(self) except -1 with gil:
        """Make the first probes of every variable at once, through the user's map."""
        cdef Py_ssize_t i, slot
        cdef Stencil stencil
        slots, points = [], []
        for i in range(self.n):
            stencil = self.stencil(i, self.step(i), self.central)
            for slot, position in ((2 * i, stencil.near), (2 * i + 1, stencil.far)):
                self.fetched[slot] = NAN
                if position != self.x[i]:
                    point = new_array(self.n, self.x)
                    point[i] = position
                    slots.append(slot)
                    points.append(point)
        self.budget.spend(len(points))
        for slot, returned in zip(slots, self.function.call_many(self.mapper, points), strict=True):
            self.fetched[slot] = self.function.read_value(returned)
        return 0


cdef class ComplexStep(Differences):
    """Im f(x + ih) / h. Nothing is subtracted, so h can be tiny."""

    cdef bint sharpen(self) noexcept nogil:
        return False

    cdef int compute_gradient(self, Point* point) except -1 nogil:
        cdef Py_ssize_t i
        self.budget.require_calls(self.free_count)
        copy(self.n, point.x, self.x)
        with gil:
            free = [i for i in range(self.n) if not self.is_fixed(i)]
            returned = self.function.call_many(self.mapper or map, map(self.shifted, free))
            for i in range(self.n):
                point.g[i] = 0
            for i, value in zip(free, returned, strict=True):
                point.g[i] = self.function.read_imaginary(value) / self.step(i)
        return 0

    cdef double step(self, Py_ssize_t i) noexcept nogil:
        return Differences.step(self, i) if self.steps != NULL else 1e-20

    def shifted(self, Py_ssize_t i):
        self.budget.spend(1)
        point = new_array(self.n, self.x).astype(complex)
        point[i] += complex(0, self.step(i))
        return point
