"""The whole Hessian, by differences of gradients or of values.

Differences along the axes lose the small curvatures of an ill-conditioned f among the errors
of the large ones. So a direction whose curvature is in doubt is measured again along itself,
in a basis that is conjugate.
"""

# uses: memory, outputs, batch, lines, axes, evaluator, run, model, conjugate

cimport cython
from cpython.object cimport PyObject
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, cbrt, fabs, isnan, sqrt

from scipy_nmls._core.base.vectors cimport (
    all_finite,
    clip,
    copy,
    dot,
    fill,
    multiply,
    square,
    subtract,
)

# The most bases in which the Hessian is measured: the axes, and then conjugate ones.
cdef int MOST_BASES = 3
# A variable that has grown to this many times its first size may have run off.
cdef double RUNAWAY = 1e3


@cython.final
cdef class CrossProbes(Batch):
    """Steps along line k and each earlier line at once: to both near probes, or both far ones."""

    cdef Lines lines
    cdef Py_ssize_t k
    cdef double* shares  # of each pair of steps that is taken; 0 skips the point

    def __init__(self, Lines lines, Workspace memory):
        Batch.__init__(self, lines.outputs, memory, lines.size)
        self.lines, self.x, self.shares = lines, lines.x, memory.take(self.size)

    cdef double step(self, Py_ssize_t line, Py_ssize_t index) noexcept nogil:
        cdef const Line* found = &self.lines.lines[line]
        return self.shares[index] * (found.far if index % 2 else found.near)

    cdef double* unclipped(self, Py_ssize_t index) noexcept nogil:
        cdef double* x = self.x
        copy(self.lines.n, self.lines.centre.x, x)
        self.lines.shift(self.k, self.step(self.k, index), x)
        self.lines.shift(index // 2, self.step(index // 2, index), x)
        return x

    cdef void start_row(self, Py_ssize_t k) noexcept nogil:
        self.k = k
        fill(self.size, 0, self.shares)

    cdef void add_pair(self, Py_ssize_t j, bint central) noexcept nogil:
        """Where both steps together leave the box, half of each stays in it."""
        cdef Py_ssize_t index
        for index in range(2 * j, 2 * j + 1 + central):
            self.shares[index] = 1
            if self.lines.box.bounded and self.lines.box.clip_point(self.unclipped(index)):
                self.shares[index] = 0.5

    cdef bint make_point(self, Py_ssize_t index) except -1 nogil:
        if self.shares[index] == 0:
            return False
        self.lines.box.clip_point(self.unclipped(index))
        return all_finite(self.lines.n, self.x)

    cdef double mixed_difference(self, Py_ssize_t j) noexcept nogil:
        """Between lines j and k, for steps of `near`. NaN if no probe was finite."""
        cdef Py_ssize_t index, count = 0
        cdef const Line* a = &self.lines.lines[j]
        cdef const Line* b = &self.lines.lines[self.k]
        cdef double total = 0, s, t, rest
        for index in range(2 * j, 2 * j + 2):
            if not isnan(self.values[index]):
                s, t = self.step(j, index) / a.near, self.step(self.k, index) / b.near
                rest = s * (a.first + s * a.second / 2) + t * (b.first + t * b.second / 2)
                total += (self.values[index] - self.lines.centre.f - rest) / (s * t)
                count += 1
        return total / count


@cython.final
cdef class GradientProbes(Batch):
    """Points 2 k and 2 k + 1 lie on line k, and each gets a value and a gradient."""

    cdef Py_ssize_t n, stride
    cdef PyObject* lines  # those of the present batch, which the model keeps alive
    cdef double* steps  # 0 skips the point

    def __init__(self, Outputs outputs, Workspace memory):
        Batch.__init__(self, outputs, memory, 2 * outputs.n)
        self.n, self.stride = outputs.n, outputs.g_size
        self.steps, self.gradients = memory.take(self.size), memory.take(self.size * self.stride)

    cdef int evaluate(self, Evaluator evaluator, Lines lines) except -1 nogil:
        self.lines, self.x = <PyObject*> lines, lines.x
        return evaluator.evaluate_gradients(self)

    cdef void place(self, Py_ssize_t k, double step, bint central) noexcept nogil:
        self.steps[2 * k], self.steps[2 * k + 1] = step, -step if central else 0

    cdef bint make_point(self, Py_ssize_t index) except -1 nogil:
        cdef double step = self.steps[index]
        return step != 0 and (<Lines> self.lines).step_along(index // 2, step)

    cdef bint differentiate(self, Py_ssize_t k, const double* g, double* change) noexcept nogil:
        """Set the change in the gradient for a step of 1 from g, and say whether it is finite."""
        cdef Py_ssize_t n = self.n
        cdef double step = self.steps[2 * k], back = self.steps[2 * k + 1]
        cdef const double* ahead = self.gradients + 2 * k * self.stride
        if isnan(self.values[2 * k]) or (back and isnan(self.values[2 * k + 1])):
            return False
        subtract(n, ahead, ahead + self.stride if back else g, change)
        multiply(n, 1 / (step - back), change, change)
        return all_finite(n, change)


@cython.final
cdef class DenseModel(Model):
    cdef Axes axes
    cdef Lines conjugates
    cdef CrossProbes across_axes, across_conjugates
    cdef GradientProbes along_lines  # None unless gradients are exact
    cdef Quadratic quadratic
    cdef double* doubtful  # 1 for each vector whose row of the Hessian is to be measured, else 0
    cdef double* change  # of the gradient, for a step of 1 along a line
    cdef bint uses_jac

    def __init__(self, Run run):
        Model.__init__(self, run)
        self.axes = self.evaluator.take_axes(run.memory)
        self.quadratic = Quadratic(run.n, run.memory)
        self.conjugates = Lines(run.caller, run.noise, run.memory)
        self.conjugates.directions = self.quadratic.V
        self.across_axes = CrossProbes(self.axes, run.memory)
        self.across_conjugates = CrossProbes(self.conjugates, run.memory)
        if self.evaluator.is_exact:
            self.along_lines = GradientProbes(run.outputs, run.memory)
        self.doubtful, self.change = run.memory.take(run.n), run.memory.take(run.n)

    cdef int measure(self) except -1 nogil:
        Model.measure(self)
        self.uses_jac = self.evaluator.is_exact
        if not (self.uses_jac and self.measure_quickly()):
            self.measure_axes()
        self.quadratic.conjugate(LEAST_SIGNAL / 4)
        cdef const Line* lines = self.axes.lines
        for _ in range(MOST_BASES - 1):
            if not self.find_doubtful(lines):
                break
            lines = self.conjugates.lines
            self.measure_conjugates()
            self.quadratic.conjugate(LEAST_SIGNAL / 4)
        self.gain += self.quadratic.minimise(self.step)
        return 0

    cdef bint measure_quickly(self) except -1 nogil:
        """From one gradient along each axis. Give up unless the values bear each one out."""
        cdef Py_ssize_t k
        cdef Line* line
        cdef double noise = self.run.noise.of_f(self.centre.f), mismatch
        self.axes.centre_on(self.centre, NULL)
        self.axes.prepare(self.gradient_probe_share(), False)
        self.clear()
        for k in range(self.n):
            self.axes.place_fitted(k)
            self.along_lines.place(k, self.axes.lines[k].near, False)
        self.along_lines.evaluate(self.evaluator, self.axes)
        for k in range(self.n):
            line = &self.axes.lines[k]
            line.first = line.second = mismatch = 0
            if line.near != 0:
                if not self.along_lines.differentiate(k, self.centre.g, self.change):
                    return False
                line.first = self.centre.g[k] * line.near
                line.second = self.change[k] * line.near * line.near
                mismatch = self.mismatch(self.along_lines.values[2 * k], line.first, line.second)
                mismatch = max(mismatch, 0)
                if mismatch > 1e-3 * (fabs(line.first) + fabs(line.second)):
                    return False
            if self.enter_axis(k):
                if line.second <= 30 * noise:
                    return False
                self.enter_line(self.axes, k, 12 * mismatch, False)
                self.enter_gradient_row(self.axes, k)
        return True

    cdef int measure_axes(self) except -1 nogil:
        cdef Py_ssize_t k
        self.axes.calibrate(self.centre, NULL)
        self.saw_kink = self.axes.noise_probes.saw_kink
        self.take_candidate_from(self.axes)
        self.clear()
        self.is_flat = True
        for k in range(self.n):
            if self.enter_axis(k):
                self.enter_line(self.axes, k, 4 * self.noise(), self.uses_jac)
                self.is_flat &= self.is_level(k, &self.axes.lines[k])
            else:
                self.is_flat = False
        if self.uses_jac:
            self.compare_slopes()
        if not (self.uses_jac and self.measure_rows_by_jac(self.axes)):
            self.uses_jac = False
            for k in range(self.n):
                if self.doubtful[k]:
                    self.enter_line(self.axes, k, 4 * self.noise(), False)
            self.measure_rows_by_values(self.across_axes, False)
        return 0

    cdef int measure_conjugates(self) except -1 nogil:
        cdef Py_ssize_t k
        cdef Line* line
        cdef double ratio
        self.conjugates.centre_on(self.centre, NULL)
        for k in range(self.n):
            line = &self.conjugates.lines[k]
            line.near, line.size, line.overshot = 0, 1, False
            line.pending = self.doubtful[k] or not (self.uses_jac or line.flat)
            line.pending &= self.quadratic.error[k] != 0
            if line.pending:
                self.quadratic.rescale(k, 1 / self.relative_length(self.quadratic.vector(k)))
                ratio = self.noise() / self.quadratic.curvature(k)
                line.length = max(cbrt(max(ratio, DBL_EPSILON)), sqrt(LEAST_SIGNAL * ratio))
                line.shortest, line.longest = SHORTEST_STEP, 10
        self.conjugates.sample()
        self.conjugates.fit()
        self.take_candidate_from(self.conjugates)
        for k in range(self.n):
            line = &self.conjugates.lines[k]
            if line.near == 0 or isnan(line.second):  # bounds or the domain's edge block it
                line.near = self.doubtful[k] = 0
            else:
                self.enter_line(self.conjugates, k, 4 * self.noise(), True)
        if not (self.uses_jac and self.measure_rows_by_jac(self.conjugates)):
            self.measure_rows_by_values(self.across_conjugates, True)
        return 0

    cdef bint find_doubtful(self, const Line* lines) noexcept nogil:
        """Mark each vector whose curvature is not known to 1%, unless it is known to be flat."""
        cdef Py_ssize_t k
        cdef double pivot, error
        cdef bint found = False, flat
        for k in range(self.n):
            pivot, error = self.quadratic.pivot(k), self.quadratic.error[k]
            flat = self.conjugates.lines[k].flat = lines[k].flat and fabs(pivot) <= 3 * error
            self.doubtful[k] = error != 0 and pivot < min(100 * error, 0.25) and not flat
            found |= self.doubtful[k] != 0
        return found

    # Entering differences in the quadratic, whose vector k is line k's direction times its size.

    cdef void clear(self) noexcept nogil:
        self.quadratic.clear()
        self.gain, self.resolution = 0, INFINITY
        fill(self.n, 0, self.step)
        fill(self.n, 0, self.doubtful)

    cdef bint enter_axis(self, Py_ssize_t k) noexcept nogil:
        """Make axis k a vector, and return True, unless its variable has no room to go down."""
        cdef const Line* line = &self.axes.lines[k]
        cdef double noise = self.noise(), step = fabs(line.near)
        self.units[k] = (step or line.size) / sqrt(max(noise, fabs(line.second)))
        self.saw_edge |= isnan(line.second)
        if step == 0 or isnan(line.second):
            return False
        cdef double downhill = -1 if (line.first > 0) == (line.near > 0) else 1
        cdef double steps = self.axes.room(k, downhill) / step
        if steps <= 1 and fabs(line.first) > max(4 * noise, steps * line.second):
            self.step[k] = downhill * steps * step
            self.gain += steps * fabs(line.first)
            return False
        self.quadratic.vector(k)[k], self.doubtful[k] = line.size, 1
        return True

    cdef void enter_line(
        self, Lines lines, Py_ssize_t k, double error, bint central
    ) noexcept nogil:
        """`error` is that of the second difference, apart from its truncation."""
        cdef const Line* line = &lines.lines[k]
        cdef double share = line.near / line.size
        cdef bint symmetric = central and is_central(line)
        cdef double truncation = square(share) if symmetric else fabs(share)
        error += min(truncation, 0.01) * fabs(line.second)
        self.quadratic.b[k] = line.first / share
        self.quadratic.set(k, k, line.second / square(share))
        self.quadratic.error[k] = max(error / square(share), DBL_MIN)
        if not line.flat:
            self.resolution = min(self.resolution, fabs(line.second))

    cdef int measure_rows_by_values(self, CrossProbes probes, bint central) except -1 nogil:
        cdef Py_ssize_t j, k
        cdef const Line* line = probes.lines.lines
        cdef double mixed
        for k in range(self.n):
            if not self.doubtful[k]:
                continue
            probes.start_row(k)
            for j in range(self.n):
                if line[j].near and self.quadratic.error[j] and (j < k or not self.doubtful[j]):
                    probes.add_pair(j, central)
            self.run.caller.evaluate_batch(probes)
            for j in range(self.n):
                mixed = probes.mixed_difference(j)
                if not isnan(mixed):
                    mixed = mixed * (line[j].size / line[j].near) * (line[k].size / line[k].near)
                    self.quadratic.set(j, k, mixed)
        return 0

    cdef bint measure_rows_by_jac(self, Lines lines) except -1 nogil:
        """Return False if a gradient is not finite, or its curvature is not that of the values."""
        cdef Py_ssize_t k
        cdef const Line* line
        cdef double share, step, by_values, by_jac
        for k in range(self.n):
            line = &lines.lines[k]
            # Gradients bear shorter steps than values, which matters in a curved valley.
            share = fabs(line.near) / line.size
            step = clip(self.gradient_probe_share() / share, 0.01, 1) * line.near
            self.along_lines.place(k, step if self.doubtful[k] else 0, is_central(line))
        self.along_lines.evaluate(self.evaluator, lines)
        for k in range(self.n):
            if not self.doubtful[k]:
                continue
            line, by_values = &lines.lines[k], self.quadratic.pivot(k)
            if not self.along_lines.differentiate(k, self.centre.g, self.change):
                return False
            self.enter_gradient_row(lines, k)
            by_jac = self.quadratic.pivot(k)
            if lines is self.axes and by_jac > 0:
                if fabs(by_jac - by_values) > 0.01 * by_values + self.quadratic.error[k]:
                    return False
            self.quadratic.b[k] = dot(self.n, self.quadratic.vector(k), self.centre.g)
            if not line.flat:
                share = fabs(line.near) / line.size
                self.quadratic.error[k] = self.quadratic.error[k] * min(100 * share, 1)
        return True

    cdef void enter_gradient_row(self, Lines lines, Py_ssize_t k) noexcept nogil:
        """An entry that is measured from both sides is the mean of the two."""
        cdef Py_ssize_t j
        cdef double entry
        for j in range(self.n):
            if lines.directions == NULL:
                entry = self.change[j] * lines.lines[k].size * lines.lines[j].size
            else:
                entry = dot(self.n, self.change, self.quadratic.vector(j))
            if j < k and self.doubtful[j]:
                entry = (entry + self.quadratic.A[j * self.n + k]) / 2
            self.quadratic.set(j, k, entry)

    cdef int compare_slopes(self) except -1 nogil:
        """Go by the values if `jac` gives other slopes along the axes."""
        cdef Py_ssize_t k
        cdef const Line* line
        cdef double gap
        for k in range(self.n):
            line = &self.axes.lines[k]
            gap = fabs(self.centre.g[k] * line.near - line.first) - 8 * self.noise()
            self.uses_jac &= not gap > 0.01 * (fabs(line.first) + fabs(line.second))
            if gap > 0.1 * fabs(line.first) + fabs(line.second) and not self.contradicts_jac:
                self.contradicts_jac = self.gap_remains(k, gap)
        return 0

    cdef bint gap_remains(self, Py_ssize_t k, double gap) except -1 nogil:
        """Over a shorter step. Higher derivatives of f make a gap too, which shrinks faster."""
        cdef double fraction = clip(1e3 * self.noise() / gap, 1e-3, 1)
        cdef double step = fraction * self.axes.lines[k].near
        copy(self.n, self.centre.x, self.probe.x)
        self.axes.shift(k, step, self.probe.x)
        if not self.evaluate_probe():
            return True
        cdef double second = (self.probe.g[k] - self.centre.g[k]) * step
        cdef double mismatch = self.mismatch(self.probe.f, self.centre.g[k] * step, second)
        return mismatch > fabs(second) + fraction * gap / 3

    # What the rest of the run asks.

    cdef double relative_length(self, const double* step) noexcept nogil:
        cdef Py_ssize_t i
        cdef double length = 0
        for i in range(self.n):
            length = max(length, fabs(step[i]) / self.axes.lines[i].size)
        return length

    cdef int look_for_candidate(self) except -1 nogil:
        """A variable that has run onto a plateau may matter again on the way back to x0."""
        cdef Py_ssize_t i
        cdef double back
        self.has_candidate = False
        for i in range(self.n):
            if self.is_weak(i, self.centre.x[i]) and self.leads_back_by_decades(i):
                return 0
        for i in range(self.n):
            back = self.run.iterates.x0[i] - self.centre.x[i]
            self.candidate[i] = 0
            if self.is_weak(i, back) and fabs(back) > 0.1 * self.axes.lines[i].size:
                self.has_candidate, self.candidate[i] = True, back / 4
        return 0

    cdef inline bint is_weak(self, Py_ssize_t i, double distance) noexcept nogil:
        """Whether variable i shows no curvature over a tenth of this distance."""
        return self.axes.lines[i].flat or self.axes.lines[i].length > 0.1 * fabs(distance)

    cdef bint leads_back_by_decades(self, Py_ssize_t i) except -1 nogil:
        """Shrink a variable that has run off towards infinity, until f responds to it."""
        cdef double first_size = self.run.scales.size(i, self.run.iterates.x0[i])
        cdef double x = self.centre.x[i], level = 4 * self.noise(), lowest = self.centre.f - level
        copy(self.n, self.centre.x, self.probe.x)
        fill(self.n, 0, self.candidate)
        while fabs(self.centre.x[i]) > RUNAWAY * first_size and fabs(x) > first_size:
            x /= 10
            self.probe.x[i] = self.box.project(i, x)
            self.evaluator.value(&self.probe, False)
            if self.probe.f < lowest:
                self.has_candidate, lowest = True, self.probe.f
                self.candidate[i] = self.probe.x[i] - self.centre.x[i]
            elif not self.probe.f <= lowest + 2 * level:
                break
        return self.has_candidate

    cdef int renew_units(self) except -1 nogil:
        if not self.run.direction.is_dense:
            self.measure()
            self.teach_direction(True)
        return 0

    cdef bint measure_noise(self, double stretch) except -1 nogil:
        cdef bint news = self.axes.measure_noise(self.centre, stretch)
        self.saw_kink |= self.axes.noise_probes.saw_kink and stretch <= 30
        return news

    cdef bint teach_direction(self, bint goes_on) except -1 nogil:
        cdef Py_ssize_t i, n = self.n
        cdef double* H = self.quadratic.invert()
        for i in range(n):
            H[i * n + i] = H[i * n + i] or square(self.units[i])
        if not (all_finite(n * n, H) and (goes_on or self.run.direction.is_dense)):
            return False
        return self.run.direction.adopt(H, self.units)
