"""The rows of the Jacobian that the user has no function for, and the choice of their steps."""

# uses: memory, point, columns, scales, enclosure, changes, outputs, noise, batch, caller, lines
# uses: axes

cimport cython
from libc.math cimport cbrt, fabs, isnan, sqrt

from scipy_nmls._core.base.vectors cimport copy, equal, fill, scrambled, square

# A difference of up to this many roundings of an output says nothing about its slope.
cdef double ROUNDINGS = 16
# Steps shrink along with a variable that residuals respond to, down to this share of its unit.
cdef double LEAST_UNIT_SHARE = 1e-3
# A step that is lost in rounding grows by this factor.
cdef double WIDENING = 10
# Nothing is subtracted in a complex step, so this share of a unit has no error at all.
cdef double COMPLEX_STEP = 1e-20
# Central steps are this many times shorter under kept rows, since the room for them can be many
# steps away. That room is for one step or four, with some to spare for rounding.
cdef double KEPT_SHORTENING = 30
cdef double SPARE_ROOM = 0.01
# Differences have about this many times the error of a function whose derivatives have its size.
cdef double ERROR_MARGIN = 10


@cython.final
cdef class ComplexSteps(Batch):
    cdef Changes changes  # None unless there are residuals

    def __init__(self, Axes axes, Workspace memory):
        Batch.__init__(self, axes.outputs, memory, axes.n)
        self.imaginary, self.changes = memory.take(axes.n), axes.changes

    cdef int receive(self, Py_ssize_t k) except -1 nogil:
        if self.changes is not None and not isnan(self.values[k]):
            fill(self.changes.residuals.m, 0, self.changes.residuals.work)
            self.changes.note(2 * k, self.changes.residuals.work)
        return 0


@cython.final
cdef class Differences:
    """Forward differences with the usual steps until `refine`, and then central ones.

    Those are fitted, unless the user gave the steps, or kept rows leave no room to try others.
    """

    cdef Py_ssize_t n
    cdef Caller caller
    cdef Outputs outputs
    cdef Noise noise
    cdef Axes axes
    cdef Scales scales
    cdef Enclosure enclosure  # None unless it has rows
    cdef Point beside  # the centre of the probes, where those leave no room around the point
    cdef Changes changes  # None unless the Jacobian of residuals comes from here
    cdef ComplexSteps complex_steps  # None unless f's gradient comes from them
    cdef object step_array
    cdef const double* steps  # the user's, or NULL
    cdef bint relative, fits_steps, always_central, central
    cdef double sharp  # while not 0, the steps are this share of the sizes
    cdef double gtol
    cdef double least_change  # in the residuals, that is not lost in their rounding
    cdef double* widths  # of each step that is being retried longer, or else 0

    def __init__(self, Axes axes, Workspace memory, layout, settings):
        self.n, self.axes, self.caller, self.outputs = axes.n, axes, axes.caller, axes.outputs
        self.noise, self.scales, self.changes = axes.noise, axes.scales, axes.changes
        self.enclosure, self.widths = axes.noise_probes.enclosure, memory.take(self.n)
        self.gtol = 0 if settings.confirm and settings.mode != "paper" else settings.gtol
        self.relative = settings.finite_diff_rel_step is not None
        self.step_array = settings.finite_diff_rel_step if self.relative else settings.eps
        if self.step_array is not None:
            self.steps = data_of(self.step_array, self.n)
        self.fits_steps = self.steps == NULL and self.enclosure is None
        self.always_central = settings.diff == "3-point"
        for constraint in () if layout is None else layout.constraints:
            self.always_central |= constraint.central
        self.central = self.always_central
        if self.enclosure is not None:
            self.beside = self.outputs.take_point()
        if settings.diff == "cs" and not self.caller.function.has_gradient:
            self.complex_steps = ComplexSteps(axes, memory)

    cdef inline int open_jacobian(self, Point* point) except -1 nogil:
        """That of the residuals, all of whose columns are about to be written."""
        if self.changes is not None:
            self.changes.prepare()
            self.changes.residuals.open_jacobian(&point.fit, False)
        return 0

    cdef int estimate(self, Point* point) except -1 nogil:
        self.open_jacobian(point)
        if not self.caller.function.has_gradient:
            fill(point.g_size - self.n, 0, point.g + self.n)
        if self.complex_steps is not None:
            self.take_complex_steps(point)
        if not self.outputs.needs_differences:
            return 0
        if self.outputs.is_differenced[OBJECTIVE]:
            self.caller.budget.require_calls(self.axes.calls_per_side() * (1 + self.is_central()))
        if self.is_fitted():
            return self.axes.differentiate(point)
        if self.enclosure is not None and self.find_room(point):
            return self.differentiate_beside(point)
        return self.differentiate(point, point)

    cdef int take_complex_steps(self, Point* point) except -1 nogil:
        """Im f(x + ih) / h."""
        cdef Py_ssize_t i
        cdef double* h = self.complex_steps.imaginary
        self.caller.budget.require_calls(self.n)
        for i in range(self.n):
            h[i] = self.given_step(i, point.x[i]) or COMPLEX_STEP * self.scales.units[i]
        self.complex_steps.x = point.x
        self.caller.evaluate_batch(self.complex_steps)
        for i in range(self.n):
            point.g[i] = self.complex_steps.values[i] / h[i]
            if self.changes is not None:
                self.changes.write(i, (1 + 0 * point.g[i]) / h[i], 0, point.fit.jacobian.entries)
        return 0

    # Their accuracy.

    cdef bint refine(self, Point* point, bint has_new_noise) except -1 nogil:
        """Make them more accurate, from this point's on. Return whether that was possible."""
        cdef bint is_calibrated = self.axes.is_calibrated_for(point.f)
        if not has_new_noise and (is_calibrated if self.fits_steps else self.central):
            return False
        self.outputs.unshare_jacobian(point, True)
        if self.fits_steps:
            self.open_jacobian(point)
            self.axes.calibrate(point, point)
            if self.axes.has_rows:  # SQP limits its steps by the units
                self.axes.widen_units()
        else:
            self.central = True
            self.estimate(point)
        return True

    cdef bint predicts_residuals(self, const Point* point, Point* probe) except -1 nogil:
        """Whether the point's Jacobian foretells them at a longer step in all variables."""
        cdef Py_ssize_t i
        cdef double x
        cdef double* move = self.widths
        for i in range(self.n):
            x = point.x[i]
            move[i] = self.scales.box.inwards(i, x, WIDENING * scrambled(i, 0) * self.step(i, x))
            probe.x[i] = self.scales.box.project(i, x + move[i])
            move[i] = probe.x[i] - x
        self.caller.evaluate(probe, False)
        return not isnan(probe.f) and self.changes.residuals.foretells(point, move, probe)

    cdef void coarsen(self) noexcept nogil:
        self.central, self.axes.started = self.always_central, False

    cdef inline bint is_fitted(self) noexcept nogil:
        return self.fits_steps and self.axes.started and not self.sharp

    cdef inline bint is_central(self) noexcept nogil:
        return self.central or self.is_fitted()

    cdef bint resolves(self, const double* x, const double* step) noexcept nogil:
        """A forward difference is the slope half a step away, so it cannot guide a shorter step."""
        cdef Py_ssize_t i
        for i in range(self.n):
            if self.is_central() or fabs(step[i]) > 2 * fabs(self.step(i, x[i])):
                return True
        return False

    cdef double accuracy(self) noexcept nogil:
        """Of a gradient, as a share of its length."""
        cdef double share = max(self.noise.share, self.noise.epsilon(OBJECTIVE))
        return ERROR_MARGIN * (square(cbrt(share)) if self.is_central() else sqrt(share))

    # The usual steps.

    cdef inline double given_step(self, Py_ssize_t i, double x) noexcept nogil:
        """0 if there is none."""
        if self.steps == NULL:
            return 0
        return self.steps[i] * fabs(x) if self.relative else self.steps[i]

    cdef inline double step(self, Py_ssize_t i, double x) noexcept nogil:
        """A share of the variable's unit, or of x where x + h would round badly."""
        cdef double epsilon = self.noise.epsilon(OBJECTIVE), h = self.given_step(i, x)
        if x + h != x:
            return h
        if self.sharp:
            return self.sharp * self.scales.size(i, x)
        if self.central and self.enclosure is not None:
            return cbrt(max(self.noise.share, epsilon)) / KEPT_SHORTENING * self.scales.size(i, x)
        h = cbrt(epsilon) if self.central else sqrt(epsilon)
        cdef double unit = self.scales.units[i]
        if self.changes is None:
            return max(h * unit, fabs(x) * h * sqrt(h))
        cdef double response = self.changes.residuals.response(i) * self.changes.share(i)
        return h * max(fabs(x), min(unit, response), LEAST_UNIT_SHARE * unit)

    cdef int differentiate(self, const Point* centre, Point* target) except -1 nogil:
        """One batch probes all variables, and later ones retry some."""
        cdef Py_ssize_t i
        cdef bint is_first = True, goes_on = True
        self.axes.centre_on(centre, target)
        for i in range(self.n):
            self.axes.place(i, self.step(i, centre.x[i]), self.central)
            self.widths[i] = 0
        while goes_on:
            self.axes.probe()
            if is_first and self.axes.notes_changes:
                self.find_least_change()
            goes_on = False
            for i in range(self.n):
                if is_first or self.axes.lines[i].pending:
                    self.axes.lines[i].pending = (
                        self.read_widened(i) if self.widths[i] else self.read(i, is_first)
                    )
                    goes_on |= self.axes.lines[i].pending
            is_first = False
        return 0

    cdef inline bint read(self, Py_ssize_t i, bint is_first) noexcept nogil:
        """Set the slopes from variable i's probes. Return whether it has new ones."""
        cdef double x = self.axes.centre.x[i]
        self.axes.write_slopes(i)
        if is_first and isnan(self.axes.values[2 * i]) and not self.central:  # the domain's edge
            self.axes.set_probes(i, self.axes.project(i, x - self.axes.lines[i].near), x)
            return self.axes.lines[i].pending
        if not self.is_lost(i):
            return False
        cdef double h = fabs(self.step(i, x))
        if self.axes.change(2 * i, OBJECTIVE) and self.roundings(OBJECTIVE) <= self.gtol * h:
            return False  # the slope meets `gtol` whatever the rounding hides
        h = max(WIDENING * h, cbrt(self.noise.epsilon(OBJECTIVE)) * self.scales.units[i])
        return self.widen(i, h)

    cdef bint read_widened(self, Py_ssize_t i) noexcept nogil:
        cdef double near = self.axes.change(2 * i, OBJECTIVE)
        cdef double far = self.axes.change(2 * i + 1, OBJECTIVE)
        if isnan(near) or isnan(far):
            return False
        if self.is_lost(i):
            if self.axes.notes_changes:  # it may still have a few digits
                self.axes.write_slopes(i)
            return self.widen(i, WIDENING * self.widths[i])
        self.axes.write_slopes(i)
        if is_central(&self.axes.lines[i]) and min(near, far) >= 0:  # neither side is lower
            self.axes.target.g[i] = 0
        return False

    cdef inline bint is_lost(self, Py_ssize_t i) noexcept nogil:
        """Whether f is differenced, and no output shows more than rounding along axis i."""
        cdef Py_ssize_t j
        for j in range(self.outputs.count):
            if not self.outputs.is_differenced[j]:
                if j == OBJECTIVE or self.outputs.gradient(self.axes.target, j)[i]:
                    return False
            elif j == OBJECTIVE and self.axes.notes_changes:
                if self.shows_in_residuals(2 * i):
                    return False
            elif not fabs(self.axes.change(2 * i, j)) <= self.roundings(j):
                return False
            elif fabs(self.axes.change(2 * i + 1, j)) > self.roundings(j):
                return False
        return self.enclosure is None

    cdef inline bint shows_in_residuals(self, Py_ssize_t index) noexcept nogil:
        cdef double least = self.least_change * self.changes.share(index // 2)
        return isnan(self.axes.values[index]) or self.changes.squares[index] >= square(least)

    cdef void find_least_change(self) noexcept nogil:
        """Gauss-Newton's matrix comes from the changes too, so half their digits must be left."""
        cdef Py_ssize_t i
        cdef const Point* centre = self.axes.centre
        cdef double terms = 2 * fabs(centre.f), epsilon = self.noise.epsilon(OBJECTIVE)
        for i in range(self.n):
            if not isnan(self.axes.values[2 * i]):
                terms += self.changes.squares[2 * i] * square(centre.x[i] / self.axes.lines[i].near)
        self.least_change = sqrt(epsilon * sqrt(epsilon) * terms)

    cdef inline double roundings(self, Py_ssize_t j) noexcept nogil:
        return ROUNDINGS * self.noise.epsilon(j) * fabs(self.outputs.value(self.axes.centre, j))

    cdef bint widen(self, Py_ssize_t i, double h) noexcept nogil:
        """A longer step, since one that is lost looks like a slope of 0. False if there is none."""
        cdef const Line* line = &self.axes.lines[i]
        cdef double near = line.near, far = line.far
        if not h <= LONGEST_DIFFERENCE * max(1, self.scales.size(i, self.axes.centre.x[i])):
            return False
        self.axes.place(i, h, True)
        self.widths[i] = h
        return line.near != near or line.far != far

    # Rows that must be kept.

    cdef bint find_room(self, const Point* point) except -1 nogil:
        """Return whether the probes need another centre. It goes to `beside`."""
        cdef Py_ssize_t i
        cdef double* room = self.widths
        for i in range(self.n):
            room[i] = fabs(self.step(i, point.x[i])) * ((4 if self.central else 1) + SPARE_ROOM)
        copy(self.n, point.x, self.beside.x)
        return self.enclosure.confine(self.beside.x, room, True) and not equal(
            self.n, self.beside.x, point.x
        )

    cdef int differentiate_beside(self, Point* point) except -1 nogil:
        """Central differences are taken there and halfway back, and extrapolated to the point."""
        cdef Py_ssize_t i, j
        cdef Point* beside = &self.beside
        cdef double* gradient
        self.caller.evaluate(beside, False)
        self.differentiate(beside, point)
        if not self.central:
            return 0
        for i in range(self.n):
            beside.x[i] += (point.x[i] - beside.x[i]) / 2
        self.caller.evaluate(beside, False)
        self.open_jacobian(beside)
        self.differentiate(beside, beside)
        if self.axes.notes_changes:
            gradient = point.fit.jacobian.entries
            combine_entries(
                self.changes.start(self.n), 2, beside.fit.jacobian.entries, -1, gradient, gradient
            )
        for j in range(self.outputs.called):
            gradient = self.outputs.gradient(point, j)
            for i in range(self.n if self.outputs.is_differenced[j] else 0):
                gradient[i] = 2 * self.outputs.gradient(beside, j)[i] - gradient[i]
        return 0
