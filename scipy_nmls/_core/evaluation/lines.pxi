"""The engine for differences: two probes on each of n lines through a point, for all outputs.

A step fits if its second difference stands well clear of the noise, and is no longer than
that needs. The rule is the usual one for central differences, h = size (noise / change)^(1/3),
where `change` is what the curvature makes of the weighted outputs over the variable's size.
"""

# uses: memory, point, box, scales, changes, outputs, noise, batch, caller

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, cbrt, fabs, isfinite, isnan, sqrt

from scipy_nmls._core.base.vectors cimport add_multiple, all_finite, clip, copy, square

# The least and the greatest ratio of a second difference to the noise that a step aims at.
cdef double LEAST_SIGNAL = 100
cdef double MOST_SIGNAL = 1e6
# Beyond the least, it aims at no more than this share of f. One that is short for its variable may
# still be shortened if it changes f by more than the second share.
cdef double MOST_CHANGE = 1e-3
cdef double USUAL_CHANGE = 1e-4
# A step fits while its second difference is within this range of the aim. A weak one costs accuracy
# at once, and a strong one only through higher derivatives.
cdef double WEAKEST_FIT = 0.25
cdef double STRONGEST_FIT = 30
# A difference of so many times the noise may be noise alone.
cdef double LEVEL_SIGNAL = 8
# The factor on a step whose probes say nothing of the right one, and the largest of all factors.
cdef double BLIND_FACTOR = 30
cdef double LARGEST_FACTOR = 1e3
cdef double CLOSED_BRACKET = 1.05  # the ratio of its ends
cdef int MOST_FITTING_ROUNDS = 24  # enough for blind factors to span 35 decades
# No step is shorter than this share of |x|, so that rounding x leaves it four digits at least.
cdef double SHORTEST_STEP = 1e4 * DBL_EPSILON
# A step that found nothing, however far it went, goes on with this share of its variable's size.
cdef double FLAT_STEP = 0.01


cdef struct Line:
    # Lengths are multiples of the line's direction.
    double size
    double length  # of the next fitted step
    double shortest, longest  # a bracket on it
    double positions[2]  # of the probes; on an axis, the variable's values there
    double near, far  # the steps to them; `far` is -near, or 2 near beside a bound, or 0 for none
    double first, second  # L's differences for a step of `near`: slope * near, curvature * near^2
    double first_size, second_size  # the weighted sums of the sizes of all outputs' differences
    bint pending  # whether the next batch probes it
    bint needs_room  # whether a shorter step would have room on both sides, and this one has not
    bint overshot  # whether a step was too long
    bint flat  # whether no step within the bracket made a change above the noise


cdef inline bint is_central(const Line* line) noexcept nogil:
    return line.near < 0 < line.far or line.far < 0 < line.near


cdef inline double slope_from(const Line* line, double near, double far) noexcept nogil:
    """Given the changes at the two probes, or NaN for one that is missing."""
    cdef double a = line.near, b = line.far
    if isnan(far):
        return near / a
    if isnan(near):
        return far / b
    return near / a * (b / (b - a)) - far / b * (a / (b - a))


cdef class Lines(Batch):
    """Points 2 k and 2 k + 1 lie on line k. No probe leaves the box."""

    cdef Py_ssize_t n
    cdef Caller caller
    cdef Outputs outputs
    cdef Noise noise
    cdef Box box
    cdef Scales scales
    cdef bint has_rows
    cdef Line* lines
    cdef const double* directions  # a row for each line, or NULL for the axes
    cdef const Point* centre
    cdef Point* target  # NULL, or the point whose Jacobian gets the slopes along the axes
    cdef Changes changes  # None, or where the residuals' changes go while `notes_changes` holds
    cdef bint notes_changes
    cdef Py_ssize_t moved  # on the axes, the variable in which x may differ from the centre

    def __init__(self, Caller caller, Noise noise, Workspace memory):
        self.n, self.scales, self.box = noise.scales.n, noise.scales, noise.scales.box
        self.caller, self.outputs, self.noise = caller, caller.outputs, noise
        Batch.__init__(self, self.outputs, memory, 2 * self.n)
        self.only_differenced = self.outputs.needs_differences
        self.has_rows = caller.rows is not None
        self.lines = <Line*> memory.take_bytes(self.n * sizeof(Line))
        self.x = memory.take(self.n)

    cdef void centre_on(self, const Point* centre, Point* target) noexcept nogil:
        self.centre, self.target = centre, target

    # Placing the probes.

    cdef inline double origin(self, Py_ssize_t k) noexcept nogil:
        return self.centre.x[k] if self.directions == NULL else 0

    cdef void shift(self, Py_ssize_t k, double step, double* x) noexcept nogil:
        if self.directions == NULL:
            x[k] += step
        else:
            add_multiple(self.n, step, self.directions + k * self.n, x)

    cdef double room(self, Py_ssize_t k, double sign) noexcept nogil:
        """The longest step along line k, or against it, that stays in the box."""
        cdef Py_ssize_t i
        cdef double room = INFINITY, move
        if self.directions == NULL:
            return self.box.room(k, self.centre.x[k], sign)
        for i in range(self.n if self.box.bounded else 0):
            move = sign * self.directions[k * self.n + i]
            if move != 0:
                room = min(room, self.box.room(i, self.centre.x[i], move) / fabs(move))
        return room

    cdef inline double project(self, Py_ssize_t k, double position) noexcept nogil:
        if self.directions == NULL:
            return self.box.project(k, position)
        return clip(position, -self.room(k, -1), self.room(k, 1))

    cdef inline void place(self, Py_ssize_t k, double h, bint central) noexcept nogil:
        """Choose the probes for a step. Near a bound, they go to the side that has more room."""
        cdef double x = self.origin(k), near, far
        cdef double ahead = self.project(k, x + h), behind = self.project(k, x - h)
        if central and ahead == x + h and behind == x - h:
            self.set_probes(k, ahead, behind)
            return
        if ahead != x + h and fabs(behind - x) > fabs(ahead - x):
            ahead, h = behind, -h
        far = self.project(k, x + 2 * h) if central else ahead
        near = x + (far - x) / 2
        if central and x != near != far:
            self.set_probes(k, near, far)
        else:
            self.set_probes(k, far, x)

    cdef inline void set_probes(self, Py_ssize_t k, double near, double far) noexcept nogil:
        """From their positions. One at the centre is not made."""
        cdef Line* line = &self.lines[k]
        line.positions[0], line.positions[1] = near, far
        line.near, line.far = near - self.origin(k), far - self.origin(k)
        line.pending = line.near != 0

    cdef bint make_point(self, Py_ssize_t index) except -1 nogil:
        cdef Py_ssize_t k = index // 2
        cdef double position = self.lines[k].positions[index % 2]
        if not self.lines[k].pending or position == self.origin(k):
            return False
        if self.directions != NULL:
            return self.step_along(k, position)
        self.x[self.moved] = self.centre.x[self.moved]
        self.moved, self.x[k] = k, position
        return isfinite(position)

    cdef bint step_along(self, Py_ssize_t k, double step) noexcept nogil:
        """Set x, in the box. Return False if it overflows."""
        copy(self.n, self.centre.x, self.x)
        self.shift(k, step, self.x)
        self.box.clip_point(self.x)
        return all_finite(self.n, self.x)

    cdef int probe(self) except -1 nogil:
        """Evaluate the pending lines."""
        copy(self.n, self.centre.x, self.x)
        return self.caller.evaluate_batch(self)

    cdef int receive(self, Py_ssize_t index) except -1 nogil:
        if self.notes_changes and not isnan(self.values[index]):
            self.changes.note(index, self.centre.fit.residuals.entries)
        return 0

    # Reading them.

    cdef inline double change(self, Py_ssize_t index, Py_ssize_t i) noexcept nogil:
        """Of output i, from the centre to a probe."""
        return self.output(index, i) - self.outputs.value(self.centre, i)

    cdef inline double slope(self, Py_ssize_t k, Py_ssize_t i) noexcept nogil:
        """At the centre, of the parabola through the probes, or of the line through one."""
        return slope_from(&self.lines[k], self.change(2 * k, i), self.change(2 * k + 1, i))

    cdef inline void write_column(self, Py_ssize_t k, double* J) noexcept nogil:
        """Likewise for all residuals at once. A slope is linear in the two changes."""
        cdef double near = 0 * self.values[2 * k], far = 0 * self.values[2 * k + 1]  # or NaN
        cdef const Line* line = &self.lines[k]
        self.changes.write(k, slope_from(line, near + 1, far), slope_from(line, near, far + 1), J)

    cdef inline double second_difference(self, Py_ssize_t k, Py_ssize_t i) noexcept nogil:
        cdef double ratio = self.lines[k].far / self.lines[k].near
        cdef double near = self.change(2 * k, i), far = self.change(2 * k + 1, i)
        return (far - ratio * near) * (2 / (ratio * (ratio - 1)))

    cdef inline void write_slopes(self, Py_ssize_t k) noexcept nogil:
        """To column k of the target's Jacobian."""
        cdef Py_ssize_t i
        for i in range(0 if self.target == NULL else self.width):
            if self.outputs.is_differenced[i]:
                self.outputs.gradient(self.target, i)[k] = self.slope(k, i)
        if self.notes_changes and self.target != NULL:
            self.write_column(k, self.target.fit.jacobian.entries)

    cdef void write_zeros(self, Py_ssize_t k) noexcept nogil:
        """Likewise for a level line. That says nothing of the outputs without a weight."""
        cdef Py_ssize_t i
        for i in range(0 if self.target == NULL else self.width):
            if self.weight(i):
                self.outputs.gradient(self.target, i)[k] = 0
        if self.notes_changes and self.target != NULL:
            self.changes.write(k, 0, 0, self.target.fit.jacobian.entries)

    cdef inline double weight(self, Py_ssize_t i) noexcept nogil:
        """Of output i in the choice of steps."""
        if self.only_differenced and not self.outputs.is_differenced[i]:
            return 0
        return fabs(self.noise.reduction.weight(self.centre, i))

    cdef double weighted_noise(self) noexcept nogil:
        """NaN if no output has a weight, so that no step is judged."""
        cdef Py_ssize_t i
        cdef double total = 0, weights = 0
        for i in range(self.width):
            if self.weight(i):
                total += self.weight(i) * self.noise.of_output(self.centre, i)
                weights += self.weight(i)
        return total if weights else NAN

    # Central steps that fit the functions.

    cdef void place_fitted(self, Py_ssize_t k) noexcept nogil:
        cdef Line* line = &self.lines[k]
        cdef double ahead = self.room(k, 1), behind = self.room(k, -1)
        line.longest = min(line.longest, max(ahead, behind) / 2)
        line.length = min(max(line.length, line.shortest), line.longest)
        self.place(k, line.length, True)
        line.needs_room = not is_central(line) and min(ahead, behind) > 0
        if not (line.near and line.far):
            line.near = line.first = line.second = line.first_size = line.second_size = 0
            line.pending = False
            self.write_zeros(k)

    cdef int sample(self) except -1 nogil:
        """Take the differences on the pending lines."""
        cdef Py_ssize_t k
        for k in range(self.n):
            if self.lines[k].pending:
                self.place_fitted(k)
        self.probe()
        for k in range(self.n):
            if self.lines[k].pending:
                self.read(k)
        return 0

    cdef void read(self, Py_ssize_t k) noexcept nogil:
        """At the domain's edge the second differences are NaN, but one probe gives slopes."""
        cdef Py_ssize_t i
        cdef Line* line = &self.lines[k]
        cdef double first, second
        line.first = line.second = line.first_size = line.second_size = 0
        for i in range(self.width):
            first, second = self.slope(k, i) * line.near, self.second_difference(k, i)
            line.first_size += self.weight(i) * fabs(first)
            line.second_size += self.weight(i) * fabs(second)
            line.first += self.noise.reduction.weight(self.centre, i) * first
            line.second += self.noise.reduction.weight(self.centre, i) * second
        self.write_slopes(k)

    cdef double correction(self, const Line* line, double noise) noexcept nogil:
        """The factor that would make a step fit, or 1 if it fits well enough."""
        cdef double second = line.second_size, share = fabs(line.near) / line.size
        cdef double magnitude = self.scales.magnitude(self.centre.f), signal = 0
        if isnan(second):
            return 1 / BLIND_FACTOR
        if isnan(noise):
            return 1
        noise = max(noise, DBL_EPSILON * line.first_size)
        if second > 0 and not line.needs_room:
            signal = min(cbrt(second / square(share) / noise), MOST_SIGNAL)
        cdef double wanted = max(LEAST_SIGNAL * noise, min(signal * noise, MOST_CHANGE * magnitude))
        if second <= WEAKEST_FIT * wanted:
            if line.first_size > LEAST_SIGNAL * wanted:  # nearly linear
                return 1
            if second > NOISE_DEVIATIONS * noise:
                return sqrt(wanted / second)
            return BLIND_FACTOR if share < 1 else LARGEST_FACTOR
        cdef double usual = USUAL_CHANGE * min(magnitude, self.scales.decrease(self.centre.f))
        cdef bint unusual = share > 2 * cbrt(DBL_EPSILON) or (second > usual and magnitude > 0)
        # With rows, the check takes differences of these differences, for which the usual step is
        # too long.
        if second > STRONGEST_FIT * wanted and (unusual or line.needs_room or self.has_rows):
            return max(sqrt(wanted / second), 1 / LARGEST_FACTOR)
        return 1

    cdef bint correct(self, Line* line, double noise) noexcept nogil:
        """Choose a better length within the bracket, and return whether there is one."""
        if line.near == 0:
            return False
        cdef double factor = self.correction(line, noise), length = line.length
        line.flat = factor > 1
        if factor == 1:
            return False
        if factor > 1:
            line.shortest = length
        else:
            line.longest = length
        if line.longest <= CLOSED_BRACKET * line.shortest:  # end on the short side of a cliff
            line.length = line.shortest
            return line.length < length
        line.length = clip(length * factor, line.shortest, line.longest)
        line.overshot |= factor < 1
        if line.overshot and line.length != length * factor:
            line.length = sqrt(line.shortest) * sqrt(line.longest)
        return True

    cdef bint fit(self) except -1 nogil:
        """Probe the lines, which have been sampled, until their steps fit. Say if any changed."""
        cdef Py_ssize_t k, rounds = 0
        cdef double noise = NAN
        cdef bint pending
        for rounds in range(MOST_FITTING_ROUNDS):
            pending, noise = False, self.weighted_noise()
            for k in range(self.n):
                if rounds == 0 or self.lines[k].pending:
                    self.lines[k].pending = self.correct(&self.lines[k], noise)
                    pending |= self.lines[k].pending
            if not pending:
                break
            self.sample()
        for k in range(self.n):
            if self.lines[k].flat and self.lines[k].near != 0:
                self.shorten_flat(k, noise)
        return rounds > 0

    cdef void shorten_flat(self, Py_ssize_t k, double noise) noexcept nogil:
        cdef Line* line = &self.lines[k]
        if max(line.first_size, line.second_size) <= LEVEL_SIGNAL * noise:
            line.length = min(line.length, FLAT_STEP * line.size)
            line.first = line.second = line.first_size = line.second_size = line.shortest = 0
            self.place_fitted(k)
            self.write_zeros(k)
