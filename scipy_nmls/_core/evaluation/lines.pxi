"""First and second differences along lines through a point, with steps that fit the function.

A step fits if its second difference stands well clear of the noise, and is no longer than
that needs. The rule is the usual one for central differences, h = size (noise / change)^(1/3),
where `change` is what the curvature makes of f over the variable's size.
"""

# uses: memory, point, box, scales, batch, evaluator, noise

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, cbrt, fabs, isnan, sqrt

from scipy_nmls._core.base.vectors cimport (
    add_multiple,
    all_finite,
    clip,
    copy,
    fill,
    square,
    subtract,
)

# The least and the greatest ratio of a second difference to the noise that a step aims at.
cdef double LEAST_SIGNAL = 100
cdef double MOST_SIGNAL = 1e6
# No step is shorter than this share of |x|, so that rounding x costs four digits at most.
cdef double SHORTEST_STEP = 1e4 * DBL_EPSILON
cdef int MOST_FITTING_ROUNDS = 24


cdef struct Line:
    # Lengths are multiples of the line's direction.
    double size
    double length  # of the next step
    double shortest, longest  # a bracket on it
    double near, far  # the last two probes; `far` is -near, or 2 near beside a bound
    double first, second  # the differences for a step of `near`: slope * near, curvature * near^2
    bint pending  # whether the next batch probes it
    bint cramped  # whether a shorter step would have room on both sides, and this one has not
    bint overshot  # whether a step was too long
    bint flat  # whether no step within the bracket changed f by more than noise


cdef class Lines(Batch):
    """Points 2 k and 2 k + 1 lie on line k."""

    cdef Py_ssize_t n
    cdef Box box
    cdef Scales scales
    cdef Line* lines
    cdef const double* directions  # a row for each line, or NULL for the axes
    cdef const double* centre
    cdef double f
    cdef double* x
    cdef double lowest_f  # among the probes since `centre_on`
    cdef double* to_lowest

    def __init__(self, Scales scales, Workspace memory):
        self.n, self.box, self.scales = scales.n, scales.box, scales
        Batch.__init__(self, memory, 2 * self.n)
        self.lines = <Line*> memory.take(self.n * (sizeof(Line) // sizeof(double) + 1))
        self.x, self.to_lowest = memory.take(self.n), memory.take(self.n)

    cdef void centre_on(self, const Point* point) noexcept nogil:
        self.centre, self.f, self.lowest_f = point.x, point.f, point.f

    cdef void shift(self, Py_ssize_t k, double step, double* x) noexcept nogil:
        if self.directions == NULL:
            x[k] += step
        else:
            add_multiple(self.n, step, self.directions + k * self.n, x)

    cdef const double* point(self, Py_ssize_t k) noexcept nogil:
        cdef const Line* line = &self.lines[k // 2]
        return self.along(k // 2, line.far if k % 2 else line.near) if line.pending else NULL

    cdef const double* along(self, Py_ssize_t k, double step) noexcept nogil:
        """The point at this step along line k, in the box. NULL stands for an overflow."""
        copy(self.n, self.centre, self.x)
        self.shift(k, step, self.x)
        self.box.clip_point(self.x)
        return self.x if all_finite(self.n, self.x) else NULL

    cdef double room(self, Py_ssize_t k, double sign) noexcept nogil:
        """The longest step along line k, or against it, that stays in the box."""
        cdef Py_ssize_t i
        cdef double room = INFINITY, move
        if self.directions == NULL:
            return self.box.room(k, self.centre[k], sign)
        for i in range(self.n if self.box.bounded else 0):
            move = sign * self.directions[k * self.n + i]
            if move != 0:
                room = min(room, self.box.room(i, self.centre[i], move) / fabs(move))
        return room

    cdef void place(self, Py_ssize_t k) noexcept nogil:
        """Choose the probes for the line's length. Beside a bound, both go to one side."""
        cdef Line* line = &self.lines[k]
        cdef double ahead = self.room(k, 1), behind = self.room(k, -1)
        line.longest = min(line.longest, max(ahead, behind) / 2)
        line.near = line.length = min(max(line.length, line.shortest), line.longest)
        cdef bint central = line.length <= min(ahead, behind)
        line.cramped = not central and min(ahead, behind) > 0
        if not central and behind > ahead:
            line.near = -line.length
        if self.directions == NULL:  # a step that x represents exactly
            line.near = (self.centre[k] + line.near) - self.centre[k]
        line.far = -line.near if central else 2 * line.near

    cdef int sample(self, Evaluator evaluator) except -1 nogil:
        """Take the differences on the pending lines."""
        cdef Py_ssize_t k
        cdef Line* line
        for k in range(self.n):
            line = &self.lines[k]
            if line.pending:
                self.place(k)
                if line.near == 0:
                    line.first, line.second, line.pending = 0, 0, False
        evaluator.evaluate_batch(self)
        for k in range(self.n):
            if self.lines[k].pending:
                self.read(k, self.values[2 * k], self.values[2 * k + 1])
        return 0

    cdef void read(self, Py_ssize_t k, double f_near, double f_far) noexcept nogil:
        cdef Line* line = &self.lines[k]
        cdef double near = f_near - self.f, far = f_far - self.f
        line.second = near + far if line.far == -line.near else far - 2 * near
        line.first = near - line.second / 2
        if isnan(line.second):  # the edge of the domain; one probe still gives a slope
            line.first = far * line.near / line.far if isnan(near) else near
        self.note_probe(k, line.near, f_near)
        self.note_probe(k, line.far, f_far)

    cdef void note_probe(self, Py_ssize_t k, double step, double f) noexcept nogil:
        if f < self.lowest_f:
            self.lowest_f = f
            fill(self.n, 0, self.to_lowest)
            self.shift(k, step, self.to_lowest)

    cdef double correction(self, const Line* line, Evaluator evaluator) noexcept nogil:
        """The factor that would make a step fit, or 1 if it fits well enough."""
        cdef double second = fabs(line.second), share = fabs(line.near) / line.size
        cdef double noise = max(evaluator.noise(self.f), DBL_EPSILON * fabs(line.first))
        cdef double magnitude = self.scales.magnitude(self.f)
        if isnan(second):
            return 0.03
        cdef double signal = 0
        if second > 0 and not line.cramped:
            signal = cbrt(second / square(share) / noise)
        cdef double wanted = max(
            LEAST_SIGNAL * noise, min(min(signal, MOST_SIGNAL) * noise, 1e-3 * magnitude)
        )
        if second <= wanted / 4:
            if fabs(line.first) > LEAST_SIGNAL * wanted:  # f is nearly linear
                return 1
            return sqrt(wanted / second) if second > 4 * noise else 30 if share < 1 else 1e3
        # The usual step is short enough, unless it changes f by far more than is usual.
        cdef double usual = 1e-4 * min(magnitude, self.scales.decrease(self.f))
        cdef bint unusual = share > 2 * cbrt(DBL_EPSILON) or (second > usual and magnitude > 0)
        if second > 30 * wanted and (unusual or line.cramped):
            return max(sqrt(wanted / second), 1e-3)
        return 1

    cdef bint correct(self, Line* line, Evaluator evaluator) noexcept nogil:
        """Choose a better length within the bracket, and return whether there is one."""
        if line.near == 0:
            return False
        cdef double factor = self.correction(line, evaluator), length = line.length
        line.flat = factor > 1
        if factor == 1:
            return False
        if factor > 1:
            line.shortest = length
        else:
            line.longest = length
        if line.longest <= 1.05 * line.shortest:  # end on the short side of a cliff
            line.length = line.shortest
            return line.length < length
        line.length = clip(length * factor, line.shortest, line.longest)
        line.overshot |= factor < 1
        if line.overshot and line.length != length * factor:
            line.length = sqrt(line.shortest) * sqrt(line.longest)
        return True

    cdef bint fit(self, Evaluator evaluator) except -1 nogil:
        """Probe the lines, which have been sampled, until their steps fit. Say if any changed."""
        cdef Py_ssize_t k, rounds = 0
        cdef bint pending
        for rounds in range(MOST_FITTING_ROUNDS):
            pending = False
            for k in range(self.n):
                if rounds == 0 or self.lines[k].pending:
                    self.lines[k].pending = self.correct(&self.lines[k], evaluator)
                    pending |= self.lines[k].pending
            if not pending:
                break
            self.sample(evaluator)
        for k in range(self.n):
            if self.lines[k].flat and self.lines[k].near != 0:
                self.shorten_flat(k, evaluator.noise(self.f))
        return rounds > 0

    cdef void shorten_flat(self, Py_ssize_t k, double noise) noexcept nogil:
        """A step that found nothing, however far it went, is no step to go on with."""
        cdef Line* line = &self.lines[k]
        if max(fabs(line.first), fabs(line.second)) <= 8 * noise:
            line.length = min(line.length, 0.01 * line.size)
            line.first = line.second = line.shortest = 0
            self.place(k)


@cython.final
cdef class Axes(Lines):
    """One line for each variable, whose step is kept from one point to the next."""

    cdef NoiseProbes noise_probes
    cdef bint started
    cdef double f_calibrated

    def __init__(self, Scales scales, Workspace memory):
        Lines.__init__(self, scales, memory)
        self.noise_probes = NoiseProbes(scales, memory)

    cdef void prepare(self, const Point* point, double share, bint far) noexcept nogil:
        """Make all lines pending. A first step is this share of its variable's size."""
        cdef Py_ssize_t i
        cdef Line* line
        self.centre_on(point)
        for i in range(self.n):
            line = &self.lines[i]
            line.size = max(line.size if self.started else self.scales.units[i], fabs(point.x[i]))
            if not self.started:
                line.length = share * line.size
            line.pending, line.flat = True, False
            self.open_bracket(i, far)

    cdef void open_bracket(self, Py_ssize_t i, bint far) noexcept nogil:
        """A variable that is still at 0 has given no sign of its scale."""
        cdef Line* line = &self.lines[i]
        line.shortest, line.longest = SHORTEST_STEP * fabs(self.centre[i]), 0.1 * line.size
        line.overshot = False
        if far:
            line.longest = 1e30 if self.centre[i] == 0 else 10 * max(line.size, 1)

    cdef int calibrate(self, Evaluator evaluator, const Point* point, bint far) except -1 nogil:
        """Measure the noise at this point, and fit each step to it.

        With `far`, a variable to which f does not respond is moved by many times its size.
        """
        cdef Py_ssize_t i
        self.prepare(point, cbrt(evaluator.function.epsilon), far)
        self.started, self.f_calibrated = True, point.f
        self.sample(evaluator)
        self.fit(evaluator)
        for _ in range(4):
            if self.measure_noise(evaluator, point, 1):
                for i in range(self.n):
                    self.open_bracket(i, far)
                if not self.fit(evaluator):
                    break
            elif not self.shorten_truncated(evaluator):
                break
        for i in range(self.n):
            self.resize(&self.lines[i], point.x[i])
        return 0

    cdef bint shorten_truncated(self, Evaluator evaluator) except -1 nogil:
        """Shorten the steps, and return True, if f is too far from a parabola along them.

        That shows that some sizes are too large, as a variable's is once it has shrunk.
        """
        cdef Py_ssize_t i
        cdef Line* line
        cdef double noise = evaluator.noise(self.f), cubic = self.noise_probes.cubic
        cdef double second = 0, factor
        cdef bint any_shorter = False
        for i in range(self.n):
            second = max(fabs(self.lines[i].second), second)
        # An error in a slope promises a gain of its square over the second difference.
        if self.noise_probes.saw_kink or not cubic > max(10 * sqrt(noise * second), 300 * noise):
            return False
        for i in range(self.n):
            line = &self.lines[i]
            factor = max(sqrt(10 * LEAST_SIGNAL * noise / fabs(line.second)), 0.03)
            line.pending = factor < 0.5 and line.length > 1e-4 * fabs(self.centre[i])
            if line.pending:
                line.size = max(factor * line.size, fabs(self.centre[i]))
                line.length, line.shortest = factor * line.length, 0
                any_shorter = True
        if any_shorter:
            self.sample(evaluator)
        return any_shorter

    cdef bint is_calibrated_for(self, double f) noexcept nogil:
        """Sizes from where f was far larger may be far too large."""
        return self.started and fabs(f) >= 1e-6 * fabs(self.f_calibrated)

    cdef bint measure_noise(
        self, Evaluator evaluator, const Point* point, double stretch
    ) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.noise_probes.reach[i] = self.lines[i].length
        cdef bint news = self.noise_probes.measure(evaluator, point, stretch)
        for i in range(NOISE_POINTS):  # a line that follows a kink may lead down, and not show it
            if self.noise_probes.values[i] < self.lowest_f:
                self.lowest_f = self.noise_probes.values[i]
                subtract(self.n, self.noise_probes.point(i), point.x, self.to_lowest)
        return news

    cdef void resize(self, Line* line, double x) noexcept nogil:
        """A size is no more than x, or the distance over which the curvature doubles f."""
        cdef double response = line.length * sqrt(fabs(self.f / line.second))
        if response < line.size:
            line.size = max(response, fabs(x), min(1e-3 * line.size, 1e6 * line.length))
        line.size = max(line.size, 10 * line.length)

    cdef int differentiate(self, Evaluator evaluator, Point* point) except -1 nogil:
        """Set point.g from one batch, and move each step a little towards one that fits."""
        cdef Py_ssize_t i
        self.prepare(point, NAN, False)
        self.sample(evaluator)
        self.read_gradient(point.g)
        for i in range(self.n):
            if self.lines[i].pending:
                self.lines[i].length *= clip(self.correction(&self.lines[i], evaluator), 0.3, 3)
        return 0

    cdef void read_gradient(self, double* g) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            g[i] = self.lines[i].first / self.lines[i].near if self.lines[i].near else 0
