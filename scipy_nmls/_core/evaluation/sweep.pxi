"""The gradients of f and of the constraints' rows. Those by differences share their probes."""

# uses: memory, point, scales, enclosure, budget, functions, rows, batch, evaluator, noise, lines
# uses: differences, row_probes, responses

cimport cython
from libc.math cimport INFINITY, NAN, cbrt, fabs, isnan, sqrt

from scipy_nmls._core.base.vectors cimport all_finite, clip, copy, equal, fill, multiply, square

# The factor by which a step may be off before it is redone, and by which noise may raise a unit.
cdef double STEP_CHANGE = 1e3
cdef int MOST_FITS = 4
# The largest second difference of a row, as a share of its variation.
cdef double MOST_BENDING = 1e-5


@cython.final
cdef class Sweep(Differences):
    """The evaluator of a run with constraints.

    Steps are forward ones, and a fixed share of each variable's size, until `refine_differences`.
    They are then central, and fitted to the noise and to the curvature of the Lagrangian L.
    """

    cdef Scales scales
    cdef Enclosure enclosure
    cdef Evaluator own_gradient  # of f; None if that comes from the sweep
    cdef Responses responses
    cdef RowNoise noises
    cdef AxisProbes axis_points
    cdef RowProbes probes
    cdef double* lengths  # of the steps; a negative one goes backwards
    cdef double* widest  # the size up to which noise may raise a variable's unit
    cdef double* errors  # the noise of each function, while steps are fitted
    cdef double* variations
    cdef char* pending  # whether the next batch probes a variable
    cdef Point beside  # the centre of the probes, where kept rows leave no room around the point
    cdef bint always_central, is_refined
    cdef double f_refined

    def __init__(
        self, Function function, Budget budget, Rows rows, Workspace memory, layout, settings
    ):
        Differences.__init__(self, function, budget, rows.scales, settings)
        self.scales, self.rows, self.fuses_gradient = rows.scales, rows, False
        self.enclosure = Enclosure(self.box, layout.enclosure, memory)
        self.responses = Responses(rows, self.enclosure, memory)
        self.noises = RowNoise(rows, self.enclosure, memory)
        if function.has_gradient or settings.diff == "cs":
            self.own_gradient = make_evaluator(
                function, budget, self.scales, None, memory, settings
            )
        self.is_exact = self.own_gradient is not None and not rows.needs_differences
        if self.is_exact:
            return
        for constraint in layout.constraints:
            self.central |= constraint.central
        self.always_central = self.central
        self.lengths, self.widest = memory.take(self.n), memory.take(self.n)
        self.pending, self.beside = <char*> memory.take(self.n), take_point(memory, self.n)
        self.errors, self.variations = rows.take_table(memory), rows.take_table(memory)
        self.axis_points = AxisProbes(memory, self.n)
        self.probes = RowProbes(self.axis_points, rows, memory)
        self.probes.all_rows, self.probes.has_f = False, self.own_gradient is None

    cdef int try_value(self, Point* point) except -1 nogil:
        """Like `value`, but a point that has overflowed gets NaN without a call.

        One that the rounding of a long step has taken beyond a kept row is moved back first.
        """
        if self.enclosure.m:
            self.enclosure.confine(point.x, self.scales.units, False)
        if all_finite(self.n, point.x):
            return self.value(point, False)
        point.f = NAN
        return self.budget.poll()

    cdef int compute_gradient(self, Point* point) except -1 nogil:
        if self.own_gradient is not None:
            self.own_gradient.compute_gradient(point)
        if self.rows.has_jacobians:
            self.rows.call_jacobians(point)
        if not self.is_exact:
            self.sweep(point)
        return self.finish(point)

    cdef int finish(self, Point* point) except -1 nogil:
        if self.rows.has_finite_gradients(point):
            point.violation = self.rows.violation(point)
        else:
            fill(self.n, NAN, point.g)
        return 0

    cdef int fit_scales(self, Scales scales, Point* start, double* work) except -1 nogil:
        """The first differences were taken on a guess at the units, so they may need redoing."""
        cdef Py_ssize_t j
        cdef double ratio
        self.responses.read_slopes(start)
        if not scales.given:
            self.responses.measure(self, start)
        scales.fit_apart(self.responses.sizes, self.responses.lengths)
        if not self.is_exact:
            multiply(self.n, STEP_CHANGE, scales.units, self.widest)
            for j in range(self.n):
                ratio = fabs(self.lengths[j] / self.usual_step(j, start.x[j]))
                if not (1 / STEP_CHANGE <= ratio <= STEP_CHANGE or self.box.is_fixed(j)):
                    self.sweep(start)
                    break
        return self.finish(start)

    # How far the gradients can be trusted.

    cdef inline bint is_differenced(self, Py_ssize_t i) noexcept nogil:
        return self.own_gradient is None if i == OBJECTIVE else self.rows.is_differenced[i]

    cdef inline bint is_noisy(self) noexcept nogil:
        return self.noises.share > ROUNDING_SHARE

    cdef inline double noise_share(self) noexcept nogil:
        return max(self.noises.share, self.function.epsilon)

    cdef inline double lagrangian_noise(self, const Point* point) noexcept nogil:
        return self.noise(point.f) + self.rows.penalty_noise(point)

    cdef double accuracy(self) noexcept nogil:
        """Of a gradient by differences, as a share of its length."""
        return 10 * (square(cbrt(self.noise_share())) if self.central else sqrt(self.noise_share()))

    cdef double slope_error(self, double noise, const double* step) noexcept nogil:
        """What this noise in the values makes of a gradient times a step."""
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(0 if self.is_exact else self.n):
            total += square(step[j] / self.lengths[j])
        return 2 * noise * sqrt(total)

    # The probes.

    cdef bint sweep(self, Point* point) except -1 nogil:
        """Set the gradients by differences. Return whether a step proved to be far off."""
        cdef Py_ssize_t j
        cdef double usual
        for j in range(self.n):
            usual = self.usual_step(j, point.x[j])
            if self.is_fitted():
                usual = clip(fabs(self.lengths[j]), 1e-5 * usual, usual)
            self.lengths[j] = usual
        if self.probes.has_f:
            self.budget.require_calls(self.box.free_count * (1 + self.central))
        if self.enclosure.m and self.find_room(point):
            self.differentiate_beside(point)
            return False
        self.differentiate(point, point)
        return self.is_fitted() and self.fit_steps(point)

    cdef inline double usual_step(self, Py_ssize_t j, double x) noexcept nogil:
        cdef double h = self.given_step(j, x)
        if x + h != x:
            return h
        h = cbrt(self.noise_share()) if self.central else sqrt(self.noise_share())
        if self.central and self.enclosure.m:  # the room for the probes can be many steps away
            h /= 30
        return min(h, LONGEST_PROBE) * self.scales.size(j, x)

    cdef bint find_room(self, const Point* point) noexcept nogil:
        """Return whether the probes need another centre, for the kept rows. It goes to `beside`."""
        cdef Py_ssize_t j
        cdef double* room = self.beside.g
        for j in range(self.n):
            room[j] = fabs(self.lengths[j]) * (4.01 if self.central else 1.01)
        copy(self.n, point.x, self.beside.x)
        return self.enclosure.confine(self.beside.x, room, True) and not equal(
            self.n, self.beside.x, point.x
        )

    cdef int differentiate_beside(self, Point* point) except -1 nogil:
        """Central differences are taken there and halfway back, and extrapolated to the point."""
        cdef Py_ssize_t i, j
        cdef Point* beside = &self.beside
        self.try_value(beside)
        self.differentiate(beside, point)
        if not self.central:
            return 0
        for j in range(self.n):
            beside.x[j] += (point.x[j] - beside.x[j]) / 2
        self.try_value(beside)
        self.differentiate(beside, beside)
        for i in range(OBJECTIVE, self.rows.m):
            for j in range(self.n if self.is_differenced(i) else 0):
                self.rows.gradient(point, i)[j] = (
                    2 * self.rows.gradient(beside, i)[j] - self.rows.gradient(point, i)[j]
                )
        return 0

    cdef int differentiate(self, const Point* centre, Point* point) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.pending[j] = not self.box.is_fixed(j)
        while self.probe_pending(centre, point):
            pass
        return 0

    cdef bint probe_pending(self, const Point* centre, Point* point) except -1 nogil:
        """Return whether a forward step left the domain, and is to be taken backwards."""
        cdef Py_ssize_t j
        cdef Stencil* stencils = <Stencil*> self.axis_points.positions
        cdef bint any_failed = False
        self.axis_points.centre_on(centre.x)
        for j in range(self.n):
            stencils[j] = Stencil(centre.x[j], centre.x[j])
            if self.pending[j]:
                stencils[j] = self.stencil(j, centre.x[j], self.lengths[j], self.central)
        self.evaluate_batch(self.probes)
        for j in range(self.n):
            if self.pending[j] or self.box.is_fixed(j):
                self.read_slopes(centre, j, stencils[j], point)
            self.pending[j] &= isnan(self.probes.values[2 * j]) and not self.central
            self.pending[j] &= self.lengths[j] > 0
            if self.pending[j]:
                self.lengths[j], any_failed = -self.lengths[j], True
        return any_failed

    cdef void read_slopes(
        self, const Point* centre, Py_ssize_t j, Stencil stencil, Point* point
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef double x = centre.x[j], near, far
        for i in range(OBJECTIVE, self.rows.m):
            if self.is_differenced(i):
                near, far = self.probes.value(2 * j, i), self.probes.value(2 * j + 1, i)
                self.rows.gradient(point, i)[j] = 0 if stencil.near == x else slope_through(
                    x, self.rows.value(centre, i), stencil, near, far
                )

    # More accurate differences.

    cdef bint refine_differences(self, Point* point) except -1 nogil:
        """Measure the noise, even if all gradients are exact, unless that was done nearby."""
        if self.is_refined and not self.is_stale(point):
            return False
        cdef bint is_news = self.noises.measure(self, point), was_refined = self.is_refined
        self.is_refined, self.f_refined = True, point.f
        if self.is_exact or (was_refined and not is_news):
            return is_news
        self.central = True
        fill(self.n, INFINITY, self.lengths)
        for _ in range(MOST_FITS):
            if not self.sweep(point):
                break
        self.budget.count_gradients(1)
        self.finish(point)
        return True

    cdef bint is_stale(self, const Point* point) noexcept nogil:
        """Whether the noise was measured where the functions had other sizes."""
        cdef double change = fabs(point.f - self.f_refined)
        return self.is_refined and change > max(0.01 * fabs(point.f), self.lagrangian_noise(point))

    cdef void coarsen_differences(self) noexcept nogil:
        if not self.is_noisy():
            self.central, self.is_refined = self.always_central, False

    cdef bint is_fitted(self) noexcept nogil:
        return self.is_refined and self.steps == NULL and not self.is_exact

    cdef bint fit_steps(self, const Point* centre) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef bint far_off = False
        for i in range(OBJECTIVE, self.rows.m):
            self.errors[i] = self.noise_of(centre, i)
            self.variations[i] = self.rows.variation(centre, i)
        for j in range(self.n):
            far_off |= not self.box.is_fixed(j) and self.fit_step(centre, j)
        return far_off

    cdef bint fit_step(self, const Point* centre, Py_ssize_t j) noexcept nogil:
        """Scale a central step so that L's second difference is as for a well-scaled function.

        If noise drowns the longest usual step, the variable's unit grows.
        """
        cdef Py_ssize_t i
        cdef double x = centre.x[j], first = 0, second = 0, noise = 0, longest = 10
        cdef double a = self.axis_points.positions[2 * j] - x
        cdef double b = self.axis_points.positions[2 * j + 1] - x
        cdef double weight, near, bending, error
        for i in range(OBJECTIVE, self.rows.m):
            if not self.is_differenced(i):
                continue
            weight = 1 if i == OBJECTIVE else fabs(self.rows.multipliers(centre)[i])
            near = self.probes.value(2 * j, i) - self.rows.value(centre, i)
            bending = self.probes.value(2 * j + 1, i) - self.rows.value(centre, i)
            bending = fabs((near - bending * a / b) * a / (a - b))
            error = self.errors[i]
            first += weight * fabs(near)
            second += weight * bending
            noise += weight * error
            if i != OBJECTIVE:
                error = max(MOST_BENDING * self.variations[i], LEAST_SIGNAL * error)
                longest = min(longest, sqrt(error / bending) if error else longest)
        cdef double wanted = max(LEAST_SIGNAL, 1 / cbrt(self.noises.share)) * noise
        cdef double factor = max(min(sqrt(wanted / second), longest), 1 / STEP_CHANGE)
        cdef bint is_drowned = self.is_noisy() and first < wanted and factor > 3
        if isnan(factor):
            return False
        if is_drowned and fabs(self.lengths[j]) >= self.usual_step(j, x):
            self.scales.widen(j, min(factor * self.scales.size(j, x), self.widest[j]))
        self.lengths[j] = factor * fabs(self.lengths[j])
        return factor < 0.1 or is_drowned
