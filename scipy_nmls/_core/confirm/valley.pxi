"""The profile of f along a vector whose curvature was not borne out.

The profile is the floor of the valley: f, minimised along the parabolas. So it is free of the
errors in their curvature, and it is level in a level valley even if that is curved.
"""

# uses: memory, noise, lines, axes, run, basis, model, hessian

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt

from scipy_nmls._core.base.vectors cimport add_multiple, clip, copy, dot, fill, multiply, square

# The floor is found to this share of its height, by so many conjugate-gradient steps at most.
cdef double FLOOR_ACCURACY = 0.01
cdef int MOST_FLOOR_STEPS = 16
# A dip may lie just before a far wall, so that is found to this share of its distance.
cdef double WALL_ACCURACY = 1e-6
cdef int MOST_STRIDES = 80  # enough to cross 15 decades, and then to close a bracket
cdef int MOST_HALVINGS = 14  # enough to bring the largest signal down to the tolerance at a kink


cdef enum Course:
    RISES  # to the signal
    FALLS
    STAYS_LEVEL  # as far as it is worth going
    BLOCKED  # by a limit
    UNDEFINED  # beyond some point
    JUMPS
    LOST  # the floor could not be found


cdef enum Rank:  # of a side. The higher of two says more about their vector.
    STOPPED
    RISING
    LONG_AND_LOW
    FALLING


cdef struct Side:
    Course course
    double* path  # times `length`, the step to the last point of the floor that was found
    double length, rise
    bint has_missed  # whether the step to that point missed the floor
    bint is_curved  # whether a step that went on from the floor missed it by far
    bint is_long  # whether it stayed low around such a bend, or over a long move


cdef class ValleyModel(HessianModel):
    cdef Side ahead, behind
    cdef double* direction  # of the search for the floor
    cdef double* correction  # Newton's step towards it
    # Of the last height:
    cdef double* floor  # its point, less the centre
    cdef double miss  # how far above it the first probe landed
    cdef Course obstacle  # why it was NaN

    def __init__(self, Run run):
        HessianModel.__init__(self, run)
        cdef Workspace memory = run.memory
        self.ahead.path, self.behind.path = memory.take(self.n), memory.take(self.n)
        self.direction, self.correction = memory.take(self.n), memory.take(self.n)
        self.floor = memory.take(self.n)

    cdef double profile(self, Py_ssize_t k) except? -1 nogil:
        """Find the shape of vector k. It becomes a step along the floor, with its curvature.

        Return how far the profile falls, if it does so within a short move, and otherwise 0.
        """
        cdef double* v = self.basis.vector(k)
        cdef Side* ahead = &self.ahead
        cdef bint is_edge = self.vectors[k].role == EDGE
        cdef double t = sqrt(2 * STRIDE * self.signal / self.quadratic.curvature(k))
        t = min(t, LONGEST_DIFFERENCE / STRIDE / self.length(v))
        t = -t if self.quadratic.b[k] > 0 and not is_edge else t
        self.march(ahead, t, v)
        self.behind = Side(BLOCKED, self.behind.path, 0, 0, False, False, False)
        if not (is_edge or ahead.course == FALLS or self.is_level_bend(ahead)):
            self.march(&self.behind, -t, v)
        if side_rank(&self.behind) > side_rank(ahead):
            self.ahead, self.behind = self.behind, self.ahead
        if ahead.length:
            multiply(self.n, ahead.length, ahead.path, v)
            self.quadratic.replace(k, 0, 2 * max(fabs(ahead.rise), self.tolerance))
        self.vectors[k].shape = LEVEL if side_rank(ahead) == LONG_AND_LOW else IRREGULAR
        if ahead.course == FALLS:
            return 0 if ahead.is_long else -ahead.rise
        self.note_obstacle(ahead)
        self.note_obstacle(&self.behind)
        self.evidence.is_unexplored |= side_rank(ahead) == STOPPED and self.behind.course == JUMPS
        if ahead.course == RISES:
            self.close_in(k, ahead, &self.behind)
        elif self.behind.course == RISES:
            self.close_in(k, &self.behind, ahead)
        return -min(ahead.rise, self.behind.rise, 0) * (self.drop > 0 and not ahead.is_long)

    cdef inline bint is_level_bend(self, const Side* side) noexcept nogil:
        """Its floor is dear to find, and a slope on the other side would have shown on this."""
        return side.is_curved and fabs(side.rise) <= self.tolerance

    cdef void note_obstacle(self, const Side* side) noexcept nogil:
        self.evidence.has_edge |= side.course == UNDEFINED and not side.is_long
        self.evidence.is_unexplored |= side.course == LOST and not side.is_long

    # Outwards.

    cdef int march(self, Side* side, double first, const double* v) except -1 nogil:
        """From a step of first * v, until the profile has risen to the signal, or has fallen.

        Either must stand out from the noise where it is seen. If it does not, the noise grows
        along the way, or else was underestimated.
        """
        for _ in range(CALIBRATION_ROUNDS):
            multiply(self.n, first, v, side.path)
            self.stride_out(side)
            if side.course == JUMPS and self.is_rounding(side):
                continue
            if self.is_borne_out(side):
                return 0
            if side.is_long or fabs(side.rise) > NOISE_SIGNAL * self.noise:
                side.course, side.rise, side.is_long = STAYS_LEVEL, 0, True
                return 0
            self.weigh_noise(ESTIMATE_SCATTER * self.noise)
        side.course = LOST
        return 0

    cdef bint is_rounding(self, const Side* side) except -1 nogil:
        """Take a jump for the noise, if it is the first change of all, and many more follow."""
        if self.weakest < INFINITY:
            return False
        cdef double jump = self.rise_at((1 + 2 * WALL_ACCURACY) * side.length, side.path)
        if not self.rise_at(CLOSED_BRACKET * side.length, side.path) <= 2 * jump:  # a steep wall
            return False
        if not self.rise_at(LARGEST_FACTOR * side.length, side.path) > NOISE_SIGNAL * jump > 0:
            return False
        self.weigh_noise(jump)
        return True

    cdef int stride_out(self, Side* side) except -1 nogil:
        cdef double t = 1, beyond = INFINITY, height, stride
        cdef double signal = self.signal, tolerance = self.tolerance
        side[0] = Side(LOST, side.path, 0, 0, False, False, False)
        for _ in range(MOST_STRIDES):
            height = self.height(t, side.path)
            if side.rise < -tolerance and not height < (1 + AGREEMENT) * side.rise:
                break
            if height <= square(STRIDE) * signal:
                side.is_curved |= side.length > 0 and self.miss > GAIN_SIGNAL * signal
                self.advance(side, t, height)
                side.is_long |= side.is_curved or t * self.length(side.path) >= LONG_MOVE
            else:
                beyond, side.course = t, self.obstacle if isnan(height) else JUMPS
            stride = self.stride(side)
            if side.rise >= signal or (not stride and fabs(side.rise) <= tolerance):
                side.course = RISES if side.rise >= signal else STAYS_LEVEL
                break
            if self.is_closed(side, beyond):
                break
            if side.length and beyond < INFINITY:
                t = sqrt(side.length) * sqrt(beyond)
            elif height > tolerance:
                t *= clip(sqrt(STRIDE * signal / height), 1 / LARGEST_FACTOR, STRIDE)
            else:
                t *= 1 / STRIDE if isnan(height) else stride or STRIDE
        if side.rise > 2 * tolerance:  # whatever stopped it short of the signal
            side.course = RISES
        return 0

    cdef void advance(self, Side* side, double t, double height) noexcept nogil:
        multiply(self.n, 1 / t, self.floor, side.path)
        side.length, side.rise, side.has_missed = t, height, self.miss > 0

    cdef double stride(self, const Side* side) noexcept nogil:
        """The factor on a step that was level, or 0 if that was long enough.

        A variable that starts at 0 has no scale, so it may go all but any distance, if alone.
        """
        cdef Py_ssize_t i, far = 0
        cdef double x, distance = side.length * self.length(side.path)
        if side.is_curved and distance >= LONGEST_DIFFERENCE / 2:
            return 0
        for i in range(self.n):
            x, distance = self.centre.x[i], side.length * fabs(side.path[i])
            if self.is_far(i, distance):
                far += 1 + (x * self.run.iterates.x0[i] != 0 or distance >= LONGEST_FROM_ZERO)
        return STRIDE if far == 0 else LARGEST_FACTOR if far == 1 else 0

    cdef inline bint is_far(self, Py_ssize_t i, double move) noexcept nogil:
        """A variable may be small only by chance."""
        return fabs(move) >= LONGEST_CHECK * max(self.run.scales.size(i, self.centre.x[i]), 1)

    cdef bint is_closed(self, const Side* side, double beyond) noexcept nogil:
        """The bracket on an obstacle. Only full precision tells a near jump from a steep rise."""
        cdef double ratio = 1 + WALL_ACCURACY
        if side.has_missed:
            ratio = square(STRIDE) if side.is_long and side.course == LOST else CLOSED_BRACKET
        elif side.course == JUMPS:
            ratio = ratio if side.is_long else 1 + DBL_EPSILON
        elif beyond * self.length(side.path) < DBL_EPSILON:
            return True
        elif side.course == BLOCKED:
            ratio = CLOSED_BRACKET
        return beyond <= ratio * side.length

    cdef bint is_borne_out(self, Side* side) except -1 nogil:
        if side.rise < -self.tolerance:
            side.course = FALLS
            return self.offer(side.length, side.path)
        if side.course == RISES and side.is_long:
            self.rise_at(side.length, side.path)
            side.is_long = not self.stands_out(side.rise)
            return not side.is_long
        return True

    # Inwards.

    cdef int close_in(self, Py_ssize_t k, Side* a, Side* b) except -1 nogil:
        """Halve the steps on side a, and on b if it rises too, until two show the same parabola."""
        cdef bint has_both = b.course == RISES, is_sharp = False
        cdef double slope = NAN, curvature = NAN, ratio, shift, least
        for _ in range(MOST_HALVINGS):
            ratio, shift = curvature, slope
            curvature = 2 * (a.rise / a.length + (b.rise / b.length if has_both else 0))
            curvature /= a.length + has_both * b.length
            slope = a.rise / a.length - curvature * a.length / 2
            ratio, shift = curvature / ratio, fabs(slope - shift) / (curvature * a.length)
            least = min(a.rise, b.rise if has_both else INFINITY)
            is_sharp |= ratio > KINK_GROWTH and least > STRIDE * self.tolerance
            if has_both and fabs(ratio - 1) <= AGREEMENT and shift <= AGREEMENT:
                if least > STRIDE * LEVEL_SIGNAL * self.noise:
                    return self.accept(k, a, b, slope, curvature)
            if max(a.rise, has_both * b.rise) <= STRIDE * self.tolerance:
                break
            if not self.halve(a) or (has_both and not self.halve(b)):
                break
        self.evidence.has_kink |= is_sharp and b.course in (RISES, STAYS_LEVEL, JUMPS)
        return 0

    cdef bint halve(self, Side* side) except -1 nogil:
        """Return whether the floor is found there, and is not lower than the centre."""
        cdef double height = self.height(side.length / 2, side.path)
        if isnan(height):
            self.evidence.is_unexplored |= self.obstacle == LOST and not self.ahead.is_long
            return False
        self.advance(side, side.length / 2, height)
        if height < -self.tolerance:
            self.offer(side.length, side.path)
        return height >= -self.tolerance

    cdef int accept(
        self, Py_ssize_t k, const Side* a, const Side* b, double slope, double curvature
    ) noexcept nogil:
        """The vector becomes half of the chord between the two sides."""
        cdef double half = (a.length + b.length) / 2
        multiply(self.n, a.length / 2, a.path, self.basis.vector(k))
        add_multiple(self.n, -b.length / 2, b.path, self.basis.vector(k))
        self.quadratic.replace(k, slope * half, curvature * square(half))
        self.vectors[k].shape = PARABOLA
        return 0

    # The floor.

    cdef double height(self, double t, const double* path) except? -1 nogil:
        """Of the floor near the centre plus t * path, or NaN if it is not found."""
        cdef double gain, last_gain = INFINITY
        multiply(self.n, t, path, self.floor)
        fill(self.n, 0, self.direction)
        cdef double rise = self.rise_beside(0)
        self.miss, self.obstacle = 0, BLOCKED if self.is_blocked else UNDEFINED
        if not fabs(rise) > self.tolerance:
            return rise
        for _ in range(MOST_FLOOR_STEPS):
            gain = self.find_correction()
            if gain <= max(self.tolerance, FLOOR_ACCURACY * fabs(rise - gain)) < INFINITY:
                add_multiple(self.n, 1, self.correction, self.floor)
                return rise - gain
            # Fletcher and Reeves's direction, since the curvature here is not that of the centre.
            multiply(self.n, gain / last_gain, self.direction, self.direction)
            add_multiple(self.n, 1, self.correction, self.direction)
            rise, last_gain, self.miss = self.search(rise, gain), gain, max(self.miss, gain)
            if isnan(rise):
                break
        self.obstacle = BLOCKED if self.is_blocked else LOST
        return NAN

    cdef double search(self, double rise, double gain) except? -1 nogil:
        """Move `floor` along the direction, and return its new rise. NaN if that is no lower."""
        cdef double t = 1, lower = self.rise_beside(t)
        if not fabs(rise - lower - gain) <= AGREEMENT * gain:
            t = gain / (2 * gain - (rise - lower))  # the vertex of the parabola
            t = 1 / STRIDE if isnan(t) else t if 0 < t < STRIDE else STRIDE
            lower = self.rise_beside(t)
        add_multiple(self.n, t, self.direction, self.floor)
        return lower if lower < rise else NAN

    cdef double rise_beside(self, double t) except? -1 nogil:
        copy(self.n, self.floor, self.step)
        add_multiple(self.n, t, self.direction, self.step)
        self.place(1, self.step)
        return NAN if self.is_blocked else self.feasible_rise()

    cdef double find_correction(self) except? -1 nogil:
        """From the probe, along the parabolas. Return its gain."""
        cdef Py_ssize_t k
        cdef const Line* lines = self.stencil.lines
        cdef double slope, t, gain = 0, signal = MOST_SIGNAL * self.noise
        self.stencil.centre_on(&self.probe, NULL)
        for k in range(self.n):
            t = min(sqrt(signal / self.quadratic.pivot(k)), 1)
            self.stencil.choose(k, t if self.basis.is_free_parabola(k) else 0, 1)
        if self.uses_jac:
            self.slopes_at_probe(self.step)
        else:
            self.stencil.sample()
        fill(self.n, 0, self.correction)
        for k in range(self.n):
            if lines[k].near:
                slope = lines[k].first / lines[k].near
                if self.uses_jac:
                    slope = dot(self.n, self.step, self.basis.vector(k))
                t = -slope / self.quadratic.pivot(k)
                add_multiple(self.n, t, self.basis.vector(k), self.correction)
                gain -= t * slope / 2
        return gain


cdef inline Rank side_rank(const Side* side) noexcept nogil:
    if side.course == FALLS:
        return FALLING
    return LONG_AND_LOW if side.is_long else RISING if side.course == RISES else STOPPED
